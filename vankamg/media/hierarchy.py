"""From a plan to its levels, and to the regions that float."""

import math
from collections.abc import Callable

from ..multigrid.null_space import Runs
from ..problem.regions import find_regions
from .graphs.level import GraphLevel
from .grids.level import AggregatedLevel, BlockLevel
from .grids.tier import GridTier
from .octets.level import OctetLevel
from .plan import Plan
from .tier import LevelPlan, PlannedLevel


def build_hierarchy(plan: Plan) -> PlannedLevel:
    """The finest level, linked to the rest."""
    level: PlannedLevel | None = None
    for own in reversed(plan.levels):
        level = _kind_of(own)(own, level)
    assert level is not None
    return level


def _kind_of(plan: LevelPlan) -> Callable[..., PlannedLevel]:
    if plan.layout == "modes":
        from .modes.level import ModeLevel

        return ModeLevel
    on_grid = AggregatedLevel if plan.coarsening == "aggregates" else BlockLevel
    return {"grid": on_grid, "octets": OctetLevel, "graph": GraphLevel}[plan.layout]


def floating_runs(plan: Plan) -> Runs:
    """Pieces and aggregates are connected, so a region ends as a lone node or on the last level."""
    *tiers, last = (level.tier for level in plan.levels)
    if last.layout == "modes":
        return Runs.of_whole(last.size, not last.is_held)
    grids = [tier for tier in tiers if isinstance(tier, GridTier)]
    regions, lattice = last.exact.regions(), plan.lattice
    if not grids or plan.levels[0].coarsening == "aggregates":
        for tier in reversed(tiers):
            regions = tier.finer_regions(regions)
        return Runs.of_labels(*regions)
    if grids[0].survey.has_all_links and lattice.free is None:
        return Runs.of_whole(math.prod(lattice.grid.local_shape), not grids[0].survey.sinks)
    for tier in reversed(tiers[len(grids) :]):
        regions = tier.finer_regions(regions)
    # A region that fits in one block leaves that block's cell with no link and no sink.
    made = [lattice.free_count, *(grid.survey.blocks for grid in grids)]
    left = [*(grid.survey.cells for grid in grids), last.size if last.cells else made[-1]]
    if made == left and not regions[1].any():
        return Runs.of_whole(0, False)
    labels, held = find_regions(lattice)
    return Runs.of_labels(labels.reshape(-1), ~held)
