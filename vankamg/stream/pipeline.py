"""Writing down a pass, as on paper, and working out what each stage must keep."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..mesh.decomposition import Slabs
from .bands import Band, Restriction
from .program import CONVERT, DOT, LOAD, NORM, PEAK, PROLONG, RESTRICT, STORE

Triple = tuple[int, ...]
POINTWISE = (0, 0, 0)


class Line(NamedTuple):
    """One of the kernels' three axes."""

    size: int = 1
    periodic: bool = False
    end_weights: tuple[float, float] = (1.0, 1.0)  # of the end points in the squared norm
    robin: tuple[float, float] = (0.0, 0.0)  # what the walls add to their diagonal
    # The real points that others beyond the walls mirror, and the signs.
    reflect: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    # A staggered field may have no unknown at the first or the last point, which is then a ghost.
    padding: tuple[bool, bool] = (False, False)


class Block(NamedTuple):
    """A level's grid as the kernels see it, and the planes that this process holds."""

    axes: Sequence[Line]
    slabs: Slabs


class Coefficients(NamedTuple):
    """Fields that stages read in place: by plane, field, row and column, with margins."""

    array: np.ndarray
    margins: Triple


@dataclass(eq=False)
class Stage:
    """One field in flight. `program.STAGE` explains the numbers."""

    kind: int
    source: Stage | None = None
    base: Stage | None = None
    other: Stage | None = None
    port: str = ""
    factor: str = ""
    part: int = 0
    rule: int = 0
    radius: Triple = POINTWISE  # how far it reads its source
    mirrors: bool = False  # whether it reads that beyond the walls too
    terms: Sequence[tuple] = ()
    options: dict[str, Any] = field(default_factory=dict)
    reach: Triple = POINTWISE
    ghosts: Triple = POINTWISE
    depth: int = 1


class Pipeline:
    """The operations of one pass over a level. Ports and factors are named as `Pass.run`'s
    keywords. A back end adds its operator and smoother.

    For a system, each port holds several `parts` end to end, and each list of bands has three for
    every part. Only a lone process takes more than one.
    """

    parts = 1

    def __init__(self, fine: Block, coarse: Block, coefficients: Coefficients | None = None):
        self.fine, self.coarse, self.coefficients = fine, coarse, coefficients
        self.stages: list[Stage] = []
        self.ghost_rules = [fine.axes]
        self.bands_up: Callable[[int], Sequence[Band]] | None = None
        self.bands_down: Sequence[Restriction] | None = None

    def load(self, port: str, factor: str = "", base: Stage | None = None) -> Stage:
        """The field; or with a factor, base + factor * field."""
        return self.add(Stage(LOAD, base=base, port=port, factor=factor))

    def prolong(self, bands: Callable[[int], Sequence[Band]], base: Stage | None) -> Stage:
        """base + P coarse. `bands` gives P along each axis, for a halo of a given depth."""
        self.bands_up = bands
        return self.add(Stage(PROLONG, base=base, port="coarse"))

    def restrict(self, bands: Sequence[Restriction], residual: Stage) -> None:
        self.bands_down, radius = bands, tuple(band.reach for band in bands[:3])
        self.add(Stage(RESTRICT, residual, port="coarse_rhs", radius=radius, ghosts=radius))

    def store(self, x: Stage, port: str = "out") -> None:
        self.add(Stage(STORE, x, port=port))

    def convert(self, x: Stage, factor: str) -> None:
        """Store factor * x in the other precision, in the port "converted"."""
        self.add(Stage(CONVERT, x, factor=factor))

    def norm(self, residual: Stage) -> None:
        """The squared norm. This and the next two are what `Pass.run` returns, in order."""
        self.add(Stage(NORM, residual))

    def dot(self, left: Stage, right: Stage) -> None:
        self.add(Stage(DOT, left, right))

    def peak(self, x: Stage) -> None:
        self.add(Stage(PEAK, x))

    def add(self, stage: Stage) -> Stage:
        """A stage belongs to the part that it sends away."""
        if stage.kind >= STORE and stage.source:
            stage.part = stage.source.part
        self.stages.append(stage)
        return stage

    def scheduled(self) -> list[Stage]:
        """The stages, each knowing how far it must reach and how many planes it must keep."""
        reads = [
            (reader, read, radius)
            for reader in reversed(self.stages)
            for read, radius in (
                (reader.source, reader.radius),
                (reader.base, POINTWISE),
                (reader.other, POINTWISE),
            )
            if read is not None
        ]
        for reader, read, radius in reads:
            needed = (reach + step for reach, step in zip(reader.reach, radius, strict=True))
            read.reach = tuple(map(max, read.reach, needed))
            if reader.mirrors:
                steps = zip(radius, self.fine.axes, strict=True)
                is_bounded = [0 if axis.periodic else step for step, axis in steps]
                read.ghosts = tuple(map(max, read.ghosts, is_bounded))
        for reader, read, radius in reads:
            read.depth = max(read.depth, read.reach[0] - reader.reach[0] + radius[0] + 1)
        return self.stages
