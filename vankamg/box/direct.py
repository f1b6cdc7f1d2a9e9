"""Exact solves on the coarsest level. Where nothing holds the solution, its constant is dropped."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..level import SYMMETRIC_LU
from ..problem.grid import HIGH, LOW
from ..runtime.vectors import Field
from ..stencil import ConstantStencil
from .axes import BoxAxis, operator_stencil

Filters = Sequence[Sequence[float]]  # a 1D stencil per axis


def direct_solver(axes: Sequence[BoxAxis], shift: float) -> Diagonalisation | SparseFactors:
    longest, size = max(axis.size for axis in axes), math.prod(axis.size for axis in axes)
    is_strip = longest > 300 and longest**2 > 16 * size
    # A Robin wall's diagonal takes no mass from the other axes, so Galerkin masses spoil the form.
    separable = all(axis.mass == (1.0,) for axis in axes) or not any(
        any(axis.wall_diagonals) for axis in axes
    )
    return (Diagonalisation if separable and not is_strip else SparseFactors)(axes, shift)


def is_floating(axes: Sequence[BoxAxis], shift: float) -> bool:
    return not shift and not any(axis.is_held for axis in axes)


class Diagonalisation:
    """The operator is separable, so one small eigenproblem per axis diagonalises it."""

    def __init__(self, axes: Sequence[BoxAxis], shift: float) -> None:
        self._axes = axes
        values, self._modes = zip(*map(_eigenmodes, axes), strict=True)
        self._duals = [
            modes * axis.widths[:, None] for modes, axis in zip(self._modes, axes, strict=True)
        ]
        self._modes = tuple(np.ascontiguousarray(modes.T) for modes in self._modes)
        spectrum = functools.reduce(np.add.outer, values).ravel() + shift
        self._inverse = 1 / np.where(spectrum > 0, spectrum, np.inf)

    def __call__(self, rhs: Field) -> Field:
        with np.errstate(all="ignore"):  # a diverging cycle is reported by the stopping rule
            return _transform(_transform(rhs, self._duals) * self._inverse, self._modes)

    def followed_by(self, filters: Filters) -> Diagonalisation:
        filtered = copy.copy(self)
        parts = zip(self._modes, self._axes, filters, strict=True)
        filtered._modes = tuple(modes @ _dense(axis, weights).T for modes, axis, weights in parts)
        return filtered


def _transform(field: Field, matrices: Sequence[np.ndarray]) -> Field:
    """Each product moves its axis to the end, so they come back in order."""
    for matrix in matrices:
        field = field.reshape(len(matrix), -1).T @ matrix
    return field.ravel()


@functools.lru_cache(maxsize=8)
def _eigenmodes(axis: BoxAxis) -> tuple[np.ndarray, np.ndarray]:
    """Solve `stiffness v = value mass v`, with the modes orthonormal in the mass."""
    stiffness, mass = (axis.widths[:, None] * _dense(axis, line.tolist()) for line in axis.stencils)
    for side in (LOW, HIGH):
        stiffness[side, side] += axis.wall_diagonals[side] * axis.widths[side]
    root = np.linalg.inv(np.linalg.cholesky(mass))
    values, vectors = np.linalg.eigh(root @ stiffness @ root.T)
    if not axis.is_held:
        values[0] = 0.0  # exactly, so that even a tiny shift is not lost in rounding
    return values, root.T @ vectors


def _dense(axis: BoxAxis, weights: Sequence[float]) -> np.ndarray:
    matrix, (rows, columns, entries) = np.zeros((axis.size,) * 2), axis.entries(weights)
    np.add.at(matrix, (rows, columns), entries)
    return matrix


class SparseFactors:
    """For the rest, such as strips whose long axis is too long for a dense eigenproblem."""

    def __init__(self, axes: Sequence[BoxAxis], shift: float, filters: Filters = ()) -> None:
        from scipy.sparse.linalg import splu

        from .matrices import operator_matrix, stencil_matrix

        self._problem = (axes, shift, filters)
        self._filter = stencil_matrix(axes, ConstantStencil.product(filters or [[1.0]] * len(axes)))
        matrix = operator_matrix(axes, operator_stencil(axes, shift))
        self._volumes = functools.reduce(np.multiply.outer, [axis.widths for axis in axes]).ravel()
        self._floating = is_floating(axes, shift)
        if self._floating:
            matrix[0, 0] *= 2  # holds one point, which a balanced source does not notice
        self._factors = splu(matrix.tocsc(), **SYMMETRIC_LU)

    def __call__(self, rhs: Field) -> Field:
        if not self._floating:
            return self._filter @ self._factors.solve(self._volumes * rhs)
        x = self._factors.solve(self._volumes * (rhs - np.average(rhs, weights=self._volumes)))
        return self._filter @ (x - np.average(x, weights=self._volumes))

    def followed_by(self, filters: Filters) -> SparseFactors:
        return SparseFactors(*self._problem[:2], filters)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseFactors, self._problem  # SuperLU's factors do not pickle
