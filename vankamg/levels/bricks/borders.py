"""What the bricks' rows leave out: the terms of boundaries and fixed cells, and the cut edges.

An edge is cut if it leaves its chunk or goes round a periodic axis, and it is listed from both
ends. A brick with either kind is a border. Both kinds reach the passes as a short field, with a
vector of zeros for all other bricks and then a vector for each border.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Slabs
from ...mesh.grid import HIGH, LOW, Grid
from ...runtime import buffers
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field
from ..graph.graph import Edges, FarEnds
from .layout import Bricks
from .stencil import LANES

_RUN = 2048  # edges


class Ends:
    """A gather of a field's values at both ends of some edges: our own, and then the far ones."""

    def __init__(self, slabs: Slabs, own: np.ndarray, far: np.ndarray) -> None:
        self._far = FarEnds(slabs, far)
        self._indices = np.array([own, self._far.indices], np.uint32)

    def __call__(self, field: Field, out: Field | None = None) -> Field:
        ends = np.empty(self._indices.shape, field.dtype) if out is None else out
        far = self._far(field)
        _pick.run(ends.shape[1], self._indices, field, far, ends, work=ends.size)
        return ends


class Borders:
    """The boundary terms and the cut edges of a level of bricks.

    The lanes in `anchored` have diagonal terms of `strengths`, which add up to `boundary_terms`.
    The `cut` edges go from our lanes to lanes that are numbered through the whole level.
    """

    def __init__(self, lattice: Lattice, bricks: Bricks, weights: Sequence[float]) -> None:
        terms = [
            (bricks.lanes_at(cells), strengths) for cells, strengths in lattice.anchoring_faces()
        ]
        lanes = np.concatenate([np.empty(0, np.int64), *(lanes for lanes, _ in terms)])
        strengths = np.concatenate([np.empty(0), *(strengths for _, strengths in terms)])
        self.anchored, self.strengths = lanes[lanes > 0], strengths[lanes > 0]
        self.cut = Edges.joined(list(_cut_edges(bricks, weights)))
        self.cut = self.cut.where(np.argsort(self.cut.rows, kind="stable"))
        # Threads share the edges in runs that split no brick, and so no cell and no aggregate.
        firsts = self.cut.rows[::_RUN] // LANES * LANES
        self._runs = np.append(np.unique(self.cut.rows.searchsorted(firsts)), len(self.cut.rows))
        self.ends = Ends(bricks.lanes, self.cut.rows, self.cut.columns)
        places, self.size = bricks.number_borders(np.append(self.anchored, self.cut.rows))
        anchored, self._cut_places = np.split(places, [len(self.anchored)])
        self.boundary_terms = sums_at(anchored, self.strengths, self.size)

    def cut_diagonal(self) -> Field:
        return sums_at(self._cut_places, self.cut.weights, self.size)

    def inflow(self, ends: Field, own_share: float, factor: float) -> Field:
        """Return `factor` times each cell's sum of `weight (far + own_share own)`."""
        out = buffers.zeros(self.size, ends.dtype.type)
        return self.add_inflow(out, self._cut_places, ends, own_share, factor)

    def add_inflow(
        self, out: Field, targets: np.ndarray, ends: Field, own_share: float, factor: float
    ) -> Field:
        edges = (self._runs, targets, self.cut.weights)
        _add_inflow.run(len(self._runs) - 1, edges, ends, own_share, factor, out, work=len(targets))
        return out

    def energy(self, left: Field, right: Field) -> float:
        """Return the cut edges' share of `x . A y`, from the ends of x and y."""
        sums, weights = np.empty(len(self._runs) - 1), self.cut.weights
        _products_of_drops.run(len(sums), self._runs, weights, left, right, sums, work=len(weights))
        return sum(sums.tolist(), 0.0) / 2


def sums_at(places: np.ndarray, values: Field, size: int) -> Field:
    return np.bincount(places, values, size).astype(np.float64, copy=False)  # even if empty


def _cut_edges(bricks: Bricks, weights: Sequence[float]) -> Iterator[Edges]:
    grid, first, layer = bricks.grid, bricks.lanes.first, bricks.layer

    def joining(own: np.ndarray, far: np.ndarray, axis: int, base: int) -> Edges:
        both = (own > 0) & (far > 0)
        rows, columns = (lanes[both].astype(np.int64) for lanes in (own, far))
        return Edges(rows, base + columns, np.full(len(rows), weights[axis]))

    seams = [(0, 2 * plane) for plane in bricks.planes[1:-1]]
    seams += [(axis, 0) for axis in (1, 2) if grid.axes[axis].periodic]
    for axis, index in seams:
        below, above = layer(axis, index - 1), layer(axis, index)
        yield from (joining(below, above, axis, first), joining(above, below, axis, first))
    if grid.axes[0].periodic or grid.is_cut(0):
        # Seen as a grid of each rank's first and last plane, the neighbours are just beyond.
        outermost = [layer(0, side) for side in (LOW, HIGH) if grid.local_size]
        slabs = Slabs.of_counts(grid.comm, len(outermost))
        thin = Grid((replace(grid.axes[0], size=slabs.bounds[-1]), *grid.axes[1:]), slabs)
        lanes = np.array(outermost, np.int64).reshape(thin.local_shape)
        beyond = thin.beyond(np.where(lanes, first + lanes, 0))
        for own, far in zip(outermost, beyond, strict=False):
            yield joining(own, far, 0, 0)


@parallel_loop
def _pick(indices: np.ndarray, own: Field, far: Field, ends: Field, start: int, stop: int) -> None:
    for edge in range(np.uint64(start), np.uint64(stop)):
        ends[0, edge], ends[1, edge] = own[indices[0, edge]], far[indices[1, edge]]


@parallel_loop
def _add_inflow(
    edges: tuple, ends: Field, own_share: float, factor: float, out: Field, start: int, stop: int
) -> None:
    runs, targets, weights = edges
    for edge in range(np.uint64(runs[start]), np.uint64(runs[stop])):
        out[targets[edge]] += factor * weights[edge] * (ends[1, edge] + own_share * ends[0, edge])


@parallel_loop
def _products_of_drops(
    runs: np.ndarray, weights: Field, left: Field, right: Field, sums: Field, start: int, stop: int
) -> None:
    for run in range(start, stop):
        total = 0.0
        for k in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
            total += weights[k] * (left[0, k] - left[1, k]) * (right[0, k] - right[1, k])
        sums[run] = total
