"""How many levels a box gets."""

import functools
from collections.abc import Sequence

from ...multigrid.level import SHRINKAGE_PER_REVISIT
from ...multigrid.method import Method
from ...smoothers import Line
from .grid import BoxGrid
from .level import BoxLevel
from .lines import LineLevel
from .small import SmallLevel, is_small

_SOLVED_EXACTLY = 300  # unknowns, and at most _SHORT_AXIS along any axis
_SHORT_AXIS = 42
_TEXTBOOK_DEPTH = 5  # with `levels` given, W and F cycles revisit this many, whatever it costs
_LONGEST_KEPT = 8192  # points along an axis; the plans of such a hierarchy take a few MB at most
_WIDEST_KEPT = 20_000  # points on a face


def build_hierarchy(grid: BoxGrid, method: Method) -> BoxLevel:
    """Levels do not change and hold no fields, so recent hierarchies serve again."""
    is_light = max(grid.shape) <= _LONGEST_KEPT and (method.levels is None or grid.size <= 10**5)
    # A grid keeps a list of its points that lie on walls.
    is_light &= all(axis.is_even for axis in grid.axes) or grid.size <= _WIDEST_KEPT * min(
        grid.shape
    )
    is_light &= not isinstance(method.smoother, Line)  # whose factors are as large as fields
    build = recent_hierarchies if is_light and not grid.slabs.is_distributed else _levels_from
    return build(grid, method)


def _levels_from(
    grid: BoxGrid,
    method: Method,
    depth: int = 0,
    sharpening: Sequence[Sequence[float]] = (),
    size_above: int = 0,
) -> BoxLevel:
    # A second visit doubles the passes below it, and where one axis halves alone there are many.
    always = 1 if method.levels is None else _TEXTBOOK_DEPTH
    revisited = depth <= always or grid.size * SHRINKAGE_PER_REVISIT <= size_above
    coarser = None
    if not _is_last(grid, method, depth):
        filters = grid.sharpening_filters if method.sharpen else ()
        coarser = _levels_from(grid.coarser, method, depth + 1, filters, grid.size)
    kind = LineLevel if isinstance(method.smoother, Line) else BoxLevel
    if method.accel == "direct" and method.levels == 1 and is_small(grid):
        kind = SmallLevel
    return kind(grid, method, coarser, sharpening, revisited)


recent_hierarchies = functools.lru_cache(maxsize=8)(_levels_from)


def _is_last(grid: BoxGrid, method: Method, depth: int) -> bool:
    if grid.size == 1 or depth + 1 == method.levels:
        return True
    # Textbook methods get a deeper hierarchy, so that small studies still show V against W.
    limit = _SOLVED_EXACTLY * (6 if method.chebyshev else 1)
    small = grid.size <= limit and max(grid.shape) <= _SHORT_AXIS
    return small and depth > 0 and method.levels is None
