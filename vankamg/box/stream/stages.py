"""What each kind of stage does to one plane of a tile, for the rows `first` to `stop`."""

from typing import Any

from ...runtime.jit import subroutine
from ...runtime.simd import lanes
from .program import COARSE, CONVERT, DOWN, FINE, UP, Outputs, Program
from .rings import clipped, row_at, work_plane, work_row
from .rows import (
    Array,
    convert,
    copy,
    copy_past_cache,
    cube_stencil,
    pick,
    resample,
    sum_of_squares,
    weighted_sum,
)
from .walls import adjust_robin_points, end_value

_OUTGROWS_CACHE = 3_000_000  # numbers in a field


@subroutine
def _read_row(
    work: Array, out: int, field: Array, axes: Array, plane: int, row: int, first: int, count: int
) -> None:
    """Copy columns of a field's row, wrapping round periodic axes and stopping at walls."""
    size = axes[2].size
    start = (plane * axes[1].size + row % axes[1].size) * size
    column, stop = clipped(axes[2], first, first + count)
    while column < stop:
        wrapped = column % size
        run = min(stop - column, size - wrapped)
        copy(work, out + column - first, field, start + wrapped, run)
        column += run


@subroutine
def _find_plane(program: Program, inputs: Any, field: int, grid: int, plane: int) -> Any:
    """The array that holds a plane, our own or the halo, and the plane's place in it."""
    place = program.planes[grid, plane - program.axes[grid, 0].first_listed]
    return inputs[2 * field + (place < 0)], ~place if place < 0 else place


@subroutine
def load_plane(
    program: Program,
    inputs: Any,
    work: Array,
    tile: Any,
    stage: Any,
    plane: int,
    first: int,
    stop: int,
) -> None:
    field, place = _find_plane(program, inputs, stage.source, FINE, plane)
    out, axes = row_at(tile, stage, plane, first), program.axes[FINE]
    for row in range(first, stop):
        _read_row(work, out, field, axes, place, row, tile.origin[2], tile.columns)
        out += tile.pitch


@subroutine
def stencil_plane(
    program: Program,
    picks: Array,
    work: Array,
    tile: Any,
    stage: Any,
    plane: int,
    first: int,
    stop: int,
) -> None:
    source, pitch, count = program.stages[stage.source], tile.pitch, (stop - first) * tile.pitch
    out, here = row_at(tile, stage, plane, first), row_at(tile, source, plane, first)
    base = row_at(tile, program.stages[stage.base], plane, first) if stage.base >= 0 else -1
    if stage.terms[0] == stage.terms[1]:
        below, above = (
            row_at(tile, source, plane - 1, first),
            row_at(tile, source, plane + 1, first),
        )
        cube_stencil(work, (out, base, below, here, above, pitch, count), stage.cube)
    else:
        used = pick(picks, 0, base, 1.0 * (base >= 0))
        for index in range(stage.terms[0], stage.terms[1]):
            term = program.terms[index]
            line = row_at(tile, source, plane + term.offset[0], first + term.offset[1])
            used = pick(picks, used, line + term.offset[2], term.weight)
        weighted_sum(work, out, count, picks, used)

    on_robin_walls = stage.robin != 0 or stage.damping != 0 or stage.blending != 0
    if on_robin_walls or stage.colour >= 0:
        axes = program.axes[FINE]
        for row in range(first, stop):
            step = (row - first) * pitch
            if on_robin_walls:
                added = base + step if base >= 0 else base
                adjust_robin_points(
                    work, axes, tile, stage, plane, row, out + step, here + step, added
                )
            if stage.colour >= 0:
                parity = stage.colour + plane % axes[0].size + row % axes[1].size
                _keep_parity(work, out + step, axes[2], tile, parity)


@subroutine
def _keep_parity(work: Array, out: int, axis: Any, tile: Any, parity: int) -> None:
    column, stop = clipped(axis, tile.origin[2], tile.origin[2] + tile.columns)
    while column < stop:
        wrapped = column % axis.size
        run = min(stop - column, axis.size - wrapped)
        for k in range((parity + wrapped + 1) % 2, run, 2):
            work[out + column - tile.origin[2] + k] = 0.0
        column += run


@subroutine
def _sources(band: Any, first: int, stop: int) -> tuple[int, int]:
    """The coarse points that a range of fine ones is interpolated from."""
    return (first >> band.shift) + band.offset, ((stop - 1) >> band.shift) + band.offset + band.taps


@subroutine
def interpolate_plane(
    program: Program,
    inputs: Any,
    picks: Array,
    work: Array,
    tile: Any,
    stage: Any,
    plane: int,
    first: int,
    stop: int,
) -> None:
    """Along rows first, while there are fewest of them; then across planes; then across rows."""
    planes, rows, columns = program.bands[UP, 0], program.bands[UP, 1], program.bands[UP, 2]
    axes, tables, pitch = program.axes[COARSE], program.tables, tile.pitch
    top, bottom = _sources(rows, first, stop)
    left, right = _sources(columns, tile.origin[2], tile.origin[2] + tile.columns)
    oldest, newest = _sources(planes, plane, plane + 1)

    # The work planes are a ring of coarse planes with long rows; most are there already.
    is_first = plane == clipped(program.axes[FINE, 0], tile.first[0] - stage.reach[0], plane)[0]
    missing = oldest if is_first else _sources(planes, plane - 1, plane)[1]
    for coarse_plane in range(*clipped(axes[0], missing, newest)):
        field, place = _find_plane(program, inputs, stage.source, COARSE, coarse_plane)
        ring, short = work_plane(tile, stage, coarse_plane % planes.taps), work_row(tile, 0)
        for row in range(*clipped(axes[1], top, bottom)):
            _read_row(work, short, field, axes, place, row, left, right - left)
            out = ring + (row - top) * pitch
            resample(work, out, short, pitch, columns, tables, tile.origin[2], True)

    used = 0
    for tap in range(planes.taps):
        ring = work_plane(tile, stage, (oldest + tap) % planes.taps)
        used = pick(picks, used, ring, tables[planes.start + tap * planes.pitch + plane])
    out = row_at(tile, stage, plane, first)
    base = row_at(tile, program.stages[max(stage.base, 0)], plane, first)
    with_base = 1.0 * (stage.base >= 0)
    if not rows.shift:
        weighted_sum(work, out, (stop - first) * pitch, picks, pick(picks, used, base, with_base))
        return
    blend = work_plane(tile, stage, planes.taps)
    weighted_sum(work, blend, (bottom - top) * pitch, picks, used)
    for row in range(first, stop):
        used = pick(picks, 0, base + (row - first) * pitch, with_base)
        for tap in range(rows.taps):
            line = blend + ((row >> 1) + rows.offset + tap - top) * pitch
            used = pick(picks, used, line, tables[rows.start + tap * rows.pitch + row])
        weighted_sum(work, out + (row - first) * pitch, pitch, picks, used)


@subroutine
def restrict_plane(
    program: Program, coarse: Array, picks: Array, work: Array, tile: Any, stage: Any, plane: int
) -> None:
    """Make one coarse plane: across planes, across rows, and last along the few rows left."""
    planes, rows, columns = program.bands[DOWN, 0], program.bands[DOWN, 1], program.bands[DOWN, 2]
    axes, tables, pitch = program.axes[COARSE], program.tables, tile.pitch
    source, reach = program.stages[stage.source], stage.ghosts[1]
    top, bottom = clipped(program.axes[FINE, 1], tile.first[1] - reach, tile.stop[1] + reach)
    blend, used = work_plane(tile, stage, 0), 0
    for tap in range(planes.taps):
        line = row_at(tile, source, (plane << planes.shift) + planes.offset + tap, top)
        used = pick(picks, used, line, tables[planes.start + tap * planes.pitch + plane])
    weighted_sum(work, blend, (bottom - top) * pitch, picks, used)

    left, count = tile.coarse_first[2], tile.coarse_stop[2] - tile.coarse_first[2]
    first_tap = (left << columns.shift) + columns.offset - tile.origin[2]
    short = work_row(tile, 2)
    for row in range(tile.coarse_first[1], tile.coarse_stop[1]):
        long = blend + (row - top) * pitch
        if rows.shift:
            long, used = work_row(tile, 1), 0
            for tap in range(rows.taps):
                line = blend + (2 * row + rows.offset + tap - top) * pitch
                used = pick(picks, used, line, tables[rows.start + tap * rows.pitch + row])
            weighted_sum(work, long, pitch, picks, used)
        padded = count + -count % lanes(work)
        resample(work, short, long + first_tap, padded, columns, tables, left, False)
        line = (plane - axes[0].first_stored) * axes[1].size + row
        copy(coarse, line * axes[2].size + left, work, short, count)


@subroutine
def store_plane(
    outputs: Outputs, axes: Array, work: Array, tile: Any, stage: Any, source: Any, plane: int
) -> None:
    """For STORE and CONVERT."""
    left, count, field = tile.first[2], tile.stop[2] - tile.first[2], outputs.field
    start = row_at(tile, source, plane, tile.first[1]) + left - tile.origin[2]
    for row in range(tile.first[1], tile.stop[1]):
        to = ((plane - axes[0].first_stored) * axes[1].size + row) * axes[2].size + left
        if stage.kind == CONVERT:
            convert(outputs.converted, to, work, start, count, outputs.factor, outputs.adds)
        elif field.size > _OUTGROWS_CACHE:
            copy_past_cache(field, to, work, start, count)
        else:
            copy(field, to, work, start, count)
        start += tile.pitch


@subroutine
def squared_norm(axes: Array, work: Array, tile: Any, source: Any, plane: int) -> float:
    left, count = tile.first[2], tile.stop[2] - tile.first[2]
    start = row_at(tile, source, plane, tile.first[1]) + left - tile.origin[2]
    first_excess = 1 - end_value(axes[2], left, axes[2].end_weights, 1.0)
    last_excess = 1 - end_value(axes[2], left + count - 1, axes[2].end_weights, 1.0)
    total = 0.0
    for row in range(tile.first[1], tile.stop[1]):
        squares = sum_of_squares(work, start, count) - first_excess * work[start] * work[start]
        if count > 1:
            squares -= last_excess * work[start + count - 1] * work[start + count - 1]
        total += squares * end_value(axes[1], row, axes[1].end_weights, 1.0)
        start += tile.pitch
    return total * end_value(axes[0], plane, axes[0].end_weights, 1.0)
