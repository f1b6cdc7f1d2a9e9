"""Conjugate gradients, preconditioned by a cycle."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

from ..multigrid.cycles import Step, cycle
from ..multigrid.level import Level
from ..multigrid.null_space import NullSpace
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field, combine, power_of_two, shifted
from .recurrence import Recurrence

REBALANCED = 1e-3  # each time that the residual has fallen this far, so its rounding matters more
_NEAR_EXACT = 1e-3  # the share of the error that a step leaves


class Direction(NamedTuple):
    slope: float  # p . r
    energy: float  # p . A p
    correction: float  # the peak of the preconditioned residual


class Search(ABC):
    """CG's vectors and the work on them, which a back end may fuse with its cycle's passes."""

    u: Field | None
    trusted_gain = 1e-10  # how far the recurrence can fall before it may have left the truth

    @abstractmethod
    def true_residual(self) -> float:
        """Form the residual afresh, and return its norm."""

    @abstractmethod
    def next_direction(self) -> Direction:
        """Precondition the residual, and make the result conjugate to the last direction."""

    @abstractmethod
    def advance(self, length: float, goes_on: bool) -> float:
        """Move u along the direction; and if `goes_on`, the residual too, returning its norm."""


def conjugate_gradients(search: Search, target: float) -> Iterator[Step]:
    """The guess, then each iterate. It is the flexible form, so the cycle need not be symmetric."""
    running = Recurrence(last_true := search.true_residual())
    upcoming = functools.cache(search.next_direction)

    def look_ahead() -> float:
        return upcoming().correction

    yield Step(search.u, last_true, look_ahead=look_ahead)
    while True:
        slope, energy, correction = upcoming()
        upcoming.cache_clear()
        length = slope / energy if energy > 0 else 0.0
        limit = search.trusted_gain * last_true
        limit = limit if limit > 10 * target else target
        goes_on = bool(length) and running.is_worth_updating(limit)
        norm = search.advance(length, goes_on)
        if verified := not norm > limit:
            expected, norm = norm if goes_on else running.expected, search.true_residual()
            # Singles may fall short of a large gain, with no floor in sight.
            is_stuck = expected <= target or norm > 1e-3 * last_true or norm > 1e3 * expected
            running.correct(last_true := norm, expected if is_stuck else norm)
        else:
            running.follow(norm)
        yield Step(search.u, norm, verified, correction, look_ahead=look_ahead)


class SingleSearch(Search):
    """For passes in single precision, on `A / scale`. u and true residuals stay in double.

    The residual counts in multiples of a unit that keeps it well inside the range of singles.
    A direction's energy follows from products that the way up already has (as in Chronopoulos and
    Gear's CG), so the direction itself is first formed where it is used, on the next way down.
    """

    trusted_gain = 1e-4

    def __init__(self, u: Field | None, scale: float) -> None:
        self.u, self._scale = u, scale
        self._norm = self._unit = 1.0
        self._energy = self._share = self._error = 0.0

    def true_residual(self) -> float:
        expected = self._norm or 1.0
        self._unit = power_of_two(expected)
        self._norm = self._form_residual(1 / self._unit)
        if 0 < self._norm < math.inf and not 1e-6 < self._norm / expected < 1e6:
            return self.true_residual()
        return self._norm

    @abstractmethod
    def _form_residual(self, factor: float) -> float:
        """Keep `factor (rhs - A u)`, and return the norm of `rhs - A u`."""

    def _conjugate(
        self, peak: float, slope: float, energy: float, overlap: float = 0.0
    ) -> Direction:
        """`z + share p`, from the peak of z, `z . r`, `z . A z` and `p . A z`."""
        # After a near-exact step, z is the rounding of its length, and conjugacy would cancel it.
        last, self._error = self._error, self._unit * math.sqrt(abs(slope))
        goes_on = self._energy > 0 and self._error > _NEAR_EXACT * last
        self._share = -overlap / self._energy if goes_on else 0.0
        self._energy = energy + self._share * overlap
        return Direction(slope, self._energy, self._in_u(peak))

    def _in_u(self, amount: float) -> float:
        return amount * self._unit / self._scale


class PlainSearch(Search):
    """For any level, one vector operation at a time."""

    def __init__(
        self,
        level: Level,
        work: Workspace,
        rhs: Field,
        u: Field | None,
        kind: str,
        null_space: NullSpace | None = None,
    ) -> None:
        self._null_space, self._is_balanced, self._greatest = null_space, True, 0.0
        self._level, self._work, self._rhs, self.u, self._kind = level, work, rhs, u, kind
        self._residual, self._direction, self._image = (
            work.field(level, name) for name in ("residual", "direction", "image")
        )
        self._energy = 0.0

    def true_residual(self) -> float:
        self._is_balanced = self.u is None
        if self.u is None:
            shifted(self._residual, self._rhs)
        else:
            self._level.residual(self._rhs, self.u, self._residual)
        self._greatest = self._level.norm(self._residual)
        return self._greatest

    def next_direction(self) -> Direction:
        level, direction = self._level, self._direction
        if not self._is_balanced and self._null_space is not None:
            # Rounding leaves a net source, which CG would chase along the constants for ever.
            self._residual = self._null_space.balanced(self._residual, None)
            self._is_balanced = True
        z = cycle(level, self._work, self._residual, None, self._kind)
        if self._energy > 0:
            combine(direction, 1.0, z, -level.dot(z, self._image) / self._energy, direction)
        else:
            shifted(direction, z)
        self._energy = level.dot(direction, level.apply(direction, self._image))
        return Direction(level.dot(direction, self._residual), self._energy, level.peak(z))

    def advance(self, length: float, goes_on: bool) -> float:
        direction, residual = self._direction, self._residual
        if self.u is None:
            self.u = combine(self._work.field(self._level, "u"), length, direction, 0.0, direction)
        else:
            combine(self.u, 1.0, self.u, length, direction)
        if not goes_on:
            return math.nan
        norm = self._level.norm(combine(residual, 1.0, residual, -length, self._image))
        self._greatest = max(self._greatest, norm)
        if norm < REBALANCED * self._greatest:
            self._is_balanced, self._greatest = False, norm
        return norm
