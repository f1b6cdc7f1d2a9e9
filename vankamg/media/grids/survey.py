"""Summing a lattice's links over blocks, and judging whether the blocks suit the medium.

A block fails where it joins two bodies which the medium separates. So each of its cuts gets a
quality, in the manner of Cheeger's bound: the links across it, over the diagonal of the lighter
side. A uniform medium has 1 / (2 d). A sink that both sides have counts as a link. The cuts are
those that halve the block, and those round any piece of it that hardly any link ties to the rest.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...problem.lattice import Couplings
from ...runtime import buffers
from ...runtime.jit import inlined, lean_kernel, subroutine
from ...runtime.simd import (
    LINE_BYTES,
    even_lanes,
    first_lanes,
    if_positive,
    lane_max,
    lane_min,
    larger,
    load,
    load_first,
    odd_lanes,
    smaller,
    spread,
    store,
    store_first,
    where_positive,
)

Array = np.ndarray

_POOR, _BROKEN = 0.03, 2e-4  # qualities
_FIRM = 2e-3  # a link that holds a piece together, over the greater diagonal at its ends
_JUMP = 5.0  # between a cell's two links along an axis, or from all its links to its sink

_LANES = LINE_BYTES // 8
_STRETCH = 32 * _LANES  # columns that are read at a time, row by row, as prefetching likes
_ROW = _STRETCH + 2 * _LANES  # so that rows do not evict each other
# The scratch has a stretch for each of these, in each of a block's four rows; and one of margins.
_DOWN, _BACK, _LEFT, _DIAGONAL, _SINK, _WIDE_SINK, _MARGIN = range(0, 28 * _ROW, 4 * _ROW)
_PIECE_LINKS, _PIECE_HELD, _PIECE_LIGHTER = range(_MARGIN + _ROW, _MARGIN + 4 * _ROW, _ROW)
# Each lane keeps its own tally of each entry of the survey.
_LEAST, _MOST, _LINKS, _JUMPS, _DIAGONALS, _SINKS = range(0, 6 * _LANES, _LANES)
_BLOCKS, _SPLIT, _POORS, _STIFF, _BROKENS = range(6 * _LANES, 11 * _LANES, _LANES)


class Survey(NamedTuple):
    """What coarsening learnt about a level."""

    least_diagonal: float  # above zero
    greatest_diagonal: float
    links: float  # how many are above zero
    jumps: float  # cells at which the medium is far from smooth
    diagonals: float  # their sum
    sinks: float
    blocks: float  # with any link
    split_blocks: float  # with a poor cut that no link crosses, as where solids meet at a corner
    poor_blocks: float  # with any other
    stiff_blocks: float  # those of them whose sides both conduct far better than the rest
    broken_blocks: float  # those that CG and the error's estimate would be almost blind to

    @classmethod
    def of_parts(cls, parts: Array) -> "Survey":
        """From one row per part of the level."""
        least, greatest = parts[:, 0].min(initial=np.inf), parts[:, 1].max(initial=0.0)
        return cls(least, greatest, *parts[:, 2:].sum(axis=0))


def sum_blocks(
    fine: Couplings, coarse: Array, halved: Sequence[bool], ends_held: Sequence[bool], stiff: float
) -> Survey:
    """Fill `coarse` with the links below each block along each axis, and then with its sinks.

    `ends_held` says which axes end in a wall with a sink.
    Halves with a diagonal above `stiff` conduct far better than the rest.
    """
    absent = 3 - len(halved)
    # An axis that the grid lacks gets the sink as a stand-in, whose values mean nothing.
    inputs, outputs = (
        tuple(array.reshape(-1) for array in [sink] * absent + [*links, sink])
        for *links, sink in ([*fine.links, fine.sink], coarse)
    )
    shape, shifts = (1,) * absent + fine.sink.shape, (0,) * absent + tuple(map(int, halved))
    # A cell that is left over beside a wall stays as far from it, so its sink is not widened.
    lines = zip(fine.sink.shape, halved, ends_held, strict=True)
    widened = (1,) * absent + tuple(
        size - size % 2 * (pairs and held) for size, pairs, held in lines
    )
    tallies = np.zeros((len(Survey._fields), _LANES))
    tallies[0] = np.inf
    scratch = buffers.zeros(_PIECE_LIGHTER + _ROW, np.float64)
    _sum_blocks(inputs, outputs, (shape, shifts, widened), absent, stiff, scratch, tallies.ravel())
    return Survey.of_parts(tallies.T)


@lean_kernel
def _sum_blocks(
    fine: tuple[Array, ...],
    coarse: tuple[Array, ...],
    axes: tuple[tuple[int, ...], ...],
    absent: int,
    stiff: float,
    scratch: Array,
    tallies: Array,
) -> None:
    """A stretch of blocks at a time: it reads their (at most four) rows, then adds those up."""
    shape, shifts, widened = axes
    (planes, rows, columns), pairs = shape, shifts[2] > 0
    out, blocks_in_row, step = 0, columns + shifts[2] >> shifts[2], _LANES << shifts[2]
    last_depth = last_height = 0
    for plane in range(0, planes, 1 + shifts[0]):
        for row in range(0, rows, 1 + shifts[1]):
            depth, height = min(1 + shifts[0], planes - plane), min(1 + shifts[1], rows - row)
            wide = widened[2] * (plane < widened[0] and row < widened[1])
            if depth < last_depth or height < last_height:
                for k in range(0, _MARGIN, _LANES):
                    store(scratch, k, spread(scratch, 0.0))
            last_depth, last_height = depth, height
            for first in range(0, columns, _STRETCH):
                length = min(_STRETCH, columns - first + -(columns - first) % step)
                for k in range(0, length, _LANES):
                    store(scratch, _MARGIN + k, spread(scratch, 1.0))
                for line in range(depth * height):
                    i, j = divmod(line, height)
                    for k in range(0, length, _LANES):
                        places = ((plane + i, row + j, first + k), wide, (2 * i + j) * _ROW + k)
                        margin = _read_cells(fine, shape, absent, places, scratch, tallies)
                        store(scratch, _MARGIN + k, smaller(margin, load(scratch, _MARGIN + k)))
                for k in range(0, length, step):
                    block, ours = first + k >> shifts[2], scratch[k:]
                    _add_up(ours, pairs, coarse, out + block, blocks_in_row - block)
                    margin = smaller(load(ours, _MARGIN), load(ours, _MARGIN + step - _LANES))
                    if lane_min(margin) > 0:
                        tallies[_BLOCKS] += _LANES
                    else:
                        _cut_pieces(ours, (depth, height, 1 + pairs), blocks_in_row - block)
                        _judge(ours, pairs, stiff, tallies)
            out += blocks_in_row


@inlined
def _read_cells(
    fine: tuple[Array, ...],
    shape: tuple[int, ...],
    absent: int,
    places: Any,
    scratch: Array,
    tallies: Array,
) -> Any:
    """A vector of cells in one row. Returns how far their weakest links are above poor.

    `places` has the first cell, the column where sinks stop being widened, and where they go.
    """
    ((plane, row, column), wide, place), (_, rows, columns) = places, shape
    at, count = (plane * rows + row) * columns + column, columns - column
    down, up = _faces(fine[0], at, rows * columns, count * (absent < 1))
    back, front = _faces(fine[1], at + plane * columns, columns, count * (absent < 2))
    left, right = _faces(fine[2], at + plane * rows + row, 1, count)
    sink = wide_sink = load_first(fine[3], at, count)
    diagonal, one = down + up + (back + front) + (left + right) + sink, spread(scratch, 1.0)
    if lane_max(sink) > 0:
        link = larger(larger(larger(down, up), larger(back, front)), larger(left, right))
        _tally(tallies, _SINKS, sink)
        _count(tallies, _JUMPS, sink - spread(scratch, _JUMP) * (diagonal - sink))
        wide_sink += first_lanes(_widened(scratch, sink, link) - sink, wide - column)
    store(scratch, place + _DOWN, down)
    store(scratch, place + _BACK, back)
    store(scratch, place + _LEFT, left)
    store(scratch, place + _DIAGONAL, diagonal)
    store(scratch, place + _SINK, sink)
    store(scratch, place + _WIDE_SINK, wide_sink)

    least = load(tallies, _LEAST)
    store(tallies, _LEAST, if_positive(diagonal, smaller(diagonal, least), least))
    store(tallies, _MOST, larger(diagonal, load(tallies, _MOST)))
    links = where_positive(down, one) + where_positive(back, one) + where_positive(left, one)
    _tally(tallies, _LINKS, links)
    jumps = larger(_jump(scratch, down, up), _jump(scratch, back, front))
    _count(tallies, _JUMPS, larger(jumps, _jump(scratch, left, right)))
    _tally(tallies, _DIAGONALS, diagonal)
    weakest = smaller(left, right)
    weakest = smaller(weakest, smaller(back, front)) if absent < 2 else weakest
    weakest = smaller(weakest, smaller(down, up)) if absent < 1 else weakest
    return weakest - spread(scratch, _POOR) * diagonal


@inlined
def _faces(links: Array, at: int, step: int, count: int) -> Any:
    return load_first(links, at, count), load_first(links, at + step, count)


@inlined
def _jump(like: Array, link: Any, next_link: Any) -> Any:
    """Above zero where two links differ greatly, and neither is missing."""
    weak, strong = smaller(link, next_link), larger(link, next_link)
    return smaller(weak, strong - spread(like, _JUMP) * weak)


@inlined
def _widened(like: Array, sink: Any, link: Any) -> Any:
    """A sink as a block's centre sees it: through half a link more.

    That halves a Dirichlet wall's, and leaves a small shift alone. A large shift would be cut too
    far, so half is the limit.
    """
    share = (link + link) / (link + link + sink)
    return where_positive(sink, sink * larger(share, spread(like, 0.5)))


@inlined
def _add_up(scratch: Array, pairs: bool, coarse: tuple[Array, ...], at: int, count: int) -> None:
    # A stand-in for a missing axis is the sink's array, so the sink goes last.
    store_first(coarse[0], at, _in_rows(scratch, pairs, _DOWN, 0, 1), count)
    store_first(coarse[1], at, _in_rows(scratch, pairs, _BACK, 0, 2), count)
    store_first(coarse[2], at, _in_columns(scratch, pairs, _LEFT)[0], count)
    near, far = _in_columns(scratch, pairs, _WIDE_SINK)
    store_first(coarse[3], at, near + far, count)


@inlined
def _judge(scratch: Array, pairs: bool, stiff: float, tallies: Array) -> None:
    near, far = _in_columns(scratch, pairs, _DIAGONAL)
    held_near, held_far = _in_columns(scratch, pairs, _SINK)
    _count(tallies, _BLOCKS, near + far)

    cuts = (
        (_in_columns(scratch, pairs, _LEFT)[1], smaller(held_near, held_far), smaller(near, far)),
        _cut_between_rows(scratch, pairs, _DOWN, 1, 2),
        _cut_between_rows(scratch, pairs, _BACK, 2, 1),
        (load(scratch, _PIECE_LINKS), load(scratch, _PIECE_HELD), load(scratch, _PIECE_LIGHTER)),
    )
    # Each of these is above zero in the blocks that have the flaw.
    flawed = split = stiff_sides = broken = spread(scratch, 0.0)
    for links, held, lighter in cuts:
        cut = links + held
        shortfall = spread(scratch, _POOR) * lighter - cut
        flawed = larger(flawed, shortfall)
        split = larger(split, shortfall - where_positive(links, shortfall))
        stiff_sides = larger(stiff_sides, smaller(shortfall, lighter - spread(scratch, stiff)))
        broken = larger(broken, smaller(cut, spread(scratch, _BROKEN) * lighter - cut))
    _count(tallies, _SPLIT, split)
    _count(tallies, _POORS, flawed - where_positive(split, flawed))
    _count(tallies, _STIFF, stiff_sides)
    _count(tallies, _BROKENS, broken)


@subroutine
def _cut_pieces(scratch: Array, sizes: tuple[int, int, int], count: int) -> None:
    """For a vector of blocks, the worst cut round a piece. Cell (i, j, k) is bit 4i + 2j + k.

    No halving cut sees a pocket that has only a corner or an edge of each of its blocks.
    """
    cells = (1, 3)[sizes[2] - 1] * (1, 5)[sizes[1] - 1] * (1, 17)[sizes[0] - 1]
    for lane in range(_LANES):
        block, worst = scratch[lane * sizes[2] :], (1.0, 0.0, 0.0)
        left = cells * (lane < count and min(block[_MARGIN], block[_MARGIN + sizes[2] - 1]) <= 0)
        while left:
            piece = _piece(block, cells, left & -left)
            left &= ~piece
            if piece != cells:
                cut = _cut_round(block, cells, piece)
                worst = (
                    cut if (cut[0] + cut[1]) * worst[2] < (worst[0] + worst[1]) * cut[2] else worst
                )
        (
            scratch[_PIECE_LINKS + lane],
            scratch[_PIECE_HELD + lane],
            scratch[_PIECE_LIGHTER + lane],
        ) = worst


@inlined
def _piece(block: Array, cells: int, piece: int) -> int:
    """All that firm links join to a cell."""
    visited = 0
    while visited != piece and piece != cells:
        for cell in range(8):
            if (piece & ~visited) >> cell & 1:
                visited |= 1 << cell
                for step in (1, 2, 4):
                    other = cell ^ step
                    if (cells & ~piece) >> other & 1:
                        heavier = max(_of(block, _DIAGONAL, cell), _of(block, _DIAGONAL, other))
                        piece |= (_link(block, cell, step) > _FIRM * heavier) << other
    return piece


@inlined
def _cut_round(block: Array, cells: int, piece: int) -> tuple[float, float, float]:
    links = held = held_beside = mass = mass_beside = 0.0
    for cell in range(8):
        if piece >> cell & 1:
            held, mass = held + _of(block, _SINK, cell), mass + _of(block, _DIAGONAL, cell)
            for step in (1, 2, 4):
                links += _link(block, cell, step) * ((cells & ~piece) >> (cell ^ step) & 1)
        elif cells >> cell & 1:
            held_beside += _of(block, _SINK, cell)
            mass_beside += _of(block, _DIAGONAL, cell)
    return links, min(held, held_beside), min(mass, mass_beside)


@inlined
def _link(block: Array, cell: int, step: int) -> float:
    """From a cell to the one whose bit differs by `step`."""
    return _of(block, (_LEFT, _BACK, _DOWN)[step >> 1], cell | step)


@inlined
def _of(block: Array, field: int, cell: int) -> float:
    return block[field + (cell >> 1) * _ROW + (cell & 1)]


@inlined
def _cut_between_rows(scratch: Array, pairs: bool, links: int, beside: int, across: int) -> Any:
    """Its links, shared sink and lighter half. Rows 0 and `beside` face `across` and row 3."""
    held = _lesser_half(scratch, pairs, _SINK, beside, across)
    lighter = _lesser_half(scratch, pairs, _DIAGONAL, beside, across)
    return _in_rows(scratch, pairs, links, across, 3), held, lighter


@inlined
def _lesser_half(scratch: Array, pairs: bool, field: int, beside: int, across: int) -> Any:
    low = _in_rows(scratch, pairs, field, 0, beside)
    return smaller(low, _in_rows(scratch, pairs, field, across, 3))


@inlined
def _in_rows(scratch: Array, pairs: bool, field: int, row: int, other: int) -> Any:
    """The sum over two of each block's rows."""
    near, far = _split(scratch, pairs, field + row * _ROW, field + other * _ROW)
    return near + far


@inlined
def _in_columns(scratch: Array, pairs: bool, field: int) -> Any:
    """The sums over each block's first column, and over its second."""
    near, far = _split(scratch, pairs, field, field + _ROW)
    next_near, next_far = _split(scratch, pairs, field + 2 * _ROW, field + 3 * _ROW)
    return near + next_near, far + next_far


@inlined
def _split(scratch: Array, pairs: bool, at: int, other: int) -> Any:
    first = load(scratch, at) + load(scratch, other)
    if not pairs:
        return first, spread(scratch, 0.0)
    second = load(scratch, at + _LANES) + load(scratch, other + _LANES)
    return even_lanes(first, second), odd_lanes(first, second)


@inlined
def _tally(tallies: Array, entry: int, amounts: Any) -> None:
    store(tallies, entry, load(tallies, entry) + amounts)


@inlined
def _count(tallies: Array, entry: int, test: Any) -> None:
    _tally(tallies, entry, where_positive(test, spread(tallies, 1.0)))
