"""The smoothers of a grid. None needs a matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from ...mesh.grid import ABOVE, BELOW, layer
from ...multigrid.lines import Lines, LineSweep
from ...multigrid.method import Method, chebyshev_weights
from ...smoothers import Jacobi, Line, RedBlack, Vanka
from ...stream.pipeline import Stage
from ...stream.program import CENTRES, JACOBI, LEAVES, PATCHES, SCALE
from ...stream.variable import DIAGONAL_TERM
from ..tier import LevelPlan, omega_of
from . import patches
from .pipeline import MediumPipeline
from .weights import Weights


@dataclass(frozen=True)
class Smoothing:
    """The sweeps of one level.

    M A never exceeds 2 on a diagonally dominant matrix. So an `omega` below 1 is safe in any
    medium, and so are Chebyshev weights for a `spectrum` whose ends add up to 2 or more. Those
    here took the fewest steps on smooth media, drops and solids, in 2D and 3D; 0.1 either way
    hardly matters.
    """

    omega: float
    sweeps: tuple[int, int]
    chebyshev: bool

    spectrum: ClassVar[tuple[float, float]]
    radius: ClassVar[int] = 2  # of one sweep, with its residual

    @property
    def halo(self) -> int:
        """The sweeps, CG's product, the residual, the restriction, and the next links out."""
        return self.radius * max(self.sweeps) + 5

    def extra_fields(self, ndim: int) -> int:
        return 0

    def prepare(self, weights: Weights) -> None:
        """Fill the extra fields."""

    def line_sweeps(self, weights: Weights) -> tuple[list[LineSweep], list[LineSweep]]:
        """Those before the way down's pass, and those after the way up's."""
        return [], []

    def before(self, pipeline: MediumPipeline, rhs: Stage, x: Stage | None) -> Stage | None:
        for weight in self._weights(self.sweeps[0]):
            x = self._sweep(pipeline, rhs, x, weight, (0, 1))
        return x

    def after(self, pipeline: MediumPipeline, rhs: Stage, x: Stage) -> Stage:
        for weight in self._weights(self.sweeps[1]):
            x = self._sweep(pipeline, rhs, x, weight, (1, 0))
        # Prolongation spills into solid cells, which only some stages clear.
        return x if x.kind in (JACOBI, SCALE, LEAVES) else pipeline.without_solids(x)

    def _sweep(
        self,
        pipeline: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        raise NotImplementedError

    def _weights(self, count: int) -> list[float]:
        if not self.chebyshev:
            return [self.omega] * count
        return chebyshev_weights(*self.spectrum, count)


class JacobiSmoothing(Smoothing):
    spectrum, radius = (0.4, 1.95), 1

    def _sweep(
        self,
        pipeline: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        return (
            pipeline.stage(JACOBI, x, rhs, weight=weight)
            if x
            else pipeline.stage(SCALE, rhs, weight=weight)
        )


class RedBlackSmoothing(Smoothing):
    def _sweep(
        self,
        pipeline: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        for colour in colours:
            residual = pipeline.residual(rhs, x, colour=colour)
            x = pipeline.stage(SCALE, residual, x, weight=weight, colour=-1 if x else colour)
        assert x is not None
        return x


class VertexSmoothing(Smoothing):
    """A star's leaves are not linked to each other, so eliminating them leaves one unknown.

    With the diagonal D, the links N and `s = D - (N * N) / D`, the centres of all the stars are
    `c = (r + N r / D) / s`, and the sum of the stars' solutions is `c + (2 d r + N c) / D`.
    """

    spectrum, radius = (0.55, 1.55), 3

    def extra_fields(self, ndim: int) -> int:
        return 1

    def prepare(self, weights: Weights) -> None:
        patches.invert_stars(weights)

    def _sweep(
        self,
        pipeline: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        residual, leaves = pipeline.residual(rhs, x), 2 * pipeline.weights.grid.ndim
        centres = pipeline.stage(CENTRES, pipeline.stage(SCALE, residual, weight=1.0), residual)
        return pipeline.stage(
            LEAVES, centres, x, residual, weight=weight / (leaves + 1), centre=leaves
        )


class ElementSmoothing(Smoothing):
    """The inverses of all the elements round a cell add up to a stencil of 3^d points."""

    spectrum = (0.55, 1.55)

    def extra_fields(self, ndim: int) -> int:
        return (3**ndim + 1) // 2

    def prepare(self, weights: Weights) -> None:
        patches.invert_elements(weights)

    def _sweep(
        self,
        pipeline: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        stage = pipeline.stage(PATCHES, pipeline.residual(rhs, x), x, weight=weight)
        stage.terms = patches.element_terms(pipeline.weights)
        return stage


@dataclass(frozen=True)
class LineSmoothing(Smoothing):
    """A line is as long as the grid, so its sweeps run between the passes, and not in them."""

    line: Line

    spectrum, radius = (0.45, 1.9), 0

    def before(self, pipeline: MediumPipeline, rhs: Stage, x: Stage | None) -> Stage | None:
        return x

    def after(self, pipeline: MediumPipeline, rhs: Stage, x: Stage) -> Stage:
        return pipeline.without_solids(x)

    def line_sweeps(self, weights: Weights) -> tuple[list[LineSweep], list[LineSweep]]:
        grid, factors = weights.grid, []
        for axis in self.line.axes(grid.ndim):
            rest = weights.cells(DIAGONAL_TERM).copy()
            for other in set(range(grid.ndim)) - {axis}:
                rest += weights.links(other)[layer(other, BELOW)]
                rest += weights.links(other)[layer(other, ABOVE)]
            periodic, precision = grid.axes[axis].periodic, weights.precision
            factors.append(
                Lines(weights.links(axis), rest, axis, periodic, precision, grid.slabs.first)
            )
        colours = (0, 1) if self.line.order == "zebra" else (None,)
        pre, post = (
            [
                LineSweep(lines, weight, colour)
                for weight in self._weights(count)
                for lines in factors
                for colour in colours
            ]
            for count in self.sweeps
        )
        return pre, post[::-1]


def smoothing_of(choice: Method | LevelPlan) -> Smoothing:
    smoother = choice.smoother
    assert smoother is not None
    arguments = (omega_of(smoother), choice.sweeps, choice.chebyshev)
    if isinstance(smoother, Line):
        return LineSmoothing(*arguments, smoother)
    kind = _KINDS[smoother.patch if isinstance(smoother, Vanka) else type(smoother)]
    return kind(*arguments)


_KINDS: dict[object, type[Smoothing]] = {
    Jacobi: JacobiSmoothing,
    RedBlack: RedBlackSmoothing,
    "element": ElementSmoothing,
    "vertex": VertexSmoothing,
}
