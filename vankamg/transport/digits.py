"""Six digits of a dissipated power: how far off it is, and how much further to solve."""

import math
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..krylov.error import error_behind
from ..krylov.stopping import UsualLimit
from ..runtime.vectors import Field
from ..solver.solution import ConvergenceError, Solution
from ..solver.solving import Solve

ENERGY_TOLERANCE = 2e-8  # the estimate may be low by a small factor; six digits must hold
MOST_ROUNDS = 8
USUAL_LIMIT = UsualLimit(200)


def excess_power(backend: Backend, residual: Field, unit: float) -> float:
    """What u dissipates above the true potential."""
    return error_behind(backend, residual).energy * unit**2


def wanted_gain(power: float, excess: float) -> float:
    """The factor by which the residual should fall next."""
    return min(0.3 * math.sqrt(ENERGY_TOLERANCE * abs(power) / excess), 0.1)


def down_to_rounding(solve: Solve, u0: np.ndarray | None = None) -> Solution:
    """A residual at its floor is no failure here, since the power has a test of its own."""
    try:
        return solve.iterate(u0)
    except ConvergenceError as failure:
        if failure.reason != "stagnation":
            raise
        return replace(failure.solution, converged=failure.solution.error <= 1e-6)


def beyond_float64(solution: Solution, power: float, excess: float) -> ConvergenceError:
    doubt = excess / abs(power) if power else math.inf
    return ConvergenceError(
        f"No convergence (stagnation): the coefficient is still uncertain by {doubt:.1g} of "
        "itself, as the contrast is beyond float64. Set negligible coefficients to zero.",
        replace(solution, converged=False),
        "stagnation",
    )
