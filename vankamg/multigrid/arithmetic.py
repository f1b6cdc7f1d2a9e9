"""Sums over fields, by kernels or, so that a small problem compiles nothing, by NumPy."""

import numpy as np

from ..runtime import vectors
from ..runtime.loops import parallel_loop
from ..runtime.simd import lane_sum, lanes, load, spread
from ..runtime.vectors import Field


class Arithmetic:
    """Sums by kernels. A run is a field's entries from one of `starts` to one of `stops`."""

    def dot(self, left: Field, right: Field) -> float:
        return vectors.dot(left, right)

    def peak(self, field: Field) -> float:
        return vectors.peak(field)

    def moments(self, field: Field, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        """Return each run's sum, and its sum of squares."""
        out, work = np.empty((2, len(starts))), field.size // 4
        _add_up.run(len(starts), starts, stops, field, *out, work=work)
        return out

    def subtract(self, field: Field, starts: np.ndarray, stops: np.ndarray, each: Field) -> None:
        """Subtract a constant from each run, in place."""
        _subtract.run(len(starts), starts, stops, field, each, work=field.size // 4)


class _Uncompiled(Arithmetic):
    """Sums by NumPy. Like kernels, it is quiet about overflow, which the stopping rule reports."""

    def dot(self, left: Field, right: Field) -> float:
        return float(np.einsum("i,i", left, right))

    def peak(self, field: Field) -> float:
        return float(np.fmax.reduce(np.abs(field), initial=0.0))

    def moments(self, field: Field, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            padded, cuts = np.append(field, 0.0), np.ravel([starts, stops], "F")
            return np.array([np.add.reduceat(each, cuts)[::2] for each in (padded, padded**2)])

    def subtract(self, field: Field, starts: np.ndarray, stops: np.ndarray, each: Field) -> None:
        with np.errstate(all="ignore"):
            lengths = np.diff(np.ravel([starts, stops], "F"), append=field.size)
            constants = np.ravel([each, 0 * starts], "F")  # of each run, and of the gap after it
            field[starts.min(initial=field.size) :] -= constants.repeat(lengths)


COMPILED, UNCOMPILED = Arithmetic(), _Uncompiled()


@parallel_loop
def _add_up(
    starts: Field, stops: Field, field: Field, sums: Field, squares: Field, first: int, stop: int
) -> None:
    for run in range(first, stop):
        whole = stops[run] - (stops[run] - starts[run]) % lanes(field)
        plain = squared = spread(field, 0.0)
        for k in range(starts[run], whole, lanes(field)):
            plain += load(field, k)
            squared += load(field, k) * load(field, k)
        sums[run], squares[run] = lane_sum(plain), lane_sum(squared)
        for k in range(whole, stops[run]):
            sums[run] += field[k]
            squares[run] += field[k] * field[k]


@parallel_loop
def _subtract(
    starts: Field, stops: Field, field: Field, constants: Field, first: int, stop: int
) -> None:
    for run in range(first, stop):
        values, constant = field[starts[run] : stops[run]], constants[run]
        for k in range(len(values)):
            values[k] -= constant
