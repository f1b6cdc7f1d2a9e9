"""The back end for any lattice: it plans the levels, builds them, and drives their cycles."""

import functools
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ..equations.lattice import Lattice
from ..krylov.state import KrylovState
from ..krylov.system import System
from ..levels.bricks.fused_cg import BrickCG
from ..levels.medium import MediumLevel
from ..levels.planner.hierarchy import singular_runs
from ..levels.planner.plan import make_plan
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field
from ..smoothers import Line
from ..stream.fused_cg import StreamedCG
from .base import CycleBackend
from .scalar import PoissonBackend

_FUSED: dict[str, Callable[..., KrylovState]] = {"grid": StreamedCG, "bricks": BrickCG}


class MediumBackend(CycleBackend[MediumLevel], PoissonBackend):
    """A back end whose levels follow a plan, on whichever layouts suit the medium."""

    def __init__(self, lattice: Lattice, request: Request) -> None:
        self.plan = make_plan(lattice, request)
        super().__init__(lattice, self.plan.method)
        self.operator = self.finest

    @functools.cached_property
    def null_space(self) -> NullSpace:  # type: ignore[override]
        lattice, runs = self.equations, singular_runs(self.finest)
        is_even = lattice.has_whole_cells or not runs.count_of_regions
        shape = lattice.grid.local_shape
        volumes = 1.0 if is_even else self.pack(np.broadcast_to(lattice.volumes, shape))
        return NullSpace(lattice.grid, runs, self.finest.arithmetic, volumes, self.finest.space)

    def residual(self, rhs: Field, u: Field) -> Field:
        return self.finest.residual_in_double(rhs, u, np.empty(u.size))

    @functools.cached_property
    def cycling(self) -> CycleBackend:
        if self.method.accel != "direct":
            return self
        request = Request(**vars(self.method))
        return MediumBackend(self.equations, request._replace(accel="cg", levels=self._depth))

    def predicted_factor(self) -> NoReturn:
        needs = "constant coefficients and no masks"
        if not self.equations.grid.is_regular or self.equations.medium.alphas:
            needs = "even spacing, geometry='cartesian' and one alpha per boundary"
        raise ValueError(
            f"No prediction applies: Fourier analysis needs {needs}. Use measured_factor()."
        )

    def _cg(self, work: Workspace, rhs: Field, u: Field | None) -> KrylovState:
        if self.method.precision == "double" or self.finest.layout not in _FUSED:
            return super()._cg(work, rhs, u)
        return _FUSED[self.finest.layout](self.finest, work, rhs, u, self.method.cycle)

    @functools.cached_property
    def least_eigenvalue(self) -> float:
        return self.operator.least_eigenvalue

    @property
    def may_extrapolate(self) -> bool:
        return self.plan.is_smooth_throughout

    @functools.cached_property
    def fallback_cost(self) -> float:  # type: ignore[override]
        return 0.0 if self._has_graphs_to_try else super().fallback_cost

    @property
    def _has_graphs_to_try(self) -> bool:
        return self.finest.layout != "graph" and self.method.accel is not None

    def _build_fallback(self) -> System | None:
        """Try graphs in double precision, with the caller's textbook smoother where it suits."""
        if not self._has_graphs_to_try:
            return super()._build_fallback()
        method = self.method
        request = Request(levels=self._depth, coarse_operator="galerkin", precision="double")
        is_textbook = method.accel == "cg" and method.smoother and not method.chebyshev
        if is_textbook and not isinstance(method.smoother, Line):
            request = request._replace(smoother=method.smoother, sweeps=method.sweeps)
        graphs = MediumBackend(self.equations, request)
        graphs.request = self.request
        return graphs

    @property
    def _depth(self) -> int | None:
        """The limit on a cycle's levels. Factors have one level, but their cycle need not."""
        return None if self.finest.layout == "factors" else self.method.levels

    def _build(self, method: Method) -> MediumLevel:
        return (self.plan if method == self.method else self.plan.under(method)).levels[0]
