"""What the octets' rows leave out: ties to walls and fixed cells, and the loose links.

As on a graph, a link is loose if it leaves its chunk or goes round a periodic axis, and it is
listed from both ends. Both kinds reach the passes as a short field, with a vector for each octet
that has any, after one of zeros for all the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Slabs
from ...mesh.grid import HIGH, LOW
from ...runtime.jit import lean_kernel
from ...runtime.threads import run_split
from ...runtime.vectors import Field
from ..graph.graph import FarEnds, Links
from .layout import Bricks


class Ends:
    """Picks a field's values at both ends of some links: our own, and then the far ones."""

    def __init__(self, slabs: Slabs, own: np.ndarray, far: np.ndarray) -> None:
        self._far = FarEnds(slabs, far)
        self._indices = np.array([own, self._far.indices], np.uint32)

    def __call__(self, field: Field, out: Field | None = None) -> Field:
        ends = np.empty(self._indices.shape, field.dtype) if out is None else out
        run_split(
            _pick, ends.shape[1], self._indices, field, self._far(field), ends, work=ends.size
        )
        return ends


class Edges:
    """The lanes in `tied` are held with `strengths`, which add up to the short field `ties`.

    `loose` goes from our lanes to lanes numbered through the whole level.
    """

    def __init__(self, lattice: Lattice, bricks: Bricks, weights: Sequence[float]) -> None:
        ties = [(bricks.lanes_at(cells), strengths) for cells, strengths in lattice.ties()]
        lanes = np.concatenate([np.empty(0, np.int64), *(lanes for lanes, _ in ties)])
        strengths = np.concatenate([np.empty(0), *(strengths for _, strengths in ties)])
        self.tied, self.strengths = lanes[lanes > 0], strengths[lanes > 0]
        self.loose = Links.joined(list(_loose_links(bricks, weights)))
        self.ends = Ends(bricks.lanes, self.loose.rows, self.loose.columns)
        places, self.size = bricks.number_edges(np.append(self.tied, self.loose.rows))
        held, self._linked = np.split(places, [len(self.tied)])
        self.ties = sums_at(held, self.strengths, self.size)

    def loose_diagonal(self) -> Field:
        return sums_at(self._linked, self.loose.weights, self.size)

    def inflow(self, ends: Field, own_share: float, factor: float) -> Field:
        """For each cell, `factor` times the sum of `weight (far + own_share own)`."""
        return self.add_inflow(
            np.zeros(self.size, ends.dtype), self._linked, ends, own_share, factor
        )

    def add_inflow(
        self, out: Field, targets: np.ndarray, ends: Field, own_share: float, factor: float
    ) -> Field:
        _add_inflow(out, targets, self.loose.weights, ends, own_share, factor)
        return out

    def energy(self, left: Field, right: Field) -> float:
        """The loose links' part of `x . A y`, from the ends of x and y."""
        return _products_of_drops(self.loose.weights, left, right) / 2


def sums_at(places: np.ndarray, values: Field, size: int) -> Field:
    return np.bincount(places, values, size).astype(np.float64, copy=False)  # even if empty


def _loose_links(bricks: Bricks, weights: Sequence[float]) -> Iterator[Links]:
    grid, first, layer = bricks.grid, bricks.lanes.first, bricks.layer

    def joining(own: np.ndarray, far: np.ndarray, axis: int, base: int) -> Links:
        both = (own > 0) & (far > 0)
        rows, columns = (lanes[both].astype(np.int64) for lanes in (own, far))
        return Links(rows, base + columns, np.full(len(rows), weights[axis]))

    seams = [(0, 2 * plane) for plane in bricks.planes[1:-1]]
    seams += [(axis, 0) for axis in (1, 2) if grid.axes[axis].periodic]
    for axis, index in seams:
        below, above = layer(axis, index - 1), layer(axis, index)
        yield from (joining(below, above, axis, first), joining(above, below, axis, first))
    if grid.axes[0].periodic or grid.slabs.is_distributed:
        # Seen as a grid of each rank's first and last plane, the neighbours are just beyond.
        outermost = [layer(0, side) for side in (LOW, HIGH) if grid.slabs.count]
        slabs = Slabs.of_counts(grid.comm, len(outermost))
        thin = replace(
            grid, axes=(replace(grid.axes[0], size=slabs.bounds[-1]), *grid.axes[1:]), slabs=slabs
        )
        numbered = np.reshape(
            [np.where(own, first + own.astype(np.int64), 0) for own in outermost], thin.local_shape
        )
        for own, far in zip(outermost, thin.beyond(numbered.astype(np.int64)), strict=False):
            yield joining(own, far, 0, 0)


@lean_kernel
def _pick(indices: np.ndarray, own: Field, far: Field, ends: Field, start: int, stop: int) -> None:
    for link in range(np.uint64(start), np.uint64(stop)):
        ends[0, link], ends[1, link] = own[indices[0, link]], far[indices[1, link]]


@lean_kernel
def _add_inflow(
    out: Field, targets: np.ndarray, weights: Field, ends: Field, own_share: float, factor: float
) -> None:
    for link in range(len(weights)):
        out[targets[link]] += factor * weights[link] * (ends[1, link] + own_share * ends[0, link])


@lean_kernel
def _products_of_drops(weights: Field, left: Field, right: Field) -> float:
    total = 0.0
    for link in range(len(weights)):
        total += weights[link] * (left[0, link] - left[1, link]) * (right[0, link] - right[1, link])
    return total
