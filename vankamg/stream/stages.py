"""The stages that move one plane of a tile to or from memory, or add it up."""

from typing import Any

from ..runtime.jit import inlined, subroutine
from ..runtime.routines import routine
from ..runtime.simd import lanes
from .boundaries import end_value
from .program import DOT, FINE, Frame
from .rings import Sheet, clipped, row_at
from .rows import Array, add_scaled, convert, copy, copy_past_cache, dot, peak

OUTGROWS_CACHE = 3_000_000  # numbers in a field


@subroutine
def read_rows(
    work: Array,
    out: int,
    pitch: int,
    field: Array,
    axes: Array,
    sheet: Sheet,
    first: int,
    count: int,
) -> None:
    """Copy columns of a field's rows, wrapping round periodic axes and stopping at walls."""
    rows, size = axes[1].size, axes[2].size
    column, stop = clipped(axes[2], first, first + count)
    while column < stop:
        wrapped = _wrapped(column, size)
        run, to = min(stop - column, size - wrapped), out + column - first
        for row in range(sheet.first, sheet.stop):
            copy(work, to, field, (sheet.plane * rows + _wrapped(row, rows)) * size + wrapped, run)
            to += pitch
        column += run


@subroutine
def _wrapped(index: int, size: int) -> int:
    return index if 0 <= index < size else index % size  # a division is slow, and seldom needed


@inlined
def find_plane(frame: Frame, stage: Any, grid: int, plane: int) -> Any:
    """The array that holds a plane, our own or the halo, and the plane's place in it."""
    axis = frame.program.axes[grid, 0]
    place = frame.program.planes[grid, plane - axis.first_listed]
    field = frame.ports.inputs[2 * stage.port + (place < 0)]
    return field, ~place if place < 0 else place + stage.part * axis.size


@routine
def load_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    program, work = frame.program, frame.work
    plane, first, stop = sheet
    field, place = find_plane(frame, stage, FINE, plane)
    out, axes = row_at(tile, stage, plane, first), program.axes[FINE]
    read_rows(
        work, out, tile.pitch, field, axes, Sheet(place, first, stop), tile.origin[2], tile.columns
    )
    if stage.base >= 0:
        base = row_at(tile, program.stages[stage.base], plane, first)
        add_scaled(work, out, base, frame.ports.factors[stage.factor], (stop - first) * tile.pitch)


@routine
def keep_colour(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """Zero every point of the chequerboard's other colour."""
    axes, work = frame.program.axes[FINE], frame.work
    for row in range(sheet.first, sheet.stop):
        out = row_at(tile, stage, sheet.plane, row) - tile.origin[2]
        parity = stage.colour + _wrapped(sheet.plane, axes[0].size) + _wrapped(row, axes[1].size)
        column, stop = clipped(axes[2], tile.origin[2], tile.origin[2] + tile.columns)
        while column < stop:
            wrapped = _wrapped(column, axes[2].size)
            run = min(stop - column, axes[2].size - wrapped)
            for k in range((parity + wrapped + 1) % 2, run, 2):
                work[out + column + k] = 0.0
            column += run


@routine
def store_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    axes, work, field = frame.program.axes[FINE], frame.work, frame.ports.outputs[stage.port]
    start, count, rows = _own_part(frame.program.stages[stage.source], tile, sheet.plane)
    to = _stored_at(axes, tile, stage.part, sheet.plane)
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


@routine
def convert_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    axes, work, ports = frame.program.axes[FINE], frame.work, frame.ports
    start, count, rows = _own_part(frame.program.stages[stage.source], tile, sheet.plane)
    to, factor = _stored_at(axes, tile, stage.part, sheet.plane), ports.factors[stage.factor]
    if count == tile.pitch == axes[2].size:
        rows, count = 1, rows * count
    for _ in range(rows):
        convert(ports.converted, to, work, start, count, factor, ports.adds)
        start, to = start + tile.pitch, to + axes[2].size


@routine
def dot_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """For NORM and DOT. Points on a wall count less."""
    axes, stages, work = frame.program.axes[FINE], frame.program.stages, frame.work
    start, count, rows = _own_part(stages[stage.source], tile, sheet.plane)
    partner = stages[stage.base if stage.kind == DOT else stage.source]
    apart, left = _own_part(partner, tile, sheet.plane)[0] - start, tile.first[2]
    first_weight = end_value(axes[2], left, axes[2].end_weights, 1.0)
    last_weight = (
        end_value(axes[2], left + count - 1, axes[2].end_weights, 1.0) if count > 1 else 1.0
    )
    is_even = first_weight == last_weight == axes[1].end_weights[0] == axes[1].end_weights[1] == 1
    total, together = 0.0, rows if is_even else 1
    for row in range(tile.first[1], tile.stop[1], together):
        products = dot(work, start, start + apart, count, together, tile.pitch)
        end = start + count - 1
        products -= (1 - first_weight) * work[start] * work[start + apart]
        products -= (1 - last_weight) * work[end] * work[end + apart]
        total += products * end_value(axes[1], row, axes[1].end_weights, 1.0)
        start += tile.pitch
    total *= end_value(axes[0], sheet.plane, axes[0].end_weights, 1.0)
    frame.ports.sums[stage.port, sheet.plane - axes[0].first_stored, tile.number] = total


@routine
def peak_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    start, count, rows = _own_part(frame.program.stages[stage.source], tile, sheet.plane)
    largest = peak(frame.work, start, count, rows, tile.pitch)
    place = sheet.plane - frame.program.axes[FINE, 0].first_stored
    frame.ports.sums[stage.port, place, tile.number] = largest


@subroutine
def _own_part(source: Any, tile: Any, plane: int) -> tuple[int, int, int]:
    """Where a plane of the tile starts without its halo, and its columns and rows."""
    start = row_at(tile, source, plane, tile.first[1]) + tile.first[2] - tile.origin[2]
    return start, tile.stop[2] - tile.first[2], tile.stop[1] - tile.first[1]


@subroutine
def _stored_at(axes: Array, tile: Any, part: int, plane: int) -> int:
    row = (part * axes[0].size + plane - axes[0].first_stored) * axes[1].size + tile.first[1]
    return row * axes[2].size + tile.first[2]
