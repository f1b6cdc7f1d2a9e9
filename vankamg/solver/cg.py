"""Conjugate gradients, preconditioned by a cycle."""

import math
from collections.abc import Iterator

from ..level import Level
from ..runtime.vectors import Field, combine, shifted
from .cycles import Step, cycle

# Below this share of the first residual, the recurrence may drift from the truth.
_TRUSTED = 1e-10
_STEPS_FOR_EIGHT_DIGITS = 22
_WINDOW, _MOST_SWEEPS = 3, 4


def conjugate_gradients(level: Level, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
    """The guess, then each iterate. It is the flexible form, so the cycle may change."""
    residual, direction, image = map(level.buffer, ("residual", "direction", "image"))
    norm = level.norm(shifted(residual, rhs) if u is None else level.residual(rhs, u, residual))
    doubtful = max(target, _TRUSTED * norm)
    yield Step(u, norm)

    energy, verifying, pace = 0.0, False, _Pace(level)
    while True:
        pace.note(norm)
        search = cycle(level, residual, None, level.method.cycle)
        if energy > 0:
            combine(direction, 1.0, search, -level.dot(search, image) / energy, direction)
        else:
            shifted(direction, search)
        energy = level.dot(direction, level.apply(direction, image))
        length = level.dot(direction, residual) / energy if energy > 0 else 0.0
        if u is None:
            u = combine(level.buffer("iterate"), length, direction, 0.0, direction)
        else:
            combine(u, 1.0, u, length, direction)

        if not verifying:
            norm = level.norm(combine(residual, 1.0, residual, -length, image))
            verifying = norm <= doubtful or not length
        if verifying:
            norm = level.norm(level.residual(rhs, u, residual))
        yield Step(u, norm, verifying)


class _Pace:
    """Adds sweeps while the steps fall behind, as they do in media near the percolation limit."""

    def __init__(self, level: Level) -> None:
        self._level, self._sweeps, self._changed_at = level, 0, 0
        self._logs: list[float] = []

    def note(self, norm: float) -> None:
        if not self._level.method.escalates:
            return
        step = len(self._logs)
        self._logs.append(math.log(norm))
        # The first step also undoes what an earlier solve added.
        if step == 0 or (self._sweeps < _MOST_SWEEPS and self._is_behind(step)):
            self._sweeps, self._changed_at = self._sweeps + 1, step
            self._level.set_sweeps((self._sweeps, self._sweeps))

    def _is_behind(self, step: int) -> bool:
        if step <= self._changed_at + _WINDOW:
            return False
        rate = (self._logs[-1 - _WINDOW] - self._logs[-1]) / _WINDOW
        to_go = self._logs[-1] - self._logs[0] - math.log(1e-8)
        return to_go > max(0, rate * (_STEPS_FOR_EIGHT_DIGITS - step))
