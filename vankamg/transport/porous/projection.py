"""Removing the divergence that an iterate's velocity still has."""

import math

import numpy as np

from ...backends.blocks.lattices import Darcy
from ...backends.blocks.scalar import ScalarBlock
from ...inputs.checks import warn
from ...krylov.error import Estimator
from ...krylov.loop import solve_system
from ...krylov.stopping import ConvergenceTest, Tolerance
from ...mesh.grid import Neighbours, quotient
from ...multigrid.method import Request
from ...runtime.vectors import Field, dot
from .solving import Answer

_GAIN, _ROUNDING = 1e-6, 1e-13


def solenoidal(answer: Answer) -> list[Field]:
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
        warn(f"The velocity conserves mass only to {left:.0e}. Ask for a lower rtol.")
    changes = np.zeros(velocities.shape)
    if outcome.u is not None:
        differences.subtract_gradient(changes, sites.gather(outcome.system.unpack(outcome.u)))
    each = enumerate(zip(velocities, changes, strict=True))
    return [u + quotient(change, differences.shares(axis)) for axis, (u, change) in each]
