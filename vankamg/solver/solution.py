"""What a solve of a `Poisson` problem returns."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.sources import Sources, result_type, rounded
from ..inputs import checks
from ..inputs.labels import read_labels
from ..krylov.stopping import Tolerance
from ..mesh.bodies import LevelSet, read_level_set, surface_of

_FLUX_TOLERANCE = 3e-4
_STIFF = 100  # a lesser contrast cannot spoil the fluxes of a converged solution


class Origin(NamedTuple):
    """A solution remembers what it solves, for its fluxes and gradients."""

    equations: PoissonEquations
    sources: Sources
    tolerance: Tolerance

    def flux(self, u: np.ndarray, axis: int) -> np.ndarray:
        def of_real(sources: Sources, u: np.ndarray) -> np.ndarray:
            return self.equations.flux(sources.boundaries, u, axis, sources.jumps)

        return self.sources.linearly(of_real, u)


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

        It warns if u, right as it is, has too few digits for the drops across stiff faces.
        """
        equations = self._origin.equations
        with equations.grid.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, equations.grid.ndim)
        return rounded(self._flux(axis), result_type(self.u))

    def outflow(self, region: ArrayLike | LevelSet) -> Any:
        """Return the net flow out of some cells: a charge, a heat rate or a current.

        `region` is a boolean array, or a `LevelSet`. Faces on the boundary count too. For free
        cells the result is what `f - c u` adds up to over `problem.volumes`.

        >>> import vankamg as vm
        >>> plate = np.arange(5) == 2
        >>> round(vm.solve(np.zeros(5), fixed=plate, fixed_values=3.0).outflow(plate), 9)
        2.0
        """
        equations = self._origin.equations
        with equations.grid.comm.guard():
            read_labels(self.u.ndim, self._origin.sources.labels, region=region)
            phi = read_level_set(equations.grid, region, "region")
            cells = checks.mask(region, "region", self.u.shape) if phi is None else phi <= 0
        total = equations.outflow_from(cells, map(self._flux, range(self.u.ndim)))
        if (thin := equations.thin) is None:
            return total
        flows = self._origin.sources.linearly(
            lambda sources, u: thin.flows(sources.boundaries, u, sources.jumps), self.u
        )
        return total + thin.outflow(flows, surface_of(equations.grid, region, phi, "region"), cells)

    def _flux(self, axis: int) -> np.ndarray:
        u = rounded(self.u, np.float64)
        faces = self._origin.flux(u, axis)
        if self.converged and (doubt := self._doubt_of(faces, u, axis)):
            checks.warn(
                f"These fluxes balance only to about {doubt:.1g} of their size, since a large "
                "coefficient magnifies the last digits of u. Solve again with a smaller rtol and "
                "float64, or narrow the contrast. vm.transport.effective is not affected."
            )
        return faces

    def __repr__(self) -> str:
        return f"<Solution {summary(self.u.shape, self)}>"

    def _doubt_of(self, faces: np.ndarray, u: np.ndarray, axis: int) -> float:
        """Return the fluxes' relative imbalance, where a contrast makes that large."""
        equations, rtol = self._origin.equations.preconditioning, self._origin.tolerance.rtol
        grid, tolerance = equations.grid, max(_FLUX_TOLERANCE, 100 * rtol)

        def size_of(values: np.ndarray) -> float:
            with np.errstate(over="ignore", under="ignore"):
                return math.sqrt(grid.comm.total(float(np.square(np.abs(values)).sum())))

        size = size_of(faces * equations.areas(axis))
        rounding = float(np.finfo(np.float32).eps) / 4 * (result_type(self.u) is np.float32)
        if not rounding and not self.residuals[-1] > tolerance * size:
            return 0.0
        links = equations.conductances(grid.all_planes, axis)
        weakest = -grid.comm.largest(-links.min(where=links > 0, initial=math.inf))
        if not grid.comm.largest(links.max(initial=0.0)) > _STIFF * weakest:
            return 0.0
        for other in set(range(grid.ndim)) - {axis}:
            flow = self._origin.flux(u, other) * equations.areas(other)
            size = math.hypot(size, size_of(flow))
        # The residual bounds the imbalance, and so does the error of u, whichever is less.
        stiffness = size_of(links) * grid.comm.largest(np.abs(u).max(initial=0.0))
        doubt = min(self.residuals[-1], self.error * stiffness) + rounding * stiffness
        return doubt / size if doubt > tolerance * size > 0 else 0.0


def origin_of(solution: Solution) -> Origin:
    return solution._origin


def summary(shape: tuple[int, ...], result: Any) -> str:
    """Return one line on how the solve behind a solution or a flow went."""
    return (
        f"{'x'.join(map(str, shape))}: {'converged' if result.converged else 'not converged'} "
        f"after {result.iterations} iterations, residual {result.residuals[0]:.2e} to "
        f"{result.residuals[-1]:.2e}, error {result.error:.1e}"
    )
