"""The inner loops. They work on runs of the scratch array, a whole number of vectors long."""

from typing import Any

import numpy as np

from ...runtime.jit import inlined, subroutine
from ...runtime.simd import (
    each_lane_twice,
    even_lanes,
    lane_sum,
    lanes,
    left_neighbours,
    load,
    right_neighbours,
    spread,
    store,
    store_past_cache,
)

Array = np.ndarray
Places = tuple[int, ...]  # out, base, below, here, above; then the row pitch and the count


@subroutine
def cube_stencil(work: Array, places: Places, w: Array) -> None:
    """out = base + S here, for a mirror-symmetric 3^3 stencil. A base below zero is none."""
    rows, planes = w[2] != 0 or w[3] != 0, w[4] != 0 or w[5] != 0
    # The flags are constants in each call, so each gets a loop without the terms that it lacks.
    if w[3] != 0 or w[5] != 0 or w[6] != 0 or w[7] != 0:
        if not rows:
            _cube_loop(work, places, w, False, True, True)
        elif not planes:
            _cube_loop(work, places, w, True, False, True)
        else:
            _cube_loop(work, places, w, True, True, True)
    elif rows:
        _cube_loop(work, places, w, True, True, False)
    else:
        _cube_loop(work, places, w, False, True, False)


@inlined
def _cube_loop(
    work: Array, places: Places, w: Array, rows: bool, planes: bool, corners: bool
) -> None:
    """Sum the lines that feed a row, once for each point itself and once for its two neighbours
    along the row, so that each is loaded once. It also scribbles on the vector before `out`."""
    out, base, below, here, above, pitch, count = places
    width = lanes(work)
    w0, w1, w2, w3 = spread(work, w[0]), spread(work, w[1]), spread(work, w[2]), spread(work, w[3])
    w4, w5, w6, w7 = spread(work, w[4]), spread(work, w[5]), spread(work, w[6]), spread(work, w[7])
    previous = sideways = straight = spread(work, 0.0)
    for k in range(0, count + width, width):
        lines = load(work, here + k)
        next_straight, next_sideways = w0 * lines, w1 * lines
        if rows:
            lines = load(work, here + k - pitch) + load(work, here + k + pitch)
            next_straight += w2 * lines
            if corners:
                next_sideways += w3 * lines
        if planes:
            lines = load(work, below + k) + load(work, above + k)
            next_straight += w4 * lines
            if corners:
                next_sideways += w5 * lines
        if rows and planes and corners:
            lines = load(work, below + k - pitch) + load(work, below + k + pitch)
            lines += load(work, above + k - pitch) + load(work, above + k + pitch)
            next_straight += w6 * lines
            next_sideways += w7 * lines
        if base >= 0:
            straight += load(work, base + k - width)
        beside = left_neighbours(previous, sideways) + right_neighbours(sideways, next_sideways)
        store(work, out + k - width, straight + beside)
        previous, sideways, straight = sideways, next_sideways, next_straight


@subroutine
def weighted_sum(work: Array, out: int, count: int, picks: Array, used: int) -> None:
    """out = the sum of the first `used` picks, each a weight times a run."""
    width = lanes(work)
    whole = count - count % (4 * width)
    for k in range(0, whole, 4 * width):
        a = b = c = d = spread(work, 0.0)
        for index in range(used):
            at, weight = picks[index].position + k, spread(work, picks[index].weight)
            a += weight * load(work, at)
            b += weight * load(work, at + width)
            c += weight * load(work, at + 2 * width)
            d += weight * load(work, at + 3 * width)
        store(work, out + k, a)
        store(work, out + k + width, b)
        store(work, out + k + 2 * width, c)
        store(work, out + k + 3 * width, d)
    for k in range(whole, count, width):
        a = spread(work, 0.0)
        for index in range(used):
            a += spread(work, picks[index].weight) * load(work, picks[index].position + k)
        store(work, out + k, a)


@subroutine
def pick(picks: Array, used: int, position: int, weight: float) -> int:
    """Add a run to the picks, unless its weight is zero, and return their new number."""
    picks[used].position, picks[used].weight = position, weight
    return used + (weight != 0)


@subroutine
def scale(work: Array, out: int, source: int, count: int, factor: float) -> None:
    for k in range(0, count, lanes(work)):
        store(work, out + k, spread(work, factor) * load(work, source + k))


@subroutine
def resample(
    work: Array, out: int, source: int, count: int, band: Any, tables: Array, first: int, up: bool
) -> None:
    """Apply a band along a row. `source` is at the first tap of point `first`."""
    width = lanes(work)
    shift, taps, pitch, start = band.shift, band.taps, band.pitch, band.start + first
    for k in range(0, count, width):
        result = spread(work, 0.0)
        for tap in range(taps):
            if not shift:
                values = load(work, source + tap + k)
            elif up:
                values = load(work, source + tap + k // 2)
                values = each_lane_twice(values, values)
            else:
                at = source + tap + 2 * k
                values = even_lanes(load(work, at), load(work, at + width))
            result += load(tables, start + tap * pitch + k) * values
        store(work, out + k, result)


@subroutine
def copy(target: Array, to: int, source: Array, start: int, count: int) -> None:
    """Copy exactly `count` numbers between different arrays."""
    width = lanes(source)
    if count < width:
        for k in range(count):
            target[to + k] = source[start + k]
        return
    for k in range(0, count - width, width):
        store(target, to + k, load(source, start + k))
    store(target, to + count - width, load(source, start + count - width))


@subroutine
def copy_past_cache(target: Array, to: int, source: Array, start: int, count: int) -> None:
    """`copy` that does not first read the target's cache lines, except at the ragged ends."""
    width = lanes(source)
    head = min(count, -(np.int64(target.ctypes.data) // target.itemsize + to) % width)
    tail = count - (count - head) % width
    for k in range(head, tail, width):
        store_past_cache(target, to + k, load(source, start + k))
    copy(target, to, source, start, head)
    copy(target, to + tail, source, start + tail, count - tail)


@subroutine
def convert(
    target: Array, to: int, source: Array, start: int, count: int, factor: float, add: bool
) -> None:
    """Scale a run into an array of the other precision, or onto what that holds."""
    out, values = target[to : to + count], source[start : start + count]
    if add:
        for k in range(count):
            out[k] += factor * values[k]
    else:
        for k in range(count):
            out[k] = factor * values[k]


@subroutine
def sum_of_squares(work: Array, start: int, count: int) -> float:
    width = lanes(work)
    whole = count - count % (2 * width)
    a = b = spread(work, 0.0)
    for k in range(start, start + whole, 2 * width):
        a += load(work, k) * load(work, k)
        b += load(work, k + width) * load(work, k + width)
    rest = 0.0
    for k in range(start + whole, start + count):
        rest += work[k] * work[k]
    return lane_sum(a + b) + rest
