"""Line smoothing: exact tridiagonal solves along one axis, vectorised across the lines.

A field is seen as `(outer, n, inner)`, and a bundle of lines at a time is copied into a tile with
one row for each of the n points. Lines that lie side by side along `inner` fill the lanes as they
are. Lines along the last axis are transposed on the way, a square of lanes at a time.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..mesh.grid import BELOW, layer
from ..runtime import buffers
from ..runtime.jit import subroutine
from ..runtime.loops import ParallelLoop, parallel_loop
from ..runtime.simd import (
    LINE_BYTES,
    even_lanes,
    lanes,
    load,
    load_first,
    odd_lanes,
    spread,
    store,
    store_first,
    where_positive,
)
from ..runtime.threads import get_threads
from ..runtime.vectors import Field, combine
from .level import Level
from .operator import Workspace

Array = np.ndarray

_TILE = 100_000  # numbers, so that it stays in the cache between the two ways
_WIDEST = 1024
_INVERSE, _ONWARD, _TO_LAST = range(3)


class _Bundles(NamedTuple):
    size: int  # of a line
    inner: int  # from one of its points to the next
    lines: int  # side by side in a sheet
    width: int  # lines in a bundle: whole vectors


def _bundled(shape: Sequence[int], axis: int, precision: type) -> tuple[_Bundles, int, int]:
    """Return how the lines are bundled, the number of sheets, and the bundles in each."""
    size, vector = shape[axis], LINE_BYTES // np.dtype(precision).itemsize
    outer, inner = math.prod(shape[:axis]), math.prod(shape[axis + 1 :])
    sheets, lines = (1, outer) if inner == 1 else (outer, inner)
    widest = 1 if inner == 1 else min(_TILE // size, _WIDEST, lines)
    width = max(-(-widest // vector), 1) * vector
    return _Bundles(size, inner, lines, width), sheets, -(-lines // width)


def line_bytes(shape: Sequence[int], axis: int, periodic: bool) -> tuple[int, int]:
    """Return in double precision what `Lines` keeps, and what its threads borrow for tiles."""
    (size, _, _, width), sheets, per_sheet = _bundled(shape, axis, np.float64)
    kept = 8 * sheets * per_sheet * width * size * (2 + periodic)
    return kept, 16 * size * width * min(sheets * per_sheet, get_threads())


class Lines:
    """The factors of tridiagonal systems along an axis, by the Thomas algorithm.

    With `c` for the conductances of the `n + 1` faces across the axis, which are zero on
    boundaries, `(T x)_i = rest_i x_i + c_i (x_i - x_{i-1}) + c_{i+1} (x_i - x_{i+1})`. The
    elimination only ever adds, so no contrast cancels a weak face, and a singular line gets zero at
    its last point. `first` is the index of the first plane in the whole grid, which sets the
    colours. `ends` scale a right-hand side's first and last entries, where T's rows are those of
    half cells.
    """

    def __init__(
        self,
        conductances: Array,
        rest: Array,
        axis: int,
        periodic: bool,
        precision: type,
        first: int = 0,
        ends: tuple[float, float] = (1.0, 1.0),
    ) -> None:
        shape, self._ends = rest.shape, ends
        self._bundles, sheets, per_sheet = _bundled(shape, axis, precision)
        size, _, lines, width = self._bundles
        self._factors = buffers.empty((sheets * per_sheet, 2 + periodic, size * width), precision)
        given = (conductances[layer(axis, BELOW)], rest)
        fields: Any = (np.ravel(each).astype(precision, copy=False) for each in given)
        self._each_bundle(_factorise, *fields)
        others = [np.arange(n) + first * (a == 0) for a, n in enumerate(shape) if a != axis]
        self._colours: Array = np.zeros((sheets, per_sheet * width), precision)
        self._colours[:, :lines] = np.reshape(sum(np.ix_(*others), 0) % 2, (sheets, lines))

    def solve(self, rhs: Field, weight: float, colour: int | None, x: Field, adds: bool) -> None:
        """Set x to weight T⁻¹ rhs, or add that to it, on the lines of one colour or of both."""
        weights = (weight * (colour != 1), weight * (colour != 0))
        colours = self._colours.ravel()
        self._each_bundle(_solve, colours, weights, self._ends, adds, rhs, x)

    def _each_bundle(self, loop: ParallelLoop, *arguments: Any) -> None:
        factors, bundles = self._factors, self._bundles
        # With room for a square that overhangs the last row, and for a spare one.
        tiles = [(((bundles.size + LINE_BYTES // 2) * bundles.width,), factors.dtype)] * 2
        loop.run(len(factors), factors, bundles, *arguments, work=factors[:, 0].size, scratch=tiles)


class LineSweep(NamedTuple):
    lines: Lines
    weight: float
    colour: int | None = None


def sweep_lines(
    level: Level,
    work: Workspace,
    sweeps: Sequence[LineSweep],
    rhs: Field,
    x: Field | None,
    out: Field,
) -> Field:
    """Sweep from x into `out`, which may be x."""
    if x is not None and x is not out:
        combine(out, 1.0, x, 0.0, x)
    for lines, weight, colour in sweeps:
        left = rhs if x is None else level.residual(rhs, out, work.field(level, "line residual"))
        lines.solve(left, weight, colour, out, adds=x is not None)
        x = out
    return out


@parallel_loop
def _factorise(
    factors: Array,
    bundles: _Bundles,
    conductances: Field,
    rest: Field,
    scratch: tuple[Array, Array],
    start: int,
    stop: int,
) -> None:
    """Factor some bundles. Eliminating a point of a ring also couples the next to the last."""
    (size, _, _, width), (face, diagonal_term) = bundles, scratch
    square = face[len(face) - lanes(face) ** 2 :]
    zero, one, last = spread(face, 0.0), spread(face, 1.0), (size - 1) * width
    for bundle in range(start, stop):
        _read(conductances, bundles, bundle, face, square)
        _read(rest, bundles, bundle, diagonal_term, square)
        ours = factors[bundle]
        for k in range(0, width, lanes(face)):
            term, ring, last_term = load(diagonal_term, k), load(face, k), zero
            for at in range(k, last, width):
                onward = load(face, at + width)
                inverse = where_positive(term + onward + ring, one / (term + onward + ring))
                store(ours[_INVERSE], at, inverse)
                store(ours[_ONWARD], at, onward * inverse)
                if len(ours) > _TO_LAST:
                    store(ours[_TO_LAST], at, ring * inverse)
                last_term += ring * inverse * term
                term = load(diagonal_term, at + width) + onward * inverse * term
                ring = ring * inverse * onward
            pivot = term + last_term
            store(ours[_INVERSE], last + k, where_positive(pivot, one / pivot))


@parallel_loop
def _solve(
    factors: Array,
    bundles: _Bundles,
    colours: Array,
    weights: tuple[float, float],
    ends: tuple[float, float],
    adds: bool,
    rhs: Field,
    x: Field,
    scratch: tuple[Array, Array],
    start: int,
    stop: int,
) -> None:
    (tile, square), width = scratch, bundles.width
    last = (bundles.size - 1) * width
    for bundle in range(start, stop):
        _read(rhs, bundles, bundle, tile, square)
        for k in range(0, width, lanes(x)):
            store(tile, k, spread(x, ends[0]) * load(tile, k))
            store(tile, last + k, spread(x, ends[1]) * load(tile, last + k))
            is_odd = load(colours, bundle * width + k)  # a line's weight is that of its colour
            store(square, k, spread(x, weights[0]) + spread(x, weights[1] - weights[0]) * is_odd)
        _substitute(factors[bundle], width, square, tile)
        _write(tile, bundles, bundle, adds, x, square)


@subroutine
def _substitute(factors: Array, width: int, weights: Array, tile: Array) -> None:
    inverse, onward, to_last = factors[_INVERSE], factors[_ONWARD], factors[-1]
    last, step, is_ring = len(inverse) - width, lanes(tile), len(factors) > _TO_LAST
    for row in range(0, last, width):
        for k in range(0, width, step):
            at, value = row + k, load(tile, row + k)
            store(tile, at + width, load(tile, at + width) + load(onward, at) * value)
            if is_ring:
                store(tile, last + k, load(tile, last + k) + load(to_last, at) * value)
    for row in range(last, -1, -width):
        for k in range(0, width, step):
            at = row + k
            value = load(weights, k) * load(inverse, at) * load(tile, at)
            if row < last:
                value += load(onward, at) * load(tile, at + width)
                if is_ring:
                    value += load(to_last, at) * load(tile, last + k)
            store(tile, at, value)


@subroutine
def _read(field: Field, bundles: _Bundles, bundle: int, tile: Array, square: Array) -> None:
    (size, inner, _, width), (at, count), step = bundles, _place(bundles, bundle), lanes(tile)
    for i in range(0, size, step if inner == 1 else 1):
        if inner == 1:
            for k in range(step):
                vector = load_first(field, at + k * size + i, (size - i) * (k < count))
                store(tile, (i + k) * step, vector)
            _transpose(tile[i * step :], square)
        else:
            for k in range(0, width, step):
                store(tile, i * width + k, load_first(field, at + i * inner + k, count - k))


@subroutine
def _write(
    tile: Array, bundles: _Bundles, bundle: int, adds: bool, field: Field, square: Array
) -> None:
    (size, inner, _, width), (at, count), step = bundles, _place(bundles, bundle), lanes(tile)
    for i in range(0, size, step if inner == 1 else 1):
        if inner == 1:
            _transpose(tile[i * step :], square)
        for k in range(0, count, 1 if inner == 1 else step):
            source, place, length = (
                ((i + k) * step, at + k * size + i, size - i)
                if inner == 1
                else (i * width + k, at + i * inner + k, count - k)
            )
            vector = load(tile, source) + load_first(field, place, length * adds)
            store_first(field, place, vector, length)


@subroutine
def _place(bundles: _Bundles, bundle: int) -> tuple[int, int]:
    """Return where a bundle's first line starts in a field, and how many lines it has."""
    size, inner, lines, width = bundles
    sheet, number = divmod(bundle, -(-lines // width))
    first = number * width
    return first * size if inner == 1 else sheet * size * inner + first, min(width, lines - first)


@subroutine
def _transpose(block: Array, spare: Array) -> None:
    """Transpose a square, by sorting even places before odd once for each bit of a lane."""
    step, source, target, bits = lanes(block), block, spare, 1
    while bits < step:
        for k in range(0, step * step // 2, step):
            low, high = load(source, 2 * k), load(source, 2 * k + step)
            store(target, k, even_lanes(low, high))
            store(target, k + step * step // 2, odd_lanes(low, high))
        source, target, bits = target, source, 2 * bits
    for k in range(0, step * step * (step == 8), step):  # three rounds end in the spare
        store(block, k, load(spare, k))
