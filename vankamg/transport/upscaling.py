"""A coarse model from a fine one: the effective coefficient of every block."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.medium import Faces
from ..equations.poisson.problem import discretisation_of
from ..inputs import checks
from ..mesh.grid import ABOVE, BELOW, in_planes, layer
from ..runtime.threads import map_tasks
from .conduction import effective
from .elimination import SIDE_BY_SIDE, conductances_across, side_by_side
from .phases import Key
from .sample import Sample

Array = np.ndarray
Shape = tuple[int, ...]

_WIDEST_BAND = 150  # elimination's cost per cell is its square; beyond, a solve per block wins
_CELLS_PER_TASK = 50_000


def upscale(
    k: ArrayLike | tuple[ArrayLike, ...] | Faces,
    block: int | Sequence[int],
    spacing: Any = 1.0,
    *,
    conductivity: Mapping[Key, float] | None = None,
    interface_resistance: Mapping[tuple[Key, Key], float] | None = None,
) -> tuple[Array, ...]:
    """Return `effective(...).coefficient` of every block, in one array for each axis.

    Args:
        block: The cells along each side of a block, or one number for all. Where it does not
            divide the grid, the last blocks are smaller. The rest is as in `effective`.

    Examples:
        >>> upscale([1.0, 3.0, 5.0], block=2)
        (array([1.5, 5. ]),)
    """
    sample = Sample(k, spacing, conductivity, interface_resistance)
    block = _read_block(block, sample.shape)
    cells = discretisation_of(sample.pose("neumann", interfaces=False))
    equations = cells if sample.resistance is None else discretisation_of(sample.pose("neumann"))
    equations.require_plain("upscale()", "Call vm.transport.effective or tensor for each block")
    plain = equations.preconditioning
    grid, band = cells.grid, math.prod(block) // max(block)
    step = block[0] * max(1, _CELLS_PER_TASK // (block[0] * grid.plane_size))
    runs = _runs(grid.shape[0], step)
    lanes_in_use = min(1, runs[0].stop * grid.plane_size / math.prod(block) / SIDE_BY_SIDE)
    if band**2 > _WIDEST_BAND**2 * lanes_in_use:
        return _solved(sample, cells, block)
    parts = map_tasks(
        lambda run: _eliminated(plain, cells, block, runs[run]), len(runs), 20 * grid.size
    )
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


def _read_block(block: Any, shape: Shape) -> Shape:
    sides = list(block) if checks.is_sequence(block) else [block] * len(shape)
    if len(sides) != len(shape):
        raise ValueError(f"block has {len(sides)} entries; give one number, or {len(shape)}.")
    return tuple(map(min, (checks.whole_number(n, "Each entry of block", 1) for n in sides), shape))


def _runs(size: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, size)) for first in range(0, size, step)]


def _solved(sample: Sample, cells: PoissonEquations, block: Shape) -> tuple[Array, ...]:
    runs = list(map(_runs, sample.shape, block))
    blocks = (sample.block(cells, box) for box in itertools.product(*runs))
    found = [[effective(axis=a, **each).coefficient for a in range(len(block))] for each in blocks]
    return tuple(np.transpose(found).reshape(-1, *map(len, runs)).copy())


def _eliminated(
    equations: Discretisation, cells: PoissonEquations, block: Shape, planes: slice
) -> list[Array]:
    """Upscale the blocks in some planes. A block's ends are taken without interfaces."""
    grid, medium = cells.grid, cells.medium
    blocks = _Blocks((planes.stop - planes.start, *grid.shape[1:]), block)
    inner = [
        blocks.networks(equations.conductances(planes, axis)[layer(axis, ABOVE)] * ~last)
        for axis, (_, last) in enumerate(blocks.ends)
    ]
    edges, volumes, coarse = np.array(inner), in_planes(cells.volumes, planes), []
    volume = blocks.sums(volumes, range(grid.ndim))
    for axis, (first, last) in enumerate(blocks.ends):
        k, areas = medium.k[axis], in_planes(cells.areas(axis), planes)
        low = high = in_planes(k, planes)
        if medium.on_faces and isinstance(k, Array):
            low, high = (k[layer(axis, side)][planes] for side in (BELOW, ABOVE))
        widths = in_planes(grid.widths(axis), planes) * grid.axes[axis].spacing
        half_cell = 2 * areas / widths * (True if medium.active is None else medium.active[planes])
        inlet, outlet = (blocks.networks(half_cell * k) for k in (low * first, high * last))
        across = conductances_across(edges, blocks.strides, inlet, outlet)
        shape_factor = blocks.sums(widths, [axis]) ** 2 / volume
        coarse.append(across[: volume.size].reshape(volume.shape) * shape_factor)
    return coarse


class _Blocks:
    """This cuts a box into networks of one size, padded at its high ends with empty cells."""

    def __init__(self, shape: Shape, block: Shape) -> None:
        self._shape, self._block = shape, block
        # A block's longest side runs slowest, which keeps its edges near.
        self._order = sorted(range(len(block)), key=lambda axis: -block[axis])
        sides = [block[axis] for axis in self._order]
        self.strides = [math.prod(sides[self._order.index(a) + 1 :]) for a in range(len(block))]
        # For each axis, which layers begin a block, and which end one.
        self.ends = [
            (index % side == 0, (index % side == side - 1) | (index == size - 1))
            for index, size, side in zip(np.indices(shape, sparse=True), shape, block, strict=True)
        ]

    def networks(self, values: Array) -> Array:
        counts = -(-np.array(self._shape) // self._block)
        missing = [(0, extra) for extra in counts * self._block - self._shape]
        padded = np.pad(np.broadcast_to(values, self._shape), missing)
        split = padded.reshape(np.column_stack([counts, self._block]).ravel())
        order = [*range(0, split.ndim, 2), *(2 * axis + 1 for axis in self._order)]
        return side_by_side(split.transpose(order).reshape(counts.prod(), -1))

    def sums(self, values: Array, axes: Sequence[int]) -> Array:
        """Sum an array that broadcasts to the box over each block, along some axes."""
        for axis in axes:
            first = self.ends[axis][0]
            values = np.add.reduceat(values * np.ones(first.shape), np.flatnonzero(first), axis)
        return values
