"""Arithmetic on symbols. The symbol of a system is a small matrix, and a scalar's is 1x1.

Symbols are shaped `(base frequencies, fields, fields, *harmonics per axis)`. They act on Fourier
amplitudes shaped `(..., base frequencies, fields, *harmonics per axis)`.
"""

import functools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def harmonic_angles(base: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    """Return, for each axis, the angles of the harmonics of each row of base frequencies."""
    return [
        theta[:, None] + 2 * np.pi * np.arange(count) / count
        for theta, count in zip(base.T, counts, strict=True)
    ]


def along(axis: int, ndim: int, values: np.ndarray) -> np.ndarray:
    """Reshape the values on one axis, so that they broadcast over the harmonics of the others."""
    return np.expand_dims(values, tuple(other + 1 for other in range(ndim) if other != axis))


def tensor_product(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the product of one factor per axis at every harmonic."""
    shaped = (along(axis, len(factors), factor) for axis, factor in enumerate(factors))
    return functools.reduce(np.multiply, shaped)


def in_turn(inverses: Iterable[np.ndarray], operator: np.ndarray) -> np.ndarray:
    """Return the scalar M of several stages, each of which smooths what the last one left."""
    return functools.reduce(lambda total, M: total + M * (1 - operator * total), inverses)


def from_rows(rows: Sequence[Sequence[ArrayLike]]) -> np.ndarray:
    """Return a system's symbol, given the scalar symbol of each entry."""
    flat = np.stack(np.broadcast_arrays(*(entry for row in rows for entry in row)), axis=1)
    return flat.reshape(len(flat), len(rows), len(rows), *flat.shape[2:])


def apply(symbol: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
    if symbol.shape[1] == 1:
        return symbol[:, 0] * amplitudes
    axes = "xyz"[: symbol.ndim - 3]
    return np.einsum(f"sij{axes},...sj{axes}->...si{axes}", symbol, amplitudes)


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left * right if left.shape[1] == 1 else np.einsum("sij...,sjk...->sik...", left, right)


def complement(symbol: np.ndarray) -> np.ndarray:
    """Return the identity minus the symbol."""
    fields = symbol.shape[1]
    return np.eye(fields).reshape(fields, fields, *(1,) * (symbol.ndim - 3)) - symbol


def eigenvalues(symbol: np.ndarray) -> np.ndarray:
    """Return the eigenvalues along a new first axis. They are infinite where entries overflowed."""
    if symbol.shape[1] == 1:
        return symbol[None, :, 0, 0]
    matrices = np.moveaxis(symbol, (1, 2), (-2, -1))
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(matrices.shape[:-1], np.inf, complex)
    values[finite] = np.linalg.eigvals(matrices[finite])
    return np.moveaxis(values, -1, 0)


def spectral_radii(symbol: np.ndarray) -> np.ndarray:
    return np.abs(eigenvalues(symbol)).max(axis=0)
