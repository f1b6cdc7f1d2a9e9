"""One solve of a `Poisson` problem with known fixed values: from arrays to fields, and back."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.sources import Sources, joined, rounded
from ..krylov.error import Estimator
from ..krylov.loop import Outcome, solve_system
from ..krylov.stopping import ConvergenceTest
from ..multigrid.null_space import Allowance
from ..runtime.vectors import Field, power_of_two
from .controls import Controls
from .failure import ConvergenceError, failure
from .solution import Origin, Solution

_LAST_RESORT = "narrow the contrasts, by making negligible coefficients zero"

# Returns what a solution is to keep of some sources, given the factor by which the residual fell.
Keep = Callable[[Sources, float], Origin]


def keep_least(backend: Backend, controls: Controls) -> Keep:
    """Return the default `Keep`, with which a solution cannot refine its fluxes."""
    return lambda sources, _: Origin(backend.equations, sources.without_f(), controls.tolerance)


def pose_fixed(
    backend: Backend, sources: Sources, controls: Controls, keep: Keep | None = None
) -> "Solve | SolveInParts":
    """Return the solve for some sources, whose right-hand side has been formed and checked."""
    has_parts = sources.is_complex and backend.equations.dtype is np.float64
    return (SolveInParts if has_parts else Solve)(backend, sources, controls, keep)


class Solve:
    """One right-hand side on one back end.

    `rhs` counts in multiples of `unit`, so that no square overflows or vanishes. If the sources are
    one part of complex ones, `whole` is the norm of the two.
    """

    def __init__(
        self,
        backend: Backend,
        sources: Sources,
        controls: Controls,
        keep: Keep | None = None,
        whole: float = 0.0,
    ) -> None:
        self._backend, self._sources, self._controls = backend, sources, controls
        self._keep = keep or keep_least(backend, controls)
        operator, (rtol, atol, _) = backend.operator, controls.tolerance
        rhs, unit = backend.right_hand_side(sources), 1.0
        size = operator.norm(rhs)
        if not 1e-100 < size < 1e100:
            unit = self._safe_unit(rhs, size)
            size = operator.norm(rhs := _over(rhs, unit))
        kind = np.dtype(sources.rounded_to or sources.f.dtype)
        last_places = 4 * float(np.finfo(kind if kind.kind in "fc" else float).eps)
        # One part of complex sources may be no more than the other's rounding.
        noise = last_places * (size if sources.is_complex else whole / unit)
        allowed = max(1e-10, last_places), rtol, max(atol / unit, noise), unit, sources.name
        allowance = None if controls.balance else Allowance(*allowed)
        self.rhs, self.unit = backend.null_space.balanced(rhs, allowance), unit
        self._size = size if self.rhs is rhs else operator.norm(self.rhs)

    def iterate(self, u0: np.ndarray | None = None) -> Solution:
        """Run the solve loop from a guess."""
        backend, controls, guess = self._backend, self._controls, None
        if u0 is not None:
            backend.null_space.project(guess := _over(backend.pack(u0), self.unit))
        outcome = solve_system(
            backend,
            self.rhs,
            self._new_test,
            guess,
            controls.callback and self._report,
            size=self._size,
            runs_as_given=controls.runs_as_given,
        )
        if not math.isfinite(outcome.test.norms[-1]) and self._would_overflow():
            raise _overflow(np.float64)
        return self._solution(outcome)

    def full_multigrid(self) -> Solution:
        """Run full multigrid if the back end has it, and otherwise the solve loop."""
        iterates = self._backend.full_multigrid(self.rhs, self._sources, self.unit)
        if iterates is None:
            return self.iterate()
        test = self._new_test(self._backend, self.rhs)
        test.begin(self._size, None, [])
        for iterate in iterates:
            test.record(iterate)
        has_fallen = iterate.norm <= max(iterates[0].norm, 1e-8 * self._size)
        verdict, error = "converged" if has_fallen else "divergence", test.estimator.error()
        return self._solution(Outcome(self._backend, iterate.u, verdict, test, error))

    def _new_test(self, backend: Backend, rhs: Field) -> ConvergenceTest:
        estimator = Estimator(backend, rhs, self._fixed_peak / self.unit)
        test = self._controls.new_test(estimator, self._controls.tolerance, self.unit)
        if self._controls.accepts_floor:
            test.floor_error = math.inf
        return test

    def _report(self, outcome: Outcome) -> None:
        assert self._controls.callback is not None
        u = self._array_of(outcome)
        with self._backend.equations.grid.comm.guard():
            self._controls.callback(u)

    def _solution(self, outcome: Outcome) -> Solution:
        sources, error = self._sources, outcome.error
        is_rounded, u = sources.precision is np.float32, self._array_of(outcome)
        if is_rounded and error:
            error = max(error, float(np.finfo(np.float32).eps) / 2)
        residual_ratio = outcome.test.norms[-1] / self._size if self._size else 0.0
        origin = self._keep(sources, residual_ratio)
        converged = outcome.verdict == "converged"
        solution = Solution(u, outcome.residuals, converged, error=error, _origin=origin)
        if not converged and self._controls.check:
            raise failure(outcome._replace(error=error), solution, _LAST_RESORT)
        if converged and self._size and (is_rounded or self.unit != 1):
            self._require_range(u)
        return solution

    def _require_range(self, u: np.ndarray) -> None:
        """Raise if u has overflowed, or has underflowed from data that had all its digits."""
        equations, kind = self._backend.equations, self._sources.precision
        largest, numbers = equations.grid.comm.largest, np.finfo(kind)
        if largest(not np.isfinite(u).all()):
            raise _overflow(kind)
        if largest(np.abs(u).max(initial=0.0)) >= numbers.tiny:
            return
        # A field that dies away over time steps is last step's f over the shift, or f itself.
        f = float(
            largest(
                np.abs(self._sources.f).max(
                    initial=0.0, where=equations.free is None or equations.free
                )
            )
        )
        shift = float(largest(np.max(np.abs(equations.medium.shift), initial=0.0)))
        if f / max(shift, 1.0) > numbers.tiny / numbers.eps:
            raise ValueError(
                f"The solution underflows {kind.__name__}, since f is so small beside the "
                f"coefficient. Scale f up{', or pass it as float64' * (kind is np.float32)}."
            )

    def _array_of(self, outcome: Outcome) -> np.ndarray:
        """Return the iterate as the caller sees it. This overwrites its field."""
        backend, sources, u = outcome.system, self._sources, outcome.u
        u = np.zeros_like(outcome.test.estimator.rhs) if u is None else u
        backend.null_space.project(u)
        with np.errstate(over="ignore"):
            array = backend.unpack(u if self.unit == 1 else np.multiply(u, self.unit, out=u))
            backend.equations.set_fixed_values(array, sources)
            return rounded(array, sources.precision)

    def _would_overflow(self) -> bool:
        """Return whether u, or its product with the sources, comes near the end of float64."""
        backend, shape = self._backend, self.rhs / self._size
        stiffness = backend.operator.peak(backend.residual(0 * shape, shape))
        return self._size * max(self._size, 1.0) > 1e280 * stiffness

    def _safe_unit(self, rhs: Field, size: float) -> float:
        equations = self._backend.equations
        if not math.isfinite(size):
            with equations.grid.comm.guard():
                equations.grid.require_finite(self._sources.f, "f", equations.free)
        peak = self._backend.operator.peak(rhs)
        if not math.isfinite(peak) or math.isnan(size):
            raise ValueError(
                "The right-hand side overflows float64; rescale f and the boundary values."
            )
        return power_of_two(peak) if peak else 1.0

    @functools.cached_property
    def _fixed_peak(self) -> float:
        return self._backend.equations.fixed_peak(self._sources)


class SolveInParts:
    """Complex data on real equations take one solve for each part, which are shown as one.

    Its iterations are those of the two side by side, and the one that ends first stands still.
    """

    def __init__(
        self, backend: Backend, sources: Sources, controls: Controls, keep: Keep | None = None
    ) -> None:
        tolerance, parts, whole = controls.tolerance, sources.parts(), 0.0
        self._origin = (keep or keep_least(backend, controls))(sources, math.inf)
        if backend.null_space.dimension:
            whole = math.hypot(*(backend.operator.norm(backend.right_hand_side(p)) for p in parts))
        self._callback = controls.callback
        self._waiting: list[np.ndarray] = []  # real parts that the callback has not had yet
        atol = tolerance.atol / math.sqrt(2)
        each = controls._replace(tolerance=tolerance._replace(atol=atol))
        self._solves = [
            Solve(
                backend,
                part,
                each._replace(callback=self._callback and follow),
                None,
                whole,
            )
            for part, follow in zip(parts, (self._waiting.append, self._report), strict=True)
        ]

    def iterate(self, u0: np.ndarray | None = None) -> Solution:
        self._parts: list[Solution] = []
        failures = []
        for solve, take in zip(self._solves, (np.real, np.imag), strict=True):
            try:
                self._parts.append(solve.iterate(None if u0 is None else take(u0)))
            except ConvergenceError as error:
                self._parts.append(error.solution)
                failures.append(error)
        while self._waiting:
            with self._origin.equations.grid.comm.guard():
                self._report(self._parts[1].u)
        solution = self._joined(*self._parts)
        if failures:
            raise ConvergenceError(str(failures[0]), solution, failures[0].reason)
        return solution

    def full_multigrid(self) -> Solution:
        return self._joined(*(solve.full_multigrid() for solve in self._solves))

    def _report(self, imaginary: np.ndarray) -> None:
        assert self._callback is not None
        self._callback(
            joined(self._waiting.pop(0) if self._waiting else self._parts[0].u, imaginary)
        )

    def _joined(self, real: Solution, imaginary: Solution) -> Solution:
        parts, comm = (real, imaginary), self._origin.equations.grid.comm
        count = max(part.iterations for part in parts)
        histories = (np.pad(part.residuals, (0, count - part.iterations), "edge") for part in parts)
        peaks = [comm.largest(float(np.abs(part.u).max(initial=0.0))) for part in parts]
        shares = [peak / max(peaks) if peak else 1.0 for peak in peaks]
        return replace(
            real,
            u=joined(real.u, imaginary.u),
            residuals=np.hypot(*histories),
            converged=real.converged and imaginary.converged,
            error=math.hypot(real.error * shares[0], imaginary.error * shares[1]),
            _origin=self._origin,
        )


def _over(field: Field, unit: float) -> Field:
    """Return a new field. NumPy's complex division would overflow on a subnormal unit."""
    return (field.view(np.float64) / unit).view(field.dtype)


def _overflow(kind: type) -> ValueError:
    way_out = ", or pass f as float64" * (kind is np.float32)
    return ValueError(
        f"The solution overflows {kind.__name__}, since f is so large beside the coefficient. "
        f"Scale f and the boundary values down{way_out}."
    )
