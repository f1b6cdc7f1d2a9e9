"""Loops over the faces across one axis, for arrays of any dimension.

An array is seen as `(outer, n * inner)`, so that a cell's neighbour along the axis is `inner`
entries away. `around` is the layer below, the cells, and the layer above.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..runtime import buffers
from ..runtime.jit import inlined, lean_kernel, read_only

Array = np.ndarray


def harmonic_means(around: Sequence[Array], axis: int, factor: float, shares: Any) -> Array:
    """Return `factor` times the harmonic mean of the two cells at each face.

    A mask counts as 0 and 1. Unless they are None, `shares` weight the cells below the faces.
    """
    low, k, high = (_lines(each, axis) for each in around)
    faces = buffers.empty([size + (each == axis) for each, size in enumerate(around[1].shape)])
    shares = None if shares is None else np.repeat(shares, low.shape[1])
    _harmonic_means(low, k, high, factor, shares, _flat(faces, axis))
    return faces


def add_outflow(conductances: Array, around: Sequence[Array], axis: int, out: Array) -> None:
    """Add to `out` what leaves each cell through its two faces."""
    faces, low, u, high = (_lines(each, axis) for each in (conductances, *around))
    _add_outflow(faces, low, u, high, _flat(out, axis))


def add_outflow_in_numpy(faces: Array, around: Sequence[Array], axis: int, out: Array) -> None:
    """Do as `add_outflow`, with nothing to compile."""
    rises = np.diff(np.concatenate(around, axis, dtype=out.dtype), axis=axis)
    out -= np.diff(faces * rises, axis=axis)


def _flat(array: Array, axis: int) -> Array:
    return array.reshape(math.prod(array.shape[:axis]), math.prod(array.shape[axis:]))


def _lines(array: Array, axis: int) -> Array:
    kind = {"b": bool, "c": np.complex128}.get(array.dtype.kind, np.float64)
    return read_only(_flat(np.ascontiguousarray(array, kind), axis))


@lean_kernel
def _harmonic_means(
    low: Array, k: Array, high: Array, factor: float, shares: Any, faces: Array
) -> None:
    inner, count = low.shape[1], k.shape[1]
    for line in range(len(k) if count else 0):
        cells, out = k[line], faces[line]
        _in_series(low[line], cells, factor, shares, 0, out[:inner])
        _in_series(cells, cells[inner:], factor, shares, inner, out[inner:count])
        _in_series(cells[count - inner :], high[line], factor, shares, count, out[count:])


@inlined
def _in_series(low: Array, high: Array, factor: float, shares: Any, first: int, out: Array) -> None:
    if shares is None:  # which is settled at compile time
        for face in range(len(out)):
            out[face] = _conductance(1.0 * low[face], 1.0 * high[face], 2 * factor)
    else:
        below = shares[first:]
        for face in range(len(out)):
            total = below[face] * high[face] + (1 - below[face]) * low[face]
            out[face] = high[face] / total * low[face] * factor if total > 0 else 0.0


@inlined
def _conductance(k: float, other: float, factor: float) -> float:
    """Return `factor k other / (k + other)`, in an order that is symmetric and cannot overflow."""
    weak, strong = min(k, other), max(k, other)
    return factor * weak * (strong / (weak + strong)) if weak > 0 else 0.0


@lean_kernel
def _add_outflow(faces: Array, low: Array, u: Array, high: Array, out: Array) -> None:
    inner, count = low.shape[1], u.shape[1]
    for line in range(len(u) if count else 0):
        sides, cells, total, last = faces[line], u[line], out[line], count - inner
        second = cells[inner:] if last else high[line]
        _leaving(sides, sides[inner:], low[line], cells, second, total[:inner])
        if last:
            rest, top, before = sides[inner:], sides[last:], cells[last - inner :]
            _leaving(rest, rest[inner:], cells, second, second[inner:], total[inner:last])
            _leaving(top, top[inner:], before, cells[last:], high[line], total[last:])


@inlined
def _leaving(down: Array, up: Array, below: Array, u: Array, above: Array, out: Array) -> None:
    """Take differences first, since a summed diagonal would lose the small conductances."""
    for cell in range(len(out)):
        out[cell] += down[cell] * (u[cell] - below[cell]) + up[cell] * (u[cell] - above[cell])
