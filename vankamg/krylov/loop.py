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
    """An outcome says where a solve stands. u is a field of `system`, which may be a fallback.

    The verdict is None while the solve runs. Then it is "converged", "iteration limit",
    "stagnation" or "divergence". "too slow" asks for the fallback, and never leaves the loop.
    """

    system: Any
    u: Field | None
    verdict: str | None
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
    runs_as_given: bool = False,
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
        runs_as_given: Whether to keep this very method and guess, however badly they do.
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
            is_wild = not (runs_as_given or iterate.norm <= _WILD_GUESS * size)
            if may_move and is_wild:
                iterate, guess = next(iterates := draw(None)), None
            test.begin(size, guess if may_move and size else None, earlier)
            outcome = _until_verdict(system, test, iterate, iterates, callback)
            if outcome.u is not None:
                work.release(outcome.u)
        if runs_as_given or not test.has_failed(outcome.verdict, outcome.error):
            return outcome
        earlier = test.history[:-1]
        if known := system.closed_form(rhs, 100 * test.tolerance.rtol):
            (test := new_test(system, rhs)).begin(size, None, earlier)
            test.record(known)
            return Outcome(system, known.u, "converged", test, test.estimator.error())
        sturdier = system.fallback if system.fallback_cost < math.inf else system
        if sturdier is system and outcome.verdict != "too slow":
            return outcome
        _log.info("falling back on a sturdier method after %d iterations", len(earlier))
        start = outcome.u if test.norms[-1] <= test.norms[0] else guess
        start, guess = (u if u is None else sturdier.pack(system.unpack(u)) for u in (start, guess))
        rhs = sturdier.null_space.balanced(sturdier.pack_rhs(system.unpack_rhs(rhs)), None)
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
        test.amend(iterate := iterate.verify())
    error = np.nan if verdict == "too slow" else test.estimator.error()
    return Outcome(system, iterate.u, verdict, test, error)
