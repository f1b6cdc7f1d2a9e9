"""The loop that all Krylov methods share: they update a residual, and now and then replace it.

A recurrence is cheaper than forming `b - A u`, but rounding leads it away from the truth, the more
so in single precision. So it is trusted only down to a limit, and then the true residual takes its
place (van der Vorst and Ye's residual replacement).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from ..runtime.vectors import Field, power_of_two
from .system import Iterate, Target


class KrylovState(ABC):
    """A Krylov state holds one method's vectors. `iterates` drives it.

    The iterate and the true residual are in double precision. The residual that the method works on
    is in `precision`, and counts in multiples of `unit`, which keeps it well inside that range.
    """

    trusted_gain = 1e-10  # how far the recurrence can fall before it may have left the truth
    drift = 0.0  # how far it has left the truth by now, if the method can tell
    is_moving = True  # whether the coming iteration changes u

    def __init__(self, u: Field | None, precision: type) -> None:
        self.u, self.precision = u, precision
        self.norm = self.unit = self._last_true = self._rate = 1.0
        self._correction, self._is_at_floor = math.nan, False
        self._upcoming: float | None = None

    def iterates(self, target: Target) -> Iterator[Iterate]:
        """Yield the guess, and then each iterate."""
        self.replace_residual()
        yield self._iterate()
        while True:
            self._correction, self._upcoming = self.look_ahead(), None
            limit, before = self._trusted_limit(target()), self.norm
            expected = self._rate * before
            # An update is wasted where the true residual is likely to be wanted anyway.
            updates = self.is_moving and not self._is_at_floor and 1.3 * expected > limit
            self.norm = self.advance(updates)
            if self.norm > limit:
                iterate = self._iterate()._replace(verify=self._verified)
            else:
                expected = self.norm = max(
                    expected if math.isnan(self.norm) else self.norm, self.drift
                )
                last_true, iterate = self._last_true, self._verified()
                self._is_at_floor |= _has_met_floor(self.norm, expected, last_true, target())
            self._rate = min(self.norm / before, 1.0) if before else 1.0
            yield iterate

    def replace_residual(self) -> None:
        """Form the true residual, and set `norm`."""
        expected, is_single = self.norm or 1.0, self.precision is np.float32
        self.unit, self._upcoming = power_of_two(expected) if is_single else 1.0, None
        self.norm = self._last_true = self._form_residual(1 / self.unit)
        if is_single and 0 < self.norm < math.inf and not 1e-6 < self.norm / expected < 1e8:
            self.replace_residual()

    def look_ahead(self) -> float:
        """Prepare the next iteration unless that is done, and return the size of its correction."""
        if self._upcoming is None:
            self._upcoming = self._prepare()
        return self._upcoming

    @abstractmethod
    def advance(self, updates: bool) -> float:
        """Take the iteration that has been prepared, and return the new residual's norm.

        It returns NaN to have the true residual formed, as it may unless it `updates` the residual.
        """

    @abstractmethod
    def _form_residual(self, factor: float) -> float:
        """Keep `factor (rhs - A u)` as the residual, and return the norm of `rhs - A u`."""

    @abstractmethod
    def _prepare(self) -> float:
        """Precondition the residual, and return the greatest entry of the result."""

    def _trusted_limit(self, target: float) -> float:
        """Return the norm down to which the recurrence is believed."""
        limit = self.trusted_gain * self._last_true
        return limit if limit > 10 * target else target

    def _iterate(self) -> Iterate:
        return Iterate(self.u, self.norm, correction=self._correction)

    def _verified(self) -> Iterate:
        self.replace_residual()
        return self._iterate()


def _has_met_floor(norm: float, expected: float, last_true: float, target: float) -> bool:
    """Return whether a true residual that is far above the expected one has stalled.

    In single precision the recurrence can drift before the true residual stalls, so a large gain
    since the last true residual is excused.
    """
    has_gained = expected > target and norm <= min(1e-3 * last_true, 1e3 * expected)
    return norm > 4 * expected and not has_gained
