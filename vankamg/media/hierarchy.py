"""From a plan to its levels, and to the regions that float."""

import math

from ..multigrid.null_space import Runs
from ..problem.regions import find_regions
from .graphs.level import GraphLevel
from .grids.level import AggregatedLevel, BlockLevel
from .octets.level import OctetLevel
from .plan import Plan
from .tier import PlannedLevel


def build_hierarchy(plan: Plan) -> PlannedLevel:
    """The finest level, linked to the rest."""
    level: PlannedLevel | None = None
    for own in reversed(plan.levels):
        on_grid = AggregatedLevel if own.coarsening == "aggregates" else BlockLevel
        kinds = {"grid": on_grid, "octets": OctetLevel, "graph": GraphLevel}
        level = kinds[own.layout](own, level)
    assert level is not None
    return level


def floating_runs(plan: Plan) -> Runs:
    """Aggregates are connected, so a region ends as a lone node or on the coarsest level."""
    *tiers, last = (level.tier for level in plan.levels)
    if plan.levels[0].coarsening not in ("aggregates", None):
        survey, lattice = tiers[0].survey, plan.lattice
        if survey.has_all_links and lattice.free is None:
            return Runs.of_whole(math.prod(lattice.grid.local_shape), floats=not survey.sinks)
        labels, held = find_regions(lattice)
        return Runs.of_labels(labels.reshape(-1), ~held)
    regions = last.exact.regions()
    for tier in reversed(tiers):
        regions = tier.finer_regions(regions)
    return Runs.of_labels(*regions)
