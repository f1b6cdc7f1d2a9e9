"""What to tell someone whose solve did not converge."""

import math

from ..multigrid.method import Method
from ..multigrid.stopping import Monitor
from ..smoothers import Line


def explain(verdict: str, monitor: Monitor, method: Method, error: float) -> str:
    residual, target = monitor.norms[-1] * monitor.unit, monitor.target * monitor.unit
    facts = f"the residual is {residual:.3g}, and the target is {target:.3g}"
    if math.isfinite(error):
        facts += f"; the estimated error is {error:.2g} of the greatest value"
    return (
        f"No convergence ({verdict}): after {monitor.steps} steps {facts}. "
        f"{_way_out(verdict, monitor, method, error)} The last iterate is in the error's .solution."
    )


def _way_out(verdict: str, monitor: Monitor, method: Method, error: float) -> str:
    changes, is_rounding = [], monitor.at_floor or monitor.norms[-1] <= monitor.target
    if method.smoother is not None and method.smoother.omega is not None:
        changes.append("leave omega at None")
    if isinstance(method.smoother, Line):
        changes.append("leave smoother at None")
    if method.accel != "cg" and not (method.sharpen and verdict == "iteration limit"):
        changes.append("pass accel='cg'")
    if verdict == "iteration limit":
        changes.insert(0, f"raise maxiter from {monitor.tolerance.maxiter}")
    elif verdict == "stagnation" and is_rounding and error < 0.1:
        return f"Rounding sets a floor here; rtol={max(error / 10, 1e-14):.0e} can be met."
    elif not changes:
        changes.append("narrow the contrasts, by making negligible coefficients zero")
    return f"To go further, {', or '.join(changes)}."
