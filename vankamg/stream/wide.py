"""Stages for an operator that stores a weight for each of its offsets, as a `StoredStencil` does.

With E for the stored inverse of a diagonal:

    APPLY    out = base + weight A x
    JACOBI   out = x + weight E (base - A x)
    SCALE    out = weight E x

All three give zero where E is zero, which is in the padding.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ..runtime.jit import inlined
from ..runtime.simd import lanes, load, spread, store, where_positive
from .pipeline import POINTWISE, Components, Pipeline
from .program import Context, Span, stage_routine
from .variable import APPLY, DIAGONAL_TERM, JACOBI, SCALE, radius_of, stored_at
from .walk import places_of, row_at

INVERSE, FIRST_WEIGHT = 1, 2  # the stored fields after DIAGONAL_TERM


def add_wide(
    pipeline: Pipeline,
    kind: int,
    terms: Sequence[tuple],
    weight: float,
    *operands: Components,
    factor: str = "",
) -> Components:
    """Add a stage of one of those kinds. Terms come in pairs, and the operands are x and base."""
    reads = {"terms": terms, "radius": radius_of(terms)} if kind != SCALE else {"radius": POINTWISE}
    options = {"weight": weight}
    return pipeline.add(
        _ROUTINES[kind], *operands, factor=factor, options=options, clears=True, **reads
    )


def _routine_for(kind: int) -> Callable[..., None]:
    @stage_routine
    def wide_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
        _wide_loop(context, tile, stage, span, kind)

    return wide_plane


_ROUTINES = {kind: _routine_for(kind) for kind in (APPLY, JACOBI, SCALE)}


@inlined
def _wide_loop(context: Context, tile: Any, stage: Any, span: Span, kind: int) -> None:
    work, c, summands = context.work, context.coefficients, context.summands
    stages, factors = context.program.stages, context.ports.factors
    out, base, _, here, _, pitch, _ = places_of(stages, tile, stage, span)
    terms, source = context.program.terms[stage.terms[0] : stage.terms[1]], stages[stage.source]
    for index in range(len(terms)):
        offset = terms[index].offset
        line = row_at(tile, source, span.plane + offset[0], span.first + offset[1])
        summands[index].position = line + offset[2]
    weight = stage.weight * factors[stage.factor] if stage.factor >= 0 else stage.weight
    stored, field = stored_at(context, tile, span), c.shape[2] * c.shape[3]
    zero, omega = spread(work, 0.0), spread(work, weight)
    for row in range(span.stop - span.first):
        for k in range(row * pitch, (row + 1) * pitch, lanes(work)):
            at, x = stored + k + row * (c.shape[3] - pitch), load(work, here + k)
            inverse, ahead, behind = load(c, at + INVERSE * field), zero, zero
            for index in range(0, 0 if kind == SCALE else len(terms), 2):
                one, other = summands[index].position + k, summands[index + 1].position + k
                ahead += load(c, at + terms[index].coefficient) * (x - load(work, one))
                behind += load(c, at + terms[index + 1].coefficient) * (x - load(work, other))
            result = load(work, base + k) if base >= 0 else zero
            outflow = load(c, at + DIAGONAL_TERM * field) * x + (ahead + behind)
            if kind == APPLY:
                result += omega * outflow
            elif kind == JACOBI:
                result = x + omega * inverse * (result - outflow)
            else:
                result = omega * inverse * x
            store(work, out + k, where_positive(inverse, result))
