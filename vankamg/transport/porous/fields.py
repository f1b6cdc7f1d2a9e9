"""The velocity and pressure as arrays over the image, made when they are asked for."""

import functools
import math

import numpy as np

from ...backends.blocks.lattices import Darcy
from ...backends.blocks.scalar import ScalarBlock
from ...krylov.error import Estimator
from ...krylov.loop import solve_system
from ...krylov.stopping import ConvergenceTest, Tolerance
from ...mesh.grid import Neighbours, quotient
from ...multigrid.method import Request
from ...runtime.vectors import Field, dot
from .box import FlowBox, Pores
from .solving import Answer

_GAIN, _ROUNDING = 1e-6, 1e-13  # of the divergence that the projection leaves


class Fields:
    """This makes a flow's arrays. Without an answer, no path crosses and the fluid is at rest.

    `unit` is the least spacing.
    """

    def __init__(self, box: FlowBox, unit: float, pores: Pores, answer: Answer | None) -> None:
        self.box, self._unit, self._pores, self._answer = box, unit, pores, answer

    def velocity(self, axis: int) -> np.ndarray:
        if answer := self._answer:
            array = answer.differences.sites.scatter(self._velocities[axis])
        else:
            array = np.zeros(self.box.staggered.grid.local_shape)
        return self.box.staggered.on_faces(array, axis)

    def pressure(self) -> np.ndarray:
        box, pores, staggered = self.box, self._pores, self.box.staggered
        array = np.zeros(staggered.grid.local_shape)
        if pores.flooded is not None:
            staggered.in_cells(array)[pores.flooded] = 1.0
        if self._answer:
            sites = self._answer.differences.sites
            is_pore = self._answer.equations.fluid.take(sites.places)
            places, p = sites.places[is_pore], self._answer.fields[-1, sites.own][is_pore]
            if pores.bodies is not None:  # periodic ends leave a constant free in each
                bodies = pores.bodies.take(places) - 1
                count = box.shape.comm.largest(bodies.max(initial=0)) + 1
                p = p - (self._sums(bodies, p, count) / self._sums(bodies, None, count))[bodies]
            array.put(places, p + 1 - (box.layers_of(places) + 0.5) / box.shape[box.axis])
        return np.ascontiguousarray(staggered.in_cells(array))

    def throat_width(self) -> float:
        """Return the width n of a like slit, where the mean u² is n²/10 times the mean shear²."""
        box, answer = self.box, self._answer
        if answer is None or not answer.power > 0:
            return math.nan
        each = enumerate(answer.fields[:-1])
        squares = sum(dot(u, answer.differences.shares(axis) * u) for axis, u in each)
        voxel = max(step for axis, step in enumerate(box.spacing) if axis != box.axis)
        return math.sqrt(10 * box.shape.comm.total(squares) / answer.power) / voxel

    @functools.cached_property
    def _velocities(self) -> list[Field]:
        """The velocities, scaled to the flux that the power gives, which has twice the digits."""
        box, answer = self.box, self._answer
        assert answer is not None
        velocities = _solenoidal(answer)
        shares = answer.differences.shares(box.axis)
        spent = box.shape.comm.total(dot(shares, velocities[box.axis])) / box.length
        return [self._unit * (answer.power / spent if spent > 0 else 1.0) * u for u in velocities]

    def _sums(self, labels: np.ndarray, values: Field | None, count: int) -> np.ndarray:
        return self.box.shape.comm.total(np.bincount(labels, values, count))


def _solenoidal(answer: Answer) -> list[Field]:
    """Return the nearest velocity that conserves mass, which is no further from the exact one."""
    equations, differences, velocities = answer.equations, answer.differences, answer.fields[:-1]
    sites, halves = differences.sites, differences.stencil.halves
    grid = equations.grid
    mobilities = [Neighbours(grid, sites.scatter(own > 0)) for own in halves[:-1]]
    darcy = Darcy(equations.staggered, equations.fluid, mobilities)
    block = ScalarBlock(darcy, sites.numbers()[1:-1], sites.size, Request(precision="double"))
    rhs = np.empty(block.level.local_size)
    block.packed(differences.divergence_residual(answer.fields), rhs)
    speed = math.sqrt(grid.comm.total(sum(dot(u, u) for u in velocities[:, sites.own])))
    tolerance = Tolerance(0.0, max(_GAIN * block.level.norm(rhs), _ROUNDING * speed))
    outcome = solve_system(
        block.backend, rhs, lambda *system: ConvergenceTest(Estimator(*system), tolerance)
    )
    if outcome.verdict != "converged":
        left = outcome.residuals[-1] / speed
        raise ValueError(f"The velocity conserves mass only to {left:.0e}. Ask for a lower rtol.")
    changes = np.zeros(velocities.shape)
    if outcome.u is not None:
        differences.subtract_gradient(changes, sites.gather(outcome.system.unpack(outcome.u)))
    each = enumerate(zip(velocities, changes, strict=True))
    return [u + quotient(change, differences.shares(axis)) for axis, (u, change) in each]
