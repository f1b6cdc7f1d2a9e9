"""The power that a potential dissipates, and refining the potential until that has six digits.

The power is the sum of `conductance * drop^2` over the faces, and under a unit drop it equals the
flux. Unlike a flux through one plane, its error is of second order: the true potential makes it
least, and any other exceeds that by the residual times u's error.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..backends.base import Backend
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.sources import Sources
from ..krylov.error import error_behind
from ..krylov.stopping import Tolerance, UsualLimit
from ..mesh.grid import BELOW, HIGH, LOW, Grid, Neighbours, in_planes, layer
from ..runtime.jit import inlined, lean_kernel, read_only
from ..runtime.simd import lane_sum, lanes, load, spread
from ..solver.controls import Controls
from ..solver.failure import ConvergenceError
from ..solver.solution import Solution
from ..solver.solves import Solve

Array = np.ndarray

ENERGY_TOLERANCE = 2e-8  # the estimate may be low by a small factor; six digits must hold
USUAL_LIMIT = UsualLimit(200)
CORRECTING = Controls(balance=True, accepts_floor=True, offers_fluxes=False)
_MOST_REFINEMENTS = 8


class Potential:
    """A potential is u under a unit drop along an axis.

    Beyond the low end it is higher by 1 than `Neighbours` says: than zero beyond a boundary, or
    than the far end of a periodic axis.
    """

    def __init__(self, grid: Grid, u: Array, axis: int) -> None:
        self.u, self.axis, self._grid, self._cells = u, axis, grid, Neighbours(grid, u)

    def below(self, planes: slice, axis: int) -> tuple[Array, Array]:
        """Return the layer below a run of planes, and the planes, as lines for a kernel."""
        low, inner, _ = self._cells.around(planes, axis)
        return _lines(low + (LOW in self._ends(planes, axis)), axis), _lines(inner, axis)

    def drops(self, planes: slice) -> list[Array]:
        """Return the drops across each axis's faces. A ring's two ends get the same bits."""
        each = [np.subtract(*self._cells.sides(planes, axis)) for axis in range(self._grid.ndim)]
        for side in self._ends(planes, self.axis):
            each[self.axis][layer(self.axis, side)] += (
                side == LOW or self._grid.axes[self.axis].periodic
            )
        return each

    def _ends(self, planes: slice, axis: int) -> list[int]:
        """Return the ends of the driven axis that are among these planes' faces across an axis."""
        owned = self._grid.owned(axis, planes)
        reached = {LOW: owned.start == 0, HIGH: owned.stop == self._grid.shape[axis]}
        return [side for side in reached if axis == self.axis and reached[side]]


def dissipation(equations: PoissonEquations, potentials: Sequence[Potential]) -> Array:
    """Return the symmetric matrix of the sums of `flow_i * drop_j`. Nothing is conjugated."""
    grid, count = equations.grid, len(potentials)

    def by_flows(planes: slice) -> Array:
        total: Array = np.zeros((count, count), equations.dtype)
        drops = [potential.drops(planes) for potential in potentials]
        for i in range(count):
            for axis, flows in enumerate(equations.flows(planes, drops[i])):
                # The last face is the next run's first, or the ring's.
                own = layer(axis, slice(None) if (axis, HIGH) in grid.boundaries(planes) else BELOW)
                total[i, i:] += [np.sum(flows[own] * each[axis][own]) for each in drops[i:]]
        return total

    def by_conductances(planes: slice) -> Array:
        total = np.zeros((count, count))
        for axis in range(grid.ndim):
            faces = equations.preconditioning.conductances(planes, axis)
            lines = [potential.below(planes, axis) for potential in potentials]
            for i, j in itertools.combinations_with_replacement(range(count), 2):
                total[i, j] += _below_cells(_lines(faces, axis), *lines[i], *lines[j])
                if (axis, HIGH) in grid.boundaries(planes):
                    end, (one, other) = layer(axis, HIGH), (potentials[n].u[planes] for n in (i, j))
                    total[i, j] += np.sum(faces[end] * one[end] * other[end])
        return total

    blocks = equations.each_block(
        by_conductances if equations.preconditioning is equations else by_flows
    )
    upper = grid.comm.total(sum(blocks, np.zeros((count, count))))
    return upper + np.triu(upper, 1).T


def _lines(array: Array, axis: int) -> Array:
    """Reshape to `(outer, n * inner)`, where neighbours along the axis are `inner` apart."""
    return read_only(np.ascontiguousarray(array).reshape(math.prod(array.shape[:axis]), -1))


@lean_kernel
def _below_cells(faces: Array, u_low: Array, u: Array, v_low: Array, v: Array) -> float:
    inner, count, total = u_low.shape[1], u.shape[1], 0.0
    for line in range(len(u)):
        conductances, one, other = faces[line], u[line], v[line]
        total += _products(conductances[:inner], u_low[line], one, v_low[line], other)
        total += _products(conductances[inner:count], one, one[inner:], other, other[inner:])
    return total


@inlined
def _products(conductances: Array, u_below: Array, u: Array, v_below: Array, v: Array) -> float:
    whole, sums = (
        len(conductances) - len(conductances) % lanes(conductances),
        spread(conductances, 0.0),
    )
    for k in range(0, whole, lanes(conductances)):
        sums += (
            load(conductances, k)
            * (load(u_below, k) - load(u, k))
            * (load(v_below, k) - load(v, k))
        )
    total = lane_sum(sums)
    for k in range(whole, len(conductances)):
        total += conductances[k] * (u_below[k] - u[k]) * (v_below[k] - v[k])
    return total


def down_to_rounding(solve: Solve) -> Solution:
    """Solve, and accept a residual at its floor, since the power has a test of its own."""
    try:
        return solve.iterate()
    except ConvergenceError as failure:
        if failure.reason != "stagnation":
            raise
        return replace(failure.solution, converged=failure.solution.error <= 1e-6)


def refined(
    backend: Backend, solution: Solution, axis: int, maxiter: int, has_path: Callable[[], bool]
) -> tuple[Solution, float]:
    """Return the potential under a unit drop along an axis, and its power, by iterative refinement.

    The power is zero if `has_path`, which is asked only in doubt, says that nothing can flow.
    """
    equations = backend.equations
    for _ in range(_MOST_REFINEMENTS):
        potential = Potential(equations.grid, solution.u, axis)
        power, sources = dissipation(equations, [potential]).item(), imbalance(equations, potential)
        left = Solve(backend, sources, CORRECTING)
        excess = error_behind(backend, left.rhs).energy * left.unit**2
        is_right = excess <= ENERGY_TOLERANCE * abs(power)
        if (not is_right or is_slight(power, solution)) and not has_path():
            return solution, 0.0
        if is_right:
            return solution, power
        rtol = min(0.3 * math.sqrt(ENERGY_TOLERANCE * abs(power) / excess), 1e-4)
        controls = CORRECTING._replace(tolerance=Tolerance(rtol, 0.0, maxiter))
        change = down_to_rounding(Solve(backend, sources, controls))
        residuals = np.append(solution.residuals, change.residuals[1:])
        error = change.error * equations.grid.comm.largest(np.abs(change.u).max(initial=0.0))
        solution = replace(solution, u=solution.u + change.u, residuals=residuals, error=error)
    raise ConvergenceError(
        "No convergence (stagnation): the coefficient is still uncertain by "
        f"{excess / abs(power) if power else math.inf:.1g} of itself, as the contrast is beyond "
        "float64. Set negligible coefficients to zero.",
        replace(solution, converged=False),
        "stagnation",
    )


def is_slight(power: float, solution: Solution) -> bool:
    """Return whether rounding alone might dissipate a power, which the residual cannot show."""
    return abs(power) < 1e-20 * solution.residuals[0]


def imbalance(equations: PoissonEquations, potential: Potential) -> Sources:
    """Return what flows into each cell and not out, as the sources of a correction.

    Beside a good conductor, `b - A u` would be lost in the rounding of b; the flows' sum is not.
    """
    f: np.ndarray = np.zeros(equations.grid.local_shape, equations.dtype)

    def fill(planes: slice) -> None:
        for axis, flow in enumerate(equations.flows(planes, potential.drops(planes))):
            f[planes] -= np.diff(flow, axis=axis)
        f[planes] /= in_planes(equations.volumes, planes)

    equations.each_block(fill)
    return Sources(f, {}, 0.0, is_complex=np.iscomplexobj(f))
