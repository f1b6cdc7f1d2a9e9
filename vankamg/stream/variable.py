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

from collections.abc import Callable
from typing import Any

from ..runtime.jit import inlined, subroutine
from ..runtime.routines import routine
from ..runtime.simd import lanes, load, spread, store, where_positive
from .program import APPLY, CENTRES, FINE, JACOBI, LEAVES, SCALE, Frame
from .rings import Sheet, places_of, row_at
from .rows import Array

# The stored fields. Each link is to the cell before. A grid of one row has no ROW_LINK, and a
# smoother's own fields come last.
DIAGONAL_TERM, COLUMN_LINK, PLANE_LINK, ROW_LINK = range(4)


def _links(kind: int, rows: bool) -> Callable[..., None]:
    """The arguments are constants to the routine, so its loop has only the terms that it needs."""

    @routine
    def links_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
        _links_loop(frame, tile, stage, sheet, kind, rows)

    return links_plane


LINKS = {
    (kind, rows): _links(kind, rows)
    for kind in (APPLY, JACOBI, SCALE, CENTRES, LEAVES)
    for rows in (False, True)
}


@subroutine
def _stored_at(frame: Frame, tile: Any, sheet: Sheet) -> int:
    """Where the first field of a sheet's coefficients starts."""
    axes, (_, fields, rows, pitch) = frame.program.axes[FINE], frame.coefficients.shape
    plane = sheet.plane - axes[0].first_stored + axes[0].margin
    row = plane * fields * rows + sheet.first + axes[1].margin
    return row * pitch + tile.origin[2] + axes[2].margin


@inlined
def _links_loop(frame: Frame, tile: Any, stage: Any, sheet: Sheet, kind: int, rows: bool) -> None:
    work, c, stages = frame.work, frame.coefficients, frame.program.stages
    out, base, below, here, above, pitch, _ = places_of(stages, tile, stage, sheet)
    other = row_at(tile, stages[stage.other], sheet.plane, sheet.first) if kind == LEAVES else 0
    stored, diagonal_terms, leaves = (
        _stored_at(frame, tile, sheet),
        stage.diagonal_term,
        stage.centre,
    )
    weight = stage.weight * frame.ports.factors[stage.factor] if stage.factor >= 0 else stage.weight
    width, zero, omega = lanes(work), spread(work, 0.0), spread(work, weight)
    row_step = c.shape[3]
    field = c.shape[2] * row_step
    plane_step = c.shape[1] * field
    for row in range(sheet.stop - sheet.first):
        for k in range(row * pitch, (row + 1) * pitch, width):
            at = stored + k + row * (row_step - pitch)
            x, diagonal_term = load(work, here + k), load(c, at + diagonal_terms * field)
            result = load(work, base + k) if base >= 0 else zero
            # For A x, the neighbours count from the cell's own value; for N x, from zero.
            own = x if kind < SCALE else zero
            sides = (here + k - 1, here + k + 1)
            diagonal, inflow = _across(work, sides, own, c, at + COLUMN_LINK * field, 1)
            sides = (below + k, above + k)
            links, flow = _across(work, sides, own, c, at + PLANE_LINK * field, plane_step)
            diagonal, inflow = diagonal + (diagonal_term + links), inflow + flow
            rest = result - diagonal_term * x if kind == JACOBI else zero - diagonal_term * own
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


@routine
def patches_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    work, c, runs, stages = frame.work, frame.coefficients, frame.runs, frame.program.stages
    out, base, _, _, _, pitch, _ = places_of(stages, tile, stage, sheet)
    terms, source = frame.program.terms[stage.terms[0] : stage.terms[1]], stages[stage.source]
    stored, weight = _stored_at(frame, tile, sheet), stage.weight
    for index in range(len(terms)):
        offset = terms[index].offset
        line = row_at(tile, source, sheet.plane + offset[0], sheet.first + offset[1])
        runs[index].position = line + offset[2]
    for row in range(sheet.stop - sheet.first):
        for k in range(row * pitch, (row + 1) * pitch, lanes(work)):
            at, total = stored + k + row * (c.shape[3] - pitch), spread(work, 0.0)
            for index in range(len(terms)):
                total += load(c, at + terms[index].coefficient) * load(
                    work, runs[index].position + k
                )
            total = spread(work, weight) * total
            store(work, out + k, total + load(work, base + k) if base >= 0 else total)
