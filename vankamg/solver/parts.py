"""Complex data on real equations: one solve for each part, shown as one."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.sources import Sources, joined
from ..krylov.stopping import Tolerance
from .solution import ConvergenceError, Origin, Solution
from .solving import Solve


def new_solve(
    backend: Backend, sources: Sources, tolerance: Tolerance, balance: bool
) -> "Solve | SolveInParts":
    has_parts = sources.is_complex and backend.equations.dtype is np.float64
    return (SolveInParts if has_parts else Solve)(backend, sources, tolerance, balance)


class SolveInParts:
    """Its steps are those of the two side by side, with the one that ends first standing still."""

    def __init__(
        self, backend: Backend, sources: Sources, tolerance: Tolerance, balance: bool
    ) -> None:
        self._origin = Origin(backend.equations, sources.without_f(), tolerance)
        parts, whole = sources.parts(), 0.0
        if backend.null_space.dimension:
            whole = math.hypot(*(backend.operator.norm(backend.right_hand_side(p)) for p in parts))
        each = tolerance._replace(atol=tolerance.atol / math.sqrt(2))
        self._solves = [Solve(backend, part, each, balance, whole=whole) for part in parts]

    def iterate(
        self,
        u0: np.ndarray | None,
        callback: Callable[[np.ndarray], Any] | None,
        check: bool,
        keeps_any_guess: bool,
    ) -> Solution:
        failures: list[ConvergenceError] = []

        def solved(solve: Solve, take: Any, follow: Callable[[np.ndarray], Any]) -> Solution:
            guess = None if u0 is None else take(u0)
            try:
                return solve.iterate(guess, callback and follow, check, keeps_any_guess)
            except ConvergenceError as failure:
                failures.append(failure)
                return failure.solution

        def report(imaginary: np.ndarray) -> None:
            assert callback is not None
            callback(joined(waiting.pop(0) if waiting else first.u, imaginary))

        waiting: list[np.ndarray] = []
        first = solved(self._solves[0], np.real, waiting.append)
        second = solved(self._solves[1], np.imag, report)
        while waiting:
            with self._origin.equations.grid.comm.guard():
                report(second.u)
        solution = self._joined(first, second)
        for failure in failures:
            raise ConvergenceError(str(failure), solution, failure.reason)
        return solution

    def full_multigrid(self) -> Solution:
        return self._joined(*(solve.full_multigrid() for solve in self._solves))

    def _joined(self, real: Solution, imaginary: Solution) -> Solution:
        parts, comm = (real, imaginary), self._origin.equations.grid.comm
        steps = max(part.iterations for part in parts)
        histories = (np.pad(part.residuals, (0, steps - part.iterations), "edge") for part in parts)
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
