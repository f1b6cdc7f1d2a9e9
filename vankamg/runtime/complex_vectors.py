"""Threaded arithmetic on flat fields in double precision that may be complex."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from . import buffers, vectors
from .jit import lean_kernel, read_only
from .threads import run_split
from .vectors import Field

_PIECE = 4096  # sums are taken over pieces of this length, then added in order


def inner_product(left: Field, right: Field) -> Any:
    """The left field is conjugated."""
    if not np.iscomplexobj(left):
        return vectors.dot(left, right)
    sums = np.empty(-(-left.size // _PIECE), np.complex128)
    run_split(_piece_products, sums.size, read_only(left), read_only(right), sums, work=left.size)
    return sum(sums.tolist(), 0j)


def add_scaled(out: Field, x: Field, factor: Any, y: Field) -> Field:
    """out = x + factor y. `out` may be `x`."""
    if not np.iscomplexobj(out):
        return vectors.combine(out, 1.0, x, factor, y)
    run_split(_add_scaled, out.size, out, read_only(x), complex(factor), read_only(y))
    return out


def split(field: Field) -> list[Field]:
    """A real field itself, or copies of a complex one's two parts."""
    if not np.iscomplexobj(field):
        return [field]
    parts = [buffers.empty(field.size) for _ in range(2)]
    run_split(_split, field.size, read_only(field), *parts)
    return parts


def unite(parts: Sequence[Field]) -> Field:
    """The inverse of `split`."""
    if len(parts) == 1:
        return parts[0]
    field = buffers.empty(parts[0].size, np.complex128)
    run_split(_unite, field.size, *map(read_only, parts), field)
    return field


@lean_kernel
def _piece_products(left: Field, right: Field, sums: Field, start: int, stop: int) -> None:
    for piece in range(start, stop):
        ours, theirs, total = left[piece * _PIECE :][:_PIECE], right[piece * _PIECE :], 0j
        for k in range(len(ours)):
            total += ours[k].conjugate() * theirs[k]
        sums[piece] = total


@lean_kernel
def _add_scaled(out: Field, x: Field, factor: complex, y: Field, start: int, stop: int) -> None:
    out, x, y = out[start:stop], x[start:stop], y[start:stop]
    for k in range(len(out)):
        out[k] = x[k] + factor * y[k]


@lean_kernel
def _split(field: Field, real: Field, imaginary: Field, start: int, stop: int) -> None:
    field, real, imaginary = field[start:stop], real[start:stop], imaginary[start:stop]
    for k in range(len(field)):
        real[k], imaginary[k] = field[k].real, field[k].imag


@lean_kernel
def _unite(real: Field, imaginary: Field, field: Field, start: int, stop: int) -> None:
    field, real, imaginary = field[start:stop], real[start:stop], imaginary[start:stop]
    for k in range(len(field)):
        field[k] = complex(real[k], imaginary[k])
