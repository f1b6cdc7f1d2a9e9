"""The operator for a varying viscosity, and the block factorisation that preconditions it."""

import numpy as np

from ...equations.stokes.equations import FlowEquations, least_bend
from ...mesh.grid import quotient
from ...multigrid.operator import Operator
from ...runtime import buffers
from ...runtime.vectors import Field, combine, dot, elementwise
from .cycles import ScalarCycle
from .lattices import Component, Darcy
from .rotations import Rotations
from .stress import NO_FIELD, Stress


class ViscousSystem(Operator):
    """A field holds each velocity component in turn, and then the pressure.

    Its norm is the preconditioner's, which is about the root of the error's dissipation.
    """

    def __init__(self, equations: FlowEquations) -> None:
        self.stress = stress = Stress(equations)
        super().__init__(equations.grid.comm, stress.free.size)
        self.rotations = Rotations.if_needed(stress, equations.greatest_viscosity)
        anchor = least_bend(equations.staggered)
        axes = range(equations.grid.ndim)
        lattices = [Component(stress, a, anchor * equations.is_singular(a)) for a in axes]
        self.faces = list(map(ScalarCycle, lattices))
        self.cells = ScalarCycle(Darcy(stress, list(map(self._mobility, axes, lattices))))

    def split(self, x: Field) -> np.ndarray:
        return x.reshape(self.stress.free.shape)

    def apply(self, x: Field, out: Field) -> Field:
        self.stress.residual(NO_FIELD, self.split(x), -1.0, self.split(out))
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.stress.residual(rhs, self.split(x), 1.0, self.split(out))
        return out

    def norm(self, residual: Field) -> float:
        return self.precondition(residual, buffers.empty(residual.size))

    def peak(self, field: Field) -> float:
        return super().peak(self.split(field)[:-1].ravel())

    def precondition(self, residual: Field, out: Field) -> float:
        """Solve for the velocities, for the pressure, and again for the velocities under it.

        The inverse of the Schur complement is about twice the viscosity over short distances, and
        Darcy's law over long ones or out of a weak inclusion. It returns the residual's norm.
        """
        stress, (*forces, divergence), flow = self.stress, self.split(residual), self.split(out)
        pressure, left = flow[-1], buffers.empty(divergence.size)
        for row in flow:
            stress.halo.clear(row, range(len(forces)))
        for block, force, velocity in zip(self.faces, forces, flow, strict=False):
            block.solve(force, velocity)
        self.cells.solve(stress.divergence_residual(divergence, flow, left), pressure)
        combine(
            pressure,
            1.0,
            pressure,
            2.0,
            elementwise(np.multiply, left, stress.viscosities, buffers.empty(left.size)),
        )
        energy = dot(left, pressure)
        for axis, block in enumerate(self.faces):
            stress.less_gradient(axis, forces[axis], pressure, left)
            energy += dot(left, block.solve(left, flow[axis]))
        if self.rotations:
            energy += self.rotations.add(self.split(residual), flow, left)
        return abs(self.total(energy)) ** 0.5

    def _mobility(self, axis: int, lattice: Component) -> Field:
        """Return each face's own permeability, which is the flow under a unit force."""
        halo = self.stress.halo
        w = halo.cells(
            mobility := self.faces[axis].solve(1.0 * self.stress.unknowns(axis), halo.new())
        )

        def at_least_walled_in(planes: slice) -> None:  # since a cycle may undershoot
            np.maximum(
                w[planes], quotient(1.0, lattice.couplings(planes).diagonal()), out=w[planes]
            )

        halo.grid.each_block(at_least_walled_in)
        halo.fill(mobility)
        return mobility
