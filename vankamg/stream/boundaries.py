"""The routines that finish a stage at the boundaries: ghost points, and Robin conditions."""

from typing import Any

from ..runtime.jit import subroutine
from .program import FINE, Context, Span, stage_routine
from .rows import Array, scale
from .walk import clipped, places_of, row_at


@stage_routine
def fill_side_ghosts(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Fill the ghost columns, and then the ghost rows, of a finished plane by reflection."""
    ghosts, work = context.ghosts, context.work
    plane, first, stop = span
    start = row_at(tile, stage, plane, first)
    for axis in range(2, 0, -1):
        low = tile.first[axis] - stage.reach[axis]
        high = tile.stop[axis] + stage.reach[axis]
        for side in range(2):
            for distance in range(stage.ghosts[axis]):
                ghost = ghosts[stage.rule, axis, side, distance]
                index, mirror, sign = ghost.index, ghost.mirror, ghost.sign
                if not low <= index < high:
                    break
                if axis == 1:
                    target = start + (index - first) * tile.pitch
                    scale(work, target, start + (mirror - first) * tile.pitch, tile.pitch, sign)
                else:
                    for row in range(stop - first):
                        zero = start + row * tile.pitch - tile.origin[2]
                        work[zero + index] = sign * work[zero + mirror]


@stage_routine
def fill_ghost_planes(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Fill a low ghost plane once its mirror image is done, and a high one in its own turn."""
    ghosts, work, top = context.ghosts, context.work, tile.origin[1]
    for distance in range(stage.ghosts[0]):
        for side in range(2):
            ghost = ghosts[stage.rule, 0, side, distance]
            index, mirror, sign = ghost.index, ghost.mirror, ghost.sign
            if span.plane == (index if side else mirror):
                source = row_at(tile, stage, mirror, top)
                scale(work, row_at(tile, stage, index, top), source, tile.plane, sign)


@subroutine
def end_value(axis: Any, index: int, values: Array, elsewhere: float) -> float:
    """Return one of two values at the end points of an axis, and `elsewhere` between them."""
    if index == 0:
        return values[0]
    return values[1] if index == axis.last else elsewhere


@stage_routine
def adjust_robin_points(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Correct a stencil's result at Robin boundary points, whose diagonal is larger by `extra`.

    The operator gains `robin * extra`. A smoother M with centre m becomes D M D + D (1 - D) m,
    where D = 1 / (1 + extra m). That is symmetric, and runs from M to Jacobi as the condition
    stiffens. `damping` applies the first D to the residual, and `blending` does the rest.
    """
    axes, stages, work = context.program.axes[FINE], context.program.stages, context.work
    first, stop = clipped(axes[2], tile.origin[2], tile.origin[2] + tile.columns)
    stop = axes[2].last + 1 if stop == axes[2].size else stop
    out, base, _, source, _, _, _ = places_of(stages, tile, stage, span)
    for row in range(span.first, span.stop):
        shared = end_value(axes[0], span.plane, axes[0].robin, 0.0)
        shared += end_value(axes[1], row, axes[1].robin, 0.0)
        for column in range(first, stop, 1 if shared else max(1, stop - first - 1)):
            extra = shared + end_value(axes[2], column, axes[2].robin, 0.0)
            if not extra:
                continue
            k = (row - span.first) * tile.pitch + column - tile.origin[2]
            value = work[out + k] + stage.robin * extra * work[source + k]
            value /= 1 + extra * stage.damping
            if stage.blending:
                start = work[base + k] if base >= 0 else 0.0
                share = 1 / (1 + extra * stage.blending)
                jacobi = stage.centre * work[source + k]
                value = start + share * (value - start) + (1 - share) * jacobi
            work[out + k] = value
