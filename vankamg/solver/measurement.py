"""Measuring the asymptotic factor of a plain cycle."""

import numpy as np

from ..level import Level, System
from ..lfa.radius import BASIS_SIZE, spectral_radius
from ..runtime.memory import require_memory
from ..runtime.vectors import Field
from .cycles import cycle


def measure_factor(system: System, level: Level) -> float:
    """Cycle on a random error with no sources, rescaling so that rounding never takes over."""
    if level.coarser is None:
        return 0.0
    with level.team.together():
        advice = "The factor hardly depends on the size, so measure it on a smaller grid."
        require_memory(8 * (BASIS_SIZE + 8) * level.local_size, "measured_factor()", advice)
    no_sources = np.zeros(level.local_size)

    def propagate(error: Field) -> Field:
        error = cycle(level, no_sources, error, level.method.cycle).copy()
        system.centre(error)  # a floating region's constant is no error, and never shrinks
        return error

    start = np.random.default_rng(level.team.rank).standard_normal(level.local_size)
    with np.errstate(all="ignore"):  # a wild omega overflows, and its factor is infinite
        return spectral_radius(propagate, start, level.team.total)
