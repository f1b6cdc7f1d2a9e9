"""The solver object."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..multigrid.backend import Backend
from ..multigrid.cycles import cycle
from ..multigrid.level import Level
from ..multigrid.measurement import measure_factor
from ..multigrid.method import Request
from ..multigrid.stopping import Tolerance
from ..problem import checks
from ..problem.grid import Grid
from ..problem.linear_operator import symmetric_operator
from ..problem.poisson import Poisson, discretisation_of, read_sources
from ..smoothers import Line, Smoother, check_dimension, check_smoother, is_coloured
from .backends import choose_backend
from .gradients import Gradient, vjp
from .solution import Solution
from .solving import Solve

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_log = logging.getLogger("vankamg.solver")


class Multigrid:
    """A solver for one problem and any number of right-hand sides.

    It may be shared between threads, and pickled. Whatever is left at None or "auto" is chosen
    for speed; `print(solver)` and `solver.options` show the choice.

    Args:
        problem: A `Poisson`.
        smoother: A smoother object. Alone, it gets the fastest cycle for it. With an omega or any
            of the next five arguments, it is the textbook method.
        cycle: "V", "W" or "F".
        sweeps: (pre, post).
        levels: The most levels to use. 2 is the two-grid method, with an exact coarse solve.
        coarse_operator: "galerkin" or "rediscretized".
        accel: "cg", None for plain cycles, or "direct" to solve a separable problem without cycles.
        chebyshev: Whether each sweep has a weight of its own, in place of omega.
        sharpen: Whether coarse corrections are made more exact than plain transfers leave them.
        precision: "single" or "double", for the cycles. Answers are checked in double either way.
    """

    def __init__(
        self,
        problem: Poisson,
        smoother: Smoother | None = None,
        cycle: str | None = None,
        sweeps: tuple[int, int] | None = None,
        levels: int | None = None,
        coarse_operator: str = "auto",
        accel: str | None = "auto",
        *,
        chebyshev: bool | None = None,
        sharpen: bool | None = None,
        precision: str = "auto",
    ) -> None:
        if not isinstance(problem, Poisson):
            raise TypeError(f"problem must be a vm.Poisson(shape), not {type(problem).__name__}.")
        self._problem, equations = problem, discretisation_of(problem)
        self._grid = equations.grid
        with self._grid.team.guard() as shared:
            request = Request(
                None if smoother is None else check_smoother(smoother),
                checks.choice(cycle, "cycle", (None, "V", "W", "F")),
                None if sweeps is None else checks.sweep_pair(sweeps),
                None if levels is None else checks.whole_number(levels, "levels", 1),
                checks.choice(
                    coarse_operator, "coarse_operator", ("auto", "galerkin", "rediscretized")
                ),
                checks.choice(accel, "accel", ("auto", "cg", "direct", None)),
                None if chebyshev is None else checks.flag(chebyshev, "chebyshev"),
                None if sharpen is None else checks.flag(sharpen, "sharpen"),
                checks.choice(precision, "precision", ("auto", "single", "double")),
            )
            if smoother is not None:
                _check_use(smoother, request, self._grid)
            shared |= request._asdict()
        self._backend, self._is_plain = choose_backend(equations, request), accel is None
        _log.info("set up %s", self)

    @property
    def problem(self) -> Poisson:
        return self._problem

    @property
    def options(self) -> dict[str, Any]:
        """Every choice made. `Multigrid(problem, **solver.options)` gives the same bits."""
        return dict(vars(self._backend.method))

    @property
    def levels(self) -> tuple[Level, ...]:
        """From fine to coarse. Each has a `size` and a `matrix()`."""
        return tuple(self._backend.cycling.finest.hierarchy())

    def solve(
        self,
        f: ArrayLike,
        u0: ArrayLike | None = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        maxiter: int = 100,
        callback: Callable[[np.ndarray], Any] | None = None,
        *,
        bc: Any = None,
        fixed_values: ArrayLike | Callable[..., ArrayLike] | None = None,
        balance: bool = False,
        check: bool = True,
    ) -> Solution:
        """Solve until both the residual and the estimated error are small, or raise.

        It has converged when `|b - A u| <= atol`; or `|b - A u| <= rtol |b|` and the error is
        within `max(100 rtol, 1e-6)`; or the residual is at its rounding floor and the error is
        within `100 rtol`. From `u0`, unless `atol` is met, the error must also be within 1e-3 of
        `max|u - u0|`, or down to rounding.

        Args:
            f: The sources, shaped like the grid, or one number for all cells.
            u0: An initial guess.
            callback: Called after each step with a copy of the iterate.
            bc: New values for the same kinds of wall, for this solve only.
            fixed_values: New values for the fixed cells, likewise.
            balance: Subtract the mean source in each floating region, rather than raise.
            check: If False, return with `converged=False` in place of a `ConvergenceError`.
        """
        sources, grid = read_sources(self.problem, f, bc, fixed_values, u0=u0), self._grid
        with grid.team.guard() as shared:
            tolerance = read_tolerance(rtol, atol, maxiter)
            balance, check = checks.flag(balance, "balance"), checks.flag(check, "check")
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be a function of the iterate, not {callback!r}.")
            if u0 is not None:
                u0 = checks.real_array(u0, "u0", grid.local_shape)
                grid.require_finite(u0, "u0", self._backend.equations.free)
            shared.update(tolerance._asdict(), balance=balance, check=check)
            shared.update(u0=u0 is not None, callback=callback is not None)
        solve = Solve(self._backend, sources, tolerance, balance)
        return solve.iterate(u0, callback, check, keeps_any_guess=self._is_plain)

    def fmg(
        self,
        f: ArrayLike,
        *,
        bc: Any = None,
        fixed_values: ArrayLike | Callable[..., ArrayLike] | None = None,
        balance: bool = False,
    ) -> Solution:
        """Full multigrid: for smooth data, a quick solution as accurate as the grid allows.

        It has no tolerance; the solution's `error` says how far it got. On a medium it is `solve`.
        """
        sources = read_sources(self.problem, f, bc, fixed_values)
        with self._grid.team.guard() as shared:
            shared["balance"] = balance = checks.flag(balance, "balance")
        return Solve(self._backend, sources, Tolerance(), balance).full_multigrid()

    def vjp(self, solution: Solution, g: ArrayLike) -> Gradient:
        """The gradient of `sum(g * solution.u)`, by one more solve to the same `rtol`.

        It has `.f`, `.coefficient`, `.shift` and `.fixed_values`, each shaped as it was given.

        >>> solver = Multigrid(Poisson((3,)))
        >>> solver.vjp(solver.solve([0.0, 4.0, 0.0]), [0.0, 1.0, 0.0]).f.round(6)
        array([0.5, 1. , 0.5])
        """
        return vjp(self.problem, self._backend, solution, g)

    def predicted_factor(self) -> float:
        """What Fourier analysis predicts for one plain cycle, or a ValueError with why not."""
        if not self._grid.is_regular or self._backend.equations.medium.alphas:
            raise ValueError(
                "No prediction applies: Fourier analysis needs even spacing, geometry='cartesian' "
                "and one alpha per wall. Use measured_factor()."
            )
        return self._backend.predicted_factor()

    def measured_factor(self) -> float:
        """The asymptotic factor by which one plain cycle shrinks a seeded random error."""
        return measure_factor(self._backend.cycling)

    def aspreconditioner(self) -> LinearOperator:
        """One symmetric, positive cycle for `problem.matrix()`, for SciPy's Krylov solvers."""
        self._grid.slabs.require_whole("aspreconditioner()")
        backend = self._backend.cycling
        method, free = backend.method.as_preconditioner(), backend.equations.free
        finest = backend.hierarchy(method)

        def precondition(residual: np.ndarray) -> np.ndarray:
            with backend.workspace() as work:
                field = cycle(finest, work, backend.pack_rows(residual), None, method.cycle)
                result = backend.unpack(work.release(field))
            return result if free is None else np.where(free, result, residual)

        return symmetric_operator(precondition, self.problem.shape)

    def __repr__(self) -> str:
        levels = (
            f"level {depth}: {level}"
            for depth, level in enumerate(self._backend.finest.hierarchy())
        )
        return "\n  ".join([f"Multigrid for {self.problem}", str(self._backend.method), *levels])


def _check_use(smoother: Smoother, request: Request, grid: Grid) -> None:
    check_dimension(smoother, grid.ndim)
    if request.chebyshev and (smoother.omega is not None or is_coloured(smoother)):
        raise ValueError(
            "chebyshev=True chooses the weights of an additive smoother. Leave it out, or use a "
            "smoother other than RedBlack or zebra lines, with no omega."
        )
    if isinstance(smoother, Line) and grid.slabs.is_distributed and 0 in smoother.axes(grid.ndim):
        raise ValueError(
            "Lines along axis 0 would cross ranks. Name another axis, as in vm.Line(1), or leave "
            "smoother at None."
        )


def backend_of(solver: Multigrid) -> Backend:
    """For the package's other rooms; users never need it."""
    return solver._backend


def read_tolerance(rtol: Any, atol: Any, maxiter: Any) -> Tolerance:
    rtol, atol = checks.number(rtol, "rtol"), checks.number(atol, "atol")
    return Tolerance(rtol, atol, checks.whole_number(maxiter, "maxiter", 0))
