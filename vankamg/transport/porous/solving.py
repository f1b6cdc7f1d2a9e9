"""Solving a flow until its permeability is within the tolerance."""

import math
from typing import NamedTuple

import numpy as np

from ...backends.blocks.backend import BlockBackend
from ...backends.blocks.differences import Differences
from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.problem import Stokes, equations_of, read_sources
from ...krylov.error import Estimator
from ...krylov.loop import solve_system
from ...krylov.stopping import USUAL_LIMIT, ConvergenceTest, Tolerance, UsualLimit
from ...krylov.system import Iterate
from ...multigrid.method import Request
from ...runtime.vectors import Field
from ...solver.stokes import solve_flow

_WINDOW = 4  # iterations over which the rate of convergence is taken
_LOOSEST = 1e-3  # the first few iterations say too little about that rate to stop on
_NEGLIGIBLE = 0.01  # of the energy: what may be left when the search for its unseen part ends
_ROUNDING = 1e-20  # of the power: a divergence residual with less energy may be only rounding


class Answer(NamedTuple):
    equations: FlowEquations
    differences: Differences
    fields: np.ndarray  # each velocity component, then the pressure
    power: float  # dissipated, in whole cells' volumes
    residuals: np.ndarray
    error: float
    verdict: str


def solve(problem: Stokes, force: list[float], rtol: float, maxiter: int) -> Answer:
    """Solve a flow that a uniform force drives along one axis."""
    backend = BlockBackend(equations_of(problem), "it is an image")
    sources, axis = read_sources(problem, force), int(np.argmax(force))
    rhs, tolerance = backend.right_hand_side(sources), Tolerance(min(rtol, _LOOSEST), 0.0, maxiter)
    backend.split(rhs)[axis] *= sources.unit
    estimator = _PowerEstimator(backend, rhs, axis)
    outcome = solve_system(backend, rhs, lambda *_: _PowerTest(estimator, tolerance))
    power, is_usual = estimator.power, isinstance(maxiter, UsualLimit)
    if outcome.verdict != "converged" and (is_usual or outcome.verdict != "iteration limit"):
        # The general solve has the fallbacks, and the cure for a pressure with too few digits.
        backend.request, limit = Request(), UsualLimit(backend.slowness * USUAL_LIMIT)
        general = Tolerance(tolerance.rtol / 100, 0.0, limit if is_usual else maxiter)
        outcome = solve_flow(backend, rhs, 1.0, general, earlier=outcome.test.history)
        power = 0.0 if outcome.u is None else backend.operator.dot(rhs, outcome.u)
    fields = backend.split(np.zeros(rhs.size) if outcome.u is None else outcome.u)
    found = fields, power, outcome.residuals, outcome.error, str(outcome.verdict)
    return Answer(backend.equations, backend.operator.differences, *found)


class _PowerEstimator(Estimator):
    """It gives the relative error of the dissipated power, and so of the permeability.

    The power is `b . x + x . r`, which is off by only `r K⁻¹ r`: about the residual's squared norm.
    That understates the error by up to the least preconditioned eigenvalue. With exact scalar
    solves it is about a quarter at worst, so the share that the pressure's cycle leaves unseen is
    put back. Slow convergence betrays a smaller one.
    """

    system: BlockBackend

    def __init__(self, system: BlockBackend, rhs: Field, axis: int) -> None:
        super().__init__(system, rhs)
        self._axis, self.power, self._unseen = axis, 0.0, 0.0

    def roughly(self, iterate: Iterate, norms: list[float], enough: float) -> float:
        """Return the error of an iterate without its true residual, or any bound above `enough`."""
        if (x := iterate.u) is None or iterate.look_ahead is None:
            return math.inf
        system = self.system
        self.power = system.operator.dot(*(system.split(v)[self._axis] for v in (self.rhs, x)))
        error = self._of_power(norms)
        if isinstance(system.equations.shift, float) or error > enough:
            return error
        # An open pore in a tight matrix dissipates next to nothing, however wrong its flow is.
        change, speed = iterate.look_ahead()[0], system.operator.peak(x)
        return max(error, (change / self._share_found(norms) / speed) ** 2)

    def _estimated(self, u: Field) -> float:
        operator, energy = self.system.operator, self.norms[-1] ** 2
        residual = operator.residual(self.rhs, u, np.empty(u.size))
        excess, divergence = operator.dot(u, residual), self.system.split(residual)[-1].copy()
        del residual
        if energy > _ROUNDING * abs(self.power):
            self._unseen = operator.unseen_energy(divergence, _NEGLIGIBLE * energy) / energy
        error = self.roughly(self._last, self.norms, math.inf)
        self.power += excess
        return error

    def _of_power(self, norms: list[float]) -> float:
        understated = max(1 / self._share_found(norms), 4 * (1 + self._unseen))
        return understated * norms[-1] ** 2 / self.power if self.power > 0 else math.inf

    def _share_found(self, norms: list[float]) -> float:
        recent = norms[-1 - _WINDOW :]
        rate = (recent[-1] / recent[0]) ** (1 / (len(recent) - 1)) if recent[0] else 0.0
        return self.system.share_found(rate)


class _PowerTest(ConvergenceTest):
    """It asks only that the power's error be within `rtol`."""

    estimator: _PowerEstimator
    _rough_error = math.inf

    def is_due(self, iterate: Iterate) -> bool:
        return self._seems_done(iterate, [*self.norms, iterate.norm])

    def _has_converged(self, iterate: Iterate) -> bool:
        return self._seems_done(iterate, self.norms) and (
            self.estimator.error() <= self.tolerance.rtol
        )

    def _seems_done(self, iterate: Iterate, norms: list[float]) -> bool:
        self._rough_error = self.estimator.roughly(iterate, norms, self.tolerance.rtol)
        return self._rough_error <= self.tolerance.rtol

    def _progress(self) -> tuple[float, float]:
        return self._rough_error, self.tolerance.rtol
