"""The finest level of an image, in bricks."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ...multigrid.level import Descent, Level
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.vectors import Field, combine, power_of_two
from ..graph.aggregation import LONE
from ..graph.gauss_seidel import DAMPING
from ..tier import LevelPlan, PlannedLevel
from . import passes
from .simd import LANES
from .tier import BrickTier

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class BrickLevel(PlannedLevel[BrickTier]):
    """Each chunk is swept by Gauss-Seidel on its own, as on a graph, but its loose links hold
    their values through all the sweeps of a pass."""

    def __init__(self, plan: LevelPlan[BrickTier], coarser: Level | None) -> None:
        super().__init__(plan, coarser)
        tier = plan.tier
        self.local_size, self._pieces = tier.bricks.lanes.count, tier.pieces
        self.scale = (
            power_of_two(max(tier.material.conductances)) if plan.precision == "single" else 1.0
        )
        self._stencil = tier.stencil(self.precision, self.scale)
        self._inverse = buffers.zeros(self.local_size, self.precision)
        loose = tier.edges.loose_diagonal() * ((1 + DAMPING) / self.scale)
        tier.each_chunk(
            passes.invert_diagonal, self._stencil, loose.astype(self.precision), self._inverse
        )
        nothing: Field = np.empty(0, self.precision)
        self._no_update = passes.Update(nothing, 0.0, np.empty(0), 0.0, 0.0, nothing)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        x = work.spare(self, guess)
        if guess is None:
            return self.way_down(work, self._no_update, rhs, x)
        left = self.residual(rhs, guess, work.field(self, "defect"))
        descent = self.way_down(work, self._no_update, left, x)
        combine(x, 1.0, x, 1.0, guess)[:LANES] = 0.0
        self.tier.edges.ends(x, self._ends(work))
        return descent._replace(u=guess)

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        assert smoothed is not None
        self.way_up(work, rhs, smoothed, coarse, self._no_update.direction)
        return smoothed

    def way_down(self, work: Workspace, update: passes.Update, rhs: Field, x: Field) -> Descent:
        """The norm is that of rhs, if it was updated."""
        edges, coarse_rhs = self.tier.edges, self._restricted(work)
        squares = self._down(self.plan.sweeps[0], update, rhs, x, coarse_rhs)
        ends = edges.ends(x, self._ends(work))
        edges.add_inflow(coarse_rhs, self._pieces.near, ends, DAMPING, 1 / self.scale)
        return Descent(None, math.sqrt(self.total(squares)), x, coarse_rhs)

    def update_alone(self, work: Workspace, update: passes.Update, rhs: Field, x: Field) -> None:
        """Only the direction and u."""
        self._down(0, update, rhs, x, self._restricted(work))

    def way_up(
        self, work: Workspace, rhs: Field, x: Field, coarse: Field, direction: Field
    ) -> np.ndarray:
        """Correct and smooth x in place. Returns the pass's sums, with a row for each chunk."""
        tier, gain = self.tier, self.plan.gain * self.scale
        ends = self._ends(work) + (gain * self._pieces.ends(coarse)).astype(self.precision)
        inflow = tier.edges.inflow(ends, DAMPING, 1 / self.scale)
        sums = np.empty((len(tier.bricks.lags), 4))
        smoothing = (self._stencil, self._inverse, self.plan.sweeps[1])
        tier.each_chunk(passes.way_up, *smoothing, gain, coarse, rhs, inflow, x, direction, sums)
        return sums

    def apply(self, x: Field, out: Field) -> Field:
        self.tier.residual_into(None, x.astype(np.float64, copy=False), out, -1 / self.scale)
        return out

    def matrix(self) -> csr_matrix:
        return self.tier.lattice.matrix()

    def prolongation(self) -> csr_matrix:
        from scipy.sparse import csr_matrix

        bricks = self.tier.bricks
        lanes = np.flatnonzero(bricks.groups != LONE)
        entries = np.ones(len(lanes)), (bricks.places(lanes), bricks.groups[lanes])
        return csr_matrix(entries, (bricks.grid.size, self.require_coarser().size))

    def _down(
        self, sweeps: int, update: passes.Update, rhs: Field, x: Field, coarse_rhs: Field
    ) -> float:
        x[:LANES], squares = 0.0, np.empty(len(self.tier.bricks.lags))
        smoothing = (self._stencil, self._inverse, sweeps)
        self.tier.each_chunk(passes.way_down, *smoothing, update, rhs, x, coarse_rhs, squares)
        return sum(squares.tolist(), 0.0)

    def _restricted(self, work: Workspace) -> Field:
        return work.field(self, "restricted", self._pieces.slabs.count, np.float64)

    def _ends(self, work: Workspace) -> Field:
        """The smoothed iterate at the loose links, from the way down until the way up."""
        return work.field(self, "ends", 2 * len(self._pieces.near)).reshape(2, -1)
