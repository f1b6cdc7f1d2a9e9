"""A level of a box. Each verb is one streamed pass, written down in `recipes`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..level import Descent, Level, Method
from ..problem.grid import HIGH, LOW, Wall, layer
from ..runtime.slabs import Move, Slabs, Team
from ..runtime.vectors import Field, dot
from ..stencil import ConstantStencil
from . import recipes
from .axes import BoxAxis, axes_to_coarsen, operator_stencil
from .direct import direct_solver
from .layout import Layout
from .relaxation import Relaxation
from .stream.passes import Pass
from .stream.pipeline import Block, Pipeline
from .transfers import band_down, evenly_blurred, linear, sharpening_filters

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_SOLVED_EXACTLY = 300  # unknowns, and at most _SHORT_AXIS along any axis
_SHORT_AXIS = 42
_WORTH_A_RANK = 16_000  # unknowns
_STAND_IN = BoxAxis(1, 1.0, (Wall("neumann", 1),) * 2)


class BoxLevel(Level):
    coarser: BoxLevel | None = None
    _companion: BoxLevel | None = None

    def __init__(
        self,
        axes: tuple[BoxAxis, ...],
        shift: float,
        order: tuple[int, ...],
        slabs: Slabs,
        method: Method,
        depth: int = 0,
        sharpening: Sequence[Sequence[float]] = (),
    ) -> None:
        self.axes, self.shift, self.order, self.slabs = axes, shift, order, slabs
        self.shape = tuple(axis.size for axis in axes)
        self._row_size = math.prod(self.shape[1:])
        super().__init__(method, slabs.team, math.prod(self.shape), slabs.count * self._row_size)
        self.operator = operator_stencil(axes, shift)
        self._sharpening = sharpening
        self.coarsened = axes_to_coarsen(axes)
        self._passes: dict[tuple, Pass] = {}  # shared with twins
        self._bound: dict[tuple, Pass] = {}
        if self._is_last(depth):
            self._prepare_exact_solves()
        else:
            self.relaxation = Relaxation(method.smoother, self.operator, self.coarsened)
            self._prepare_coarser(depth)

    @property
    def sharpening(self) -> ConstantStencil | None:
        """What this level applies to its result before the finer one interpolates it."""
        in_use = self._sharpening and self.method.sharpens
        return ConstantStencil.product(self._sharpening) if in_use else None

    def descend(self, rhs: Field, guess: Field | None) -> tuple[Field | None, Field]:
        return self._descend(rhs, guess, measure=False)[2:]

    def begin(self, rhs: Field, u: Field | None) -> Descent:
        return self._descend(rhs, u, measure=True)

    def ascend(self, rhs: Field, smoothed: Field | None, correction: Field) -> Field:
        out = self.other_than(smoothed)
        self.streamed(recipes.ascend, smoothed is not None).run(rhs, smoothed, correction, out)
        return out

    def turn(self, rhs: Field, smoothed: Field | None, correction: Field) -> Descent:
        if self.method.sweeps[0]:
            return super().turn(rhs, smoothed, correction)
        u, coarse_rhs = self.other_than(smoothed), self.coarse_buffer()
        turn = self.streamed(recipes.turn, smoothed is not None)
        squares = self.team.total(turn.run(rhs, smoothed, correction, u, coarse_rhs))
        return Descent(u, math.sqrt(squares), u, self.hand_down(coarse_rhs))

    def solve_exactly(self, rhs: Field, is_correction: bool = True) -> Field:
        sharpen = is_correction and self.method.sharpens
        solve = self._sharpened_direct if sharpen else self._direct
        return self._scatter(solve(self._gather(rhs)).astype(rhs.dtype, copy=False))

    def apply(self, x: Field, out: Field) -> Field:
        self.streamed(recipes.apply).run(guess=x, out=out)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.streamed(recipes.residual).run(rhs, x, out=out)
        return out

    def interpolate(self, coarse_solution: Field) -> Field:
        """A first guess for full multigrid."""
        out = self.other_than(None)
        self.streamed(recipes.interpolate).run(correction=coarse_solution, out=out)
        return out

    def average(self, f: Field) -> Field:
        """The sources as the coarser level sees them, in a new field."""
        out = np.empty_like(self.coarse_buffer())
        self.streamed(recipes.average).run(f, coarse_out=out)
        return self.hand_down(out)

    def cycles_to_gain(self, factor: float) -> int:
        """Roughly how many cycles divide the error by `factor`."""
        rate = self.relaxation.smoothing_factor ** sum(self.method.sweeps)
        return math.ceil(math.log(factor) / -math.log(min(max(rate, 0.09), 0.9)))

    def dot(self, left: Field, right: Field) -> float:
        return self._weighted_dot(left, right, 1)

    def norm(self, residual: Field) -> float:
        return math.sqrt(abs(self._weighted_dot(residual, residual, 2)))

    @functools.cached_property
    def wall_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The points that own less than a whole cell, and how much they own."""
        widths = [axis.widths for axis in self.axes]
        if all(line.min() == 1 for line in widths) or not self.local_size:
            return np.empty(0, np.int64), np.empty(0)
        widths[0] = widths[0][self.slabs.rows]
        widths = [widths[axis] for axis in self.order]
        on_wall = np.zeros([len(line) for line in widths], bool)
        for axis, line in enumerate(widths):
            for side in (LOW, HIGH):
                on_wall[layer(axis, side)] |= line[side] < 1
        points = np.flatnonzero(on_wall)
        indices = np.unravel_index(points, on_wall.shape)
        return points, np.prod(list(map(np.take, widths, indices)), axis=0)

    def as_array(self, field: Field) -> np.ndarray:
        """A view with the grid's own axes."""
        shape = (self.slabs.count, *self.shape[1:])
        if self.order == tuple(range(len(shape))):
            return field.reshape(shape)
        return field.reshape([shape[axis] for axis in self.order]).transpose(np.argsort(self.order))

    def matrix(self) -> csr_matrix:
        from .matrices import operator_matrix

        return operator_matrix(self.axes, self.operator)

    def prolongation(self, sharpened: bool = False) -> csr_matrix:
        """P; if `sharpened`, with the sharpening that the solver's own cycle may apply first."""
        from .matrices import prolongation_matrix, stencil_matrix

        coarser = self._next()
        if not sharpened or coarser.sharpening is None:
            return prolongation_matrix(self.axes, coarser.axes, linear)
        matrix = prolongation_matrix(self.axes, coarser.axes, evenly_blurred)
        return (matrix @ stencil_matrix(coarser.axes, coarser.sharpening)).tocsr()

    def restriction(self) -> csr_matrix:
        pairs = zip(self.axes, self._next().axes, strict=True)
        ratio = math.prod(fine.spacing / coarse.spacing for fine, coarse in pairs)
        return (ratio * self.prolongation().T).tocsr()

    def smoothers(self, symmetric: bool) -> tuple[list[csr_matrix], list[csr_matrix]]:
        """M of each pre-sweep and post-sweep, for residuals of `matrix()`."""
        from .matrices import sweep_matrix

        self._next()
        method = self.method.as_preconditioner() if symmetric else self.method
        pre, post = (
            [sweep_matrix(self.axes, sweep, self._centre) for sweep in sweeps]
            for sweeps in self.relaxation.sweeps(method)
        )
        return pre, post

    def twin(self, method: Method) -> BoxLevel:
        twin = super().twin(method)
        assert isinstance(twin, BoxLevel)
        twin._bound, twin._companion = {}, None
        return twin

    def companion(self, method: Method) -> BoxLevel:
        """A twin that lives as long as this one, for the same solves in another precision."""
        if self._companion is None:
            self._companion = self.twin(method)
        return self._companion

    def __repr__(self) -> str:
        spacing = ", ".join(f"{axis.spacing:.4g}" for axis in self.axes)
        smoother = self.relaxation if self.coarser else "solved exactly"
        ranks = f", on {self.slabs.holders} ranks" if self.team.size > 1 else ""
        return f"{'x'.join(map(str, self.shape))}, spacing ({spacing}), {smoother}{ranks}"

    def _is_last(self, depth: int) -> bool:
        if self.size == 1 or depth + 1 == self.method.levels:
            return True
        # Chosen smoothers get a deeper hierarchy, so that small studies still show V against W.
        limit = _SOLVED_EXACTLY * (6 if self.method.smoother is None else 1)
        small = self.size <= limit and max(self.shape) <= _SHORT_AXIS
        return small and depth > 0 and self.method.levels is None

    def _prepare_exact_solves(self) -> None:
        together = self.slabs.merged(math.inf)
        self._gather = Move(self.slabs, together, self._row_size)
        self._scatter = Move(together, self.slabs, self._row_size)
        self._direct: Callable[[Field], Field] = np.copy
        self._sharpened_direct: Callable[[Field], Field] = np.copy
        if together.count:
            direct = direct_solver([self.axes[axis] for axis in self.order], self.shift)
            self._direct = self._sharpened_direct = direct
            if self._sharpening:
                self._sharpened_direct = direct.followed_by(
                    [self._sharpening[a] for a in self.order]
                )

    def _prepare_coarser(self, depth: int) -> None:
        galerkin = self.method.coarse_operator == "galerkin"
        pairs = zip(self.axes, self.coarsened, strict=True)
        axes = tuple(axis.halved(galerkin) if halve else axis for axis, halve in pairs)
        row_size = math.prod(axis.size for axis in axes[1:])
        # Each rank restricts into the coarse planes that lie among its fine ones.
        bounds = band_down(self.axes[0], axes[0], False)[1][list(self.slabs.bounds)]
        restricted = Slabs(self.team, tuple(bounds.tolist()))
        slabs = restricted.merged(max(4, _WORTH_A_RANK / row_size))
        self._restricted_size = restricted.count * row_size
        self.hand_down = Move(restricted, slabs, row_size)
        filters = sharpening_filters(self.axes, axes) if self.method.sharpens else []
        self.coarser = BoxLevel(
            axes, self.shift, self.order, slabs, self.method, depth + 1, filters
        )

    def _descend(self, rhs: Field, guess: Field | None, measure: bool) -> Descent:
        coarse_rhs = self.coarse_buffer()
        descend = self.streamed(recipes.descend, guess is not None, measure)
        if self.method.sweeps[0]:
            smoothed: Field | None = self.other_than(guess)
            squares = descend.run(rhs, guess, out=smoothed, coarse_out=coarse_rhs)
        else:
            smoothed, squares = guess, descend.run(rhs, guess, coarse_out=coarse_rhs)
        norm = math.sqrt(self.team.total(squares)) if measure else math.nan
        return Descent(guess, norm, smoothed, self.hand_down(coarse_rhs))

    def coarse_buffer(self) -> Field:
        return self.buffer("coarse rhs", self._restricted_size)

    def streamed(self, recipe: Callable[..., Any], *flags: bool) -> Pass:
        """The pass that a recipe describes, made on first use."""
        key = (recipe, *flags)
        if key not in self._bound:
            if (self.method, key) not in self._passes:
                self._passes[self.method, key] = self._write_pass(recipe, flags)
            self._bound[key] = self._passes[self.method, key]
        return self._bound[key]

    def _write_pass(self, recipe: Callable[..., Any], flags: tuple[bool, ...]) -> Pass:
        layout = Layout.of(self.shape, self.order, self.team.size > 1)
        fine, coarse = (level._block(layout) for level in (self, self.coarser or self))
        pipeline = Pipeline(layout, fine, coarse, self.operator, self.sharpening)
        if self.coarser is not None:
            pipeline.pre, pipeline.post = self.relaxation.sweeps(self.method)
            pipeline.centre = self._centre
            pipeline.interpolation = evenly_blurred if self.method.sharpens else linear
        recipe(pipeline, *flags)
        return Pass(pipeline, self.method.precision)

    def _block(self, layout: Layout) -> Block:
        axes = layout.arrange(self.axes, _STAND_IN)
        return Block(axes, self.slabs if self.team.size > 1 else Slabs(Team(), (0, axes[0].size)))

    @property
    def _centre(self) -> float:
        return self.relaxation.omega * self.relaxation.stencil.centre

    def _weighted_dot(self, left: Field, right: Field, power: int) -> float:
        product = dot(left, right)
        points, volumes = self.wall_points
        if points.size:
            product -= dot((1 - volumes**power) * left[points], right[points])
        return self.team.total(product)

    def _next(self) -> BoxLevel:
        if self.coarser is None:
            raise ValueError("The coarsest level has no transfers or smoother; use levels[:-1].")
        return self.coarser
