"""A level that is a weighted graph."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ...multigrid.level import Descent, Level
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field, combine
from ..tier import LevelPlan, PlannedLevel, omega_of
from .additive import Additive
from .direct import laplacian
from .gauss_seidel import GaussSeidel
from .tier import GraphTier

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class GraphLevel(PlannedLevel[GraphTier]):
    def __init__(self, plan: LevelPlan[GraphTier], coarser: Level | None) -> None:
        super().__init__(plan, coarser)
        self._operator, cells = plan.tier.operator, plan.tier.cells
        self._smoother: GaussSeidel | Additive
        if coarser is None:
            self._exact = plan.tier.exact
        elif plan.smoother is None or cells is None:
            self._smoother = GaussSeidel(self._operator)
        else:
            self._smoother = Additive(plan.smoother, omega_of(plan.smoother), cells, self._operator)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        smoother, coarsening = self._smoother, self.tier.coarsening
        x, residual, defect = guess, rhs, work.field(self, "defect")
        if guess is not None:
            residual = self.residual(rhs, guess, defect)
        out = work.spare(self, guess)
        for _ in range(self.plan.sweeps[0]):
            change = out if x is None else work.field(self, "change")
            smoother.start(residual, change, defect)
            x, residual = change if x is None else combine(out, 1.0, x, 1.0, change), defect
        restricted = work.field(self, "restricted", coarsening.restricted_size)
        return Descent(guess, math.nan, x, coarsening.restrict(residual, restricted))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        if smoothed is None:
            smoothed = work.spare(self, None)
            smoothed.fill(0.0)
        x = self.tier.coarsening.prolong(smoothed, self.plan.gain, coarse)
        for _ in range(self.plan.sweeps[1]):
            self._smoother.improve(rhs, x, out := work.spare(self, x))
            x = out
        return x

    def solve_exactly(self, rhs: Field) -> Field:
        return self._exact(rhs)

    def apply(self, x: Field, out: Field) -> Field:
        return self._operator.apply(x, out)

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return self._operator.residual(rhs, x, out)

    def matrix(self) -> csr_matrix:
        if self.tier.cells:
            return self.tier.cells.lattice.matrix()
        return laplacian(self._operator.links(), self._operator.diagonal_term)

    def prolongation(self) -> csr_matrix:
        width, coarsening = self.require_coarser().size, self.tier.coarsening
        if cells := self.tier.cells:
            coarsening = coarsening.from_places(cells.places, cells.grid.size)
        return coarsening.matrix(width)
