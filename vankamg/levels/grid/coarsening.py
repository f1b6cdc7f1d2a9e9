"""Geometric coarsening: each block of cells becomes one cell.

+---+---+---+---+        +-------+-------+       A coarse link is the sum of the fine links
|   :   a   :   |        |       |       |       that it covers, over the longer distance:
+...+...+...+...+   ->   |   (a + b) / 2 |       the same medium on a wider grid.
|   :   b   :   |        |       |       |
+---+---+---+---+        +-------+-------+
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...runtime.jit import inlined, lean_kernel, subroutine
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
from ...runtime.threads import run_split
from ..thresholds import JUMP
from .pairing import Pairing
from .weights import ABSENT, Frame, Weights, faces, first_of_row

Array = np.ndarray

_BEHIND, _AHEAD, _REACH = range(3)


def sum_blocks(fine: Weights, pairings: Sequence[Pairing], coarse: Weights) -> None:
    """Each rank fills the coarse planes that its own planes make."""
    starts = fine.starts_of(pairings)
    tables: list[Array] = []
    for axis, each in enumerate(pairings):
        ours = [fine.grid.local(values, axis) for values in (*each.stretches, each.reaches)]
        tables.append(np.hstack([ours, np.zeros((3, LINE_BYTES))], dtype=fine.precision))
    lengths: tuple[Array, ...] = tuple(
        fine.frame_layout.arrange(tables, np.zeros((3, LINE_BYTES), fine.precision))
    )

    def add_up(first: int, stop: int) -> None:
        sums = np.empty((4, starts[2][-1] + LINE_BYTES), fine.precision)
        _sum_blocks(fine.frame, coarse.frame, starts, lengths, sums, first, stop)

    run_split(add_up, len(starts[0]) - 1, work=fine.grid.slabs.count * fine.grid.plane_size)


@lean_kernel
def _sum_blocks(
    fine: Frame,
    coarse: Frame,
    starts: tuple[Array, ...],
    lengths: tuple[Array, ...],
    sums: Array,
    first: int,
    stop: int,
) -> None:
    """A row of blocks at a time: across its planes and rows by vectors, and then along it."""
    (planes, rows, columns), (out, origin, steps, links, _) = starts, coarse
    for i in range(first, stop):
        for j in range(len(rows) - 1):
            for plane in range(planes[i], planes[i + 1]):
                for row in range(rows[j], rows[j + 1]):
                    is_first = (plane == planes[i], row == rows[j])
                    _add_row(fine, plane, row, columns[-1], is_first, lengths, sums)
            at = origin + i * steps[0] + j * steps[1]
            _add_columns(sums[3], columns, out[at:])
            for axis in range(2):
                if links[axis] != ABSENT:
                    _add_columns(sums[axis], columns, out[at + links[axis] :])
            along = out[at + links[2] :]
            for k in range((len(columns) - 1) * (links[2] != ABSENT)):
                along[k] = sums[2, np.uint64(columns[k])]


@subroutine
def _add_row(
    frame: Frame, plane: int, row: int, count: int, is_first: Any, lengths: Any, sums: Array
) -> None:
    flat, at = frame.flat, first_of_row(frame, plane, row)
    zero, starts_block = spread(flat, 0.0), is_first[0] and is_first[1]
    for k in range(0, count, lanes(flat)):
        links, diagonal_term = faces(frame, at + k), load(flat, at + k + frame.own_diagonal_term)
        if lane_max(diagonal_term) > 0:
            diagonal_term = _from_centre(
                flat, diagonal_term, links, _lengths(lengths, _REACH, plane, row, k)
            )
        behind = _lengths(lengths, _BEHIND, plane, row, k)
        ahead = _lengths(lengths, _AHEAD, plane, row, k)
        parts = (
            _stretched(frame, 0, at + k, links[0], behind[0], ahead[0]) if is_first[0] else zero,
            _stretched(frame, 1, at + k, links[1], behind[1], ahead[1]) if is_first[1] else zero,
            _stretched(frame, 2, at + k, links[2], behind[2], ahead[2]),
            diagonal_term,
        )
        for field in range(4):
            store(sums[field], k, parts[field] + (zero if starts_block else load(sums[field], k)))


@inlined
def _lengths(tables: Any, kind: int, plane: int, row: int, column: int) -> Any:
    planes, rows, columns = tables[0][kind], tables[1][kind], tables[2][kind]
    return spread(planes, planes[plane]), spread(rows, rows[row]), load(columns, column)


@inlined
def _stretched(frame: Frame, axis: int, at: int, links: Any, behind: Any, ahead: Any) -> Any:
    """A link in series with the further way on either side."""
    flat, (link, after) = frame.flat, links
    before = load(flat, at + frame.links[axis] - frame.steps[axis])
    further = behind * _resistance(flat, link, before) + ahead * _resistance(flat, link, after)
    return link / (spread(flat, 1.0) + further)


@inlined
def _resistance(like: Array, link: Any, next_link: Any) -> Any:
    """Of the next link, in units of this one's. Short of a jump it counts as the same; a far better
    conductor adds next to nothing, and where the body ends there is no further way."""
    return where_positive(
        next_link, smaller(spread(like, JUMP) * link / next_link, spread(like, 1.0))
    )


@inlined
def _from_centre(like: Array, diagonal_term: Any, links: Any, reach: Any) -> Any:
    """A tie to a wall or a fixed cell, as the block's centre sees it: through part of a link more.

    It lies where a link is missing. No wall is stiffer than two links, so the rest is a shift.
    """
    zero = strongest = way = spread(like, 0.0)
    for axis in range(3):
        below, above = links[axis]
        link = if_positive(smaller(below, above), zero, below + above)
        inwards = larger(if_positive(above, reach[axis], zero - reach[axis]), zero)
        strongest, way = larger(link, strongest), if_positive(link - strongest, inwards, way)
    ratio = where_positive(strongest, smaller(diagonal_term / strongest, spread(like, 2.0)))
    return diagonal_term / (spread(like, 1.0) + way * ratio)


@subroutine
def _add_columns(sums: Array, starts: Array, out: Array) -> None:
    for k in range(len(starts) - 1):
        first, last = np.uint64(starts[k]), np.uint64(starts[k + 1] - 1)
        out[k] = sums[first] + sums[last] if last > first else sums[first]
