"""The symbol of a system of equations: one small matrix for each frequency."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike


class MatrixSymbol:
    """`entries` is shaped `(base frequencies, fields, fields, *harmonics per axis)`.

    It multiplies amplitudes as a scalar symbol does. They have one axis of fields in that place.
    """

    def __init__(self, entries: np.ndarray) -> None:
        self.entries = entries

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[ArrayLike]]) -> MatrixSymbol:
        flat = np.stack(np.broadcast_arrays(*(entry for row in rows for entry in row)), axis=1)
        return cls(flat.reshape(len(flat), len(rows), len(rows), *flat.shape[2:]))

    def __mul__(self, amplitudes: np.ndarray) -> np.ndarray:
        axes = "xyz"[: self.entries.ndim - 3]
        return np.einsum(f"sij{axes},...sj{axes}->...si{axes}", self.entries, amplitudes)

    def __matmul__(self, other: MatrixSymbol) -> MatrixSymbol:
        return MatrixSymbol(np.einsum("sij...,sjk...->sik...", self.entries, other.entries))

    def power(self, count: int) -> MatrixSymbol:
        return functools.reduce(MatrixSymbol.__matmul__, [self] * count)

    def complement(self) -> MatrixSymbol:
        """The identity less this."""
        identity = np.eye(self.entries.shape[1])
        return MatrixSymbol(
            np.expand_dims(identity, (0, *range(3, self.entries.ndim))) - self.entries
        )

    def eigenvalues(self) -> np.ndarray:
        """Along a new first axis."""
        return np.moveaxis(eigenvalues(np.moveaxis(self.entries, (1, 2), (-2, -1))), -1, 0)


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Of each matrix in the last two axes; infinite where a wild omega has overflowed."""
    finite = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(matrices.shape[:-1], np.inf, complex)
    values[finite] = np.linalg.eigvals(matrices[finite])
    return values
