"""How often a cycle visits each level, and how far it scales each coarse correction up."""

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
    import os
    visits: list[Visits] = ["once"]
    base = levels[0].size
    is_smooth = levels[0].coarsening == "blocks with slopes"
    first = True
    for above, level in zip(levels, levels[1:]):
        visit: Visits = "once"
        if level.coarsening is None:
            pass
        elif level.layout == "graph":
            shrink = thresholds.FIRST_SHRINKAGE if first else thresholds.SH
            if level.size * shrink <= base:
                k = thresholds.GK > visits.count("Krylov") and (method.sharpen or thresholds.ALLK)
                visit = "Krylov" if k else "once" if method.cycle == "V" else "twice"
        elif method.sharpen:
            if is_smooth:
                if first and level.size < thresholds.KRYLOV_SHARE * base:
                    visit = "Krylov"
            elif level.size * thresholds.GS <= base and level.size > thresholds.GMIN * levels[0].size:
                visit = "Krylov"
        if visit != "once":
            base, first = level.size, False
        visits.append(visit)
    return visits
