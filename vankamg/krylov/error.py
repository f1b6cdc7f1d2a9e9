"""Estimating how far an iterate is from the exact solution.

The error is `A⁻¹ r`, and one cycle on the true residual r finds most of it. It finds only what
some level can represent, which is why no coarse cell may join what the medium separates.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..runtime.vectors import Field
from .cg import CG
from .system import Iterate, System

EPSILON = float(np.finfo(np.float64).eps)
_NEGLIGIBLE = 1e-10  # an error that is not worth a second direct solve to estimate better
_STEADY_ITERATIONS = 8
_MOST_ESTIMATING_ITERATIONS = 50  # times the equations' slowness
MOST_UNFOUND = 30  # of an error's energy, over what is found: the estimate is then over a sixth


class Error(NamedTuple):
    peak: float  # max|u - exact|
    energy: float  # what u dissipates above the exact solution


def error_behind(system: System, residual: Field) -> Error:
    """Estimate the error that leaves a residual, by the system's preconditioner."""
    change = system.estimate_error(residual)
    system.null_space.project(change)
    return Error(system.operator.peak(change), abs(system.operator.dot(residual, change)))


def error_by_cg(state: CG, least_share: float, slowness: int) -> Field:
    """Estimate an error by a rough solve from zero, where one cycle may find only a sliver of it.

    The energy that CG has not found yet is at most `p_dot_r` over the least share of any error that
    its preconditioner finds. If that may still be far more than it has found, the result is scaled
    up to match.
    """
    found = 0.0
    for count, drop in enumerate(state.energy_decrements(), 1):
        found, unfound = found + drop, abs(state.p_dot_r) / least_share
        is_settled = not (3 * count * drop > found or unfound > MOST_UNFOUND * found)
        if is_settled or not drop or count >= _MOST_ESTIMATING_ITERATIONS * slowness:
            break
    state.advance(updates=False)
    assert state.u is not None
    if unfound > MOST_UNFOUND * found > 0:
        state.u *= math.sqrt(unfound / found)
    return state.u


def rounding_floor(system: System, u: Field, seed: int = 0) -> float:
    """Return the norm of the `rounding_residual`."""
    return system.operator.norm(rounding_residual(system, u, seed))


def rounding_residual(system: System, u: Field, seed: int) -> Field:
    """Return a residual such as rounding u's last bit would leave."""
    noise = np.resize(np.random.default_rng(seed).normal(0, EPSILON, 8191), u.size) * u
    return system.residual(np.zeros(u.size, u.dtype), noise)


def relative_error(error: float, scale: float) -> float:
    """Return an error as a share of a scale. It is never less than rounding."""
    return max(error / scale, EPSILON) if scale else math.inf


class Estimator:
    """An estimator follows the iterates of one solve, and gives `max|u - exact| / max|u|`.

    `fixed_peak` is the greatest value in a fixed cell, in the units of the fields. An equation with
    another measure of its error overrides `relative`, `_estimated` and `_extrapolated`.
    """

    def __init__(self, system: System, rhs: Field, fixed_peak: float = 0.0) -> None:
        self.system, self.rhs, self._fixed_peak = system, rhs, fixed_peak
        self.norms: list[float] = []
        self.corrections: list[float] = []
        self._error: float | None = None
        self._unverified_peak = 0.0  # the greatest correction since the last true residual

    def record(self, iterate: Iterate) -> None:
        """Take note of the next iterate, to which the other methods then apply."""
        since = self._unverified_peak if self.norms and not self._last.is_verified else 0.0
        self._unverified_peak = max(iterate.correction, since)
        self.norms.append(iterate.norm)
        self.corrections.append(iterate.correction)
        self._last: Iterate = iterate
        self._error = None
        if iterate.u is not None and iterate.error > 0:
            self._error = self.relative(iterate.error, iterate.u)

    def amend(self, iterate: Iterate) -> None:
        """Replace the last iterate by the same one with its true residual."""
        del self.norms[-1], self.corrections[-1]
        self.record(iterate)

    def error(self) -> float:
        """Return the estimate, which may cost a cycle."""
        if self._error is None:
            if self._last.u is None or not 0 < self.norms[-1] < math.inf:
                return math.inf if self.norms[-1] else 0.0
            self._error = self._estimated(self._last.u)
        return self._error

    def is_within(self, allowed: float) -> bool:
        """Return whether the error is within a bound, at the least cost."""
        return self.is_clearly_within(allowed) or self.error() <= allowed

    def is_clearly_within(self, allowed: float) -> bool:
        """Return whether extrapolation shows that. A cycle would cost a box a fifth of its time."""
        extrapolated = None if self._last.u is None else self._extrapolated(self._last.u)
        if extrapolated is None or extrapolated > allowed / 3:
            return False
        self._error = extrapolated
        return True

    def relative(self, error: float, u: Field) -> float:
        """Return an error as a share of the greatest value of u."""
        peak = self.system.null_space.peak_when_projected(u)
        return relative_error(error, max(peak, self._fixed_peak))

    def steady_rate(self) -> float:
        """Return the corrections' factor per iteration if they have long been falling, or zero."""
        recent = self.corrections[-_STEADY_ITERATIONS:]
        is_falling = all(0 < new < old for old, new in itertools.pairwise(recent))
        if len(recent) < _STEADY_ITERATIONS or not is_falling:
            return 0.0
        return (recent[-1] / recent[0]) ** (1 / (_STEADY_ITERATIONS - 1))

    def _estimated(self, u: Field) -> float:
        system, norm = self.system, self.norms[-1]
        if least := system.least_eigenvalue:
            size = system.operator.total(system.operator.local_size)
            if (bound := self.relative(norm / least / math.sqrt(size), u)) < _NEGLIGIBLE:
                return bound
        # Near the rounding floor, the method's own residual is too rough to look ahead from.
        is_falling = norm < 0.7 * [math.inf, *self.norms][-2]
        if self._last.look_ahead and is_falling:
            peak = self._last.look_ahead()
        else:
            peak = error_behind(system, system.residual(self.rhs, u)).peak
        return self.relative(peak / system.share_found(self._rate()), u)

    def _rate(self) -> float:
        """Return the steady rate, or else the residual's mean one until it came near its least."""
        if steady := self.steady_rate():
            return min(steady, 0.999)
        least = min(self.norms[1:], default=0.0)
        if len(self.norms) < 3 or not self.norms[1] > 2 * least:
            return 0.0
        last = next(count for count, norm in enumerate(self.norms) if count and norm <= 2 * least)
        return min((self.norms[last] / self.norms[1]) ** (1 / (last - 1)), 0.99)

    def _extrapolated(self, u: Field) -> float | None:
        """Return the sum of the corrections to come, if they and the residual fall steadily."""
        corrections, norms = self.corrections[-3:], self.norms[-3:]
        if self._last.is_partial or not all(each > 0 for each in corrections + norms):
            return None
        if not self.system.may_extrapolate:
            return None
        pairs = [*itertools.pairwise(corrections), *itertools.pairwise(norms)]
        rates = [new / old for old, new in pairs]
        if max(rates) > min(0.7, 4 * min(rates)):
            return None
        rate = math.prod(rates) ** (1 / len(rates))
        error = corrections[-1] * rate / (1 - rate)
        # A recurrence cannot see the error that its own rounding has left.
        rounding = 30 * self.system.rounding * self._unverified_peak
        return self.relative(error, u) if error > rounding else None
