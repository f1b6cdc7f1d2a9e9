"""The scaling of a matrix's rows that makes it symmetric, and its diagonal positive."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...runtime.jit import inlined, kernel
from ...runtime.threads import map_tasks
from ..stored_stencil import StoredStencil, opposite
from . import errors

Array = np.ndarray

_ROUNDING = 1e-12  # of an entry, after the rounding of a long chain of ratios
_NEARLY = 1e-4  # likewise in single precision, or from a file; CG bears that much
_WIDEST_RANGE = 1e100


def row_scales(A: Any, lone: Array) -> Array:
    """Return the scales that make a spanning forest's edges symmetric. Lone rows get 1."""
    scales = np.zeros(A.shape[0], A.data.dtype)
    row, column = _spread_scales(A.indptr, A.indices, A.data, lone, scales)
    if row >= 0:
        raise errors.not_symmetric(row, column)
    return scales


def symmetric_part(stencil: StoredStencil) -> StoredStencil | tuple[int, int]:
    """Return the stencil, less any backward weights that add nothing; or two cells that differ."""
    axes, backward = tuple(range(len(stencil.shape))), stencil.backward
    assert backward is not None

    def mismatch(field: int) -> tuple[float, int, int]:
        ours, theirs = (
            stencil.fields[field],
            np.roll(backward[field], opposite(stencil.offsets[field]), axes),
        )
        with np.errstate(invalid="ignore"):
            shares = np.nan_to_num(np.abs(ours - theirs) / np.maximum(np.abs(ours), np.abs(theirs)))
        # An entry that should be zero may hold the rounding of the others in its row.
        shares[np.abs(ours - theirs) <= 1e-3 * _ROUNDING * sizes] = 0.0
        return float(shares.max()), int(shares.argmax()), field

    sizes = np.abs(stencil.fields[:-1]).max(axis=0, initial=0.0) * stencil.is_wide
    worst, cell, field = max(map_tasks(mismatch, len(backward), backward.size), default=(0.0, 0, 0))
    if worst <= _NEARLY:
        return (
            replace(stencil, backward=None, fields=stencil.fields.copy())
            if worst <= _ROUNDING
            else stencil
        )
    other = np.add(np.unravel_index(cell, stencil.shape), stencil.offsets[field])
    return cell, int(np.ravel_multi_index(tuple(other), stencil.shape, "wrap"))


@kernel
def _spread_scales(
    starts: Array, columns: Array, values: Array, lone: Array, scales: Array
) -> tuple[int, int]:
    """Search breadth first from each region's first row, along all but the weakest entries.

    An entry of a wide stencil may be mere rounding, so weak ones are followed only once no others
    are left. It returns an entry that no scale can match, or -1.
    """
    queue, end, done, weak_done = np.empty(len(scales), np.int64), 0, 0, 0
    for root in range(len(scales)):
        if lone[root] or scales[root] != 0:
            scales[root] = 1 if lone[root] else scales[root]
            continue
        scales[root] = -1 if _entry(starts, columns, values, root, root).real < 0 else 1
        queue[end], end = root, end + 1
        while weak_done < end:
            takes_weak = done == end
            row = queue[weak_done if takes_weak else done]
            weak_done, done, least = weak_done + takes_weak, done + (not takes_weak), 0.0
            if not takes_weak:
                least = 1e-12 * abs(_entry(starts, columns, values, row, row))
            for entry in range(starts[row], starts[row + 1]):
                column = columns[entry]
                if scales[column] != 0 or lone[column] or not abs(values[entry]) > least:
                    continue
                mirrored = _entry(starts, columns, values, column, row)
                scale = scales[row] * (values[entry] / mirrored) if mirrored != 0 else mirrored
                if not 1 / _WIDEST_RANGE < abs(scale) < _WIDEST_RANGE:
                    return row, int(column)
                scales[column], queue[end], end = scale, column, end + 1
    return -1, -1


@inlined
def _entry(starts: Array, columns: Array, values: Array, row: int, column: int) -> Any:
    for entry in range(starts[row], starts[row + 1]):
        if columns[entry] == column:
            return values[entry]
    return values[0] * 0
