"""The levels of a medium that are grids."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...multigrid.level import Descent, Level, Workspace
from ...runtime.vectors import Field
from ...stream.level import StreamedLevel
from ...stream.passes import Pass
from ..tier import LevelPlan, PlannedLevel
from . import recipes
from .pipeline import MediumPipeline
from .smoothing import smoothing_of
from .tier import GridTier
from .transfers import Interpolation, by_constants, by_slopes

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_MOST_KEPT, _LONGEST_KEPT = 100, 8192  # passes, and cells along an axis: some MB in all
recent_passes: dict[tuple, Pass] = {}


class BlockLevel(PlannedLevel[GridTier], StreamedLevel):
    """Its coarse level has a cell for each block."""

    def __init__(self, plan: LevelPlan[GridTier], coarser: Level | None) -> None:
        super().__init__(plan, coarser)
        tier, self.smoothing = plan.tier, smoothing_of(plan)
        self._interpolation = by_slopes if plan.coarsening == "blocks with slopes" else by_constants
        self.scale, self.shape = tier.weights.scale, tier.lattice.grid.shape
        self.to_coarser, self._cells = tier.coarsening.to_coarser, tier.coarse_cells
        tier.weights.fill_margins()
        self.smoothing.prepare(tier.weights)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        out, restricted = self.smoothed(work, guess), self.restricted(work)
        descend = self.streamed(recipes.descend, self.smoothing, guess is not None)
        descend.run(rhs=rhs, guess=guess, out=out, coarse_rhs=restricted)
        return Descent(guess, math.nan, out, self.coarse_rhs(restricted))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        out = work.spare(self, smoothed)
        ascend = self.streamed(recipes.ascend, self.smoothing, smoothed is not None)
        ascend.run(rhs=rhs, guess=smoothed, coarse=self.on_coarse_grid(coarse), out=out)
        return out

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply).run(guess=x, out=out)
        return out

    def smoothed(self, work: Workspace, guess: Field | None) -> Field | None:
        """Where the pre-sweeps leave their result."""
        return work.spare(self, guess) if self.smoothing.sweeps[0] else guess

    def coarse_rhs(self, restricted: Field) -> Field:
        field = self.to_coarser(restricted)
        if self._cells is None:
            return field
        return self._cells.gather(field.reshape(self._cells.grid.local_shape)) * self.scale

    def on_coarse_grid(self, correction: Field) -> Field:
        if self._cells is None:
            return correction
        return self._cells.scatter(correction, self.precision).ravel()

    def matrix(self) -> csr_matrix:
        return self.tier.lattice.matrix()

    def prolongation(self) -> csr_matrix:
        return self._transfer(self._interpolation)

    def restriction(self) -> csr_matrix:
        return self._transfer(by_constants).T.tocsr()

    def _transfer(self, interpolation: Interpolation) -> csr_matrix:
        """From the coarse level's free cells to ours."""
        from scipy import sparse

        lines = (axis.matrix(interpolation) for axis in self.tier.coarsening.pairings)
        rows, columns = (
            sparse.diags(np.ones(each.grid.size) if each.free is None else 1.0 * each.free.ravel())
            for each in (self.tier.lattice, self.tier.coarsening.coarse)
        )
        return sparse.csr_matrix(rows @ functools.reduce(sparse.kron, lines) @ columns)

    def _prepare(self, recipe: Callable[..., Any], arguments: tuple) -> Pass:
        """A pass does not depend on the medium's values, so each time step's solver shares it."""
        if self.slabs.is_distributed or max(self.shape) > _LONGEST_KEPT:
            return super()._prepare(recipe, arguments)
        form = (*self.tier.coarsening.pairings, self._interpolation, self.smoothing, self.precision)
        if (found := recent_passes.get(key := (recipe, arguments, form))) is None:
            if len(recent_passes) >= _MOST_KEPT:
                recent_passes.clear()
            found = recent_passes[key] = super()._prepare(recipe, arguments).reading(np.empty(0))
        return found.reading(self.tier.weights.array)

    def _pipeline(self) -> MediumPipeline:
        return MediumPipeline(self.tier.weights, self.tier.coarsening, self._interpolation)


class AggregatedLevel(BlockLevel):
    """Its coarse level is a graph of aggregates. Its own cells are still smoothed as a grid,
    since three vectorised sweeps cost less than one over a graph."""

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        out, left = work.spare(self, guess), work.field(self, "defect")
        pre_smooth = self.streamed(recipes.pre_smooth, self.smoothing, guess is not None)
        pre_smooth.run(rhs=rhs, guess=guess, out=out, left=left)
        aggregates = self.tier.aggregates
        sums = work.field(self, "restricted", aggregates.restricted_size, np.float64)
        return Descent(guess, math.nan, out, self.scale * aggregates.restrict(left, sums))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        assert smoothed is not None
        guess = self.tier.aggregates.prolong(smoothed, self.plan.gain, coarse)
        out = work.spare(self, smoothed)
        self.streamed(recipes.post_smooth, self.smoothing).run(rhs=rhs, guess=guess, out=out)
        return out

    def prolongation(self) -> csr_matrix:
        return self.tier.aggregates.matrix(self.require_coarser().size)

    def restriction(self) -> csr_matrix:
        return self.prolongation().T.tocsr()
