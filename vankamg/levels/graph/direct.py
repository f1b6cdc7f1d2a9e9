"""Exact solves on the coarsest graph."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...mesh.decomposition import OnOneRank
from ...runtime.jit import Undispatched, kernel, lean_kernel
from ...runtime.vectors import Field, serial_dot
from .. import thresholds
from ..direct.sparse import PinnedLU
from .graph import Links
from .operator import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class ExactSolver:
    def __init__(self, operator: Operator) -> None:
        slabs, self._root = operator.slabs, OnOneRank(operator.slabs)
        rows, columns, weights = operator.links()
        ours = Links(rows + slabs.first, columns + slabs.first, weights)
        parcels = slabs.comm.swap(
            [ours if count else None for count in np.diff(self._root.slabs.bounds)]
        )
        links = Links.joined([parcel for parcel in parcels if parcel is not None])
        diagonal_term = self._root.gather(operator.diagonal_term)
        self._held, condition = diagonal_term > 0, 0.0
        self._solve: Elimination | PinnedLU
        if len(diagonal_term) <= thresholds.DENSE_NODES:
            self._solve = Elimination(links, diagonal_term)
        else:
            try:
                self._solve = PinnedLU(laplacian(links, diagonal_term), self._held)
                condition = self._solve.condition()
            except RuntimeError:  # a pivot of zero
                condition = math.inf
        self.loses_weak_links = bool(slabs.comm.total(not condition < thresholds.FACTOR_CONDITION))

    def __call__(self, rhs: Field) -> Field:
        return self._root.scatter(self._solve(self._root.gather(rhs)))

    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's connected region, and for each region whether it floats."""
        held = np.bincount(self._solve.regions, self._held) > 0
        return self._root.scatter(self._solve.regions), ~np.concatenate(
            self._root.slabs.comm.gather(held)
        )


def laplacian(links: Links, diagonal_term: Field) -> csr_matrix:
    from scipy import sparse

    weights = sparse.csr_matrix((links.weights, links[:2]), (len(diagonal_term),) * 2)
    return sparse.csr_matrix(sparse.diags(diagonal_term + np.ravel(weights.sum(axis=1))) - weights)


class Elimination:
    """Gaussian elimination that only ever adds, so no contrast can cancel a weak link.

    One node of each floating region is held at zero.
    """

    def __init__(self, links: Links, diagonal_term: Field) -> None:
        self._shares = np.zeros((len(diagonal_term),) * 2)
        np.add.at(self._shares, links[:2], links.weights)
        self._inverse, self._ends, last = _eliminate(self._shares, diagonal_term.copy())
        self.regions = np.unique(last, return_inverse=True)[1]

    def __call__(self, rhs: Field) -> Field:
        _SUBSTITUTE.call(self._shares, self._inverse, self._ends, x := rhs.copy())
        return x


@kernel
def _eliminate(weights: np.ndarray, diagonal_term: Field) -> tuple[Field, np.ndarray, np.ndarray]:
    """Leaves multipliers above the diagonal. Returns 1 / pivot, each row's end, and regions."""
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


@lean_kernel
def _substitute(shares: np.ndarray, inverse: Field, ends: np.ndarray, x: Field) -> None:
    for i in range(len(x)):
        row, later, value = shares[i, i + 1 : ends[i]], x[i + 1 : ends[i]], x[i]
        for k in range(len(row)):
            later[k] += row[k] * value
    for i in range(len(x) - 1, -1, -1):
        x[i] = x[i] * inverse[i] + serial_dot(shares[i, i + 1 : ends[i]], x[i + 1 :])


_SUBSTITUTE = Undispatched(_substitute)
