"""The back end for any lattice: it plans the levels, builds them, and drives their cycles."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..multigrid.backend import Backend, LatticeKind
from ..multigrid.krylov import Search
from ..multigrid.level import Workspace
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace
from ..runtime.vectors import Field
from .grids.search import GridSearch
from .hierarchy import build_hierarchy, floating_runs
from .octets.search import OctetSearch
from .plan import make_plan
from .tier import PlannedLevel

_FUSED: dict[str, Callable[..., Search]] = {"grid": GridSearch, "octets": OctetSearch}


class MediumBackend(Backend[PlannedLevel, LatticeKind]):
    def __init__(self, lattice: LatticeKind, request: Request) -> None:
        self.plan = make_plan(lattice, request)
        super().__init__(lattice, self.plan.method)
        self.operator, self.tier = self.finest, self.plan.levels[0].tier

    @functools.cached_property
    def null_space(self) -> NullSpace:  # type: ignore[override]
        lattice, runs = self.equations, floating_runs(self.plan)
        is_even = lattice.has_whole_cells or not runs.count_of_regions
        shape = lattice.grid.local_shape
        volumes = 1.0 if is_even else self.pack(np.broadcast_to(lattice.volumes, shape))
        return NullSpace(lattice.grid, runs, volumes, self.tier.places)

    def pack(self, array: np.ndarray) -> Field:
        return self.tier.pack(array)

    def unpack(self, field: Field) -> np.ndarray:
        return self.tier.unpack(field)

    def residual(self, rhs: Field, u: Field) -> Field:
        return self.tier.residual(rhs, u, np.empty(u.size))

    def _search(self, work: Workspace, rhs: Field, u: Field | None) -> Search:
        if self.method.precision == "double":
            return super()._search(work, rhs, u)
        return _FUSED[self.tier.layout](self.finest, work, rhs, u, self.method.cycle)

    @property
    def rounding(self) -> float:
        if self.tier.layout != "grid":
            return math.inf if self.tier.layout == "octets" else super().rounding
        survey = self.tier.coarsening.survey
        least, greatest = survey.least_diagonal, survey.greatest_diagonal
        return super().rounding * max(1.0, math.sqrt(greatest / least) / 100 if least else 0.0)

    @functools.cached_property
    def blindness(self) -> float:
        """A flawed block may be a short cut through a wall, which hides the error behind it."""
        blocks = [
            each.tier.coarsening for each in self.plan.levels if "blocks" in f"{each.coarsening}"
        ]
        has_walls = blocks and (blocks[0].survey.jumps or not blocks[0].has_all_links)
        is_flawed = any(each.survey.poor_blocks + each.survey.split_blocks for each in blocks)
        return 30.0 if has_walls and is_flawed else 1.0

    @property
    def has_fallback(self) -> bool:
        return self.tier.layout != "graph" and self.method.accel == "cg"

    @functools.cached_property
    def fallback(self) -> Backend:
        method, request = self.method, Request(None, levels=self.method.levels)
        if method.smoother is not None and not method.chebyshev:
            request = request._replace(smoother=method.smoother, sweeps=method.sweeps)
        on_graphs = request._replace(coarse_operator="galerkin", precision="double")
        return MediumBackend(self.equations, on_graphs)

    def _build(self, method: Method) -> PlannedLevel:
        return build_hierarchy(self.plan if method == self.method else self.plan.under(method))
