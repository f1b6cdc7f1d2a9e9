"""One solve of Stokes flow, on either back end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..multigrid.cycles import Step
from ..multigrid.error import EPSILON, Estimator
from ..multigrid.stopping import Monitor, Tolerance
from ..runtime.vectors import Field, peak
from .backend import FlowBackend, FlowSearch
from .flow import StokesFlow
from .sources import FlowSources

_WILD_GUESS = 1e10  # times |b|; cancelling such a residual would cost more digits than it has
_FAST = 0.2  # a rate at which no slow error can be hiding
_AT_REST = 1e-6  # of the velocity that the whole pressure would drive through one cell


def iterate(
    backend: FlowBackend,
    sources: FlowSources,
    tolerance: Tolerance,
    guess: list[np.ndarray] | None,
    callback: Callable[[StokesFlow], Any] | None,
) -> tuple[StokesFlow, str, Monitor]:
    """The last iterate, the verdict on it, and the monitor that gave that."""
    equations, rhs = backend.equations, backend.field_of(sources)
    unit = sources.unit * equations.stress / equations.length  # of a force

    def flow_of(x: Field, converged: bool, error: float) -> StokesFlow:
        backend.null_space.project(x)
        parts, residuals = (
            list(map(backend.unpack, backend.split(x))),
            unit * np.array(monitor.norms),
        )
        return StokesFlow(
            residuals, converged, error, _equations=equations, _sources=sources, _parts=parts
        )

    with backend.workspace() as work, np.errstate(under="ignore"):
        start, size = None, 0.0
        if guess is not None and (size := backend.operator.norm(rhs)):
            rows = (backend.pack(array) * backend.unknowns(k) for k, array in enumerate(guess))
            search = backend.search(work, rhs, (start := np.concatenate(list(rows))).copy())
        if start is None or not search.energy <= (_WILD_GUESS * size) ** 2:
            start, search = None, backend.search(work, rhs, None)
            size = math.sqrt(search.energy)
        estimator = _FlowEstimator(backend, rhs, search)
        monitor = Monitor(backend, tolerance, estimator, size, unit)
        monitor.guess, due = start if tolerance.maxiter else None, monitor.target
        while True:
            norm = math.sqrt(search.energy)
            u = search.x if search.is_verified else None
            verdict = monitor.judge(Step(u, norm, search.is_verified))
            if callback is not None and monitor.steps:
                so_far = flow_of(search.x.copy(), False, math.nan)
                with equations.grid.team.guard():
                    callback(so_far)
            if verdict:
                break
            if u is not None and norm <= due:  # look again when the error should have followed
                due = norm * min(max(0.5 * tolerance.error / estimator.error(u), 1e-3), 0.25)
            search.step()
            is_last = monitor.steps + 1 >= tolerance.maxiter
            if not search.is_verified and (search.energy <= due**2 or is_last):
                search.restart()
        error = estimator.error(x := search.x)
    return flow_of(x, verdict == "converged", error), verdict, monitor


class _FlowEstimator(Estimator):
    """The search's next correction shows the error, of the velocity and of the pressure."""

    _backend: FlowBackend

    def __init__(self, backend: FlowBackend, rhs: Field, search: FlowSearch) -> None:
        super().__init__(backend, rhs, 0.0)
        self._search = search

    def error(self, u: Field | None) -> float:
        if self._error is None:
            if u is None or not 0 < self.norms[-1] < math.inf:
                return math.inf if self.norms[-1] else 0.0
            change, unit = self._search.correction()
            self._error = self._beside(change, unit / self._backend.share_found(self._rate()), u)
        return self._error

    def _extrapolated(self, step: Step) -> float | None:
        """The last step times its rate, where the residual falls fast and steadily."""
        last, norms = self._backend.last_change(self._search), self.norms[-3:]
        if last is None or step.u is None or len(norms) < 3 or not min(norms) > 0:
            return None
        rate = max(norms[1] / norms[0], norms[2] / norms[1])
        return self._beside(last[0], last[1] * rate / (1 - rate), step.u) if rate < _FAST else None

    def _beside(self, change: Field, factor: float, u: Field) -> float:
        pairs = zip(self._peaks(change), self._scales(u), strict=True)
        return max(_relative(factor * found, scale) for found, scale in pairs)

    def relative(self, error: float, u: Field) -> float:
        return _relative(error, self._scales(u)[0])

    def _scales(self, u: Field) -> tuple[float, float]:
        """Either may be zero in the exact flow, and is then judged beside the other."""
        equations = self._backend.equations
        self._backend.null_space.project(u)
        speed, pressure = self._peaks(u)
        at_rest = _AT_REST * pressure / (1 + equations.greatest_shift)
        # The viscous stress, unless that is more than the sources, of about one, could raise.
        length = max(equations.staggered.lengths)
        return max(speed, at_rest), max(pressure, min(speed / length, length))

    def _peaks(self, field: Field) -> tuple[float, float]:
        operator = self._backend.operator
        return operator.peak(field), operator.largest(peak(self._backend.split(field)[-1]))


def _relative(error: float, scale: float) -> float:
    return max(error / scale, EPSILON) if scale else math.inf
