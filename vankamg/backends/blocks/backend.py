"""The back end for any Stokes flow of one viscosity: GCR with the block preconditioner."""

from collections.abc import Iterator

import numpy as np

from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.sources import FlowSources
from ...krylov.gcr import TruncatedGCR
from ...krylov.system import Iterate, Target
from ...mesh.grid import Values
from ...multigrid.level import Matrix
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.memory import require_memory
from ...runtime.vectors import Field, dot, shifted
from ..segregated import SegregatedBackend
from .system import StokesSystem

_BYTES_PER_CELL, _BYTES_PER_UNKNOWN = 14, 200


def require_room(cells: int, pores: int, ndim: int, subject: str) -> None:
    """Raise unless a flow through so many pores, among so many cells, fits in memory."""
    require_memory(
        _BYTES_PER_CELL * cells + _BYTES_PER_UNKNOWN * (ndim + 1) * pores,
        subject,
        "Crop it, or spread it over more machines with MPI.",
    )


class BlockBackend(SegregatedBackend):
    operator: StokesSystem
    rounding = float(np.finfo(np.float32).eps)

    def __init__(self, equations: FlowEquations, reason: str) -> None:
        super().__init__(equations, reason)
        fluid = equations.fluid
        with equations.grid.comm.guard():
            subject = f"Flow of shape {equations.staggered.shape}"
            require_room(fluid.size, int(np.count_nonzero(fluid)), fluid.ndim, subject)
        self.operator = StokesSystem(equations)
        self._sites = self.operator.differences.sites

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

    def residual(self, rhs: Field, u: Field) -> Field:
        """Take the pressure's gradient from the force first, since the two may nearly cancel."""
        left, velocities = rhs.copy(), u.copy()
        self.operator.differences.subtract_gradient(self.split(left)[:-1], self.split(u)[-1])
        self.split(velocities)[-1] = 0.0
        return self.operator.residual(left, velocities, buffers.empty(u.size))

    def matrix(self) -> Matrix:
        return self.operator.differences.matrix()

    def _pack_component(self, array: np.ndarray) -> Field:
        return self._sites.gather(array)

    def _unpack_component(self, field: Field) -> np.ndarray:
        return self._sites.scatter(field)

    def _unknowns(self, component: int) -> np.ndarray:
        return self.operator.differences.stencil.halves[component] > 0
