"""When to stop, and why.

A residual alone misleads both ways: a few stiff rows can fill |b|, and rounding can hold it above
the target when u is right. So a solve has converged when

1. the residual is within atol; or
2. it is within rtol |b|, and the estimated error is within max(100 rtol, 1e-6); or
3. it has reached its rounding floor, and the estimated error is within 100 rtol.
"""

import itertools
import logging
import math
from typing import NamedTuple

import numpy as np

from ..runtime.vectors import Field
from .backend import Backend
from .cycles import Step

_log = logging.getLogger("vankamg.solver")

_EPSILON = float(np.finfo(np.float64).eps)
_PATIENCE = 8  # steps without progress before giving up
_BLOW_UP = 1e12
_NEGLIGIBLE = 1e-11  # an error that is not worth a second direct solve to estimate better
_TRIAL, _LEAST_GAIN = 12, 2e-3  # at this pace, eight digits take 36 steps


class Tolerance(NamedTuple):
    rtol: float = 1e-8
    atol: float = 0.0
    maxiter: int = 100


class Monitor:
    """Follows the steps of one solve, and gives a verdict once there is one.

    `rhs`, whose norm is `size`, counts in multiples of `unit`, and so do `norms` and `held_peak`,
    the greatest value in a fixed cell.
    """

    def __init__(
        self,
        backend: Backend,
        tolerance: Tolerance,
        rhs: Field,
        size: float,
        unit: float = 1.0,
        held_peak: float = 0.0,
    ) -> None:
        self._backend, self._rhs, self._held_peak = backend, rhs, held_peak
        self.tolerance, self.unit = tolerance, unit
        self.target = max(tolerance.rtol * size, tolerance.atol / unit)
        self.norms: list[float] = []
        self.earlier: list[float] = []  # the norms of steps that another back end took
        self.at_floor = False
        self._corrections: list[float] = []
        self._verified: list[float] = []
        self._error: float | None = None
        self._floor = math.inf
        self._unverified_peak, self._was_verified = 0.0, True  # since the last true residual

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
        return "iteration limit" if self.steps >= self.tolerance.maxiter else None

    def is_slow(self) -> bool:
        """Whether a dozen steps have gained too little, in the residual or in the error."""
        if len(self.norms) <= _TRIAL + 4 or self.at_floor:
            return False
        histories = (self.norms, self._corrections)
        return not all(
            min(each[-4:]) < _LEAST_GAIN * min(each[-_TRIAL - 4 : -_TRIAL]) for each in histories
        )

    def record(self, step: Step) -> None:
        self.norms.append(step.norm)
        self._corrections.append(step.correction)
        self._unverified_peak = max(
            step.correction, 0.0 if self._was_verified else self._unverified_peak
        )
        self._was_verified = step.verified
        self._error = None
        if step.u is not None and step.error > 0:
            self._error = self._relative(step.error, step.u)
        if _log.isEnabledFor(logging.DEBUG):
            facts = {"step": self.steps, "residual": step.norm * self.unit}
            extra = {**facts, "target": self.target * self.unit}
            _log.debug("step %(step)d: residual %(residual).3e", facts, extra=extra)

    def error(self, u: Field | None) -> float:
        """The estimate of max|u - exact| / max|u| for the last step: a cycle on its residual."""
        if self._error is None:
            if u is None or not 0 < self.norms[-1] < math.inf:
                return math.inf if self.norms[-1] else 0.0
            backend = self._backend
            if least := backend.least_eigenvalue:
                bound = self._relative(self.norms[-1] / least / math.sqrt(backend.operator.size), u)
                if bound < _NEGLIGIBLE:
                    self._error = bound
                    return bound
            change = backend.precondition(backend.residual(self._rhs, u))
            backend.null_space.project(change)
            # A cycle that leaves a share of the error behind finds only the rest of it.
            self._error = self._relative(backend.operator.peak(change) / (1 - self._rate()), u)
        return self._error

    def _has_converged(self, step: Step) -> bool:
        rtol, atol, _ = self.tolerance
        if step.norm * self.unit <= atol:
            self._error = self._extrapolated_error(step)
            return True
        if step.norm <= self.target:
            allowed = max(100 * rtol, 1e-6) / self._backend.blindness
            # A clear case needs no further cycle, which would cost a box a fifth of its time.
            extrapolated = self._extrapolated_error(step)
            if extrapolated is not None and extrapolated <= allowed / 3:
                self._error = extrapolated
            elif step.look_ahead and step.u is not None and 0 < step.norm < 0.7 * self.norms[-2]:
                # If the estimate is too large, its cycle is then not lost.
                self._error = self._relative(step.look_ahead() / (1 - self._rate()), step.u)
            return self.error(step.u) <= allowed
        self.at_floor = self._is_at_floor(step)
        return self.at_floor and 100 * rtol >= _EPSILON and self.error(step.u) <= 100 * rtol

    def _extrapolated_error(self, step: Step) -> float | None:
        """The last correction times its rate, where both it and the residual fall steadily."""
        corrections, norms = self._corrections[-3:], self.norms[-3:]
        if step.u is None or step.is_partial or not all(each > 0 for each in corrections + norms):
            return None
        pairs = [*itertools.pairwise(corrections), *itertools.pairwise(norms)]
        rates = [new / old for old, new in pairs]
        if max(rates) > min(0.7, 4 * min(rates)):
            return None
        rate = math.prod(rates) ** (1 / len(rates))
        error = step.correction * rate / (1 - rate)
        # A recurrence cannot see the error that its own rounding has left.
        rounding = self._backend.rounding * self._unverified_peak
        return self._relative(error, step.u) if error > rounding else None

    def _is_at_floor(self, step: Step) -> bool:
        """Whether the residual has stopped falling at what rounding u's last bit would leave."""
        if step.u is None or (len(self.norms) > 1 and step.norm < 0.5 * self.norms[-2]):
            return False
        # The floor follows u, which hardly moves once the first steps are done.
        if len(self.norms) > 1 and step.norm <= 100 * self._floor:
            noise = np.random.default_rng(0).choice([-_EPSILON, _EPSILON], 8191)
            shaken = self._backend.residual(0 * step.u, np.resize(noise, step.u.size) * step.u)
            self._floor = self._backend.operator.norm(shaken)
        return len(self.norms) > 1 and step.norm <= 4 * self._floor

    def _error_is_falling(self) -> bool:
        """Beneath the floor that stiff rows set, the others may still improve."""
        corrections = [each for each in self._corrections if each > 0]
        has_gained = len(corrections) > _PATIENCE and not _has_stalled(corrections, 0.3)
        return has_gained or 0 < self._steady_rate() < 0.99

    def _steady_rate(self) -> float:
        """The corrections' factor per step if they have long been falling, or else zero."""
        recent = self._corrections[-_PATIENCE:]
        if len(recent) < _PATIENCE or not all(
            0 < new < old for old, new in itertools.pairwise(recent)
        ):
            return 0.0
        return (recent[-1] / recent[0]) ** (1 / (_PATIENCE - 1))

    def _rate(self) -> float:
        """That, or the residual's mean factor down to where it came near its least."""
        if steady := self._steady_rate():
            return min(steady, 0.999)
        least = min(self.norms[1:], default=0.0)
        if len(self.norms) < 3 or not self.norms[1] > 2 * least:
            return 0.0
        last = next(step for step, norm in enumerate(self.norms) if step and norm <= 2 * least)
        return min((self.norms[last] / self.norms[1]) ** (1 / (last - 1)), 0.99)

    def _relative(self, error: float, u: Field) -> float:
        peak = max(self._backend.operator.peak(u), self._held_peak)
        return max(error / peak, _EPSILON) if peak else math.inf


def _has_stalled(history: list[float], gain: float) -> bool:
    earlier, recent = history[:-_PATIENCE], history[-_PATIENCE:]
    return bool(earlier) and min(recent) > gain * min(earlier)
