"""What a grid needs for line smoothing: the check that its lines may merge, and their pivots."""

from collections.abc import Sequence

import numpy as np

from ...runtime.jit import inlined
from ...runtime.loops import parallel_loop
from ...runtime.simd import (
    if_positive,
    lanes,
    load,
    spread,
    store,
    where_positive,
)
from ...stream.variable import COLUMN_FACES, DIAGONAL_TERM, PLANE_FACES, ROW_FACES
from ..thresholds import LINE_MISMATCH
from .operator import ABSENT, FlatGrid, GridOperator
from .pairing import Pairing

Array = np.ndarray

# The rows of a block's table. For each of four lines, which may repeat: the face below each cell,
# and the rest of its diagonal. Then the weakest such face, the weakest one across, and the
# conductance between the lines at that cell, by all ways.
_ALONG, _SIDEWAYS, _WEAKEST, _RUNG, _BETWEEN = 0, 4, 8, 9, 10


def lines_may_merge(
    operator: GridOperator, pairings: Sequence[Pairing], axis: int, must_match: bool
) -> bool:
    """Return whether a coarse line can stand for the lines of each block, without a false path.

    A coarse line could lead round a barrier in one line by another, and round the next barrier by
    the first, which no real flow can. So one line must *lead*: it conducts about as well as any
    other, along itself and sideways. The lead may pass to another line only at a face that is weak
    beside the conductance between the lines there. A well or a via thus leads while it lasts.
    If the lines `must_match`, none may need a leader at all.
    """
    grid, stored, starts = operator.grid, operator.stored, operator.starts_of(pairings)
    along = operator.flat_map.places.index(axis)
    axes = (along, *(other for other in range(3) if other != along))
    steps, faces = (tuple(each[axis] for axis in axes) for each in (stored.steps, stored.faces))
    starts = tuple(starts[axis] for axis in axes)
    is_false = np.zeros((len(starts[1]) - 1) * (len(starts[2]) - 1), bool)
    arguments = (stored._replace(steps=steps, faces=faces), starts, must_match, is_false)
    scratch = [((_BETWEEN + 1, grid.shape[axis]), np.float64)]
    _find_false_paths.run(len(is_false), *arguments, work=grid.local_size, scratch=scratch)
    return not grid.comm.largest(bool(is_false.any()))


def invert_pivots(operator: GridOperator) -> None:
    """Store the inverse pivots of the lines across the rows, margins included."""
    array, rows = operator.array, operator.domain.axes[1].size
    flat, scratch = array.reshape(-1), [(array.shape[-1:], array.dtype)]
    _invert_pivots.run(len(array) - 1, flat, operator.steps, rows, work=flat.size, scratch=scratch)


@parallel_loop
def _find_false_paths(
    stored: FlatGrid,
    starts: tuple[Array, ...],
    must_match: bool,
    is_false: Array,
    scratch: tuple[Array],
    start: int,
    stop: int,
) -> None:
    """Mark the blocks that have no leading line. The lines run along the first axis."""
    (flat, origin, steps, faces, _), (table,) = stored, scratch
    for block in range(start, stop):
        i, j = divmod(block, len(starts[2]) - 1)
        height, width = starts[1][i + 1] - starts[1][i], starts[2][j + 1] - starts[2][j]
        first = origin + starts[1][i] * steps[1] + starts[2][j] * steps[2]
        down, right = (height - 1) * steps[1], (width - 1) * steps[2]
        lines, differ = (first, first + right, first + down, first + down + right), False
        for cell in range(table.shape[1]):
            least, most = np.inf, 0.0
            for line in lines:
                face = flat[np.uint64(line + cell * steps[0] + faces[0])]
                least, most = min(least, face), max(most, face)
            table[_WEAKEST, cell], differ = least, differ | (most > LINE_MISMATCH * least)
        if differ:
            _read_block(stored, lines, table)
            is_false[block] = not _has_leader(table, must_match)


@inlined
def _read_block(stored: FlatGrid, lines: tuple[int, ...], table: Array) -> None:
    """Fill the table. The lines are joined by a ladder of their weakest faces, along and across."""
    flat, _, steps, faces, _ = stored
    count, behind, ahead = table.shape[1], 0.0, 0.0
    for cell in range(count):
        rung = np.inf
        for number in range(4):
            at = lines[number] + cell * steps[0]
            table[_ALONG + number, cell], table[_SIDEWAYS + number, cell] = (
                flat[at + faces[0]],
                flat[at],
            )
            for axis in range(1, 3):
                if faces[axis] != ABSENT:
                    face = flat[at + faces[axis]]
                    table[_SIDEWAYS + number, cell] += face + flat[at + faces[axis] + steps[axis]]
                    if face > 0 and lines[number] != lines[number & axis]:
                        rung = min(rung, face)
        table[_RUNG, cell] = rung if rung < np.inf else 0.0
        behind = table[_BETWEEN, cell] = table[_RUNG, cell] + _in_series(
            behind, table[_WEAKEST, cell]
        )
    for cell in range(count - 1, -1, -1):
        table[_BETWEEN, cell] += ahead
        ahead = _in_series(ahead + table[_RUNG, cell], table[_WEAKEST, cell])


@inlined
def _has_leader(table: Array, must_match: bool) -> bool:
    """Follow the set of lines that may lead, as bits. A ring is followed twice round."""
    leaders, count = 15, table.shape[1]
    for step in range(2 * count):
        cell = step % count
        between = table[_BETWEEN, cell]
        for kind in (_ALONG, _SIDEWAYS):
            most = 0.0
            for number in range(4):
                most = max(most, table[kind + number, cell])
            if kind == _ALONG and most <= LINE_MISMATCH * max(
                between, table[_BETWEEN, cell - 1] * (cell > 0)
            ):
                leaders = 15
                continue
            for number in range(4):
                if most > LINE_MISMATCH * (table[kind + number, cell] + between):
                    leaders &= ~(1 << number)
            if not leaders or (must_match and kind == _ALONG and leaders != 15):
                return False
    return True


@inlined
def _in_series(one: float, other: float) -> float:
    return one / (one + other) * other if one > 0 else 0.0


@parallel_loop
def _invert_pivots(
    flat: Array, steps: tuple[int, ...], rows: int, scratch: tuple[Array], start: int, stop: int
) -> None:
    """Eliminate by adding only, as `multigrid/lines.py` does. `carried` goes to the next row."""
    (plane, field, pitch), (carried,) = steps, scratch
    one, least = spread(flat, 1.0), spread(flat, np.finfo(flat.dtype).tiny)
    for first in range(start * plane, stop * plane, plane):
        for row in range(rows):
            for k in range(0, pitch, lanes(flat)):
                at = first + row * pitch + k
                term = load(flat, at + DIAGONAL_TERM * field)
                term += load(flat, at + COLUMN_FACES * field) + load(
                    flat, at + COLUMN_FACES * field + 1
                )
                term += load(flat, at + PLANE_FACES * field) + load(
                    flat, at + PLANE_FACES * field + plane
                )
                term = term + load(carried, k) if row else term
                before, onward = (
                    load(flat, at + ROW_FACES * field),
                    load(flat, at + ROW_FACES * field + pitch),
                )
                # A singular line's last cell gets no correction, but still counts as free.
                inverse = if_positive(
                    term + onward, one / (term + onward), where_positive(before, least)
                )
                store(flat, at + plane - field, inverse)
                store(carried, k, onward * inverse * term)
