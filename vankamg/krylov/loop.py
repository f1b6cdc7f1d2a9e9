"""The solve loop, which every equation runs through."""

import copy
import functools
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..runtime.vectors import Field
from .stopping import ConvergenceTest
from .system import Iterate, System

_log = logging.getLogger("vankamg.solver")

_WILD_GUESS = 1e10  # times |b|; cancelling such a residual would cost more digits than it has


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
    is_study: bool = False,
    earlier: Sequence[float] = (),
) -> Outcome:
    """Iterate until the convergence test gives a verdict.

    One rule serves every equation when that verdict is bad. Unless the system knows the answer in
    closed form, its fallback goes on from the best iterate, and so on down to the sturdiest method
    that fits in memory. Only that one's verdict is final.

    Args:
        new_test: Makes the convergence test for a system and its right-hand side.
        callback: Gets a copy of each iterate.
        size: The norm of the right-hand side, if it is known.
        is_study: Whether the caller wants to see this very method at work, from any guess.
        earlier: The residuals' norms so far, if this solve continues another.
    """
    start, earlier = guess, list(earlier)
    while True:
        test = new_test(system, rhs)
        # A field that dies away underflows in single precision, which does no harm.
        with system.workspace() as work, np.errstate(under="ignore"):
            if size is None and start is not None:
                size = system.operator.norm(rhs)
            draw = functools.partial(system.iterates, work, rhs, target=test.get_target)
            iterate = next(iterates := draw(copy.copy(start) if size else None))
            size, may_move = iterate.norm if size is None else size, test.tolerance.maxiter > 0
            is_wild = not (is_study or iterate.norm <= _WILD_GUESS * size)
            if may_move and is_wild:
                iterate, guess = next(iterates := draw(None)), None
            test.begin(size, guess if may_move and size else None, earlier)
            outcome = _until_verdict(system, test, iterate, iterates, callback)
            if outcome.u is not None:
                work.release(outcome.u)
        if is_study or not test.has_failed(outcome.verdict, outcome.error):
            return outcome
        earlier = test.history[:-1]
        if known := system.closed_form(rhs, 100 * test.tolerance.rtol):
            (test := new_test(system, rhs)).begin(size, None, earlier)
            test.record(known)
            return Outcome(system, known.u, "converged", test, test.estimator.error())
        sturdier = system.fallback if system.fallback_cost < math.inf else system
        if sturdier is system and outcome.verdict != "slowness":
            return outcome
        _log.info("falling back on a sturdier method after %d iterations", len(earlier))
        start = outcome.u if test.norms[-1] <= test.norms[0] else guess
        start, guess = (u if u is None else sturdier.pack(system.unpack(u)) for u in (start, guess))
        rhs = sturdier.null_space.balanced(sturdier.pack_rows(system.unpack_rows(rhs)), None)
        system, size = sturdier, None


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
