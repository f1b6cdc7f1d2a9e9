"""The eigenmodes of one axis, `S v = value W v`, and the fast diagonalisation that they give.

S is the axis's stiffness and W its mass. Modes are the columns of a matrix, orthonormal in W.
Only a chain's need SciPy, so a small box is solved by NumPy alone.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.grid import Axis
from ...runtime.vectors import Field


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
    is zero is dropped.
    """

    def __init__(self, modes: Sequence[Modes], widths: Sequence[np.ndarray], shift: float) -> None:
        self._duals = [own.vectors * each[:, None] for own, each in zip(modes, widths, strict=True)]
        self.to_points = [np.ascontiguousarray(own.vectors.T) for own in modes]
        spectrum = functools.reduce(np.add.outer, [own.values for own in modes]).ravel() + shift
        self._inverse = 1 / np.where(spectrum > 0, spectrum, np.inf)

    def __call__(self, rhs: Field) -> Field:
        with np.errstate(all="ignore"):  # a diverging cycle is reported by the stopping rule
            return _transform(_transform(rhs, self._duals) * self._inverse, self.to_points)


def _transform(field: Field, matrices: Sequence[np.ndarray]) -> Field:
    """Apply a matrix along each axis. Each product moves its axis last, so they end in order."""
    for matrix in matrices:
        field = field.reshape(len(matrix), -1).T.dot(matrix)
    return field.ravel()
