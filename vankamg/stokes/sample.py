"""The box that the flow crosses, and the staggered grid in it."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from ..problem.grid import Axis, Grid, Neighbours, Wall
from ..runtime.slabs import Slabs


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
    def image(self) -> Grid:
        """The voxels, never joined from end to end."""
        return self._grid(self.shape, self.slabs, wraps=False)

    @functools.cached_property
    def grid(self) -> Grid:
        """Of every unknown. A face has the index of the cell above it:

            inlet | 0 | 1 | 2 | outlet
                  0   1   2   3

        So open ends add a layer with no cells, which holds the outlet's faces.
        """
        shape = list(self.shape)
        shape[self.axis] += self.is_open
        slabs = Slabs(self.slabs.team, (*self.slabs.bounds[:-1], shape[0]))
        return self._grid(tuple(shape), slabs, wraps=not self.is_open)

    def layers_of(self, places: np.ndarray) -> np.ndarray:
        """The index along the flow of flat places in our part of `grid`."""
        shape, axis = self.grid.shape, self.axis
        lines = places // math.prod(shape[axis + 1 :])
        return lines % shape[axis] if axis else lines + self.slabs.first

    def shares(self) -> np.ndarray:
        """The part of a cell that a face across the flow owns, by layer: a half at open ends."""
        shares = np.ones(self.grid.shape[self.axis])
        shares[[0, -1]] = 0.5 if self.is_open else 1.0
        return shares

    def in_voxels(self, array: np.ndarray) -> np.ndarray:
        """The view of an array over `grid` that the image covers."""
        return array[tuple(map(slice, self.image.local_shape))]

    def on_faces(self, array: np.ndarray, axis: int) -> np.ndarray:
        """An array over `grid`, on the image's `n + 1` faces along an axis."""
        faces = Neighbours(self.grid, array).sides(self.grid.all_planes, axis)[1]
        sizes = (size + (each == axis) for each, size in enumerate(self.image.local_shape))
        return np.ascontiguousarray(faces[tuple(map(slice, sizes))])

    def _grid(self, shape: tuple[int, ...], slabs: Slabs, wraps: bool) -> Grid:
        axes = []
        for axis, (size, step) in enumerate(zip(shape, self.spacing, strict=True)):
            periodic = wraps if axis == self.axis else self.sides == "periodic"
            wall = Wall("periodic" if periodic else "neumann", 1)
            axes.append(Axis(size, step, (wall, wall)))
        return Grid(tuple(axes), slabs)
