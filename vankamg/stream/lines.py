"""The stage that solves along the lines which cross a plane's rows, by the Thomas algorithm.

A plane holds such lines whole and side by side, so they fill vectors and stream like a point sweep.
The last stored field has their inverse pivots, which are above zero in every free cell.
"""

from typing import Any

from ..runtime.simd import lanes, load, spread, store, where_positive
from .pipeline import Components, Pipeline
from .program import Context, Span, stage_routine
from .variable import ROW_FACES, stored_at
from .walk import places_of, work_row


def add_line_solve(
    pipeline: Pipeline, weight: float, r: Components, base: Components
) -> Components:
    """Add a stage for base + weight T⁻¹ r, where T is the operator within the lines."""
    pipeline.needs_all_rows = True
    return pipeline.add(solve_lines_plane, r, base, options={"weight": weight}, clears=True)


@stage_routine
def solve_lines_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    work, c = context.work, context.coefficients
    out, base, _, here, _, pitch, _ = places_of(context.program.stages, tile, stage, span)
    rows, row_step, last = span.stop - span.first, c.shape[3], work_row(tile, 0)
    field, zero, weight = c.shape[2] * row_step, spread(work, 0.0), spread(work, stage.weight)
    faces = stored_at(context, tile, span) + ROW_FACES * field
    inverses = faces + (c.shape[1] - 1 - ROW_FACES) * field
    for row in range(rows):
        for k in range(0, pitch, lanes(work)):
            at, stored = row * pitch + k, row * row_step + k
            before = load(work, out + at - pitch) if row else zero
            source = load(work, here + at) + load(c, faces + stored) * before
            store(work, out + at, load(c, inverses + stored) * source)
    for row in range(rows - 1, -1, -1):
        for k in range(0, pitch, lanes(work)):
            at, stored = row * pitch + k, row * row_step + k
            inverse, after = (
                load(c, inverses + stored),
                load(work, last + k) if row < rows - 1 else zero,
            )
            value = load(work, out + at) + inverse * load(c, faces + stored + row_step) * after
            store(work, last + k, value)
            result = weight * value + load(work, base + at) if base >= 0 else weight * value
            store(work, out + at, where_positive(inverse, result))
