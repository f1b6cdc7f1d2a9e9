"""Loops over the faces across one axis, for arrays of any dimension.

An array is seen as `(outer, n * inner)`, so that a cell's neighbour along the axis is `inner`
entries away. `around` is the layer below, the cells, and the layer above.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..runtime import buffers
from ..runtime.jit import inlined, lean_kernel, read_only, subroutine

Array = np.ndarray


def harmonic_means(around: Sequence[Array], axis: int, factor: float) -> Array:
    """`factor` times the harmonic mean of the two cells at each face. A mask counts as 0 and 1."""
    faces, (low, k, high) = _new_faces(around[1], axis), (_lines(part, axis) for part in around)
    _harmonic_means(low, k, high, 2 * factor, _flat(faces, axis))
    return faces


def weighted_means(around: Sequence[Array], axis: int, shares: Array) -> Array:
    """Likewise, where each face's link has some share of its length in the cell below."""
    faces, (low, k, high) = _new_faces(around[1], axis), (_lines(part, axis) for part in around)
    _weighted_means(low, k, high, np.repeat(shares, low.shape[1]), _flat(faces, axis))
    return faces


def add_outflow(conductances: Array, around: Sequence[Array], axis: int, out: Array) -> None:
    """Add what leaves each cell through its two faces."""
    faces, low, u, high = (_lines(part, axis) for part in (conductances, *around))
    _add_outflow(faces, low, u, high, _flat(out, axis))


def outflow_through_cells(
    k: Sequence[Sequence[Array]],
    u: Sequence[Array],
    factors: Sequence[float],
    periodic: Sequence[bool],
    shift: float,
) -> Array:
    """`shift u`, and the two above for every axis, in one pass that stores no faces.

    Here u and each axis's k are `around` along axis 0, and walls conduct nothing.
    """
    ndim, out = len(k), buffers.empty(u[1].shape)
    # The grid is seen in 3D. A missing axis has one cell, so nothing flows along it.
    axes = {1: (0, 0, 0), 2: (0, 0, 1), 3: (0, 1, 2)}[ndim]
    rows, columns = (1, 1, *out.shape[1:])[-2:]

    def solid(array: Array) -> Array:
        return _lines(array, 0).reshape(len(array), rows, columns)

    scales, wraps = tuple(2 * factors[a] for a in axes), tuple(periodic[a] for a in axes)
    cells = (*map(solid, k[0]), solid(k[axes[1]][1]), solid(k[axes[2]][1]))
    flows = np.zeros((rows + 3, columns + 1))
    _outflow_through_cells(
        cells, tuple(map(solid, u)), scales, wraps, shift, flows, out.reshape(cells[1].shape)
    )
    return out


def _new_faces(cells: Array, axis: int) -> Array:
    return buffers.empty([size + (each == axis) for each, size in enumerate(cells.shape)])


def _flat(array: Array, axis: int) -> Array:
    return array.reshape(math.prod(array.shape[:axis]), math.prod(array.shape[axis:]))


def _lines(array: Array, axis: int) -> Array:
    kind = {"b": bool, "c": np.complex128}.get(array.dtype.kind, np.float64)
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
        out[face] = _link(1.0 * below[face], 1.0 * above[face], factor)


@lean_kernel
def _weighted_means(low: Array, k: Array, high: Array, shares: Array, faces: Array) -> None:
    inner, count = low.shape[1], k.shape[1]
    for line in range(len(k) if count else 0):
        cells, out = k[line], faces[line]
        _unevenly(low[line], cells, shares, out[:inner])
        _unevenly(cells, cells[inner:], shares[inner:], out[inner:count])
        _unevenly(cells[count - inner :], high[line], shares[count:], out[count:])


@subroutine
def _unevenly(below: Array, above: Array, shares: Array, out: Array) -> None:
    for face in range(len(out)):
        total = shares[face] * above[face] + (1 - shares[face]) * below[face]
        out[face] = above[face] / total * below[face] if total > 0 else 0.0


@inlined
def _link(k: float, other: float, factor: float) -> float:
    """In this order nothing overflows, and the two cells can be swapped."""
    weak, strong = min(k, other), max(k, other)
    return factor * weak * (strong / (weak + strong)) if weak > 0 else 0.0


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


@lean_kernel
def _outflow_through_cells(
    k: tuple[Array, ...],
    u: tuple[Array, ...],
    factors: tuple[float, ...],
    wraps: tuple[bool, ...],
    shift: float,
    flows: Array,
    out: Array,
) -> None:
    """What leaves one plane or row enters the next. At a wall, a cell is its own neighbour."""
    planes, rows, columns = out.shape
    across_rows, along, unused = flows[rows], flows[rows + 1], flows[rows + 2, 1:]
    last_row, last = (rows - 1) * wraps[1], (columns - 1) * wraps[2]
    for plane in range(planes):
        above, high = (1, plane + 1) if plane + 1 < planes else (2, 0)
        for row in range(rows):
            own, total, line = u[1][plane, row], out[plane, row], k[4][plane, row]
            _pass_on(line, line[1:], own, own[1:], factors[2], along[1:], unused[1:])
            along[0] = _link(line[last], line[0], factors[2]) * (own[last] - own[0])
            along[columns] = along[0]
            for cell in range(columns):
                total[cell] = shift * own[cell] + (along[cell + 1] - along[cell])
            line = k[1][plane, row]
            if not plane:
                _pass_on(k[0][0, row], line, u[0][0, row], own, factors[0], flows[row], unused)
            _pass_on(
                line, k[above][high, row], own, u[above][high, row], factors[0], flows[row], total
            )
            if rows > 1:
                lines, values = k[3][plane], u[1][plane]
                if not row:
                    _pass_on(
                        lines[last_row],
                        lines[0],
                        values[last_row],
                        own,
                        factors[1],
                        across_rows,
                        unused,
                    )
                front = row + 1 if row + 1 < rows else row - last_row
                _pass_on(
                    lines[row], lines[front], own, values[front], factors[1], across_rows, total
                )


@subroutine
def _pass_on(
    k: Array, next_k: Array, u: Array, next_u: Array, factor: float, flow: Array, out: Array
) -> None:
    """`flow` is what enters each cell, and becomes what leaves it. `out` gains the difference."""
    for cell in range(len(out)):
        leaving = _link(k[cell], next_k[cell], factor) * (u[cell] - next_u[cell])
        out[cell] += leaving - flow[cell]
        flow[cell] = leaving
