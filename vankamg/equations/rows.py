"""The kernel that forms a two-point operator's conductances row by row, and applies or stores them.

A grid is seen as planes, rows and columns, and each row of faces is formed once. The faces between
planes and between rows are kept for the next plane or row, so that nothing else crosses memory.
A row's last vector overlaps the one before it, so rows must have at least `LANES` cells.
"""

from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import inlined
from ..runtime.loops import ScratchShapes, parallel_loop
from ..runtime.simd import (
    LINE_BYTES,
    first_lanes,
    if_positive,
    lane_sum,
    larger,
    left_neighbours,
    load,
    load_doubles,
    right_neighbours,
    smaller,
    spread,
    store,
    store_rounded,
    where_positive,
)

Array = np.ndarray
Cells = tuple[Array, Array]  # our own cells, flat; and the planes below and above them

LANES = LINE_BYTES // 8
ABSENT = -1
ONES, IN_CELLS, ON_FACES, NO_FACES = range(4)  # where an axis's k is
VOLUMES = 3  # after the three axes, in `Terms.starts`
SHARES, LOW_END, HIGH_END = range(3, 6)  # after the three factors, likewise
_LEAST_SINGLE = float(np.finfo(np.float32).tiny)  # a face that underflowed would cut a region loose


class Terms(NamedTuple):
    """All that the conductances are formed from. Any array but the last two may be empty.

    A conductance is k at the face, times its aperture, times a factor for each of its indices.
    On a boundary that factor is zero, and the diagonal has the boundary's conductance.
    """

    shape: tuple[int, ...]
    places: tuple[int, ...]  # of each axis's k
    k: tuple[Cells, ...]
    apertures: tuple[Array, ...]
    active: Cells
    fixed: Cells
    inside: Cells  # of a curved conductor, so that an edge from there lies in its other cell
    shift: Array  # which likewise has a factor for each index
    # For each axis: the three factors, the share of each edge that lies in the cell below, and the
    # two boundaries' conductances. These are runs of `table`, which start here unless ABSENT.
    starts: Array
    table: Array


class Target(NamedTuple):
    """Where results go, times `factor`: to whichever of the two arrays is not empty."""

    single: Array
    double: Array
    factor: float
    # For each axis's faces and for the diagonal term: the place of the first, or ABSENT, and the
    # steps between planes and between rows. With no such table, the result is the residual.
    layout: Array
    squares: Array  # of each plane's residual


def scratch_for_rows(shape: tuple[int, ...]) -> ScratchShapes:
    return [((2 * shape[1] + 5, shape[2] + LANES - shape[2] % LANES), np.float64)]


@parallel_loop
def form_rows(
    terms: Terms,
    u: Cells,
    rhs: Array,
    clears: bool,
    target: Target,
    first: int,
    scratch: tuple[Array],
    start: int,
    stop: int,
) -> None:
    """Store the couplings or `rhs - A u`, for planes that count from the `first`.

    An empty rhs or u is zero. If it `clears`, the rows of A for fixed cells are left out.
    """
    (_, rows, columns), (lines,) = terms.shape, scratch
    pitch, stores = lines.shape[1], len(target.layout) > 0
    along, diagonal, result = (2 * rows + 2) * pitch, (2 * rows + 3) * pitch, (2 * rows + 4) * pitch
    for k in range(0, lines.size, LANES):  # for any axis that has no faces
        store(lines, k, spread(lines, 0.0))
    for plane in range(first + start, first + stop):
        squares = 0.0
        for row in range(rows):
            # Where the faces below and above the row are, for each axis.
            below = ((2 * row + plane % 2) * pitch, (2 * rows + row % 2) * pitch, along)
            above = ((2 * row + 1 - plane % 2) * pitch, (2 * rows + 1 - row % 2) * pitch, along + 1)
            if stores or len(u[0]):
                for job in range(5):
                    axis, up = job // 2, job % 2
                    is_new = up or axis == 2 or (row == 0 if axis else plane == first + start)
                    if is_new and terms.places[axis] != NO_FACES:
                        face = (plane + (job == 1), row + (job == 3))
                        _form_faces(terms, axis, face, lines, above[axis] if up else below[axis])
                lines[2 * rows + 2, columns] = lines[2 * rows + 2, 0]
                _form_diagonal(terms, plane, row, lines, 2 * rows + 3)
            formed = (lines, below, above, diagonal)
            if stores:
                _store_row(terms, plane, row, formed, target, plane - first)
            else:
                _subtract_row(terms, plane, row, formed, (u, rhs, clears), result)
                at = ((plane - first) * rows + row) * columns
                squares += _store_residual(lines, result, columns, target, at)
        target.squares[plane - first] = squares


@inlined
def _find(cells: Any, shape: Any, plane: int, row: int) -> Any:
    """Return the array that holds a row of cells, and where that starts. Rows wrap round."""
    planes, rows, columns = shape
    row = rows - 1 if row < 0 else 0 if row == rows else row
    is_ours = 0 <= plane < planes
    return cells[1 - is_ours], ((plane if is_ours else plane > 0) * rows + row) * columns


@inlined
def _beside(row: Any, columns: int, k: int, step: int) -> Any:
    """Return a vector of a row, moved along it by a step of -1, 0 or 1. It wraps round."""
    array, at = row
    if step < 0 and not k:
        return left_neighbours(load_doubles(array, at + columns - LANES), load_doubles(array, at))
    if step > 0 and k == columns - LANES:
        return right_neighbours(load_doubles(array, at + k), load_doubles(array, at))
    return load_doubles(array, at + k + step)


@inlined
def _form_faces(terms: Terms, axis: int, face: Any, lines: Array, out: int) -> None:
    """Form the conductances of the faces before a row of cells, which may be beyond our own."""
    (plane, row), shape, table, starts = face, terms.shape, terms.table, terms.starts
    columns, place, step = shape[2], terms.places[axis], -int(axis == 2)
    at = (plane * (shape[1] + (axis == 1)) + row) * (columns - step)
    factor = spread(table, table[starts[axis, 0] + plane] * table[starts[axis, 1] + row])
    factors, shares, one = starts[axis, 2], starts[axis, SHARES], spread(table, 1.0)
    share = spread(table, table[shares + (row if axis else plane)]) if place == IN_CELLS else one
    before, apertures = (plane - (axis == 0), row - (axis == 1)), terms.apertures[axis]
    if place == IN_CELLS:
        lows, highs = _find(terms.k[axis], shape, *before), _find(terms.k[axis], shape, plane, row)
        for first in range(0, columns, LANES):
            k = min(first, columns - LANES)
            low, high = _beside(lows, columns, k, step), _beside(highs, columns, k, 0)
            share = load(table, shares + k) if step else share
            blend = share * high + (one - share) * low
            mean = (
                larger(low, high) / blend * smaller(low, high)
            )  # in an order that cannot overflow
            store(lines, out + k, where_positive(blend, mean) * (factor * load(table, factors + k)))
    else:
        lows = highs = (terms.k[axis][0], at)
        for first in range(0, columns, LANES):
            k = min(first, columns - LANES)
            value = load(terms.k[axis][0], at + k) if place == ON_FACES else one
            store(lines, out + k, value * (factor * load(table, factors + k)))
    mask = terms.inside if place == IN_CELLS else terms.active  # k in cells is zero in solids
    if not (len(mask[0]) or len(apertures)):
        return
    mask_lows, mask_highs = _find(mask, shape, *before), _find(mask, shape, plane, row)
    end = load(lines, out + columns - LANES)  # before the vector that overlaps it is changed
    for first in range(0, columns, LANES):
        k = min(first, columns - LANES)
        value = end if k == columns - LANES else load(lines, out + k)
        if len(mask[0]):
            is_low, is_high = (
                _beside(mask_lows, columns, k, step),
                _beside(mask_highs, columns, k, 0),
            )
            if place == IN_CELLS:
                low, high = _beside(lows, columns, k, step), _beside(highs, columns, k, 0)
                outside = if_positive(is_low, high, low) * (factor * load(table, factors + k))
                value = if_positive((is_low - is_high) * (is_low - is_high), outside, value)
            else:
                value = value * (is_low * is_high)
        store(lines, out + k, value * load(apertures, at + k) if len(apertures) else value)


@inlined
def _form_diagonal(terms: Terms, plane: int, row: int, lines: Array, line: int) -> None:
    """Form what the shift and the boundaries add to a row's diagonal."""
    (planes, rows, columns), table, starts, shift = (
        terms.shape,
        terms.table,
        terms.starts,
        terms.shift,
    )
    factor = spread(table, table[starts[VOLUMES, 0] + plane] * table[starts[VOLUMES, 1] + row])
    at, out, factors = (plane * rows + row) * columns, line * lines.shape[1], starts[VOLUMES, 2]
    is_at = (plane == 0, plane == planes - 1, row == 0, row == rows - 1)
    sides = 0
    for side in range(4):
        sides = (
            side + 1 if is_at[side] and starts[side // 2, LOW_END + side % 2] != ABSENT else sides
        )
    for first in range(0, columns, LANES):
        k = min(first, columns - LANES)
        value = factor * load(table, factors + k)
        value = value * load(shift, at + k) if len(shift) else value
        for side in range(sides):
            start = starts[side // 2, LOW_END + side % 2]
            if is_at[side] and start != ABSENT:
                value += load(table, start + (row if side < 2 else plane) * columns + k)
        store(lines, out + k, value)
    for up in range(2):
        if starts[2, LOW_END + up] != ABSENT:
            lines[line, up * (columns - 1)] += table[starts[2, LOW_END + up] + plane * rows + row]


@inlined
def _rows_round(cells: Any, shape: Any, plane: int, row: int) -> Any:
    """Return a row, and those beside it in the planes and rows before and after."""
    down, up = _find(cells, shape, plane - 1, row), _find(cells, shape, plane + 1, row)
    back, front = _find(cells, shape, plane, row - 1), _find(cells, shape, plane, row + 1)
    return _find(cells, shape, plane, row), down, up, back, front


@inlined
def _neighbours(rows: Any, columns: int, k: int) -> Any:
    """Return a vector of cells, and then for each axis the vectors before them and after them."""
    own, down, up, back, front = rows
    before = (
        _beside(down, columns, k, 0),
        _beside(back, columns, k, 0),
        _beside(own, columns, k, -1),
    )
    after = _beside(up, columns, k, 0), _beside(front, columns, k, 0), _beside(own, columns, k, 1)
    return _beside(own, columns, k, 0), before, after


@inlined
def _subtract_row(terms: Terms, plane: int, row: int, formed: Any, given: Any, out: int) -> None:
    """Form a row of the residual. Differences come first, or small conductances would be lost."""
    (lines, below, above, diagonal), (u, rhs, clears), shape = formed, given, terms.shape
    columns, zero, fixed = shape[2], spread(lines, 0.0), terms.fixed[0]
    at, rows = (plane * shape[1] + row) * columns, _rows_round(u, shape, plane, row)
    for first in range(0, columns, LANES):
        k, outflow = min(first, columns - LANES), zero
        if len(u[0]):
            own, before, after = _neighbours(rows, columns, k)
            outflow = load(lines, diagonal + k) * own
            for axis in range(3):
                low, high = load(lines, below[axis] + k), load(lines, above[axis] + k)
                outflow += low * (own - before[axis]) + high * (own - after[axis])
            if clears and len(fixed):
                outflow = if_positive(load_doubles(fixed, at + k), zero, outflow)
        store(lines, out + k, (load(rhs, at + k) if len(rhs) else zero) - outflow)


@inlined
def _store_residual(lines: Array, row: int, columns: int, target: Target, at: int) -> float:
    """Store a row, and return its sum of squares."""
    squares = spread(lines, 0.0)
    for first in range(0, columns, LANES):
        k = min(first, columns - LANES)
        value, new = load(lines, row + k), first_lanes(load(lines, row + first), columns - first)
        _store(target, at + k, spread(lines, target.factor) * value)
        squares += new * new
    return lane_sum(squares)


@inlined
def _store_row(
    terms: Terms, plane: int, row: int, formed: Any, target: Target, number: int
) -> None:
    """Store a row's couplings, in the target's plane of some number.

    A face beside a fixed cell goes to the diagonal. Each is stored with the cell after it, unless
    that is not one of the target's.
    """
    (lines, below, above, diagonal), shape, layout = formed, terms.shape, target.layout
    columns, zero, active = shape[2], spread(lines, 0.0), terms.active[0]
    at, rows = (plane * shape[1] + row) * columns, _rows_round(terms.fixed, shape, plane, row)
    is_last = (number == len(target.squares) - 1, row == shape[1] - 1, True)
    for first in range(0, columns, LANES):
        k, is_fixed, before, after = (
            min(first, columns - LANES),
            zero,
            (zero, zero, zero),
            (zero, zero, zero),
        )
        if len(terms.fixed[0]):
            is_fixed, before, after = _neighbours(rows, columns, k)
        total = load(lines, diagonal + k)
        for axis in range(3):
            low, high = load(lines, below[axis] + k), load(lines, above[axis] + k)
            total += before[axis] * low + after[axis] * high
            if layout[axis, 0] != ABSENT:
                to = layout[axis, 0] + number * layout[axis, 1] + row * layout[axis, 2] + k
                _store_coupling(target, lines, to, if_positive(is_fixed + before[axis], zero, low))
                if is_last[axis] and (axis < 2 or k == columns - LANES):
                    to += layout[axis, 1 + axis] if axis < 2 else 1
                    _store_coupling(
                        target, lines, to, if_positive(is_fixed + after[axis], zero, high)
                    )
        total = where_positive(load_doubles(active, at + k), total) if len(active) else total
        to = layout[VOLUMES, 0] + number * layout[VOLUMES, 1] + row * layout[VOLUMES, 2] + k
        _store_coupling(target, lines, to, if_positive(is_fixed, zero, total))


@inlined
def _store_coupling(target: Target, like: Array, at: int, value: Any) -> None:
    least = spread(like, _LEAST_SINGLE * (len(target.single) > 0))
    _store(target, at, where_positive(value, larger(spread(like, target.factor) * value, least)))


@inlined
def _store(target: Target, at: int, value: Any) -> None:
    if len(target.single):
        store_rounded(target.single, at, value)
    else:
        store(target.double, at, value)
