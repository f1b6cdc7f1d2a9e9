"""The error that a solve raises if it does not converge, and the advice in it."""

import math
from typing import Any

from ..krylov.loop import Outcome


class ConvergenceError(RuntimeError):
    """The tolerance was not reached.

    Attributes:
        solution: The last iterate and the history.
        reason: "iteration limit", "stagnation" or "divergence".
    """

    def __init__(self, message: str, solution: Any, reason: str) -> None:
        super().__init__(message)
        self.solution, self.reason = solution, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.solution, self.reason)


def failure(outcome: Outcome, solution: Any, last_resort: str) -> ConvergenceError:
    """Return the error for a failed solve. `last_resort` is advised if no option would help."""
    test, verdict, error = outcome.test, str(outcome.verdict), outcome.error
    residual, target = test.norms[-1] * test.unit, test.target * test.unit
    facts = f"the residual is {residual:.3g}, and the target is {target:.3g}"
    if math.isfinite(error):
        facts += f"; the estimated error is {error:.2g} of the greatest value"
    changes = outcome.system.advice(verdict)
    if verdict == "iteration limit":
        changes = [f"raise maxiter from {test.tolerance.maxiter}", *changes]
    way_out = f"To go further, {', or '.join(changes) or last_resort}."
    if verdict == "stagnation" and (test.at_floor or residual <= target) and error < 0.1:
        way_out = f"Rounding sets a floor here; rtol={max(error / 10, 1e-14):.0e} can be met."
    return ConvergenceError(
        f"No convergence ({verdict}): after {test.iterations} iterations {facts}. "
        f"{way_out} The last iterate is in the error's .solution.",
        solution,
        verdict,
    )
