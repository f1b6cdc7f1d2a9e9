"""The stages that move one plane of a tile to or from memory, or add it up."""

from typing import Any

from ..runtime.jit import inlined, pasted, subroutine
from ..runtime.simd import lanes
from .program import CONVERT, DOT, FINE, PEAK, Ports, Program
from .rings import Sheet, clipped, row_at
from .rows import Array, add_scaled, convert, copy, copy_past_cache, dot, peak
from .walls import end_value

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
def find_plane(program: Program, ports: Ports, port: int, grid: int, plane: int) -> Any:
    """The array that holds a plane, our own or the halo, and the plane's place in it."""
    place = program.planes[grid, plane - program.axes[grid, 0].first_listed]
    return ports.inputs[2 * port + (place < 0)], ~place if place < 0 else place


@pasted
def load_plane(
    program: Program, ports: Ports, work: Array, tile: Any, stage: Any, sheet: Sheet
) -> None:
    plane, first, stop = sheet
    field, place = find_plane(program, ports, stage.port, FINE, plane)
    out, axes = row_at(tile, stage, plane, first), program.axes[FINE]
    read_rows(
        work, out, tile.pitch, field, axes, Sheet(place, first, stop), tile.origin[2], tile.columns
    )
    if stage.base >= 0:
        base = row_at(tile, program.stages[stage.base], plane, first)
        add_scaled(work, out, base, ports.factors[stage.factor], (stop - first) * tile.pitch)


@subroutine
def keep_colour(axes: Array, work: Array, tile: Any, stage: Any, sheet: Sheet) -> None:
    """Zero every point of the chequerboard's other colour."""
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


@pasted
def store_plane(
    program: Program, ports: Ports, work: Array, tile: Any, stage: Any, plane: int
) -> None:
    """For STORE and CONVERT."""
    axes, left, count = program.axes[FINE], tile.first[2], tile.stop[2] - tile.first[2]
    field = ports.outputs[max(stage.port, 0)]
    start = row_at(tile, program.stages[stage.source], plane, tile.first[1]) + left - tile.origin[2]
    to = ((plane - axes[0].first_stored) * axes[1].size + tile.first[1]) * axes[2].size + left
    rows = tile.stop[1] - tile.first[1]
    is_large = stage.kind != CONVERT and field.size > OUTGROWS_CACHE and count >= lanes(work)
    if is_large and count == axes[2].size:
        copy_past_cache(field, to, work, start, count, rows, tile.pitch)
        return
    if count == tile.pitch == axes[2].size:
        rows, count = 1, rows * count
    for _ in range(rows):
        if stage.kind == CONVERT:
            convert(
                ports.converted, to, work, start, count, ports.factors[stage.factor], ports.adds
            )
        elif is_large:
            copy_past_cache(field, to, work, start, count, 1, tile.pitch)
        else:
            copy(field, to, work, start, count)
        start, to = start + tile.pitch, to + axes[2].size


@pasted
def sum_over_plane(program: Program, work: Array, tile: Any, stage: Any, plane: int) -> float:
    """For NORM, DOT and PEAK. Points on a wall count less in a norm."""
    axes, left, count = program.axes[FINE], tile.first[2], tile.stop[2] - tile.first[2]
    partner = program.stages[stage.base if stage.kind == DOT else stage.source]
    start = row_at(tile, program.stages[stage.source], plane, tile.first[1]) + left - tile.origin[2]
    apart = row_at(tile, partner, plane, tile.first[1]) + left - tile.origin[2] - start
    rows, pitch = tile.stop[1] - tile.first[1], tile.pitch
    if stage.kind == PEAK:
        return peak(work, start, count, rows, pitch)
    first_weight = end_value(axes[2], left, axes[2].end_weights, 1.0)
    last_weight = (
        end_value(axes[2], left + count - 1, axes[2].end_weights, 1.0) if count > 1 else 1.0
    )
    is_even = first_weight == last_weight == axes[1].end_weights[0] == axes[1].end_weights[1] == 1
    total, together = 0.0, rows if is_even else 1
    for row in range(tile.first[1], tile.stop[1], together):
        products, end = dot(work, start, start + apart, count, together, pitch), start + count - 1
        products -= (1 - first_weight) * work[start] * work[start + apart]
        products -= (1 - last_weight) * work[end] * work[end + apart]
        total += products * end_value(axes[1], row, axes[1].end_weights, 1.0)
        start += pitch
    return total * end_value(axes[0], plane, axes[0].end_weights, 1.0)
