"""Finding things in a tile's scratch array."""

from typing import Any, NamedTuple

from ..runtime.jit import subroutine
from .program import ROW_GUARD

Places = tuple[int, ...]  # out, base, below, here, above; then the row pitch and the count


class Sheet(NamedTuple):
    """Some rows of one plane."""

    plane: int
    first: int
    stop: int


@subroutine
def row_at(tile: Any, stage: Any, plane: int, row: int) -> int:
    """Where a row of a stage's result starts, halo included."""
    slot = stage.slot + plane % stage.depth
    return tile.start + slot * tile.plane + (row - tile.origin[1]) * tile.pitch


@subroutine
def places_of(stages: Any, tile: Any, stage: Any, sheet: Sheet) -> Places:
    """Where a stencil writes and reads. A base below zero is none."""
    (plane, first, stop), source = sheet, stages[stage.source]
    out, here = row_at(tile, stage, plane, first), row_at(tile, source, plane, first)
    base = row_at(tile, stages[stage.base], plane, first) if stage.base >= 0 else -1
    below, above = row_at(tile, source, plane - 1, first), row_at(tile, source, plane + 1, first)
    return out, base, below, here, above, tile.pitch, (stop - first) * tile.pitch


@subroutine
def work_plane(tile: Any, stage: Any, number: int) -> int:
    return tile.start + (stage.slot + stage.depth + number) * tile.plane


@subroutine
def work_row(tile: Any, number: int) -> int:
    return ROW_GUARD + number * (tile.pitch + 2 * ROW_GUARD)


@subroutine
def clipped(axis: Any, first: int, stop: int) -> tuple[int, int]:
    """The part of a range that is not beyond a wall."""
    if axis.periodic:
        return first, stop
    return max(first, 0), min(stop, axis.size)
