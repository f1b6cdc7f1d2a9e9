"""Threaded arithmetic on flat float64 fields, with the same bits for any thread count."""

import numpy as np

from .jit import lean_kernel, read_only
from .simd import LINE_BYTES, lane_sum, load, spread, store
from .threads import run_split

Field = np.ndarray

# Sums are taken over pieces of this fixed length, then added in order.
_PIECE = 8192
_LANES = LINE_BYTES // 8
_ONES = read_only(np.ones(_PIECE))


def dot(left: Field, right: Field) -> float:
    return _sum_of_products(left, right, 1)


def total(field: Field) -> float:
    return _sum_of_products(field, _ONES, 0)


def combine(out: Field, a: float, x: Field, b: float, y: Field, constant: float = 0.0) -> Field:
    """out = a x + b y + constant. `out` may be `x` or `y`."""
    arguments = (out, float(a), read_only(x), float(b), read_only(y), float(constant))
    run_split(_combine, -(-out.size // _LANES), *arguments, work=out.size // 4)
    return out


def shifted(out: Field, x: Field, constant: float = 0.0) -> Field:
    """out = x + constant."""
    return combine(out, 1.0, x, 0.0, x, constant)


def _sum_of_products(left: Field, right: Field, right_moves: int) -> float:
    sums = np.empty(-(-left.size // _PIECE))
    arguments = (read_only(left), read_only(right), right_moves, sums)
    run_split(_piece_products, sums.size, *arguments, work=left.size // 4)
    return sum(sums.tolist(), 0.0)


@lean_kernel
def _piece_products(
    left: Field, right: Field, right_moves: int, sums: Field, start: int, stop: int
) -> None:
    for piece in range(start, stop):
        here, there = piece * _PIECE, piece * _PIECE * right_moves
        count = min(_PIECE, left.size - here)
        whole = count - count % _LANES
        lanes = spread(left, 0.0)
        for k in range(0, whole, _LANES):
            lanes += load(left, here + k) * load(right, there + k)
        sums[piece] = lane_sum(lanes)
        for k in range(whole, count):
            sums[piece] += left[here + k] * right[there + k]


@lean_kernel
def _combine(
    out: Field, a: float, x: Field, b: float, y: Field, constant: float, start: int, stop: int
) -> None:
    whole = min(stop, out.size // _LANES) * _LANES
    for k in range(start * _LANES, whole, _LANES):
        store(
            out,
            k,
            spread(out, a) * load(x, k) + (spread(out, b) * load(y, k) + spread(out, constant)),
        )
    for k in range(whole, min(stop * _LANES, out.size)):
        out[k] = a * x[k] + (b * y[k] + constant)
