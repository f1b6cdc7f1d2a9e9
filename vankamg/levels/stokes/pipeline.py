"""The staggered operator and a coupled sweep, as stages of a streamed pass."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...lfa.stokes import CoupledSweep, StokesOperator
from ...mesh.decomposition import Slabs
from ...stencil import ConstantStencil
from ...stream.constant import add_difference, add_stencil, stencil_plane
from ...stream.layout import AxisMap, Domain, KernelAxis
from ...stream.pipeline import POINTWISE, Components, Pipeline
from .grid import FlowGrid

# By a cell at a boundary. An open face counts twice, since its pressure is half as far away. A slip
# wall is a mirror, so the interior's weight is right there.
_FACES_GAINED = {"noslip": -1, "open": 1}


class FlowPipeline(Pipeline):
    """A flow has a component for each velocity, and then one for the pressure."""

    def __init__(self, grid: FlowGrid, coarser: FlowGrid, *cycle: Any) -> None:
        axis_map = AxisMap.of(grid.shape, grid.order, distributed=False)
        super().__init__(_domain(grid, -1, axis_map), _domain(coarser, -1, axis_map), *cycle)
        self._grid, self.components, self._steps = grid, grid.ndim + 1, np.eye(grid.ndim, dtype=int)
        self._laplacian = StokesOperator(grid.spacing, grid.shift).stencil
        # Each component has a rule that mirrors it, and then one that makes its ghosts zero.
        self.ghost_rules = [_domain(grid, each, axis_map).axes for each in range(self.components)]
        self.ghost_rules += [
            [axis._replace(reflect=_times_zero) for axis in axes] for axes in self.ghost_rules
        ]

    def apply(self, x: Components) -> Components:
        return self._momentum(1, x, ()) + self._continuity(1, x, ())

    def residual(self, rhs: Components, x: Components) -> Components:
        return self._momentum(-1, x, rhs) + self._continuity(-1, x, rhs[-1:]) if x else rhs

    def smooth(self, rhs: Components, x: Components, sweep: CoupledSweep) -> Components:
        """Relax the velocities, and remove the divergence residual by a change of pressure."""
        forces = self._momentum(-1, x, rhs) if x else rhs[:-1]
        relaxed = trial = self._stencils(sweep.trial, forces, x)
        if sweep.velocity != sweep.trial:
            relaxed = self._stencils(sweep.velocity, forces, x)
        divergence = self._continuity(-1, trial, rhs[-1:])
        divergence[0].options["damping"] = float(any(any(axis.robin) for axis in self.fine.axes))
        velocities = self._stencils(sweep.push, self._gradient(sweep.pressure, divergence), relaxed)
        terms = [(POINTWISE, -sweep.pressure, 0)]
        return velocities + self.add(stencil_plane, divergence, x[-1:], terms=terms)

    def cleared(self, x: Components) -> Components:
        for stage in x:
            stage.rule = self.components + stage.component
            stage.ghosts = tuple(int(any(axis.padding)) for axis in self.ghost_rules[stage.rule])
        return x

    def _momentum(self, sign: int, x: Components, base: Components) -> Components:
        """Return base + sign (A u + G p), for the velocities."""
        laplacians = [self._laplacian.scaled(sign)] * self._grid.ndim
        # The gradient comes first, since it may cancel a force that is large beside the rest.
        pushed = self._gradient(sign, x[-1:], base)
        return self._stencils(laplacians, x, pushed, sign * self._grid.shift)

    def _continuity(self, sign: int, u: Components, base: Components) -> Components:
        """Return base + sign G' u, where G' u is minus the divergence."""
        for axis, spacing in enumerate(self._grid.spacing):
            difference = (self._steps[axis], -sign / spacing, u[axis : axis + 1])
            base = add_difference(self, *difference, base, component=self._grid.ndim)
        return base

    def _gradient(self, factor: float, p: Components, base: Components = ()) -> Components:
        """Return base + factor G p."""
        found: Components = ()
        for axis, spacing in enumerate(self._grid.spacing):
            difference = (-self._steps[axis], -factor / spacing, p)
            found += add_difference(self, *difference, base[axis : axis + 1], component=axis)
        return found

    def _stencils(
        self, stencils: Sequence[ConstantStencil], u: Components, base: Components, *row_sum: float
    ) -> Components:
        """Return base + stencil * u, with a stencil for each velocity."""
        found: Components = ()
        for axis, stencil in enumerate(stencils):
            found += add_stencil(self, stencil, u[axis : axis + 1], base[axis : axis + 1], *row_sum)
        return found


def _domain(grid: FlowGrid, component: int, axis_map: AxisMap) -> Domain:
    """Return a component's domain. `robin` is a boundary's share in the Schur diagonal."""
    faces, axes = sum(2 / step**2 for step in grid.spacing), []
    for axis in grid.components[component]:
        low, high = (_FACES_GAINED.get(end, 0) / axis.spacing**2 / faces for end in axis.ends)
        ghosts: Any = {"robin": (low, high), "reflect": axis.reflect, "padding": axis.padding}
        axes.append(KernelAxis(axis.size, axis.periodic, **ghosts))
    return axis_map.domain(axes, Slabs.whole(1))


def _times_zero(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return points, np.zeros(points.shape)
