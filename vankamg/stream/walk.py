"""The one kernel that Python calls: it runs a program over a tile."""

from ..runtime.jit import lean_kernel
from ..runtime.routines import by_reference, call
from ..runtime.simd import lanes, publish, spread, store
from .program import FINE, Frame
from .rings import Sheet, clipped
from .rows import Array


@lean_kernel
def walk_tile(frame: Frame, addresses: Array, tiles: Array, index: int) -> None:
    """`addresses` says where each routine that the program names is."""
    tile, axes, stages = tiles[index], frame.program.axes[FINE], frame.program.stages
    # Padding is computed along with the rest and meets zero weights, so it must start finite.
    for k in range(0, tile.scratch, lanes(frame.work)):
        store(frame.work, k, spread(frame.work, 0.0))

    shared, is_bounded = by_reference(frame), not axes[0].periodic
    for step in range(2 * tile.origin[0] - tile.first[0], tile.stop[0]):
        for number in range(len(stages)):
            stage = stages[number]
            plane, reach = step + stage.reach[0], stage.reach[1]
            if plane < tile.first[0] - stage.reach[0] or (is_bounded and plane < 0):
                continue
            first, stop = clipped(axes[1], tile.first[1] - reach, tile.stop[1] + reach)
            arguments = (shared, tile, stage, Sheet(plane, first, stop))
            if not is_bounded or plane < axes[0].size:
                for place in range(stage.routine_count):
                    call(addresses[stage.routines[place]], arguments)
            if stage.boundary_routine >= 0 and not stage.ghosts[0] < plane < axes[0].size - 1:
                call(addresses[stage.boundary_routine], arguments)
    publish()
