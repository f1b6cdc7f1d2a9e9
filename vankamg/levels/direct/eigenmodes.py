"""The eigenmodes of one axis, `S v = value W v`, and the fast diagonalisation that they give.

S is the axis's stiffness and W its mass. Modes are the columns of a matrix, orthonormal in W.
Only a chain's need SciPy, so a small box is solved by NumPy alone.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mesh.grid import Axis
from ...runtime.vectors import Field

_WORTH_FOLDING = 100  # points


class Modes(NamedTuple):
    values: np.ndarray
    vectors: np.ndarray


def wave_values(axis: Axis) -> np.ndarray:
    """Return the eigenvalues of the second difference on an even axis with no Robin condition."""
    return (2 * np.sin(np.pi * _quarter_waves(axis) / (2 * axis.half_steps)) / axis.spacing) ** 2


def waves(axis: Axis) -> Modes:
    """Return the modes of such an axis: sines, cosines, or round a ring Hartley's cos + sin."""
    # Phases count in whole parts of a turn, so that they do not round.
    turn, low, places = 4 * axis.half_steps, axis.boundaries[0], 2 * np.arange(axis.size)
    start = axis.size if axis.periodic else axis.half_steps * (not low.has_value)
    phases = np.outer(places + low.gap * (not axis.periodic), _quarter_waves(axis)) + start
    vectors = np.sin(2 * np.pi / turn * np.arange(turn))[phases % turn]
    vectors /= np.sqrt(np.einsum("i,ij,ij->j", axis.widths, vectors, vectors))
    return Modes(wave_values(axis), vectors)


def _quarter_waves(axis: Axis) -> np.ndarray:
    """Return how many quarters of a wave each mode has between the boundaries."""
    values_given = sum(boundary.has_value for boundary in axis.boundaries)
    return np.arange(axis.size) * (4 if axis.periodic else 2) + values_given


def eigenmodes(
    edges: Sequence[np.ndarray], diagonal_term: Field, mass: np.ndarray, is_chain: bool = False
) -> Modes:
    """Return the modes of any axis, given the two ends and the weight of each edge of S.

    The mass is a diagonal or a dense matrix. A chain's edges join each point to the next, in order.
    """
    (first, second, weights), size = edges, len(diagonal_term)
    diagonal = diagonal_term + np.bincount(np.append(first, second), np.tile(weights, 2), size)
    if is_chain:
        from scipy.linalg import eigh_tridiagonal

        beside = -weights / np.sqrt(mass[first]) / np.sqrt(mass[second])
        vectors = eigh_tridiagonal(diagonal / mass, beside)[1]
        vectors /= np.sqrt(mass)[:, None]
    else:
        stiffness = np.diag(diagonal)
        for ends in ((first, second), (second, first)):
            np.subtract.at(stiffness, ends, weights)
        vectors = _dense_vectors(stiffness, mass)
    if not diagonal_term.any():
        vectors[:, 0] = mass.sum() ** -0.5
    # LAPACK's values round relative to the greatest, which would swamp the least. Rayleigh
    # quotients of differences do not.
    drops = vectors[first]
    drops -= vectors[second]
    return Modes(weights @ np.square(drops, out=drops) + diagonal_term @ vectors**2, vectors)


def _dense_vectors(stiffness: np.ndarray, mass: np.ndarray) -> np.ndarray:
    if mass.ndim == 1:
        roots = mass**-0.5
        stiffness *= np.outer(roots, roots)
        return roots[:, None] * np.linalg.eigh(stiffness)[1]
    root = np.linalg.inv(np.linalg.cholesky(mass))
    return root.T @ np.linalg.eigh(root @ stiffness @ root.T)[1]


class Diagonalisation:
    """The fast diagonalisation method of Lynch, Rice and Thomas, for a separable operator.

    The equations are per volume, where each axis's points have `widths`. A mode whose eigenvalue
    is zero is dropped. Any `filters`, a matrix for each axis, are applied to the answer.
    """

    def __init__(
        self,
        modes: Sequence[Modes],
        widths: Sequence[np.ndarray],
        shift: float,
        filters: Sequence[np.ndarray] = (),
    ) -> None:
        self._transforms: list[Any] = []
        for own, each, matrix in itertools.zip_longest(modes, widths, filters):
            points = own.vectors if matrix is None else matrix @ own.vectors
            matrices = own.vectors * each[:, None], points
            folds = len(each) >= _WORTH_FOLDING and all(map(_alternates, matrices))
            self._transforms.append((_FoldedTransform if folds else _Transform)(*matrices))
        values = [own.values[each.order] for own, each in zip(modes, self._transforms, strict=True)]
        spectrum = functools.reduce(np.add.outer, values).ravel() + shift
        self._inverse = 1 / np.where(spectrum > 0, spectrum, np.inf)

    def __call__(self, field: Field) -> Field:
        with np.errstate(all="ignore"):  # a diverging cycle is reported by the stopping rule
            for transform in self._transforms:
                field = transform.to_modes(field.reshape(len(transform.order), -1))
            field = field.ravel() * self._inverse
            for transform in reversed(self._transforms):
                field = transform.to_points(field.reshape(-1, len(transform.order)))
        return field.ravel()


class _Transform:
    """The map between points along the first axis and modes along the last, and back again."""

    def __init__(self, duals: np.ndarray, vectors: np.ndarray) -> None:
        self._duals, self._vectors, self.order = duals, vectors, np.arange(len(duals))

    def to_modes(self, points: np.ndarray) -> np.ndarray:
        return points.T @ self._duals

    def to_points(self, modes: np.ndarray) -> np.ndarray:
        return self._vectors @ modes.T


class _FoldedTransform:
    """Modes that are even and odd in turn need only half the points, and so half the products."""

    def __init__(self, duals: np.ndarray, vectors: np.ndarray) -> None:
        size = len(duals)
        self.order, halves = np.r_[0:size:2, 1:size:2], ((size + 1) // 2, size // 2)
        self._duals, self._vectors = (
            [each[:half, first::2].copy() for first, half in enumerate(halves)]
            for each in (duals, vectors)
        )
        self._duals[0][size // 2 :] /= 2  # a middle point is its own mirror image

    def to_modes(self, points: np.ndarray) -> np.ndarray:
        (even, odd), mirrored, modes = self._duals, points[::-1], np.empty(points.shape[::-1])
        np.matmul((points[: len(even)] + mirrored[: len(even)]).T, even, out=modes[:, : len(even)])
        np.matmul((points[: len(odd)] - mirrored[: len(odd)]).T, odd, out=modes[:, len(even) :])
        return modes

    def to_points(self, modes: np.ndarray) -> np.ndarray:
        (even, odd), points = self._vectors, np.empty(modes.shape[::-1])
        np.matmul(even, modes[:, : len(even)].T, out=points[: len(even)])
        odd_part, low = odd @ modes[:, len(even) :].T, points[: len(odd)]
        np.subtract(low, odd_part, out=points[::-1][: len(odd)])
        low += odd_part
        return points


def _alternates(modes: np.ndarray) -> bool:
    """Return whether the columns are even and odd in turn, to rounding."""
    mirrored = modes[::-1] * (-1.0) ** np.arange(len(modes))
    return bool(np.abs(modes - mirrored).max() <= 1e-14 * np.abs(modes).max())
