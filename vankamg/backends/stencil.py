"""The back end for equations of 9 or 27 points, on levels that hold all their couplings."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np

from ..equations.matrix.equations import StencilEquations
from ..equations.poisson.equations import PoissonEquations
from ..krylov.cg import CG
from ..krylov.error import MOST_UNFOUND, error_by_cg
from ..krylov.system import Iterate, System, Target
from ..levels import thresholds
from ..levels.stencil.hierarchy import (
    Coarsening,
    build_hierarchy,
    coarsenings,
    predict_factor,
)
from ..levels.stencil.level import StencilLevel
from ..levels.stencil.smoothing import TUNED_SWEEPS, can_smooth
from ..multigrid.cycles import preconditioner
from ..multigrid.level import require_grid_memory
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace, Runs
from ..multigrid.operator import Workspace
from ..runtime import buffers
from ..runtime.vectors import Field
from ..smoothers import Jacobi
from ..stream.fused_cg import StreamedCG
from .base import CycleBackend
from .scalar import PoissonBackend
from .two_point import round_two_points

_TWO_POINT_COST = 150  # iterations that take as long as a slow solve round the two-point operator


def on_stencil_levels(equations: PoissonEquations, request: Request) -> StencilBackend | None:
    """Return the back end, if the request allows it and its levels suit the equations."""
    stencil, grid = equations.stencil, equations.grid
    assert stencil is not None
    is_plain = equations.dtype is np.float64 and equations.free is None and stencil.backward is None
    is_allowed = request.coarse_operator != "rediscretized" and request.accel != "direct"
    is_allowed &= can_smooth(request.smoother, stencil) and not request.sharpen
    # A small problem is not worth compiling for, unless its cycle is there to be studied.
    is_studied = request.smoother is not None or request.coarsening == "full"
    is_wanted = (
        grid.size >= thresholds.GRID_CELLS
        or is_studied
        or (isinstance(equations, StencilEquations) and stencil.is_constant)
    )
    if not (is_plain and is_allowed and is_wanted and stencil.is_wide) or request.levels == 1:
        return None
    require_grid_memory(grid, 14 * len(stencil.fields) + 80)
    steps = coarsenings(stencil, request.levels, request.coarsening == "full")
    if steps is None or len(steps) == 1:
        return None
    return StencilBackend(equations, steps, _method_for(request.resolved((1, 1)), steps[0]))


def _method_for(request: Request, finest: Coarsening) -> Method:
    """Fill in the choices that a request leaves open."""
    smoother, accel = (
        request.smoother or Jacobi(),
        "cg" if request.accel == "auto" else request.accel,
    )
    bounds, anchoring = finest.survey.bounds, abs(finest.stencil.diagonal_term.sum())
    is_stiff = bounds.max() > thresholds.SINGLE_PATCH_CONTRAST * bounds.min()
    is_stiff |= 0 < anchoring < thresholds.SINGLE_ANCHORING * bounds.sum()
    is_single = accel == "cg" and not is_stiff and request.precision != "double"
    if request.precision == "single" and not is_single:
        raise ValueError(
            "precision='single' needs accel='cg', and a stencil that is not too stiff; use 'auto' "
            "or 'double'."
        )
    return Method(
        smoother,
        request.cycle or "V",
        request.sweeps or (TUNED_SWEEPS[type(smoother)],) * 2,
        request.levels,
        "galerkin",
        accel,
        chebyshev=request.chebyshev is not False,
        precision="single" if is_single else "double",
        coarsening=request.coarsening,
    )


class StencilBackend(CycleBackend[StencilLevel], PoissonBackend):
    """Multilinear transfers bridge a jump, so beside one a rough solve estimates the error."""

    may_extrapolate = False

    def __init__(
        self, equations: PoissonEquations, steps: list[Coarsening], method: Method
    ) -> None:
        super().__init__(equations, method)
        self._steps, self._jump = steps, max(step.survey.jump for step in steps)
        self.operator = self.finest

    @functools.cached_property
    def null_space(self) -> NullSpace:  # type: ignore[override]
        equations, grid = self.equations, self.equations.grid
        runs = Runs.of_whole(grid.size, not self.finest.stencil.diagonal_term.any())
        is_even = equations.has_whole_cells or not runs.count_of_regions
        volumes = 1.0 if is_even else np.broadcast_to(equations.volumes, grid.shape).flatten()
        return NullSpace(grid, runs, self.finest.arithmetic, volumes)

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        iterates = super().iterates(work, rhs, u, target)
        if self._jump <= MOST_UNFOUND:
            return iterates
        return (iterate._replace(look_ahead=None) for iterate in iterates)

    def residual(self, rhs: Field, u: Field) -> Field:
        self.finest.true_residual(rhs, u, out := buffers.empty(u.size), 1.0)
        return out

    def estimate_error(self, residual: Field) -> Field:
        if self._jump <= MOST_UNFOUND:
            return super().estimate_error(residual)
        return error_by_cg(self._cg(Workspace(), residual, None), 1 / self._jump, 1)

    def share_found(self, rate: float) -> float:
        """Return the cycle's least eigenvalue, which for CG follows from its rate as here."""
        if self._jump > MOST_UNFOUND:
            return 1.0
        return ((1 - rate) / (1 + rate)) ** 2 if self.method.accel else 1 - rate

    def predicted_factor(self) -> float:
        return predict_factor(self._steps, self.hierarchy(self.method.as_stationary()))

    def _cg(self, work: Workspace, rhs: Field, u: Field | None) -> CG:
        level, kind = self.finest, self.method.cycle
        if self.method.precision == "single":
            return StreamedCG(level, work, rhs, u, kind)
        return CG(level, preconditioner(level, work, kind), work, rhs, u, self.null_space)

    def _build(self, method: Method) -> StencilLevel:
        return build_hierarchy(self._steps, method)

    def _cost_of_fallback(self) -> float:
        return min(super()._cost_of_fallback(), _TWO_POINT_COST)

    def _build_fallback(self) -> System | None:
        """Go to the factors if they are cheap, and otherwise to the two-point operator's cycle."""
        sturdier = round_two_points(self.equations, Request())
        return sturdier.fallback if sturdier.fallback_cost <= _TWO_POINT_COST else sturdier
