"""The routines that load a plane of a tile from memory, store it there, or reduce it."""

from typing import Any

from ..runtime.jit import inlined, subroutine
from ..runtime.simd import lanes
from .boundaries import end_value
from .program import FINE, SUMMED_ROWS, Context, Span, stage_routine
from .rows import Array, add_scaled, convert, copy, copy_past_cache, dot, peak
from .walk import clipped, row_at

OUTGROWS_CACHE = 3_000_000  # numbers in a field


@subroutine
def read_rows(
    work: Array, out: int, pitch: int, field: Array, axes: Array, span: Span, first: int, count: int
) -> None:
    """Copy columns of a field's rows, wrapping round periodic axes and stopping at boundaries."""
    rows, size = axes[1].size, axes[2].size
    column, stop = clipped(axes[2], first, first + count)
    while column < stop:
        wrapped = _wrapped(column, size)
        run, to = min(stop - column, size - wrapped), out + column - first
        for row in range(span.first, span.stop):
            copy(work, to, field, (span.plane * rows + _wrapped(row, rows)) * size + wrapped, run)
            to += pitch
        column += run


@subroutine
def _wrapped(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size  # a division is slow, and seldom needed


@inlined
def find_plane(context: Context, stage: Any, grid: int, plane: int) -> Any:
    """Return the array that holds a plane, our own or the halo, and the plane's place in it."""
    axis = context.program.axes[grid, 0]
    place = context.program.planes[grid, plane - axis.first_listed]
    field = context.ports.inputs[2 * stage.port + (place < 0)]
    return field, ~place if place < 0 else place + stage.component * axis.size


@stage_routine
def load_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    program, work = context.program, context.work
    plane, first, stop = span
    field, place = find_plane(context, stage, FINE, plane)
    out, rows = row_at(tile, stage, plane, first), Span(place, first, stop)
    read_rows(work, out, tile.pitch, field, program.axes[FINE], rows, tile.origin[2], tile.columns)
    if stage.base >= 0:
        base = row_at(tile, program.stages[stage.base], plane, first)
        add_scaled(
            work, out, base, context.ports.factors[stage.factor], (stop - first) * tile.pitch
        )


@stage_routine
def keep_colour(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Zero every point of the chequerboard's other colour."""
    axes, work = context.program.axes[FINE], context.work
    for row in range(span.first, span.stop):
        out = row_at(tile, stage, span.plane, row) - tile.origin[2]
        parity = stage.colour + _wrapped(span.plane, axes[0].size) + _wrapped(row, axes[1].size)
        column, stop = clipped(axes[2], tile.origin[2], tile.origin[2] + tile.columns)
        while column < stop:
            wrapped = _wrapped(column, axes[2].size)
            run = min(stop - column, axes[2].size - wrapped)
            for k in range((parity + wrapped + 1) % 2, run, 2):
                work[out + column + k] = 0.0
            column += run


@stage_routine
def store_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    axes, work, field = context.program.axes[FINE], context.work, context.ports.outputs[stage.port]
    start, count, rows = _without_halo(context.program.stages[stage.source], tile, span.plane)
    to = _stored_at(axes, tile, stage.component, span.plane)
    if field.size > OUTGROWS_CACHE and count >= lanes(work):
        together = rows if count == axes[2].size else 1
        for _ in range(0, rows, together):
            copy_past_cache(field, to, work, start, count, together, tile.pitch)
            start, to = start + tile.pitch, to + axes[2].size
        return
    if count == tile.pitch == axes[2].size:
        rows, count = 1, rows * count
    for _ in range(rows):
        copy(field, to, work, start, count)
        start, to = start + tile.pitch, to + axes[2].size


@stage_routine
def convert_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    axes, work, ports = context.program.axes[FINE], context.work, context.ports
    start, count, rows = _without_halo(context.program.stages[stage.source], tile, span.plane)
    to, factor = _stored_at(axes, tile, stage.component, span.plane), ports.factors[stage.factor]
    if count == tile.pitch == axes[2].size:
        rows, count = 1, rows * count
    for _ in range(rows):
        convert(ports.converted, to, work, start, count, factor, ports.adds)
        start, to = start + tile.pitch, to + axes[2].size


@stage_routine
def dot_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Store a plane's share of a dot product. Points on a boundary count less."""
    axes, stages, work = context.program.axes[FINE], context.program.stages, context.work
    start, count, rows = _without_halo(stages[stage.source], tile, span.plane)
    apart, left = _without_halo(stages[stage.base], tile, span.plane)[0] - start, tile.first[2]
    first_weight = end_value(axes[2], left, axes[2].end_weights, 1.0)
    right = left + count - 1
    last_weight = end_value(axes[2], right, axes[2].end_weights, 1.0) if count > 1 else 1.0
    is_even = first_weight == last_weight == axes[1].end_weights[0] == axes[1].end_weights[1] == 1
    plane_weight = end_value(axes[0], span.plane, axes[0].end_weights, 1.0)
    for group in range(0, rows, SUMMED_ROWS):
        total, height = 0.0, min(SUMMED_ROWS, rows - group)
        together = height if is_even else 1
        for row in range(tile.first[1] + group, tile.first[1] + group + height, together):
            products = dot(work, start, start + apart, count, together, tile.pitch)
            end = start + count - 1
            products -= (1 - first_weight) * work[start] * work[start + apart]
            products -= (1 - last_weight) * work[end] * work[end + apart]
            total += products * end_value(axes[1], row, axes[1].end_weights, 1.0)
            start += together * tile.pitch
        _store_sum(context, tile, stage, span, group, total * plane_weight)


@stage_routine
def peak_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    start, count, rows = _without_halo(context.program.stages[stage.source], tile, span.plane)
    largest = peak(context.work, start, count, rows, tile.pitch)
    for group in range(0, rows, SUMMED_ROWS):
        _store_sum(context, tile, stage, span, group, largest)


@inlined
def _store_sum(context: Context, tile: Any, stage: Any, span: Span, row: int, value: float) -> None:
    """Store the partial sum of the group that starts at one of a tile's rows."""
    place = span.plane - context.program.axes[FINE, 0].first_stored
    context.ports.sums[stage.port, place, tile.number + row // SUMMED_ROWS] = value


@subroutine
def _without_halo(source: Any, tile: Any, plane: int) -> tuple[int, int, int]:
    """Return where a plane of the tile starts without its halo, and its columns and rows."""
    start = row_at(tile, source, plane, tile.first[1]) + tile.first[2] - tile.origin[2]
    return start, tile.stop[2] - tile.first[2], tile.stop[1] - tile.first[1]


@subroutine
def _stored_at(axes: Array, tile: Any, component: int, plane: int) -> int:
    row = (component * axes[0].size + plane - axes[0].first_stored) * axes[1].size + tile.first[1]
    return row * axes[2].size + tile.first[2]
