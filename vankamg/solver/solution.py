"""What a solve of a `Poisson` problem returns."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..equations.poisson.balance import facet_flows, fluxes_of, span_flows
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.points import Points
from ..equations.poisson.sources import Sources, result_type, rounded
from ..inputs import checks
from ..inputs.labels import read_labels
from ..krylov.stopping import Tolerance
from ..mesh.bodies import Body
from ..mesh.level_sets import LevelSet, read_level_set, surface_of
from . import fluxes
from .failure import ConvergenceError


class Origin(NamedTuple):
    """A solution remembers what it solves, for its fluxes and gradients.

    It has a `corrector`, and the sources have their f, only if the fluxes may need refining.
    """

    equations: PoissonEquations
    sources: Sources
    tolerance: Tolerance
    corrector: Callable[[], fluxes.Corrector] | None = None

    @property
    def flux_tolerance(self) -> float:
        return max(fluxes.TOLERANCE, 100 * self.tolerance.rtol)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A solution holds the answer and its history.

    Attributes:
        u: The solution, shaped like f.
        residuals: `|b - A u|` for the initial guess, then after each iteration.
        converged: False only after `check=False`, or in a `ConvergenceError`.
        error: An estimate of `max|u - exact| / max|u|`, where `exact` solves the discrete system.
    """

    u: np.ndarray
    residuals: np.ndarray
    converged: bool
    error: float = field(default=math.nan, kw_only=True)
    _origin: Origin = field(kw_only=True)

    @property
    def iterations(self) -> int:
        """The number of iterations taken."""
        return len(self.residuals) - 1

    def flux(self, axis: int) -> np.ndarray:
        """Return `-k du/dx` on the `n + 1` faces along an axis, the boundaries included.

        Through any surface they are right to 1e-4 of the flow through the problem. Where u has too
        few digits for that, the first call refines it, at about the cost of a solve.
        """
        equations = self._origin.equations
        with equations.grid.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, equations.grid.ndim)
        return rounded(fluxes_of(equations, self._potential.terms, axis), result_type(self.u))

    def outflow(self, region: Body | ArrayLike | LevelSet) -> Any:
        """Return the net flow out of a body or of some cells: a charge, a heat rate or a current.

        `region` is one of the problem's bodies, a boolean array, or a `LevelSet`. Faces on the
        boundary count too. For free cells the result is what `f - c u` adds up to over
        `problem.volumes`.

        Examples:
            >>> import vankamg as vm
            >>> plate = np.arange(5) == 2
            >>> round(vm.solve(np.zeros(5), fixed=plate, fixed_values=3.0).outflow(plate), 9)
            2.0
        """
        equations = self._origin.equations
        if isinstance(region, Body):
            with equations.grid.comm.guard() as shared:
                shared["body"] = number = equations.medium.owners.number_of(region)
            return self._potential.outflows[number].item()
        with equations.grid.comm.guard():
            read_labels(self.u.ndim, self._origin.sources.labels, region=region)
            phi = read_level_set(equations.grid, region, "region")
            cells = checks.mask(region, "region", self.u.shape) if phi is None else phi <= 0
        terms = self._potential.terms
        faces = (fluxes_of(equations, terms, axis) for axis in range(self.u.ndim))
        total = equations.outflow_from(cells, faces)
        if equations.surfaces:
            total += equations.surfaces.outflow(facet_flows(equations, terms), cells)
        if equations.thin:
            surface = surface_of(equations.grid, region, phi, "region")
            total += equations.thin.outflow(span_flows(equations, terms), surface, cells)
        return total

    def at(self, points: ArrayLike) -> np.ndarray:
        """Return u at some points, by multilinear interpolation that never reaches into a solid.

        `points` has shape `(m, ndim)`, in the problem's coordinates. Between the outermost points
        and a boundary, u tends to its value on the boundary.

        Examples:
            >>> import vankamg as vm
            >>> vm.solve([0.0, 4.0, 0.0]).at([[0.5], [1.25]]).round(6)
            array([1. , 2.5])
        """
        equations, sources = self._origin[:2]
        values = Points(equations, points).values(self.u, sources.boundaries)
        return rounded(values, result_type(self.u))[()]

    def __repr__(self) -> str:
        return f"<Solution {summary(self.u.shape, self)}>"

    @functools.cached_property
    def _potential(self) -> fluxes.PrecisePotential:
        equations, sources, _, corrector = origin = self._origin
        potential = fluxes.PrecisePotential(equations, sources, self.u)
        if corrector is None or not self.converged:
            return potential
        if (error := potential.refine(corrector(), origin.flux_tolerance)) <= origin.flux_tolerance:
            return potential
        raise ConvergenceError(
            f"No convergence (stagnation): u is right, but its fluxes balance only to {error:.1g} "
            "of the flow through the problem. Narrow the contrasts, by making negligible "
            "coefficients zero, and giving very good conductors as fixed cells.",
            self,
            "stagnation",
        )


def origin_of(solution: Solution) -> Origin:
    return solution._origin


def summary(shape: tuple[int, ...], result: Any) -> str:
    """Return one line on how the solve behind a solution or a flow went."""
    return (
        f"{'x'.join(map(str, shape))}: {'converged' if result.converged else 'not converged'} "
        f"after {result.iterations} iterations, residual {result.residuals[0]:.2e} to "
        f"{result.residuals[-1]:.2e}, error {result.error:.1e}"
    )
