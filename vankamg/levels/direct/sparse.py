"""Sparse LU for any symmetric matrix, and the pinning that makes a singular one invertible."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mesh.grid import quotient
from ...multigrid.level import Matrix
from ...multigrid.null_space import NodeRegions
from ...runtime.memory import require_memory
from ...runtime.vectors import Field

# A definite matrix needs no pivoting, which would only add fill.
_WITHOUT_PIVOTING = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


class SparseLU:
    """The pseudo-inverse of a real or complex symmetric matrix, by SuperLU.

    The null space is a constant on each singular region. A matrix that is not `definite`, such as a
    saddle point's, is equilibrated and factored with pivoting. Before assembling a large matrix,
    call `require_room_for_factors`.
    """

    def __init__(self, matrix: Matrix, regions: NodeRegions, definite: bool = True) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import splu

        self._arguments, (self._labels, is_singular) = (matrix, regions, definite), regions
        self._scales = 1.0 if definite else _equilibration(matrix)
        if not definite:
            matrix = sparse.diags(self._scales) @ matrix @ sparse.diags(self._scales)
        sizes = np.bincount(self._labels, minlength=len(is_singular))
        self._shares = quotient(is_singular, sizes) if is_singular.any() else None
        pinned = sparse.csc_matrix(matrix + sparse.diags(pins(matrix.diagonal(), regions)))
        self._factors = splu(pinned, **_WITHOUT_PIVOTING) if definite else splu(pinned)
        self._diagonal = pinned.diagonal()

    def __call__(self, rhs: Field) -> Field:
        with np.errstate(all="ignore"):  # a diverging cycle is reported by the stopping rule
            solution = self._factors.solve(self._scales * self._projected(rhs))
            return self._projected(self._scales * solution)

    def condition(self) -> float:
        """Return Skeel's condition number, if the matrix is an M-matrix.

        Times epsilon, it is about the share of an answer that the factors get wrong.
        """
        return float(np.abs(self._factors.solve(self._diagonal)).max())

    def _projected(self, field: Field) -> Field:
        if self._shares is None:
            return field
        if field.dtype.kind == "c":
            return self._projected(field.real) + 1j * self._projected(field.imag)
        sums = np.bincount(self._labels, field, len(self._shares))
        return field - (sums * self._shares)[self._labels]

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseLU, self._arguments  # SuperLU's factors do not pickle


def connected_regions(matrix: Matrix, is_anchored: np.ndarray) -> NodeRegions:
    """Return the regions that a matrix connects. Those with no anchored row are singular."""
    from scipy.sparse.csgraph import connected_components

    count, labels = connected_components(matrix != 0, directed=False)
    return NodeRegions(labels.astype(np.int64), np.bincount(labels, is_anchored, count) == 0)


def pins(diagonal: np.ndarray, regions: NodeRegions) -> np.ndarray:
    """Return what to add to a diagonal to anchor the stiffest unknown of each singular region.

    That changes no solution for a right-hand side that sums to zero over the region.
    """
    added, (labels, is_singular) = np.zeros_like(diagonal), regions
    if is_singular.any():
        order = np.argsort(-np.abs(diagonal), kind="stable")
        found, firsts = np.unique(labels[order], return_index=True)
        pinned = order[firsts[is_singular[found]]]
        added[pinned] = np.where(diagonal[pinned] == 0, 1, diagonal[pinned])
    return added


def factor_bytes(
    axes: Sequence[Any], components: int = 1, has_corners: bool = False, is_complex: bool = False
) -> float:
    """Estimate the peak memory of factoring on a grid. Several components make a saddle point.

    Fill goes with the two shorter sides, as in nested dissection, and a ring must be cut twice.
    """
    *across, _ = sorted(axes, key=lambda axis: axis.size)
    thin, wide = [1, 1, *(axis.size * (1 + axis.periodic) for axis in across)][-2:]
    fill = 100 * thin**1.1 if components == 1 else 150 * components * thin**1.2
    fill *= (2.6 if thin > 1 else 1.7) if has_corners else 1
    per_unknown = 550 + fill * math.log2(1 + wide / thin)
    unknowns = components * math.prod(axis.size for axis in axes)
    return unknowns * per_unknown * (1.7 if is_complex else 1)


def require_room_for_factors(axes: Sequence[Any], advice: str, **kind: Any) -> None:
    """Raise unless the factors on a grid fit in memory. `kind` is as for `factor_bytes`."""
    subject = f"An exact solve in {math.prod(axis.size for axis in axes):,} cells"
    require_memory(factor_bytes(axes, **kind), subject, advice)


def _equilibration(matrix: Matrix) -> np.ndarray:
    """Return the scales that bring the diagonal to one, or where it is zero, the Schur one."""
    diagonal = np.abs(matrix.diagonal())
    sizes = np.where(diagonal > 0, diagonal, abs(matrix).power(2) @ quotient(1.0, diagonal))
    return quotient(1.0, np.sqrt(sizes), otherwise=1.0)
