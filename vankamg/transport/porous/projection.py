"""Removing the divergence that an iterate's velocity still has."""

import itertools
import math

import numpy as np

from ...backends.blocks.lattices import Darcy
from ...backends.blocks.scalar import Block
from ...inputs.checks import warn
from ...mesh.grid import Neighbours, quotient
from ...multigrid.method import Request
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field, dot
from .solving import Answer

_GAIN, _ROUNDING, _MOST_STEPS = 1e-6, 1e-13, 100


def solenoidal(answer: Answer) -> list[Field]:
    """The nearest velocity that conserves mass, which is no further from the exact one."""
    equations, differences, velocities = answer.equations, answer.differences, answer.fields[:-1]
    sites, halves = differences.sites, differences.stencil.halves
    grid = equations.grid
    mobilities = [Neighbours(grid, sites.scatter(own > 0)) for own in halves[:-1]]
    darcy = Darcy(equations.staggered, equations.fluid, mobilities)
    block = Block(darcy, sites.numbers()[1:-1], sites.size, Request(precision="double"))
    leak = block.packed(differences.leak(answer.fields), np.empty(block.level.local_size))
    speed = math.sqrt(grid.comm.total(sum(dot(u, u) for u in velocities[:, sites.own])))
    target = max(_GAIN * block.level.norm(leak), _ROUNDING * speed)
    for step in itertools.islice(block.backend.steps(Workspace(), leak, None, target), _MOST_STEPS):
        if step.norm <= target:
            break
    else:
        warn(f"The velocity conserves mass only to {step.norm / speed:.0e}. Ask for a lower rtol.")
    changes = np.zeros(velocities.shape)
    if step.u is not None:
        differences.push(changes, block.unpacked(step.u, np.empty(sites.size)))
    each = enumerate(zip(velocities, changes, strict=True))
    return [u + quotient(change, differences.shares(axis)) for axis, (u, change) in each]
