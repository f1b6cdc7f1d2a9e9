"""Exact solves on the lines of a grid, for any matrix: wide, complex or not symmetric."""

import math

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs

from ..runtime.memory import require_memory
from .grid import Shape

_PINNED = 1e150  # a pivot that gives zero, and whose square is finite


def grid_lines(shape: Shape, axis: int, is_zebra: bool) -> list[np.ndarray]:
    """Return, for each colour, a table of unknowns with one line to a row."""
    numbers = np.moveaxis(np.arange(math.prod(shape)).reshape(shape), axis, -1)
    colours = np.indices(numbers.shape[:-1]).sum(axis=0) % 2 * is_zebra
    return [numbers[colours == colour] for colour in np.unique(colours)]


class LineInverses:
    """One banded LU of all the lines, end to end. A singular line is pinned to zero at a point."""

    def __init__(self, A: sp.csr_array, lines: np.ndarray, tolerance: float) -> None:
        self.dtype, length = A.dtype, lines.shape[1]
        rows, columns, values = _on_lines(A, lines)
        if 2 * np.abs(rows - columns).max(initial=0) > length:
            # Taken from both ends in turn, a periodic line has a narrow band too.
            steps = np.arange(length)
            lines = lines[:, np.where(steps % 2, length - 1 - steps // 2, steps // 2)]
            rows, columns, values = _on_lines(A, lines)
        self._points, self._reach = lines.ravel(), int(np.abs(rows - columns).max(initial=0))
        shape, middle = (3 * self._reach + 1, lines.size), 2 * self._reach
        require_memory(2 * values.itemsize * math.prod(shape), "The line smoother", "Use Vanka.")
        band = np.zeros(shape, values.dtype, order="F")
        band[middle + rows - columns, columns] = values
        least = tolerance * np.abs(band[middle])
        factorise = get_lapack_funcs("gbtrf", [band])
        self._factors, self._swaps, _ = factorise(band, self._reach, self._reach)
        pivots = self._factors[middle]
        pivots[np.abs(pivots) <= least] = _PINNED

    def __matmul__(self, r: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(r) and not np.iscomplexobj(self._factors):
            return self @ r.real + 1j * (self @ r.imag)
        solve, reach, x = get_lapack_funcs("gbtrs", [self._factors]), self._reach, np.zeros_like(r)
        swaps = self._swaps.copy()  # SciPy renumbers them in place, which threads must not see
        x[self._points] = solve(self._factors, reach, reach, r[self._points], swaps)[0]
        return x


def _on_lines(A: sp.csr_array, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the rows, columns and values of the entries within lines, numbered as in `lines`."""
    entries, length = A[lines.ravel()][:, lines.ravel()].tocoo(), lines.shape[1]
    kept = (entries.row // length == entries.col // length) & (entries.data != 0)
    values = entries.data[kept].astype(np.result_type(A.dtype, np.float64))
    return entries.row[kept], entries.col[kept], values
