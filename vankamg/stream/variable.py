"""Stencils whose weights differ from point to point, on one plane of a tile.

The weights are read in place. With the sink and the links N of each cell, and their sum D:

    APPLY    out = base + weight A x
    JACOBI   out = x + weight (base - A x) / D
    SCALE    out = base + weight x / D
    CENTRES  out = (base + N x) / s                            the two halves of vertex Vanka;
    LEAVES   out = base + weight (x + (2d other + N x) / D)    see `media/grids/smoothing.py`
    PATCHES  out = base + weight M x, for a stored stencil M

A wall is a link of zero. All but the last give zero where D is zero: in solids and padding.
"""

from typing import Any

from ..runtime.jit import inlined, pasted, subroutine
from ..runtime.simd import lanes, load, spread, store, where_positive
from .program import APPLY, CENTRES, FINE, JACOBI, PATCHES, SCALE, Ports, Program
from .rings import Sheet, row_at
from .rows import Array

# The stored fields. Each link is to the cell before. A grid of one row has no ROW_LINK, and a
# smoother's own fields come last.
SINK, COLUMN_LINK, PLANE_LINK, ROW_LINK = range(4)


@pasted
def variable_plane(
    program: Program,
    coefficients: Array,
    ports: Ports,
    runs: Array,
    work: Array,
    tile: Any,
    stage: Any,
    sheet: Sheet,
) -> None:
    plane, first, stop = sheet
    axes, source = program.axes[FINE], program.stages[stage.source]
    _, fields, rows, pitch = coefficients.shape
    stored_plane = plane - axes[0].first_stored + axes[0].margin
    stored = (stored_plane * fields * rows + first + axes[1].margin) * pitch
    stored += tile.origin[2] + axes[2].margin
    out, here = row_at(tile, stage, plane, first), row_at(tile, source, plane, first)
    base = row_at(tile, program.stages[stage.base], plane, first) if stage.base >= 0 else -1
    if stage.kind == PATCHES:
        terms = program.terms[stage.terms[0] : stage.terms[1]]
        for index in range(len(terms)):
            offset = terms[index].offset
            runs[index].position = (
                row_at(tile, source, plane + offset[0], first + offset[1]) + offset[2]
            )
        _patches(
            work,
            coefficients,
            terms,
            runs,
            (out, base, stored, tile.pitch, stop - first),
            stage.weight,
        )
        return
    other = row_at(tile, program.stages[max(stage.other, 0)], plane, first)
    below, above = row_at(tile, source, plane - 1, first), row_at(tile, source, plane + 1, first)
    places = (out, base, other, below, here, above, stored, tile.pitch, stop - first, stage.sink)
    weight = stage.weight * ports.factors[stage.factor] if stage.factor >= 0 else stage.weight
    if axes[1].size > 1:
        _specialised(work, coefficients, places, stage, weight, True)
    else:
        _specialised(work, coefficients, places, stage, weight, False)


@pasted
def _specialised(work: Array, c: Array, places: Any, stage: Any, weight: float, rows: bool) -> None:
    """The kind is a constant in each call, so each gets a loop without the terms that it lacks."""
    if stage.kind == JACOBI:
        _links_loop(work, c, places, weight, 0.0, JACOBI, rows)
    elif stage.kind == APPLY:
        _links_loop(work, c, places, weight, 0.0, APPLY, rows)
    elif stage.kind == SCALE:
        _links_loop(work, c, places, weight, 0.0, SCALE, rows)
    else:
        _links_loop(work, c, places, weight, stage.centre, stage.kind, rows)


@inlined
def _links_loop(
    work: Array, c: Array, places: Any, weight: float, leaves: float, kind: int, rows: bool
) -> None:
    out, base, other, below, here, above, stored, pitch, count, sinks = places
    width, zero, omega = lanes(work), spread(work, 0.0), spread(work, weight)
    row_step = c.shape[3]
    field = c.shape[2] * row_step
    plane_step = c.shape[1] * field
    for row in range(count):
        for k in range(row * pitch, (row + 1) * pitch, width):
            at = stored + k + row * (row_step - pitch)
            x, sink = load(work, here + k), load(c, at + sinks * field)
            result = load(work, base + k) if base >= 0 else zero
            # For A x, the neighbours count from the cell's own value; for N x, from zero.
            own = x if kind < SCALE else zero
            sides = (here + k - 1, here + k + 1)
            diagonal, inflow = _across(work, sides, own, c, at + COLUMN_LINK * field, 1)
            sides = (below + k, above + k)
            links, flow = _across(work, sides, own, c, at + PLANE_LINK * field, plane_step)
            diagonal, inflow = diagonal + (sink + links), inflow + flow
            rest = result - sink * x if kind == JACOBI else zero - sink * own
            if rows:
                sides = (here + k - pitch, here + k + pitch)
                links, flow = _across(work, sides, own, c, at + ROW_LINK * field, row_step)
                diagonal, rest = diagonal + links, rest + flow
            inflow += rest
            if kind == APPLY:
                result = result - omega * inflow
            elif kind == JACOBI:
                result = x + omega / diagonal * inflow
            elif kind == SCALE:
                result += omega / diagonal * x
            elif kind == CENTRES:
                result = (result + inflow) * load(c, at + plane_step - field)
            else:
                result += omega * (
                    x + (spread(work, leaves) * load(work, other + k) + inflow) / diagonal
                )
            store(work, out + k, where_positive(diagonal, result))


@inlined
def _across(work: Array, sides: Any, own: Any, c: Array, at: int, step: int) -> Any:
    """A cell's two links along an axis added up, and what flows in through them."""
    link, next_link = load(c, at), load(c, at + step)
    inflow = link * (load(work, sides[0]) - own) + next_link * (load(work, sides[1]) - own)
    return link + next_link, inflow


@subroutine
def _patches(work: Array, c: Array, terms: Array, runs: Array, places: Any, weight: float) -> None:
    out, base, stored, pitch, count = places
    for row in range(count):
        for k in range(row * pitch, (row + 1) * pitch, lanes(work)):
            at, total = stored + k + row * (c.shape[3] - pitch), spread(work, 0.0)
            for index in range(len(terms)):
                total += load(c, at + terms[index].coefficient) * load(
                    work, runs[index].position + k
                )
            total = spread(work, weight) * total
            store(work, out + k, total + load(work, base + k) if base >= 0 else total)
