"""Threaded arithmetic on flat fields, with the same bits for any thread count.

The fields of one call have one type: single or double precision, or complex in double precision.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import buffers
from .jit import subroutine
from .loops import parallel_loop
from .recording import in_python, is_recording
from .simd import (
    LINE_BYTES,
    lane_max,
    lane_sum,
    lanes,
    larger_magnitude,
    load,
    load_first,
    spread,
    store,
)
from .threads import run_split

Field = np.ndarray

# Sums are taken over pieces of this fixed length, then added in order.
_PIECE = 8192
_STRIP = 2  # layers
_SHORT_PIECE = 512  # which stays in the nearest cache


def dot(left: Field, right: Field) -> Any:
    """Return the inner product, with `left` conjugated."""
    assert not is_recording()
    sums = np.empty(pieces_in(left), np.promote_types(left.dtype, float))
    return sum(partial_products(left, right, sums).tolist(), 0.0)


def pieces_in(field: Field) -> int:
    """Return how many partial sums a field's inner products have."""
    return -(-field.size // _PIECE)


def partial_products(left: Field, right: Field, sums: Field) -> Field:
    """Write the partial sums of an inner product into `sums`."""
    assert left.dtype == right.dtype
    if left.dtype.kind == "c":
        _complex_products.run(sums.size, left, right, sums, work=left.size)
    else:
        _piece_products.run(sums.size, left, right, sums, work=left.size // 4)
    return sums


def peak(field: Field) -> float:
    """Return the greatest magnitude of any entry, or of any real or imaginary part."""
    assert not is_recording()
    field = field.view(np.float64) if field.dtype.kind == "c" else field
    peaks = np.empty(pieces_in(field))
    _piece_peaks.run(peaks.size, field, peaks, work=field.size // 8)
    return max(peaks.tolist(), default=0.0)


def elementwise(
    ufunc: np.ufunc, x: Field, y: Field | float, out: Field | None = None, dtype: type | None = None
) -> Field:
    """Run a NumPy operation on all threads. It compiles nothing, and is quiet about overflow."""
    result = np.empty_like(x) if out is None else out

    def run_part(start: int, stop: int) -> None:
        with np.errstate(all="ignore"):
            part = slice(start, stop)
            other = y[part] if isinstance(y, np.ndarray) else y
            ufunc(x[part], other, out=result[part], dtype=dtype)

    in_python(lambda: run_split(run_part, x.size, work=x.size // 4 + 1))
    return result


def narrow(field: Field, less: Field | None, factor: float, out: Field) -> float:
    """Write `factor (field - less)` into `out`, which may be in single precision.

    It returns the squared norm of the difference.
    """
    other, weight = (field, 0.0) if less is None else (less, 1.0)
    squares, scratch = np.empty(pieces_in(out)), [((_SHORT_PIECE,), np.float64)]
    arguments = (field, weight, other, float(factor), out, squares)
    _narrow.run(len(squares), *arguments, work=out.size // 2, scratch=scratch)
    return sum(squares.tolist(), 0.0)


def take(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return `values.take(places)`, on all threads. A place of -1 is the last."""
    taken = np.empty(len(places), values.dtype)

    def take_some(start: int, stop: int) -> None:
        values.take(places[start:stop], out=taken[start:stop], mode="wrap")

    run_split(take_some, len(places))
    return taken


def transposed(array: np.ndarray, order: Sequence[int]) -> np.ndarray:
    """Return a C-ordered copy with its axes in another order, made on all threads."""
    view = array.transpose(order)
    out = buffers.empty(view.shape, array.dtype.type)

    def copy(start: int, stop: int) -> None:
        for first in range(start, stop, _STRIP):
            rows = slice(first, min(first + _STRIP, stop))
            np.copyto(there[rows], here[rows])

    # Strips that hold whole rows of both arrays stay in the cache.
    across = next((a for a in range(array.ndim - 1) if order[a] != array.ndim - 1), 0)
    here, there = (np.moveaxis(each, across, 0) for each in (view, out))
    run_split(copy, len(here), work=out.size)
    return out


def power_of_two(number: float) -> float:
    """Round a positive number down to a power of two, by which scaling is exact."""
    return math.ldexp(0.5, math.frexp(number)[1])


def combine(out: Field, a: Any, x: Field, b: Any, y: Field) -> Field:
    """Write `a x + b y` into `out`, which may be `x` or `y`."""
    if out.dtype.kind != "c":
        return combine_by(out, np.array([a, b], np.float64), x, y)
    _combine_complex.run(out.size, out, complex(a), x, complex(b), y)
    return out


def combine_by(out: Field, weights: np.ndarray, x: Field, y: Field) -> Field:
    """Do as `combine` for real fields, with the two weights in an array that a loop may fill."""
    _combine.run(-(-out.nbytes // LINE_BYTES), out, weights, x, y, work=out.size // 4)
    return out


def shifted(out: Field, x: Field, constant: float = 0.0) -> Field:
    """Write `x + constant` into `out`. With no constant, that is a threaded copy."""
    return elementwise(np.add, x, float(constant), out)


def split(field: Field) -> list[Field]:
    """Return a real field itself, or copies of a complex one's real and imaginary parts."""
    if field.dtype.kind != "c":
        return [field]
    parts = [buffers.empty(field.size) for _ in range(2)]
    _split.run(field.size, field, *parts)
    return parts


def unite(parts: Sequence[Field]) -> Field:
    """Return the field that `split` took apart."""
    if len(parts) == 1:
        return parts[0]
    field = buffers.empty(parts[0].size, np.complex128)
    _unite.run(field.size, *parts, field)
    return field


@subroutine
def serial_dot(left: Field, right: Field) -> float:
    """Return the inner product, inside a kernel. `right` may be the longer."""
    whole, partial = len(left) - len(left) % lanes(left), spread(left, 0.0)
    for k in range(0, whole, lanes(left)):
        partial += load(left, k) * load(right, k)
    total = lane_sum(partial)
    for k in range(whole, len(left)):
        total += left[k] * right[k]
    return total


@parallel_loop
def _piece_products(left: Field, right: Field, sums: Field, start: int, stop: int) -> None:
    for piece in range(start, stop):
        part = slice(piece * _PIECE, (piece + 1) * _PIECE)
        sums[piece] = serial_dot(left[part], right[part])


@parallel_loop
def _piece_peaks(field: Field, peaks: Field, start: int, stop: int) -> None:
    for piece in range(start, stop):
        first, end = piece * _PIECE, min((piece + 1) * _PIECE, field.size)
        whole = end - end % lanes(field)
        partial = spread(field, 0.0)
        for k in range(first, whole, lanes(field)):
            partial = larger_magnitude(partial, load(field, k))
        peaks[piece] = lane_max(partial)
        for k in range(whole, end):
            peaks[piece] = max(peaks[piece], abs(field[k]))


@parallel_loop
def _narrow(
    field: Field,
    weight: float,
    less: Field,
    factor: float,
    out: Field,
    sums: Field,
    scratch: tuple[Field],
    start: int,
    stop: int,
) -> None:
    (run,) = scratch
    for piece in range(start, stop):
        squares = spread(field, 0.0)
        for first in range(piece * _PIECE, min((piece + 1) * _PIECE, len(out)), len(run)):
            count = min(len(run), len(out) - first)
            for k in range(0, count, lanes(field)):
                left = load_first(field, first + k, count - k)
                left = left - spread(field, weight) * load_first(less, first + k, count - k)
                squares += left * left
                store(run, k, left)
            rounded = out[first : first + count]
            for k in range(count):
                rounded[k] = factor * run[k]
        sums[piece] = lane_sum(squares)


@parallel_loop
def _combine(out: Field, weights: Field, x: Field, y: Field, start: int, stop: int) -> None:
    width, a, b = lanes(out), weights[0], weights[1]
    whole = min(stop, out.size // width) * width
    for k in range(start * width, whole, width):
        store(out, k, spread(out, a) * load(x, k) + spread(out, b) * load(y, k))
    for k in range(whole, min(stop * width, out.size)):
        out[k] = a * x[k] + b * y[k]


@parallel_loop
def _combine_complex(
    out: Field, a: complex, x: Field, b: complex, y: Field, start: int, stop: int
) -> None:
    out, x, y = out[start:stop], x[start:stop], y[start:stop]
    for k in range(len(out)):
        out[k] = a * x[k] + b * y[k]


@parallel_loop
def _complex_products(left: Field, right: Field, sums: Field, start: int, stop: int) -> None:
    for piece in range(start, stop):
        ours, theirs, total = left[piece * _PIECE :][:_PIECE], right[piece * _PIECE :], 0j
        for k in range(len(ours)):
            total += ours[k].conjugate() * theirs[k]
        sums[piece] = total


@parallel_loop
def _split(field: Field, real: Field, imaginary: Field, start: int, stop: int) -> None:
    field, real, imaginary = field[start:stop], real[start:stop], imaginary[start:stop]
    for k in range(len(field)):
        real[k], imaginary[k] = field[k].real, field[k].imag


@parallel_loop
def _unite(real: Field, imaginary: Field, field: Field, start: int, stop: int) -> None:
    field, real, imaginary = field[start:stop], real[start:stop], imaginary[start:stop]
    for k in range(len(field)):
        field[k] = complex(real[k], imaginary[k])
