"""Refining a potential until the power that it dissipates has six digits."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.sources import Sources
from ..krylov.error import error_behind
from ..krylov.stopping import Tolerance, UsualLimit
from ..mesh.grid import in_planes
from ..solver.controls import Controls
from ..solver.failure import ConvergenceError
from ..solver.poisson import Solve
from ..solver.solution import Solution
from .power import Potential, dissipation

ENERGY_TOLERANCE = 2e-8  # the estimate may be low by a small factor; six digits must hold
USUAL_LIMIT = UsualLimit(200)
_MOST_REFINEMENTS = 8


def down_to_rounding(solve: Solve) -> Solution:
    """Solve, and accept a residual at its floor, since the power has a test of its own."""
    try:
        return solve.iterate()
    except ConvergenceError as failure:
        if failure.reason != "stagnation":
            raise
        return replace(failure.solution, converged=failure.solution.error <= 1e-6)


def refined(
    backend: Backend, solution: Solution, axis: int, maxiter: int, has_path: Callable[[], bool]
) -> tuple[Solution, float]:
    """Return the potential under a unit drop along an axis, and its power, by iterative refinement.

    The power is zero if `has_path`, which is asked only in doubt, says that nothing can flow.
    """
    equations = backend.equations
    for _ in range(_MOST_REFINEMENTS):
        potential = Potential(equations.grid, solution.u, axis)
        power, sources = dissipation(equations, [potential]).item(), imbalance(equations, potential)
        left = Solve(backend, sources, Controls(balance=True))
        excess = error_behind(backend, left.rhs).energy * left.unit**2
        is_right = excess <= ENERGY_TOLERANCE * abs(power)
        if (not is_right or is_slight(power, solution)) and not has_path():
            return solution, 0.0
        if is_right:
            return solution, power
        gain = min(0.3 * math.sqrt(ENERGY_TOLERANCE * abs(power) / excess), 1e-4)
        controls = Controls(Tolerance(gain, 0.0, maxiter), balance=True)
        change = down_to_rounding(Solve(backend, sources, controls))
        residuals = np.append(solution.residuals, change.residuals[1:])
        error = change.error * equations.grid.comm.largest(np.abs(change.u).max(initial=0.0))
        solution = replace(solution, u=solution.u + change.u, residuals=residuals, error=error)
    raise ConvergenceError(
        "No convergence (stagnation): the coefficient is still uncertain by "
        f"{excess / abs(power) if power else math.inf:.1g} of itself, as the contrast is beyond "
        "float64. Set negligible coefficients to zero.",
        replace(solution, converged=False),
        "stagnation",
    )


def is_slight(power: float, solution: Solution) -> bool:
    """Return whether rounding alone might dissipate a power, which the residual cannot show."""
    return abs(power) < 1e-20 * solution.residuals[0]


def imbalance(equations: Discretisation, potential: Potential) -> Sources:
    """Return what flows into each cell and not out, as the sources of a correction.

    Beside a good conductor, `b - A u` would be lost in the rounding of b; the flows' sum is not.
    """
    f: np.ndarray = np.zeros(equations.grid.local_shape, equations.dtype)

    def fill(planes: slice) -> None:
        for axis, flow in enumerate(equations.flows(planes, potential.drops(planes))):
            f[planes] -= np.diff(flow, axis=axis)
        f[planes] /= in_planes(equations.volumes, planes)

    equations.each_block(fill)
    return Sources(f, {}, 0.0, is_complex=np.iscomplexobj(f))
