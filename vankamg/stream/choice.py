"""Which routines carry out a stage. A process compiles only those that its passes name."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from ..runtime.routines import Routines
from . import boundaries, constant, program, stages, transfers, variable
from .pipeline import Pipeline, Stage
from .rings import Sheet

Routine = Callable[..., None]

_BY_KIND: dict[int, Routine] = {
    program.LOAD: stages.load_plane,
    program.PROLONG: transfers.prolong_plane,
    program.STAR: constant.star_plane,
    program.STENCIL: constant.stencil_plane,
    program.DIFFERENCE: constant.difference_plane,
    program.PATCHES: variable.patches_plane,
    program.STORE: stages.store_plane,
    program.CONVERT: stages.convert_plane,
    program.RESTRICT: transfers.restrict_planes,
    program.NORM: stages.dot_plane,
    program.DOT: stages.dot_plane,
    program.PEAK: stages.peak_plane,
}
ROUTINES: tuple[Routine, ...] = (
    *dict.fromkeys(_BY_KIND.values()),
    *constant.CUBES.values(),
    *variable.LINKS.values(),
    stages.keep_colour,
    boundaries.adjust_robin_points,
    boundaries.fill_side_ghosts,
    boundaries.fill_ghost_planes,
)


@cache
def routines_in(precision: type) -> Routines:
    tile, stage = (np.zeros(1, record)[0] for record in (program.TILE, program.STAGE))
    return Routines(ROUTINES, (program.empty_frame(precision), tile, stage, Sheet(0, 0, 0)))


def compile_all(precision: type) -> None:
    routines_in(precision).compile(set(range(len(ROUTINES))))


def on_each_plane(stage: Stage, pipeline: Pipeline) -> list[int]:
    return [ROUTINES.index(routine) for routine in _on_each_plane(stage, pipeline)]


def at_the_boundaries(stage: Stage) -> int:
    """The routine for planes near the walls that end the walk, or -1."""
    return ROUTINES.index(boundaries.fill_ghost_planes) if _mirrored(stage)[0] else -1


def _on_each_plane(stage: Stage, pipeline: Pipeline) -> Iterator[Routine]:
    if stage.kind == program.STENCIL and not stage.terms:
        yield constant.cube_routine(stage.options["cube"])
    elif stage.kind in _BY_KIND:
        yield _BY_KIND[stage.kind]
    else:
        yield variable.LINKS[stage.kind, pipeline.fine.axes[1].size > 1]
    if any(stage.options.get(name) for name in ("robin", "damping", "blending")):
        yield boundaries.adjust_robin_points
    if stage.options.get("colour", -1) >= 0:
        yield stages.keep_colour
    if any(_mirrored(stage)[1:]):
        yield boundaries.fill_side_ghosts


def _mirrored(stage: Stage) -> tuple[int, ...]:
    return stage.ghosts if stage.kind < program.STORE else (0, 0, 0)
