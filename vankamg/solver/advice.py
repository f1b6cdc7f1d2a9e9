"""What to tell someone whose solve did not converge."""

import math

from ..krylov.stopping import Monitor
from ..multigrid.method import Method
from ..smoothers import Line


def explain(verdict: str, monitor: Monitor, method: Method, error: float) -> str:
    changes = []
    if method.smoother is not None and method.smoother.omega is not None:
        changes.append("leave omega at None")
    if isinstance(method.smoother, Line):
        changes.append("leave smoother at None")
    if method.accel != "cg" and not (method.sharpen and verdict == "iteration limit"):
        changes.append("pass accel='cg'")
    last_resort = "narrow the contrasts, by making negligible coefficients zero"
    return _message(verdict, monitor, error, changes, last_resort)


def explain_flow(verdict: str, monitor: Monitor, method: Method, error: float) -> str:
    changes = []
    if any(getattr(method.smoother, name, None) for name in ("omega", "schur_omega")):
        changes.append("leave the smoother's weights at None")
    if method.smoother is not None and method.cycle != "W":
        changes.append("pass cycle='W'")
    if method.accel is None:
        changes.append("pass accel='gcr'")
    last_resort = "narrow the range of the shift and the spacing"
    if method.smoother is not None:
        last_resort = "leave smoother and sweeps at None, or " + last_resort
    return _message(verdict, monitor, error, changes, last_resort)


def _message(
    verdict: str, monitor: Monitor, error: float, changes: list[str], last_resort: str
) -> str:
    residual, target = monitor.norms[-1] * monitor.unit, monitor.target * monitor.unit
    facts = f"the residual is {residual:.3g}, and the target is {target:.3g}"
    if math.isfinite(error):
        facts += f"; the estimated error is {error:.2g} of the greatest value"
    is_rounding = monitor.at_floor or monitor.norms[-1] <= monitor.target
    if verdict == "iteration limit":
        changes = [f"raise maxiter from {monitor.tolerance.maxiter}", *changes]
    way_out = f"To go further, {', or '.join(changes) or last_resort}."
    if verdict == "stagnation" and is_rounding and error < 0.1:
        way_out = f"Rounding sets a floor here; rtol={max(error / 10, 1e-14):.0e} can be met."
    return (
        f"No convergence ({verdict}): after {monitor.steps} steps {facts}. "
        f"{way_out} The last iterate is in the error's .solution."
    )
