"""The inner loops, which work on runs of the scratch array a whole number of vectors long."""

import numpy as np

from ..runtime.jit import inlined, subroutine
from ..runtime.simd import (
    first_lanes,
    lane_max,
    lane_sum,
    lanes,
    larger,
    larger_magnitude,
    load,
    spliced,
    spread,
    store,
    store_first,
    store_past_cache,
)

Array = np.ndarray


@subroutine
def weighted_sum(work: Array, out: int, count: int, summands: Array, used: int) -> None:
    """Set out to the weighted sum of the first `used` summands."""
    width = lanes(work)
    whole = count - count % (4 * width)
    for k in range(0, whole, 4 * width):
        a = b = c = d = spread(work, 0.0)
        for index in range(used):
            at, weight = summands[index].position + k, spread(work, summands[index].weight)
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
            a += spread(work, summands[index].weight) * load(work, summands[index].position + k)
        store(work, out + k, a)


@subroutine
def add_summand(summands: Array, used: int, position: int, weight: float) -> int:
    """List a summand, unless its weight is zero, and return how many there are now."""
    summands[used].position, summands[used].weight = position, weight
    return used + (weight != 0)


@subroutine
def scale(work: Array, out: int, source: int, count: int, factor: float) -> None:
    for k in range(0, count, lanes(work)):
        store(work, out + k, spread(work, factor) * load(work, source + k))


@subroutine
def add_scaled(work: Array, out: int, base: int, factor: float, count: int) -> None:
    """Set out = base + factor * out."""
    for k in range(0, count, lanes(work)):
        store(work, out + k, load(work, base + k) + spread(work, factor) * load(work, out + k))


@inlined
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
def copy_past_cache(
    target: Array, to: int, source: Array, start: int, count: int, rows: int, pitch: int
) -> None:
    """Lay rows of at least a vector end to end, without first reading the target's cache lines."""
    width = lanes(source)
    k = -(np.int64(target.ctypes.data) // target.itemsize + to) % width
    store_first(target, to, load(source, start), k)
    for row in range(rows):
        while k + width <= count:
            store_past_cache(target, to + k, load(source, start + k))
            k += width
        left, tail = count - k, load(source, start + k)
        if row == rows - 1:
            store_first(target, to + k, tail, left)
        else:
            line = spliced(tail, left, load(source, start + pitch - left))
            store_past_cache(target, to + k, line)
        to, start, k = to + count, start + pitch, width - left


@subroutine
def convert(
    target: Array, to: int, source: Array, start: int, count: int, factor: float, add: bool
) -> None:
    """Scale a run into an array of the other precision, or add it to what that holds."""
    out, values = target[to : to + count], source[start : start + count]
    if add:
        for k in range(count):
            out[k] += factor * values[k]
    else:
        for k in range(count):
            out[k] = factor * values[k]


@subroutine
def dot(work: Array, left: int, right: int, count: int, rows: int, pitch: int) -> float:
    """Return the dot product over rows of exactly `count` numbers."""
    width = lanes(work)
    whole = count - count % width
    partial = ragged = spread(work, 0.0)
    for _ in range(rows):
        in_row = spread(work, 0.0)
        for k in range(0, whole, width):
            in_row += load(work, left + k) * load(work, right + k)
        ragged += load(work, left + whole) * load(work, right + whole)
        partial, left, right = partial + in_row, left + pitch, right + pitch
    return lane_sum(partial + first_lanes(ragged, count - whole))


@subroutine
def peak(work: Array, start: int, count: int, rows: int, pitch: int) -> float:
    """Return the greatest magnitude in rows of exactly `count` numbers."""
    width = lanes(work)
    whole = count - count % width
    peaks = ragged = spread(work, 0.0)
    for _ in range(rows):
        for k in range(start, start + whole, width):
            peaks = larger_magnitude(peaks, load(work, k))
        ragged, start = larger_magnitude(ragged, load(work, start + whole)), start + pitch
    return lane_max(larger(peaks, first_lanes(ragged, count - whole)))
