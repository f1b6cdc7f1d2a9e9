"""The solver object."""

from __future__ import annotations

import functools
import inspect
import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ..backends.base import Backend
from ..backends.choice import choose_backend, serving
from ..equations.poisson.linear_operator import symmetric_operator
from ..equations.poisson.problem import Poisson, discretisation_of, read_sources
from ..equations.stokes import problem as flows
from ..equations.stokes.problem import Stokes
from ..inputs import checks
from ..krylov.stopping import Tolerance, UsualLimit
from ..mesh.grid import Grid
from ..multigrid.cycles import cycle
from ..multigrid.level import Level
from ..multigrid.method import Request
from ..smoothers import Line, Smoother, check_coupled, check_dimension, check_smoother, is_coloured
from .advice import explain_flow
from .flow import StokesFlow, parts_of
from .gradients import Gradient, vjp
from .measurement import measure_factor
from .parts import new_solve
from .solution import ConvergenceError, Solution

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

    from ..backends.flow import FlowBackend

_log = logging.getLogger("vankamg.solver")

_USUAL_LIMIT = UsualLimit(100)
_NO_FACTOR = (
    "Its cycle is for a nearby real problem. A solution's residuals show the rate, and vm.lfa "
    "analyses a cycle on such an operator itself"
)


class Multigrid:
    """A solver for one problem and any number of right-hand sides.

    It may be shared between threads, and pickled. Whatever is left at None or "auto" is chosen
    for speed; `print(solver)` and `solver.options` show the choice. With complex values or a
    `FullTensor`, they are those of a nearby real problem, whose cycle runs inside CG.

    Args:
        problem: A `Poisson`, or a `Stokes`, whose `solve` takes a force and returns a flow.
        smoother: A smoother object. Alone, it gets the fastest cycle for it. With an omega or any
            of the next five arguments, it is the textbook method.
        cycle: "V", "W" or "F".
        sweeps: (pre, post).
        levels: The most levels to use. 2 is the two-grid method, with an exact coarse solve.
        coarse_operator: "galerkin" or "rediscretized".
        accel: "cg", None for plain cycles, or "direct" to solve a separable problem without cycles.
            Stokes flow takes "gcr" or None.
        chebyshev: Whether each sweep has a weight of its own, in place of omega.
        sharpen: Whether coarse corrections are made more exact than plain transfers leave them.
        precision: "single" or "double", for the cycles. Answers are checked in double either way.
    """

    def __init__(
        self,
        problem: Poisson | Stokes,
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
        if isinstance(problem, Stokes):
            raise TypeError(
                "A subclass cannot take a vm.Stokes; wrap a vm.Multigrid of it instead."
            )
        if not isinstance(problem, Poisson):
            raise TypeError(
                f"problem must be a vm.Poisson(shape) or a vm.Stokes(shape), not "
                f"{type(problem).__name__}."
            )
        self._problem, equations = problem, discretisation_of(problem)
        self._grid = equations.grid
        with self._grid.comm.guard() as shared:
            method = (cycle, sweeps, levels, coarse_operator, accel, chebyshev, sharpen, precision)
            request = _read_request(check_smoother, ("cg", "direct"), Request(smoother, *method))
            if smoother is not None:
                _check_use(smoother, request, self._grid)
            shared |= request._asdict()
        self._backend, self._is_plain = (
            choose_backend(equations.preconditioning, request),
            accel is None,
        )
        self._solving, self._request = serving(equations, self._backend), request
        _log.info("set up %s", self)

    def __new__(cls, problem: Any = None, *_: Any, **__: Any) -> Any:
        is_flow = cls is Multigrid and isinstance(problem, Stokes)
        return super().__new__(FlowMultigrid if is_flow else cls)

    functools.update_wrapper(__new__, __init__, (), ())  # so that the class shows that signature

    @property
    def problem(self) -> Poisson:
        return self._problem

    @property
    def options(self) -> dict[str, Any]:
        """Every choice made. `Multigrid(problem, **solver.options)` gives the same bits."""
        return self._backend.options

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
        maxiter: int = _USUAL_LIMIT,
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
            maxiter: The most steps. The default grows for complex values and full tensors.
            callback: Called after each step with a copy of the iterate.
            bc: New values for the same kinds of wall, for this solve only.
            fixed_values: New values for the fixed cells, likewise.
            balance: Subtract the mean source in each floating region, rather than raise.
            check: If False, return with `converged=False` in place of a `ConvergenceError`.
        """
        sources, grid = read_sources(self.problem, f, bc, fixed_values, u0=u0), self._grid
        with grid.comm.guard() as shared:
            tolerance = read_tolerance(rtol, atol, maxiter, self._solving.equations.slowness)
            shared |= _read_switches(balance, check, u0, callback) | tolerance._asdict()
            if u0 is not None:
                read = checks.number_array if sources.is_complex else checks.real_array
                u0 = read(u0, "u0", grid.local_shape)
                grid.require_finite(u0, "u0", self._backend.equations.free)
        solve = new_solve(self._solving, sources, tolerance, balance)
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
        with self._grid.comm.guard() as shared:
            shared["balance"] = balance = checks.flag(balance, "balance")
        tolerance = read_tolerance(
            *Tolerance(maxiter=_USUAL_LIMIT), self._solving.equations.slowness
        )
        return new_solve(self._solving, sources, tolerance, balance).full_multigrid()

    def eigenmodes(self, count: int, rtol: float = 1e-6) -> tuple[np.ndarray, np.ndarray]:
        """The lowest `count` values of `-div(k grad u) + c u = value u`, rising, and their modes.

        Walls and fixed cells count as if their values were zero. `modes[i]` is shaped like u, and
        the modes are orthonormal in `problem.volumes`. Each floating region has a value of zero.
        Each mode's residual is within `rtol` of it, in the norm of energy, or else this raises.

        >>> values, modes = Multigrid(Poisson((3,))).eigenmodes(2)
        >>> values.round(6), modes[0].round(6)
        (array([0.585786, 2.      ]), array([0.5     , 0.707107, 0.5     ]))
        """
        from .eigenmodes import lowest_modes, without_least_shift  # late: it loads SciPy

        self._grid.require_whole("eigenmodes()")
        if self._solving.equations.dtype is not np.float64:
            raise ValueError(
                "eigenmodes() does not work with complex values. Use scipy.sparse.linalg.eigs, on "
                "an operator that is problem.apply in the cells of problem.free alone."
            )
        if self._grid.axes[0].boundaries[0].kind == "open":
            raise ValueError("Free space has no modes; give bc walls other than 'open'.")
        count, rtol = (
            checks.whole_number(count, "count", 1),
            checks.number(rtol, "rtol", positive=True),
        )
        problem, shift = without_least_shift(self.problem)
        solver = Multigrid(problem, **self._request._asdict()) if shift else self
        values, modes = lowest_modes(solver._solving, count, rtol)
        return values + shift, modes

    def vjp(self, solution: Solution, g: ArrayLike) -> Gradient:
        """The gradient of `sum(g * solution.u)`, by one more solve to the same `rtol`.

        It has `.f`, `.coefficient`, `.shift` and `.fixed_values`, each shaped as it was given.

        >>> solver = Multigrid(Poisson((3,)))
        >>> solver.vjp(solver.solve([0.0, 4.0, 0.0]), [0.0, 1.0, 0.0]).f.round(6)
        array([0.5, 1. , 0.5])
        """
        return vjp(self.problem, self._solving, solution, g)

    def predicted_factor(self) -> float:
        """What Fourier analysis predicts for one plain cycle, or a ValueError with why not."""
        self._solving.equations.require_plain("predicted_factor()", _NO_FACTOR)
        if not self._grid.is_regular or self._backend.equations.medium.alphas:
            raise ValueError(
                "No prediction applies: Fourier analysis needs even spacing, geometry='cartesian' "
                "and one alpha per wall. Use measured_factor()."
            )
        return self._backend.predicted_factor()

    def measured_factor(self) -> float:
        """The asymptotic factor by which one plain cycle shrinks a seeded random error."""
        self._solving.equations.require_plain("measured_factor()", _NO_FACTOR)
        return measure_factor(self._backend.cycling)

    def aspreconditioner(self) -> LinearOperator:
        """One symmetric, positive cycle for `problem.matrix()`, for SciPy's Krylov solvers."""
        self._grid.require_whole("aspreconditioner()")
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
        title = f"Multigrid for {self.problem}"
        if self._solving is not self._backend:
            title += "\n  CG, preconditioned by one cycle of this method for a nearby real problem:"
        return "\n  ".join([title, str(self._backend.method), *levels])


def _only_for_poisson(name: str, instead: str) -> Callable[..., NoReturn]:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise ValueError(f"{name}() is for a vm.Poisson, not for Stokes flow. {instead}")

    return refuse


class FlowMultigrid(Multigrid):
    """What `Multigrid` makes of a `Stokes` problem.

    A box gets the coupled cycle. Solids, a varying shift and ranks get the block preconditioner.
    """

    _backend: FlowBackend

    def __init__(self, problem: Stokes, *arguments: Any, **keywords: Any) -> None:
        from ..backends.flow_choice import (
            choose_backend,  # late, so that Poisson does not wait for it
        )

        given = inspect.signature(Multigrid).bind(problem, *arguments, **keywords).arguments
        self._flow, equations = given.pop("problem"), flows.equations_of(problem)
        with equations.grid.comm.guard() as shared:
            request = _read_request(check_coupled, ("gcr",), Request(**given))
            if request.smoother is not None:
                check_dimension(request.smoother, problem.ndim)
            shared |= request._asdict()
        self._backend = choose_backend(equations, request)
        _log.info("set up %s", self)

    @property
    def problem(self) -> Stokes:  # type: ignore[override]
        return self._flow

    def solve(  # type: ignore[override]
        self,
        force: Any = 0.0,
        u0: StokesFlow | None = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        maxiter: int = _USUAL_LIMIT,
        callback: Callable[[StokesFlow], Any] | None = None,
        *,
        bc: Any = None,
        balance: bool = False,
        check: bool = True,
    ) -> StokesFlow:
        """Solve by the same rule as for `Poisson`, or raise.

        Args:
            force: Per volume. One number for every component, or an entry per axis: a number, a
                function of the coordinates, or an array shaped like `flow.velocity(axis)`.
            u0: An earlier flow, as the initial guess.
            maxiter: The most steps. The default grows for the block preconditioner.
            callback: Called after each step with the flow so far.
            bc: New values for the same kinds of wall, for this solve only.
            balance: Cancel a net inflow or a net force that has no solution, rather than raise.
            check: If False, return with `converged=False` in place of a `ConvergenceError`.

        >>> channel = Stokes((4, 2), bc=["periodic", "noslip"])
        >>> Multigrid(channel).solve([1.0, 0.0]).velocity(0)[0].round(6)
        array([0.5, 0.5])
        """
        from .flow_iteration import iterate

        backend, equations = self._backend, self._backend.equations
        with equations.grid.comm.guard() as shared:
            tolerance = read_tolerance(rtol, atol, maxiter, backend.slowness)
            shared |= _read_switches(balance, check, u0, callback) | tolerance._asdict()
        sources = flows.read_sources(self.problem, force, bc, balance)
        guess = None if u0 is None else parts_of(u0, equations, sources)
        flow, verdict, monitor = iterate(backend, sources, tolerance, guess, callback)
        if check and not flow.converged:
            message = explain_flow(verdict, monitor, backend.method, flow.error)
            raise ConvergenceError(message, flow, verdict)  # type: ignore[arg-type]
        return flow

    def predicted_factor(self) -> float:
        return self._backend.predicted_factor()

    def measured_factor(self) -> float:
        return measure_factor(self._backend)

    fmg = _only_for_poisson("fmg", "Use solve(), with a larger rtol.")
    eigenmodes = _only_for_poisson("eigenmodes", "A box has solver.levels[0].matrix() for SciPy.")
    vjp = _only_for_poisson("vjp", "The system is symmetric, so solve() with g as the force.")
    aspreconditioner = _only_for_poisson("aspreconditioner", "Use solve(), with a large rtol.")

    def __repr__(self) -> str:
        return "\n  ".join([f"Multigrid for {self.problem}", *self._backend.describe()])


def _read_request(
    check: Callable[[Any], Smoother], accels: tuple[str, ...], given: Request
) -> Request:
    smoother, cycle, sweeps, levels, coarse_operator, accel, chebyshev, sharpen, precision = given
    return Request(
        None if smoother is None else check(smoother),
        checks.choice(cycle, "cycle", (None, "V", "W", "F")),
        None if sweeps is None else checks.sweep_pair(sweeps),
        None if levels is None else checks.whole_number(levels, "levels", 1),
        checks.choice(coarse_operator, "coarse_operator", ("auto", "galerkin", "rediscretized")),
        checks.choice(accel, "accel", ("auto", *accels, None)),
        None if chebyshev is None else checks.flag(chebyshev, "chebyshev"),
        None if sharpen is None else checks.flag(sharpen, "sharpen"),
        checks.choice(precision, "precision", ("auto", "single", "double")),
    )


def _read_switches(balance: Any, check: Any, u0: Any, callback: Any) -> dict[str, bool]:
    """What all ranks must agree on."""
    flags = {"balance": checks.flag(balance, "balance"), "check": checks.flag(check, "check")}
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the iterate, not {callback!r}.")
    return flags | {"u0": u0 is not None, "callback": callback is not None}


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
    return solver._solving


def read_tolerance(rtol: Any, atol: Any, maxiter: Any, slowness: int) -> Tolerance:
    if isinstance(maxiter, UsualLimit):
        maxiter = maxiter * slowness
    rtol, atol = checks.number(rtol, "rtol"), checks.number(atol, "atol")
    return Tolerance(rtol, atol, checks.whole_number(maxiter, "maxiter", 0))
