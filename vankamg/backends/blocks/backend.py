"""The back end for any Stokes flow: GCR with the block preconditioner."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.sources import FlowSources
from ...krylov.gcr import TruncatedGCR
from ...krylov.stationary import iterative_refinement
from ...krylov.system import Iterate, System, Target
from ...levels.direct.sparse import SparseLU, factor_bytes
from ...mesh.grid import Values
from ...multigrid.null_space import NodeRegions, Runs
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.memory import require_memory
from ...runtime.vectors import Field, dot, shifted
from ..factored import cost_of_factors, factored
from ..flow import FlowBackend
from .system import StokesSystem

_BYTES_PER_CELL, _BYTES_PER_UNKNOWN = 14, 200


def require_room(cells: int, pores: int, ndim: int, subject: str) -> None:
    """Raise unless a flow through so many pores, among so many cells, fits in memory."""
    require_memory(
        _BYTES_PER_CELL * cells + _BYTES_PER_UNKNOWN * (ndim + 1) * pores,
        subject,
        "Crop it, or spread it over more machines with MPI.",
    )


class BlockBackend(FlowBackend):
    """`reason` says why the coupled cycle does not take this flow."""

    operator: StokesSystem
    slowness = 10
    rounding = float(np.finfo(np.float32).eps)

    def __init__(self, equations: FlowEquations, reason: str) -> None:
        super().__init__(equations)
        self._reason, fluid = reason, equations.fluid
        with equations.grid.comm.guard():
            subject = f"Flow of shape {equations.staggered.shape}"
            require_room(fluid.size, int(np.count_nonzero(fluid)), fluid.ndim, subject)
        self.operator, self._lock = StokesSystem(equations), threading.RLock()
        self._sites = self.operator.differences.sites

    @property
    def cycling(self) -> NoReturn:
        raise ValueError(
            f"This flow has no coupled cycle, and so no levels or factor, since {self._reason}. "
            "A flow's residuals show the rate of the block preconditioner."
        )

    def describe(self) -> list[str]:
        return [
            f"GCR with the block preconditioner, since {self._reason}",
            *(f"velocity {axis}: {each.level}" for axis, each in enumerate(self.operator.faces)),
            f"pressure: {self.operator.cells.level}",
        ]

    def right_hand_side(self, sources: FlowSources) -> Field:
        rhs = buffers.zeros(self.operator.local_size)
        for component, row in enumerate(self.split(rhs)):
            values: Values | None = sources.uniform(component)
            if values is None:
                array = np.empty(self.equations.grid.local_shape)
                values = self._sites.gather(sources.row(component, array))
            if np.any(values):
                np.multiply(self.operator.differences.shares(component), values, out=row)
        return rhs

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        system = self.operator

        def precondition(residual: Field) -> Field:
            return system.precondition(residual, work.field(system, "image"))

        def true_residual(rhs: Field, u: Field | None, out: Field, _: float) -> float:
            dual = work.field(system, "dual")
            dual = shifted(dual, rhs) if u is None else system.residual(rhs, u, dual)
            return abs(system.total(dot(system.precondition(dual, out), dual))) ** 0.5

        state = TruncatedGCR(system, precondition, work, rhs, u, true_residual, self.peaks)
        return state.iterates(target)

    def estimate_error(self, residual: Field) -> Field:
        return self.operator.precondition(residual.copy(), buffers.empty(residual.size))

    def share_found(self, rate: float) -> float:
        """Return the preconditioned operator's least eigenvalue, which is seldom over a quarter.

        A Krylov method's rate is `(√κ - 1) / (√κ + 1)`, and the greatest eigenvalue is about 3.
        """
        return min(3 * (max(1 - rate, 0.01) / (1 + rate)) ** 2, 0.25)

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """Lend a new workspace. The blocks keep their own, so solves take turns."""
        with self._lock:
            yield Workspace()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def residual(self, rhs: Field, u: Field) -> Field:
        """Take the pressure's gradient from the force first, since the two may nearly cancel."""
        left, velocities = rhs.copy(), u.copy()
        self.operator.differences.subtract_gradient(self.split(left)[:-1], self.split(u)[-1])
        self.split(velocities)[-1] = 0.0
        return self.operator.residual(left, velocities, buffers.empty(u.size))

    def _cost_of_fallback(self) -> float:
        grid = self.equations.grid
        return cost_of_factors(grid, (grid.ndim + 1) * len(self._sites.places))

    def _build_fallback(self) -> System | None:
        return factored(lambda: _FactoredFlow(self))

    def _pack_component(self, array: np.ndarray) -> Field:
        return self._sites.gather(array)

    def _unpack_component(self, field: Field) -> np.ndarray:
        return self._sites.scatter(field)

    def _unknowns(self, component: int) -> np.ndarray:
        return self.operator.differences.stencil.halves[component] > 0

    def _closed_regions(self) -> Runs:
        labels, anchored = self.equations.regions
        in_fluid = np.where(self._unknowns(-1), self._sites.gather(labels), -1)
        return Runs.of_labels(in_fluid, ~anchored)


class _FactoredFlow(BlockBackend):
    """Iterative refinement round the factors of the saddle-point matrix, in the same norm."""

    def __init__(self, blocks: BlockBackend) -> None:
        FlowBackend.__init__(self, equations := blocks.equations)
        self.operator, self._sites, self._lock = blocks.operator, blocks._sites, blocks._lock
        grid, (labels, anchored) = equations.grid, equations.regions
        needed = factor_bytes(grid.axes, grid.ndim + 1) * len(self._sites.places) / grid.size
        require_memory(needed, "A factorisation", "")
        # Each velocity component is one region, and the pressure's regions follow.
        regions = np.repeat(np.arange(grid.ndim + 1), self._sites.size)
        self.split(regions)[-1] += self._sites.gather(labels)
        is_singular = np.append(list(map(equations.is_singular, range(grid.ndim))), ~anchored)
        self._kept = kept = np.flatnonzero(self.operator.differences.stencil.halves)
        matrix = self.operator.differences.matrix()[kept][:, kept]
        self._factors = SparseLU(matrix, NodeRegions(regions[kept], is_singular), definite=False)

    def apply_preconditioner(self, residual: Field) -> Field:
        change = np.zeros(residual.size)
        change[self._kept] = self._factors(residual[self._kept])
        return change

    estimate_error = apply_preconditioner

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        return iterative_refinement(self.operator, self.apply_preconditioner, work, rhs, u)

    def share_found(self, rate: float) -> float:
        return 1 - rate
