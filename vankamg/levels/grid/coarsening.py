"""Geometric coarsening by rediscretisation, in which each block of cells becomes one cell.

+---+---+---+---+        +-------+-------+    A coarse conductance is the sum of the fine
|   :   a   :   |        |       |       |    ones that it covers, over the longer distance:
+...+...+...+...+   ->   |   (a + b) / 2 |    the same medium on a wider grid.
|   :   b   :   |        |       |       |
+---+---+---+---+        +-------+-------+
"""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mesh.grid import Grid
from ...multigrid.method import Method
from ...runtime.jit import inlined, subroutine
from ...runtime.loops import parallel_loop
from ...runtime.simd import (
    LINE_BYTES,
    if_positive,
    lane_max,
    lanes,
    larger,
    load,
    smaller,
    spread,
    store,
    where_positive,
)
from ..thresholds import JUMP
from .operator import ABSENT, FlatGrid, GridOperator, faces, first_of_row
from .overflow import OverflowTransfer
from .pairing import Pairing, coarse_grid
from .pipeline import empty_operator
from .survey import Survey

Array = np.ndarray

_BEHIND, _AHEAD, _REACH = range(3)


def rediscretised(
    fine: GridOperator, survey: Survey, grid: Grid, method: Method, spare: int
) -> tuple[GridOperator, OverflowTransfer | None]:
    """Return the operator on the coarse `grid`, and any overflow transfer.

    It suits a method, and has some `spare` fields.
    """
    made = coarse_grid(fine.grid, survey.pairings)
    overflow = OverflowTransfer(fine, survey) if survey.overflow else None
    coarse = empty_operator(fine, made, method, fine.scale, spare + (overflow is not None))
    with overflow.left_out() if overflow else contextlib.nullcontext():
        _sum_over_blocks(fine, survey.pairings, coarse)
    if made.slabs != grid.slabs:
        coarse, summed = empty_operator(fine, grid, method, fine.scale, spare), coarse
        coarse.take_from(summed)
    if overflow:
        coarse.attach(overflow.coarse)
    coarse.fill_margins()
    return coarse, overflow


def _sum_over_blocks(fine: GridOperator, pairings: Sequence[Pairing], coarse: GridOperator) -> None:
    """Fill the coarse planes that this rank's own planes make."""
    starts = fine.starts_of(pairings)
    tables: list[Array] = []
    for axis, each in enumerate(pairings):
        ours = [fine.grid.local(values, axis) for values in (*each.stretches, each.reaches)]
        tables.append(np.hstack([ours, np.zeros((3, LINE_BYTES))], dtype=fine.precision))
    lengths = fine.flat_map.arrange(tables, np.zeros((3, LINE_BYTES), fine.precision))
    arguments, sums = (fine.stored, coarse.stored, starts, lengths), (4, starts[2][-1] + LINE_BYTES)
    scratch = [(sums, fine.precision)]
    _sum_blocks.run(len(starts[0]) - 1, *arguments, work=fine.grid.local_size, scratch=scratch)


@parallel_loop
def _sum_blocks(
    fine: FlatGrid,
    coarse: FlatGrid,
    starts: tuple[Array, ...],
    lengths: tuple[Array, ...],
    scratch: tuple[Array],
    start: int,
    stop: int,
) -> None:
    """Sum a row of blocks at a time: across its planes and rows by vectors, then along it."""
    (planes, rows, columns), (out, origin, steps, fields, _), (sums,) = starts, coarse, scratch
    for i in range(start, stop):
        for j in range(len(rows) - 1):
            for plane in range(planes[i], planes[i + 1]):
                for row in range(rows[j], rows[j + 1]):
                    is_first = (plane == planes[i], row == rows[j])
                    _add_row(fine, plane, row, columns[-1], is_first, lengths, sums)
            at = origin + i * steps[0] + j * steps[1]
            _add_columns(sums[3], columns, out[at:])
            for axis in range(2):
                if fields[axis] != ABSENT:
                    _add_columns(sums[axis], columns, out[at + fields[axis] :])
            along = out[at + fields[2] :]
            for k in range((len(columns) - 1) * (fields[2] != ABSENT)):
                along[k] = sums[2, np.uint64(columns[k])]


@subroutine
def _add_row(
    stored: FlatGrid, plane: int, row: int, count: int, is_first: Any, lengths: Any, sums: Array
) -> None:
    flat, at = stored.flat, first_of_row(stored, plane, row)
    zero, starts_block = spread(flat, 0.0), is_first[0] and is_first[1]
    for k in range(0, count, lanes(flat)):
        both, diagonal_term = faces(stored, at + k), load(flat, at + k + stored.own_diagonal_term)
        if lane_max(diagonal_term) > 0:
            reach = _lengths(lengths, _REACH, plane, row, k)
            diagonal_term = _from_centre(flat, diagonal_term, both, reach)
        behind = _lengths(lengths, _BEHIND, plane, row, k)
        ahead = _lengths(lengths, _AHEAD, plane, row, k)
        values = (
            _stretched(stored, 0, at + k, both[0], behind[0], ahead[0]) if is_first[0] else zero,
            _stretched(stored, 1, at + k, both[1], behind[1], ahead[1]) if is_first[1] else zero,
            _stretched(stored, 2, at + k, both[2], behind[2], ahead[2]),
            diagonal_term,
        )
        for field in range(4):
            store(sums[field], k, values[field] + (zero if starts_block else load(sums[field], k)))


@inlined
def _lengths(tables: Any, kind: int, plane: int, row: int, column: int) -> Any:
    planes, rows, columns = tables[0][kind], tables[1][kind], tables[2][kind]
    return spread(planes, planes[plane]), spread(rows, rows[row]), load(columns, column)


@inlined
def _stretched(stored: FlatGrid, axis: int, at: int, both: Any, behind: Any, ahead: Any) -> Any:
    """Return a face's conductance in series with the further way on either side."""
    flat, (face, after) = stored.flat, both
    before = load(flat, at + stored.faces[axis] - stored.steps[axis])
    further = behind * _resistance(flat, face, before) + ahead * _resistance(flat, face, after)
    return face / (spread(flat, 1.0) + further)


@inlined
def _resistance(like: Array, face: Any, next_face: Any) -> Any:
    """Return the resistance of the next face, in units of this one's.

    Short of a jump it counts as the same. A far better conductor adds next to nothing, and where
    the body ends there is no further way.
    """
    ratio = smaller(spread(like, JUMP) * face / next_face, spread(like, 1.0))
    return where_positive(next_face, ratio)


@inlined
def _from_centre(like: Array, diagonal_term: Any, both: Any, reach: Any) -> Any:
    """Return the term of a boundary or a fixed cell, as the block's centre sees it.

    It lies where a face is shut, and the centre reaches it through part of a face more. No boundary
    is stiffer than two faces, so the rest of a diagonal term is a shift.
    """
    zero = strongest = way = spread(like, 0.0)
    for axis in range(3):
        below, above = both[axis]
        face = if_positive(smaller(below, above), zero, below + above)
        inwards = larger(if_positive(above, reach[axis], zero - reach[axis]), zero)
        strongest, way = larger(face, strongest), if_positive(face - strongest, inwards, way)
    ratio = where_positive(strongest, smaller(diagonal_term / strongest, spread(like, 2.0)))
    return diagonal_term / (spread(like, 1.0) + way * ratio)


@subroutine
def _add_columns(sums: Array, starts: Array, out: Array) -> None:
    for k in range(len(starts) - 1):
        first, last = np.uint64(starts[k]), np.uint64(starts[k + 1] - 1)
        out[k] = sums[first] + sums[last] if last > first else sums[first]
