"""The exact solve of a graph Laplacian, by dense elimination or, if it is large, by sparse LU."""

import math
from collections.abc import Sequence

import numpy as np

from ...mesh.decomposition import OnOneRank, Slabs
from ...multigrid.level import Matrix
from ...multigrid.null_space import NodeRegions
from ...runtime.jit import kernel
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field, serial_dot
from .. import thresholds
from .sparse import SparseLU, connected_regions

EdgeList = Sequence[np.ndarray]  # the rows, columns and weights of edges, listed from both ends


class GraphSolver:
    """A direct solver on one rank, given each rank's edges in its local numbering."""

    def __init__(self, slabs: Slabs, edges: EdgeList, diagonal_term: Field) -> None:
        self._root, (rows, columns, weights) = OnOneRank(slabs), edges
        ours = (rows + slabs.first, columns + slabs.first, weights)
        nothing = tuple(each[:0] for each in ours)
        sent = [ours if count else nothing for count in np.diff(self._root.slabs.bounds)]
        edges = list(map(np.concatenate, zip(*slabs.comm.swap(sent), strict=True)))
        diagonal_term, condition = self._root.gather(diagonal_term), 0.0
        self._solve: _Elimination | SparseLU
        if len(diagonal_term) <= thresholds.DENSE_NODES:
            self._solve = _Elimination(edges, diagonal_term)
            self._regions = self._solve.regions
        else:
            matrix = laplacian(edges, diagonal_term)
            self._regions = connected_regions(matrix, diagonal_term > 0)
            try:
                self._solve = SparseLU(matrix, self._regions)
                condition = self._solve.condition()
            except RuntimeError:  # a pivot of zero
                condition = math.inf
        self.loses_weak_edges = bool(slabs.comm.total(not condition < thresholds.FACTOR_CONDITION))

    def __call__(self, rhs: Field) -> Field:
        return self._root.scatter(self._solve(self._root.gather(rhs)))

    @property
    def is_compiled(self) -> bool:
        """Whether it solves by parallel loops alone."""
        return isinstance(self._solve, _Elimination)

    def regions(self) -> NodeRegions:
        is_singular = self._root.slabs.comm.gather(self._regions.is_singular)
        return NodeRegions(self._root.scatter(self._regions.labels), np.concatenate(is_singular))


def laplacian(edges: EdgeList, diagonal_term: Field) -> Matrix:
    from scipy import sparse

    weights = sparse.csr_matrix((edges[2], tuple(edges[:2])), (len(diagonal_term),) * 2)
    return sparse.csr_matrix(sparse.diags(diagonal_term + np.ravel(weights.sum(axis=1))) - weights)


class _Elimination:
    """Gaussian elimination that only ever adds, as in the method of Grassmann, Taksar and Heyman.

    No contrast can then cancel a weak edge. A singular region's last pivot is exactly zero, so it
    needs no pin: that node gets the value zero.
    """

    def __init__(self, edges: EdgeList, diagonal_term: Field) -> None:
        self._shares = np.zeros((len(diagonal_term),) * 2)
        np.add.at(self._shares, tuple(edges[:2]), edges[2])
        self._inverse, self._ends, last = _eliminate(self._shares, diagonal_term.copy())
        labels = np.unique(last, return_inverse=True)[1]
        self.regions = NodeRegions(labels, np.bincount(labels, diagonal_term > 0) == 0)

    def __call__(self, rhs: Field) -> Field:
        _substitute.run_once(self._shares, self._inverse, self._ends, rhs, x := np.empty(len(rhs)))
        return x


@kernel
def _eliminate(weights: np.ndarray, diagonal_term: Field) -> tuple[Field, np.ndarray, np.ndarray]:
    """Put the multipliers above the diagonal. Return 1 / pivot, each row's end, and regions."""
    size = len(diagonal_term)
    inverse, ends, last = np.zeros(size), np.empty(size, np.int64), np.empty(size, np.int64)
    for i in range(size):
        pivot, end = diagonal_term[i], i + 1
        for j in range(i + 1, size):
            if weights[i, j] > 0:
                pivot, end = pivot + weights[i, j], j + 1
        inverse[i], ends[i] = 1 / pivot if pivot > 0 else 0.0, end
        for j in range(i + 1, end):
            share = weights[i, j] = weights[i, j] * inverse[i]
            if share > 0:
                diagonal_term[j] += share * diagonal_term[i]
                source, target = weights[i, j + 1 : end], weights[j, j + 1 : end]
                for k in range(len(source)):
                    target[k] += share * source[k]
    for i in range(size - 1, -1, -1):
        last[i] = i if ends[i] == i + 1 else last[ends[i] - 1]
    return inverse, ends, last


@parallel_loop
def _substitute(
    shares: np.ndarray,
    inverse: Field,
    ends: np.ndarray,
    rhs: Field,
    x: Field,
    start: int,
    stop: int,
) -> None:
    for i in range(len(x)):
        x[i] = rhs[i]
    for i in range(len(x)):
        row, later, value = shares[i, i + 1 : ends[i]], x[i + 1 : ends[i]], x[i]
        for k in range(len(row)):
            later[k] += row[k] * value
    for i in range(len(x) - 1, -1, -1):
        x[i] = x[i] * inverse[i] + serial_dot(shares[i, i + 1 : ends[i]], x[i + 1 :])
