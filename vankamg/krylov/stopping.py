"""The convergence test: when to stop, and why.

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
from typing import Any, NamedTuple

import numpy as np

from ..inputs import checks
from ..runtime.vectors import Field, elementwise
from .error import EPSILON, Estimator, rounding_floor
from .system import Iterate

_log = logging.getLogger("vankamg.solver")

_PATIENCE = 8  # iterations without progress before giving up
_BLOW_UP = 1e12
_OF_THE_CHANGE = 1e-3
_MERE_ROUNDING = 1e-11  # an error that a direct solve might leave
_TRIAL, _LEAST_GAIN = 12, 2e-3  # at this pace, eight digits take 36 iterations
_LONGEST_TRIAL = 300  # iterations, before their pace may call for a costly fallback
_EXACT = 1e-12  # an error that no other method would improve on


class UsualLimit(int):
    """A default `maxiter`. Unlike a caller's own, it grows for equations that converge slowly."""


USUAL_LIMIT = UsualLimit(100)


class Tolerance(NamedTuple):
    rtol: float = 1e-8
    atol: float = 0.0
    maxiter: int = USUAL_LIMIT

    @classmethod
    def read(cls, rtol: Any, atol: Any, maxiter: Any, slowness: int) -> "Tolerance":
        """Check a caller's arguments. A default `maxiter` grows by the equation's `slowness`."""
        rtol, atol = checks.number(rtol, "rtol"), checks.number(atol, "atol")
        if isinstance(maxiter, UsualLimit):
            return cls(rtol, atol, UsualLimit(maxiter * slowness))
        return cls(rtol, atol, checks.whole_number(maxiter, "maxiter", 0))

    @property
    def error(self) -> float:
        """The error that is allowed where the residual has met rtol."""
        return max(100 * self.rtol, 1e-6)


class ConvergenceTest:
    """A convergence test follows the iterates on one system, and gives a verdict once there is one.

    The fields and their norms count in multiples of `unit`.
    """

    floor_error = 1e-6  # at the rounding floor, a lesser error is not worth a costly fallback

    def __init__(self, estimator: Estimator, tolerance: Tolerance, unit: float = 1.0) -> None:
        self.estimator, self.tolerance, self.unit = estimator, tolerance, unit
        self.norms, self.at_floor = estimator.norms, False
        self._system = estimator.system
        self._verified: list[float] = []
        self._floor = self._least_error = math.inf

    def begin(self, size: float, guess: Field | None, earlier: list[float]) -> None:
        """Take the norm of the right-hand side, the caller's guess, and the residuals' norms on
        any system that has handed the solve over."""
        self.target = self._due = max(self.tolerance.rtol * size, self.tolerance.atol / self.unit)
        self._guess, self._earlier = guess, earlier

    def get_target(self) -> float:
        """Return the residual's norm that meets the tolerance."""
        return self.target

    @property
    def iterations(self) -> int:
        return len(self._earlier) + len(self.norms) - 1

    @property
    def history(self) -> list[float]:
        """The norm of each residual, from the first guess on."""
        return [*self._earlier, *self.norms]

    def is_due(self, iterate: Iterate) -> bool:
        """Return whether the next iterate, whose residual is a recurrence's, needs a true one."""
        return iterate.norm <= self._due or self._iterations_left <= 1

    def judge(self, iterate: Iterate) -> str | None:
        """Record the next iterate, and return why the solve should stop there, if it should."""
        self.record(iterate)
        if not math.isfinite(iterate.norm) or iterate.norm > _BLOW_UP * self.norms[0]:
            return "divergence"
        if iterate.is_verified and self._has_converged(iterate):
            return "converged"
        # The first cycle may raise the residual while it lowers the error, so it is no baseline.
        if iterate.is_verified and len(self.norms) > 1:
            self._verified.append(iterate.norm)
            # CG can polish the last bits for long, and on a hard problem it can stand still.
            gain, slowness = (0.5, 1) if self.at_floor else (0.99, self._system.slowness)
            if _has_stalled(self._verified, gain, slowness) and not self._error_is_falling():
                pairs = itertools.pairwise(self._verified[-_PATIENCE:])
                is_rising = all(1.001 * old < new for old, new in pairs)
                return "divergence" if is_rising else "stagnation"
        if self._iterations_left <= 0:
            return "iteration limit"
        return "too slow" if self._is_slow() and self._fallback_would_pay() else None

    def has_failed(self, verdict: str | None, error: float) -> bool:
        """Return whether a verdict is one that a sturdier method might overturn."""
        if verdict in ("converged", "iteration limit"):
            return verdict != "converged" and self._has_usual_limit
        # Every method has the same rounding floor, so only a cheap one is tried against that.
        is_rounding = self.at_floor and self._system.fallback_cost > 0
        return not error < (self.floor_error if is_rounding else _EXACT)

    def record(self, iterate: Iterate) -> None:
        """Take note of the next iterate, and log it."""
        self.estimator.record(iterate)
        if _log.isEnabledFor(logging.DEBUG):
            residual, target = self._progress()
            facts = {"step": self.iterations, "residual": residual, "target": target}
            _log.debug("iteration %(step)d: residual %(residual).3e", facts, extra=facts)

    def amend(self, iterate: Iterate) -> None:
        """Replace the last iterate by the same one with its true residual."""
        self.estimator.amend(iterate)

    def _progress(self) -> tuple[float, float]:
        return self.norms[-1] * self.unit, self.target * self.unit

    def _has_converged(self, iterate: Iterate) -> bool:
        (rtol, atol, _), allowed = self.tolerance, self.tolerance.error
        if iterate.norm <= atol / self.unit:
            self.estimator.is_clearly_within(math.inf)
            return True
        if iterate.norm > self.target:
            self.at_floor, allowed = self._is_at_floor(iterate), 100 * rtol
            if not self.at_floor or allowed < EPSILON:
                return False
        elif iterate.norm > self._due and not (iterate.look_ahead or self._is_at_floor(iterate)):
            return False  # the error was too large a moment ago, and is costly to estimate
        if self._error_is_within(iterate, allowed):
            return True
        if iterate.norm <= self._due:  # look again when the error should have followed
            self._due = iterate.norm * min(max(0.5 * allowed / self.estimator.error(), 1e-3), 0.25)
        return False

    def _error_is_within(self, iterate: Iterate, allowed: float) -> bool:
        estimator, u = self.estimator, iterate.u
        if self._guess is None or u is None:
            return estimator.is_within(allowed)
        change = self._system.operator.peak(elementwise(np.subtract, u, self._guess))
        if estimator.is_within(min(allowed, estimator.relative(_OF_THE_CHANGE * change, u))):
            return True
        error, least = estimator.error(), self._least_error
        self._least_error = min(error, least)
        is_settled = error <= _MERE_ROUNDING or error > least / 2
        return error <= allowed and is_settled and iterate.norm <= 4 * self._floor_under(u)

    def _is_at_floor(self, iterate: Iterate) -> bool:
        """Return whether the residual has stopped falling, at its rounding floor."""
        if iterate.u is None or len(self.norms) == 1 or iterate.norm < 0.5 * self.norms[-2]:
            return False
        # The floor follows u, which hardly moves after the first iterations.
        if iterate.norm <= 1e4 * self._floor:
            self._floor = self._floor_under(iterate.u)
        return iterate.norm <= 4 * self._floor

    def _floor_under(self, u: Field) -> float:
        # The noise is drawn anew each time, since one draw may cancel across a few stiff faces.
        return rounding_floor(self._system, u, seed=self.iterations)

    @property
    def _iterations_left(self) -> int:
        """A caller's own limit is on all iterations, and the default one on each system's."""
        maxiter = self.tolerance.maxiter
        return maxiter - (len(self.norms) - 1 if self._has_usual_limit else self.iterations)

    @property
    def _has_usual_limit(self) -> bool:
        return isinstance(self.tolerance.maxiter, UsualLimit)

    def _fallback_would_pay(self) -> bool:
        """Return whether the fallback would be sooner done than the iterations that are to come.

        CG can stand still for a while, so its pace is believed only after some of that time.
        """
        count, cost = len(self.norms) - 1, self._system.fallback_cost
        if not min(cost / 10, _LONGEST_TRIAL) < count or cost == math.inf:
            return False
        earlier, now = min(self.norms[1 : count // 2 + 1]), min(self.norms[count // 2 :])
        if count > cost or not 0 < self.target <= now < earlier:
            return count > cost or not now < max(earlier, self.target)
        to_come = count / 2 * math.log(self.target / now) / math.log(now / earlier)
        return to_come > min(cost, self._iterations_left)

    def _is_slow(self) -> bool:
        """Return whether a dozen iterations have gained too little, in residual or in error."""
        if len(self.norms) <= _TRIAL + 4 or (self.at_floor and not self.estimator.steady_rate()):
            return False
        corrections = self.estimator.corrections
        histories = [corrections] * (corrections[-1] >= 0) + [self.norms] * (not self.at_floor)
        return not all(
            min(each[-4:]) < _LEAST_GAIN * min(each[-_TRIAL - 4 : -_TRIAL]) for each in histories
        )

    def _error_is_falling(self) -> bool:
        """Return whether the other rows still improve, beneath a floor that stiff rows set."""
        corrections = [each for each in self.estimator.corrections if each > 0]
        has_gained = len(corrections) > _PATIENCE and not _has_stalled(corrections, 0.3)
        return has_gained or 0 < self.estimator.steady_rate() < 0.99


def _has_stalled(history: list[float], gain: float, slowness: int = 1) -> bool:
    earlier, recent = history[: -_PATIENCE * slowness], history[-_PATIENCE * slowness :]
    return bool(earlier) and min(recent) > gain * min(earlier)
