"""The solve loop, which every equation runs through."""

import copy
import functools
import logging
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..runtime.vectors import Field
from .stopping import ConvergenceTest
from .system import Iterate, System

_log = logging.getLogger("vankamg.solver")

_WILD_GUESS = 1e10  # times |b|; cancelling such a residual would cost more digits than it has
_EXACT = 1e-12  # an error that no other method would improve on


class Outcome(NamedTuple):
    """Where a solve stands. u is a field of `system`, which may have taken the solve over."""

    system: Any
    u: Field | None
    verdict: str | None  # "converged", "iteration limit", "stagnation" or "divergence"
    test: Any
    error: float = np.nan

    @property
    def residuals(self) -> np.ndarray:
        return np.multiply(self.test.history, self.test.unit)


def solve_system(
    system: System,
    rhs: Field,
    new_test: Callable[[Any, Field], ConvergenceTest],
    guess: Field | None = None,
    callback: Callable[[Outcome], None] | None = None,
    *,
    size: float | None = None,
    keeps_any_guess: bool = False,
) -> Outcome:
    """Iterate until the convergence test gives a verdict.

    If that is bad and the system has a fallback, the fallback goes on from the best iterate.

    Args:
        new_test: Makes the convergence test for a system and its right-hand side.
        callback: Gets a copy of each iterate.
        size: The norm of the right-hand side, if it is known.
        keeps_any_guess: Whether to start even from a guess that is far worse than zero.
    """
    start = guess
    earlier: list[float] = []
    while True:
        test = new_test(system, rhs)
        # A field that dies away underflows in single precision, which does no harm.
        with system.workspace() as work, np.errstate(under="ignore"):
            if size is None and start is not None:
                size = system.operator.norm(rhs)
            draw = functools.partial(system.iterates, work, rhs, target=test.get_target)
            iterate = next(iterates := draw(copy.copy(start) if size else None))
            size, may_move = iterate.norm if size is None else size, test.tolerance.maxiter > 0
            if may_move and not keeps_any_guess and not iterate.norm <= _WILD_GUESS * size:
                iterate, guess = next(iterates := draw(None)), None
            test.begin(size, guess if may_move and size else None, earlier)
            outcome = _until_verdict(system, test, iterate, iterates, callback)
            if outcome.u is not None:
                work.release(outcome.u)
        has_failed = outcome.verdict in ("stagnation", "divergence") and not outcome.error < _EXACT
        if outcome.verdict != "slowness" and not (has_failed and system.has_fallback):
            return outcome
        earlier, sturdier = test.history[:-1], system.fallback
        _log.info("falling back on a sturdier method after %d iterations", len(earlier))
        start = outcome.u if test.norms[-1] <= test.norms[0] else guess
        start, guess = (u if u is None else sturdier.pack(system.unpack(u)) for u in (start, guess))
        rhs = sturdier.null_space.balanced(sturdier.pack_rows(system.unpack_rows(rhs)), None)
        system, size, keeps_any_guess = sturdier, None, False


def _until_verdict(
    system: System,
    test: ConvergenceTest,
    iterate: Iterate,
    iterates: Iterator[Iterate],
    callback: Callable[[Outcome], None] | None,
) -> Outcome:
    verdict = test.judge(iterate)
    while verdict is None:
        iterate = next(iterates)
        if iterate.verify and test.is_due(iterate):
            iterate = iterate.verify()
        verdict = test.judge(iterate)
        if callback is not None:
            u = iterate.assemble() if iterate.assemble else copy.copy(iterate.u)
            callback(Outcome(system, u, None, test))
    if iterate.verify:
        test.estimator.amend(iterate := iterate.verify())
    error = np.nan if verdict == "slowness" else test.estimator.error()
    return Outcome(system, iterate.u, verdict, test, error)
