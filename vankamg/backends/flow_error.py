"""How far a flow is from the exact one, in its velocity or its pressure."""

import math

from ..krylov.error import EPSILON, Estimator
from ..multigrid.cycles import Step
from ..runtime.vectors import Field, peak
from .flow import FlowBackend, FlowSearch

_FAST = 0.2  # at slower rates, the error is estimated by one more cycle
_NOISE = 100  # times the velocity that the sources' last bits would drive: what an estimate shows


class FlowEstimator(Estimator):
    """The search's next correction shows the error. The sources' peak is about one.

    Where the pressure balances nearly all the force, rounding alone may keep the velocity from its
    tolerance. Once the residual stops falling, such an error is left out, and is `excused`.
    """

    _backend: FlowBackend

    def __init__(self, backend: FlowBackend, rhs: Field, search: FlowSearch) -> None:
        super().__init__(backend, rhs, 0.0)
        self._search, self._length = search, max(backend.equations.staggered.lengths)
        self._noise = _NOISE * EPSILON / (1 / self._length + backend.equations.least_shift)
        self._last_norm, self.excused = math.inf, 0.0

    def error(self, u: Field | None) -> float:
        if self._error is None:
            if u is None or not 0 < self.norms[-1] < math.inf:
                return math.inf if self.norms[-1] else 0.0
            change, unit = self._search.correction()
            factor = unit / self._backend.share_found(self._rate())
            (off, pressure_off), (speed, pressure) = self._peaks(change, factor), self._scales(u)
            is_falling = EPSILON * self.norms[0] < self.norms[-1] < self._last_norm / 2
            self._error, self.excused = _share(pressure_off, pressure), 0.0
            if is_falling or not off <= self._noise:
                self._error = max(_share(off, speed), self._error)
            elif not self._is_at_rest(speed):
                self.excused = _share(off, speed)
            self._last_norm = self.norms[-1]
        return self._error

    def relative(self, error: float, u: Field) -> float:
        return _share(error, self._scales(u)[0])

    def _extrapolated(self, step: Step) -> float | None:
        """The last step times its rate, where the residual falls fast and steadily."""
        last, norms = self._backend.last_change(self._search), self.norms[-3:]
        if last is None or step.u is None or len(norms) < 3 or not min(norms) > 0:
            return None
        if (rate := max(norms[1] / norms[0], norms[2] / norms[1])) > _FAST:
            return None
        errors = self._peaks(last[0], last[1] * rate / (1 - rate))
        return max(map(_share, errors, self._scales(step.u)))

    def _is_at_rest(self, speed: float) -> bool:
        """Then it has no velocity to be wrong about. A tight drag may hide a real one in noise."""
        slowest = 1 / (self._length * (1 + self._backend.equations.greatest_shift))
        return speed <= self._noise < slowest

    def _scales(self, u: Field) -> tuple[float, float]:
        """A pressure of zero is judged beside the viscous stress, or what the sources could raise
        if that is less."""
        self._backend.null_space.project(u)
        speed, pressure = self._peaks(u, 1.0)
        return speed, max(pressure, min(speed / self._length, self._length))

    def _peaks(self, field: Field, factor: float) -> tuple[float, float]:
        operator, pressure = self._backend.operator, self._backend.split(field)[-1]
        return factor * operator.peak(field), factor * operator.largest(peak(pressure))


def _share(error: float, scale: float) -> float:
    return max(error / scale, EPSILON) if scale else math.inf
