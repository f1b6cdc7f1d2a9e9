"""A multigrid method with full coarsening, from the caller's words to level models."""

import dataclasses
from typing import Any

from ..problem import checks
from ..smoothers import Optimal, Smoother, check_smoother, is_coloured
from ..stencil import ConstantStencil
from .model import LevelModel, Sweep
from .operators import galerkin, rediscretized
from .smoothing import SmoothingSymbol
from .tuning import smoother_stencil, stages_of


def full_coarsening_stencil(smoother: Smoother, operator: ConstantStencil) -> ConstantStencil:
    """M without omega, for a level that coarsens every axis."""
    if isinstance(check_smoother(smoother), Optimal) and not (
        operator.is_symmetric and operator.is_real
    ):
        raise ValueError(
            "vm.Optimal() needs a symmetric operator, and a real one; use vm.Vanka() instead."
        )
    return smoother_stencil(smoother, operator, (True,) * operator.ndim)


def best_omega(smoother: Smoother, operator: ConstantStencil) -> float:
    """The weight that `omega=None` stands for."""
    stages = stages_of(smoother, full_coarsening_stencil(smoother, operator))
    if isinstance(smoother, Optimal) or is_coloured(smoother):
        return 1.0
    return SmoothingSymbol(stages, operator, (True,) * operator.ndim).best_omega


def sweep_of(smoother: Smoother, operator: ConstantStencil) -> tuple[Sweep, ...]:
    """The stages of one sweep, with its omega."""
    stencil = full_coarsening_stencil(smoother, operator)
    return stages_of(smoother, stencil.scaled(smoother.omega or best_omega(smoother, operator)))


def with_omega(smoother: Any, omega: float | None) -> Smoother:
    check_smoother(smoother)
    return dataclasses.replace(smoother, omega=omega)


def hierarchy(
    smoother: Smoother,
    operator: ConstantStencil,
    sweeps: tuple[int, int],
    coarse_operator: str = "galerkin",
    centering: str = "vertex",
    depth: int = 2,
) -> list[LevelModel]:
    """`depth` levels, each with the smoother tuned to its own operator."""
    pre, post = checks.sweep_pair(sweeps, allow_none=True)
    checks.choice(coarse_operator, "coarse_operator", ("galerkin", "rediscretized"))
    checks.choice(centering, "centering", ("vertex", "cell"))
    transfers = (centering,) * operator.ndim
    levels = []
    for _ in range(depth - 1):
        sweep = sweep_of(smoother, operator)
        levels.append(LevelModel(operator, sweep * pre, sweep * post, transfers))
        is_galerkin = coarse_operator == "galerkin"
        operator = galerkin(operator, transfers) if is_galerkin else rediscretized(operator)
    return [*levels, LevelModel(operator)]
