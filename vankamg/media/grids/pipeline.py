"""A medium's operator and transfers, as stages of a streamed pass."""

from typing import Any

from ...stream.bands import NO_BAND, Band
from ...stream.pipeline import POINTWISE, Pipeline, Stage
from ...stream.program import APPLY, SCALE
from .coarsening import Coarsening
from .transfers import Interpolation, band_up, by_slopes
from .weights import Weights, block_of


class MediumPipeline(Pipeline):
    """None stands for a field of zeros. `stream/variable.py` says what each kind of stage does."""

    def __init__(
        self, weights: Weights, coarsening: Coarsening, interpolation: Interpolation
    ) -> None:
        coarse = block_of(coarsening.coarse.grid, weights.layout)
        super().__init__(weights.block, coarse, weights.coefficients)
        self.weights, self._coarsening, self._interpolation = weights, coarsening, interpolation

    @property
    def has_slopes(self) -> bool:
        return self._interpolation is by_slopes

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

    def apply(self, x: Stage) -> Stage:
        return self.stage(APPLY, x, weight=1.0)

    def residual(self, rhs: Stage, x: Stage | None, factor: str = "", colour: int = -1) -> Stage:
        """rhs - A x, or rhs - factor A x."""
        if x is None:
            return rhs
        stage = self.stage(APPLY, x, rhs, weight=-1.0, colour=colour)
        stage.factor = factor
        return stage

    def without_solids(self, x: Stage) -> Stage:
        return self.stage(SCALE, x, x, weight=0.0)

    def add_correction(self, base: Stage | None) -> Stage:
        def bands(reach: int) -> list[Band]:
            axes = self._coarsening.pairings
            found = [band_up(axis, self._interpolation, reach) for axis in axes]
            return self.weights.layout.arrange(found, NO_BAND)

        return self.prolong(bands, base)

    def restrict_residual(self, residual: Stage) -> None:
        self.restrict(self.weights.layout.arrange(self._coarsening.restrictions, NO_BAND), residual)
