"""The levels of a medium that are grids."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...multigrid.level import Descent, Level
from ...multigrid.lines import sweep_lines
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ...stream.level import StreamedLevel
from ...stream.passes import Pass
from ..graph.direct import laplacian
from ..tier import LevelPlan, PlannedLevel
from . import recipes
from .extras import Couplers
from .pipeline import BlockPipeline, MediumPipeline
from .smoothing import smoothing_of
from .tier import GridTier
from .transfers import Interpolation, by_constants, by_slopes, matrix_of

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_MOST_KEPT, _LONGEST_KEPT = 100, 8192  # passes, and cells along an axis: some MB in all
recent_passes: dict[tuple, Pass] = {}


class GridLevel(PlannedLevel[GridTier], StreamedLevel):
    """A pass runs on the cells of a field. Whatever it leaves of the transfers, `coarse_rhs` does
    after it, and `prolonged` before."""

    def __init__(self, plan: LevelPlan[GridTier], coarser: Level | None) -> None:
        super().__init__(plan, coarser)
        tier, self.smoothing, self._cells = plan.tier, smoothing_of(plan), self.local_size
        self.scale, self.shape = tier.weights.scale, tier.lattice.grid.shape
        self.size, self.local_size = tier.size, self._cells + len(tier.extras.diagonal_terms)
        self._extras = Couplers(tier.extras, tier.lattice.grid) if tier.extras.total else None
        self.smoothing.prepare(tier.weights)
        self._before, self._after = self.smoothing.line_sweeps(tier.weights)
        self.is_streamed = not (self._before or self._after)

    @abstractmethod
    def port(self, work: Workspace) -> Field:
        """Where a pass leaves the residual, or what it has restricted of it."""

    @abstractmethod
    def coarse_rhs(self, work: Workspace, rhs: Field, smoothed: Field) -> Field: ...

    @abstractmethod
    def prolonged(self, smoothed: Field, coarse: Field) -> Field:
        """Add to `smoothed` what the pass cannot, and return what it is to prolong."""

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        x, out = guess, work.spare(self, guess)
        if self._before:
            x = sweep_lines(self, work, self._before, rhs, guess, work.field(self, "swept"))
        descend = self.streamed(recipes.descend, self.smoothing, x is not None)
        self._smooth(descend, rhs, x, out, coarse_rhs=self.port(work))
        return Descent(guess, math.nan, out, self.coarse_rhs(work, rhs, out))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        assert smoothed is not None
        out, ascend = work.spare(self, smoothed), self.streamed(recipes.ascend, self.smoothing)
        self._smooth(ascend, rhs, smoothed, out, coarse=self.prolonged(smoothed, coarse))
        return sweep_lines(self, work, self._after, rhs, out, out)

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply, self.tier.weights.own_diagonal_term).run(
            guess=x[: self._cells], out=out
        )
        out[self._cells :] = 0.0
        return self._extras.outflow.add(out, x) if self._extras else out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        if self._extras:
            return super().residual(rhs, x, out)
        self.streamed(recipes.residual).run(rhs=rhs, guess=x, out=out)
        return out

    def matrix(self) -> csr_matrix:
        matrix, (_, diagonal_terms, links, _) = self.tier.lattice.matrix(), self.tier.extras
        if not self._extras:
            return matrix
        matrix.resize(self.size, self.size)
        return matrix + self.scale * laplacian(
            links, np.append(np.zeros(self._cells), diagonal_terms)
        )

    def _smooth(self, sweeps: Pass, rhs: Field, x: Field | None, out: Field, **ports: Any) -> None:
        """The extras stay as they are."""
        if not self._extras:
            sweeps.run(rhs=rhs, guess=x, out=out, **ports)
            return
        cells = self._cells
        out[cells:] = 0.0 if x is None else x[cells:]
        with self._extras.feeding(rhs, out):
            sweeps.run(rhs=rhs[:cells], guess=None if x is None else x[:cells], out=out, **ports)

    def _prepare(self, recipe: Callable[..., Any], arguments: tuple) -> Pass:
        """A pass does not depend on the medium's values, so each time step's solver shares it."""
        if self.slabs.is_distributed or max(self.shape) > _LONGEST_KEPT:
            return super()._prepare(recipe, arguments)
        form = (
            *self.tier.pairings,
            self.plan.coarsening,
            self.smoothing,
            self.precision,
            self.tier.weights.margins,
        )
        if (found := recent_passes.get(key := (recipe, arguments, form))) is None:
            if len(recent_passes) >= _MOST_KEPT:
                recent_passes.clear()
            found = recent_passes[key] = super()._prepare(recipe, arguments).reading(np.empty(0))
        return found.reading(self.tier.weights.array)


def grid_level(plan: LevelPlan[GridTier], coarser: PlannedLevel) -> GridLevel:
    return (AggregatedLevel if plan.coarsening == "aggregates" else BlockLevel)(plan, coarser)


class BlockLevel(GridLevel):
    """The next level has a cell for each block. If it is the last, it is a graph of those."""

    def __init__(self, plan: LevelPlan[GridTier], coarser: PlannedLevel) -> None:
        super().__init__(plan, coarser)
        self._interpolation = by_slopes if plan.coarsening == "blocks with slopes" else by_constants
        self.to_coarser, self._moves = plan.tier.to_coarser, plan.tier.moves
        self._last = coarser.tier if coarser.coarser is None else None
        self._blocks = math.prod(plan.tier.coarse.grid.local_shape)

    def port(self, work: Workspace) -> Field:
        extras = len(self._moves.coarse.diagonal_terms) if self._moves else 0
        return work.field(self, "restricted", self.to_coarser.source_size + extras)

    def coarse_rhs(self, work: Workspace, rhs: Field, smoothed: Field) -> Field:
        if self._moves:
            self._moves.restrict(rhs, smoothed, self.port(work))
        field = self.to_coarser(self.port(work))
        if self._last is None:
            return field
        return self.scale * self._last.pack(field.reshape(self.tier.coarse.grid.local_shape))

    def prolonged(self, smoothed: Field, coarse: Field) -> Field:
        if self._last is not None:
            return self._last.unpack(coarse).astype(self.precision).ravel()
        if self._moves:
            self._moves.prolong(smoothed, coarse)
        return coarse[: self._blocks]

    def prolongation(self) -> csr_matrix:
        return self._transfer(self._interpolation)

    def restriction(self) -> csr_matrix:
        return self._transfer(by_constants).T.tocsr()

    def _transfer(self, interpolation: Interpolation) -> csr_matrix:
        """From the coarse level's free cells to ours."""
        from scipy import sparse

        lines = (matrix_of(axis, interpolation) for axis in self.tier.pairings)
        rows, columns = (
            np.ones(each.grid.size) if each.free is None else 1.0 * each.free.ravel()
            for each in (self.tier.lattice, self.tier.coarse)
        )
        if moves := self._moves:
            rows[moves.nodes[moves.nodes < len(rows)]] = 0.0
        product = sparse.diags(rows) @ functools.reduce(sparse.kron, lines) @ sparse.diags(columns)
        if not moves:
            return sparse.csr_matrix(product)
        product.resize(shape := (self.size, self.require_coarser().size))
        moved = (np.ones(len(moves.nodes)), (moves.nodes, moves.targets))
        return sparse.csr_matrix(moved, shape) + product

    def _pipeline(self) -> BlockPipeline:
        tier = self.tier
        return BlockPipeline(tier.weights, tier.coarse.grid, tier.pairings, self._interpolation)


class AggregatedLevel(GridLevel):
    """The next level is a graph, with a node for each piece."""

    def port(self, work: Workspace) -> Field:
        return work.field(self, "defect")

    def coarse_rhs(self, work: Workspace, rhs: Field, smoothed: Field) -> Field:
        left, aggregates = self.port(work), self.tier.aggregates
        if self._extras:
            left[self._cells :] = rhs[self._cells :]
            self._extras.own_outflow.add(left, smoothed, -1.0)
        return aggregates.restrict(
            left, work.field(self, "sums", aggregates.restricted_size, np.float64)
        )

    def prolonged(self, smoothed: Field, coarse: Field) -> Field:
        return self.tier.aggregates.prolong(smoothed, self.plan.gain * self.scale, coarse)

    def prolongation(self) -> csr_matrix:
        return self.tier.aggregates.matrix(self.require_coarser().size)

    def _pipeline(self) -> MediumPipeline:
        return MediumPipeline(self.tier.weights, self.tier.lattice.grid)
