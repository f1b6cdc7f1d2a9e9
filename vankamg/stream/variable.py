"""Stages whose coefficients differ from point to point, and are read in place from memory.

Let N hold a cell's face conductances, and let D be their sum plus its diagonal term. Then:

    APPLY    out = base + weight A x
    JACOBI   out = x + weight (base - A x) / D
    SCALE    out = base + weight x / D
    CENTRES  out = (base + N x) / s                            the two halves of vertex Vanka;
    LEAVES   out = base + weight (x + (2d other + N x) / D)    see `levels/grid/pipeline.py`

A boundary is a face of zero conductance. All five give zero where D is zero: in solids and padding.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ..runtime.jit import inlined, subroutine
from ..runtime.simd import lanes, load, spread, store, where_positive
from .pipeline import POINTWISE, Components, Pipeline
from .program import FINE, Context, Span, stage_routine
from .rows import Array
from .walk import places_of, row_at

APPLY, JACOBI, SCALE, CENTRES, LEAVES = range(5)
# The stored fields. Each cell has the conductance of its face to the cell before. A grid of one row
# has no ROW_FACES, and a smoother's own fields come last.
DIAGONAL_TERM, COLUMN_FACES, PLANE_FACES, ROW_FACES = range(4)


def add_variable(
    pipeline: Pipeline, kind: int, *operands: Components, factor: str = "", **options: Any
) -> Components:
    """Add a stage of one of those kinds. The operands are x, and then any base and other."""
    radius = POINTWISE if kind == SCALE else _neighbours(pipeline)
    routine = _ROUTINES[kind, pipeline.fine.axes[1].size > 1]
    return pipeline.add(
        routine, *operands, factor=factor, radius=radius, options=options, clears=True
    )


def add_stored_stencil(
    pipeline: Pipeline, terms: Sequence[tuple], weight: float, x: Components, base: Components
) -> Components:
    """Add a stage for base + weight M x. Each TERM record says where an entry of M is stored."""
    reads = {"terms": terms, "radius": radius_of(terms), "options": {"weight": weight}}
    return pipeline.add(stored_stencil_plane, x, base, **reads)


def radius_of(terms: Sequence[tuple]) -> tuple[int, ...]:
    """Return how far some TERM records read along each axis."""
    return tuple(max(abs(int(offset[axis])) for offset, *_ in terms) for axis in range(3))


def without_solids(pipeline: Pipeline, x: Components) -> Components:
    """Return x with zeros in the solid cells, adding a stage unless its own has cleared them."""
    return x if x[0].clears else add_variable(pipeline, SCALE, x, x, weight=0.0)


def _neighbours(pipeline: Pipeline) -> tuple[int, ...]:
    return tuple(int(axis.size > 1) for axis in pipeline.fine.axes)


def _routine_for(kind: int, rows: bool) -> Callable[..., None]:
    """Return a routine in which the arguments are constants, so that it has no needless terms."""

    @stage_routine
    def conductance_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
        _conductance_loop(context, tile, stage, span, kind, rows)

    return conductance_plane


_ROUTINES = {
    (kind, rows): _routine_for(kind, rows)
    for kind in (APPLY, JACOBI, SCALE, CENTRES, LEAVES)
    for rows in (False, True)
}


@subroutine
def stored_at(context: Context, tile: Any, span: Span) -> int:
    """Return where the first field of a span's coefficients starts."""
    axes, (_, fields, rows, pitch) = context.program.axes[FINE], context.coefficients.shape
    plane = span.plane - axes[0].first_stored + axes[0].margin
    row = plane * fields * rows + span.first + axes[1].margin
    return row * pitch + tile.origin[2] + axes[2].margin


@inlined
def _conductance_loop(
    context: Context, tile: Any, stage: Any, span: Span, kind: int, rows: bool
) -> None:
    work, c, stages = context.work, context.coefficients, context.program.stages
    out, base, below, here, above, pitch, _ = places_of(stages, tile, stage, span)
    other = row_at(tile, stages[stage.other], span.plane, span.first) if kind == LEAVES else 0
    stored, diagonal_field = stored_at(context, tile, span), stage.diagonal_term
    leaves, factors = stage.centre, context.ports.factors
    weight = stage.weight * factors[stage.factor] if stage.factor >= 0 else stage.weight
    width, zero, omega = lanes(work), spread(work, 0.0), spread(work, weight)
    row_step = c.shape[3]
    field = c.shape[2] * row_step
    plane_step = c.shape[1] * field
    for row in range(span.stop - span.first):
        for k in range(row * pitch, (row + 1) * pitch, width):
            at = stored + k + row * (row_step - pitch)
            x, diagonal_term = load(work, here + k), load(c, at + diagonal_field * field)
            result = load(work, base + k) if base >= 0 else zero
            # For A x, the neighbours count from the cell's own value; for N x, from zero.
            own = x if kind < SCALE else zero
            sides = (here + k - 1, here + k + 1)
            diagonal, inflow = _across(work, sides, own, c, at + COLUMN_FACES * field, 1)
            sides = (below + k, above + k)
            both, flow = _across(work, sides, own, c, at + PLANE_FACES * field, plane_step)
            diagonal, inflow = diagonal + (diagonal_term + both), inflow + flow
            rest = result - diagonal_term * x if kind == JACOBI else zero - diagonal_term * own
            if rows:
                sides = (here + k - pitch, here + k + pitch)
                both, flow = _across(work, sides, own, c, at + ROW_FACES * field, row_step)
                diagonal, rest = diagonal + both, rest + flow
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
                on_leaves = spread(work, leaves) * load(work, other + k) + inflow
                result += omega * (x + on_leaves / diagonal)
            store(work, out + k, where_positive(diagonal, result))


@inlined
def _across(work: Array, sides: Any, own: Any, c: Array, at: int, step: int) -> Any:
    """Return the sum of a cell's two conductances along an axis, and the inflow through them."""
    low, high = load(c, at), load(c, at + step)
    return low + high, low * (load(work, sides[0]) - own) + high * (load(work, sides[1]) - own)


@stage_routine
def stored_stencil_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    work, c, summands = context.work, context.coefficients, context.summands
    stages = context.program.stages
    out, base, _, _, _, pitch, _ = places_of(stages, tile, stage, span)
    terms, source = context.program.terms[stage.terms[0] : stage.terms[1]], stages[stage.source]
    stored, weight = stored_at(context, tile, span), stage.weight
    for index in range(len(terms)):
        offset = terms[index].offset
        line = row_at(tile, source, span.plane + offset[0], span.first + offset[1])
        summands[index].position = line + offset[2]
    for row in range(span.stop - span.first):
        for k in range(row * pitch, (row + 1) * pitch, lanes(work)):
            at, total = stored + k + row * (c.shape[3] - pitch), spread(work, 0.0)
            for index in range(len(terms)):
                neighbour = load(work, summands[index].position + k)
                total += load(c, at + terms[index].coefficient) * neighbour
            total = spread(work, weight) * total
            store(work, out + k, total + load(work, base + k) if base >= 0 else total)
