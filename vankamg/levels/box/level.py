"""A level of a box, whose operator and smoother are constant stencils."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...lfa.model import Sweep
from ...mesh.decomposition import OnOneRank
from ...multigrid.level import Descent, Matrix
from ...multigrid.method import Method
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ...stencil import ConstantStencil
from ...stream import recipes
from ...stream.constant import add_stencil
from ...stream.level import StreamedLevel
from ...stream.pipeline import Components, Pipeline
from .axes import row_sum
from .direct import Filters, direct_solvers
from .grid import BoxGrid
from .relaxation import Sweeps, relaxation_of
from .transfers import evenly_blurred, linear, sharpening_filters


class BoxLevel(StreamedLevel):
    """A level of a box. It filters its result by `sharpening`, for the finer level to prolong."""

    coarser: BoxLevel | None

    def __init__(
        self, grid: BoxGrid, method: Method, coarser: BoxLevel | None, sharpening: Filters
    ) -> None:
        super().__init__(grid.slabs, grid.plane_size, method.dtype)
        self.grid, self.method, self.coarser, self.shape = grid, method, coarser, grid.shape
        self.space, self.sharpening = grid.space, sharpening
        self.sweeps, self.transfer = Sweeps(), None
        if coarser is not None:
            self.relaxation = relaxation_of(method.smoother, grid.operator, grid.coarsened)
            self.sweeps, self.to_coarser = self.relaxation.sweeps(method), grid.to_coarser
            self.pre, self.post, _ = self.sweeps
            interpolation = evenly_blurred if method.sharpen else linear
            self.transfer = grid.transfer._replace(interpolation=interpolation)
            return
        self._root = OnOneRank(grid.slabs, grid.plane_size)
        self._solvers: Sequence[Any] = [np.copy, np.copy]
        if self._root.is_here:
            filters = sharpening and [sharpening[axis] for axis in grid.order]
            self._solvers = direct_solvers([grid.axes[a] for a in grid.order], grid.shift, filters)

    def pipeline(self) -> BoxPipeline:
        return BoxPipeline(self)

    def begin(self, work: Workspace, rhs: Field, u: Field | None) -> Descent:
        return self.descend(work, rhs, u, measures=True)

    def turn(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Descent:
        if self.pre:
            return super().turn(work, rhs, smoothed, coarse)
        u, restricted = work.spare(self, smoothed), self.restricted(work)
        turn = self.streamed(recipes.turn, smoothed is not None)
        (squares,) = turn.run(rhs=rhs, guess=smoothed, coarse=coarse, out=u, coarse_rhs=restricted)
        return Descent(u, math.sqrt(squares), u, self.to_coarser(restricted))

    def solve_exactly(self, rhs: Field, sharpen: bool = True) -> Field:
        solution = self._solvers[sharpen](self._root.gather(rhs))
        return self._root.scatter(solution.astype(rhs.dtype, copy=False))

    def dot(self, left: Field, right: Field) -> float:
        return self._weighted_dot(left, right, 1)

    def norm(self, residual: Field) -> float:
        return math.sqrt(abs(self._weighted_dot(residual, residual, 2)))

    def matrix(self) -> Matrix:
        from .matrices import operator_matrix

        return operator_matrix(self.grid.axes, self.grid.operator)

    def prolongation(self) -> Matrix:
        """Return P, with any sharpening that the cycle applies first."""
        from .matrices import stencil_matrix

        self.require_coarser()
        if not self.method.sharpen:
            return self.grid.transfer.matrix()
        filters = ConstantStencil.product(sharpening_filters(self.grid.pairs))
        sharpening = stencil_matrix(self.grid.coarser.axes, filters)
        return self.grid.transfer.matrix(evenly_blurred) @ sharpening

    def restriction(self) -> Matrix:
        self.require_coarser()
        ratio = math.prod(pair.fine.spacing / pair.coarse.spacing for pair in self.grid.pairs)
        return (ratio * self.grid.transfer.matrix().T).tocsr()

    def sweep_matrices(self) -> tuple[list[Matrix], list[Matrix]]:
        from .matrices import sweep_matrix

        self.require_coarser()
        *both, centre = self.sweeps
        pre, post = ([sweep_matrix(self.grid.axes, each, centre) for each in way] for way in both)
        return pre, post

    def __repr__(self) -> str:
        spacing = ", ".join(f"{axis.spacing:.4g}" for axis in self.grid.axes)
        smoother = self.relaxation.describe(self.method) if self.coarser else "solved exactly"
        shape = "x".join(map(str, self.shape))
        return f"{shape}, spacing ({spacing}), {smoother}{self.slabs.describe()}"

    def _weighted_dot(self, left: Field, right: Field, power: int) -> float:
        dot, (points, volumes) = self.arithmetic.dot, self.grid.boundary_points
        product = dot(left, right)
        if points.size:
            product -= dot((1 - volumes**power) * left[points], right[points])
        return self.total(product)


class BoxPipeline(Pipeline):
    """A box's operator and smoother, as stages of a streamed pass."""

    def __init__(self, level: BoxLevel) -> None:
        self._level, grid = level, level.grid
        fine, coarse = (each.grid.domain(grid.axis_map) for each in (level, level.coarser or level))
        super().__init__(fine, coarse, level.transfer, level.pre, level.post)
        self._has_robin_points = any(any(axis.boundary_diagonals) for axis in grid.axes)
        self._residuals: dict[tuple, Components] = {}

    def apply(self, x: Components) -> Components:
        return self._operator(1, x, ())

    def residual(
        self, rhs: Components, x: Components, damping: float = 0, colour: int = -1
    ) -> Components:
        """Return rhs - A x, which is computed once however often it is asked for."""
        key, options = (rhs, x, damping, colour), {"damping": damping, "colour": colour}
        if not x and not damping and colour < 0:
            return rhs
        if key not in self._residuals and x:
            self._residuals[key] = self._operator(-1, x, rhs, **options)
        elif key not in self._residuals:
            identity = ConstantStencil(np.ones((1,) * self._level.grid.ndim))
            self._residuals[key] = add_stencil(self, identity, rhs, (), None, **options)
        return self._residuals[key]

    def smooth(self, rhs: Components, x: Components, sweep: Sweep) -> Components:
        """Return x + M (rhs - A x)."""
        damping, stencil = self._level.sweeps.centre * self._has_robin_points, sweep.stencil
        residual = self.residual(rhs, x, damping, -1 if sweep.colour is None else sweep.colour)
        return add_stencil(self, stencil, residual, x, blending=damping, centre=stencil.centre)

    def sharpened(self, correction: Components) -> Components:
        if filters := self._level.sharpening:
            return add_stencil(self, ConstantStencil.product(filters), correction)
        return correction

    def _operator(self, sign: int, x: Components, base: Components, **options: float) -> Components:
        grid, options["robin"] = self._level.grid, sign * self._has_robin_points
        exact_sum = sign * row_sum(grid.axes, grid.shift)
        return add_stencil(self, grid.operator.scaled(sign), x, base, exact_sum, **options)
