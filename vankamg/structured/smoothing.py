"""The smoothers of a structured level. None needs a matrix."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

from ..multigrid.method import Method, chebyshev_weights
from ..smoothers import Jacobi, RedBlack, Smoother, Vanka, describe
from ..stream.pipeline import Stage
from ..stream.program import CENTRES, JACOBI, LEAVES, PATCHES, SCALE
from . import patches
from .pipeline import MediumPipeline
from .weights import Weights


class Smoothing(ABC):
    """The sweeps of one level.

    M A never exceeds 2 on a diagonally dominant matrix. So an `omega` below 1 is safe in any
    medium, and so are Chebyshev weights for a `spectrum` whose ends add up to 2 or more. Those
    here took the fewest steps on smooth media, drops and solids, in 2D and 3D; 0.1 either way
    hardly matters.
    """

    omega: float
    spectrum: tuple[float, float]
    own_sweeps: int  # each way, with Chebyshev weights
    radius = 2  # of one sweep, with its residual

    def __init__(self, smoother: Smoother, sweeps: tuple[int, int], chebyshev: bool) -> None:
        self._smoother, self._chebyshev, self.sweeps = smoother, chebyshev, sweeps
        self.omega = smoother.omega or self.omega

    @property
    def halo(self) -> int:
        """The sweeps, CG's product, the residual, the restriction, and the next links out."""
        return self.radius * max(self.sweeps) + 5

    def extra_fields(self, ndim: int) -> int:
        return 0

    def prepare(self, weights: Weights) -> None:  # noqa: B027
        """Fill the extra fields."""

    def before(self, level: MediumPipeline, rhs: Stage, x: Stage | None) -> Stage | None:
        for weight in self._weights(self.sweeps[0]):
            x = self._sweep(level, rhs, x, weight, (0, 1))
        return x

    def after(self, level: MediumPipeline, rhs: Stage, x: Stage) -> Stage:
        for weight in self._weights(self.sweeps[1]):
            x = self._sweep(level, rhs, x, weight, (1, 0))
        # Prolongation spills into solid cells, which only some stages clear.
        return x if x.kind in (JACOBI, SCALE, LEAVES) else level.without_solids(x)

    def __str__(self) -> str:
        smoother = describe(self._smoother, None if self._chebyshev else self.omega)
        return f"{smoother}, {self.sweeps} sweeps"

    @abstractmethod
    def _sweep(
        self,
        level: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage: ...

    def _weights(self, count: int) -> list[float]:
        return chebyshev_weights(*self.spectrum, count) if self._chebyshev else [self.omega] * count


class JacobiSmoothing(Smoothing):
    omega, spectrum, own_sweeps, radius = 0.8, (0.5, 1.75), 3, 1

    def _sweep(
        self,
        level: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        return (
            level.stage(JACOBI, x, rhs, weight=weight)
            if x
            else level.stage(SCALE, rhs, weight=weight)
        )


class RedBlackSmoothing(Smoothing):
    omega, own_sweeps = 1.0, 2

    def _sweep(
        self,
        level: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        for colour in colours:
            residual = level.residual(rhs, x, colour=colour)
            x = level.stage(SCALE, residual, x, weight=weight, colour=-1 if x else colour)
        assert x is not None
        return x


class VertexSmoothing(Smoothing):
    """A star's leaves are not linked to each other, so eliminating them leaves one unknown.

    With the diagonal D, the links N and `s = D - (N * N) / D`, the centres of all the stars are
    `c = (r + N r / D) / s`, and the sum of the stars' solutions is `c + (2 d r + N c) / D`.
    """

    omega, spectrum, own_sweeps, radius = 0.9, (0.55, 1.55), 2, 3

    def extra_fields(self, ndim: int) -> int:
        return 1

    def prepare(self, weights: Weights) -> None:
        patches.invert_stars(weights)

    def _sweep(
        self,
        level: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        residual, leaves = level.residual(rhs, x), 2 * level.weights.grid.ndim
        centres = level.stage(CENTRES, level.stage(SCALE, residual, weight=1.0), residual)
        return level.stage(
            LEAVES, centres, x, residual, weight=weight / (leaves + 1), centre=leaves
        )


class ElementSmoothing(Smoothing):
    """The inverses of all the elements round a cell add up to a stencil of 3^d points."""

    omega, spectrum, own_sweeps = 0.9, (0.55, 1.55), 2

    def extra_fields(self, ndim: int) -> int:
        return (3**ndim + 1) // 2

    def prepare(self, weights: Weights) -> None:
        patches.invert_elements(weights)

    def _sweep(
        self,
        level: MediumPipeline,
        rhs: Stage,
        x: Stage | None,
        weight: float,
        colours: Sequence[int],
    ) -> Stage:
        stage = level.stage(PATCHES, level.residual(rhs, x), x, weight=weight)
        stage.terms = patches.element_terms(level.weights)
        return stage


def smoothing_of(method: Method) -> Smoothing:
    assert method.smoother is not None
    kind = smoothing_for(method.smoother)
    assert kind is not None
    return kind(method.smoother, method.sweeps, method.chebyshev)


def smoothing_for(smoother: Smoother) -> type[Smoothing] | None:
    """None if the smoother needs the graph."""
    if isinstance(smoother, Vanka):
        return {"element": ElementSmoothing, "vertex": VertexSmoothing}.get(str(smoother.patch))
    return {Jacobi: JacobiSmoothing, RedBlack: RedBlackSmoothing}.get(type(smoother))
