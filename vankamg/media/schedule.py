"""How often a cycle visits each level, and how far it scales each coarse correction up."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from ..multigrid.level import SHRINKAGE_PER_REVISIT
from ..multigrid.method import Method
from . import thresholds
from .tier import LevelPlan, Visits


def scheduled(levels: Sequence[LevelPlan], method: Method) -> tuple[LevelPlan, ...]:
    visits, gains = _visits(levels, method), [1.0] * len(levels)
    top = next((level for level in levels if level.coarsening == "aggregates"), levels[0])
    wanted = thresholds.GAIN_WITH_TWO_SWEEPS if min(top.sweeps) > 1 else thresholds.GAIN
    bound = 1.0  # on a level's cycle times A; a second visit brings it back to 1
    for depth in reversed(range(len(levels))):
        if levels[depth].coarsening == "aggregates":
            bound = bound if visits[depth + 1] == "once" else 1.0
            gains[depth] = min(wanted, thresholds.MOST_OVERSHOOT / bound)
            bound *= gains[depth]
    each = zip(levels, visits, gains, strict=True)
    return tuple(replace(level, visits=count, gain=gain) for level, count, gain in each)


def _visits(levels: Sequence[LevelPlan], method: Method) -> list[Visits]:
    """A level is visited twice if it has shrunk enough since the last that was."""
    visits: list[Visits] = ["once"]
    is_smooth, size = levels[0].coarsening == "blocks with slopes", levels[0].size
    for above, level in itertools.pairwise(levels):
        is_first, shrinkage = size == levels[0].size, size / max(level.size, 1)
        wants_krylov = (
            method.sharpen and above.layout == "grid" and (is_first or level.layout == "grid")
        )
        if is_smooth and level.layout == "grid":
            wants_krylov &= is_first and shrinkage > thresholds.SMOOTH_KRYLOV_SHRINKAGE
        least = thresholds.FIRST_SHRINKAGE if is_first else SHRINKAGE_PER_REVISIT
        if level.coarsening is None:
            visits.append("once")
        elif wants_krylov and shrinkage >= thresholds.KRYLOV_SHRINKAGE:
            visits.append("Krylov")
        else:
            # A coarse grid is softer than Galerkin's, which a second visit could turn indefinite.
            is_due = level.layout == "graph" and method.cycle != "V" and shrinkage >= least
            visits.append("twice" if is_due else "once")
        size = size if visits[-1] == "once" else level.size
    return visits
