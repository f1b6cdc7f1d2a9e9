"""Loops over the faces across one axis, for arrays of any dimension.

An array is seen as `(outer, n * inner)`, so that a cell's neighbour along the axis is `inner`
entries away. `around` is the layer below, the cells, and the layer above.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime.jit import inlined, lean_kernel, read_only

Array = np.ndarray


def harmonic_means(around: Sequence[Array], axis: int, factor: float) -> Array:
    """`factor` times the harmonic mean of the two cells at each face. A mask counts as 0 and 1."""
    shape = list(around[1].shape)
    shape[axis] += 1
    faces = np.empty(shape)
    low, k, high = (_lines(part, axis) for part in around)
    _harmonic_means(low, k, high, 2 * factor, _flat(faces, axis))
    return faces


def add_outflow(conductances: Array, around: Sequence[Array], axis: int, out: Array) -> None:
    """Add what leaves each cell through its two faces."""
    faces, low, u, high = (_lines(part, axis) for part in (conductances, *around))
    _add_outflow(faces, low, u, high, _flat(out, axis))


def _flat(array: Array, axis: int) -> Array:
    return array.reshape(math.prod(array.shape[:axis]), math.prod(array.shape[axis:]))


def _lines(array: Array, axis: int) -> Array:
    kind = bool if array.dtype == bool else np.float64
    return read_only(_flat(np.ascontiguousarray(array, kind), axis))


@lean_kernel
def _harmonic_means(low: Array, k: Array, high: Array, factor: float, faces: Array) -> None:
    inner, count = low.shape[1], k.shape[1]
    for line in range(len(k) if count else 0):
        cells, out = k[line], faces[line]
        _in_series(low[line], cells, factor, out[:inner])
        _in_series(cells, cells[inner:], factor, out[inner:count])
        _in_series(cells[count - inner :], high[line], factor, out[count:])


@inlined
def _in_series(below: Array, above: Array, factor: float, out: Array) -> None:
    for face in range(len(out)):
        # In this order nothing overflows, and the two cells can be swapped.
        pair = 1.0 * below[face], 1.0 * above[face]
        weak, strong = min(pair), max(pair)
        out[face] = factor * weak * (strong / (weak + strong)) if weak > 0 else 0.0


@lean_kernel
def _add_outflow(faces: Array, low: Array, u: Array, high: Array, out: Array) -> None:
    inner, count = low.shape[1], u.shape[1]
    for line in range(len(u) if count else 0):
        links, cells, total, last = faces[line], u[line], out[line], count - inner
        second = cells[inner:] if last else high[line]
        _leaving(links, links[inner:], low[line], cells, second, total[:inner])
        if last:
            rest, top = links[inner:], links[last:]
            _leaving(rest, rest[inner:], cells, second, second[inner:], total[inner:last])
            _leaving(
                top, top[inner:], cells[last - inner :], cells[last:], high[line], total[last:]
            )


@inlined
def _leaving(down: Array, up: Array, below: Array, u: Array, above: Array, out: Array) -> None:
    """Differences come first, since a summed diagonal would lose the weak links."""
    for cell in range(len(out)):
        out[cell] += down[cell] * (u[cell] - below[cell]) + up[cell] * (u[cell] - above[cell])
