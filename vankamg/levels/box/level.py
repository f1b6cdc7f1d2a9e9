"""A level of a box. Each verb is one streamed pass, written down in `recipes`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ...mesh.decomposition import OnOneRank
from ...multigrid.level import Descent
from ...multigrid.method import Method
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ...stencil import ConstantStencil
from ...stream.level import StreamedLevel
from . import recipes
from .direct import direct_solver
from .grid import BoxGrid
from .pipeline import BoxPipeline
from .relaxation import Sweeps, relaxation_of
from .transfers import evenly_blurred, linear

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    from ...multigrid.level import SweepMatrices


class BoxLevel(StreamedLevel):
    """`sharpening` is what it applies to its result before the finer level prolongs that."""

    coarser: BoxLevel | None

    def __init__(
        self,
        grid: BoxGrid,
        method: Method,
        coarser: BoxLevel | None,
        sharpening: Sequence[Sequence[float]],
        worth_revisiting: bool,
    ) -> None:
        super().__init__(grid.slabs, grid.plane_size, method.dtype)
        self.grid, self.method, self.coarser, self.shape = grid, method, coarser, grid.shape
        self.worth_revisiting, self._sharpening = worth_revisiting, sharpening
        self._prolongation = evenly_blurred if method.sharpen else linear
        self._sweeps = Sweeps()
        if coarser is not None:
            self.relaxation = relaxation_of(method.smoother, grid.operator, grid.coarsened)
            self._sweeps, self.to_coarser = self.relaxation.sweeps(method), grid.to_coarser
            return
        self._root = OnOneRank(grid.slabs, grid.plane_size)
        self._exact: Callable[[Field], Field] = np.copy
        self._sharpened: Callable[[Field], Field] = np.copy
        if self._root.is_here:
            exact = direct_solver([grid.axes[axis] for axis in grid.order], grid.shift)
            filters = sharpening and [sharpening[axis] for axis in grid.order]
            self._exact, self._sharpened = exact, exact.followed_by(filters) if filters else exact

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        return self._descend(work, rhs, guess, measure=False)

    def begin(self, work: Workspace, rhs: Field, u: Field | None) -> Descent:
        return self._descend(work, rhs, u, measure=True)

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        out, ascend = (
            work.spare(self, smoothed),
            self.streamed(recipes.ascend, smoothed is not None),
        )
        ascend.run(rhs=rhs, guess=smoothed, coarse=coarse, out=out)
        return out

    def turn(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Descent:
        if self._sweeps.pre:
            return super().turn(work, rhs, smoothed, coarse)
        u, restricted = work.spare(self, smoothed), self.restricted(work)
        turn = self.streamed(recipes.turn, smoothed is not None)
        (squares,) = turn.run(rhs=rhs, guess=smoothed, coarse=coarse, out=u, coarse_rhs=restricted)
        return Descent(u, math.sqrt(squares), u, self.to_coarser(restricted))

    def solve_exactly(self, rhs: Field, sharpen: bool = True) -> Field:
        solve = self._sharpened if sharpen else self._exact
        return self._root.scatter(solve(self._root.gather(rhs)).astype(rhs.dtype, copy=False))

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply).run(guess=x, out=out)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.streamed(recipes.residual).run(rhs=rhs, guess=x, out=out)
        return out

    def dot(self, left: Field, right: Field) -> float:
        return self._weighted_dot(left, right, 1)

    def norm(self, residual: Field) -> float:
        return math.sqrt(abs(self._weighted_dot(residual, residual, 2)))

    def matrix(self) -> csr_matrix:
        from .matrices import operator_matrix

        return operator_matrix(self.grid.axes, self.grid.operator)

    def prolongation(self) -> csr_matrix:
        """P, with any sharpening that the cycle applies first."""
        from .matrices import prolongation_matrix, stencil_matrix

        self.require_coarser()
        coarse = self.grid.coarser.axes
        matrix = prolongation_matrix(self.grid.axes, coarse, self._prolongation)
        if self.method.sharpen:
            matrix @= stencil_matrix(coarse, ConstantStencil.product(self.grid.sharpening_filters))
        return matrix.tocsr()

    def restriction(self) -> csr_matrix:
        from .matrices import prolongation_matrix

        self.require_coarser()
        fine, coarse = self.grid.axes, self.grid.coarser.axes
        ratio = math.prod(
            own.spacing / wide.spacing for own, wide in zip(fine, coarse, strict=True)
        )
        return (ratio * prolongation_matrix(fine, coarse, linear).T).tocsr()

    def sweep_matrices(self) -> SweepMatrices:
        from .matrices import sweep_matrix

        self.require_coarser()
        *both, centre = self._sweeps
        pre, post = ([sweep_matrix(self.grid.axes, each, centre) for each in way] for way in both)
        return pre, post

    def __repr__(self) -> str:
        spacing = ", ".join(f"{axis.spacing:.4g}" for axis in self.grid.axes)
        smoother = self.relaxation.describe(self.method) if self.coarser else "solved exactly"
        shape = "x".join(map(str, self.shape))
        return f"{shape}, spacing ({spacing}), {smoother}{self.slabs.describe()}"

    def _pipeline(self) -> BoxPipeline:
        coarser = (self.coarser or self).grid
        return BoxPipeline(self.grid, coarser, self._sweeps, self._prolongation, self._sharpening)

    def _descend(self, work: Workspace, rhs: Field, guess: Field | None, measure: bool) -> Descent:
        out, restricted = (
            work.spare(self, guess) if self._sweeps.pre else guess,
            self.restricted(work),
        )
        descend = self.streamed(recipes.descend, guess is not None, measure)
        sums = descend.run(rhs=rhs, guess=guess, out=out, coarse_rhs=restricted)
        norm = math.sqrt(sums[0]) if measure else math.nan
        return Descent(guess, norm, out, self.to_coarser(restricted))

    def _weighted_dot(self, left: Field, right: Field, power: int) -> float:
        dot, (points, volumes) = self.arithmetic.dot, self.grid.boundary_points
        product = dot(left, right)
        if points.size:
            product -= dot((1 - volumes**power) * left[points], right[points])
        return self.total(product)
