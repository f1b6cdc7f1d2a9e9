"""When to stop, and why.

A residual alone misleads both ways: a few stiff rows can fill |b|, and rounding can hold it above
the target when u is right. So a solve has converged when

1. the residual is within atol; or
2. it is within rtol |b|, and the estimated error is within max(100 rtol, 1e-6); or
3. it has reached its rounding floor, and the estimated error is within 100 rtol.

These are relative to u, so they would drop a small change on a large offset at every time step.
From a guess, 2 and 3 also need the error within 1e-3 of the change, or down to rounding.
"""

import itertools
import logging
import math
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..multigrid.cycles import Step
from ..runtime.vectors import Field, elementwise
from .error import EPSILON, Estimator

_log = logging.getLogger("vankamg.solver")

_PATIENCE = 8  # steps without progress before giving up
_BLOW_UP = 1e12
_OF_THE_CHANGE = 1e-3
_MERE_ROUNDING = 1e-11  # an error that a direct solve might leave
_TRIAL, _LEAST_GAIN = 12, 2e-3  # at this pace, eight digits take 36 steps


class Tolerance(NamedTuple):
    rtol: float = 1e-8
    atol: float = 0.0
    maxiter: int = 100

    @property
    def error(self) -> float:
        """What is allowed where the residual has met rtol."""
        return max(100 * self.rtol, 1e-6)


class UsualLimit(int):
    """A default `maxiter`. Unlike a caller's own, it grows for equations that take more steps."""


class Monitor:
    """Follows the steps of one solve, and gives a verdict once there is one.

    `size`, the norm of the right-hand side, counts in multiples of `unit`, and so do `norms`.
    """

    def __init__(
        self,
        backend: Backend,
        tolerance: Tolerance,
        estimator: Estimator,
        size: float,
        unit: float = 1.0,
    ) -> None:
        self._backend, self.estimator = backend, estimator
        self.tolerance, self.unit = tolerance, unit
        self.target = max(tolerance.rtol * size, tolerance.atol / unit)
        self.norms = self.estimator.norms
        self.earlier: list[float] = []  # the norms of steps that another back end took
        self.guess: Field | None = None  # the caller's, which the change is measured from
        self.at_floor = False
        self._verified: list[float] = []
        self._floor = self._least_error = math.inf

    @property
    def steps(self) -> int:
        return len(self.earlier) + len(self.norms) - 1

    def judge(self, step: Step) -> str | None:
        self.record(step)
        if not math.isfinite(step.norm) or step.norm > _BLOW_UP * self.norms[0]:
            return "divergence"
        if step.verified and self._has_converged(step):
            return "converged"
        # The first cycle may raise the residual while it lowers the error, so it is no baseline.
        if step.verified and len(self.norms) > 1:
            self._verified.append(step.norm)
            gain = 0.5 if self.at_floor else 0.99  # CG can polish the last bits for long
            if _has_stalled(self._verified, gain) and not self._error_is_falling():
                pairs = itertools.pairwise(self._verified[-_PATIENCE:])
                is_rising = all(1.001 * old < new for old, new in pairs)
                return "divergence" if is_rising else "stagnation"
        if self.steps >= self.tolerance.maxiter:
            return "iteration limit"
        return "slowness" if self._backend.has_fallback and self._is_slow() else None

    def _is_slow(self) -> bool:
        """Whether a dozen steps have gained too little, in the residual or in the error."""
        if len(self.norms) <= _TRIAL + 4 or (self.at_floor and not self.estimator.steady_rate()):
            return False
        histories = [self.estimator.corrections] + [self.norms] * (not self.at_floor)
        return not all(
            min(each[-4:]) < _LEAST_GAIN * min(each[-_TRIAL - 4 : -_TRIAL]) for each in histories
        )

    def record(self, step: Step) -> None:
        self.estimator.record(step)
        if _log.isEnabledFor(logging.DEBUG):
            facts = {"step": self.steps, "residual": step.norm * self.unit}
            extra = {**facts, "target": self.target * self.unit}
            _log.debug("step %(step)d: residual %(residual).3e", facts, extra=extra)

    def _has_converged(self, step: Step) -> bool:
        (rtol, atol, _), estimator = self.tolerance, self.estimator
        if step.norm * self.unit <= atol:
            estimator.is_clearly_within(step, math.inf)
            return True
        allowed = self.tolerance.error
        if step.norm > self.target:
            self.at_floor, allowed = self._is_at_floor(step), 100 * rtol
            if not self.at_floor or allowed < EPSILON:
                return False
        if self.guess is None or step.u is None:
            return estimator.is_within(step, allowed)
        change = self._backend.operator.peak(elementwise(np.subtract, step.u, self.guess))
        if estimator.is_within(
            step, min(allowed, estimator.relative(_OF_THE_CHANGE * change, step.u))
        ):
            return True
        error, least = estimator.error(step.u), self._least_error
        self._least_error = min(error, least)
        is_settled = error <= _MERE_ROUNDING or error > least / 2
        return error <= allowed and is_settled and step.norm <= 4 * self._floor_under(step.u)

    def _is_at_floor(self, step: Step) -> bool:
        """Whether the residual has stopped falling, at its floor."""
        if step.u is None or len(self.norms) == 1 or step.norm < 0.5 * self.norms[-2]:
            return False
        # The floor follows u, which hardly moves once the first steps are done.
        if step.norm <= 1e4 * self._floor:
            self._floor = self._floor_under(step.u)
        return step.norm <= 4 * self._floor

    def _floor_under(self, u: Field) -> float:
        """The residual that rounding u's last bit would leave.

        Each step draws anew, since a few stiff links may set it, and noise may cancel across them.
        """
        noise = np.resize(np.random.default_rng(self.steps).normal(0, EPSILON, 8191), u.size)
        return self._backend.operator.norm(self._backend.residual(0 * u, noise * u))

    def _error_is_falling(self) -> bool:
        """Beneath the floor that stiff rows set, the others may still improve."""
        corrections = [each for each in self.estimator.corrections if each > 0]
        has_gained = len(corrections) > _PATIENCE and not _has_stalled(corrections, 0.3)
        return has_gained or 0 < self.estimator.steady_rate() < 0.99


def _has_stalled(history: list[float], gain: float) -> bool:
    earlier, recent = history[:-_PATIENCE], history[-_PATIENCE:]
    return bool(earlier) and min(recent) > gain * min(earlier)
