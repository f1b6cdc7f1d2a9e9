"""A level that is a weighted graph."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from ..multigrid.level import Descent, Level, Workspace
from ..problem.lattice import Lattice
from ..runtime.vectors import Field, combine
from .additive import Additive
from .cells import Cells
from .coarsening import Coarsening
from .direct import ExactSolver, laplacian
from .gauss_seidel import GaussSeidel
from .operator import Operator

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Transition(NamedTuple):
    """How a level reaches the next. `gain` scales the coarse correction."""

    smoother: GaussSeidel | Additive
    sweeps: tuple[int, int]
    coarsening: Coarsening
    gain: float
    coarser: GraphLevel


class GraphLevel(Level):
    """Only the first graph is `on_cells`; the others' nodes are aggregates."""

    def __init__(
        self,
        operator: Operator,
        below: Transition | ExactSolver,
        worth_revisiting: bool,
        on_cells: tuple[Lattice, Cells] | None,
    ) -> None:
        super().__init__(operator.slabs)
        self._operator, self._on_cells, self.worth_revisiting = operator, on_cells, worth_revisiting
        if isinstance(below, Transition):
            self._transition, self.coarser = below, below.coarser
        else:
            self._exact = below

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        smoother, sweeps, coarsening, _, _ = self._transition
        x, residual, defect = guess, rhs, work.field(self, "defect")
        if guess is not None:
            residual = self.residual(rhs, guess, defect)
        out = work.spare(self, guess)
        for _ in range(sweeps[0]):
            change = out if x is None else work.field(self, "change")
            smoother.start(residual, change, defect)
            x, residual = change if x is None else combine(out, 1.0, x, 1.0, change), defect
        restricted = work.field(self, "restricted", coarsening.restricted_size)
        return Descent(guess, math.nan, x, coarsening.restrict(residual, restricted))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        smoother, sweeps, coarsening, gain, _ = self._transition
        if smoothed is None:
            smoothed = work.spare(self, None)
            smoothed.fill(0.0)
        x = coarsening.prolong(smoothed, gain, coarse)
        for _ in range(sweeps[1]):
            smoother.improve(rhs, x, out := work.spare(self, x))
            x = out
        return x

    def solve_exactly(self, rhs: Field) -> Field:
        return self._exact(rhs)

    def apply(self, x: Field, out: Field) -> Field:
        return self._operator.apply(x, out)

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return self._operator.residual(rhs, x, out)

    def matrix(self) -> csr_matrix:
        if self._on_cells:
            return self._on_cells[0].matrix()
        return laplacian(self._operator.links(), self._operator.sink)

    def prolongation(self) -> csr_matrix:
        width, coarsening = self.require_coarser().size, self._transition.coarsening
        if self._on_cells:
            cells = self._on_cells[1]
            coarsening = coarsening.from_places(cells.places, cells.grid.size)
        return coarsening.matrix(width)

    def __repr__(self) -> str:
        nodes = "cells" if self._on_cells else "aggregates"
        smoother = "solved exactly"
        if self.coarser:
            smoother = f"{self._transition.smoother}, {self._transition.sweeps} sweeps"
        return f"graph of {self.size:,} {nodes}, {smoother}{self.slabs.describe()}"
