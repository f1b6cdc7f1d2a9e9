"""The solver object."""

from __future__ import annotations

import contextlib
import functools
import logging
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..box.level import BoxLevel
from ..box.precision import suits_single_precision
from ..box.system import BoxSystem
from ..level import Level, Method, Sources, System
from ..problem import checks
from ..problem.linear_operator import symmetric_operator
from ..problem.poisson import Poisson, result_type
from ..problem.wall_data import agree_on_walls
from ..runtime.vectors import Field
from ..smoothers import Smoother
from .cg import conjugate_gradients
from .cycles import cycle, plain_cycles
from .full_multigrid import full_multigrid
from .measurement import measure_factor
from .options import choose_method
from .refinement import refined_cycles
from .solution import ConvergenceError, Solution
from .stopping import Monitor

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

_log = logging.getLogger("vankamg.solver")


class Multigrid:
    """A solver for one problem and any number of right-hand sides.

    It may be shared between threads, and pickled.

    Args:
        problem: A `Poisson`.
        smoother: A smoother object; None picks the fastest for this problem.
        cycle: "V", "W" or "F"; None picks.
        sweeps: (pre, post); None picks.
        levels: The most levels to use. 2 is the two-grid method, with an exact coarse solve.
        coarse_operator: "galerkin", "rediscretized" or "auto".
        accel: "cg", None for plain cycles, or "auto".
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
    ) -> None:
        if not isinstance(problem, Poisson):
            raise TypeError(f"problem must be a vm.Poisson(shape), not {type(problem).__name__}.")
        self.problem = problem
        self._team = problem._grid.slabs.team
        with self._team.together():
            method = choose_method(problem, smoother, cycle, sweeps, levels, coarse_operator, accel)
        self._team.agree(**vars(method))
        self._method = method
        self._system = _build_system(problem, method)
        self._idle: dict[Method, list[Level]] = {}
        _log.info("set up %s", self)

    @property
    def levels(self) -> tuple[Level, ...]:
        """From fine to coarse. Each has a `size` and a `matrix()`."""
        return tuple(self._system.finest.hierarchy())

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
        fixed_values: ArrayLike | None = None,
        balance: bool = False,
    ) -> Solution:
        """Solve until `|b - A u| <= max(rtol |b|, atol)`, or raise `ConvergenceError`.

        Args:
            f: The sources, shaped like the grid, or one number for all cells.
            u0: An initial guess.
            callback: Called after each step with a copy of the iterate.
            bc: New values for the same kinds of wall, for this solve only.
            fixed_values: New values for the fixed cells, likewise.
            balance: Subtract the mean source in each floating region, rather than raise.
        """
        grid = self.problem._grid
        sources = self._read_sources(f, bc, fixed_values, balance)
        with self._team.together():
            rtol, atol = checks.number(rtol, "rtol"), checks.number(atol, "atol")
            maxiter = checks.whole_number(maxiter, "maxiter", 0)
            if callback is not None and not callable(callback):
                raise TypeError(f"callback must be a function of the iterate, not {callback!r}.")
            if u0 is not None:
                u0 = checks.real_array(u0, "u0", grid.local_shape)
                checks.finite(u0, "u0", self.problem._medium.free, first_row=grid.slabs.first)
        given = {"u0": u0 is not None, "callback": callback is not None}
        self._team.agree(rtol=rtol, atol=atol, maxiter=maxiter, **given)

        rhs, size, unit = self._in_safe_range(*self._system.right_hand_side(sources))
        guess = None
        if u0 is not None and size:  # with no sources, zero is exact
            guess = self._system.pack(u0)
            guess /= unit
            self._system.centre(guess)
        monitor = Monitor(max(rtol * size, atol / unit), maxiter, unit)

        def report(u: Field) -> None:
            if callback is not None:
                iterate = self._finish(u.copy(), unit, sources)
                with self._team.together():
                    callback(iterate)

        with self._borrow(self._method) as finest:
            u, verdict = _iterate(finest, rhs, guess, monitor, report)
        return self._conclude(u, sources, monitor, verdict)

    def fmg(
        self,
        f: ArrayLike,
        *,
        bc: Any = None,
        fixed_values: ArrayLike | None = None,
        balance: bool = False,
    ) -> Solution:
        """Full multigrid: a solution as accurate as the grid allows, in less time than `solve`.

        The coarse levels of a medium are not grids, so there this is `solve`.
        """
        system = self._nested_system
        if system is None:
            return self.solve(f, bc=bc, fixed_values=fixed_values, balance=balance)
        sources = self._read_sources(f, bc, fixed_values, balance)
        rhs, size, unit = self._in_safe_range(*system.right_hand_side(sources))
        with self._borrow(system.finest.method, system) as finest:
            assert isinstance(finest, BoxLevel)
            coarse = (side / unit for side in system.coarse_right_hand_sides(finest, sources))
            u, norms = full_multigrid(finest, [rhs, *coarse])
            finest.give_away(u)
        monitor = Monitor(max(norms[0], 1e-8 * size), len(norms), unit)
        monitor.norms = norms
        verdict = "converged" if norms[-1] <= monitor.target else "divergence"
        return self._conclude(u, sources, monitor, verdict)

    def predicted_factor(self) -> float:
        """What Fourier analysis predicts for one plain cycle, or a ValueError with why not."""
        from ..box.prediction import predict_factor

        if not isinstance(self._system, BoxSystem):
            raise ValueError(
                "No prediction applies: Fourier analysis needs constant coefficients and no "
                "masks. Use measured_factor()."
            )
        return predict_factor(self._system.finest.twin(replace(self._method, symmetric=False)))

    def measured_factor(self) -> float:
        """The asymptotic factor by which one plain cycle shrinks a seeded random error."""
        with self._borrow(replace(self._method, symmetric=False)) as finest:
            return measure_factor(self._system, finest)

    def aspreconditioner(self) -> LinearOperator:
        """One symmetric, positive cycle for `problem.matrix()`, for SciPy's Krylov solvers."""
        self.problem._require_one_process("aspreconditioner()")
        method, system = self._method.as_preconditioner(), self._system
        free = self.problem._medium.free

        def precondition(residual: np.ndarray) -> np.ndarray:
            rhs = system.pack(residual)
            system.unweight(rhs)
            with self._borrow(method) as finest:
                field = finest.give_away(cycle(finest, rhs, None, method.cycle))
            result = system.unpack(field, 0.0)
            return result if free is None else np.where(free, result, residual)

        return symmetric_operator(precondition, self.problem.shape)

    def __repr__(self) -> str:
        method = self._method
        lines = [
            f"Multigrid for {self.problem}",
            f"  {method.cycle}{method.sweeps} cycles, {'in CG' if method.accel else 'plain'}, "
            f"with {method.coarse_operator} coarse operators",
        ]
        lines += [f"  level {depth}: {level}" for depth, level in enumerate(self.levels)]
        return "\n".join(lines)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": {}}

    @contextlib.contextmanager
    def _borrow(self, method: Method, system: System | None = None) -> Iterator[Level]:
        """A hierarchy whose buffers no other running solve is using."""
        idle = self._idle.setdefault(method, [])
        try:
            finest = idle.pop()
        except IndexError:
            finest = (system or self._system).finest.twin(method)
        try:
            yield finest
        finally:
            idle.append(finest)

    @functools.cached_property
    def _nested_system(self) -> BoxSystem | None:
        """Full multigrid poses the problem afresh on every level, so it rediscretises."""
        if not isinstance(self._system, BoxSystem):
            return None
        method = replace(self._method, coarse_operator="rediscretized")
        return self._system if method == self._method else BoxSystem(self.problem, method)

    def _read_sources(self, f: ArrayLike, bc: Any, fixed_values: Any, balance: Any) -> Sources:
        problem = self.problem
        walls, held = problem._wall_data, problem._fixed_values
        with self._team.together():
            if not isinstance(balance, bool | np.bool_):
                raise TypeError(f"balance must be True or False, not {balance!r}.")
            source = problem._read_source(f)
            walls = walls if bc is None else problem._read_wall_data(bc)
            held = held if fixed_values is None else problem._read_fixed_values(fixed_values)
        self._team.agree(balance=bool(balance))
        agree_on_walls(self._team, walls)
        return Sources(source, walls, held, bool(balance))

    def _in_safe_range(self, rhs: Field, size: float) -> tuple[Field, float, float]:
        """The right-hand side and its norm in units whose squares cannot overflow or vanish."""
        if 1e-100 < size < 1e100:
            return rhs, size, 1.0
        peak = max(self._team.gather(float(np.abs(rhs).max(initial=0.0))))
        if not math.isfinite(peak):
            raise ValueError("The right-hand side overflows float64; rescale f and the walls.")
        unit = math.ldexp(0.5, math.frexp(peak)[1]) if peak else 1.0
        rhs = rhs / unit
        return rhs, self._system.finest.norm(rhs), unit

    def _finish(self, u: Field, unit: float, sources: Sources) -> np.ndarray:
        self._system.centre(u)
        with np.errstate(over="ignore"):
            if unit != 1:
                u *= unit
            array = self._system.unpack(u, sources.fixed_values)
            return array.astype(result_type(sources.f), copy=False)

    def _conclude(self, u: Field, sources: Sources, monitor: Monitor, verdict: str) -> Solution:
        answer = self._finish(u, monitor.unit, sources)
        residuals, converged = np.multiply(monitor.norms, monitor.unit), verdict == "converged"
        solution = Solution(
            answer, residuals, converged, _problem=self.problem, _walls=sources.walls
        )
        if not converged:
            raise ConvergenceError(monitor.explain(verdict), solution, verdict)
        narrowed = monitor.unit != 1 or answer.dtype == np.float32
        if self._team.total(narrowed and not np.isfinite(answer).all()):
            raise ValueError(f"The solution overflows {answer.dtype}; rescale f, or use float64.")
        return solution


def _build_system(problem: Poisson, method: Method) -> System:
    if problem._medium.is_uniform:
        return BoxSystem(problem, method)
    from ..graph.system import MediumSystem  # late, so that boxes do not wait for it

    return MediumSystem(problem, method)


def _iterate(
    finest: Level,
    rhs: Field,
    guess: Field | None,
    monitor: Monitor,
    report: Callable[[Field], None],
) -> tuple[Field, str]:
    """Step until the monitor has a verdict."""
    if finest.method.accel or finest.coarser is None:
        steps = conjugate_gradients(finest, rhs, guess, monitor.target)
    elif isinstance(finest, BoxLevel) and suits_single_precision(finest):
        steps = refined_cycles(finest, rhs, guess, monitor.target)
    else:
        steps = plain_cycles(finest, rhs, guess)
    step = next(steps)
    while (verdict := monitor.judge(step)) is None:
        step = next(steps)
        assert step.u is not None
        report(step.u)
    u = np.zeros(finest.local_size) if step.u is None else finest.give_away(step.u)
    if not step.verified:
        monitor.norms[-1] = finest.norm(finest.residual(rhs, u, finest.buffer("residual")))
    return u, verdict
