"""A multigrid method with full coarsening for a scalar equation, from the caller's words."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..problem import checks
from ..smoothers import (
    BraessSarazin,
    Line,
    Optimal,
    Smoother,
    check_smoother,
    is_coloured,
    is_coupled,
)
from ..stencil import ConstantStencil, Offset
from . import multilevel
from .exact import exact_stencil
from .harmonics import FourierLevel, harmonic_angles
from .lines import line_part
from .model import LevelModel, Sweep
from .operators import (
    Spacing,
    Weights,
    elliptic_operator,
    galerkin,
    operator_weights,
    rediscretized,
)
from .search import maximise
from .smoothing import SmoothingSymbol
from .symbols import pointwise_symbol
from .tuning import smoother_stencil, stages_of


class ScalarMethod:
    """A smoother on an elliptic operator. It answers the questions of `analysis`."""

    def __init__(
        self,
        smoother: Smoother,
        ndim: int,
        spacing: Spacing,
        shift: complex,
        operator: Weights | None,
    ) -> None:
        self._given = (ndim, spacing, shift, operator)
        self._operator = elliptic_operator(*self._given)
        self._smoother = check_smoother(smoother)

    def stencil(self, exact: bool) -> Mapping[Offset, Any]:
        if isinstance(self._smoother, Line):
            raise ValueError(
                f"{self._smoother} has no stencil: M is the inverse of the operator on a line, and "
                "reaches along all of it. vm.lfa.symbol(smoother, *angles) gives its symbol."
            )
        rounded = full_coarsening_stencil(self._smoother, self._operator)
        return exact_stencil(self._smoother, operator_weights(*self._given)) if exact else rounded

    def symbol(self, angles: Sequence[ArrayLike]) -> np.ndarray:
        smoother, operator = self._smoother, self._operator
        if not isinstance(smoother, Line):
            return pointwise_symbol(full_coarsening_stencil(smoother, operator), angles)
        first, *others = (
            pointwise_symbol(line_part(operator, axis), angles)
            for axis in smoother.axes(operator.ndim)
        )
        with np.errstate(divide="ignore"):  # in 1D, M is the inverse of the Laplacian
            total = 1 / first
        for line in others:  # each works on the residual that those before it leave
            total = total + (1 - pointwise_symbol(operator, angles) * total) / line
        return np.asarray(total)

    def best_omega(self) -> float:
        return best_omega(self._smoother, self._operator)

    def smoothing_factor(self) -> float:
        smoother, fine, ndim = self._smoother, self._operator, self._operator.ndim
        if not is_coloured(smoother):
            return SmoothingSymbol(sweep_of(smoother, fine), fine, (True,) * ndim).factor()
        levels = hierarchy(smoother, fine, (1, 0))

        def radii(base: np.ndarray) -> np.ndarray:
            # Colours mix harmonics. An ideal coarse grid removes the first, which is the low one.
            matrices = FourierLevel(levels, harmonic_angles(base, (2,) * ndim)).smoothing_matrices()
            return multilevel.matrix_radii(matrices[:, 1:, 1:])

        with np.errstate(all="ignore"):  # a wild omega overflows, and its factor is infinite
            return maximise(radii, multilevel.base_lines(levels))[0]

    def hierarchy(
        self,
        sweeps: tuple[int, int],
        coarse_operator: str | None = None,
        centering: str | None = None,
        depth: int = 2,
        omega: float | None = None,
    ) -> list[LevelModel]:
        """An `omega` takes the place of the smoother's own."""
        return hierarchy(
            with_omega(self._smoother, omega) if omega else self._smoother,
            self._operator,
            sweeps,
            "galerkin" if coarse_operator is None else coarse_operator,
            "vertex" if centering is None else centering,
            depth,
        )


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
    """Braess-Sarazin's omega is its inner smoother's."""
    if isinstance(smoother, BraessSarazin):
        return dataclasses.replace(smoother, inner=with_omega(smoother.inner, omega))
    if not is_coupled(smoother):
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
