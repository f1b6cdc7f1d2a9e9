"""One solve of Stokes flow, on either back end."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends.flow import FlowBackend
from ..backends.flow_error import FlowEstimator
from ..equations.stokes.sources import FlowSources
from ..inputs.checks import warn
from ..krylov.stopping import Monitor, Tolerance
from ..multigrid.cycles import Step
from ..runtime.vectors import Field
from .flow import StokesFlow

_WILD_GUESS = 1e10  # times |b|; cancelling such a residual would cost more digits than it has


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
        parts = list(map(backend.unpack, backend.split(x)))
        residuals = unit * np.array(monitor.norms)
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
        estimator = FlowEstimator(backend, rhs, search)
        monitor = Monitor(backend, tolerance, estimator, size, unit)
        monitor.guess, due = start if tolerance.maxiter else None, monitor.target
        while True:
            norm = math.sqrt(search.energy)
            u = search.x if search.is_verified else None
            verdict = monitor.judge(Step(u, norm, search.is_verified))
            if callback is not None and monitor.steps:
                so_far = flow_of(search.x.copy(), False, math.nan)
                with equations.grid.comm.guard():
                    callback(so_far)
            if verdict:
                break
            if u is not None and norm <= due:  # look again when the error should have followed
                due = norm * min(max(0.5 * tolerance.error / estimator.error(u), 1e-3), 0.25)
            search.step()
            is_last = monitor.steps + 1 >= tolerance.maxiter
            if not search.is_verified and (search.energy <= due**2 or is_last):
                search.restart()
        error = max(estimator.error(x := search.x), estimator.excused)
    if verdict == "converged" and estimator.excused > tolerance.error:
        warn(
            f"Rounding leaves the velocity uncertain by {estimator.excused:.0e} of its peak, since "
            "the pressure balances nearly all the force. Take the balanced part out of the force "
            "and the open ends, or narrow the range of the shift."
        )
    return flow_of(x, verdict == "converged", error), verdict, monitor
