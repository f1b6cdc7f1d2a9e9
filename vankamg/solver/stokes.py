"""Setting up and solving Stokes flow, and the flow that comes back."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backends import choice
from ..backends.base import Backend
from ..backends.flow import FlowBackend, FlowEstimator
from ..equations.stokes.equations import FlowEquations
from ..equations.stokes.problem import Stokes, equations_of, read_sources
from ..equations.stokes.solids import force_on
from ..equations.stokes.sources import FlowSources
from ..inputs import checks
from ..krylov.loop import Outcome, solve_system
from ..krylov.stopping import ConvergenceTest, Tolerance
from ..mesh.grid import quotient
from ..multigrid.method import Request
from ..runtime.vectors import Field, power_of_two
from ..smoothers import check_coupled, check_dimension
from .controls import Controls, read_request
from .failure import failure
from .solution import summary

_LAST_RESORT = "narrow the range of the viscosity, the shift and the spacing"
_MOST_CORRECTIONS = 3  # each gains about as many digits as the first solve


@dataclass(frozen=True, eq=False, repr=False)
class StokesFlow:
    """A flow holds the answer and its history.

    Attributes:
        residuals: The residual's norm for the initial guess, then after each iteration.
        converged: False only after `check=False`, or in a `ConvergenceError`.
        error: An estimate of `max|x - exact| / max|x|`, for the velocity or the pressure,
            whichever is worse. `exact` solves the discrete system.
    """

    residuals: np.ndarray
    converged: bool
    error: float
    _equations: FlowEquations = field(kw_only=True)
    _sources: FlowSources = field(kw_only=True)
    _components: list[np.ndarray] = field(kw_only=True)  # over the grid, in the sources' unit

    @property
    def iterations(self) -> int:
        """The number of iterations taken."""
        return len(self.residuals) - 1

    def velocity(self, axis: int) -> np.ndarray:
        """Return one component on the `n + 1` faces along its axis, the outer ones included."""
        staggered = self._equations.staggered
        with staggered.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, staggered.ndim)
        faces = staggered.on_faces(self._components[axis], axis)
        faces *= self._sources.unit
        self._sources.put_boundaries(faces, axis)
        return faces

    @functools.cached_property
    def pressure(self) -> np.ndarray:
        """The pressure in the cells: 0 in solids, and of mean zero where no open end anchors it."""
        equations, sources = self._equations, self._sources
        staggered, (labels, anchored) = equations.staggered, equations.regions
        p = np.multiply(
            staggered.in_cells(self._components[-1]), sources.unit * equations.stress, order="C"
        )
        p += (resting := sources.resting_pressure())
        if np.any(equations.grid.comm.gather(np.any(resting))) and not anchored.all():
            labels = staggered.in_cells(labels).ravel() + 1  # solids come first
            sums = [np.bincount(labels, each, len(anchored) + 1) for each in (p.ravel(), None)]
            means = quotient(*equations.grid.comm.total(np.array(sums))) * np.append(
                False, ~anchored
            )
            p -= means[labels].reshape(p.shape)
        return p if equations.pore is None else np.where(staggered.in_cells(equations.pore), p, 0.0)

    @functools.cached_property
    def mean_velocity(self) -> np.ndarray:
        """The mean of each component over the whole box, solids included."""
        return self._equations.staggered.means(self.velocity)

    def force(self, region: ArrayLike | None = None) -> np.ndarray:
        """Return the fluid's force on the solids within a mask of cells, or on all, by axis.

        It is exactly the momentum that the scheme takes from the fluid, so in a periodic array it
        balances the force on the fluid's volume. In 2D it is per unit of depth.

        Examples:
            >>> import vankamg as vm
            >>> fluid = np.pad([[False]], 2, constant_values=True)
            >>> flow = vm.Multigrid(Stokes((5, 5), bc="periodic", active=fluid)).solve([1.0, 0.0])
            >>> flow.force(~fluid).round(6) + 0.0
            array([24.,  0.])
        """
        equations, cells = self._equations, self._equations.staggered.cells
        with cells.comm.guard():
            region = (
                np.ones(cells.local_shape, bool)
                if region is None
                else checks.mask(region, "region", cells.local_shape)
            )
        if not cells.comm.largest((region & ~equations.staggered.in_cells(equations.fluid)).any()):
            raise ValueError(
                "region holds no solid cell. force() acts on the cells that are False in active, "
                "so pass a mask that covers some, such as ~active."
            )
        velocities = list(map(self.velocity, range(cells.ndim)))
        forces = list(map(self._sources.in_cells, range(cells.ndim)))
        return force_on(equations, region, velocities, self.pressure, forces)

    def __repr__(self) -> str:
        return f"<Stokes flow {summary(self._equations.staggered.shape, self)}>"


def set_up(problem: Stokes, given: Request) -> Backend:
    """Check the options, and build the back end."""
    equations = equations_of(problem)
    with equations.grid.comm.guard() as shared:
        request = read_request(given, check_coupled, ("gcr",))
        if request.smoother is not None:
            check_dimension(request.smoother, problem.ndim)
        shared |= request._asdict()
    return choice.for_stokes(equations, request)


def solve(
    problem: Stokes,
    backend: FlowBackend,
    controls: Controls,
    f: Any,
    u0: Any,
    bc: Any,
    force: Any = None,
) -> StokesFlow:
    """Check the data, and solve."""
    if f is not None and force is not None:
        raise TypeError("solve() got the force twice; pass it first or as force=, but not both.")
    force = next((given for given in (f, force) if given is not None), 0.0)
    equations, sources = backend.equations, read_sources(problem, force, bc, controls.balance)
    guess = None if u0 is None else backend.pack(_read_guess(u0, equations, sources))

    def flow_of(outcome: Outcome) -> StokesFlow:
        system = outcome.system
        u = np.zeros(system.operator.local_size) if outcome.u is None else outcome.u
        system.null_space.project(u)
        ours = {"_equations": equations, "_sources": sources, "_components": system.unpack(u)}
        return StokesFlow(outcome.residuals, outcome.verdict == "converged", outcome.error, **ours)

    def report(outcome: Outcome) -> None:
        assert controls.callback is not None
        so_far = flow_of(outcome)
        with equations.grid.comm.guard():
            controls.callback(so_far)

    unit = max(sources.unit * equations.stress / equations.length, math.ulp(0.0))  # of a force
    rhs, callback = backend.right_hand_side(sources), controls.callback and report
    outcome = solve_flow(
        backend,
        rhs,
        unit,
        controls.tolerance,
        guess,
        callback,
        runs_as_given=controls.runs_as_given,
    )
    flow = flow_of(outcome)
    if controls.check and not flow.converged:
        raise failure(outcome, flow, _LAST_RESORT)
    return flow


def solve_flow(
    backend: FlowBackend,
    rhs: Field,
    unit: float,
    tolerance: Tolerance,
    guess: Field | None = None,
    callback: Callable[[Outcome], None] | None = None,
    earlier: Sequence[float] = (),
    runs_as_given: bool = False,
) -> Outcome:
    """Run the solve loop, and again for a correction while rounding hides the velocity's error.

    The pressure's last bit may exceed all the viscous stress, as behind a tight plug. A correction
    is kept apart from the flow while it is solved for, so it has digits for both.
    """
    base: Any = None  # the components of the flow so far
    scale = 1.0  # of the correction

    def new_test(system: FlowBackend, rhs: Field) -> ConvergenceTest:
        estimator = FlowEstimator(system, rhs, base and system.pack(base) / scale, scale)
        return ConvergenceTest(estimator, tolerance, max(unit * scale, math.ulp(0.0)))

    def whole(outcome: Outcome) -> Outcome:
        if base is None:
            return outcome
        change = 0.0 if outcome.u is None else scale * outcome.u
        return outcome._replace(u=outcome.system.pack(base) + change)

    report = callback and (lambda outcome: callback(whole(outcome)))
    for _ in range(_MOST_CORRECTIONS + 1):
        part = solve_system(
            backend, rhs, new_test, guess, report, earlier=earlier, runs_as_given=runs_as_given
        )
        backend, test, excused = part.system, part.test, part.test.estimator.excused
        outcome = whole(part)._replace(error=max(part.error, excused))
        is_within_atol = outcome.residuals[-1] <= tolerance.atol > 0
        is_hidden = part.verdict == "converged" and excused > tolerance.error
        is_stuck = part.verdict == "stagnation" and test.norms[-1] <= test.target
        if not (is_hidden or is_stuck) or is_within_atol:
            return outcome
        assert part.u is not None
        rhs = backend.precise_residual(test.estimator.rhs, part.u)
        rhs = backend.null_space.balanced(rhs, None)
        smaller = power_of_two(float(backend.peaks(rhs).max()) or 1.0)
        base, guess, rhs, scale = backend.unpack(outcome.u), None, rhs / smaller, scale * smaller
        earlier = [norm / smaller for norm in test.history[:-1]]
    return outcome._replace(verdict="stagnation")


def _read_guess(flow: object, equations: FlowEquations, sources: FlowSources) -> list[np.ndarray]:
    """Return an earlier flow's components over the grid, in the unit of these sources."""
    staggered = equations.staggered
    with staggered.comm.guard():
        if not isinstance(flow, StokesFlow):
            raise TypeError(f"u0 must be the flow of an earlier solve, not {type(flow).__name__}.")
        if (shape := flow._equations.staggered.cells.local_shape) != staggered.cells.local_shape:
            raise ValueError(f"u0 is a flow of shape {shape}; give one on the problem's own grid.")
    arrays = [flow.velocity(axis) for axis in range(staggered.ndim)]
    arrays.append((flow.pressure - sources.resting_pressure()) / equations.stress)
    return [staggered.padded(array) / sources.unit for array in arrays]
