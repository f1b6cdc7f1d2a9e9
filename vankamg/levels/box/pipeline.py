"""A box's operator, smoother and transfers, as stages of a streamed pass."""

from collections.abc import Sequence

import numpy as np

from ...lfa.model import Sweep
from ...stencil import ConstantStencil
from ...stream.bands import NO_BAND, Band
from ...stream.pipeline import Pipeline, Stage
from .axes import row_sum
from .grid import BoxGrid
from .relaxation import Sweeps
from .transfers import Prolongation, band_down, band_up


class BoxPipeline(Pipeline):
    """None stands for a field of zeros."""

    def __init__(
        self,
        grid: BoxGrid,
        coarser: BoxGrid,
        sweeps: Sweeps,
        prolongation: Prolongation,
        sharpening: Sequence[Sequence[float]],
    ) -> None:
        super().__init__(grid.block(grid.layout), coarser.block(grid.layout))
        self.pre, self.post, self._centre = sweeps
        self._grid, self._prolongation, self._sharpening = grid, prolongation, sharpening
        self._pairs = list(zip(grid.axes, coarser.axes, strict=True))
        self._on_robin_boundaries = any(any(axis.boundary_diagonals) for axis in grid.axes)
        self._residuals: dict[tuple, Stage] = {}

    def apply(self, x: Stage) -> Stage:
        return self._operator(1, x, None)

    def residual(self, rhs: Stage, x: Stage | None, damping: float = 0, colour: int = -1) -> Stage:
        """rhs - A x, computed once however often it is asked for."""
        key, options = (rhs, x, damping, colour), {"damping": damping, "colour": colour}
        if x is None and not damping and colour < 0:
            return rhs
        if key not in self._residuals:
            identity = ConstantStencil(np.ones((1,) * self._grid.ndim))
            self._residuals[key] = (
                self._operator(-1, x, rhs, **options)
                if x
                else self._stencil(identity, rhs, None, None, **options)
            )
        return self._residuals[key]

    def smooth(self, rhs: Stage, x: Stage | None, sweep: Sweep) -> Stage:
        """x + M (rhs - A x)."""
        damping = self._centre * self._on_robin_boundaries
        residual = self.residual(rhs, x, damping, -1 if sweep.colour is None else sweep.colour)
        options = {"blending": damping, "centre": sweep.stencil.centre}
        return self._stencil(sweep.stencil, residual, x, **options)

    def sharpen(self, correction: Stage) -> Stage:
        if not self._sharpening:
            return correction
        return self._stencil(ConstantStencil.product(self._sharpening), correction)

    def add_correction(self, base: Stage | None, prolongation: Prolongation | None = None) -> Stage:
        def bands(reach: int) -> list[Band]:
            chosen = prolongation or self._prolongation
            found = {pair: band_up(*pair, chosen, reach) for pair in set(self._pairs)}
            return self._grid.layout.arrange([found[pair] for pair in self._pairs], NO_BAND)

        return self.prolong(bands, base)

    def restrict_residual(self, residual: Stage) -> None:
        self.restrict(self._grid.layout.arrange(self._grid.restrictions, NO_BAND), residual)

    def average(self, f: Stage) -> None:
        bands = [band_down(*pair, averaging=True) for pair in self._pairs]
        self.restrict(self._grid.layout.arrange(bands, NO_BAND), f)

    def _operator(self, sign: int, x: Stage, base: Stage | None, **options: float) -> Stage:
        grid, robin = self._grid, sign * self._on_robin_boundaries
        exact_sum = sign * row_sum(grid.axes, grid.shift)
        return self._stencil(grid.operator.scaled(sign), x, base, exact_sum, robin=robin, **options)

    def _stencil(
        self,
        stencil: ConstantStencil,
        source: Stage,
        base: Stage | None = None,
        exact_sum: float | None = None,
        **options: float,
    ) -> Stage:
        layout = self._grid.layout
        return self.add(layout.stencil_stage(stencil, source, base, exact_sum, **options))
