"""The free cells of a medium: their numbering, their links, and what holds them."""

import math
from typing import NamedTuple

import numpy as np

from ..problem.equations import wall_law
from ..problem.grid import HIGH, LOW, Grid, layer
from ..problem.medium import Medium, Values
from ..runtime.jit import kernel, read_only
from ..runtime.memory import require_memory
from ..runtime.slabs import Slabs
from ..runtime.threads import map_tasks
from ..runtime.vectors import Field
from .graph import Chunk, Graph, Links, Node

SOLID, FIXED = -1, -2  # in place of a node's number

_BYTES_PER_NODE = 220
_MOST_CHUNKS, _LEAST_PLANES, _LEAST_NODES = 16, 16, 12_000


class WallNodes(NamedTuple):
    """The nodes beside a wall. What enters each is `gain * value - conductance * u`."""

    chosen: np.ndarray  # which cells of the wall they are
    nodes: np.ndarray
    conductance: np.ndarray
    gain: np.ndarray

    def values(self, data: Values) -> Values:
        return data[self.chosen] if isinstance(data, np.ndarray) else data


class Cells:
    """The finest graph, and the way between it and the grid. Rows are scaled to be symmetric."""

    def __init__(self, grid: Grid, medium: Medium) -> None:
        self.grid, self.medium = grid, medium
        shape, team = grid.local_shape, grid.slabs.team
        with team.together():
            count = math.prod(shape) if medium.free is None else int(np.count_nonzero(medium.free))
            needed = _BYTES_PER_NODE * count + 16 * math.prod(shape)
            require_memory(
                needed, f"A medium of {count:,} active cells", "Crop it, or use vankamg.mpi."
            )
            if count >= 2**31 // grid.ndim:
                raise ValueError(
                    f"{count:,} active cells are too many for one process; use vankamg.mpi."
                )
        self.places = np.arange(count) if medium.free is None else np.flatnonzero(medium.free)
        self.volumes = self.gather(grid.volumes())
        self._first = Slabs.of_counts(team, count).first

        numbers = self.numbers()
        self.walls = {wall: self._wall_nodes(numbers, *wall) for wall in grid.walls()}
        self.graph, self.anchors = self._build_graph(numbers)

    def numbers(self) -> np.ndarray:
        """Each cell's node, or SOLID or FIXED."""
        numbers = np.full(self.grid.local_shape, SOLID, np.int32)
        numbers.ravel()[self.places] = np.arange(len(self.places), dtype=np.int32)
        if self.medium.fixed is not None:
            numbers[self.medium.fixed] = FIXED
        return numbers

    def gather(self, values: Values) -> Values:
        """The values at the nodes, as a new field; or one number, if they are all that."""
        array = np.asarray(values)
        if array.size == 1 or (array.size and not any(array.strides)):
            return float(array.flat[0])
        whole = np.broadcast_to(array, self.grid.local_shape)
        return whole.ravel().take(self.places).astype(np.float64, copy=False)

    def anchor_values(self, fixed_values: Values) -> Field:
        """The value of the fixed cell at the far end of each of `anchors`."""
        if self.medium.fixed is None:
            return np.empty(0)
        values = np.broadcast_to(fixed_values, self.grid.local_shape)
        beyond = np.concatenate(self.grid.beyond(values, 0)).ravel()
        cells, result = self.anchors.columns, np.empty(len(self.anchors.columns))
        ours = cells >= 0
        result[ours], result[~ours] = values.flat[cells[ours]], beyond[~cells[~ours]]
        return result

    def _wall_nodes(self, numbers: np.ndarray, axis: int, side: int) -> WallNodes:
        beside = numbers[layer(axis, side)]
        chosen = beside >= 0
        area = self.grid.volumes()[layer(axis, side)] / self.grid.axes[axis].wall_width(side)
        law = wall_law(self.grid, self.medium, axis, side)
        conductance, gain = (np.broadcast_to(area * part, chosen.shape)[chosen] for part in law)
        return WallNodes(chosen, beside[chosen], conductance, gain)

    def _build_graph(self, numbers: np.ndarray) -> tuple[Graph, Links]:
        """The graph, and links to fixed cells: by flat index, or ~index in the planes beyond."""
        sink = np.zeros(len(self.places))
        if np.any(self.medium.shift):
            sink += self.gather(self.medium.shift) * self.volumes
        for wall in self.walls.values():
            sink[wall.nodes] += wall.conductance
        cuts, geometry = self._cuts(), self._geometry()
        edge_links, edge_anchors = self._links_beyond(numbers)

        def build(index: int) -> tuple[Chunk, Links]:
            first, stop = cuts[index : index + 2]
            starts, earlier, inner_weights, rows, cells, weights = _link_cells(
                geometry, numbers.ravel(), self.places, first, stop
            )
            nodes = numbers.ravel()[cells].astype(np.int64)
            anchors = Links(rows, cells, weights).where(nodes == FIXED)
            outer = Links(rows, nodes + self._first, weights).where(nodes >= 0)
            outer = Links.joined(
                [outer, edge_links.where((edge_links.rows >= first) & (edge_links.rows < stop))]
            )
            return Chunk(
                starts,
                earlier,
                inner_weights,
                sink[first:stop],
                outer._replace(rows=outer.rows - first),
            ), anchors

        built = map_tasks(build, len(cuts) - 1, 10 * len(sink))
        anchors = Links.joined([edge_anchors, *(anchors for _, anchors in built)])
        np.add.at(sink, anchors.rows, anchors.weights)
        return Graph(self.grid.slabs.team, [chunk for chunk, _ in built]), anchors

    def _cuts(self) -> list[int]:
        """Chunks of about equal size, between even planes so that no block is split."""
        count, planes = len(self.places), self.grid.slabs.count
        most = min(
            _MOST_CHUNKS, max(planes // _LEAST_PLANES, min(planes // 4, 2)), count // _LEAST_NODES
        )
        chunks = 1 << max(most, 1).bit_length() - 1
        plane_size, odd = math.prod(self.grid.shape[1:]), self.grid.slabs.first % 2
        middles = self.places[np.arange(1, chunks) * count // chunks] / plane_size
        even = 2 * np.rint((middles + odd) / 2).astype(np.int64) - odd
        return sorted({0, count, *np.searchsorted(self.places, even * plane_size).tolist()})

    def _geometry(self) -> "_Geometry":
        grid, missing = self.grid, 3 - self.grid.ndim
        arrays = [np.atleast_1d(k) for k in (*self.medium.k, *[0.0] * missing)]
        strides = np.zeros((3, 3), np.int64)
        for row, k, array in zip(strides, self.medium.k, arrays, strict=False):
            if isinstance(k, np.ndarray):
                row[: grid.ndim] = np.array(array.strides) // array.itemsize
        widths = [grid.widths(axis).ravel() for axis in range(grid.ndim)] + [np.ones(1)] * missing
        return _Geometry(
            grid.ndim,
            np.array([*grid.local_shape, *[1] * missing]),
            np.array([False, *(axis.periodic for axis in grid.axes[1:]), *[False] * missing]),
            np.array([axis.spacing**-2 for axis in grid.axes]),
            tuple(widths),
            tuple(read_only(array.ravel()) for array in arrays),
            strides,
            self.medium.on_faces,
        )

    def _links_beyond(self, numbers: np.ndarray) -> tuple[Links, Links]:
        """Links out of the first and last planes: round a periodic axis, or to other ranks."""
        grid, k, axis = self.grid, self.medium.k[0], self.grid.axes[0]
        if axis.size == 1 or not (axis.periodic or grid.slabs.team.size > 1):
            return Links.joined([]), Links.joined([])
        # Shifted so that the zeros which stand beyond a wall mean SOLID.
        theirs = [
            plane.ravel().astype(np.int64) + SOLID for plane in grid.beyond(numbers - SOLID, 0)
        ]
        in_cells = isinstance(k, np.ndarray) and not self.medium.on_faces
        their_k = grid.beyond(np.asarray(k), 0) if in_cells else None
        firsts = grid.beyond(np.full(grid.slabs.count, self._first), 0)
        links, anchors = [], []
        for side in (LOW, HIGH) if grid.slabs.count else ():
            conductance = self.medium.k_at_wall(0, side)
            if their_k is not None:
                with np.errstate(divide="ignore", over="ignore"):
                    conductance = 2 / (1 / conductance + 1 / their_k[side][0])
            area = grid.volumes()[side] / grid.widths(0)[side] / axis.spacing**2
            ours, far = numbers[side].ravel().astype(np.int64), theirs[side]
            weights = np.broadcast_to(conductance * area, grid.shape[1:]).ravel()
            linked = (ours >= 0) & (weights > 0)
            links.append(Links(ours, far + firsts[side], weights).where(linked & (far >= 0)))
            cells = ~(np.arange(far.size) - side * far.size)
            anchors.append(Links(ours, cells, weights).where(linked & (far == FIXED)))
        return Links.joined(links), Links.joined(anchors)


class _Geometry(NamedTuple):
    """Always three axes. A coefficient that is one number has strides of zero."""

    ndim: int
    shape: np.ndarray
    wraps: np.ndarray
    per_square_spacing: np.ndarray
    widths: tuple[np.ndarray, ...]
    k: tuple[np.ndarray, ...]
    k_strides: np.ndarray
    on_faces: bool


@kernel
def _link_cells(
    geometry: _Geometry, numbers: np.ndarray, places: np.ndarray, first: int, stop: int
) -> tuple[np.ndarray, ...]:
    """A chunk's inner links in CSR form, then all its others as (node, cell, weight)."""
    ndim, shape, wraps, per_square_spacing, widths, k, k_strides, on_faces = geometry
    count = stop - first
    width = 1 if ndim == 1 else 3  # one link per axis, padded as `Chunk` asks
    starts = np.empty(count + 1, Node)
    earlier, weights = np.empty(width * count, Node), np.empty(width * count)
    rows, cells = np.empty(2 * ndim * count, np.int64), np.empty(2 * ndim * count, np.int64)
    other_weights, others = np.empty(2 * ndim * count), 0
    steps = (shape[1] * shape[2], shape[2], 1)
    starts[0] = 0
    for node in range(first, stop):
        cell = places[node]
        plane, rest = divmod(cell, steps[0])
        row, column = divmod(rest, steps[1])
        position = (plane, row, column)
        volume = widths[0][plane] * widths[1][row] * widths[2][column]
        end = starts[node - first + 1] = width * (node - first + 1)
        for slot in range(end - width, end):
            earlier[slot], weights[slot] = node - first, 0.0
        for axis in range(ndim):
            slot = end - ndim + axis
            for side in range(2):
                move = 2 * side - 1
                inside = 0 <= position[axis] + move < shape[axis]
                if not inside:
                    move *= 1 - shape[axis]
                    if not (wraps[axis] and move):
                        continue
                other = numbers[cell + move * steps[axis]]
                is_inner = inside and first <= other < stop
                if other == SOLID or (is_inner and side):
                    continue
                at = (
                    plane * k_strides[axis, 0]
                    + row * k_strides[axis, 1]
                    + column * k_strides[axis, 2]
                )
                if on_faces:
                    weight = k[axis][at + side * k_strides[axis, axis]]
                else:
                    weight, theirs = k[axis][at], k[axis][at + move * k_strides[axis, axis]]
                    if weight != theirs:
                        weight = 2 / (1 / weight + 1 / theirs)
                weight *= per_square_spacing[axis] * (volume / widths[axis][position[axis]])
                if weight > 0 and is_inner:
                    earlier[slot], weights[slot] = other - first, weight
                elif weight > 0:
                    rows[others], cells[others] = node, cell + move * steps[axis]
                    other_weights[others] = weight
                    others += 1
    return starts, earlier, weights, rows[:others], cells[:others], other_weights[:others]
