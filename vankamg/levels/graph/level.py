"""A level that is a weighted graph."""

from __future__ import annotations

import math

import numpy as np

from ...multigrid.level import Descent, Matrix
from ...multigrid.method import Method
from ...multigrid.null_space import NodeRegions
from ...multigrid.operator import Workspace
from ...runtime.recording import in_python
from ...runtime.vectors import Field, combine
from ..direct.graph import GraphSolver, laplacian
from ..medium import MediumLevel, space_as_given
from .cells import Cells
from .coarsening import Aggregates, constant_prolongation
from .operator import GraphOperator
from .smoothing import Additive, GaussSeidel


class GraphLevel(MediumLevel):
    """A graph of aggregates, or of a lattice's `cells`. With no transfer, it is solved exactly."""

    layout = "graph"

    def __init__(
        self,
        operator: GraphOperator,
        cells: Cells | None,
        reason: str,
        method: Method | None = None,
        aggregates: Aggregates | None = None,
    ) -> None:
        super().__init__(operator.slabs, 1, method, reason)
        self._operator, self.cells = operator, cells
        if cells:
            self.space, self.lattice = space_as_given(cells.lattice, cells), cells.lattice
        if method and aggregates:
            self.coarsening, self._aggregates, smoother = "aggregates", aggregates, method.smoother
            self._smoother: Additive | GaussSeidel = (
                Additive(smoother, cells, operator) if smoother and cells else GaussSeidel(operator)
            )
        else:
            self._exact = GraphSolver(self.slabs, operator.edges(), operator.diagonal_term)

    def under(self, method: Method) -> GraphLevel:
        if self.coarsening is None:
            return self
        return GraphLevel(self._operator, self.cells, self.reason, method, self._aggregates)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        smoother, aggregates = self._smoother, self._aggregates
        x, residual, defect = guess, rhs, work.field(self, "defect")
        if guess is not None:
            residual = self.residual(rhs, guess, defect)
        out = work.spare(self, guess)
        for _ in range(self.method.sweeps[0]):
            change = out if x is None else work.field(self, "change")
            smoother.start(residual, change, defect)
            x, residual = change if x is None else combine(out, 1.0, x, 1.0, change), defect
        restricted = work.field(self, "restricted", aggregates.restricted_size)
        return Descent(guess, math.nan, x, aggregates.restrict(residual, restricted))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        if smoothed is None:
            smoothed = work.spare(self, None)
            in_python(smoothed.fill, 0.0)
        x = self._aggregates.prolong(smoothed, self.gain, coarse)
        for _ in range(self.method.sweeps[1]):
            self._smoother.improve(rhs, x, out := work.spare(self, x))
            x = out
        return x

    def solve_exactly(self, rhs: Field) -> Field:
        return self._exact(rhs)

    def solve_in_cycle(self, work: Workspace, rhs: Field) -> Field:
        return self._exact(rhs) if self._exact.is_compiled else super().solve_in_cycle(work, rhs)

    def loses_weak_edges(self) -> bool:
        return self._exact.loses_weak_edges

    def apply(self, x: Field, out: Field) -> Field:
        return self._operator.apply(x, out)

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return self._operator.residual(rhs, x, out)

    def regions(self) -> NodeRegions:
        if self.coarser is None:
            return self._exact.regions()
        coarse = self.coarser.regions()
        return self._aggregates.finer_regions(coarse, True, self._operator.diagonal_term)

    def matrix(self) -> Matrix:
        if self.cells:
            return super().matrix()
        return laplacian(self._operator.edges(), self._operator.diagonal_term)

    def prolongation(self) -> Matrix:
        width = self.require_coarser().size
        groups = self._aggregates.spread(np.arange(width))
        groups = self.space.unpack(groups + 1).ravel() - 1 if self.cells else groups
        return constant_prolongation(groups, width)

    def describe_unknowns(self) -> str:
        return f"graph of {self.size:,} {'cells' if self.cells else 'aggregates'}"
