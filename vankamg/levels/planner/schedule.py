"""How often a cycle visits each level, and how far it scales each coarse correction up."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ...multigrid.level import SHRINKAGE_PER_REVISIT
from ...multigrid.method import Method
from .. import thresholds
from ..tier import LevelPlan, Visits


def scheduled(levels: Sequence[LevelPlan], method: Method) -> tuple[LevelPlan, ...]:
    visits, gains = _visits(levels, method), [1.0] * len(levels)
    top = next((level for level in levels if level.coarsening == "aggregates"), levels[0])
    wanted = thresholds.GAIN_WITH_TWO_SWEEPS if min(top.sweeps) > 1 else thresholds.GAIN
    bound = 1.0  # on a level's cycle times A, which a second visit needs below 2 and brings to 1
    for depth in reversed(range(len(levels) - 1)):
        if visits[depth + 1] == "Krylov" or (visits[depth + 1] == "twice" and method.cycle == "W"):
            bound = 1.0  # not so in an F cycle, whose second visits are V cycles
        if levels[depth].coarsening == "aggregates":
            gains[depth] = min(wanted, thresholds.MOST_OVERSHOOT / bound)
            bound *= gains[depth]
        else:  # a coarse grid has its gain built in, since it is softer than Galerkin's
            bound *= thresholds.MOST_OVERSHOOT
            if visits[depth] == "twice" and bound > 2:
                visits[depth] = "once"
    each = zip(levels, visits, gains, strict=True)
    return tuple(replace(level, visits=count, gain=gain) for level, count, gain in each)


def _visits(levels: Sequence[LevelPlan], method: Method) -> list[Visits]:
    """A level is visited twice if it has shrunk enough since the last that was."""
    visits: list[Visits] = ["once"] * len(levels)
    last = 0
    for depth in range(1, len(levels) - 1):
        for kind, shrinkage in _second_visits(levels, depth, method, is_first=not last):
            if levels[depth].size * shrinkage <= levels[last].size:
                visits[depth], last = kind, depth
                break
    return visits


def _second_visits(
    levels: Sequence[LevelPlan], depth: int, method: Method, is_first: bool
) -> Iterator[tuple[Visits, float]]:
    """Those that a level may get, the better first, each with the shrinkage that it takes."""
    if levels[depth].layout == "graph":
        if levels[depth - 1].layout == "grid" and method.sharpen and is_first:
            yield "Krylov", thresholds.KRYLOV_SHRINKAGE
        if method.cycle != "V":
            yield "twice", thresholds.FIRST_SHRINKAGE if is_first else SHRINKAGE_PER_REVISIT
    elif levels[0].tier.is_smooth:
        if method.sharpen and is_first:
            yield "Krylov", thresholds.SMOOTH_KRYLOV_SHRINKAGE
    elif method.sharpen:
        yield "Krylov", thresholds.KRYLOV_SHRINKAGE
    elif method.cycle != "V":
        yield "twice", SHRINKAGE_PER_REVISIT
