"""The box that a flow crosses."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...equations.stokes.boundaries import Pressure, kinds_of, read_conditions
from ...equations.stokes.problem import Stokes
from ...equations.stokes.staggered import Staggered
from ...mesh.decomposition import Slabs, SplitShape
from ...mesh.grid import Values


@dataclass(frozen=True)
class Sample:
    shape: tuple[int, ...]
    slabs: Slabs
    spacing: tuple[float, ...]  # the least is one
    axis: int
    sides: str
    ends: str

    @property
    def is_open(self) -> bool:
        """Whether it has an inlet and an outlet."""
        return self.ends == "pressure"

    @property
    def length(self) -> float:
        return self.shape[self.axis] * self.spacing[self.axis]

    @functools.cached_property
    def staggered(self) -> Staggered:
        ends = kinds_of(read_conditions(self._bc, len(self.shape)))
        return Staggered(self.shape, self.slabs, self.spacing, ends)

    @functools.cached_property
    def unjoined(self) -> Staggered:
        """With closed ends, so that its grid is the voxels."""
        ends = list(self.staggered.ends)
        ends[self.axis] = ("slip", "slip")
        return replace(self.staggered, ends=tuple(ends))

    def pose(self, pore: np.ndarray, drag: Values) -> tuple[Stokes, list[float]]:
        """The problem, and its force.

        That is the mean gradient of a unit drop, so the pressure is what a linear fall leaves over.
        """
        shape, axes = SplitShape(self.slabs, self.shape), range(len(self.shape))
        problem = Stokes(shape, self.spacing, self._bc, shift=drag, active=pore)
        return problem, [(axis == self.axis) / self.length for axis in axes]

    def layers_of(self, places: np.ndarray) -> np.ndarray:
        """The index along the flow of flat places in our part of the staggered grid."""
        shape, axis = self.staggered.grid.shape, self.axis
        lines = places // math.prod(shape[axis + 1 :])
        return lines % shape[axis] if axis else lines + self.slabs.first

    @property
    def _bc(self) -> list[Any]:
        bc: list[Any] = ["noslip" if self.sides == "wall" else self.sides] * len(self.shape)
        bc[self.axis] = Pressure(0.0) if self.is_open else "periodic"
        return bc
