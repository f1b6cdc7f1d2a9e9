"""A level of a medium that is still a grid."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..graph.cells import Cells
from ..multigrid.level import Descent, Level, Workspace
from ..problem.lattice import Lattice
from ..runtime.vectors import Field
from ..stream.level import StreamedLevel
from ..stream.passes import Pass
from . import recipes
from .coarsening import Coarsening
from .pipeline import MediumPipeline
from .smoothing import Smoothing
from .transfers import Interpolation, by_constants
from .weights import Weights

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_MOST_KEPT, _LONGEST_KEPT = 100, 8192  # plans, and cells along an axis: some MB in all
recent_plans: dict[tuple, Pass] = {}


class Tier(NamedTuple):
    lattice: Lattice
    weights: Weights
    smoothing: Smoothing
    coarsening: Coarsening


class StructuredLevel(StreamedLevel):
    """Its fields have an entry for every cell, which is zero unless the cell is free. Its operator
    is the lattice's over `scale`. If the next level is a graph, `cells` are that graph's nodes."""

    # Its coarse operators are softer than Galerkin's, which a second visit could turn indefinite.
    worth_revisiting = False
    _NAME = "structured"

    def __init__(
        self,
        tier: Tier,
        interpolation: Interpolation,
        coarser: Level,
        cells: Cells | None,
        takes_krylov_steps: bool = False,
    ) -> None:
        self._lattice, self._weights, self.smoothing, self._coarsening = tier
        grid, self._cells, self._interpolation = tier.lattice.grid, cells, interpolation
        super().__init__(grid.slabs, grid.plane_size, tier.weights.precision)
        self.scale, self.shape = tier.weights.scale, grid.shape
        self.coarser, self.to_coarser = coarser, tier.coarsening.to_coarser
        self.takes_krylov_steps = takes_krylov_steps
        survey = tier.coarsening.survey
        self.has_flawed_blocks = survey.poor_blocks + survey.split_blocks > 0
        tier.weights.fill_margins()
        tier.smoothing.prepare(tier.weights)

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

    def solve_exactly(self, rhs: Field) -> Field:
        raise AssertionError("The coarsest level is always a graph.")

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
        return self._lattice.matrix()

    def prolongation(self) -> csr_matrix:
        return self._transfer(self._interpolation)

    def restriction(self) -> csr_matrix:
        return self._transfer(by_constants).T.tocsr()

    def __repr__(self) -> str:
        parts = [f"{self._NAME} {'x'.join(map(str, self.shape))}", str(self.smoothing)]
        parts += ["prolonged with slopes"] * (self._interpolation is not by_constants)
        parts += ["two Krylov steps"] * self.takes_krylov_steps
        return ", ".join(parts) + self.slabs.describe()

    def _transfer(self, interpolation: Interpolation) -> csr_matrix:
        """From the coarse level's free cells to ours."""
        from scipy import sparse

        lines = (axis.matrix(interpolation) for axis in self._coarsening.pairings)
        rows, columns = (
            sparse.diags(np.ones(each.grid.size) if each.free is None else 1.0 * each.free.ravel())
            for each in (self._lattice, self._coarsening.coarse)
        )
        return sparse.csr_matrix(rows @ functools.reduce(sparse.kron, lines) @ columns)

    def _plan(self, recipe: Callable[..., Any], arguments: tuple) -> Pass:
        """A plan does not depend on the medium's values, so each time step's solver shares it."""
        if self.slabs.is_distributed or max(self.shape) > _LONGEST_KEPT:
            return super()._plan(recipe, arguments)
        layout = (*self._coarsening.pairings, self._interpolation, self.smoothing, self.precision)
        if (plan := recent_plans.get(key := (recipe, arguments, layout))) is None:
            if len(recent_plans) >= _MOST_KEPT:
                recent_plans.clear()
            plan = recent_plans[key] = super()._plan(recipe, arguments).reading(np.empty(0))
        return plan.reading(self._weights.array)

    def _pipeline(self) -> MediumPipeline:
        return MediumPipeline(self._weights, self._coarsening, self._interpolation)
