"""The back end for a box of fluid: GCR round a cycle that relaxes all components together."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..equations.stokes.equations import FlowEquations, least_bend
from ..equations.stokes.sources import FlowSources
from ..krylov.gcr import DEPTH, GCR, Richardson
from ..krylov.system import Iterate, System, Target
from ..levels.stokes.grid import FlowGrid, is_too_thin
from ..levels.stokes.level import FlowLevel, build_hierarchy
from ..multigrid.cycles import preconditioner
from ..multigrid.level import require_grid_memory
from ..multigrid.method import Method, Request
from ..multigrid.null_space import Runs
from ..multigrid.operator import Workspace
from ..runtime import buffers
from ..runtime.vectors import Field
from ..smoothers import BraessSarazin, Optimal
from .base import CycleBackend
from .flow import FlowBackend

_DEFAULT = BraessSarazin(Optimal())
_SWEEPS = (1, 1)
_BLOCKS_COST = 80  # iterations that take as long as a solve by the block preconditioner
# What single precision bears, of a velocity's Laplacian or of the shift beside it.
_WORST_CONDITION = 1e9


def is_too_thin_to_coarsen(equations: FlowEquations) -> bool:
    """Return whether a box runs out of cells along an axis while its last level is still large."""
    return is_too_thin(FlowGrid.of(equations.staggered, 0.0))


class CoupledBackend(FlowBackend, CycleBackend[FlowLevel]):
    def __init__(self, equations: FlowEquations, request: Request) -> None:
        self._grid = grid = FlowGrid.of(equations.staggered, equations.greatest_shift)
        is_closed = not equations.staggered.boundaries("open")
        self._is_singular = (*map(equations.is_singular, range(grid.ndim)), is_closed)
        super().__init__(equations, self._method_for(equations, request))
        # The answer, the sources and a guess in double precision; GCR's fields and the levels'.
        fields = 3 + (2 * DEPTH + 4) * np.dtype(self.method.dtype).itemsize / 8
        require_grid_memory(equations.grid, 8 * (grid.ndim + 1) * fields)
        self.operator = self.finest.in_double

    def right_hand_side(self, sources: FlowSources) -> Field:
        rhs = buffers.empty(self.operator.local_size)
        for component, row in enumerate(self.unpack(rhs)):
            self._grid.trim(component, sources.row(component, row))
        return rhs

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        level, method = self.finest, GCR if self.method.accel else Richardson
        cycle, residual = (
            preconditioner(level, work, self.method.cycle),
            self.operator.true_residual,
        )
        state = method(level, cycle, work, rhs, u, residual, self.peaks, level.component_weights)
        return state.iterates(target)

    def share_found(self, rate: float) -> float:
        return (1 - rate) ** (2 if self.method.accel else 1)

    def describe(self) -> list[str]:
        return [str(self.method.smoother), *super().describe()]

    def advice(self, verdict: str) -> list[str]:
        method, changes = self.method, []
        if any(getattr(method.smoother, name, None) for name in ("omega", "schur_omega")):
            changes.append("leave the smoother's weights at None")
        if method.cycle != "W":
            changes.append("pass cycle='W'")
        if method.accel is None:
            changes.append("pass accel='gcr'")
        if not changes and (method.smoother, method.sweeps) != (_DEFAULT, _SWEEPS):
            changes.append("leave smoother and sweeps at None")
        return changes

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

    def unpack_rhs(self, field: Field) -> list[np.ndarray]:
        *forces, divergence = self.unpack(field)
        shares = map(self.equations.staggered.shares, range(len(forces)))
        return [*map(np.multiply, forces, shares), divergence]

    def residual(self, rhs: Field, u: Field) -> Field:
        self.operator.true_residual(rhs, u, out := buffers.empty(u.size), 1.0)
        return out

    def _cost_of_fallback(self) -> float:
        return _BLOCKS_COST

    def _build_fallback(self) -> System | None:
        from .blocks.backend import BlockBackend  # late, so that boxes do not wait for it

        try:
            blocks = BlockBackend(self.equations, "the coupled cycle has failed")
        except MemoryError:
            return None
        blocks.request = self.request
        return blocks

    def _build(self, method: Method) -> FlowLevel:
        return build_hierarchy(self._grid, method, self._is_singular)

    def _pack_component(self, array: np.ndarray) -> Field:
        return self._grid.space.pack(array)

    def _unpack_component(self, field: Field) -> np.ndarray:
        return self._grid.space.view(field)

    def _unknowns(self, component: int) -> np.ndarray:
        return self._grid.unknowns(component)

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
