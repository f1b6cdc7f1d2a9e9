"""Sparse LU for a coarsest level whose regions may float."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ...runtime.vectors import Field


class PinnedLU:
    """The pseudo-inverse of a symmetric matrix, given which of its rows are held."""

    def __init__(self, matrix: Any, held: np.ndarray) -> None:
        from scipy import sparse
        from scipy.sparse.csgraph import connected_components
        from scipy.sparse.linalg import splu

        self._problem, diagonal = (matrix, held), matrix.diagonal()
        count, regions = connected_components(matrix != 0, directed=False)
        self.regions = regions.astype(np.int64)
        is_singular = np.bincount(regions, held, count) == 0
        self._shares = is_singular / np.bincount(regions) if is_singular.any() else None
        # Tying one point of each floating region to the ground changes no balanced solution.
        pins, ties = np.unique(regions, return_index=True)[1][is_singular], np.zeros_like(diagonal)
        ties[pins] = np.where(diagonal[pins] == 0, 1, diagonal[pins])
        # The matrix is positive definite now, so pivoting would only add fill.
        options = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        factorise = functools.partial(splu, permc_spec="MMD_AT_PLUS_A", **options)
        tied = sparse.csc_matrix(matrix + sparse.diags(ties))
        self._factors, self._diagonal = factorise(tied), tied.diagonal()

    def __call__(self, rhs: Field) -> Field:
        return self._projected(self._factors.solve(self._projected(rhs)))

    def condition(self) -> float:
        """Skeel's. Times epsilon, it is about the share of an answer that the factors get wrong."""
        return float(np.abs(self._factors.solve(self._diagonal)).max())

    def _projected(self, field: Field) -> Field:
        if self._shares is None:
            return field
        return field - (np.bincount(self.regions, field) * self._shares)[self.regions]

    def __reduce__(self) -> tuple[Any, ...]:
        return PinnedLU, self._problem  # SuperLU's factors do not pickle
