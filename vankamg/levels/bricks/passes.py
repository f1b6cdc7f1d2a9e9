"""The passes over a chunk of octets. A step of CG is two: the way up, and the way down.

Each stage of a pass trails the one before it by the chunk's lag, so it finds its neighbours
finished and still in the cache. Sums are kept per chunk.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.jit import inlined, lean_kernel
from ...runtime.simd import lane_max, lane_sum, larger_magnitude, where_positive
from ...runtime.vectors import Field
from ..graph.graph import ONE, ZERO
from .masks import PIECES
from .simd import doubles, eight, get, put
from .stencil import Stencil, as_vectors, defect, outflow, relaxed, with_neighbours

_STRIP = 1024  # octets that a stage takes in one turn


class Update(NamedTuple):
    """CG's work before the way down: `p = x + share p`, `u += u_length p`, `rhs -= length A p`."""

    direction: Field
    share: float
    u: Field
    u_length: float
    length: float
    inflow: Field  # of the new direction


@lean_kernel
def way_down(
    stencil: Stencil,
    inverse: Field,
    sweeps: int,
    update: Update,
    rhs: Field,
    x: Field,
    coarse_rhs: Field,
    squares: Field,
    start: int,
    stop: int,
) -> None:
    """The update, if it has a direction. Any sweeps then make x from zero, and restrict."""
    rows, cuts, lags, _, shift, ties, ones = stencil
    direction, share, u, u_length, length, inflow = update
    weights, updates = as_vectors(stencil.weights, x), len(direction) > 0
    for chunk in range(start, stop):
        bounds, lag, total = (cuts[chunk], cuts[chunk + 1]), lags[chunk], eight(u, 0.0)
        for lead in range(bounds[0], bounds[1] + (sweeps + 1) * lag, _STRIP):
            for brick in _forward(bounds, lead):
                if updates:
                    new = get(x, brick) + eight(x, share) * get(direction, brick)
                    put(direction, brick, new)
                    put(u, brick, get(u, brick) + eight(u, u_length) * doubles(new))
                put(x, brick, eight(x, 0.0))
            if not sweeps:
                continue
            if updates:
                in_strip = eight(x, 0.0)
                for brick in _forward(bounds, lead - lag):
                    row = rows[np.uint64(brick)]
                    diagonal_terms = eight(x, shift) + get(ties, row.edge)
                    image = outflow(row, weights, ones, diagonal_terms, direction, brick)
                    left = get(rhs, brick) - eight(x, length) * (image - get(inflow, row.edge))
                    put(rhs, brick, left)
                    in_strip += left * left
                total += doubles(in_strip)
            for sweep in range(sweeps):
                for brick in _forward(bounds, lead - (sweep + 1) * lag):
                    source = with_neighbours(get(rhs, brick), rows[np.uint64(brick)], weights, x)
                    put(
                        x, brick, relaxed(weights, get(inverse, brick), source, get(x, brick), True)
                    )
            for brick in _forward(bounds, lead - (sweeps + 1) * lag):
                row, piece = rows[np.uint64(brick)], ZERO
                source = with_neighbours(get(rhs, brick), row, weights, x)
                left = defect(weights, get(inverse, brick), source, get(x, brick))
                while PIECES[row.free, piece]:
                    cells = get(ones, PIECES[row.free, piece])
                    coarse_rhs[row.aggregate + piece] = lane_sum(cells * left)
                    piece += ONE
        squares[chunk] = lane_sum(total)


@lean_kernel
def way_up(
    stencil: Stencil,
    inverse: Field,
    sweeps: int,
    gain: float,
    coarse: Field,
    rhs: Field,
    inflow: Field,
    x: Field,
    direction: Field,
    sums: Field,
    start: int,
    stop: int,
) -> None:
    """Correct and sweep. Given a direction p, `sums` gets the peak of x, `x . rhs`, and, without
    the loose links, `x . A x` and `p . A x`."""
    rows, cuts, lags, _, shift, ties, ones = stencil
    weights = as_vectors(stencil.weights, x)
    for chunk in range(start, stop):
        bounds, lag, peak = (cuts[chunk], cuts[chunk + 1]), lags[chunk], eight(x, 0.0)
        slope = energy = overlap = eight(sums, 0.0)
        for lead in range(bounds[1], bounds[0] - (sweeps + 1) * lag, -_STRIP):
            for brick in _backward(bounds, lead):
                row, own, piece = rows[np.uint64(brick)], get(x, brick), ZERO
                while PIECES[row.free, piece]:
                    cells = get(ones, PIECES[row.free, piece])
                    own += cells * eight(x, gain * coarse[row.aggregate + piece])
                    piece += ONE
                put(x, brick, own)
            for sweep in range(sweeps):
                for brick in _backward(bounds, lead + (sweep + 1) * lag):
                    row, own = rows[np.uint64(brick)], get(x, brick)
                    source = with_neighbours(
                        get(rhs, brick) + get(inflow, row.edge), row, weights, x
                    )
                    put(x, brick, relaxed(weights, get(inverse, brick), source, own, False))
            if not len(direction):
                continue
            slopes = energies = overlaps = eight(x, 0.0)
            for brick in _backward(bounds, lead + (sweeps + 1) * lag):
                row, own = rows[np.uint64(brick)], get(x, brick)
                image = outflow(row, weights, ones, eight(x, shift) + get(ties, row.edge), x, brick)
                peak = larger_magnitude(peak, own)
                slopes += own * get(rhs, brick)
                energies += own * image
                overlaps += get(direction, brick) * image
            slope, energy = slope + doubles(slopes), energy + doubles(energies)
            overlap += doubles(overlaps)
        sums[chunk, 0], sums[chunk, 1] = lane_max(peak), lane_sum(slope)
        sums[chunk, 2], sums[chunk, 3] = lane_sum(energy), lane_sum(overlap)


@inlined
def _forward(bounds: tuple[int, int], first: int) -> range:
    """What a chunk has of the strip from an octet on."""
    return range(max(first, bounds[0]), min(first + _STRIP, bounds[1]))


@inlined
def _backward(bounds: tuple[int, int], end: int) -> range:
    """And of the strip before one, from its end."""
    return range(min(end, bounds[1]) - 1, max(end - _STRIP, bounds[0]) - 1, -1)


@lean_kernel
def residual(
    stencil: Stencil,
    rhs: Field,
    u: Field,
    inflow: Field,
    factor: float,
    out: Field,
    squares: Field,
    start: int,
    stop: int,
) -> None:
    """out = factor (rhs - A u), worked out in double precision. An empty rhs or u is zero."""
    rows, cuts, _, _, shift, ties, ones = stencil
    weights = as_vectors(stencil.weights, u)
    for chunk in range(start, stop):
        total = eight(u, 0.0)
        for brick in range(cuts[chunk], cuts[chunk + 1]):
            row, left = rows[np.uint64(brick)], get(rhs, brick) if len(rhs) else eight(u, 0.0)
            if len(u):
                image = outflow(row, weights, ones, eight(u, shift) + get(ties, row.edge), u, brick)
                left = left - (image - get(inflow, row.edge))
            left = where_positive(get(ones, row.free), left)
            put(out, brick, eight(u, factor) * left)
            total += left * left
        squares[chunk] = lane_sum(total)


@lean_kernel
def invert_diagonal(stencil: Stencil, loose: Field, out: Field, start: int, stop: int) -> None:
    """`loose` is a short field to add. A cell with no diagonal gets zero."""
    ones = stencil.ones
    for brick in range(stencil.cuts[start], stencil.cuts[stop]):
        row = stencil.rows[brick]
        total = eight(out, stencil.shift) * get(ones, row.free)
        total += get(stencil.ties, row.edge) + get(loose, row.edge)
        for axis in range(3):
            links = get(ones, row.inner[axis]) + get(ones, row.outer[axis])
            total += eight(out, stencil.weights[axis]) * links
        put(out, brick, where_positive(total, eight(out, 1.0) / total))
