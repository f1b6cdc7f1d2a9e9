"""Writing down a pass, as on paper, and working out what each stage must keep."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...lfa.model import Sweep
from ...runtime.slabs import Slabs
from ...stencil import ConstantStencil
from ..axes import BoxAxis
from ..layout import Layout
from ..transfers import Interpolation, band_down, linear
from .program import CONVERT, CORRECTION, INTERPOLATE, LOAD, NORM, RESTRICT, STENCIL, STORE


@dataclass(frozen=True)
class Block:
    """A level's grid as the kernels see it: three axes, and the planes that this process holds."""

    axes: list[BoxAxis]
    slabs: Slabs


@dataclass(eq=False)
class Stage:
    """One field in flight. `program.STAGE` explains the numbers."""

    kind: int
    source: Stage | int
    base: Stage | None = None
    weights: np.ndarray | None = None
    radius: tuple[int, ...] = (0, 0, 0)
    options: dict[str, float] = field(default_factory=dict)
    compact: bool = False  # the stencil fits `cube`
    reach: tuple[int, ...] = (0, 0, 0)
    ghosts: tuple[int, ...] = (0, 0, 0)
    depth: int = 1


@dataclass
class Pipeline:
    """The operations of one pass over a level. None stands for a field of zeros."""

    layout: Layout
    fine: Block
    coarse: Block
    operator: ConstantStencil
    sharpening: ConstantStencil | None
    pre: Sequence[Sweep] = ()
    post: Sequence[Sweep] = ()
    interpolation: Interpolation = linear
    centre: float = 0.0  # the smoother's middle weight, before any Chebyshev weighting

    def __post_init__(self) -> None:
        self.stages: list[Stage] = []
        self.averaging = False
        self._on_robin_walls = any(any(axis.wall_diagonals) for axis in self.fine.axes)
        self._residuals: dict[tuple, Stage] = {}

    def load(self, which: int) -> Stage:
        return self._add(Stage(LOAD, which))

    def interpolate(self, base: Stage | None) -> Stage:
        """base + P correction."""
        return self._add(Stage(INTERPOLATE, CORRECTION, base))

    def apply(self, x: Stage) -> Stage:
        return self._stencil(self.operator, x, None, robin=float(self._on_robin_walls))

    def residual(self, rhs: Stage, x: Stage | None, damping: float = 0, colour: int = -1) -> Stage:
        """rhs - A x, computed once however often it is asked for."""
        key = (rhs, x, damping, colour)
        if x is None and not damping and colour < 0:
            return rhs
        if key not in self._residuals:
            if x is None:
                identity = ConstantStencil(np.ones((1,) * self.operator.ndim))
                stage = self._stencil(identity, rhs, None, damping=damping, colour=colour)
            else:
                options = {"robin": -self._on_robin_walls, "damping": damping, "colour": colour}
                stage = self._stencil(self.operator.scaled(-1), x, rhs, **options)
            self._residuals[key] = stage
        return self._residuals[key]

    def smooth(self, rhs: Stage, x: Stage | None, sweep: Sweep) -> Stage:
        """x + M (rhs - A x)."""
        damping = self.centre * self._on_robin_walls
        residual = self.residual(rhs, x, damping, -1 if sweep.colour is None else sweep.colour)
        options = {"blending": damping, "centre": sweep.stencil.centre}
        return self._stencil(sweep.stencil, residual, x, **options)

    def sharpen(self, correction: Stage) -> Stage:
        if self.sharpening is None:
            return correction
        return self._stencil(self.sharpening, correction, None)

    def store(self, x: Stage) -> None:
        self._add(Stage(STORE, x))

    def convert(self, x: Stage) -> None:
        """Store in the other precision."""
        self._add(Stage(CONVERT, x))

    def norm(self, residual: Stage) -> None:
        self._add(Stage(NORM, residual))

    def restrict(self, residual: Stage, averaging: bool = False) -> None:
        self.averaging = averaging
        pairs = zip(self.fine.axes, self.coarse.axes, strict=True)
        radius = tuple(band_down(fine, coarse, averaging)[2] for fine, coarse in pairs)
        self._add(Stage(RESTRICT, residual, radius=radius, ghosts=radius))

    def scheduled(self) -> list[Stage]:
        """The stages, each knowing how far it must reach and how many planes it must keep."""
        reads = [
            (reader, read, radius)
            for reader in reversed(self.stages)
            for read, radius in ((reader.source, reader.radius), (reader.base, (0, 0, 0)))
            if isinstance(read, Stage)
        ]
        for reader, read, radius in reads:
            read.reach = tuple(
                map(max, read.reach, map(sum, zip(reader.reach, radius, strict=True)))
            )
            if reader.kind == STENCIL:  # the transfers' tables have the walls built in
                steps = zip(radius, self.fine.axes, strict=True)
                walled = [0 if axis.periodic else step for step, axis in steps]
                read.ghosts = tuple(map(max, read.ghosts, walled))
        for reader, read, radius in reads:
            read.depth = max(read.depth, read.reach[0] - reader.reach[0] + radius[0] + 1)
        return self.stages

    def _stencil(
        self, stencil: ConstantStencil, source: Stage, base: Stage | None, **options: float
    ) -> Stage:
        weights = self.layout.arrange_array(stencil.weights)
        radius = tuple(self.layout.arrange(stencil.radius, 0))
        compact = max(radius) <= 1 and stencil.is_mirror_symmetric
        return self._add(Stage(STENCIL, source, base, weights, radius, options, compact=compact))

    def _add(self, stage: Stage) -> Stage:
        self.stages.append(stage)
        return stage
