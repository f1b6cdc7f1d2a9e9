"""Sums over short lists of links, whose far ends may be on other ranks."""

from collections.abc import Callable

import numpy as np

from ...mesh.decomposition import Exchange, Slabs
from ...mesh.grid import Grid
from ...runtime.jit import by_precision, lean_kernel
from ...runtime.vectors import Field
from ..graph.graph import Links

GROUND = -1


class Numbers:
    """A level's nodes through all ranks: each rank's cells, and then its extras."""

    def __init__(self, grid: Grid, extras: int) -> None:
        self._firsts = np.multiply(grid.slabs.bounds, grid.plane_size)
        self.slabs = Slabs.of_counts(grid.comm, grid.slabs.count * grid.plane_size + extras)
        self.first = self.slabs.first

    def of_cells(self, cells: np.ndarray) -> np.ndarray:
        """From flat indices in the whole grid."""
        owners = self._firsts.searchsorted(cells, "right") - 1
        return cells + (self.slabs.bounds - self._firsts)[owners]

    def ask(self, answer: Callable[[np.ndarray], np.ndarray], nodes: np.ndarray) -> np.ndarray:
        """What each node's owner has to say of it."""
        comm, shares, answers = self.slabs.comm, self._shares(nodes), np.empty_like(nodes)
        asked = comm.swap([nodes[share] for share in shares])
        given = comm.swap([answer(each - self.first) for each in asked])
        answers[np.concatenate(shares)] = np.concatenate(given)
        return answers

    def from_far_ends(self, links: Links) -> Links:
        """Those that lead to our nodes, from any rank's, and turned round."""
        rows, columns, weights = links
        turned = Links(columns, rows + self.first, weights)
        ours = Links.joined(self.slabs.comm.swap(list(map(turned.where, self._shares(columns)))))
        return ours._replace(rows=ours.rows - self.first)

    def _shares(self, nodes: np.ndarray) -> list[np.ndarray]:
        owners = np.searchsorted(self.slabs.bounds, nodes, "right") - 1
        return [np.flatnonzero(owners == rank) for rank in range(self.slabs.comm.size)]


class Flows:
    """`out[target] += weight (x[near] - x[far])`, with x zero at the ground."""

    def __init__(self, *parts: tuple, numbers: Numbers | None = None) -> None:
        """Each part has targets, near ends, far ends and weights, which broadcast. With `numbers`,
        the far ends are numbered through all ranks."""
        columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        targets, near, far, weights = map(np.concatenate, columns)
        self._exchange = None
        if numbers and numbers.slabs.is_distributed:
            own, slabs = far - numbers.first, numbers.slabs
            is_away = (far != GROUND) & ((own < 0) | (own >= slabs.count))
            wanted, places = np.unique(far[is_away], return_inverse=True)
            far, self._exchange = np.where(far == GROUND, far, own), Exchange(slabs, wanted)
            far[is_away] = slabs.count + places
        self._nodes = np.column_stack([targets, near, far]).astype(np.int64)
        self._weights = 1.0 * weights

    def add(self, out: Field, x: Field, sign: float = 1.0) -> Field:
        beyond = self._exchange(x) if self._exchange else x
        _ADD_FLOWS[out.dtype.type].call(self._nodes, self._weights, sign, x, beyond, out)
        return out


@lean_kernel
def _add_flows(
    nodes: np.ndarray, weights: Field, sign: float, x: Field, beyond: Field, out: Field
) -> None:
    for k in range(len(weights)):
        target, near, far = nodes[k, 0], nodes[k, 1], nodes[k, 2]
        there = 0 if far == GROUND else x[far] if far < len(x) else beyond[far - len(x)]
        out[target] += sign * weights[k] * ((0 if near == GROUND else x[near]) - there)


_ADD_FLOWS = by_precision(_add_flows)
