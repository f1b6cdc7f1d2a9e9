"""The one kernel that Python calls: it runs a program over a tile."""

from typing import Any

from ...runtime.jit import lean_kernel
from ...runtime.simd import lanes, publish, spread, store
from .program import CONVERT, FINE, INTERPOLATE, LOAD, NORM, RESTRICT, STORE, Outputs, Program
from .rings import clipped
from .rows import Array
from .stages import (
    interpolate_plane,
    load_plane,
    restrict_plane,
    squared_norm,
    stencil_plane,
    store_plane,
)
from .walls import fill_ghost_planes, fill_side_ghosts


@lean_kernel
def walk_tile(
    program: Program,
    tiles: Array,
    index: int,
    inputs: Any,
    outputs: Outputs,
    work: Array,
    picks: Array,
) -> None:
    tile, axes, stages = tiles[index], program.axes[FINE], program.stages
    # Padding is computed along with the rest and meets zero weights, so it must start finite.
    for k in range(0, tile.scratch, lanes(work)):
        store(work, k, spread(work, 0.0))

    walled = not axes[0].periodic
    for step in range(2 * tile.origin[0] - tile.first[0], tile.stop[0]):
        for number in range(len(stages)):
            stage = stages[number]
            plane = step + stage.reach[0]
            if plane < tile.first[0] - stage.reach[0] or (walled and plane < 0):
                continue
            if stage.kind in (STORE, CONVERT):
                store_plane(outputs, axes, work, tile, stage, stages[stage.source], plane)
            elif stage.kind == NORM:
                total = squared_norm(axes, work, tile, stages[stage.source], plane)
                outputs.squares[plane - axes[0].first_stored, tile.number] = total
            elif stage.kind == RESTRICT:
                for coarse in range(program.answers_for[plane], program.answers_for[plane + 1]):
                    restrict_plane(program, outputs.coarse, picks, work, tile, stage, coarse)
            else:
                if not walled or plane < axes[0].size:
                    reach = stage.reach[1]
                    first, stop = clipped(axes[1], tile.first[1] - reach, tile.stop[1] + reach)
                    if stage.kind == LOAD:
                        load_plane(program, inputs, work, tile, stage, plane, first, stop)
                    elif stage.kind == INTERPOLATE:
                        interpolate_plane(
                            program, inputs, picks, work, tile, stage, plane, first, stop
                        )
                    else:
                        stencil_plane(program, picks, work, tile, stage, plane, first, stop)
                    fill_side_ghosts(work, axes, program.ghosts, tile, stage, plane, first, stop)
                if not stage.ghosts[0] < plane < axes[0].size:
                    fill_ghost_planes(work, axes[0].size, program.ghosts, tile, stage, plane)
    publish()
