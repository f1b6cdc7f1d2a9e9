"""One pass over a grid's coefficients, which finds their range and each block's aggregates.

Most blocks are plainly one aggregate, since every face inside them is strong. Vector code finds
those, and `aggregation` takes the others one by one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...runtime import buffers
from ...runtime.jit import inlined, subroutine
from ...runtime.loops import parallel_loop
from ...runtime.simd import (
    LINE_BYTES,
    first_lanes,
    if_positive,
    lane_max,
    lane_min,
    lane_sum,
    lanes,
    larger,
    load,
    smaller,
    spread,
    store,
    where_positive,
)
from ..thresholds import JUMP, STRONG_FACE
from .aggregation import BLOCK_SCRATCH, INACTIVE, split_block
from .lines import lines_may_merge
from .operator import ABSENT, FlatGrid, GridOperator, faces, first_of_row
from .pairing import Pairing

Array = np.ndarray

_LEAST, _SCREENING, _GREATEST, _DIAGONALS, _DIAGONAL_TERMS, _FACES, _JUMPS, _CELLS = range(8)


class Survey(NamedTuple):
    """What a grid's coefficients are like, and how the blocks of some pairings split."""

    pairings: list[Pairing]
    least_diagonal: float  # above zero
    greatest_diagonal: float
    diagonals: float  # their sum
    diagonal_terms: float
    screening: float  # the least share that a diagonal term has of its diagonal
    has_all_faces: bool
    has_jumps: bool
    is_smooth: bool  # whether it has no solids and no jumps, as its smoother sees it
    cells: int  # with an open face or a diagonal term
    blocks: int  # likewise
    overflow: int  # the coarse level's overflow nodes: ours, and all but one aggregate per block
    labels: Array  # of each of our cells, for its aggregate within its block
    counts: Array  # of the aggregates in each of our blocks


def survey_of(
    operator: GridOperator,
    pairings: list[Pairing],
    strong: float,
    most_overflow: float = math.inf,
    without: int | None = None,
) -> Survey:
    """Survey a grid, in which a face is `strong` if it has that share of a diagonal.

    Past so many new overflow nodes, the labels and counts are left unfinished. The faces across the
    axis `without` are ignored.
    """
    grid, stored, starts = operator.grid, operator.stored, operator.starts_of(pairings)
    fields = zip(stored.faces, operator.flat_map.places, strict=True)
    stored = stored._replace(faces=tuple(ABSENT if a == without else each for each, a in fields))
    labels = buffers.zeros([each[-1] for each in starts], np.uint8)
    counts = np.ones([len(each) - 1 for each in starts], np.uint8)
    tallies = np.tile([np.inf, 1, 0, 0, 0, 0, 0, 0], (len(counts), 1))
    is_joined = np.ones(starts[2][-1] + LINE_BYTES, operator.precision)  # to the column before
    is_joined[starts[2]] = 0
    room = np.array([most_overflow], np.float64)
    arguments = (stored, starts, strong, room, is_joined, (labels, counts, tallies))
    scratch = [*[(is_joined.shape, is_joined.dtype)] * 2, *BLOCK_SCRATCH]
    _scan.run(len(counts), *arguments, work=labels.size, scratch=scratch)
    tallies = np.concatenate(grid.comm.gather(tallies))
    diagonals, diagonal_terms, open_faces, jumps, cells = tallies[:, _DIAGONALS:].sum(axis=0)
    blocks, nodes = grid.comm.total(np.array([np.count_nonzero(counts), counts.sum(dtype=int)]))
    axes = (axis for index, axis in enumerate(grid.axes) if index != without and axis.size > 1)
    all_faces = sum(grid.size - grid.size // axis.size * (not axis.periodic) for axis in axes)
    return Survey(
        pairings,
        least_diagonal=tallies[:, _LEAST].min(initial=np.inf),
        greatest_diagonal=tallies[:, _GREATEST].max(initial=0.0),
        diagonals=diagonals,
        diagonal_terms=diagonal_terms,
        screening=tallies[:, _SCREENING].min(initial=1.0),
        has_all_faces=open_faces == all_faces,
        has_jumps=jumps > 0,
        is_smooth=open_faces == all_faces and not jumps,
        cells=int(cells),
        blocks=int(blocks),
        overflow=int(nodes - blocks) + operator.overflow.total,
        labels=labels,
        counts=counts,
    )


def survey_for_lines(
    operator: GridOperator, points: Survey, pairings: list[Pairing], axis: int, must_match: bool
) -> Survey | None:
    """Return the survey for blocks that suit lines along an axis, if each is one aggregate.

    A line smoother leaves no error across the lines' own faces, so those do not count.
    """
    lines = survey_of(operator, pairings, STRONG_FACE, 0, without=axis)
    if (
        lines.overflow
        or lines.cells != points.cells
        or not lines_may_merge(operator, pairings, axis, must_match)
    ):
        return None
    # Without the lines' own faces, a boundary's term at their ends would look like a jump.
    is_smooth = lines.is_smooth or points.is_smooth
    return points._replace(pairings=pairings, is_smooth=is_smooth, blocks=lines.blocks, overflow=0)


@parallel_loop
def _scan(
    stored: FlatGrid,
    starts: tuple[Array, ...],
    strong: float,
    room: Array,
    is_joined: Array,
    found: tuple[Array, Array, Array],
    scratch: tuple[Array, ...],
    start: int,
    stop: int,
) -> None:
    """Take a row of blocks at a time: mark its cells, then split the blocks that have a mark.

    All threads count down the `room` for overflow nodes. A lost update only puts off the end.
    """
    (planes, rows, columns), (labels, counts, tallies) = starts, found
    marks, totals, in_block = scratch[0], scratch[1], scratch[2:]
    for i in range(start, stop):
        for j in range(len(rows) - 1):
            is_plain, depth, height = True, planes[i + 1] - planes[i], rows[j + 1] - rows[j]
            for plane in range(planes[i], planes[i + 1]):
                for row in range(rows[j], rows[j + 1]):
                    at, line = first_of_row(stored, plane, row), labels[plane, row]
                    partners = (_partner(planes, i, plane), _partner(rows, j, row))
                    if _scan_row(
                        stored, at, len(line), strong, partners, (is_joined, marks), tallies[i]
                    ):
                        for column in range(len(line)):
                            line[column] = np.int32(marks[column])
                        for k in range(0, len(line), lanes(marks)):
                            store(
                                totals,
                                k,
                                load(marks, k) if is_plain else load(totals, k) + load(marks, k),
                            )
                        is_plain = False
            overflow = 0
            for k in range(0 if is_plain or room[0] < 0 else len(columns) - 1):
                corner, width = (planes[i], rows[j], columns[k]), columns[k + 1] - columns[k]
                first, last = np.uint64(columns[k]), np.uint64(columns[k + 1] - 1)
                total = totals[first] + totals[last]  # twice, if they are one column
                if total == 2 * INACTIVE * depth * height:
                    counts[i, j, k] = 0
                elif total:
                    sizes = (depth, height, width)
                    counts[i, j, k] = split_block(stored, corner, sizes, strong, labels, in_block)
                    overflow += counts[i, j, k] - 1
            if overflow and room[0] < np.inf:
                room[0] -= overflow


@subroutine
def _scan_row(
    stored: FlatGrid, at: int, count: int, strong: float, partners: Any, rows: Any, tallies: Array
) -> bool:
    """Mark each cell as INACTIVE, as 1 if a face inside its block may be weak, or else as 0."""
    flat, (is_joined, marks) = stored.flat, rows
    zero, one, least = spread(flat, 0.0), spread(flat, 1.0), spread(flat, np.inf)
    screening = one
    greatest = diagonals = diagonal_terms = open_faces = jumps = cells = marked = zero
    for k in range(0, count, lanes(flat)):
        (down, up), (back, front), (left, right) = faces(stored, at + k)
        diagonal_term = load(flat, at + k)
        conductance = down + up + (back + front) + (left + right)
        diagonal = first_lanes(conductance + diagonal_term, count - k)
        weakest = smaller(
            if_positive(load(is_joined, k), left, diagonal),
            if_positive(load(is_joined, k + 1), right, diagonal),
        )
        weakest = smaller(weakest, _face_to(partners[0], down, up, diagonal))
        weakest = smaller(weakest, _face_to(partners[1], back, front, diagonal))
        mark = where_positive(spread(flat, strong) * diagonal - weakest, one)
        mark = first_lanes(if_positive(diagonal, mark, spread(flat, INACTIVE)), count - k)
        store(marks, k, mark)

        marked, greatest = larger(marked, mark), larger(greatest, diagonal)
        least = if_positive(diagonal, smaller(diagonal, least), least)
        screening = if_positive(diagonal, smaller(diagonal_term / diagonal, screening), screening)
        diagonals += diagonal
        diagonal_terms += where_positive(diagonal, diagonal_term)
        present = where_positive(down, one) + where_positive(back, one) + where_positive(left, one)
        open_faces += where_positive(diagonal, present)
        cells += where_positive(diagonal, one)
        jump = larger(_jump(flat, down, up), _jump(flat, back, front))
        excess = diagonal_term - spread(flat, JUMP) * conductance
        jump = larger(jump, larger(_jump(flat, left, right), excess))
        jumps = larger(jumps, where_positive(diagonal, jump))
    tallies[_LEAST] = min(tallies[_LEAST], lane_min(least))
    tallies[_SCREENING] = min(tallies[_SCREENING], lane_min(screening))
    tallies[_GREATEST] = max(tallies[_GREATEST], lane_max(greatest))
    tallies[_DIAGONALS] += lane_sum(diagonals)
    tallies[_DIAGONAL_TERMS] += lane_sum(diagonal_terms)
    tallies[_FACES] += lane_sum(open_faces)
    tallies[_JUMPS] += lane_max(jumps) > 0
    tallies[_CELLS] += lane_sum(cells)
    return lane_max(marked) > 0


@inlined
def _partner(starts: Array, block: int, cell: int) -> int:
    """Return -1 if a cell's partner along an axis is before it, 1 if after, and 0 for none."""
    return (cell + 1 < starts[block + 1]) - int(cell > starts[block])


@inlined
def _face_to(partner: int, before: Any, after: Any, otherwise: Any) -> Any:
    return before if partner < 0 else after if partner else otherwise


@inlined
def _jump(like: Array, face: Any, next_face: Any) -> Any:
    """Return a positive number where two conductances differ greatly, and neither is zero."""
    weak, strong = smaller(face, next_face), larger(face, next_face)
    return smaller(weak, strong - spread(like, JUMP) * weak)
