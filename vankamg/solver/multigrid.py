"""The solver object, and the call that sets up and solves at once."""

from __future__ import annotations

import inspect
import logging
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends.base import Backend
from ..equations.matrix.problem import GridMatrix
from ..equations.poisson.problem import Poisson, read_sources
from ..equations.stokes.problem import Stokes
from ..inputs import checks
from ..krylov.stopping import USUAL_LIMIT, Tolerance
from ..multigrid.cycles import cycle
from ..multigrid.level import Level
from ..multigrid.method import Request
from ..smoothers import Smoother
from . import matrix, poisson, stokes
from .controls import read_controls
from .floating import capacitance
from .gradients import Gradient, vjp
from .measurement import measure_factor
from .solution import Solution

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_log = logging.getLogger("vankamg.solver")

# For each kind of problem, the module with its `set_up` and its `solve`.
_EQUATIONS: dict[type, Any] = {Poisson: poisson, Stokes: stokes, GridMatrix: matrix}


class Multigrid:
    """A solver for one problem and any number of right-hand sides.

    It may be shared between threads, and pickled. Whatever is left at None or "auto" is chosen
    for speed; `print(solver)` and `solver.options` show the choice. With complex values or a
    `FullTensor`, they are those of the real, diagonal operator whose cycle preconditions CG.

    Args:
        problem: A `Poisson`, a `Stokes` or a `GridMatrix`.
        smoother: A smoother object. Alone, it gets the fastest cycle for it. With an omega or any
            of the next five arguments, it is the textbook method.
        cycle: "V", "W" or "F".
        sweeps: (pre, post).
        levels: The most levels to use. 2 is the two-grid method, with an exact coarse solve.
        coarse_operator: "galerkin" or "rediscretized".
        accel: "cg", None for a stationary iteration, or "direct" to solve a separable problem
            without cycles. Stokes flow takes "gcr" or None.
        chebyshev: Whether each sweep has a weight of its own, in place of omega.
        sharpen: Whether coarse corrections are made more exact than plain transfers leave them.
        precision: "single" or "double", for the cycles. Answers are checked in double either way.
        coarsening: "full" halves every axis of a box or a stencil, as `vm.lfa` does. By default
            only the strongly coupled axes are halved.
    """

    def __init__(
        self,
        problem: Poisson | Stokes | GridMatrix,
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
        coarsening: str = "auto",
    ) -> None:
        method = (cycle, sweeps, levels, coarse_operator, accel, chebyshev, sharpen, precision)
        self._problem, self._request = (
            problem,
            Request(smoother, *method)._replace(coarsening=coarsening),
        )
        self._backend: Backend = self._equation.set_up(problem, self._request)
        _log.info("set up %s", self)

    @property
    def problem(self) -> Any:
        """The `Poisson`, `Stokes` or `GridMatrix` that it solves."""
        return self._problem

    @property
    def options(self) -> dict[str, Any]:
        """Every choice made. `Multigrid(problem, **solver.options)` gives the same bits."""
        return self._backend.options

    @property
    def levels(self) -> tuple[Level, ...]:
        """The levels from fine to coarse. Each has a `size` and a `matrix()`."""
        return tuple(self._backend.cycling.finest.hierarchy())

    def solve(
        self,
        f: Any = None,
        u0: Any = None,
        rtol: float = 1e-8,
        atol: float = 0.0,
        maxiter: int = USUAL_LIMIT,
        callback: Callable[[Any], Any] | None = None,
        *,
        bc: Any = None,
        fixed_values: ArrayLike | Callable[..., ArrayLike] | None = None,
        force: Any = None,
        balance: bool = False,
        check: bool = True,
    ) -> Any:
        """Solve until both the residual and the estimated error are small, or raise.

        It has converged when `|b - A u| <= atol`; or `|b - A u| <= rtol |b|` and the error is
        within `max(100 rtol, 1e-6)`; or the residual is at its rounding floor and the error is
        within `100 rtol`. From `u0`, unless `atol` is met, the error must also be within 1e-3 of
        `max|u - u0|`, or down to rounding.

        Args:
            f: The sources, shaped like the grid, or one number for all cells. For a matrix it is
                the flat right-hand side. For Stokes flow it is the force per volume: one number, or
                for each axis a number, a function of the coordinates, or an array shaped like
                `flow.velocity(axis)` or like the cells.
            u0: An initial guess: an array, or an earlier solution or flow.
            maxiter: The most iterations. The default grows for equations that take more.
            callback: Called after each iteration with a copy of the iterate, or the flow so far.
            bc: New values for the same kinds of boundary, for this solve only.
            fixed_values: New values for the fixed cells of a `Poisson`, likewise.
            force: The name of f in Stokes flow.
            balance: Cancel a net source, inflow or force that has no solution, rather than raise.
            check: If False, return with `converged=False` in place of a `ConvergenceError`.

        Returns:
            A `Solution`, or for Stokes flow a `StokesFlow`.

        Examples:
            >>> channel = Stokes((4, 2), bc=["periodic", "noslip"])
            >>> Multigrid(channel).solve([1.0, 0.0]).velocity(0)[0].round(6)
            array([0.5, 0.5])
        """
        backend = self._backend
        with backend.equations.grid.comm.guard() as shared:
            tolerance = Tolerance.read(rtol, atol, maxiter, backend.slowness)
            controls = read_controls(tolerance, callback, balance, check)
            shared |= tolerance._asdict() | {"balance": balance, "check": check}
            shared |= {"u0": u0 is not None, "callback": callback is not None}
        controls = controls._replace(runs_as_given=self._request.accel is None)
        own = {"fixed_values": fixed_values, "force": force}  # which only one equation takes
        own = {name: value for name, value in own.items() if value is not None}
        return self._equation.solve(self._problem, backend, controls, f, u0, bc, **own)

    def fmg(
        self,
        f: ArrayLike,
        *,
        bc: Any = None,
        fixed_values: ArrayLike | Callable[..., ArrayLike] | None = None,
        balance: bool = False,
    ) -> Solution:
        """Run full multigrid, which for smooth data is quick, and as accurate as the grid allows.

        It has no tolerance; the solution's `error` says how far it got. On a medium it is `solve`.
        """
        problem = self._poisson("fmg", "Use solve(), with a larger rtol.")
        sources, backend = read_sources(problem, f, bc, fixed_values), self._backend
        with backend.equations.grid.comm.guard() as shared:
            tolerance = Tolerance.read(*Tolerance(maxiter=USUAL_LIMIT), backend.slowness)
            controls, shared["balance"] = read_controls(tolerance, None, balance, True), balance
        return poisson.pose(backend, sources, controls).full_multigrid()

    def eigenmodes(self, count: int, rtol: float = 1e-6) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest `count` values of `-div(k grad u) + c u = value u`, and their modes.

        The values rise. Boundaries and fixed cells count as if their values were zero. `modes[i]`
        is shaped like u, and the modes are orthonormal in `problem.volumes`. Each singular region
        has a value of zero. Each mode's residual is within `rtol` of it, in the norm of energy, or
        else this raises.

        Examples:
            >>> values, modes = Multigrid(Poisson((3,))).eigenmodes(2)
            >>> values.round(6), modes[0].round(6)
            (array([0.585786, 2.      ]), array([0.5     , 0.707107, 0.5     ]))
        """
        from .eigenmodes import eigenmodes  # late, since it loads SciPy

        problem = self._poisson("eigenmodes", "A box has solver.levels[0].matrix() for SciPy.")
        return eigenmodes(problem, self._backend, self._request, count, rtol)

    def capacitance(self, rtol: float = 1e-8) -> np.ndarray:
        """Return Maxwell's matrix, over the Dirichlet and floating bodies in their order.

        Entry `[i, j]` is the flow out of body i when body j is at 1, and the others, `fixed` and
        all boundary data are at 0. It takes one solve for each body. The entry is right to
        `max(100 rtol, 1e-6)` of `sqrt(C[i, i] C[j, j])`.

        Examples:
            >>> import vankamg as vm
            >>> plates = [vm.Body(np.arange(3) == at, vm.Dirichlet()) for at in (0, 2)]
            >>> Multigrid(Poisson((3,), bodies=plates)).capacitance().round(6)
            array([[ 1.5, -0.5],
                   [-0.5,  1.5]])
        """
        self._poisson("capacitance", "Use flow.velocity and flow.pressure.")
        return capacitance(self._backend, rtol)

    def vjp(self, solution: Solution, g: ArrayLike) -> Gradient:
        """Return the gradient of `sum(g * solution.u)`, by one more solve to the same `rtol`.

        It has `.f`, `.coefficient`, `.shift` and `.fixed_values`, each shaped as it was given.

        Examples:
            >>> solver = Multigrid(Poisson((3,)))
            >>> solver.vjp(solver.solve([0.0, 4.0, 0.0]), [0.0, 1.0, 0.0]).f.round(6)
            array([0.5, 1. , 0.5])
        """
        problem = self._poisson("vjp", "The system is symmetric, so solve() with g as the force.")
        return vjp(problem, self._backend, solution, g)

    def predicted_factor(self) -> float:
        """Return what Fourier analysis predicts for one cycle, or raise if it does not apply."""
        return self._backend.own_cycle("predicted_factor()").predicted_factor()

    def measured_factor(self) -> float:
        """Return the asymptotic factor by which one cycle shrinks a seeded random error."""
        return measure_factor(self._backend.own_cycle("measured_factor()"))

    def aspreconditioner(self) -> LinearOperator:
        """Return one symmetric, positive cycle for `problem.matrix()`, as a SciPy operator.

        For a `GridMatrix` it stands for the inverse of the caller's own A, whatever its sign.
        """
        if not hasattr(self._equation, "preconditioner"):
            self._poisson("aspreconditioner", "Use solve(), with a large rtol.")
        backend = self._backend.cycling
        backend.equations.grid.require_whole("aspreconditioner()")
        backend.equations.require_no_floating("aspreconditioner()")
        method = backend.method.as_preconditioner()
        finest = backend.hierarchy(method)

        def one_cycle(residual: np.ndarray) -> np.ndarray:
            with backend.workspace() as work:
                field = cycle(finest, work, backend.pack_rhs(residual), None, method.cycle)
                return backend.unpack(work.release(field))

        return self._equation.preconditioner(self._problem, one_cycle)

    def __repr__(self) -> str:
        return "\n  ".join([f"Multigrid for {self._problem}", *self._backend.describe()])

    @property
    def _equation(self) -> Any:
        for kind, module in _EQUATIONS.items():
            if isinstance(self._problem, kind):
                return module
        raise TypeError(
            "problem must be a vm.Poisson(shape), a vm.Stokes(shape) or a vm.GridMatrix(A), not "
            f"{type(self._problem).__name__}."
        )

    def _poisson(self, method: str, instead: str) -> Poisson:
        if not isinstance(self._problem, Poisson):
            kind = type(self._problem).__name__
            raise ValueError(f"{method}() is for a vm.Poisson, not for a vm.{kind}. {instead}")
        return self._problem


def backend_of(solver: Multigrid) -> Backend:
    """Return a solver's back end, for the rest of the package."""
    return solver._backend


def solve(f: ArrayLike, **options: Any) -> Solution:
    """Solve `-div(k grad u) + c u = f` on a grid shaped like f.

    It takes the keywords of `Poisson`, `Multigrid` and `Multigrid.solve`.

    Examples:
        >>> solve([0.0, 4.0, 0.0]).u.round(6)
        array([2., 4., 2.])
    """
    if hasattr(f, "tocsr"):
        raise TypeError(
            "f is a sparse matrix. To solve A x = b, call vm.spsolve(A, b); if it holds sources, "
            "pass its .toarray()."
        )
    array = checks.number_array(f, "f")
    problem, method, stopping = sort_options(array.shape, options)
    solver = Multigrid(Poisson(array.shape, **problem), **method)
    return solver.solve(f, **stopping)


def spsolve(
    A: Any, b: ArrayLike, shape: Any = None, active: ArrayLike | None = None, **options: Any
) -> np.ndarray:
    """Solve `A x = b` for a sparse matrix on a grid, in place of `scipy.sparse.linalg.spsolve`.

    b is a vector, or has a column for each right-hand side, and x is shaped like it. `shape` and
    `active` are those of `GridMatrix`, and the options those of `Multigrid` and its `solve`.

    Examples:
        >>> spsolve(Poisson((3,)).matrix(), [0.0, 4.0, 0.0]).round(6)
        array([2., 4., 2.])
    """
    method, stopping = _sorted(options, "spsolve", _KEYWORDS[1:])
    problem, given = GridMatrix(A, shape, active), {"b": b, "u0": stopping.pop("u0", None)}
    b, u0 = matrix.read_columns(problem, **given)
    solver = Multigrid(problem, **method)
    if b.ndim == 1:
        return solver.solve(b, u0, **stopping).u
    x = np.empty(b.shape, matrix.result_type(problem, b))
    for column in range(b.shape[1]):
        x[:, column] = solver.solve(
            b[:, column], None if u0 is None else u0[:, column], **stopping
        ).u
    return x


def sort_options(shape: tuple[int, ...], options: dict[str, Any]) -> list[dict[str, Any]]:
    """Sort keywords into those of `Poisson`, `Multigrid` and its `solve`, for an f of a shape."""
    groups = _sorted(options, "solve", _KEYWORDS)
    if not 1 <= len(shape) <= 3 or 0 in shape:
        raise ValueError(f"f has shape {shape}; give a non-empty array of 1, 2 or 3 dimensions.")
    return groups


def _sorted(
    options: dict[str, Any], caller: str, groups: Sequence[list[str]]
) -> list[dict[str, Any]]:
    known = [name for names in groups for name in names]
    for name in options:
        if name not in known:
            raise TypeError(f"{caller}() has no keyword {name!r}; it takes {', '.join(known)}.")
    return [{name: options[name] for name in names if name in options} for names in groups]


def _keywords(function: Callable[..., Any], *skipped: str) -> list[str]:
    return [name for name in inspect.signature(function).parameters if name not in skipped]


_KEYWORDS = (
    _keywords(Poisson, "shape"),
    _keywords(Multigrid, "problem"),
    _keywords(Multigrid.solve, "self", "f", "bc", "fixed_values", "force"),
)
