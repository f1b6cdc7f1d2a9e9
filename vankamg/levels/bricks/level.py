"""The finest level of an image, in bricks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...equations.lattice import Lattice, Material
from ...mesh.decomposition import Slabs
from ...multigrid.level import Descent, Matrix
from ...multigrid.method import Method
from ...multigrid.null_space import NodeRegions
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.loops import ParallelLoop
from ...runtime.vectors import Field, combine, power_of_two, take
from ..graph.aggregation import LONE
from ..graph.coarsening import constant_prolongation
from ..graph.smoothing import DAMPING
from ..medium import MediumLevel
from . import passes
from .coarsening import BrickAggregates
from .masks import BITS
from .stencil import LANES, BrickStencil


class BrickLevel(MediumLevel):
    """A level of bricks. Each chunk is swept by Gauss-Seidel on its own, as on a graph.

    The far ends of its cut edges keep their values through all the sweeps of a pass.
    """

    layout, coarsening = "bricks", "aggregates"

    def __init__(
        self,
        lattice: Lattice,
        material: Material,
        aggregates: BrickAggregates,
        method: Method,
        reason: str,
    ) -> None:
        bricks, borders = aggregates.bricks, aggregates.borders
        super().__init__(Slabs.of_counts(bricks.grid.comm, bricks.cell_count), 1, method, reason)
        self.lattice, self.space, self.local_size = lattice, bricks, bricks.lanes.count
        self._material, self._aggregates = material, aggregates
        self._bricks, self.borders = bricks, borders
        if method.precision == "single":
            self.scale = power_of_two(max(material.conductances))
        self._exact = self._stencil_in(np.float64, 1.0)
        self._stencil = self._stencil_in(self.precision, self.scale)
        self._inverse = buffers.zeros(self.local_size, self.precision)
        cut = (borders.cut_diagonal() * ((1 + DAMPING) / self.scale)).astype(self.precision)
        self._each_chunk(passes.invert_diagonal, self._stencil, cut, self._inverse)
        nothing: Field = np.empty(0, self.precision)
        self._no_update = passes.Update(nothing, 0.0, np.empty(0), 0.0, 0.0, nothing)

    def under(self, method: Method) -> BrickLevel:
        return BrickLevel(self.lattice, self._material, self._aggregates, method, self.reason)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        x = work.spare(self, guess)
        if guess is None:
            return self.way_down(work, self._no_update, rhs, x)
        left = self.residual(rhs, guess, work.field(self, "defect"))
        descent = self.way_down(work, self._no_update, left, x)
        combine(x, 1.0, x, 1.0, guess)[:LANES] = 0.0
        self.borders.ends(x, self._ends(work))
        return descent._replace(u=guess)

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        assert smoothed is not None
        self.way_up(work, rhs, smoothed, coarse, self._no_update.direction)
        return smoothed

    def way_down(self, work: Workspace, update: passes.Update, rhs: Field, x: Field) -> Descent:
        """Do CG's update, and descend from zero. The norm is that of rhs, if it was updated."""
        coarse_rhs = self._restricted(work)
        squares = self._down(self.method.sweeps[0], update, rhs, x, coarse_rhs)
        ends = self.borders.ends(x, self._ends(work))
        self.borders.add_inflow(coarse_rhs, self._aggregates.near, ends, DAMPING, 1 / self.scale)
        return Descent(None, math.sqrt(self.total(squares)), x, coarse_rhs)

    def update_alone(self, work: Workspace, update: passes.Update, rhs: Field, x: Field) -> None:
        """Update only the direction and u."""
        self._down(0, update, rhs, x, self._restricted(work))

    def way_up(
        self, work: Workspace, rhs: Field, x: Field, coarse: Field, direction: Field
    ) -> np.ndarray:
        """Correct and smooth x in place, and return the pass's sums, with a row for each chunk."""
        gain, sums = self.gain * self.scale, np.empty((len(self._bricks.lags), 4))
        ends = self._ends(work) + (gain * self._aggregates.ends(coarse)).astype(self.precision)
        inflow = self.borders.inflow(ends, DAMPING, 1 / self.scale)
        smoothing = (self._stencil, self._inverse, self.method.sweeps[1])
        self._each_chunk(passes.way_up, *smoothing, gain, coarse, rhs, inflow, x, direction, sums)
        return sums

    def apply(self, x: Field, out: Field) -> Field:
        self.true_residual(None, x.astype(np.float64, copy=False), out, -1 / self.scale)
        return out

    def residual_in_double(self, rhs: Field, u: Field, out: Field) -> Field:
        self.true_residual(rhs, u, out, 1.0)
        return out

    def true_residual(self, rhs: Field | None, u: Field | None, out: Field, scale: float) -> float:
        """Set out = scale (rhs - A u), in either precision, and return the norm of rhs - A u."""
        nothing, squares = np.empty(0), np.empty(len(self._bricks.lags))
        inflow = nothing if u is None else self.borders.inflow(self.borders.ends(u), -1.0, 1.0)
        fields = (nothing if field is None else field for field in (rhs, u))
        out[:LANES] = 0.0
        self._each_chunk(passes.residual, self._exact, *fields, inflow, scale, out, squares)
        return math.sqrt(self.total(sum(squares.tolist(), 0.0)))

    def regions(self) -> NodeRegions:
        """Return the singular regions alone. The other lanes get no label."""
        assert self.coarser is not None
        labels, is_singular = self.coarser.regions()
        if not is_singular.any():
            return NodeRegions(labels[:0], is_singular)
        labels = np.append(np.where(is_singular[labels], labels, LONE), LONE).astype(np.int32)
        return NodeRegions(take(labels, self._bricks.groups), is_singular)

    def prolongation(self) -> Matrix:
        groups = self.space.unpack(self._bricks.groups + 1.0).ravel().astype(np.int64) - 1
        return constant_prolongation(groups, self.require_coarser().size)

    def describe_unknowns(self) -> str:
        return f"{self.size:,} cells in bricks"

    def _stencil_in(self, precision: type, scale: float) -> BrickStencil:
        bricks, ones = self._bricks, buffers.zeros(BITS.size, precision)
        ones += BITS.ravel()
        conductances, shift = self._material
        x, y, z, shift = (precision(value / scale) for value in (*conductances, shift))
        terms = (self.borders.boundary_terms / scale).astype(precision)
        return BrickStencil(bricks.rows, bricks.cuts, bricks.lags, (x, y, z), shift, terms, ones)

    def _each_chunk(self, loop: ParallelLoop, *arguments: Any) -> None:
        loop.run(len(self._bricks.lags), *arguments, work=3 * self.local_size)

    def _down(
        self, sweeps: int, update: passes.Update, rhs: Field, x: Field, coarse_rhs: Field
    ) -> float:
        x[:LANES], squares = 0.0, np.empty(len(self._bricks.lags))
        smoothing = (self._stencil, self._inverse, sweeps)
        self._each_chunk(passes.way_down, *smoothing, update, rhs, x, coarse_rhs, squares)
        return sum(squares.tolist(), 0.0)

    def _restricted(self, work: Workspace) -> Field:
        return work.field(self, "restricted", self._aggregates.slabs.count, np.float64)

    def _ends(self, work: Workspace) -> Field:
        """Return the buffer that keeps the smoothed iterate at the cut edges until the way up."""
        return work.field(self, "ends", 2 * len(self._aggregates.near)).reshape(2, -1)
