"""The last resort of every equation: a sparse factorisation, refined by the true residual."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..krylov.system import System
from ..mesh.grid import Grid

_TRIALS = 3  # of refinement, on an error that the factors are likely to miss


def cost_of_factors(grid: Grid, unknowns: int) -> float:
    """Return about how many iterations take as long as factoring so many unknowns on a grid.

    Nested dissection spends its time on dense blocks as large as the grid's cross-section. Per
    unknown, an operation on those takes about a tenth of an iteration.
    """
    if grid.is_distributed:
        return math.inf
    *across, _ = sorted(grid.shape)
    section = math.prod(across) * unknowns / grid.size
    return 50 + section**2 / max(across, default=1) / 10


def factored(build: Callable[[], Any]) -> System | None:
    """Return the system that `build` makes, unless its factors are too large or too inexact."""
    try:
        system = build()
    except (MemoryError, RuntimeError):  # the latter is SuperLU's word for a pivot of zero
        return None
    # Rounding may lose a weak face in a stiff row. An error there would go unseen.
    error = system.apply_preconditioner(np.random.default_rng(0).random(system.operator.local_size))
    for _ in range(_TRIALS):
        system.null_space.project(error)
        if not (before := float(np.abs(error).max(initial=0.0))) < math.inf:
            return None
        error /= before or 1.0
        error += system.apply_preconditioner(system.residual(0 * error, error))
    system.null_space.project(error)
    return system if np.abs(error).max(initial=0.0) < 0.5 else None
