"""A level of a box of fluid. Each verb is one streamed pass, written down in `recipes`."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ...lfa.coupled import coupled_sweep
from ...mesh.decomposition import Slabs
from ...multigrid.level import Descent
from ...multigrid.method import Method
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ...stream.level import StreamedLevel
from . import recipes
from .direct import ExactSolve, operator_matrix
from .grid import FlowGrid
from .pipeline import FlowPipeline

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class FlowLevel(StreamedLevel):
    """`floats` says which parts have a constant in the null space."""

    coarser: FlowLevel | None

    def __init__(
        self, grid: FlowGrid, method: Method, coarser: FlowLevel | None, is_singular: Sequence[bool]
    ) -> None:
        super().__init__(Slabs.whole(grid.ndim + 1), math.prod(grid.shape), method.dtype)
        self.grid, self.method, self.coarser, self.shape = grid, method, coarser, grid.cells
        spans = ([axis.unknowns for axis in axes] for axes in grid.parts)
        self.size = sum(math.prod(each.stop - each.start for each in own) for own in spans)
        self._is_singular = is_singular
        # A leak counts as the force that it takes to drive it through one cell.
        resistance = min(grid.spacing) * (min(grid.spacing) ** -2 + grid.shift / (2 * grid.ndim))
        self.weights = np.array([1.0] * grid.ndim + [resistance**2])
        if coarser is not None:
            assert method.smoother is not None
            self._sweep = coupled_sweep(method.smoother, grid.spacing, grid.shift, grid.coarsened)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        count = self.method.sweeps[0]
        out = work.spare(self, guess) if count else guess
        restricted = work.field(self, "restricted", self.require_coarser().local_size)
        descend = self.streamed(recipes.descend, self._sweep, count, guess is not None)
        descend.run(rhs=rhs, guess=guess, out=out, coarse_rhs=restricted)
        return Descent(guess, math.nan, out, restricted)

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        out, count = work.spare(self, smoothed), self.method.sweeps[1]
        ascend = self.streamed(recipes.ascend, self._sweep, count, smoothed is not None)
        ascend.run(rhs=rhs, guess=smoothed, coarse=coarse, out=out)
        return out

    def solve_exactly(self, rhs: Field) -> Field:
        return self._exact(rhs)

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply).run(guess=x, out=out)
        return out

    def true_residual(self, rhs: Field, x: Field | None, out: Field, scale: float) -> float:
        """Returns its norm. An `out` of singles gets the residual times `scale`."""
        narrows = out.dtype != rhs.dtype
        residual = self.streamed(recipes.true_residual, x is not None, narrows)
        port: dict[str, Any] = {"converted" if narrows else "out": out}
        squares = residual.run(rhs=rhs, guess=x, scale=scale, **port)
        return math.sqrt(sum(map(operator.mul, squares, self.weights.tolist())))

    def dot(self, left: Field, right: Field) -> float:
        parts = (field.reshape(len(self.weights), -1) for field in (left, right))
        return float(self.weights @ list(map(self.arithmetic.dot, *parts)))

    def peak(self, field: Field) -> float:
        """Of the velocities."""
        return super().peak(field[: -math.prod(self.grid.shape)])

    def matrix(self) -> csr_matrix:
        """For the unknowns of each velocity and then the pressure, in C order."""
        return operator_matrix(self.grid, range(self.grid.ndim))

    def __repr__(self) -> str:
        spacing = ", ".join(f"{step:.4g}" for step in self.grid.spacing)
        solved = ", solved exactly" * (self.coarser is None)
        return f"{'x'.join(map(str, self.shape))}, relative spacing ({spacing}){solved}"

    @functools.cached_property
    def in_double(self) -> FlowLevel:
        """The same operator, for true residuals."""
        return FlowLevel(
            self.grid, replace(self.method, precision="double"), None, self._is_singular
        )

    @functools.cached_property
    def _exact(self) -> ExactSolve:
        return ExactSolve(self.grid, self._is_singular)

    def _pipeline(self) -> FlowPipeline:
        return FlowPipeline(self.grid, (self.coarser or self).grid)
