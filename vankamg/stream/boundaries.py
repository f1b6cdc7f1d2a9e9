"""What a stage does at the walls: ghosts, and the end points of Robin walls."""

from typing import Any

from ..runtime.jit import subroutine
from ..runtime.routines import routine
from .program import FINE, Frame
from .rings import Sheet, clipped, places_of, row_at
from .rows import Array, scale


@routine
def fill_side_ghosts(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """Reflect the columns, then the rows, of a finished plane."""
    ghosts, work = frame.ghosts, frame.work
    plane, first, stop = sheet
    start = row_at(tile, stage, plane, first)
    for axis in range(2, 0, -1):
        low = tile.first[axis] - stage.reach[axis]
        high = tile.stop[axis] + stage.reach[axis]
        for side in range(2):
            for distance in range(stage.ghosts[axis]):
                ghost = ghosts[stage.rule, axis, side, distance]
                index, mirror, sign = ghost.index, ghost.mirror, ghost.sign
                if not low <= index < high:
                    break
                if axis == 1:
                    target = start + (index - first) * tile.pitch
                    scale(work, target, start + (mirror - first) * tile.pitch, tile.pitch, sign)
                else:
                    for row in range(stop - first):
                        zero = start + row * tile.pitch - tile.origin[2]
                        work[zero + index] = sign * work[zero + mirror]


@routine
def fill_ghost_planes(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """Low ghosts are due when their mirror plane is done, and high ones in their own turn."""
    ghosts, work, top = frame.ghosts, frame.work, tile.origin[1]
    for distance in range(stage.ghosts[0]):
        for side in range(2):
            ghost = ghosts[stage.rule, 0, side, distance]
            index, mirror, sign = ghost.index, ghost.mirror, ghost.sign
            if sheet.plane == (index if side else mirror):
                source = row_at(tile, stage, mirror, top)
                scale(work, row_at(tile, stage, index, top), source, tile.plane, sign)


@subroutine
def end_value(axis: Any, index: int, values: Array, elsewhere: float) -> float:
    if index == 0:
        return values[0]
    return values[1] if index == axis.last else elsewhere


@routine
def adjust_robin_points(frame: Frame, tile: Any, stage: Any, sheet: Sheet) -> None:
    """Mend a stencil's result on Robin walls, where the diagonal is larger by `extra`.

    The operator gains `robin * extra`. A smoother M with centre m becomes D M D + D (1 - D) m,
    where D = 1 / (1 + extra m). That is symmetric, and runs from M to Jacobi as the wall
    stiffens. `damping` applies the first D to the residual, and `blending` does the rest.
    """
    axes, stages, work = frame.program.axes[FINE], frame.program.stages, frame.work
    first, stop = clipped(axes[2], tile.origin[2], tile.origin[2] + tile.columns)
    stop = axes[2].last + 1 if stop == axes[2].size else stop
    out, base, _, source, _, _, _ = places_of(stages, tile, stage, sheet)
    for row in range(sheet.first, sheet.stop):
        shared = end_value(axes[0], sheet.plane, axes[0].robin, 0.0)
        shared += end_value(axes[1], row, axes[1].robin, 0.0)
        for column in range(first, stop, 1 if shared else max(1, stop - first - 1)):
            extra = shared + end_value(axes[2], column, axes[2].robin, 0.0)
            if not extra:
                continue
            k = (row - sheet.first) * tile.pitch + column - tile.origin[2]
            value = work[out + k] + stage.robin * extra * work[source + k]
            value /= 1 + extra * stage.damping
            if stage.blending:
                start = work[base + k] if base >= 0 else 0.0
                share = 1 / (1 + extra * stage.blending)
                jacobi = stage.centre * work[source + k]
                value = start + share * (value - start) + (1 - share) * jacobi
            work[out + k] = value
