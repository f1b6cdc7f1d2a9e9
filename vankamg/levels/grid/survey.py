"""One pass over a level's weights: their range, and the pieces of each block.

Most blocks are plainly one piece, since every link inside them is firm. Vectors find those, and
`pieces` takes the others one by one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...runtime import buffers
from ...runtime.jit import inlined, lean_kernel, subroutine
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
from ...runtime.threads import run_split
from ..thresholds import JUMP
from .pairing import Pairing
from .pieces import DEAD, cut_block, new_scratch
from .weights import ABSENT, Frame, Weights, faces, first_of_row

Array = np.ndarray

_LEAST, _GREATEST, _DIAGONALS, _DIAGONAL_TERMS, _LINKS, _JUMPS, _CELLS = range(7)


class Survey(NamedTuple):
    least_diagonal: float  # above zero
    greatest_diagonal: float
    diagonals: float  # their sum
    diagonal_terms: float
    has_all_links: bool
    has_jumps: bool
    cells: int  # with any link or sink
    blocks: int  # likewise
    extras: int  # pieces beyond the first of each block
    pieces: Array  # of each of our cells
    counts: Array  # of the pieces in each of our blocks


def survey_of(
    weights: Weights,
    pairings: Sequence[Pairing],
    firm: float,
    most_extras: float,
    without: int | None = None,
) -> Survey:
    """A link is `firm` if it has that share of a diagonal. Past so many extras, the pieces and
    their counts are left unfinished. It may be blind to the links along one axis."""
    grid, frame, starts = weights.grid, weights.frame, weights.starts_of(pairings)
    fields = zip(frame.links, weights.frame_layout.places, strict=True)
    frame = frame._replace(links=tuple(ABSENT if a == without else each for each, a in fields))
    pieces = buffers.zeros([each[-1] for each in starts], np.uint8)
    counts = np.ones([len(each) - 1 for each in starts], np.uint8)
    tallies = np.tile([np.inf, 0, 0, 0, 0, 0, 0], (len(counts), 1))
    is_joined = np.ones(starts[2][-1] + LINE_BYTES, weights.precision)  # to the column before
    is_joined[starts[2]] = 0

    def scan(first: int, stop: int) -> None:
        rows, found = (is_joined, np.empty_like(is_joined)), (pieces, counts, tallies)
        _scan(frame, starts, firm, most_extras, rows, found, new_scratch(), first, stop)

    run_split(scan, len(counts), work=pieces.size)
    tallies = np.concatenate(grid.comm.gather(tallies))
    diagonals, diagonal_terms, links, jumps, cells = tallies[:, _DIAGONALS:].sum(axis=0)
    blocks, nodes = grid.comm.total(np.array([np.count_nonzero(counts), counts.sum(dtype=int)]))
    axes = (axis for index, axis in enumerate(grid.axes) if index != without and axis.size > 1)
    return Survey(
        least_diagonal=tallies[:, _LEAST].min(initial=np.inf),
        greatest_diagonal=tallies[:, _GREATEST].max(initial=0.0),
        diagonals=diagonals,
        diagonal_terms=diagonal_terms,
        has_all_links=links
        == sum(grid.size - grid.size // a.size * (not a.periodic) for a in axes),
        has_jumps=jumps > 0,
        cells=int(cells),
        blocks=int(blocks),
        extras=int(nodes - blocks),
        pieces=pieces,
        counts=counts,
    )


@lean_kernel
def _scan(
    frame: Frame,
    starts: tuple[Array, ...],
    firm: float,
    most_extras: float,
    along_rows: tuple[Array, Array],
    found: tuple[Array, Array, Array],
    scratch: Any,
    first: int,
    stop: int,
) -> None:
    """A row of blocks at a time: mark its cells, then cut the blocks that have a mark."""
    (planes, rows, columns), (pieces, counts, tallies), extras = starts, found, 0
    for i in range(first, stop):
        for j in range(len(rows) - 1):
            is_plain, depth, height = True, planes[i + 1] - planes[i], rows[j + 1] - rows[j]
            for plane in range(planes[i], planes[i + 1]):
                for row in range(rows[j], rows[j + 1]):
                    at, line = first_of_row(frame, plane, row), pieces[plane, row]
                    partners = (_partner(planes, i, plane), _partner(rows, j, row))
                    if _scan_row(frame, at, len(line), firm, partners, along_rows, tallies[i]):
                        is_plain, marks = False, along_rows[1]
                        for column in range(len(line)):
                            line[column] = np.int32(marks[column])
            for k in range(0 if is_plain or extras > most_extras else len(columns) - 1):
                corner, width = (planes[i], rows[j], columns[k]), columns[k + 1] - columns[k]
                sizes = (depth, height, width)
                total = _total(pieces, corner, sizes)
                if total == DEAD * depth * height * width:
                    counts[i, j, k] = 0
                elif total:
                    counts[i, j, k] = cut_block(frame, corner, sizes, firm, pieces, scratch)
                    extras += counts[i, j, k] - 1


@subroutine
def _scan_row(
    frame: Frame,
    at: int,
    count: int,
    firm: float,
    partners: Any,
    along_rows: Any,
    tallies: Array,
) -> bool:
    """Mark each cell: DEAD, 1 if a link inside its block may not be firm, or else 0."""
    flat, (is_joined, marks) = frame.flat, along_rows
    zero, one, least = spread(flat, 0.0), spread(flat, 1.0), spread(flat, np.inf)
    greatest = diagonals = diagonal_terms = links = jumps = cells = marked = zero
    for k in range(0, count, lanes(flat)):
        (down, up), (back, front), (left, right) = faces(frame, at + k)
        diagonal_term = load(flat, at + k)
        conductance = down + up + (back + front) + (left + right)
        diagonal = first_lanes(conductance + diagonal_term, count - k)
        weakest = smaller(
            if_positive(load(is_joined, k), left, diagonal),
            if_positive(load(is_joined, k + 1), right, diagonal),
        )
        weakest = smaller(weakest, _link_to(partners[0], down, up, diagonal))
        weakest = smaller(weakest, _link_to(partners[1], back, front, diagonal))
        mark = where_positive(spread(flat, firm) * diagonal - weakest, one)
        mark = first_lanes(if_positive(diagonal, mark, spread(flat, DEAD)), count - k)
        store(marks, k, mark)

        marked, greatest = larger(marked, mark), larger(greatest, diagonal)
        least = if_positive(diagonal, smaller(diagonal, least), least)
        diagonals, diagonal_terms = (
            diagonals + diagonal,
            diagonal_terms + where_positive(diagonal, diagonal_term),
        )
        present = where_positive(down, one) + where_positive(back, one) + where_positive(left, one)
        links += where_positive(diagonal, present)
        cells += where_positive(diagonal, one)
        jump = larger(_jump(flat, down, up), _jump(flat, back, front))
        jump = larger(
            jump, larger(_jump(flat, left, right), diagonal_term - spread(flat, JUMP) * conductance)
        )
        jumps = larger(jumps, where_positive(diagonal, jump))
    tallies[_LEAST] = min(tallies[_LEAST], lane_min(least))
    tallies[_GREATEST] = max(tallies[_GREATEST], lane_max(greatest))
    tallies[_DIAGONALS] += lane_sum(diagonals)
    tallies[_DIAGONAL_TERMS] += lane_sum(diagonal_terms)
    tallies[_LINKS] += lane_sum(links)
    tallies[_JUMPS] += lane_max(jumps) > 0
    tallies[_CELLS] += lane_sum(cells)
    return lane_max(marked) > 0


@inlined
def _partner(starts: Array, block: int, cell: int) -> int:
    """-1 if a cell's partner along an axis comes before it, 1 if after, and 0 if it has none."""
    return (cell + 1 < starts[block + 1]) - int(cell > starts[block])


@inlined
def _link_to(partner: int, before: Any, after: Any, otherwise: Any) -> Any:
    return before if partner < 0 else after if partner else otherwise


@inlined
def _jump(like: Array, link: Any, next_link: Any) -> Any:
    """Above zero where two links differ greatly, and neither is missing."""
    weak, strong = smaller(link, next_link), larger(link, next_link)
    return smaller(weak, strong - spread(like, JUMP) * weak)


@inlined
def _total(marks: Array, corner: Any, sizes: Any) -> int:
    total = 0
    for plane in range(corner[0], corner[0] + sizes[0]):
        for row in range(corner[1], corner[1] + sizes[1]):
            for column in range(corner[2], corner[2] + sizes[2]):
                total += marks[plane, row, column]
    return total
