"""Short lists of edges on a grid level, whose ends are its cells or its overflow nodes."""

from collections.abc import Callable

import numpy as np

from ...mesh.decomposition import Exchange, Slabs
from ...mesh.grid import Grid
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field
from ..graph.graph import Edges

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

    Each list has targets, near ends, far ends and weights, which broadcast, and x is zero at the
    GROUND. With `numbers`, the far ends are numbered through all ranks.
    """

    def __init__(self, *lists: tuple, numbers: NodeNumbers | None = None) -> None:
        columns = zip(*(np.broadcast_arrays(*each) for each in lists), strict=True)
        targets, near, far, weights = map(np.concatenate, columns)
        self._exchange = None
        if numbers and numbers.slabs.is_distributed:
            own, slabs = far - numbers.first, numbers.slabs
            is_away = (far != GROUND) & ((own < 0) | (own >= slabs.count))
            wanted, places = np.unique(far[is_away], return_inverse=True)
            far, self._exchange = np.where(far == GROUND, far, own), Exchange(slabs, wanted)
            far[is_away] = slabs.count + places
        order = np.argsort(targets, kind="stable")  # so that threads can share the targets
        starts = np.flatnonzero(np.diff(targets := targets[order], prepend=-1))
        ends = np.column_stack([near, far]).astype(np.int64)[order]
        lists = (targets[starts].astype(np.int64), np.append(starts, len(order)), ends)
        self._lists = (*lists, weights[order].astype(np.float64))

    @classmethod
    def copying(cls, targets: np.ndarray, sources: np.ndarray, factor: float = 1.0) -> "EdgeSums":
        """Return the sums whose `write` sets `out[targets]` to `factor * x[sources]`."""
        return cls((targets, sources, GROUND, factor))

    def add(self, out: Field, x: Field, sign: float = 1.0) -> Field:
        """Add `sign` times the sums to `out`."""
        return self.write(out, x, sign, len(out))

    def write(self, out: Field, x: Field, sign: float = 1.0, first: int = 0) -> Field:
        """Do as `add`, but overwrite the targets from the `first` entry of `out` on."""
        beyond, (targets, *_, weights) = self._exchange(x) if self._exchange else x, self._lists
        arguments = (self._lists, sign, first, x, beyond, out)
        _add_sums.run(len(targets), *arguments, work=2 * len(weights))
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
    targets, starts, ends, weights = lists
    for index in range(start, stop):
        total = out[targets[index]] if targets[index] < first else 0.0
        for k in range(starts[index], starts[index + 1]):
            near, far = ends[k, 0], ends[k, 1]
            there = 0 if far == GROUND else x[far] if far < len(x) else beyond[far - len(x)]
            total += sign * weights[k] * ((0 if near == GROUND else x[near]) - there)
        out[targets[index]] = total
