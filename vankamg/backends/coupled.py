"""The back end for boxes of fluid: its method, and its levels."""

import math
from dataclasses import replace

import numpy as np

from ..equations.stokes.equations import FlowEquations, least_bend
from ..equations.stokes.sources import FlowSources
from ..levels.stokes.grid import FlowGrid
from ..levels.stokes.hierarchy import build_hierarchy
from ..levels.stokes.level import FlowLevel
from ..multigrid.method import Method, Request
from ..multigrid.null_space import Runs
from ..multigrid.operator import Workspace
from ..runtime import buffers
from ..runtime.vectors import Field
from ..smoothers import BraessSarazin, Optimal
from .coupled_search import DEPTH, PlainCycles, RestartedGCR
from .flow import FlowBackend

_DEFAULT = BraessSarazin(Optimal())
_SWEEPS = (1, 1)
_WORST_CONDITION = 1e9  # for singles: of a velocity's Laplacian, or of the shift beside it


class CoupledBackend(FlowBackend):
    finest: FlowLevel
    operator: FlowLevel

    def __init__(self, equations: FlowEquations, request: Request) -> None:
        self._grid = FlowGrid.of(equations.staggered, equations.greatest_shift)
        is_closed = not equations.staggered.boundaries("open")
        self._is_singular = (*map(equations.is_singular, range(self._grid.ndim)), is_closed)
        super().__init__(equations, self._method_for(equations, request))
        # The answer, the sources and a guess in double; the search and the levels.
        fields = 3 + (2 * DEPTH + 4) * np.dtype(self.method.dtype).itemsize / 8
        self.require_memory(8 * (self._grid.ndim + 1) * fields)
        self.operator = self.finest.in_double

    def pack(self, array: np.ndarray) -> Field:
        return array.transpose(self._grid.order).ravel()

    def unpack(self, field: Field) -> np.ndarray:
        return self._grid.as_array(field)

    def field_of(self, sources: FlowSources) -> Field:
        rhs = buffers.empty(self.operator.local_size)
        for part, row in enumerate(self.split(rhs)):
            self._grid.trim(part, sources.row(part, self.unpack(row)))
        return rhs

    def search(self, work: Workspace, rhs: Field, guess: Field | None) -> PlainCycles:
        kind = RestartedGCR if self.method.accel else PlainCycles
        return kind(self.finest, work, rhs, guess)

    def last_change(self, search: PlainCycles) -> tuple[Field, float] | None:
        return search.last_change

    def unknowns(self, part: int) -> np.ndarray:
        return self._grid.unknowns(part)

    def share_found(self, rate: float) -> float:
        return (1 - rate) ** (2 if self.method.accel else 1)

    def describe(self) -> list[str]:
        levels = (f"level {depth}: {level}" for depth, level in enumerate(self.finest.hierarchy()))
        return [f"{self.method.smoother}", str(self.method), *levels]

    def predicted_factor(self) -> float:
        from ..lfa.coupled import coupled_factor

        method, shift = self.method, self._grid.shift
        assert method.smoother is not None
        levels, spacing, models = self.finest.hierarchy()[:-1], self._grid.spacing, []
        for level in levels:  # with spacings that double exactly
            models.append((spacing, level.grid.coarsened))
            spacing = tuple(step * (1 + halved) for step, halved in zip(*models[-1], strict=True))
        once = [depth for depth, level in enumerate(levels) if not level.worth_revisiting]
        return coupled_factor(method.smoother, models, shift, method.sweeps, method.cycle, once)

    def _build(self, method: Method) -> FlowLevel:
        return build_hierarchy(self._grid, method, self._is_singular)

    def _closed_regions(self) -> Runs:
        return Runs.of_whole(math.prod(self._grid.shape), self._is_singular[-1])

    def _method_for(self, equations: FlowEquations, request: Request) -> Method:
        accel = "gcr" if request.accel == "auto" else request.accel
        precision = request.precision
        if precision == "auto":
            precision = "single" if self._suits_single_precision(equations) else "double"
        elif precision == "single" and not self._suits_single_precision(equations):
            raise ValueError(
                "This flow is too stiff for precision='single'; use 'auto' or 'double'."
            )
        smoother, sweeps = request.smoother or _DEFAULT, request.sweeps or _SWEEPS
        kind = request.cycle or "W"  # V cycles worsen with the grid
        return Method(
            smoother, kind, sweeps, request.levels, "rediscretized", accel, precision=precision
        )

    def _suits_single_precision(self, equations: FlowEquations) -> bool:
        shift, least = self._grid.shift, least_bend(equations.staggered)
        is_weakly_held = any(map(replace(equations, shift=0.0).is_singular, range(self._grid.ndim)))
        least = min(least, shift) if shift and is_weakly_held else least + shift
        return max(4 * self._grid.ndim / least, shift) < _WORST_CONDITION
