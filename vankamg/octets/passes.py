"""The passes over a chunk of octets. A step of CG is two: the way up, and the way down.

Each stage of a pass trails the one before it by the chunk's lag, so it finds its neighbours
finished and still in the cache. Sums are kept per chunk.
"""

from typing import Any, NamedTuple

from ..graph.graph import ONE, ZERO
from ..runtime.jit import inlined, lean_kernel
from ..runtime.simd import lane_max, lane_sum, larger_magnitude, where_positive
from ..runtime.vectors import Field
from .masks import PIECES
from .simd import doubles, eight, get, put
from .stencil import Stencil, defect, outflow, relax_black_first, relax_red_first, row_of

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
    direction, u, updates = update.direction, update.u, len(update.direction) > 0
    for chunk in range(start, stop):
        lag, total = stencil.lags[chunk], eight(u, 0.0)
        for lead in range(
            stencil.cuts[chunk], stencil.cuts[chunk + 1] + (sweeps + 1) * lag, _STRIP
        ):
            first, end = _strip(stencil, chunk, lead)
            for octet in range(first, end):
                if updates:
                    new = get(x, octet) + eight(x, update.share) * get(direction, octet)
                    put(direction, octet, new)
                    put(u, octet, get(u, octet) + eight(u, update.u_length) * doubles(new))
                put(x, octet, eight(x, 0.0))
            if not sweeps:
                continue
            if updates:
                total += doubles(_follow(stencil, update, rhs, *_strip(stencil, chunk, lead - lag)))
            for sweep in range(sweeps):
                first, end = _strip(stencil, chunk, lead - (sweep + 1) * lag)
                for octet in range(first, end):
                    relax_red_first(stencil, octet, inverse, get(rhs, octet), x)
            first, end = _strip(stencil, chunk, lead - (sweeps + 1) * lag)
            for octet in range(first, end):
                left = defect(stencil, octet, inverse, get(rhs, octet), x)
                row, piece = row_of(stencil, octet), ZERO
                while PIECES[row.free, piece]:
                    cells = PIECES[row.free, piece]
                    coarse_rhs[row.aggregate + piece] = lane_sum(get(stencil.ones, cells) * left)
                    piece += ONE
        squares[chunk] = lane_sum(total)


@inlined
def _follow(stencil: Stencil, update: Update, rhs: Field, first: int, end: int) -> Any:
    """Update a strip of the residual, and return its squares."""
    squares = eight(rhs, 0.0)
    for octet in range(first, end):
        inflow = get(update.inflow, row_of(stencil, octet).edge)
        image = outflow(stencil, octet, update.direction) - inflow
        left = get(rhs, octet) - eight(rhs, update.length) * image
        put(rhs, octet, left)
        squares += left * left
    return squares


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
    for chunk in range(start, stop):
        lag, peak = stencil.lags[chunk], eight(x, 0.0)
        slope = energy = overlap = eight(sums, 0.0)
        last = stencil.cuts[chunk] - _STRIP - (sweeps + 1) * lag
        for lead in range(stencil.cuts[chunk + 1] - _STRIP, last, -_STRIP):
            first, end = _strip(stencil, chunk, lead)
            for octet in range(end - 1, first - 1, -1):
                row, own, piece = row_of(stencil, octet), get(x, octet), ZERO
                while PIECES[row.free, piece]:
                    cells = PIECES[row.free, piece]
                    own += get(stencil.ones, cells) * eight(x, gain * coarse[row.aggregate + piece])
                    piece += ONE
                put(x, octet, own)
            for sweep in range(sweeps):
                first, end = _strip(stencil, chunk, lead + (sweep + 1) * lag)
                for octet in range(end - 1, first - 1, -1):
                    source = get(rhs, octet) + get(inflow, row_of(stencil, octet).edge)
                    relax_black_first(stencil, octet, inverse, source, x)
            if not len(direction):
                continue
            first, end = _strip(stencil, chunk, lead + (sweeps + 1) * lag)
            slopes = energies = overlaps = eight(x, 0.0)
            for octet in range(end - 1, first - 1, -1):
                own, image = get(x, octet), outflow(stencil, octet, x)
                peak = larger_magnitude(peak, own)
                slopes += own * get(rhs, octet)
                energies += own * image
                overlaps += get(direction, octet) * image
            slope, energy = slope + doubles(slopes), energy + doubles(energies)
            overlap += doubles(overlaps)
        sums[chunk, 0], sums[chunk, 1] = lane_max(peak), lane_sum(slope)
        sums[chunk, 2], sums[chunk, 3] = lane_sum(energy), lane_sum(overlap)


@inlined
def _strip(stencil: Stencil, chunk: int, first: int) -> tuple[int, int]:
    return max(first, stencil.cuts[chunk]), min(first + _STRIP, stencil.cuts[chunk + 1])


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
    for chunk in range(start, stop):
        total = eight(u, 0.0)
        for octet in range(stencil.cuts[chunk], stencil.cuts[chunk + 1]):
            row, left = row_of(stencil, octet), get(rhs, octet) if len(rhs) else eight(u, 0.0)
            if len(u):
                left = left - (outflow(stencil, octet, u) - get(inflow, row.edge))
            left = where_positive(get(stencil.ones, row.free), left)
            put(out, octet, eight(u, factor) * left)
            total += left * left
        squares[chunk] = lane_sum(total)


@lean_kernel
def invert_diagonal(stencil: Stencil, loose: Field, out: Field, start: int, stop: int) -> None:
    """`loose` is a short field to add. A cell with no diagonal gets zero."""
    ones = stencil.ones
    for octet in range(stencil.cuts[start], stencil.cuts[stop]):
        row = row_of(stencil, octet)
        total = eight(out, stencil.shift) * get(ones, row.free)
        total += get(stencil.ties, row.edge) + get(loose, row.edge)
        for axis in range(3):
            links = get(ones, row.inner[axis]) + get(ones, row.outer[axis])
            total += eight(out, stencil.weights[axis]) * links
        put(out, octet, where_positive(total, eight(out, 1.0) / total))
