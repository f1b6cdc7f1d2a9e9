"""The bricks, which are the blocks that hold a free cell, and where their cells lie in a field.

A field has eight lanes for each brick, which are zero unless the cell is free. Before them comes a
brick of zeros, which stands for every neighbour that is missing. The rows of blocks are in C order,
but each has its even bricks first, so that a sweep need not wait for the brick just before.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ...mesh.decomposition import Slabs
from ...mesh.grid import Grid
from ...runtime import buffers
from ...runtime.jit import lean_kernel
from ...runtime.loops import parallel_loop
from ...runtime.simd import select
from ...runtime.threads import map_tasks
from ...runtime.vectors import Field
from ..graph.aggregation import LONE
from ..graph.cells import count_of_chunks, even_cuts, require_room
from .masks import AGGREGATE_OF, AGGREGATES, BITS, LOW_LAYER, MIRRORED, STEPS, Masks
from .stencil import LANES

Result = TypeVar("Result")

_BYTES_PER_BRICK = 700
ROW = np.dtype(
    [
        ("low", np.uint32, 3),  # the bricks on either side along each axis, within the chunk
        ("high", np.uint32, 3),
        ("border", np.uint32),  # its place among the bricks that have boundary terms or cut edges
        ("aggregate", np.uint32),  # the first of its aggregates
        ("inner", np.uint8, 3),  # the cells with an open face along each axis, within the brick
        ("outer", np.uint8, 3),  # and out of it
        ("free", np.uint8),
    ],
    align=True,
)


def can_be_numbered(grid: Grid, masks: Masks) -> bool:
    """Return whether 32 bits suffice for every rank's lanes."""
    return LANES * (grid.comm.largest(int(masks.bricks.sum())) + 1) < 2**31


class Bricks:
    """The space of a level of bricks. `groups` holds each lane's aggregate.

    Each connected set of a brick's cells is an aggregate, in C order. Chunks part at `planes` of
    blocks, which is at the bricks in `cuts` and the aggregates in `coarse_cuts`. No brick of a
    chunk is further than its lag from a neighbour.
    """

    def __init__(self, grid: Grid, masks: Masks) -> None:
        self.grid, self._masks, self.cell_count = grid, masks.array, int(masks.cells.sum())
        require_room(grid, self.cell_count, _BYTES_PER_BRICK * int(masks.bricks.sum()))
        before = [np.append(0, np.cumsum(counts)) for counts in (masks.bricks, masks.aggregates)]
        self.planes = even_cuts(before[0], count_of_chunks(grid.local_shape[0], self.cell_count))
        self.cuts, self.coarse_cuts = 1 + before[0][self.planes], before[1][self.planes]
        count = int(self.cuts[-1])
        self.lanes = Slabs.of_counts(grid.comm, LANES * count)
        self.rows, self.groups = np.zeros(count, ROW), np.empty(LANES * count, np.int32)
        self.groups[:LANES] = LONE
        self._corners = np.zeros(count, np.int64)
        self.corners_of_aggregates = np.empty(self.coarse_cuts[-1], np.int64)
        self._numbers = np.zeros(masks.array.shape, np.uint32)
        self._steps = np.array([grid.plane_size, grid.shape[2], 1])
        self._offsets = (np.arange(LANES)[:, None] & STEPS).astype(bool) @ self._steps
        self.lags = np.array(self.each_chunk(self._fill), np.int64)

    def each_chunk(self, function: Callable[[int], Result]) -> list[Result]:
        return map_tasks(function, len(self.cuts) - 1, 3 * self.lanes.count)

    def lanes_at(self, cells: Sequence[np.ndarray]) -> np.ndarray:
        """Return the lanes of the cells at some indices, or zero for those that are not free."""
        _, rows, columns = self._masks.shape
        i, j, k = ((index >> 1) + 1 for index in cells)
        lane = sum(STEPS[axis] * (index & 1).astype(np.uint8) for axis, index in enumerate(cells))
        block = (i * rows + j) * columns + k
        return (self._numbers.take(block) * LANES + lane) * (self._masks.take(block) >> lane & 1)

    def layer(self, axis: int, index: int) -> np.ndarray:
        """Return the lanes of a layer of cells across an axis."""
        ranges: list[np.ndarray] = [np.arange(size) for size in self.grid.local_shape]
        ranges[axis] = ranges[axis][[index]]
        return self.lanes_at(np.ix_(*ranges))

    def number_borders(self, lanes: np.ndarray) -> tuple[np.ndarray, int]:
        """Make the bricks of these lanes the borders.

        Return the lanes' places in a field of only those bricks and the brick of zeros, and its
        size.
        """
        is_border, numbers = np.zeros(len(self.rows), bool), np.zeros(len(self.rows), np.uint32)
        is_border[owners := lanes // LANES] = True
        borders = np.flatnonzero(is_border)
        self.rows["border"][borders] = numbers[borders] = np.arange(1, len(borders) + 1)
        places = (numbers.take(owners) - owners) * LANES + lanes
        return places.astype(np.uint32), LANES * (len(borders) + 1)

    def pack(self, array: np.ndarray) -> Field:
        field = buffers.zeros(self.lanes.count, np.float64)
        self._copy(np.require(array, np.float64, ["C", "A"]), field, gathers=True)
        return field

    def unpack(self, field: Field) -> np.ndarray:
        array = buffers.zeros(self.grid.local_shape)
        self._copy(array, field, gathers=False)
        return array

    def _copy(self, array: np.ndarray, field: Field, gathers: bool) -> None:
        arguments = ((self.groups, self._corners, self._offsets), array.reshape(-1), field, gathers)
        _copy_cells.run(len(self.rows), *arguments, work=field.size)

    def _fill(self, chunk: int) -> int:
        planes = slice(*self.planes[chunk : chunk + 2] + 1)
        masks, numbers = self._masks[planes], self._numbers[planes]
        firsts = (planes.start - 1, int(self.cuts[chunk]), int(self.coarse_cuts[chunk]))
        corners = (self._corners, self.corners_of_aggregates)
        _number(masks, firsts, self._steps, numbers, self.rows, corners)
        steps = (math.prod(masks.shape[1:]), masks.shape[2], 1)
        return _connect(masks.ravel(), numbers.ravel(), steps, self.rows, self.groups)


@lean_kernel
def _number(
    masks: np.ndarray,
    firsts: tuple[int, int, int],
    steps: np.ndarray,
    numbers: np.ndarray,
    rows: Any,
    corners: tuple[np.ndarray, np.ndarray],
) -> None:
    """Number a chunk's bricks and aggregates, and note the first cell of each one's block."""
    plane, brick, aggregate = firsts
    for i in range(masks.shape[0]):
        for j in range(masks.shape[1]):
            line, line_start = masks[i, j], (plane + i) * steps[0] + (j - 1) * steps[1] - 1
            even, odd = brick, brick
            for k in range(0, len(line), 2):
                odd += line[k] > 0
            for k in range(len(line)):
                mask = line[k]
                if mask:
                    brick, even, odd = odd if k % 2 else even, even + 1 - k % 2, odd + k % 2
                    numbers[i, j, k], corners[0][brick] = brick, 2 * (line_start + k)
                    rows[brick].free, rows[brick].aggregate, number = mask, aggregate, 0
                    while AGGREGATES[mask, number]:
                        corners[1][aggregate] = corners[0][brick]
                        aggregate, number = aggregate + 1, number + 1
            brick = odd


@lean_kernel
def _connect(
    masks: np.ndarray, numbers: np.ndarray, steps: tuple[int, ...], rows: Any, groups: np.ndarray
) -> int:
    """Give a chunk's bricks their neighbours and their cells' aggregates, and return its lag."""
    lag = 1
    for block in range(np.uint64(len(masks))):
        mask = masks[block]
        if not mask:
            continue
        brick = np.int64(numbers[block])
        row = rows[brick]
        for axis in range(3):
            low, high, beyond = np.int64(block) - steps[axis], np.int64(block) + steps[axis], 0
            if low >= 0:
                row.low[axis] = numbers[low]
                beyond += MIRRORED[axis, masks[low] - (masks[low] & LOW_LAYER[axis])]
            if high < len(masks):
                row.high[axis] = numbers[high]
                beyond += MIRRORED[axis, masks[high] & LOW_LAYER[axis]]
            row.inner[axis], row.outer[axis] = mask & MIRRORED[axis, mask], mask & beyond
            lag = max(lag, max(row.low[axis], row.high[axis]) - brick)
        lanes, aggregate = groups[LANES * brick :], np.int32(row.aggregate)
        for lane in range(LANES):
            lanes[lane] = select(BITS[mask, lane] > 0, aggregate + AGGREGATE_OF[mask, lane], LONE)
    return lag


@parallel_loop
def _copy_cells(
    cells: tuple[np.ndarray, ...], flat: Field, field: Field, gathers: bool, start: int, stop: int
) -> None:
    groups, corners, offsets = cells
    for lane in range(np.uint64(LANES * start), np.uint64(LANES * stop)):
        if groups[lane] != LONE:
            place = np.uint64(corners[lane // np.uint64(LANES)] + offsets[lane % np.uint64(LANES)])
            if gathers:
                field[lane] = flat[place]
            else:
                flat[place] = field[lane]
