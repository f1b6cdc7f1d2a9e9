"""The back end for media that mostly fill their grid."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..graph.backend import GraphBackend
from ..multigrid.backend import Backend
from ..multigrid.cycles import Step, single_cycle
from ..multigrid.krylov import conjugate_gradients
from ..multigrid.level import Workspace
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace, Runs
from ..problem.discretisation import Discretisation
from ..problem.regions import find_regions
from ..runtime.vectors import Field
from .hierarchy import Tier, build_hierarchy, first_tier
from .level import StructuredLevel
from .search import FusedSearch, residual_into

_BLINDNESS = 30.0


class StructuredBackend(Backend[StructuredLevel]):
    def __init__(
        self, equations: Discretisation, method: Method, first: Tier, any_cycle: bool
    ) -> None:
        finest = build_hierarchy(first, method)
        if any_cycle and not any(level.worth_revisiting for level in finest.hierarchy()[:-1]):
            method = replace(method, cycle="V")  # the same cycle, by its plainer name
        super().__init__(equations, method)
        self._hierarchies[method] = self.operator = finest
        self._survey, self._has_all_links = first.coarsening.survey, first.coarsening.has_all_links
        self.null_space = self._null_space()

    def pack(self, array: np.ndarray) -> Field:
        grid, free = self.equations.grid, self.equations.free
        if free is None:
            return np.require(array, np.float64, ["C", "A"]).reshape(-1)
        packed = np.zeros(grid.local_shape)
        grid.each_block(lambda planes: np.copyto(packed[planes], array[planes], where=free[planes]))
        return packed.reshape(-1)

    def unpack(self, field: Field) -> np.ndarray:
        return field.reshape(self.equations.grid.local_shape)

    def steps(self, work: Workspace, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
        if self.method.precision == "double":
            return super().steps(work, rhs, u, target)
        search = FusedSearch(self.equations, self.finest, work, rhs, u, self.method.cycle)
        return conjugate_gradients(search, target)

    def residual(self, rhs: Field, u: Field) -> Field:
        residual_into(self.equations, rhs, u, out := np.empty(u.size), 1.0)
        return out

    @property
    def rounding(self) -> float:
        """Weak links amplify what strong ones round."""
        least, greatest = self._survey.least_diagonal, self._survey.greatest_diagonal
        return super().rounding * max(1.0, math.sqrt(greatest / least) / 100 if least else 0.0)

    @functools.cached_property
    def blindness(self) -> float:
        """A flawed block may be a short cut through a wall, which hides the error behind it."""
        grids = (level for level in self.finest.hierarchy() if isinstance(level, StructuredLevel))
        has_walls = self._survey.jumps or not self._has_all_links
        return _BLINDNESS if has_walls and any(grid.has_flawed_blocks for grid in grids) else 1.0

    def precondition(self, residual: Field) -> Field:
        return single_cycle(self.finest, self.finest.scale, residual, self.method.cycle)

    @functools.cached_property
    def fallback(self) -> Backend:
        method = self.method
        chosen = Request() if method.chebyshev else Request(method.smoother, sweeps=method.sweeps)
        return GraphBackend(self.equations, chosen._replace(levels=method.levels))

    @property
    def has_fallback(self) -> bool:
        return self.method.accel == "cg"

    def _build(self, method: Method) -> StructuredLevel:
        return build_hierarchy(first_tier(self.equations, method), method)

    def _null_space(self) -> NullSpace:
        equations, grid = self.equations, self.equations.grid
        if self._has_all_links and equations.free is None:
            runs = Runs.of_whole(self.finest.local_size, floats=not self._survey.sinks)
        else:
            labels, held = find_regions(equations)
            runs = Runs.of_labels(labels.reshape(-1), ~held)
        if equations.has_whole_cells or not runs.count_of_regions:
            return NullSpace(grid, runs)
        return NullSpace(grid, runs, np.broadcast_to(equations.volumes, grid.local_shape).ravel())
