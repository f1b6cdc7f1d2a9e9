"""The solves that floating bodies and capacitances take, each of which has all bodies fixed."""

import math
import weakref
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.sources import Sources, rounded
from ..inputs import checks
from ..krylov.stopping import USUAL_LIMIT, Tolerance
from .conductors import UnitPotentials
from .controls import Controls
from .failure import ConvergenceError
from .solution import Solution
from .solves import Keep, keep_least, pose_fixed

# Where a body's flows nearly cancel, the potentials need more digits than the answer does.
_TIGHTER = (1.0, 1e-3, 1e-6)
_WAY_OUT = (
    "Narrow the contrasts, by making negligible coefficients zero, and giving very good "
    "conductors as bodies; or raise rtol."
)

# The floating bodies' unit potentials, by rtol. They live as long as the solver does.
_kept: weakref.WeakKeyDictionary[Backend, dict[float, UnitPotentials]] = weakref.WeakKeyDictionary()


class FloatingSolve:
    """One solve with the floating bodies fixed, to which their unit potentials are then added."""

    def __init__(
        self, backend: Backend, sources: Sources, controls: Controls, keep: Keep | None
    ) -> None:
        self._backend, self._controls = backend, controls
        self._keep = keep or keep_least(backend, controls)
        self._precision, self._units = (
            sources.precision,
            unit_potentials(backend, controls.tolerance.rtol),
        )
        allowed = max(controls.tolerance.rtol, 1e-10, 4 * float(np.finfo(self._precision).eps))
        self._sources = self._units.balanced(sources, None if controls.balance else allowed)

    def iterate(self, u0: np.ndarray | None = None) -> Solution:
        """Solve from a guess, and again more tightly while the sum has too few digits."""
        controls, units = self._controls, self._units
        sources = self._sources if u0 is None else units.guessed(self._sources, u0)
        history, failure, tolerance = np.zeros(0), None, controls.tolerance
        for factor in _TIGHTER:
            if factor < 1:
                units = unit_potentials(self._backend, tolerance.rtol, factor)
                controls = _tighter(controls, _usual(tolerance.rtol) * factor)
            try:
                fixed = self._solve_fixed(units, sources, controls, u0)
            except ConvergenceError as error:
                fixed, failure = error.solution, error
            u, sources, error_left = units.superposed(sources, fixed.u, fixed.error)
            history = np.append(history[:-1], fixed.residuals)
            is_within_atol = fixed.residuals[-1] <= tolerance.atol > 0
            is_right = error_left <= tolerance.error or is_within_atol
            if is_right or (factor == 1 and not fixed.converged):
                break
            u0 = u
        history[-1] = self._residual_norm(sources, u)
        solution = replace(
            fixed,
            u=rounded(u, self._precision),
            residuals=history,
            converged=is_right and (fixed.converged or factor < 1),
            error=max(error_left, float(np.finfo(self._precision).eps) / 2),
            _origin=self._keep(sources, math.inf),
        )
        if failure is not None:
            raise ConvergenceError(str(failure), solution, failure.reason)
        if self._controls.check and not solution.converged:
            raise ConvergenceError(
                "No convergence (stagnation): the floating bodies' values have an estimated error "
                f"of {solution.error:.2g} of the greatest value. {_WAY_OUT}",
                solution,
                "stagnation",
            )
        return solution

    full_multigrid = iterate

    def _solve_fixed(
        self, units: UnitPotentials, sources: Sources, controls: Controls, u0: np.ndarray | None
    ) -> Solution:
        if (callback := controls.callback) is not None:

            def report(u: np.ndarray) -> None:
                callback(rounded(units.superposed(sources, u, 0.0).u, self._precision))

            controls = controls._replace(callback=report)
        return pose_fixed(self._backend, sources, controls).iterate(u0)

    def _residual_norm(self, sources: Sources, u: np.ndarray) -> float:
        backend, parts = self._backend, [(sources, u)]
        if sources.is_complex and backend.equations.dtype is np.float64:
            parts = list(zip(sources.parts(), (u.real, u.imag), strict=True))
        sides = ((backend.right_hand_side(own), backend.pack(part)) for own, part in parts)
        residuals = (backend.residual(backend.null_space.balanced(b, None), x) for b, x in sides)
        return math.hypot(*map(backend.operator.norm, residuals))


def unit_potentials(backend: Backend, rtol: float, factor: float = 1.0) -> UnitPotentials:
    """Return the floating bodies' unit potentials for some rtol, tightened by a factor."""
    kept, rtol = _kept.setdefault(backend, {}), _usual(rtol) * factor
    if (units := kept.get(rtol)) is None:
        if factor == 1:
            kept.clear()
        units = kept[rtol] = _solved(backend, backend.equations.medium.owners.floating, rtol)
    return units


def capacitance(backend: Backend, rtol: float) -> np.ndarray:
    """Return Maxwell's matrix of the Dirichlet and floating bodies."""
    grid, owners = backend.equations.grid, backend.equations.medium.owners
    with grid.comm.guard() as shared:
        shared["rtol"] = rtol = checks.number(rtol, "rtol", positive=True)
    numbers = [number for number, role in enumerate(owners.roles) if role.is_fixed and role.key]
    if not numbers:
        raise ValueError(
            "capacitance() needs conductors. Pose each as one of bodies=[vm.Body(where, "
            "vm.Dirichlet()), ...]; the cells of fixed count as the ground."
        )
    for pair in owners.touching:
        raise ValueError(
            f"{' and '.join(owners.roles[number].name for number in pair)} touch, so their "
            "capacitance is infinite. Make them one Body, with |, or leave a gap."
        )
    for factor in _TIGHTER:
        units = _solved(backend, numbers, rtol * factor)
        sizes, doubts = np.abs(units.matrix.diagonal()), units.uncertainty.diagonal()
        if (doubts <= Tolerance(rtol).error * sizes).all():
            return units.matrix * grid.volume_unit
    message = f"No convergence (stagnation): rounding hides the flow out of a body. {_WAY_OUT}"
    raise ConvergenceError(message, None, "stagnation")


def _solved(backend: Backend, numbers: Sequence[int], rtol: float) -> UnitPotentials:
    tolerance = Tolerance.read(rtol, 0.0, USUAL_LIMIT, backend.slowness)
    controls = _tighter(Controls(tolerance, balance=True), rtol)
    return UnitPotentials(
        backend.equations, numbers, lambda sources: pose_fixed(backend, sources, controls).iterate()
    )


def _tighter(controls: Controls, rtol: float) -> Controls:
    """Return controls under which a solve goes as far as it can, and never raises."""
    tolerance = controls.tolerance._replace(rtol=rtol, atol=0.0)
    return controls._replace(tolerance=tolerance, check=False, accepts_floor=True)


def _usual(rtol: float) -> float:
    """Return the default rtol unless this one is tighter, so that solves share potentials."""
    return min(rtol or math.inf, Tolerance().rtol)
