"""The one kernel that Python calls: it runs a program over a tile."""

from typing import Any

from ..runtime.jit import lean_kernel, pasted
from ..runtime.simd import lanes, publish, spread, store
from .constant import constant_plane
from .program import CONVERT, FINE, LOAD, PROLONG, RESTRICT, STORE, Ports, Program
from .rings import Sheet, clipped
from .rows import Array
from .stages import keep_colour, load_plane, store_plane, sum_over_plane
from .transfers import prolong_plane, restrict_plane
from .variable import variable_plane
from .walls import fill_ghost_planes, fill_side_ghosts


@lean_kernel
def walk_tile(
    program: Program,
    ghosts: Any,
    coefficients: Any,
    tiles: Array,
    index: int,
    ports: Ports,
    work: Array,
    runs: Array,
) -> None:
    """A box has `ghosts` and a medium has `coefficients`. The other is None."""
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
            if stage.kind >= STORE:
                _send_away(program, ports, runs, work, tile, stage, plane)
                continue
            if not walled or plane < axes[0].size:
                reach = stage.reach[1]
                first, stop = clipped(axes[1], tile.first[1] - reach, tile.stop[1] + reach)
                sheet = Sheet(plane, first, stop)
                if stage.kind == LOAD:
                    load_plane(program, ports, work, tile, stage, sheet)
                elif stage.kind == PROLONG:
                    prolong_plane(program, ports, runs, work, tile, stage, sheet)
                elif ghosts is not None:
                    constant_plane(program, runs, work, tile, stage, sheet)
                elif coefficients is not None:
                    variable_plane(program, coefficients, ports, runs, work, tile, stage, sheet)
                if stage.colour >= 0:
                    keep_colour(axes, work, tile, stage, sheet)
                if ghosts is not None:
                    fill_side_ghosts(work, axes, ghosts, tile, stage, sheet)
            if ghosts is not None and not stage.ghosts[0] < plane < axes[0].size:
                fill_ghost_planes(work, axes[0].size, ghosts, tile, stage, plane)
    publish()


@pasted
def _send_away(
    program: Program, ports: Ports, runs: Array, work: Array, tile: Any, stage: Any, plane: int
) -> None:
    if stage.kind in (STORE, CONVERT):
        store_plane(program, ports, work, tile, stage, plane)
    elif stage.kind == RESTRICT:
        for coarse in range(program.coarse_starts[plane], program.coarse_starts[plane + 1]):
            restrict_plane(program, ports.outputs[stage.port], runs, work, tile, stage, coarse)
    else:
        place = plane - program.axes[FINE, 0].first_stored
        ports.sums[stage.port, place, tile.number] = sum_over_plane(
            program, work, tile, stage, plane
        )
