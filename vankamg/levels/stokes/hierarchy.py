"""How many levels a box of fluid gets."""

import functools

from ...multigrid.level import SHRINKAGE_PER_REVISIT
from ...multigrid.method import Method
from .grid import FlowGrid
from .level import FlowLevel

_SOLVED_EXACTLY = 150  # cells
# From one level that is visited twice to the next. In 2D a W cycle takes about as few steps with
# every other level as with each, in two thirds of the time. An F cycle needs each, to make up for
# the V cycles inside it.
_SHRINKAGE = {"V": 0, "W": 6, "F": SHRINKAGE_PER_REVISIT}
# Up to this many cells, set-up would take as long as a solve. Such levels take a few MB at most.
_LARGEST_KEPT, _LARGEST_KEPT_FACTORS = 300_000, 1000
# An exact solve costs about its cells times its cross-section. In those units, the block
# preconditioner costs this much for each cell, and this much is under a second.
_BLOCKS_PER_CELL, _BRIEF = 4, 5e5


def grids_below(grid: FlowGrid, levels: int | None) -> list[FlowGrid]:
    """From this one to the coarsest."""
    grids = [grid]
    while any(grid.coarsened) and len(grids) != levels:
        if levels is None and len(grids) > 1 and grid.cell_count <= _SOLVED_EXACTLY:
            break
        grids.append(grid := grid.coarser)
    return grids


def is_too_thin(grid: FlowGrid) -> bool:
    """Whether an axis runs out of cells while the coarsest level is still large."""
    last = grids_below(grid, None)[-1]
    return last.cell_count**2 / max(last.cells) > _BRIEF + _BLOCKS_PER_CELL * grid.cell_count


def build_hierarchy(grid: FlowGrid, method: Method, is_singular: tuple[bool, ...]) -> FlowLevel:
    """Levels do not change and hold no fields, so recent small hierarchies serve again."""
    grids = tuple(grids_below(grid, method.levels))
    is_light = grid.cell_count <= _LARGEST_KEPT and grids[-1].cell_count <= _LARGEST_KEPT_FACTORS
    return (_recent_levels if is_light else _levels_on)(grids, method, is_singular)


def _levels_on(
    grids: tuple[FlowGrid, ...], method: Method, is_singular: tuple[bool, ...]
) -> FlowLevel:
    level = FlowLevel(grids[-1], method, None, is_singular)
    for grid in reversed(grids[:-1]):
        level = FlowLevel(grid, method, level, is_singular)
    # With `levels` given it is the textbook cycle, whatever that costs.
    least, above = _SHRINKAGE[method.cycle] * (method.levels is None), grids[0].cell_count
    for below in level.hierarchy()[1:]:
        below.worth_revisiting = least * below.grid.cell_count <= above
        above = below.grid.cell_count if below.worth_revisiting else above
    return level


_recent_levels = functools.lru_cache(maxsize=4)(_levels_on)
