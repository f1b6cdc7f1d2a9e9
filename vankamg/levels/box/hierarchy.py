"""The levels that a box gets."""

import functools

from ...multigrid.level import SHRINKAGE_PER_REVISIT
from ...multigrid.method import Method
from ...smoothers import Line
from ...stream.level import LONGEST_KEPT, recent
from .direct import Filters
from .grid import BoxGrid
from .level import BoxLevel
from .lines import LineLevel
from .small import SmallLevel, is_small
from .transfers import sharpening_filters

_SOLVED_EXACTLY = 300  # unknowns, and at most _SHORT_AXIS along any axis
_SHORT_AXIS = 42
_TEXTBOOK_DEPTH = 5  # with `levels` given, W and F cycles revisit this many, whatever it costs
_WIDEST_KEPT = 20_000  # points on a face, since a grid lists those that lie on its boundaries


def build_hierarchy(grid: BoxGrid, method: Method) -> BoxLevel:
    """Return the finest level. Levels hold no fields, so a recent light hierarchy serves again."""
    is_light = max(grid.shape) <= LONGEST_KEPT and (method.levels is None or grid.size <= 10**5)
    is_light &= all(a.is_even for a in grid.axes) or grid.size <= _WIDEST_KEPT * min(grid.shape)
    is_light &= not isinstance(method.smoother, Line)  # whose factors are as large as fields
    build = functools.partial(_levels_from, grid, method)
    if is_light and not grid.is_distributed:
        return recent((grid, method), build, passes=12)
    return build()


def _levels_from(grid: BoxGrid, method: Method, depth: int = 0, filters: Filters = ()) -> BoxLevel:
    coarser = None
    if not _is_last(grid, method, depth):
        sharpening = sharpening_filters(grid.pairs) if method.sharpen else ()
        coarser = _levels_from(grid.coarser, method, depth + 1, sharpening)
        # A second visit doubles the passes below it, and where one axis halves alone they are many.
        is_high = depth < (1 if method.levels is None else _TEXTBOOK_DEPTH)
        coarser.worth_revisiting = is_high or coarser.size * SHRINKAGE_PER_REVISIT <= grid.size
    kind = LineLevel if isinstance(method.smoother, Line) else BoxLevel
    if method.accel == "direct" and method.levels == 1 and is_small(grid):
        kind = SmallLevel
    return kind(grid, method, coarser, filters)


def _is_last(grid: BoxGrid, method: Method, depth: int) -> bool:
    if grid.size == 1 or depth + 1 == method.levels:
        return True
    # Textbook methods get a deeper hierarchy, so that small studies still show V against W.
    limit = _SOLVED_EXACTLY * (6 if method.chebyshev else 1)
    small = grid.size <= limit and max(grid.shape) <= _SHORT_AXIS
    return small and depth > 0 and method.levels is None
