"""Exact solves on the coarsest level. Where nothing holds the solution, its constant is dropped."""

from __future__ import annotations

import copy
import functools
import math
from collections.abc import Sequence

import numpy as np

from ...mesh.grid import HIGH, LOW
from ...runtime.memory import require_memory
from ...runtime.vectors import Field
from ...stencil import ConstantStencil
from ..direct.sparse import PinnedLU
from .axes import BoxAxis, is_singular, operator_stencil

Filters = Sequence[Sequence[float]]  # a 1D stencil per axis

_SHORT_AXIS = 300


def direct_solver(axes: Sequence[BoxAxis], shift: float) -> Diagonalisation | SparseFactors:
    subject = f"An exact solve of {math.prod(axis.size for axis in axes):,} unknowns"
    require_memory(direct_bytes(axes), subject, "Allow more levels, or leave levels at None.")
    return (Diagonalisation if suits_diagonalisation(axes) else SparseFactors)(axes, shift)


def direct_bytes(axes: Sequence[BoxAxis]) -> float:
    """The peak, in setting up and in one solve."""
    longest, size = max(axis.size for axis in axes), math.prod(axis.size for axis in axes)
    if suits_diagonalisation(axes):
        return 8.0 * (6 * longest**2 + 4 * size)
    # Fill goes with the two shorter sides, as in nested dissection. A ring must be cut twice.
    *across, _ = sorted(axes, key=lambda axis: axis.size)
    thin, wide = [1, 1, *(axis.size * (1 + axis.periodic) for axis in across)][-2:]
    has_corners = any(axis.mass != (1.0,) for axis in axes)
    return size * (550 + (170 if has_corners else 100) * thin**1.1 * math.log2(1 + wide / thin))


def suits_diagonalisation(axes: Sequence[BoxAxis]) -> bool:
    longest, size = max(axis.size for axis in axes), math.prod(axis.size for axis in axes)
    is_strip = longest > _SHORT_AXIS and longest**2 > 16 * size
    # A Robin wall's diagonal takes no mass from the other axes, so Galerkin masses spoil the form.
    separable = all(axis.mass == (1.0,) for axis in axes) or not any(
        any(axis.boundary_diagonals) for axis in axes
    )
    return separable and not is_strip


class Diagonalisation:
    """The operator is separable, so one small eigenproblem per axis diagonalises it."""

    def __init__(self, axes: Sequence[BoxAxis], shift: float) -> None:
        self._axes = axes
        found = {axis: _eigenmodes(axis) for axis in set(axes)}
        values, self._modes = zip(*(found[axis] for axis in axes), strict=True)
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
        field = field.reshape(len(matrix), -1).T.dot(matrix)
    return field.ravel()


def _eigenmodes(axis: BoxAxis) -> tuple[np.ndarray, np.ndarray]:
    """Solve `stiffness v = value mass v`, with the modes orthonormal in the mass."""
    if (
        axis.size > 1
        and axis.mass == (1.0,)
        and not any(boundary.alpha for boundary in axis.boundaries)
    ):
        return _waves(axis)
    stiffness, mass = (axis.widths[:, None] * _dense(axis, line.tolist()) for line in axis.stencils)
    on_boundaries = np.multiply(axis.boundary_diagonals, axis.widths[[LOW, HIGH]])
    for side in (LOW, HIGH):
        stiffness[side, side] += on_boundaries[side]
    root = np.diag(mass.diagonal() ** -0.5)
    if len(axis.stencils[1]) > 1:
        root = np.linalg.inv(np.linalg.cholesky(mass))
    values, vectors = np.linalg.eigh(root @ stiffness @ root.T)
    modes = root.T @ vectors
    # Rounding is relative to the greatest value, and would swamp a tiny shift or a weak wall.
    if not axis.is_held:
        values[0] = 0.0
    elif axis.size > 1 and axis.ghost_sign(LOW) == axis.ghost_sign(HIGH) == 1:
        lowest = modes[:, 0]
        in_links = -np.sum(stiffness * np.subtract.outer(lowest, lowest) ** 2) / 2
        values[0] = in_links + on_boundaries @ lowest[[LOW, HIGH]] ** 2
    return values, modes


def _waves(axis: BoxAxis) -> tuple[np.ndarray, np.ndarray]:
    """The modes in closed form. Phases count in whole parts of a turn, so they do not round."""
    points, (low, high) = np.arange(axis.size), axis.boundaries
    if axis.periodic:  # Hartley's cos + sin
        turn, steps, places, start = 8 * axis.size, 4 * points, 2 * points, axis.size
    else:
        turn, places = 4 * axis.half_steps, 2 * points + low.gap
        steps, start = 2 * points + low.holds + high.holds, axis.half_steps * (not low.holds)
    sines = np.sin(2 * np.pi / turn * np.arange(turn))
    modes = sines[(np.outer(places, steps) + start) % turn]
    modes /= np.sqrt(np.einsum("i,ij,ij->j", axis.widths, modes, modes))
    return 4 * axis.coupling * sines[steps] ** 2, modes


def _dense(axis: BoxAxis, weights: Sequence[float]) -> np.ndarray:
    matrix, (rows, columns, entries) = np.zeros((axis.size,) * 2), axis.entries(weights)
    np.add.at(matrix, (rows, columns), entries)
    return matrix


class SparseFactors:
    """For the rest, such as strips whose long axis is too long for a dense eigenproblem."""

    def __init__(self, axes: Sequence[BoxAxis], shift: float) -> None:
        from .matrices import operator_matrix, volumes

        self._axes, self._volumes, self._filter = axes, volumes(axes), None
        held = np.full(self._volumes.size, not is_singular(axes, shift))
        self._solve = PinnedLU(operator_matrix(axes, operator_stencil(axes, shift)), held)

    def __call__(self, rhs: Field) -> Field:
        x = self._solve(self._volumes * rhs)
        return x if self._filter is None else self._filter @ x

    def followed_by(self, filters: Filters) -> SparseFactors:
        from .matrices import stencil_matrix

        filtered = copy.copy(self)
        filtered._filter = stencil_matrix(self._axes, ConstantStencil.product(filters))
        return filtered
