"""Removing the divergence that an iterate's velocity still has."""

import itertools
import math

import numpy as np

from ..multigrid.krylov import PlainSearch, conjugate_gradients
from ..multigrid.level import Workspace
from ..problem.checks import warn
from ..problem.grid import Grid, Neighbours
from ..runtime.vectors import Field, dot
from .differences import Difference, Numbering
from .lattices import Darcy
from .sample import Sample
from .solving import Answer
from .system import Block

_GAIN, _ROUNDING, _MOST_STEPS = 1e-6, 1e-13, 100


def solenoidal(sample: Sample, pore: np.ndarray, answer: Answer) -> list[Field]:
    """The nearest velocity that conserves mass, which is no further from the exact one."""
    grid, (*faces, cells), (*velocities, _) = sample.grid, answer.places, answer.fields
    leak = np.zeros(len(cells))
    for axis, (places, u) in enumerate(zip(faces, velocities, strict=True)):
        Difference(Numbering(grid, places), cells, axis, 1).add(leak, u)
    level = Block(Darcy(sample, pore, [_indicator(grid, places) for places in faces])).level
    speed = math.sqrt(grid.team.total(sum(dot(u, u) for u in velocities)))
    target = max(_GAIN * level.norm(leak), _ROUNDING * speed)
    steps = conjugate_gradients(PlainSearch(level, Workspace(), leak, None, "W"), target)
    for step in itertools.islice(steps, _MOST_STEPS):
        if step.norm <= target:
            break
    else:
        warn(f"The velocity conserves mass only to {step.norm / speed:.0e}. Ask for a lower rtol.")
    if step.u is None:
        return velocities
    numbering, projected = Numbering(grid, cells), []
    for axis, (places, u) in enumerate(zip(faces, velocities, strict=True)):
        Difference(numbering, places, axis, -1).add(slope := np.zeros(len(u)), step.u)
        shares = sample.shares()[sample.layers_of(places)] if axis == sample.axis else 1.0
        projected.append(u - slope / shares)
    return projected


def _indicator(grid: Grid, places: np.ndarray) -> Neighbours:
    array = np.zeros(grid.local_shape, bool)
    array.put(places, True)
    return Neighbours(grid, array)
