"""The linking of a medium's levels into a cycle, and the singular regions that they reveal."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from ...equations.lattice import Lattice
from ...equations.regions import find_regions
from ...multigrid.level import SHRINKAGE_PER_REVISIT
from ...multigrid.method import Method
from ...multigrid.null_space import Runs
from .. import thresholds
from ..medium import MediumLevel


def link(levels: Sequence[MediumLevel], method: Method) -> None:
    """Chain new levels, and set how often a cycle visits each and how it scales each correction."""
    visits = _visits(levels, method)
    top = next((level for level in levels if level.coarsening == "aggregates"), None)
    has_two_sweeps = top is not None and min(top.method.sweeps) > 1
    wanted = thresholds.GAIN_WITH_TWO_SWEEPS if has_two_sweeps else thresholds.GAIN
    bound = 1.0  # on a level's cycle times A, which a second visit needs below 2 and brings to 1
    for depth in reversed(range(len(levels) - 1)):
        if visits[depth + 1] == "Krylov" or (visits[depth + 1] == "twice" and method.cycle == "W"):
            bound = 1.0  # not so in an F cycle, whose second visits are V cycles
        if levels[depth].coarsening == "aggregates":
            levels[depth].gain = min(wanted, thresholds.MOST_OVERSHOOT / bound)
            bound *= levels[depth].gain
        else:  # a coarse grid has its gain built in, since it is softer than Galerkin's
            bound *= thresholds.MOST_OVERSHOOT
            if visits[depth] == "twice" and bound > 2:
                visits[depth] = "once"
    for level, coarser, own in itertools.zip_longest(levels, levels[1:], visits):
        level.coarser = coarser
        level.worth_revisiting, level.takes_krylov_steps = own == "twice", own == "Krylov"


def _visits(levels: Sequence[MediumLevel], method: Method) -> list[str]:
    """Return how each level is visited: twice only if it has shrunk enough since the last such."""
    visits, last = ["once"] * len(levels), 0
    for depth in range(1, len(levels) - 1):
        for kind, shrinkage in _second_visits(levels, depth, method, is_first=not last):
            if levels[depth].size * shrinkage <= levels[last].size:
                visits[depth], last = kind, depth
                break
    return visits


def _second_visits(
    levels: Sequence[MediumLevel], depth: int, method: Method, is_first: bool
) -> Iterator[tuple[str, float]]:
    """Yield the second visits that a level may get, best first, and the shrinkage each needs."""
    if levels[depth].layout == "graph":
        if levels[depth - 1].layout == "grid" and method.sharpen and is_first:
            yield "Krylov", thresholds.KRYLOV_SHRINKAGE
        if method.cycle != "V":
            yield "twice", thresholds.FIRST_SHRINKAGE if is_first else SHRINKAGE_PER_REVISIT
    elif levels[-1].layout == "grid" and depth == len(levels) - 2:
        return  # just above a screened level, one visit is nearly exact
    elif levels[0].is_smooth:
        if method.sharpen and is_first:
            yield "Krylov", thresholds.SMOOTH_KRYLOV_SHRINKAGE
    elif method.sharpen:
        yield (
            "Krylov",
            thresholds.KRYLOV_SHRINKAGE if is_first else thresholds.NEXT_KRYLOV_SHRINKAGE,
        )
    elif method.cycle != "V":
        yield "twice", SHRINKAGE_PER_REVISIT


def singular_runs(finest: MediumLevel) -> Runs:
    """Return the runs of the finest level's fields that lie in singular regions.

    Aggregates are connected, so a region ends as a lone node or on the last level, and is handed
    back up. Blocks hand nothing up, but they mostly show that no region is singular.
    """
    if finest.coarsening in ("aggregates", None):
        return Runs.of_labels(*finest.regions())
    lattice, levels = finest.lattice, finest.hierarchy()
    grids: list[Any] = [level for level in levels[:-1] if level.layout == "grid"]
    if grids[0].survey.has_all_faces and lattice.free is None:
        return Runs.of_whole(lattice.grid.local_size, not grids[0].survey.diagonal_terms)
    is_anchored = not levels[len(grids)].regions().is_singular.any()
    if is_anchored and _no_region_vanishes(lattice, grids, levels[-1]):
        return Runs.none()
    labels, has_anchor = find_regions(lattice)
    return Runs.of_labels(labels.reshape(-1), ~has_anchor)


def _no_region_vanishes(lattice: Lattice, grids: list[Any], last: Any) -> bool:
    """Return whether every block with a free cell became a free cell of the next level.

    A singular region that fits in one block leaves a cell with no open face and no diagonal term.
    """
    cells_made = [lattice.free_count, *(grid.survey.blocks for grid in grids)]
    if last.layout == "grid":
        return cells_made == [grid.survey.cells for grid in (*grids, last)]
    free = [*(grid.survey.cells for grid in grids), last.size if last.cells else cells_made[-1]]
    return cells_made == free
