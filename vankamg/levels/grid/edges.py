"""Short lists of edges on a grid level, whose ends are its cells or its overflow nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...mesh.decomposition import Exchange, Slabs
from ...mesh.grid import Grid
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field
from ..graph.graph import Edges, runs

GROUND = -1


class NodeNumbers:
    """A numbering of a level's nodes through all ranks: each rank's cells, then its overflow."""

    def __init__(self, grid: Grid, overflow: int) -> None:
        self._firsts = np.multiply(grid.slabs.bounds, grid.plane_size)
        self.slabs = Slabs.of_counts(grid.comm, grid.local_size + overflow)
        self.first = self.slabs.first

    def of_cells(self, cells: np.ndarray) -> np.ndarray:
        """Return the numbers of the cells at some flat indices in the whole grid."""
        owners = self._firsts.searchsorted(cells, "right") - 1
        return cells + (self.slabs.bounds - self._firsts)[owners]

    def ask(self, answer: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray) -> np.ndarray:
        """Return the `answer` of the rank that owns each node, given its place there."""
        comm, shares, answers = self.slabs.comm, self._shares(nodes), np.empty_like(nodes)
        asked = comm.swap([nodes[share] for share in shares])
        given = comm.swap([answer(each - self.first) for each in asked])
        answers[np.concatenate(shares)] = np.concatenate(given)
        return answers

    def from_far_ends(self, edges: Edges) -> Edges:
        """Return the edges of all ranks that lead to our nodes, turned round."""
        rows, columns, weights = edges
        turned = Edges(columns, rows + self.first, weights)
        ours = Edges.joined(self.slabs.comm.swap(list(map(turned.where, self._shares(columns)))))
        return ours._replace(rows=ours.rows - self.first)

    def _shares(self, nodes: np.ndarray) -> list[np.ndarray]:
        owners = np.searchsorted(self.slabs.bounds, nodes, "right") - 1
        return [np.flatnonzero(owners == rank) for rank in range(self.slabs.comm.size)]


class EdgeSums:
    """Sums over short lists of edges: `out[target] += weight (x[near] - x[far])`.

    Each list has targets, near ends, far ends and weights, which broadcast to the first. x is zero
    at the GROUND. With `numbers`, the far ends are numbered through all ranks.
    """

    def __init__(self, *lists: tuple, numbers: NodeNumbers | None = None) -> None:
        spans = runs([len(each[0]) for each in lists])
        nodes, weights = np.empty((3, spans[-1].stop), np.int64), np.empty(spans[-1].stop)
        for span, each in zip(spans, lists, strict=True):
            nodes[0, span], nodes[1, span], nodes[2, span], weights[span] = each
        targets, _, far = nodes
        self._exchange = None
        if numbers and numbers.slabs.is_distributed:
            own, slabs = far - numbers.first, numbers.slabs
            is_away = (far != GROUND) & ((own < 0) | (own >= slabs.count))
            wanted, places = np.unique(far[is_away], return_inverse=True)
            far[:], self._exchange = np.where(far == GROUND, far, own), Exchange(slabs, wanted)
            far[is_away] = slabs.count + places
        if (targets[1:] < targets[:-1]).any():  # threads can share the targets once they are sorted
            order = np.argsort(targets, kind="stable")
            nodes, weights = nodes.take(order, axis=1), weights[order]
        is_start = np.ones(len(weights) + 1, bool)
        np.not_equal(nodes[0, 1:], nodes[0, :-1], out=is_start[1:-1])
        self._lists = (is_start.nonzero()[0], nodes, weights)

    @classmethod
    def copying(cls, targets: np.ndarray, sources: Any, factor: float = 1.0) -> "EdgeSums":
        """Return the sums whose `write` sets `out[targets]` to `factor * x[sources]`."""
        return cls((targets, sources, GROUND, factor))

    def add(self, out: Field, x: Field, sign: float = 1.0) -> Field:
        """Add `sign` times the sums to `out`."""
        return self.write(out, x, sign, len(out))

    def write(self, out: Field, x: Field, sign: float = 1.0, first: int = 0) -> Field:
        """Do as `add`, but overwrite the targets from the `first` entry of `out` on."""
        beyond, (starts, _, weights) = self._exchange(x) if self._exchange else x, self._lists
        arguments = (self._lists, sign, first, x, beyond, out)
        _add_sums.run(len(starts) - 1, *arguments, work=2 * len(weights))
        return out


@parallel_loop
def _add_sums(
    lists: tuple,
    sign: float,
    first: int,
    x: Field,
    beyond: Field,
    out: Field,
    start: int,
    stop: int,
) -> None:
    starts, nodes, weights = lists
    for index in range(start, stop):
        target = nodes[0, starts[index]]
        total = out[target] if target < first else 0.0
        for k in range(starts[index], starts[index + 1]):
            near, far = nodes[1, k], nodes[2, k]
            there = 0 if far == GROUND else x[far] if far < len(x) else beyond[far - len(x)]
            total += sign * weights[k] * ((0 if near == GROUND else x[near]) - there)
        out[target] = total
