"""The back end for Stokes flow with an array of viscosities."""

from collections.abc import Iterator

import numpy as np

from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.sources import FlowSources
from ...krylov.error import EPSILON
from ...krylov.indefinite import IndefiniteCG
from ...krylov.system import Iterate, Target
from ...multigrid.level import Matrix, require_grid_memory
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.vectors import Field
from ..segregated import SegregatedBackend
from .system import ViscousSystem

_BYTES_PER_UNKNOWN = 150
_LEAST_GAIN = 30  # in the residual, of the iterations that estimate an error
_ITERATION_COST = 0.2  # beside that of a factorisation, over what it is for the other flows


class ViscousBackend(SegregatedBackend):
    operator: ViscousSystem
    rounding = EPSILON

    def __init__(self, equations: FlowEquations) -> None:
        super().__init__(equations, "its viscosity is an array")
        require_grid_memory(equations.grid, _BYTES_PER_UNKNOWN * (equations.grid.ndim + 1))
        self.operator = ViscousSystem(equations)
        buffers.drop_spares()
        self._halo = self.operator.stress.halo

    def describe(self) -> list[str]:
        system = self.operator
        return [
            f"CG with a block factorisation, since {self._reason}",
            *(f"velocity {axis}: {each.level}" for axis, each in enumerate(system.faces)),
            f"pressure: {system.cells.level}",
            *([f"rotations: {system.rotations.block.level}"] if system.rotations else []),
        ]

    def right_hand_side(self, sources: FlowSources) -> Field:
        staggered, rhs = self.equations.staggered, buffers.zeros(self.operator.local_size)
        for component, row in enumerate(self.split(rhs)):
            cells = sources.row(component, self._halo.cells(row))
            cells *= staggered.shares(component) if component < staggered.ndim else 1.0
            row *= self._unknowns(component)
        if staggered.comm.largest(bool(sources.boundaries)):
            self.split(rhs)[:-1] += self.operator.stress.forces_of(sources.boundaries, sources.unit)
        return rhs

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        # The preconditioner may find as little as one over the contrast of an error's energy.
        system, gain = self.operator, max(_LEAST_GAIN, self.equations.greatest_viscosity**0.5 / 5)
        state = IndefiniteCG(system, system.precondition, rhs, u, self.null_space, self.peaks, gain)
        return state.iterates(target)

    def estimate_error(self, residual: Field) -> Field:
        self.operator.precondition(residual, change := buffers.empty(residual.size))
        return change

    def share_found(self, rate: float) -> float:
        return 1.0

    def matrix(self) -> Matrix:
        return self.operator.stress.matrix()

    def _cost_of_fallback(self) -> float:
        return super()._cost_of_fallback() / _ITERATION_COST

    def _pack_component(self, array: np.ndarray) -> Field:
        return self._halo.field_of(array)

    def _unpack_component(self, field: Field) -> np.ndarray:
        return self._halo.cells(field)

    def _unknowns(self, component: int) -> np.ndarray:
        return self.operator.stress.unknowns(component)
