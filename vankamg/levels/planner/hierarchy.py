"""From a plan to its levels, and to the regions that float."""

import math
from collections.abc import Callable
from typing import Any

from ...equations.lattice import Lattice
from ...equations.regions import find_regions
from ...multigrid.null_space import Runs
from ..bricks.level import BrickLevel
from ..direct.banded import FactorLevel
from ..direct.modes import ModeLevel
from ..graph.level import GraphLevel
from ..grid.level import grid_level
from ..tier import Layout, PlannedLevel
from .plan import Plan

_LEVELS: dict[Layout, Callable[..., PlannedLevel]] = {
    "grid": grid_level,
    "bricks": BrickLevel,
    "graph": GraphLevel,
    "modes": ModeLevel,
    "factors": FactorLevel,
}


def build_hierarchy(plan: Plan) -> PlannedLevel:
    """The finest level, linked to the rest."""
    level = None
    for own in reversed(plan.levels):
        level = _LEVELS[own.layout](own, level)
    assert level is not None
    return level


def singular_runs(plan: Plan) -> Runs:
    """Pieces and aggregates are connected, so a region ends as a lone node or on the last level.

    Aggregates hand their regions back up. Blocks do not, but mostly show that nothing floats.
    """
    lattice, (*tiers, last) = plan.lattice, (level.tier for level in plan.levels)
    by_blocks = plan.levels[0].coarsening not in ("aggregates", None)
    grids = [tier for tier in tiers if by_blocks and tier.layout == "grid"]
    if grids and grids[0].survey.has_all_links and lattice.free is None:
        return Runs.of_whole(
            math.prod(lattice.grid.local_shape), not grids[0].survey.diagonal_terms
        )
    regions = last.regions()
    for tier in reversed(tiers[len(grids) :]):
        regions = tier.finer_regions(regions)
    if not grids:
        return Runs.of_labels(*regions)
    if not regions[1].any() and _no_region_vanishes(lattice, grids, last):
        return Runs.none()
    labels, held = find_regions(lattice)
    return Runs.of_labels(labels.reshape(-1), ~held)


def _no_region_vanishes(lattice: Lattice, grids: list[Any], last: Any) -> bool:
    """One that fits in a block leaves that block's cell with no link and no sink, so not free."""
    cells_made = [lattice.free_count, *(grid.survey.blocks for grid in grids)]
    free = [*(grid.survey.cells for grid in grids), last.size if last.cells else cells_made[-1]]
    return cells_made == free
