"""How far an iterate is from the exact solution.

The error is `A⁻¹ r`, and one cycle on the true residual r finds most of it. It finds only what
some level can represent, which is why no coarse cell may join what the medium separates.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..backends.base import Backend
from ..multigrid.cycles import Step
from ..runtime.vectors import Field

EPSILON = float(np.finfo(np.float64).eps)
_NEGLIGIBLE = 1e-10  # an error that is not worth a second direct solve to estimate better
_STEADY_STEPS = 8


class Error(NamedTuple):
    peak: float  # max|u - exact|
    energy: float  # what u dissipates above the exact solution


def error_behind(backend: Backend, residual: Field) -> Error:
    change = backend.precondition(residual)
    backend.null_space.project(change)
    return Error(backend.operator.peak(change), abs(backend.operator.dot(residual, change)))


class Estimator:
    """Follows the steps of one solve, and estimates `max|u - exact| / max|u|` for the last.

    `held_peak` is the greatest value in a fixed cell, in the units of the fields.
    """

    def __init__(self, backend: Backend, rhs: Field, held_peak: float) -> None:
        self._backend, self._rhs, self._held_peak = backend, rhs, held_peak
        self.norms: list[float] = []
        self.corrections: list[float] = []
        self._error: float | None = None
        self._unverified_peak, self._was_verified = 0.0, True  # since the last true residual

    def record(self, step: Step) -> None:
        self.norms.append(step.norm)
        self.corrections.append(step.correction)
        self._unverified_peak = max(
            step.correction, 0.0 if self._was_verified else self._unverified_peak
        )
        self._was_verified, self._error = step.verified, None
        if step.u is not None and step.error > 0:
            self._error = self.relative(step.error, step.u)

    def error(self, u: Field | None) -> float:
        """By a cycle on the residual, unless the last step's error is known already."""
        if self._error is None:
            if u is None or not 0 < self.norms[-1] < math.inf:
                return math.inf if self.norms[-1] else 0.0
            backend = self._backend
            if least := backend.least_eigenvalue:
                bound = self.relative(self.norms[-1] / least / math.sqrt(backend.operator.size), u)
                if bound < _NEGLIGIBLE:
                    self._error = bound
                    return bound
            self._found(error_behind(backend, backend.residual(self._rhs, u)).peak, u)
        assert self._error is not None
        return self._error

    def is_within(self, step: Step, allowed: float) -> bool:
        if self.is_clearly_within(step, allowed):
            return True
        is_falling = 0 < step.norm < 0.7 * [math.inf, *self.norms][-2]
        if step.look_ahead and step.u is not None and is_falling:
            self._found(step.look_ahead(), step.u)  # if it is too large, its cycle is not lost
        return self.error(step.u) <= allowed

    def is_clearly_within(self, step: Step, allowed: float) -> bool:
        """That needs no further cycle, which would cost a box a fifth of its time."""
        extrapolated = self._extrapolated(step)
        if extrapolated is None or extrapolated > allowed / 3:
            return False
        self._error = extrapolated
        return True

    def relative(self, error: float, u: Field) -> float:
        peak = max(self._backend.null_space.peak_when_projected(u), self._held_peak)
        return max(error / peak, EPSILON) if peak else math.inf

    def steady_rate(self) -> float:
        """The corrections' factor per step if they have long been falling, or else zero."""
        recent = self.corrections[-_STEADY_STEPS:]
        if len(recent) < _STEADY_STEPS or not all(
            0 < new < old for old, new in itertools.pairwise(recent)
        ):
            return 0.0
        return (recent[-1] / recent[0]) ** (1 / (_STEADY_STEPS - 1))

    def _found(self, peak: float, u: Field) -> None:
        """A cycle that leaves a share of the error behind finds only the rest of it."""
        self._error = self.relative(peak / self._backend.share_found(self._rate()), u)

    def _rate(self) -> float:
        """The steady one, or the residual's mean factor down to where it came near its least."""
        if steady := self.steady_rate():
            return min(steady, 0.999)
        least = min(self.norms[1:], default=0.0)
        if len(self.norms) < 3 or not self.norms[1] > 2 * least:
            return 0.0
        last = next(step for step, norm in enumerate(self.norms) if step and norm <= 2 * least)
        return min((self.norms[last] / self.norms[1]) ** (1 / (last - 1)), 0.99)

    def _extrapolated(self, step: Step) -> float | None:
        """The last correction times its rate, where both it and the residual fall steadily."""
        corrections, norms = self.corrections[-3:], self.norms[-3:]
        if step.u is None or step.is_partial or not all(each > 0 for each in corrections + norms):
            return None
        if not self._backend.may_extrapolate:
            return None
        pairs = [*itertools.pairwise(corrections), *itertools.pairwise(norms)]
        rates = [new / old for old, new in pairs]
        if max(rates) > min(0.7, 4 * min(rates)):
            return None
        rate = math.prod(rates) ** (1 / len(rates))
        error = step.correction * rate / (1 - rate)
        # A recurrence cannot see the error that its own rounding has left.
        rounding = 30 * float(np.finfo(self._backend.method.dtype).eps) * self._unverified_peak
        return self.relative(error, step.u) if error > rounding else None
