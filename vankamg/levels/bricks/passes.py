"""The passes over a chunk of bricks. An iteration of CG is two: the way up, and the way down.

Each stage of a pass trails the one before it by the chunk's lag, so it finds its neighbours
finished and still in the cache. Sums are kept per chunk.
"""

from typing import NamedTuple

import numpy as np

from ...runtime.jit import inlined
from ...runtime.loops import parallel_loop
from ...runtime.simd import lane_max, lane_sum, larger_magnitude, where_positive
from ...runtime.vectors import Field
from ..graph.graph import ONE, ZERO
from .masks import AGGREGATES
from .stencil import (
    BrickStencil,
    as_vectors,
    defect,
    doubles,
    eight,
    get,
    outflow,
    put,
    relaxed,
    with_neighbours,
)

_STRIP = 1024  # bricks that a stage takes in one turn


class Update(NamedTuple):
    """CG's work before the way down: `p = x + share p`, `u += u_length p`, `rhs -= length A p`."""

    direction: Field
    share: float
    u: Field
    u_length: float
    length: float
    inflow: Field  # of the new direction


@parallel_loop
def way_down(
    stencil: BrickStencil,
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
    """Do CG's update, if it has a direction. Any sweeps then make x from zero, and restrict."""
    rows, cuts, lags, _, shift, terms, ones = stencil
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
                    diagonal_terms = eight(x, shift) + get(terms, row.border)
                    product = outflow(row, weights, ones, diagonal_terms, direction, brick)
                    left = get(rhs, brick) - eight(x, length) * (product - get(inflow, row.border))
                    put(rhs, brick, left)
                    in_strip += left * left
                total += doubles(in_strip)
            for sweep in range(sweeps):
                for brick in _forward(bounds, lead - (sweep + 1) * lag):
                    source = with_neighbours(get(rhs, brick), rows[np.uint64(brick)], weights, x)
                    own = relaxed(weights, get(inverse, brick), source, get(x, brick), True)
                    put(x, brick, own)
            for brick in _forward(bounds, lead - (sweeps + 1) * lag):
                row, number = rows[np.uint64(brick)], ZERO
                source = with_neighbours(get(rhs, brick), row, weights, x)
                left = defect(weights, get(inverse, brick), source, get(x, brick))
                while AGGREGATES[row.free, number]:
                    cells = get(ones, AGGREGATES[row.free, number])
                    coarse_rhs[row.aggregate + number] = lane_sum(cells * left)
                    number += ONE
        squares[chunk] = lane_sum(total)


@parallel_loop
def way_up(
    stencil: BrickStencil,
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
    """Add the coarse correction, and sweep.

    Given a direction p, `sums` gets the peak of x, `x . rhs`, and, without the cut edges, `x . A x`
    and `p . A x`.
    """
    rows, cuts, lags, _, shift, terms, ones = stencil
    weights = as_vectors(stencil.weights, x)
    for chunk in range(start, stop):
        bounds, lag, peak = (cuts[chunk], cuts[chunk + 1]), lags[chunk], eight(x, 0.0)
        x_dot_r = x_dot_Ax = p_dot_Ax = eight(sums, 0.0)
        for lead in range(bounds[1], bounds[0] - (sweeps + 1) * lag, -_STRIP):
            for brick in _backward(bounds, lead):
                row, own, number = rows[np.uint64(brick)], get(x, brick), ZERO
                while AGGREGATES[row.free, number]:
                    cells = get(ones, AGGREGATES[row.free, number])
                    own += cells * eight(x, gain * coarse[row.aggregate + number])
                    number += ONE
                put(x, brick, own)
            for sweep in range(sweeps):
                for brick in _backward(bounds, lead + (sweep + 1) * lag):
                    row, own = rows[np.uint64(brick)], get(x, brick)
                    given = get(rhs, brick) + get(inflow, row.border)
                    source = with_neighbours(given, row, weights, x)
                    put(x, brick, relaxed(weights, get(inverse, brick), source, own, False))
            if not len(direction):
                continue
            xr = xAx = pAx = eight(x, 0.0)
            for brick in _backward(bounds, lead + (sweeps + 1) * lag):
                row, own = rows[np.uint64(brick)], get(x, brick)
                diagonal_terms = eight(x, shift) + get(terms, row.border)
                product = outflow(row, weights, ones, diagonal_terms, x, brick)
                peak = larger_magnitude(peak, own)
                xr += own * get(rhs, brick)
                xAx += own * product
                pAx += get(direction, brick) * product
            x_dot_r, x_dot_Ax = x_dot_r + doubles(xr), x_dot_Ax + doubles(xAx)
            p_dot_Ax += doubles(pAx)
        sums[chunk, 0], sums[chunk, 1] = lane_max(peak), lane_sum(x_dot_r)
        sums[chunk, 2], sums[chunk, 3] = lane_sum(x_dot_Ax), lane_sum(p_dot_Ax)


@inlined
def _forward(bounds: tuple[int, int], first: int) -> range:
    """Return a chunk's bricks in the strip that starts at `first`."""
    return range(max(first, bounds[0]), min(first + _STRIP, bounds[1]))


@inlined
def _backward(bounds: tuple[int, int], end: int) -> range:
    """Return a chunk's bricks in the strip before `end`, last first."""
    return range(min(end, bounds[1]) - 1, max(end - _STRIP, bounds[0]) - 1, -1)


@parallel_loop
def residual(
    stencil: BrickStencil,
    rhs: Field,
    u: Field,
    inflow: Field,
    factor: float,
    out: Field,
    squares: Field,
    start: int,
    stop: int,
) -> None:
    """Set out = factor (rhs - A u), worked out in double precision. An empty rhs or u is zero."""
    rows, cuts, _, _, shift, terms, ones = stencil
    weights = as_vectors(stencil.weights, u)
    for chunk in range(start, stop):
        total = eight(u, 0.0)
        for brick in range(cuts[chunk], cuts[chunk + 1]):
            row, left = rows[np.uint64(brick)], get(rhs, brick) if len(rhs) else eight(u, 0.0)
            if len(u):
                diagonal_terms = eight(u, shift) + get(terms, row.border)
                product = outflow(row, weights, ones, diagonal_terms, u, brick)
                left = left - (product - get(inflow, row.border))
            left = where_positive(get(ones, row.free), left)
            put(out, brick, eight(u, factor) * left)
            total += left * left
        squares[chunk] = lane_sum(total)


@parallel_loop
def invert_diagonal(stencil: BrickStencil, cut: Field, out: Field, start: int, stop: int) -> None:
    """Invert the diagonal, with the borders' field `cut` added. A cell with none gets zero."""
    ones = stencil.ones
    for brick in range(stencil.cuts[start], stencil.cuts[stop]):
        row = stencil.rows[brick]
        total = eight(out, stencil.shift) * get(ones, row.free)
        total += get(stencil.boundary_terms, row.border) + get(cut, row.border)
        for axis in range(3):
            faces = get(ones, row.inner[axis]) + get(ones, row.outer[axis])
            total += eight(out, stencil.weights[axis]) * faces
        put(out, brick, where_positive(total, eight(out, 1.0) / total))
