"""Stencils that are the same at every point, on one plane of a tile."""

from typing import Any

from ..runtime.jit import inlined, pasted, subroutine
from ..runtime.simd import lanes, left_neighbours, load, right_neighbours, spread, store
from .program import FINE, STAR, Program
from .rings import Sheet, row_at
from .rows import Array, add_run, weighted_sum
from .walls import adjust_robin_points

Places = tuple[int, ...]  # out, base, below, here, above; then the row pitch and the count


@pasted
def constant_plane(
    program: Program, runs: Array, work: Array, tile: Any, stage: Any, sheet: Sheet
) -> None:
    """out = base + S source. A base below zero is none."""
    plane, first, stop = sheet
    source, pitch, count = program.stages[stage.source], tile.pitch, (stop - first) * tile.pitch
    out, here = row_at(tile, stage, plane, first), row_at(tile, source, plane, first)
    base = row_at(tile, program.stages[stage.base], plane, first) if stage.base >= 0 else -1
    below, above = row_at(tile, source, plane - 1, first), row_at(tile, source, plane + 1, first)
    if stage.kind == STAR:
        star_stencil(work, (out, base, below, here, above, pitch, count), stage.cube)
    elif stage.terms[0] == stage.terms[1]:
        cube_stencil(work, (out, base, below, here, above, pitch, count), stage.cube)
    else:
        used = add_run(runs, 0, base, 1.0 * (base >= 0))
        for index in range(stage.terms[0], stage.terms[1]):
            term = program.terms[index]
            line = row_at(tile, source, plane + term.offset[0], first + term.offset[1])
            used = add_run(runs, used, line + term.offset[2], term.weight)
        weighted_sum(work, out, count, runs, used)

    if stage.robin != 0 or stage.damping != 0 or stage.blending != 0:
        for row in range(first, stop):
            step = (row - first) * pitch
            places = (out + step, here + step, base + step if base >= 0 else base)
            adjust_robin_points(work, program.axes[FINE], tile, stage, plane, row, *places)


@subroutine
def star_stencil(work: Array, places: Places, w: Array) -> None:
    """For a stencil with no corners, whose row sum stands in place of its centre.

    It takes differences first. Otherwise rounding the centre would act as a shift, which outweighs
    a small true one, and in single precision the lowest eigenvalue of a large grid.
    """
    if w[2] != 0:
        _star_loop(work, places, w, True)
    else:
        _star_loop(work, places, w, False)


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


@subroutine
def cube_stencil(work: Array, places: Places, w: Array) -> None:
    """For a mirror-symmetric 3^3 stencil."""
    rows, planes = (
        w[2] != 0 or w[3] != 0 or w[6] != 0 or w[7] != 0,
        w[4] != 0 or w[5] != 0 or w[6] != 0 or w[7] != 0,
    )
    # The flags are constants in each call, so each gets a loop without the terms that it lacks.
    if not rows:
        _cube_loop(work, places, w, False, True)
    elif not planes:
        _cube_loop(work, places, w, True, False)
    else:
        _cube_loop(work, places, w, True, True)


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
