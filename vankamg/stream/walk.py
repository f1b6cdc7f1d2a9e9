"""The loop that runs a program over a tile, and where the stages' planes lie in its scratch."""

from typing import Any

from ..runtime.jit import inlined, subroutine
from ..runtime.loops import parallel_loop
from ..runtime.routines import by_reference, call
from ..runtime.simd import lanes, publish, spread, store
from .program import FINE, ROW_GUARD, Context, Span
from .rows import Array

Places = tuple[int, ...]  # out, base, below, here, above; then the row pitch and the count


@parallel_loop
def walk_tiles(
    given: tuple, tiles: Array, scratch: tuple[Array, Array], start: int, stop: int
) -> None:
    """Run a pass on some tiles. `given` is their `Context`, but for the thread's own arrays."""
    context = Context(given[0], given[1], given[2], given[3], scratch[0], scratch[1])
    for index in range(start, stop):
        _walk_tile(context, tiles[index])


@inlined
def _walk_tile(context: Context, tile: Any) -> None:
    """Run every stage on each plane of a tile."""
    axes, stages = context.program.axes[FINE], context.program.stages
    # Padding is computed along with the rest and meets zero weights, so it must start finite.
    for k in range(0, tile.scratch, lanes(context.work)):
        store(context.work, k, spread(context.work, 0.0))

    shared, is_bounded = by_reference(context), not axes[0].periodic
    for step in range(2 * tile.origin[0] - tile.first[0], tile.stop[0]):
        for number in range(len(stages)):
            stage = stages[number]
            plane, reach = step + stage.reach[0], stage.reach[1]
            if plane < tile.first[0] - stage.reach[0] or (is_bounded and plane < 0):
                continue
            first, stop = clipped(axes[1], tile.first[1] - reach, tile.stop[1] + reach)
            arguments = (shared, tile, stage, Span(plane, first, stop))
            if not is_bounded or plane < axes[0].size:
                for place in range(stage.routine_count):
                    call(stage.routines[place], arguments)
            if stage.boundary_routine and not stage.ghosts[0] < plane < axes[0].size - 1:
                call(stage.boundary_routine, arguments)
    publish()


@subroutine
def row_at(tile: Any, stage: Any, plane: int, row: int) -> int:
    """Return where a row of a stage's result starts, halo included."""
    slot = stage.slot + plane % stage.depth
    return tile.start + slot * tile.plane + (row - tile.origin[1]) * tile.pitch


@subroutine
def places_of(stages: Any, tile: Any, stage: Any, span: Span) -> Places:
    """Return where a stencil writes and reads. The base is -1 if the stage has none."""
    (plane, first, stop), source = span, stages[stage.source]
    out, here = row_at(tile, stage, plane, first), row_at(tile, source, plane, first)
    base = row_at(tile, stages[stage.base], plane, first) if stage.base >= 0 else -1
    below, above = row_at(tile, source, plane - 1, first), row_at(tile, source, plane + 1, first)
    return out, base, below, here, above, tile.pitch, (stop - first) * tile.pitch


@subroutine
def work_plane(tile: Any, stage: Any, number: int) -> int:
    return tile.start + (stage.slot + stage.depth + number) * tile.plane


@subroutine
def work_row(tile: Any, number: int) -> int:
    return ROW_GUARD + number * (tile.pitch + 2 * ROW_GUARD)


@subroutine
def clipped(axis: Any, first: int, stop: int) -> tuple[int, int]:
    """Return the part of a range of indices that lies within the boundaries."""
    if axis.periodic:
        return first, stop
    return max(first, 0), min(stop, axis.size)
