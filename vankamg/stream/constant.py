"""Stencils that are the same at every point, on one plane of a tile.

Each gives out = base + S source. A base below zero is none.
"""

from collections.abc import Callable, Sequence
from typing import Any

from ..runtime.jit import inlined
from ..runtime.routines import routine
from ..runtime.simd import lanes, left_neighbours, load, right_neighbours, spread, store
from .program import Frame
from .rings import Places, Sheet, places_of, row_at
from .rows import Array, add_run, weighted_sum


@routine
def stencil_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """For any stencil, term by term."""
    program, runs, source = frame.program, frame.runs, frame.program.stages[stage.source]
    out, base, _, _, _, _, count = places_of(program.stages, tile, stage, sheet)
    used = add_run(runs, 0, base, 1.0 * (base >= 0))
    for index in range(stage.terms[0], stage.terms[1]):
        term = program.terms[index]
        line = row_at(tile, source, sheet.plane + term.offset[0], sheet.first + term.offset[1])
        used = add_run(runs, used, line + term.offset[2], term.weight)
    weighted_sum(frame.work, out, count, runs, used)


@routine
def difference_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """For one term, which weighs a neighbour less the point itself."""
    program, work, source = frame.program, frame.work, frame.program.stages[stage.source]
    out, base, _, here, _, _, count = places_of(program.stages, tile, stage, sheet)
    term = program.terms[stage.terms[0]]
    there = row_at(tile, source, sheet.plane + term.offset[0], sheet.first + term.offset[1])
    there, weight = there + term.offset[2], spread(work, term.weight)
    for k in range(0, count, lanes(work)):
        total = weight * (load(work, there + k) - load(work, here + k))
        store(work, out + k, total + load(work, base + k) if base >= 0 else total)


@routine
def star_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """For a stencil with no corners, whose row sum stands in place of its centre.

    It takes differences first. Otherwise rounding the centre would act as a shift, which outweighs
    a small true one, and in single precision the lowest eigenvalue of a large grid.
    """
    places = places_of(frame.program.stages, tile, stage, sheet)
    if stage.cube[2] != 0:
        _star_loop(frame.work, places, stage.cube, True)
    else:
        _star_loop(frame.work, places, stage.cube, False)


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
    @routine
    def cube_plane(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
        places = places_of(frame.program.stages, tile, stage, sheet)
        _cube_loop(frame.work, places, stage.cube, rows, planes)

    return cube_plane


CUBES = {flags: _cube(*flags) for flags in ((False, True), (True, False), (True, True))}


def cube_routine(weights: Sequence[float]) -> Callable[..., None]:
    """For a mirror-symmetric 3^3 stencil: a loop without the terms that it lacks."""
    rows = any(weights[2:4]) or any(weights[6:])
    return CUBES[rows, any(weights[4:]) or not rows]


@inlined
def _cube_loop(work: Array, places: Places, w: Array, rows: bool, planes: bool) -> None:
    """Sum the lines that feed a row, once for each point itself and once for its two neighbours
    along the row, so that each is loaded once. It also scribbles on the vector before `out`."""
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
