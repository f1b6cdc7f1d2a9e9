"""Wrapping a symmetric map for SciPy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .sources import joined

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator


Map = Callable[[np.ndarray], np.ndarray]


def by_parts(function: Map, array: np.ndarray) -> np.ndarray:
    """A linear function of float64 arrays, on any array."""
    if np.iscomplexobj(array):
        return joined(by_parts(function, array.real), by_parts(function, array.imag))
    return function(np.asarray(array, np.float64))


def symmetric_operator(
    function: Map, shape: tuple[int, ...], dtype: type = np.float64
) -> LinearOperator:
    """`function` takes a float64 grid, leaves it alone, and returns a new one of type `dtype`."""
    from scipy.sparse.linalg import LinearOperator

    def matvec(vector: np.ndarray) -> np.ndarray:
        return by_parts(function, np.asarray(vector).reshape(shape)).ravel()

    def adjoint(vector: np.ndarray) -> np.ndarray:
        return matvec(vector.conj()).conj()

    size = math.prod(shape)
    return LinearOperator((size, size), matvec=matvec, rmatvec=adjoint, dtype=dtype)
