"""One pass over a level's weights: their range, and the pieces of each block.

Most blocks are plainly one piece, since every link inside them is firm. Vectors find those, and
`pieces` takes the others one by one.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...problem.grid import ABOVE, BELOW, layer, on_faces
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
from ...runtime.threads import map_tasks, run_split
from ..thresholds import JUMP, LINE_MISMATCH
from .pairing import Pairing
from .pieces import DEAD, cut_block, new_scratch
from .weights import ABSENT, Frame, Weights

Array = np.ndarray

_WORTH_A_TASK = 100_000  # cells
_LEAST, _GREATEST, _DIAGONALS, _SINKS, _LINKS, _JUMPS, _CELLS = range(7)


class Survey(NamedTuple):
    least_diagonal: float  # above zero
    greatest_diagonal: float
    diagonals: float  # their sum
    sinks: float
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
    frame, axes = weights.frame, weights.frame_layout.places
    fields = zip(frame.links, axes, strict=True)
    frame = frame._replace(links=tuple(ABSENT if a == without else each for each, a in fields))
    grid, starts = weights.grid, local_starts(weights, pairings)
    pieces = buffers.zeros([each[-1] for each in starts], np.uint8)
    counts = np.ones([len(each) - 1 for each in starts], np.uint8)
    tallies = np.tile([np.inf, 0, 0, 0, 0, 0, 0], (len(counts), 1))
    is_joined = np.ones(starts[2][-1] + LINE_BYTES, weights.precision)  # to the column before
    is_joined[starts[2]] = 0

    def scan(first: int, stop: int) -> None:
        scratch = (np.empty_like(is_joined), new_scratch())
        _scan(
            frame,
            starts,
            firm,
            most_extras,
            is_joined,
            pieces,
            counts,
            tallies,
            *scratch,
            first,
            stop,
        )

    run_split(scan, len(counts), work=pieces.size)
    tallies = np.concatenate(grid.team.gather(tallies))
    diagonals, sinks, links, jumps, cells = tallies[:, _DIAGONALS:].sum(axis=0)
    blocks, nodes = grid.team.total(np.array([np.count_nonzero(counts), counts.sum(dtype=int)]))
    possible = sum(
        grid.size - grid.size // axis.size * (axis.size == 1 or not axis.periodic)
        for index, axis in enumerate(grid.axes)
        if index != without
    )
    extremes = tallies[:, _LEAST].min(initial=np.inf), tallies[:, _GREATEST].max(initial=0.0)
    facts = (
        diagonals,
        sinks,
        links == possible,
        jumps > 0,
        int(cells),
        int(blocks),
        int(nodes - blocks),
    )
    return Survey(*extremes, *facts, pieces, counts)


def lines_match(weights: Weights, pairings: Sequence[Pairing], axis: int) -> bool:
    """Whether the lines along an axis that share a block have like links all the way.

    Otherwise a coarse line could lead round a barrier in one line by the other, and round the next
    barrier by the first, which no real flow can.
    """
    grid = weights.grid

    def in_block(planes: slice) -> bool:
        def part(array: Array, across: int) -> Array:
            return on_faces(array, planes, across)[layer(across, BELOW)]

        along = part(weights.links(axis), axis)
        for other in set(range(grid.ndim)) - {axis}:
            cross = part(weights.links(other), other)[layer(other, ABOVE)]
            one, two = along[layer(other, BELOW)], along[layer(other, ABOVE)]
            parents = grid.local(pairings[other].parents, other)[... if other else planes]
            is_inside = grid.along(np.diff(parents) == 0, other)
            differ = np.maximum(one, two) > LINE_MISMATCH * (np.minimum(one, two) + cross)
            if (differ & is_inside & (cross > 0)).any():
                return False
        return True

    count, starts = grid.slabs.count, local_starts(weights, pairings)[0]
    cuts = np.unique([*starts[:: max(1, _WORTH_A_TASK // grid.plane_size)].tolist(), count])
    matches = map_tasks(
        lambda i: in_block(slice(*cuts[i : i + 2])), len(cuts) - 1, count * grid.plane_size
    )
    return not grid.team.largest(not all(matches))


def local_starts(weights: Weights, pairings: Sequence[Pairing]) -> tuple[Array, ...]:
    """Along each axis of the weights' frame, the first cell of each of our groups, and the end."""
    slabs, (first, *others) = weights.grid.slabs, (each.starts.copy() for each in pairings)
    ours = first[(slabs.first <= first) & (first <= slabs.stop)] - slabs.first
    return tuple(weights.frame_layout.arrange([ours, *others], np.arange(2, dtype=np.int64)))


@lean_kernel
def _scan(
    frame: Frame,
    starts: tuple[Array, ...],
    firm: float,
    most_extras: float,
    is_joined: Array,
    pieces: Array,
    counts: Array,
    tallies: Array,
    marks: Array,
    scratch: Any,
    first: int,
    stop: int,
) -> None:
    (planes, rows, columns), extras = starts, 0
    for i in range(first, stop):
        for j in range(len(rows) - 1):
            is_plain = True
            for plane in range(planes[i], planes[i + 1]):
                for row in range(rows[j], rows[j + 1]):
                    at = frame.origin + plane * frame.steps[0] + row * frame.steps[1]
                    inside = (
                        plane > planes[i],
                        plane + 1 < planes[i + 1],
                        row > rows[j],
                        row + 1 < rows[j + 1],
                    )
                    if _scan_row(
                        frame, at, columns[-1], firm, inside, is_joined, marks, tallies[i]
                    ):
                        is_plain, line = False, pieces[plane, row]
                        for column in range(len(line)):
                            line[column] = np.int32(marks[column])
            for k in range(0 if is_plain or extras > most_extras else len(columns) - 1):
                corner = (planes[i], rows[j], columns[k])
                sizes = (
                    planes[i + 1] - planes[i],
                    rows[j + 1] - rows[j],
                    columns[k + 1] - columns[k],
                )
                total = _total(pieces, corner, sizes)
                if total == DEAD * sizes[0] * sizes[1] * sizes[2]:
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
    inside: Any,
    is_joined: Array,
    marks: Array,
    tallies: Array,
) -> bool:
    """Mark each cell: DEAD, 1 if a link inside its block may not be firm, or else 0."""
    flat = frame.flat
    zero, one, least = spread(flat, 0.0), spread(flat, 1.0), spread(flat, np.inf)
    greatest = diagonals = sinks = links = jumps = cells = marked = zero
    for k in range(0, count, lanes(flat)):
        (down, up), (back, front), (left, right) = faces(frame, at + k)
        sink = load(flat, at + k)
        conductance = down + up + (back + front) + (left + right)
        diagonal = first_lanes(conductance + sink, count - k)
        weakest = smaller(
            if_positive(load(is_joined, k), left, diagonal),
            if_positive(load(is_joined, k + 1), right, diagonal),
        )
        weakest = smaller(
            weakest, smaller(down if inside[0] else diagonal, up if inside[1] else diagonal)
        )
        weakest = smaller(
            weakest, smaller(back if inside[2] else diagonal, front if inside[3] else diagonal)
        )
        mark = where_positive(spread(flat, firm) * diagonal - weakest, one)
        mark = first_lanes(if_positive(diagonal, mark, spread(flat, DEAD)), count - k)
        store(marks, k, mark)

        marked, greatest = larger(marked, mark), larger(greatest, diagonal)
        least = if_positive(diagonal, smaller(diagonal, least), least)
        diagonals, sinks = diagonals + diagonal, sinks + where_positive(diagonal, sink)
        present = where_positive(down, one) + where_positive(back, one) + where_positive(left, one)
        links += where_positive(diagonal, present)
        cells += where_positive(diagonal, one)
        jump = larger(
            _jump(flat, down, up), larger(_jump(flat, back, front), _jump(flat, left, right))
        )
        jump = larger(jump, sink - spread(flat, JUMP) * conductance)
        jumps = larger(jumps, where_positive(diagonal, jump))
    tallies[_LEAST] = min(tallies[_LEAST], lane_min(least))
    tallies[_GREATEST] = max(tallies[_GREATEST], lane_max(greatest))
    tallies[_DIAGONALS] += lane_sum(diagonals)
    tallies[_SINKS] += lane_sum(sinks)
    tallies[_LINKS] += lane_sum(links)
    tallies[_JUMPS] += lane_max(jumps) > 0
    tallies[_CELLS] += lane_sum(cells)
    return lane_max(marked) > 0


@inlined
def faces(frame: Frame, at: int) -> Any:
    """Along each axis, a vector of cells' links to those before and after."""
    return _along(frame, 0, at), _along(frame, 1, at), _along(frame, 2, at)


@inlined
def _along(frame: Frame, axis: int, at: int) -> Any:
    flat, link = frame.flat, frame.links[axis]
    if link == ABSENT:
        return spread(flat, 0.0), spread(flat, 0.0)
    return load(flat, at + link), load(flat, at + link + frame.steps[axis])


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
            line = marks[plane, row, corner[2] :]
            total += line[0] + line[sizes[2] - 1] * (sizes[2] > 1)
    return total
