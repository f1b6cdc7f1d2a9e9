"""The staggered operator and a coupled sweep, as stages of a streamed pass."""

import functools
from collections.abc import Sequence

from ...lfa.stokes import CoupledSweep, StokesOperator
from ...stencil import ConstantStencil
from ...stream.pipeline import POINTWISE, Line, Pipeline, Stage
from ...stream.program import DIFFERENCE, STENCIL
from .grid import FlowGrid

Flow = Sequence[Stage]  # a stage for each velocity component, and then one for the pressure


class FlowPipeline(Pipeline):
    """None stands for zeros."""

    def __init__(self, grid: FlowGrid, coarser: FlowGrid) -> None:
        super().__init__(grid.block(grid.layout), coarser.block(grid.layout))
        self._grid, self._layout, self.parts = grid, grid.layout, grid.ndim + 1
        self._laplacian = StokesOperator(grid.spacing, grid.shift).stencil
        self._zeros: Sequence[Stage | None] = [None] * self.parts
        mirrors = ([axis.line for axis in axes] for axes in grid.parts)
        zeros = ([axis.trimmed_line for axis in axes] for axes in grid.parts)
        self.ghost_rules = [self._layout.arrange(lines, Line()) for lines in (*mirrors, *zeros)]

    def load_flow(self, port: str) -> Flow:
        return [self._of(part, self.load(port)) for part in range(self.parts)]

    def store_flow(self, flow: Flow) -> None:
        for part in flow:
            self.store(part)

    def trimmed(self, flow: Flow) -> Flow:
        """With zeros at the vacant points, for a flow that no stencil reads."""
        for stage in flow:
            stage.rule = self.parts + stage.part
            stage.ghosts = tuple(int(any(line.padding)) for line in self.ghost_rules[stage.rule])
        return flow

    def apply(self, x: Flow) -> Flow:
        forces = self._forces(1, x, self._zeros)
        return [*forces, self._leak(1, x, None)]

    def residual(self, rhs: Flow, x: Flow | None) -> Flow:
        return rhs if x is None else [*self._forces(-1, x, rhs), self._leak(-1, x, rhs[-1])]

    def smooth(self, rhs: Flow, x: Flow | None, sweep: CoupledSweep) -> Flow:
        """Relax the velocities, see what leaks, and push that back by a change of pressure."""
        forces = rhs[:-1] if x is None else self._forces(-1, x, rhs)
        *velocities, pressure = x or self._zeros
        relaxed = trial = list(map(self._stencil, sweep.trial, forces, velocities))
        if sweep.velocity != sweep.trial:
            relaxed = list(map(self._stencil, sweep.velocity, forces, velocities))
        leak, axes = self._leak(-1, trial, rhs[-1]), range(self._grid.ndim)
        leak.options["damping"] = float(any(any(line.robin) for line in self.fine.axes))
        pushes = [self._gradient(axis, sweep.pressure, leak, None) for axis in axes]
        change = Stage(STENCIL, leak, pressure, terms=[(POINTWISE, -sweep.pressure, 0)])
        return [*map(self._stencil, sweep.push, pushes, relaxed), self._of(-1, self.add(change))]

    def add_correction(self, base: Flow | None) -> Flow:
        bases = enumerate(base or self._zeros)
        return [self._of(part, self.prolong(self._grid.prolongations, x)) for part, x in bases]

    def restrict_residual(self, residual: Flow) -> None:
        for part in residual:
            self.restrict(self._grid.restrictions, part)

    def _forces(self, sign: int, x: Flow, bases: Sequence[Stage | None]) -> list[Stage]:
        """base + sign (A u + G p)."""
        laplacian, exact_sum = self._laplacian.scaled(sign), sign * self._grid.shift
        # The gradient comes first, since it may cancel a force that is large beside the rest.
        pushed = (self._gradient(axis, sign, x[-1], bases[axis]) for axis in range(len(x) - 1))
        return list(
            map(functools.partial(self._stencil, laplacian, exact_sum=exact_sum), x, pushed)
        )

    def _leak(self, sign: int, velocities: Flow, base: Stage | None) -> Stage:
        """base + sign G' u, where G' u is minus the divergence."""
        for axis, step in enumerate(self._grid.spacing):
            base = self._of(-1, self._difference(axis, 1, -sign / step, velocities[axis], base))
        assert base is not None
        return base

    def _gradient(self, axis: int, factor: float, p: Stage, base: Stage | None) -> Stage:
        weight = -factor / self._grid.spacing[axis]
        return self._of(axis, self._difference(axis, -1, weight, p, base))

    def _difference(
        self, axis: int, step: int, weight: float, source: Stage, base: Stage | None
    ) -> Stage:
        offset = self._layout.arrange([step * (each == axis) for each in range(self._grid.ndim)], 0)
        radius, terms = tuple(map(abs, offset)), [(offset, weight, 0)]
        return self.add(Stage(DIFFERENCE, source, base, radius=radius, mirrors=True, terms=terms))

    def _stencil(
        self,
        stencil: ConstantStencil,
        source: Stage,
        base: Stage | None,
        exact_sum: float | None = None,
    ) -> Stage:
        stage = self._layout.stencil_stage(stencil, source, base, exact_sum)
        return self._of(source.part, self.add(stage))

    def _of(self, part: int, stage: Stage) -> Stage:
        stage.part = stage.rule = part % self.parts
        return stage
