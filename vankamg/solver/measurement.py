"""Measuring the asymptotic factor of one cycle."""

import numpy as np

from ..backends.base import CycleBackend
from ..lfa.radius import BASIS_SIZE, spectral_radius
from ..multigrid.cycles import cycle
from ..multigrid.operator import Workspace
from ..runtime.memory import require_memory
from ..runtime.vectors import Field


def measure_factor(backend: CycleBackend) -> float:
    """Return the spectral radius of the cycle, by cycling on a random error with no sources."""
    method, grid = backend.method.as_stationary(), backend.equations.grid
    level, work = backend.hierarchy(method), Workspace()
    if level.coarser is None:
        return 0.0
    with grid.comm.guard():
        advice = "The factor hardly depends on the size, so measure it on a smaller grid."
        require_memory(8 * (BASIS_SIZE + 8) * level.local_size, "measured_factor()", advice)
    no_sources = np.zeros(level.local_size)

    def propagate(error: Field) -> Field:
        error = cycle(level, work, no_sources, error, method.cycle).copy()
        backend.null_space.project(error)  # a singular region's constant is no error
        return error

    start = np.random.default_rng(sum(grid.offset)).standard_normal(level.local_size)
    with np.errstate(all="ignore"):  # a wild omega overflows, and its factor is infinite
        return spectral_radius(propagate, start, level.total)
