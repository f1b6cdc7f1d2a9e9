"""A medium's operator and transfers, as stages of a streamed pass."""

from collections.abc import Sequence
from typing import Any

from ...mesh.grid import Grid
from ...stream.bands import NO_BAND, Band
from ...stream.pipeline import POINTWISE, Pipeline, Stage
from ...stream.program import APPLY, SCALE
from ...stream.variable import DIAGONAL_TERM
from .pairing import Pairing
from .transfers import Interpolation, band_down, band_up
from .weights import Weights, block_of


class MediumPipeline(Pipeline):
    """None stands for a field of zeros. `stream/variable.py` says what each kind of stage does.

    This one leaves both transfers to its level.
    """

    def __init__(self, weights: Weights, coarse: Grid) -> None:
        super().__init__(weights.block, block_of(coarse, weights.layout), weights.coefficients)
        self.weights = weights

    def stage(
        self,
        kind: int,
        source: Stage,
        base: Stage | None = None,
        other: Stage | None = None,
        **options: Any,
    ) -> Stage:
        radius = (
            POINTWISE if kind == SCALE else tuple(int(axis.size > 1) for axis in self.fine.axes)
        )
        return self.add(Stage(kind, source, base, other, radius=radius, options=options))

    def apply(self, x: Stage, diagonal_term: int = DIAGONAL_TERM) -> Stage:
        return self.stage(APPLY, x, weight=1.0, diagonal_term=diagonal_term)

    def residual(self, rhs: Stage, x: Stage | None, factor: str = "", colour: int = -1) -> Stage:
        """rhs - A x, or rhs - factor A x."""
        if x is None:
            return rhs
        stage = self.stage(APPLY, x, rhs, weight=-1.0, colour=colour)
        stage.factor = factor
        return stage

    def zeros(self, like: Stage) -> Stage:
        return self.stage(SCALE, like, weight=0.0)

    def without_solids(self, x: Stage) -> Stage:
        return self.stage(SCALE, x, x, weight=0.0)

    def add_correction(self, x: Stage) -> Stage:
        return x

    def restrict_residual(self, residual: Stage) -> None:
        self.store(residual, "coarse_rhs")


class BlockPipeline(MediumPipeline):
    def __init__(
        self, weights: Weights, coarse: Grid, axes: Sequence[Pairing], interpolation: Interpolation
    ) -> None:
        super().__init__(weights, coarse)
        self._axes, self._interpolation = axes, interpolation

    def add_correction(self, x: Stage) -> Stage:
        def bands(reach: int) -> list[Band]:
            found = [band_up(axis, self._interpolation, reach) for axis in self._axes]
            return self.weights.layout.arrange(found, NO_BAND)

        return self.prolong(bands, x)

    def restrict_residual(self, residual: Stage) -> None:
        bands = [band_down(axis) for axis in self._axes]
        self.restrict(self.weights.layout.arrange(bands, NO_BAND), residual)
