"""Checking the arguments that every equation's set-up and solve take."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..inputs import checks
from ..krylov.stopping import ConvergenceTest, Tolerance
from ..multigrid.method import Request
from ..smoothers import Smoother


class Controls(NamedTuple):
    """These say how one solve is run, whatever its equation."""

    tolerance: Tolerance = Tolerance()
    callback: Callable[[Any], Any] | None = None
    balance: bool = False
    check: bool = True
    runs_as_given: bool = False  # no fallback, and no guess dropped: for studying an iteration
    accepts_floor: bool = False  # whether the caller has its own cure for stagnation by rounding
    offers_fluxes: bool = True  # whether the solution keeps what it takes to refine those
    new_test: Callable[..., ConvergenceTest] = ConvergenceTest


def read_controls(tolerance: Tolerance, callback: Any, balance: Any, check: Any) -> Controls:
    """Check the arguments of `solve`."""
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the iterate, not {callback!r}.")
    flags = checks.flag(balance, "balance"), checks.flag(check, "check")
    return Controls(tolerance, callback, *flags)


def read_request(
    given: Request, check_smoother: Callable[[Any], Smoother], accels: tuple[str, ...]
) -> Request:
    """Check the arguments of `Multigrid`, for an equation that has these smoothers and `accels`."""
    smoother, cycle, sweeps, levels, coarse_operator, accel, chebyshev, sharpen, *_ = given
    return Request(
        None if smoother is None else check_smoother(smoother),
        checks.choice(cycle, "cycle", (None, "V", "W", "F")),
        None if sweeps is None else checks.sweep_pair(sweeps),
        None if levels is None else checks.whole_number(levels, "levels", 1),
        checks.choice(coarse_operator, "coarse_operator", ("auto", "galerkin", "rediscretized")),
        checks.choice(accel, "accel", ("auto", *accels, None)),
        None if chebyshev is None else checks.flag(chebyshev, "chebyshev"),
        None if sharpen is None else checks.flag(sharpen, "sharpen"),
        checks.choice(given.precision, "precision", ("auto", "single", "double")),
        checks.choice(given.coarsening, "coarsening", ("auto", "full")),
    )
