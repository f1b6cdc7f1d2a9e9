"""What a solve of Stokes flow returns."""

import functools
from dataclasses import dataclass, field

import numpy as np

from ..equations.stokes.equations import FlowEquations
from ..equations.stokes.sources import FlowSources
from ..inputs import checks
from ..mesh.grid import quotient


@dataclass(frozen=True, eq=False, repr=False)
class StokesFlow:
    """The answer and its history.

    Attributes:
        residuals: The residual's norm for the initial guess, then after each step.
        converged: False only after `check=False`, or in a `ConvergenceError`.
        error: An estimate of `max|x - exact| / max|x|`, for the velocity or the pressure,
            whichever is worse. `exact` solves the discrete system.
    """

    residuals: np.ndarray
    converged: bool
    error: float
    _equations: FlowEquations = field(kw_only=True)
    _sources: FlowSources = field(kw_only=True)
    _parts: list[np.ndarray] = field(kw_only=True)  # over the grid, in the sources' unit

    @property
    def iterations(self) -> int:
        return len(self.residuals) - 1

    def velocity(self, axis: int) -> np.ndarray:
        """On the faces across an axis, the outer ones included: `n + 1` entries along it."""
        staggered = self._equations.staggered
        with staggered.slabs.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, staggered.ndim)
        faces = staggered.on_faces(self._parts[axis], axis)
        faces *= self._sources.unit
        self._sources.put_boundaries(faces, axis)
        return faces

    @functools.cached_property
    def pressure(self) -> np.ndarray:
        """In the cells. It is 0 in solids, and has mean zero wherever no open end holds it."""
        equations, sources = self._equations, self._sources
        staggered, (labels, held) = equations.staggered, equations.regions
        p = np.multiply(
            staggered.in_cells(self._parts[-1]), sources.unit * equations.stress, order="C"
        )
        p += (resting := sources.resting_pressure())
        if np.any(equations.grid.comm.gather(np.any(resting))) and not held.all():
            labels = staggered.in_cells(labels).ravel() + 1  # solids come first
            sums = [np.bincount(labels, each, len(held) + 1) for each in (p.ravel(), None)]
            means = quotient(*equations.grid.comm.total(np.array(sums))) * np.append(False, ~held)
            p -= means[labels].reshape(p.shape)
        return p if equations.pore is None else np.where(staggered.in_cells(equations.pore), p, 0.0)

    @functools.cached_property
    def mean_velocity(self) -> np.ndarray:
        """Of each component over the whole box, solids included."""
        return self._equations.staggered.means(self.velocity)

    def __repr__(self) -> str:
        return (
            f"<Stokes flow {'x'.join(map(str, self._equations.staggered.shape))}: "
            f"{'converged' if self.converged else 'not converged'} after {self.iterations} steps, "
            f"residual {self.residuals[0]:.2e} to {self.residuals[-1]:.2e}, error {self.error:.1e}>"
        )


def parts_of(flow: object, equations: FlowEquations, sources: FlowSources) -> list[np.ndarray]:
    """An earlier flow as a guess: over the grid, in the unit of these sources."""
    staggered = equations.staggered
    with staggered.slabs.comm.guard():
        if not isinstance(flow, StokesFlow):
            raise TypeError(f"u0 must be the flow of an earlier solve, not {type(flow).__name__}.")
        if (shape := flow._equations.staggered.cells.local_shape) != staggered.cells.local_shape:
            raise ValueError(f"u0 is a flow of shape {shape}; give one on the problem's own grid.")
    arrays = [flow.velocity(axis) for axis in range(staggered.ndim)]
    arrays.append((flow.pressure - sources.resting_pressure()) / equations.stress)
    return [staggered.padded(array) / sources.unit for array in arrays]
