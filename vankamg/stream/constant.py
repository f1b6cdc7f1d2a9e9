"""Stages that apply a stencil S which is the same at every point: out = base + S source."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..runtime.jit import inlined
from ..runtime.simd import lanes, left_neighbours, load, right_neighbours, spread, store
from ..stencil import ConstantStencil
from .pipeline import Components, Pipeline
from .program import Context, Span, stage_routine
from .rows import Array, add_summand, weighted_sum
from .walk import Places, places_of, row_at


def add_stencil(
    pipeline: Pipeline,
    stencil: ConstantStencil,
    source: Components,
    base: Components = (),
    row_sum: float | None = None,
    **options: Any,
) -> Components:
    """Add stages for base + stencil * source, with the cheapest routine that can apply it.

    `row_sum` is the sum of the stencil's weights, if it is known without rounding.
    """
    axis_map = pipeline.fine.axis_map
    weights, radius = axis_map.arrange_array(stencil.weights), axis_map.arrange(stencil.radius, 0)
    reads = {"radius": radius, "mirrors": True, "options": options}
    if max(radius) > 1 or not stencil.is_mirror_symmetric:
        terms = [(offset - radius, weights[tuple(offset)], 0) for offset in np.argwhere(weights)]
        return pipeline.add(stencil_plane, source, base, terms=terms, **reads)
    cube, octant = np.zeros((2, 2, 2)), weights[radius[0] :, radius[1] :, radius[2] :]
    cube[tuple(map(slice, octant.shape))] = octant
    options["cube"] = flat = cube.ravel()
    if not flat[[3, 5, 6, 7]].any():
        flat[0] = weights.sum() if row_sum is None else row_sum
        return pipeline.add(star_plane, source, base, **reads)
    has_rows, has_planes = bool(flat[[2, 3, 6, 7]].any()), bool(flat[4:].any())
    return pipeline.add(_CUBES[has_rows, has_planes], source, base, **reads)


def add_difference(
    pipeline: Pipeline,
    step: Any,
    weight: float,
    source: Components,
    base: Components,
    **fields: Any,
) -> Components:
    """Add a stage for base + weight * (the source one step away - the source here)."""
    offset = pipeline.fine.axis_map.arrange(step, 0)
    reads = {"radius": tuple(map(abs, offset)), "mirrors": True, "terms": [(offset, weight, 0)]}
    return pipeline.add(difference_plane, source, base, **reads, **fields)


@stage_routine
def stencil_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Apply any stencil, term by term."""
    program, summands, source = (
        context.program,
        context.summands,
        context.program.stages[stage.source],
    )
    out, base, _, _, _, _, count = places_of(program.stages, tile, stage, span)
    used = add_summand(summands, 0, base, 1.0 * (base >= 0))
    for index in range(stage.terms[0], stage.terms[1]):
        term = program.terms[index]
        line = row_at(tile, source, span.plane + term.offset[0], span.first + term.offset[1])
        used = add_summand(summands, used, line + term.offset[2], term.weight)
    weighted_sum(context.work, out, count, summands, used)


@stage_routine
def difference_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Apply one term, which weighs a neighbour less the point itself."""
    program, work, source = context.program, context.work, context.program.stages[stage.source]
    out, base, _, here, _, _, count = places_of(program.stages, tile, stage, span)
    term = program.terms[stage.terms[0]]
    there = row_at(tile, source, span.plane + term.offset[0], span.first + term.offset[1])
    there, weight = there + term.offset[2], spread(work, term.weight)
    for k in range(0, count, lanes(work)):
        total = weight * (load(work, there + k) - load(work, here + k))
        store(work, out + k, total + load(work, base + k) if base >= 0 else total)


@stage_routine
def star_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
    """Apply a stencil with no corners, whose row sum stands in place of its centre.

    It takes differences first. Otherwise rounding the centre would act as a shift, which outweighs
    a small true one, and in single precision the lowest eigenvalue of a large grid.
    """
    places = places_of(context.program.stages, tile, stage, span)
    if stage.cube[2] != 0:
        _star_loop(context.work, places, stage.cube, True)
    else:
        _star_loop(context.work, places, stage.cube, False)


@inlined
def _star_loop(work: Array, places: Places, w: Array, rows: bool) -> None:
    out, base, below, here, above, pitch, count = places
    width, row_sum, along = lanes(work), spread(work, w[0]), spread(work, w[1])
    across_rows, across_planes = spread(work, w[2]), spread(work, w[4])
    for k in range(0, count, width):
        x = load(work, here + k)
        total = row_sum * x + load(work, base + k) if base >= 0 else row_sum * x
        total += along * ((load(work, here + k - 1) - x) + (load(work, here + k + 1) - x))
        total += across_planes * ((load(work, below + k) - x) + (load(work, above + k) - x))
        if rows:
            up, down = load(work, here + k - pitch), load(work, here + k + pitch)
            total += across_rows * ((up - x) + (down - x))
        store(work, out + k, total)


def _cube(rows: bool, planes: bool) -> Callable[..., None]:
    """Return the routine for a mirror-symmetric 3^3 stencil, without the terms that it lacks."""

    @stage_routine
    def cube_plane(context: Context, tile: Any, stage: Any, span: Span) -> None:
        places = places_of(context.program.stages, tile, stage, span)
        _cube_loop(context.work, places, stage.cube, rows, planes)

    return cube_plane


_CUBES = {flags: _cube(*flags) for flags in ((False, True), (True, False), (True, True))}


@inlined
def _cube_loop(work: Array, places: Places, w: Array, rows: bool, planes: bool) -> None:
    """Apply a mirror-symmetric 3^3 stencil, loading each of the rows that feed a row once.

    Those rows are summed with one set of weights for the point itself, and with another for its two
    neighbours along the row. The loop also overwrites the vector before `out`.
    """
    out, base, below, here, above, pitch, count = places
    width = lanes(work)
    w0, w1, w2, w3 = spread(work, w[0]), spread(work, w[1]), spread(work, w[2]), spread(work, w[3])
    w4, w5, w6, w7 = spread(work, w[4]), spread(work, w[5]), spread(work, w[6]), spread(work, w[7])
    previous = sideways = straight = spread(work, 0.0)
    for k in range(0, count + width, width):
        lines = load(work, here + k)
        next_straight, next_sideways = w0 * lines, w1 * lines
        if rows:
            lines = load(work, here + k - pitch) + load(work, here + k + pitch)
            next_straight += w2 * lines
            next_sideways += w3 * lines
        if planes:
            lines = load(work, below + k) + load(work, above + k)
            next_straight += w4 * lines
            next_sideways += w5 * lines
        if rows and planes:
            lines = load(work, below + k - pitch) + load(work, below + k + pitch)
            lines += load(work, above + k - pitch) + load(work, above + k + pitch)
            next_straight += w6 * lines
            next_sideways += w7 * lines
        if base >= 0:
            straight += load(work, base + k - width)
        beside = left_neighbours(previous, sideways) + right_neighbours(sideways, next_sideways)
        store(work, out + k - width, straight + beside)
        previous, sideways, straight = sideways, next_sideways, next_straight
