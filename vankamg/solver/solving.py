"""One solve on a back end, from checked sources to a `Solution`."""

import functools
import logging
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.sources import Sources, rounded
from ..krylov.error import Estimator
from ..krylov.stopping import Monitor, Tolerance
from ..multigrid.null_space import Allowance
from ..runtime.vectors import Field, power_of_two
from .advice import explain
from .solution import ConvergenceError, Origin, Solution

_log = logging.getLogger("vankamg.solver")

_WILD_GUESS = 1e10  # times |b|; cancelling such a residual would cost more digits than it has


def _overflow(kind: type) -> ValueError:
    way_out = ", or pass f as float64" * (kind is np.float32)
    return ValueError(
        f"The solution overflows {kind.__name__}, since f is so large beside the coefficient. "
        f"Scale f and the walls' values down{way_out}."
    )


class Solve:
    """`rhs` counts in multiples of `unit`, so that no square overflows or vanishes.

    If the sources are one part of complex ones, `whole` is the norm of the two.
    """

    def __init__(
        self,
        backend: Backend,
        sources: Sources,
        tolerance: Tolerance,
        balance: bool = False,
        earlier: Iterable[float] = (),
        whole: float = 0.0,
    ) -> None:
        self._backend, self._sources, self._tolerance = backend, sources, tolerance
        level, (rtol, atol, _) = backend.operator, tolerance
        rhs, unit = backend.right_hand_side(sources), 1.0
        size = level.norm(rhs)
        if not 1e-100 < size < 1e100:
            unit = self._safe_unit(rhs, size)
            size = level.norm(rhs := rhs / unit)
        kind = sources.f.dtype
        last_places = 4 * float(np.finfo(kind if kind.kind in "fc" else float).eps)
        # One part of complex sources may be no more than the other's rounding.
        noise = last_places * (size if sources.is_complex else whole / unit)
        allowed = Allowance(
            max(1e-10, last_places), rtol, max(atol / unit, noise), unit, sources.name
        )
        allowance = None if balance else allowed
        self.rhs, self.unit = backend.null_space.balanced(rhs, allowance), unit
        self._size = size if self.rhs is rhs else level.norm(self.rhs)
        estimator = Estimator(backend, self.rhs, self._held_peak / unit)
        self._monitor = Monitor(backend, tolerance, estimator, self._size, unit)
        self._monitor.earlier = [norm / unit for norm in earlier]

    def iterate(
        self,
        u0: np.ndarray | None = None,
        callback: Callable[[np.ndarray], Any] | None = None,
        check: bool = True,
        keeps_any_guess: bool = False,
    ) -> Solution:
        if not self._size:  # with no sources, zero is exact
            u0 = None
        return self._iterate(u0, u0, callback, check, keeps_any_guess)

    def _iterate(
        self,
        start: np.ndarray | None,
        u0: np.ndarray | None,
        callback: Callable[[np.ndarray], Any] | None,
        check: bool,
        keeps_start: bool,
    ) -> Solution:
        backend, monitor, has_steps = self._backend, self._monitor, self._tolerance.maxiter > 0
        # A field that dies away underflows in singles, which does no harm.
        with backend.workspace() as work, np.errstate(under="ignore"):
            steps = backend.steps(work, self.rhs, self._field_of(start), monitor.target)
            step = next(steps)
            if has_steps and not (keeps_start or step.norm <= _WILD_GUESS * self._size):
                steps, u0 = backend.steps(work, self.rhs, None, monitor.target), None
                step = next(steps)
            monitor.guess = self._field_of(u0) if has_steps else None
            while (verdict := monitor.judge(step)) is None:
                step = next(steps)
                if callback is not None and step.u is not None:
                    iterate = rounded(self._array_of(step.u.copy()), self._sources.precision)
                    with backend.equations.grid.comm.guard():
                        callback(iterate)
            u = None if step.u is None else work.release(step.u)
        if u is not None and not step.verified:
            monitor.norms[-1] = backend.operator.norm(backend.residual(self.rhs, u))
        if not math.isfinite(monitor.norms[-1]) and self._would_overflow():
            raise _overflow(np.float64)
        has_failed = (
            verdict in ("stagnation", "divergence") and not monitor.estimator.error(u) < 1e-12
        )
        if verdict == "slowness" or (has_failed and backend.has_fallback):
            has_gained = monitor.norms[-1] <= monitor.norms[0]
            start = self._array_of(u) if u is not None and has_gained else u0
            return self._on_fallback()._iterate(start, u0, callback, check, keeps_start=False)
        return self._conclude(u, verdict, check)

    def full_multigrid(self) -> Solution:
        steps = self._backend.full_multigrid(self.rhs, self._sources, self.unit)
        if steps is None:
            return self.iterate()
        for step in steps:
            self._monitor.record(step)
        has_fallen = steps[-1].norm <= max(steps[0].norm, 1e-8 * self._size)
        return self._conclude(steps[-1].u, "converged" if has_fallen else "divergence", check=True)

    def _on_fallback(self) -> "Solve":
        """To go on with the sturdier back end. The sources have passed their checks."""
        earlier = np.multiply(self._monitor.norms[:-1], self.unit)
        _log.info("falling back on graphs after %d steps", len(earlier))
        return Solve(
            self._backend.fallback, self._sources, self._tolerance, balance=True, earlier=earlier
        )

    def _field_of(self, array: np.ndarray | None) -> Field | None:
        if array is None:
            return None
        field = self._backend.pack(array) / self.unit
        self._backend.null_space.project(field)
        return field

    def _conclude(self, u: Field | None, verdict: str, check: bool) -> Solution:
        backend, monitor, sources = self._backend, self._monitor, self._sources
        error = monitor.estimator.error(u)
        answer = self._array_of(np.zeros_like(self.rhs) if u is None else u)
        is_rounded = sources.precision is np.float32
        if is_rounded:
            with np.errstate(over="ignore"):
                answer = rounded(answer, np.float32)
        if is_rounded and error:
            error = max(error, float(np.finfo(np.float32).eps) / 2)
        origin = Origin(backend.equations, sources.without_f(), self._tolerance)
        residuals = np.multiply([*monitor.earlier, *monitor.norms], self.unit)
        solution = Solution(answer, residuals, verdict == "converged", error=error, _origin=origin)
        if not solution.converged:
            if check:
                raise ConvergenceError(
                    explain(verdict, monitor, backend.method, error), solution, verdict
                )
        elif (is_rounded or self.unit != 1) and backend.operator.total(
            not np.isfinite(answer).all()
        ):
            raise _overflow(sources.precision)
        return solution

    def _would_overflow(self) -> bool:
        """Whether u, or its product with the sources, comes near the end of float64."""
        backend, shape = self._backend, self.rhs / self._size
        stiffness = backend.operator.peak(backend.residual(0 * shape, shape))
        return self._size * max(self._size, 1.0) > 1e280 * stiffness

    def _array_of(self, u: Field) -> np.ndarray:
        backend, sources = self._backend, self._sources
        backend.null_space.project(u)
        if self.unit != 1:
            with np.errstate(over="ignore"):
                u *= self.unit
        array, fixed = backend.unpack(u), backend.equations.medium.fixed
        if fixed is not None:
            np.copyto(array, sources.fixed_values, where=fixed)
        return array

    def _safe_unit(self, rhs: Field, size: float) -> float:
        equations = self._backend.equations
        if not math.isfinite(size):
            with equations.grid.comm.guard():
                equations.grid.require_finite(self._sources.f, "f", equations.free)
        peak = self._backend.operator.peak(rhs)
        if not math.isfinite(peak) or math.isnan(size):
            raise ValueError("The right-hand side overflows float64; rescale f and the walls.")
        return power_of_two(peak) if peak else 1.0

    @functools.cached_property
    def _held_peak(self) -> float:
        fixed, values = self._backend.equations.medium.fixed, self._sources.fixed_values
        if fixed is None:
            return 0.0
        ours = np.abs(np.broadcast_to(values, fixed.shape)[fixed]).max(initial=0.0)
        return self._backend.operator.largest(float(ours))
