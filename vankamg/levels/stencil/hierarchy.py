"""The levels that a stored stencil gets, if they suit it, and their Fourier analysis."""

import itertools
from typing import NamedTuple

import numpy as np

from ...equations.stored_stencil import StoredStencil
from ...lfa.model import LevelModel, Sweep
from ...lfa.multilevel import cycle_factor
from ...lfa.scalar import ScalarOperator
from ...mesh.grid import Axis, Boundary, Grid
from ...multigrid.level import SHRINKAGE_PER_REVISIT
from ...multigrid.method import Method
from ...runtime.vectors import power_of_two
from ...smoothers import Jacobi
from ...stencil import ConstantStencil
from .. import thresholds
from .galerkin import galerkin_product, halved
from .level import StencilLevel
from .smoothing import relaxation_of
from .survey import StencilSurvey, survey_of, unevenness_of

_LEAST_HALVED = 4  # points along an axis
_WEAK_AXIS = 0.25  # of the strongest; below it, halving the strong ones alone evens them out


class Coarsening(NamedTuple):
    """A level's grid and operator, and the axes that are halved for the next, if there is one."""

    grid: Grid
    stencil: StoredStencil
    survey: StencilSurvey
    coarsened: tuple[bool, ...]

    @property
    def middle(self) -> tuple[int, ...]:
        return tuple((size - 1) // 2 for size in self.grid.shape)


def coarsenings(
    stencil: StoredStencil, levels: int | None, is_full: bool
) -> list[Coarsening] | None:
    """Return the Galerkin operators, unless the grid is uneven or they bridge a large jump."""
    if unevenness_of(stencil) > thresholds.STENCIL_UNEVENNESS:
        return None
    ends = [(Boundary("periodic" if each else "neumann", 1),) * 2 for each in stencil.periodic]
    axes = list(map(Axis, stencil.shape, itertools.repeat(1.0), ends))
    found: list[Coarsening] = []
    while True:
        grid, survey = Grid.whole(axes), survey_of(stencil, is_coarse=bool(found))
        if not (survey.jump <= thresholds.STENCIL_JUMP and survey.bounds.min() > 0):
            return None
        strengths = np.abs(survey.strengths) * np.greater_equal(grid.shape, _LEAST_HALVED)
        is_strong = is_full | (strengths >= _WEAK_AXIS * strengths.max())
        coarsened = tuple((is_strong & np.greater_equal(grid.shape, _LEAST_HALVED)).tolist())
        is_small = found and levels is None and grid.size <= thresholds.EXACT_CELLS
        if is_small or len(found) + 1 == levels or not any(coarsened):
            return [*found, Coarsening(grid, stencil, survey, ())]
        found.append(Coarsening(grid, stencil, survey, coarsened))
        axes = [halved(axis) if each else axis for axis, each in zip(axes, coarsened, strict=True)]
        stencil = galerkin_product(stencil, np.flatnonzero(coarsened).tolist())


def build_hierarchy(steps: list[Coarsening], method: Method) -> StencilLevel:
    """Return the finest level."""
    is_single = method.precision == "single"
    scale = power_of_two(steps[0].survey.bounds.max()) if is_single else 1.0
    level = StencilLevel(steps[-1].grid, steps[-1].stencil, scale, method)
    has_analysis = (
        not (method.chebyshev and isinstance(method.smoother, Jacobi))
        and steps[0].stencil.is_constant
    )
    for step in reversed(steps[:-1]):
        constant = step.stencil.at(step.middle) if has_analysis else None
        relaxation = relaxation_of(
            step.stencil, step.survey.bounds, method, constant, step.coarsened
        )
        level.worth_revisiting = level.size * SHRINKAGE_PER_REVISIT <= step.grid.size or bool(
            method.levels
        )
        level = StencilLevel(step.grid, step.stencil, scale, method, relaxation, level)
    return level


def predict_factor(steps: list[Coarsening], finest: StencilLevel) -> float:
    """Return the factor of one cycle on an infinite grid, for a constant stencil."""
    if not finest.stencil.is_constant or min(steps[-1].grid.shape) <= 4 * finest.stencil.radius + 1:
        raise ValueError(
            "No prediction applies: Fourier analysis needs a constant stencil, and a coarsest grid "
            "that is not mostly boundary. Pass fewer levels, or use measured_factor()."
        )
    models: list[LevelModel] = []
    for step, level in zip(steps, finest.hierarchy(), strict=True):
        # The analysis restricts by means, where the levels take sums.
        volume = 2.0 ** sum(sum(each.coarsened) for each in steps[: len(models)])
        operator = ScalarOperator(_symmetric(step.stencil.at(step.middle)).scaled(1 / volume))
        if level.relaxation is None:
            return cycle_factor([*models, LevelModel(operator)], finest.method.cycle)
        M = _symmetric(level.relaxation.at(step.middle)).scaled(volume)
        pre, post = (
            tuple(Sweep(M.scaled(each)) for each in way) for way in (level.pre, level.post)
        )
        transfers = tuple("vertex" if each else None for each in step.coarsened)
        models.append(LevelModel(operator, pre, post, transfers, None, level.worth_revisiting))
    raise AssertionError("The last level has no smoother.")


def _symmetric(stencil: ConstantStencil) -> ConstantStencil:
    return ConstantStencil((stencil.weights + np.flip(stencil.weights)) / 2)
