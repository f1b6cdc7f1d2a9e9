"""Reading the rows of a CSR matrix into a stored stencil, in one pass on all threads."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...inputs.checks import Shape
from ...runtime.jit import inlined, subroutine
from ...runtime.loops import parallel_loop
from ...stencil import Offset
from ..stored_stencil import MOST_RADIUS, StoredStencil, in_3d, opposite
from . import errors
from .shape import Entries, entries_in, sample_of, steps_between

Array = np.ndarray

ROUNDING = 4  # last places of the sum of a row's magnitudes, within which its own sum is zero
_PENALTY = 1e13  # a diagonal so far above the rest of its row just sets that row's unknown
_PIECE, _RUN = 4096, 248  # rows
_REMEMBERED = 32  # places in a row, whose offset is likely to be that of the row before
_UNSEEN, _NEW = -1, -2  # in place of a field's number, in the table of offsets
# What each piece reports. The first three are the first row with some fault, or else -1.
_OFF_GRID, _NOT_FINITE, _WRONG_SIGN, _CHECKSUM, _WRAPS, _PENALTIES, _ANCHORED, _NEGATIVE = range(8)


class Layout(NamedTuple):
    """Where a matrix's rows lie on a grid. `places` has each one's cell, unless they are all."""

    shape: Shape
    radius: int
    places: Array | None = None

    def steps_of(self, entries: Entries) -> Array:
        """Return each entry's step along each axis."""
        cells = entries if self.places is None else Entries(*map(self.places.take, entries))
        return steps_between(cells, self.shape, self.radius)[0]

    def offsets_of(self, entries: Entries) -> set[Offset]:
        """Return the forward offsets of those entries that lie within the radius."""
        steps = np.unique(self.steps_of(entries), axis=0)
        near = map(tuple, steps[np.abs(steps).max(axis=1) <= self.radius].tolist())
        return {max(each, opposite(each)) for each in near}

    def row_at(self, cell: int) -> int:
        return cell if self.places is None else int(self.places.searchsorted(cell))


class Reading(NamedTuple):
    """A matrix as a stencil, less its `lone` rows, which have no entry beside their diagonal."""

    stencil: StoredStencil
    lone: Array  # a mask of the rows
    diagonals: Array  # of the lone rows, and anything elsewhere
    is_symmetric: bool  # to the last bit
    wrong_sign: int | None  # a row whose diagonal is not positive
    has_penalties: bool  # whether a lone row has other entries, which are negligible
    is_anchored: bool  # whether some row's sum is more than the rounding of the caller's type
    is_negative: bool  # whether some row's sum is below zero, likewise


def read_rows(
    A: Any,
    layout: Layout,
    scales: Array,
    *,
    lone: Array | None = None,
    both_ways: bool = False,
    epsilon: float = 0.0,
) -> Reading:
    """Read a matrix whose rows are multiplied by `scales`, which may be one number for all.

    The columns of any rows that are known to be `lone` are left out. If it is read `both_ways`, the
    stencil has backward weights. `epsilon` is that of the type in which the caller has the matrix.
    """
    shape, size, kind = layout.shape, A.shape[0], np.result_type(A.data, scales).type
    offsets, reach = layout.offsets_of(sample_of(A)), range(-layout.radius, layout.radius + 1)
    steps = list(itertools.product(*in_3d([reach] * len(shape), [0])))
    places = np.empty(0, np.int64) if layout.places is None else layout.places
    known, found = np.empty(0, bool) if lone is None else lone, np.empty(size, bool)
    diagonals = np.empty(size, A.data.dtype)
    reports = np.empty((-(-size // _PIECE), _NEGATIVE + 1), np.int64)
    for _ in range(2):  # again if the sample missed an offset
        order, table = sorted(offsets), np.full((len(reach),) * 3, _UNSEEN, np.int64)
        for field, offset in enumerate(order):
            table[in_3d(offset, 0)], table[in_3d(opposite(offset), 0)] = field, field + len(order)
        # A pooled buffer would outlast its use, and add to the solve's peak.
        new = np.empty if layout.places is None else np.zeros
        fields = new((len(order) * (1 + both_ways) + 1, math.prod(shape)), kind)
        grid, rows = (in_3d(shape, 1), layout.radius, places, table), (scales, known, epsilon)
        arguments = (
            (A.indptr, A.indices, A.data),
            grid,
            rows,
            len(order),
            (fields, found, diagonals, reports),
        )
        ways = 2 * len(order) + 3  # with the diagonal, strays and scales
        scratch = [
            ((ways, _RUN), kind),
            ((_RUN,), np.float64),
            ((ways,), np.int64),
            ((2, _REMEMBERED), np.int64),
        ]
        _read.run(len(reports), *arguments, work=2 * len(A.data), scratch=scratch)
        missed = [step for step in steps if table[step] == _NEW]
        if not missed:
            _raise_any(A, layout, reports)
            break
        own = ((*step[: len(shape) - 1], step[-1]) for step in missed)
        offsets |= {max(each, opposite(each)) for each in own}
    fields, wraps = fields.reshape(-1, *shape), np.bitwise_or.reduce(reports[:, _WRAPS])
    periodic = tuple(bool(wraps >> axis & 1) for axis in (*range(len(shape) - 1), 2))
    backward = fields[len(order) + 1 :] if both_ways else None
    stencil = StoredStencil(tuple(order), fields[: len(order) + 1], periodic, backward)
    is_symmetric, wrong_sign = not reports[:, _CHECKSUM].sum(), _first(reports[:, _WRONG_SIGN])
    flags = map(bool, reports[:, _PENALTIES:].max(axis=0))
    return Reading(stencil, found, diagonals, is_symmetric, wrong_sign, *flags)


def stencil_of(A: Any, shape: Shape, radius: int = MOST_RADIUS) -> StoredStencil:
    """Return the stencil of a symmetric CSR matrix of our own."""
    return read_rows(A, Layout(shape, radius), np.ones(1)).stencil


def _first(rows: Array) -> int | None:
    return int(rows[rows >= 0][0]) if (rows >= 0).any() else None


def _raise_any(A: Any, layout: Layout, reports: Array) -> None:
    if (row := _first(reports[:, _NOT_FINITE])) is not None:
        raise errors.not_finite(row)
    if (row := _first(reports[:, _OFF_GRID])) is not None:
        entries = entries_in(A, np.array([row]))
        furthest = np.abs(layout.steps_of(entries)).max(axis=1).argmax()
        raise errors.off_grid(row, int(entries.columns[furthest]), layout.shape)


@parallel_loop
def _read(
    matrix: tuple[Array, ...],
    grid: tuple,
    rows: tuple,
    count: int,
    results: tuple[Array, ...],
    scratch: tuple[Array, ...],
    start: int,
    stop: int,
) -> None:
    """Read some pieces of the rows, for a stencil of `count` forward offsets.

    The rows go in runs of cells whose neighbours lie at the same distances: a line, less its ends.
    """
    (shape, radius, places, _), (_, is_lone, _, reports) = grid, results
    for piece in range(start, stop):
        row, end, report = piece * _PIECE, min((piece + 1) * _PIECE, len(is_lone)), reports[piece]
        for each in range(len(report)):
            report[each] = -1 if each <= _WRONG_SIGN else 0
        while row < end:
            cell = places[row] if len(places) else row
            column, length = cell % shape[2], 1
            if column >= radius:
                length = max(min(shape[2] - radius - column, end - row, _RUN), 1)
            while len(places) and places[row + length - 1] != cell + length - 1:
                length //= 2
            _gather(matrix, grid, rows[1], (row, cell, length), count, scratch, report)
            _store(rows, (row, cell, length), count, scratch, results, report)
            row += length


@subroutine
def _gather(
    matrix: Any, grid: Any, lone: Array, run: Any, count: int, scratch: Any, report: Array
) -> None:
    """Add up a run's entries by their offsets, and their magnitudes beside the diagonal."""
    (starts, columns, values), (shape, radius, places, table) = matrix, grid
    (row, cell, length), (sums, sizes, distances, remembered) = run, scratch
    for way in range(2 * count + 2):
        distances[way] = 0
        for k in range(length):
            sums[way, k] = 0
    for each in range(_REMEMBERED):
        remembered[0, each], remembered[1, each] = 0, 2 * count
    for k in range(np.uint64(length)):
        first, own, others = np.uint64(starts[np.uint64(row) + k]), cell + np.int64(k), 0.0
        for entry in range(first, np.uint64(starts[np.uint64(row + 1) + k])):
            column, value = np.uint64(columns[entry]), values[entry]
            distance = (places[column] if len(places) else np.int64(column)) - own
            others += abs(value) if distance else 0.0
            if value == 0 or (len(lone) and distance and lone[column]):
                continue
            place = (entry - first) % np.uint64(_REMEMBERED)
            if distance != remembered[0, place]:
                way = _way(own, distance, shape, radius, table, report) if distance else 2 * count
                if way < 0:
                    sums[2 * count + 1, k] = 1
                    continue
                remembered[0, place], remembered[1, place], distances[way] = distance, way, distance
            sums[np.uint64(remembered[1, place]), k] -= value
        sizes[k] = others


@subroutine
def _store(rows: Any, run: Any, count: int, scratch: Any, results: Any, report: Array) -> None:
    """Store a run's weights and diagonal terms, and report on it.

    Each weight's hash is added to a checksum by its edge's first row, and taken from it by the
    second. So the checksum is zero if the matrix is symmetric, and no row need look at another.
    """
    (scales, lone, epsilon), (row, cell, length) = rows, run
    (sums, sizes, distances, _), (fields, is_lone, diagonals, _) = scratch, results
    totals, strays, factors = sums[2 * count], sums[2 * count + 1], sums[2 * count + 2]
    for k in range(length):
        diagonal, others, scale = -totals[k], sizes[k], scales[min(row + k, len(scales) - 1)]
        is_lone[row + k] = stands_alone = (
            lone[row + k] if len(lone) else _PENALTY * others <= abs(diagonal)
        )
        if not others + abs(diagonal) < np.inf:
            _note(report, _NOT_FINITE, row + k)
        elif stands_alone:
            diagonals[row + k], report[_PENALTIES] = diagonal, report[_PENALTIES] | (others > 0)
        elif strays[k] != 0:
            _note(report, _OFF_GRID, row + k)
        elif not ((scale * diagonal).real > 0 or (scale * diagonal).imag):
            _note(report, _WRONG_SIGN, row + k)
        factors[k] = scale * (not stands_alone)
        sizes[k] = ROUNDING * (others + abs(diagonal)) * abs(factors[k])
    for way in range(2 * count):
        weights, checksum, is_forward = sums[way], 0, way < count
        edge = (cell + distances[way] * (not is_forward)) + way % count * fields.shape[1]
        for k in range(length):
            totals[k] += weights[k]
            weights[k] = factors[k] * weights[k]
            checksum += _hash(weights[k], edge + k)
        report[_CHECKSUM] += checksum if is_forward else -checksum
        if is_forward or len(fields) > count + 1:
            stored = fields[way + (not is_forward), cell:]
            for k in range(length):
                stored[k] = weights[k]
    stored, is_anchored, is_negative = fields[count, cell:], False, False
    for k in range(length):
        stored[k] = total = _without_rounding(-factors[k] * totals[k], sizes[k] * 2.0**-52)
        is_anchored |= abs(total) > sizes[k] * epsilon
        is_negative |= total.real < -sizes[k] * epsilon
    report[_ANCHORED] |= is_anchored
    report[_NEGATIVE] |= is_negative


@inlined
def _note(report: Array, fault: int, row: int) -> None:
    report[fault] = row if report[fault] < 0 else report[fault]


@subroutine
def _way(cell: int, distance: int, shape: Any, radius: int, table: Array, report: Array) -> int:
    """Return the field of the offset to another cell, or less than zero if there is none."""
    (line, k), (other_line, other_k) = divmod(cell, shape[2]), divmod(cell + distance, shape[2])
    (i, j), (other_i, other_j) = divmod(line, shape[1]), divmod(other_line, shape[1])
    a, b, c = other_i - i, other_j - j, other_k - k
    wraps = (abs(a) > radius) + 2 * (abs(b) > radius) + 4 * (abs(c) > radius)
    a, b, c = _round(a, shape[0], radius), _round(b, shape[1], radius), _round(c, shape[2], radius)
    if max(abs(a), abs(b), abs(c)) > radius:
        return _UNSEEN
    report[_WRAPS] |= wraps
    table[a, b, c] = _NEW if table[a, b, c] < 0 else table[a, b, c]
    return table[a, b, c]


@inlined
def _round(step: int, size: int, radius: int) -> int:
    return step - size if step > radius else step + size if step < -radius else step


@inlined
def _hash(value: Any, edge: int) -> Any:
    """Return a hash of an edge's weight, which is zero for a weight of zero."""
    bits = np.float64(value.real).view(np.int64) + 3 * np.float64(value.imag + 0.0).view(np.int64)
    mixed = (bits ^ bits >> 29 ^ edge * 0x2545F4914F6CDD1D) * 0x5851F42D4C957F2D
    return mixed ^ mixed >> 31 if value != 0 else 0


@inlined
def _without_rounding(total: Any, noise: float) -> Any:
    """Return a row's sum, less its real part or the whole if that is within the noise."""
    total = total - total.real if abs(total.real) <= noise else total
    return total * 0 if abs(total) <= noise else total
