"""The routines that prolong and restrict one plane of a tile, an axis at a time."""

from typing import Any

from ..runtime.jit import inlined, subroutine
from ..runtime.simd import each_lane_twice, even_lanes, gather, lanes, load, spread, store
from .bands import BLOCK_PITCH, GRADED, base_of, weights_at
from .ports import find_plane, read_rows
from .program import COARSE, DOWN, FINE, UP, Context, Span, stage_routine
from .rows import Array, add_summand, copy, weighted_sum
from .walk import clipped, row_at, work_plane, work_row


@stage_routine
def prolong_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Interpolate along the rows while there are fewest, then across planes and across rows."""
    program, work, summands = context.program, context.work, context.summands
    plane, first, stop = span
    planes, rows, columns = _bands(program.bands, UP, stage.component)
    axes, blocks, tables, pitch = program.axes[COARSE], program.blocks, program.tables, tile.pitch
    top, bottom = _sources(rows, blocks, first, stop)
    left, right = _sources(columns, blocks, tile.origin[2], tile.origin[2] + tile.columns)
    oldest, newest = _sources(planes, blocks, plane, plane + 1)

    # The work planes are a ring of coarse planes with long rows; most are there already.
    is_first = plane == clipped(program.axes[FINE, 0], tile.first[0] - stage.reach[0], plane)[0]
    missing = oldest if is_first else _sources(planes, blocks, plane - 1, plane)[1]
    for coarse_plane in range(*clipped(axes[0], missing, newest)):
        field, place = find_plane(context, stage, COARSE, coarse_plane)
        ring, short = work_plane(tile, stage, coarse_plane % planes.taps), work_row(tile, 0)
        for row in range(*clipped(axes[1], top, bottom)):
            read_rows(work, short, 0, field, axes, Span(place, row, row + 1), left, right - left)
            out = ring + (row - top) * pitch
            _resample(context, out, short, pitch, columns, tile.origin[2], True)

    used, weights = 0, weights_at(planes, blocks, plane)
    for tap in range(planes.taps):
        ring = work_plane(tile, stage, (oldest + tap) % planes.taps)
        used = add_summand(summands, used, ring, tables[weights + tap * BLOCK_PITCH])
    out = row_at(tile, stage, plane, first)
    base = row_at(tile, program.stages[max(stage.base, 0)], plane, first)
    with_base = 1.0 * (stage.base >= 0)
    if not rows.shift:
        used = add_summand(summands, used, base, with_base)
        weighted_sum(work, out, (stop - first) * pitch, summands, used)
        return
    blend = summands[0].position
    if used != 1 or summands[0].weight != 1:
        blend = work_plane(tile, stage, planes.taps)
        weighted_sum(work, blend, (bottom - top) * pitch, summands, used)
    for row in range(first, stop):
        used = add_summand(summands, 0, base + (row - first) * pitch, with_base)
        weights = weights_at(rows, blocks, row)
        nearest = base_of(rows, blocks, row, True) + rows.offset - top
        for tap in range(rows.taps):
            line = blend + (nearest + tap) * pitch
            used = add_summand(summands, used, line, tables[weights + tap * BLOCK_PITCH])
        weighted_sum(work, out + (row - first) * pitch, pitch, summands, used)


@stage_routine
def restrict_planes(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Make the coarse planes that are due: across planes, across rows, then along the rows."""
    program, work, summands = context.program, context.work, context.summands
    planes, rows, columns = _bands(program.bands, DOWN, stage.component)
    axes, blocks, tables, pitch = program.axes[COARSE], program.blocks, program.tables, tile.pitch
    source, reach = program.stages[stage.source], stage.ghosts[1]
    top, bottom = clipped(program.axes[FINE, 1], tile.first[1] - reach, tile.stop[1] + reach)
    left, count = tile.coarse_first[2], tile.coarse_stop[2] - tile.coarse_first[2]
    first_tap = base_of(columns, blocks, left, False) + columns.offset - tile.origin[2]
    blend, short, starts = work_plane(tile, stage, 0), work_row(tile, 2), program.coarse_starts
    coarse, padded = context.ports.outputs[stage.port], count + -count % lanes(work)

    for plane in range(starts[span.plane], starts[span.plane + 1]):
        used, weights = 0, weights_at(planes, blocks, plane)
        nearest = base_of(planes, blocks, plane, False) + planes.offset
        for tap in range(planes.taps):
            line = row_at(tile, source, nearest + tap, top)
            used = add_summand(summands, used, line, tables[weights + tap * BLOCK_PITCH])
        weighted_sum(work, blend, (bottom - top) * pitch, summands, used)
        for row in range(tile.coarse_first[1], tile.coarse_stop[1]):
            long = blend + (row - top) * pitch
            if rows.shift:
                long, used, weights = work_row(tile, 1), 0, weights_at(rows, blocks, row)
                nearest = base_of(rows, blocks, row, False) + rows.offset - top
                for tap in range(rows.taps):
                    line = blend + (nearest + tap) * pitch
                    used = add_summand(summands, used, line, tables[weights + tap * BLOCK_PITCH])
                weighted_sum(work, long, pitch, summands, used)
            _resample(context, short, long + first_tap, padded, columns, left, False)
            stored = stage.component * axes[0].size + plane - axes[0].first_stored
            copy(coarse, (stored * axes[1].size + row) * axes[2].size + left, work, short, count)


@inlined
def _bands(bands: Array, way: int, component: int) -> Any:
    return bands[way, component, 0], bands[way, component, 1], bands[way, component, 2]


@subroutine
def _sources(band: Any, blocks: Array, first: int, stop: int) -> tuple[int, int]:
    """Return the range of coarse points that a range of fine ones is interpolated from."""
    low, high = base_of(band, blocks, first, True), base_of(band, blocks, stop - 1, True)
    return low + band.offset, high + band.offset + band.taps


@inlined
def _resample(
    context: Context, out: int, source: int, count: int, band: Any, first: int, up: bool
) -> None:
    """Apply a band along a row. `source` is at the first tap of point `first`."""
    program, work = context.program, context.work
    width, shift, taps = lanes(work), band.shift, band.taps
    blocks, tables, listed = program.blocks, program.tables, band.first_base + first - band.origin
    for k in range(0, count, width):
        result, weights = spread(work, 0.0), weights_at(band, blocks, first + k)
        for tap in range(taps):
            if not shift:
                values = load(work, source + tap + k)
            elif shift == GRADED:
                values = gather(work, source + tap - blocks[listed], blocks, listed + k)
            elif up:
                values = load(work, source + tap + k // 2)
                values = each_lane_twice(values, values)
            else:
                at = source + tap + 2 * k
                values = even_lanes(load(work, at), load(work, at + width))
            result += load(tables, weights + tap * BLOCK_PITCH) * values
        store(work, out + k, result)
