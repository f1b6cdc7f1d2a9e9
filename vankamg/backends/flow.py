"""What the back ends for Stokes flow share: their fields, null space and measure of the error."""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from ..equations.stokes.equations import FlowEquations
from ..krylov.error import EPSILON, Estimator, relative_error
from ..multigrid.arithmetic import COMPILED
from ..multigrid.null_space import NullSpace, Runs
from ..runtime.vectors import Field, peak, power_of_two
from .base import Backend

_FAST = 0.2  # at slower rates, the error is estimated by one more cycle
_NOISE = 100  # times the velocity that the sources' last bits would drive: what an estimate shows
_LEADING_BITS = 44
_AT_REST = 1e-6  # of the speed that the sources would drive through the tightest drag


class FlowBackend(Backend):
    """A field has a component for each velocity and one for the pressure, all of one length.

    It packs from, and unpacks to, a list of arrays. The operator's `peak` is the velocities'.
    """

    equations: FlowEquations
    slowness = 1

    @abstractmethod
    def _pack_component(self, array: np.ndarray) -> Field: ...

    @abstractmethod
    def _unpack_component(self, field: Field) -> np.ndarray: ...

    @abstractmethod
    def _unknowns(self, component: int) -> np.ndarray:
        """Return which entries of a component are unknowns, and not padding."""

    @abstractmethod
    def _closed_regions(self) -> Runs:
        """Return the regions of the pressure's component that no open end anchors."""

    def pack(self, array: Sequence[np.ndarray]) -> Field:
        rows = (self._pack_component(each) * self._unknowns(k) for k, each in enumerate(array))
        return np.concatenate(list(rows))

    def unpack(self, field: Field) -> list[np.ndarray]:
        return list(map(self._unpack_component, self.split(field)))

    def split(self, field: Field) -> np.ndarray:
        """Return a view of a field with a row for each component."""
        return field.reshape(self.equations.grid.ndim + 1, -1)

    def peaks(self, field: Field) -> np.ndarray:
        """Return the greatest velocity and the greatest pressure in a field."""
        operator = self.operator
        return np.array([operator.peak(field), operator.largest(peak(self.split(field)[-1]))])

    def precise_residual(self, rhs: Field, u: Field) -> Field:
        """Return the residual to far below the last bit of the pressure's gradient.

        The pressure's leading bits, as whole multiples of one quantum, have exact differences. So
        they are taken from the force first, which they may nearly cancel, and then the rest is.
        """
        quantum = power_of_two(float(self.peaks(u)[1]) or 1.0) * 2.0**-_LEADING_BITS
        leading = np.zeros(u.size)
        self.split(leading)[-1] = np.round(self.split(u)[-1] / quantum) * quantum
        return self.residual(self.residual(rhs, leading), u - leading)

    @functools.cached_property
    def null_space(self) -> NullSpace:  # type: ignore[override]
        """A uniform flow that nothing resists, and the pressure of each closed region."""
        equations, runs = self.equations, Runs.none()
        length = self.operator.local_size // (equations.grid.ndim + 1)
        for axis in filter(equations.is_singular, range(equations.grid.ndim)):
            labels = self._unknowns(axis).view(np.int8) - 1
            runs = runs.joined(Runs.of_labels(labels, np.array([True])), axis * length)
        runs = runs.joined(self._closed_regions(), equations.grid.ndim * length)
        return NullSpace(equations.grid, runs, COMPILED)


class FlowEstimator(Estimator):
    """It gives the error of the velocity or of the pressure, whichever is worse.

    The sources' peak is about one. Where the pressure balances nearly all the force, its rounding
    alone may keep the velocity from its tolerance. Once the residual stops falling, such an error
    is left out, and is `excused`. The cure is to solve again for a correction to that flow, which
    is then the `base`, in multiples of `unit`.
    """

    system: FlowBackend

    def __init__(
        self, system: FlowBackend, rhs: Field, base: Field | None = None, unit: float = 1.0
    ) -> None:
        super().__init__(system, rhs)
        self._base, self._unit = base, unit
        self._length = max(system.equations.staggered.lengths)
        self._last_norm, self.excused = math.inf, 0.0

    def relative(self, error: float, u: Field) -> float:
        return relative_error(error, self._scales(u)[0])

    def _estimated(self, u: Field) -> float:
        system, look_ahead, last_norm = self.system, self._last.look_ahead, self._last_norm
        if look_ahead is None:
            peaks = system.peaks(system.estimate_error(system.residual(self.rhs, u)))
        else:
            peaks = look_ahead()
        (off, pressure_off), (speed, pressure) = (
            peaks / system.share_found(self._rate()),
            self._scales(u),
        )
        self._last_norm, self.excused = self.norms[-1], 0.0
        error = relative_error(pressure_off, pressure)
        is_falling = EPSILON * self.norms[0] < self.norms[-1] < last_norm / 2
        if is_falling or not off <= (noise := self._noise(u)):
            return max(relative_error(off, speed), error)
        # A flow at rest has no velocity to be wrong about, but a tight drag may hide a real one.
        resistance = system.equations.greatest_viscosity + system.equations.greatest_shift
        slowest = 1 / (self._length * resistance * self._unit)
        if self._base is None or not speed <= noise < _AT_REST * slowest:
            self.excused = relative_error(off, speed)
        return error

    def _noise(self, u: Field) -> float:
        """Return the greatest speed that the last bits of the force and the pressure may show."""
        force = max(1.0, float(self.system.peaks(u)[1]))
        return _NOISE * EPSILON * force / (1 / self._length + self.system.equations.least_shift)

    def _extrapolated(self, u: Field) -> float | None:
        """Return the sum of the moves to come, if the residual falls fast and steadily."""
        last_move, norms = self._last.last_move, self.norms[-3:]
        if last_move is None or len(norms) < 3 or not min(norms) > 0:
            return None
        if (rate := max(norms[1] / norms[0], norms[2] / norms[1])) > _FAST:
            return None
        return max(map(relative_error, last_move() * rate / (1 - rate), self._scales(u)))

    def _scales(self, u: Field) -> tuple[float, float]:
        """Return the speed and the pressure that errors are measured against.

        A pressure of zero is judged beside the viscous stress, or beside what the sources could
        raise if that is less.
        """
        self.system.null_space.project(u)
        speed, pressure = self.system.peaks(u if self._base is None else u + self._base).tolist()
        return speed, max(pressure, min(speed / self._length, self._length / self._unit))
