"""The staggered grid: a pressure in each cell, and a velocity on each face."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...mesh.decomposition import Decomposed, Slabs
from ...mesh.grid import ABOVE, BELOW, HIGH, LOW, Axis, Boundary, Grid, Neighbours, layer
from ...mesh.halo import Halo

Ends = tuple[str, str]  # each "noslip", "slip", "open" or "periodic"


@dataclass(frozen=True)
class Staggered(Decomposed):
    """A flow's grid. Its components are the velocity along each axis, and then the pressure."""

    shape: tuple[int, ...]  # in cells
    slabs: Slabs
    spacing: tuple[float, ...]
    ends: tuple[Ends, ...]

    @property
    def lengths(self) -> list[float]:
        return [size * step for size, step in zip(self.shape, self.spacing, strict=True)]

    @functools.cached_property
    def cells(self) -> Grid:
        return self._grid(self.shape)

    @functools.cached_property
    def grid(self) -> Grid:
        """Return the grid on which every component is stored. A face goes with the cell above it:

            low | 0 | 1 | 2 | high
                0   1   2   3

        So an open high end adds a layer with no cells, which holds its faces.
        """
        pairs = zip(self.shape, self.ends, strict=True)
        return self._grid(tuple(size + (ends[HIGH] == "open") for size, ends in pairs))

    def boundaries(self, *kinds: str) -> list[tuple[int, int]]:
        """Return the axis and side of each boundary of these kinds, on whichever rank."""
        sides = ((axis, side) for axis in range(self.ndim) for side in (LOW, HIGH))
        return [(axis, side) for axis, side in sides if self.ends[axis][side] in kinds]

    def shares(self, axis: int) -> np.ndarray:
        """Return the fraction of a cell that a face across an axis owns: a half at open ends."""
        shares = np.ones(self.grid.shape[axis])
        shares[[side for side in (LOW, HIGH) if self.ends[axis][side] == "open"]] = 0.5
        return self.grid.along(self.grid.local(shares, axis), axis)

    def in_cells(self, array: np.ndarray) -> np.ndarray:
        """Return the view of an array over `grid` that the cells cover."""
        return array[tuple(map(slice, self.cells.local_shape))]

    def padded(self, array: np.ndarray) -> np.ndarray:
        """Return a user's array as one over `grid`, cut or padded with zeros."""
        if array.shape == self.grid.local_shape:
            return array
        whole = np.zeros(self.grid.local_shape, array.dtype)
        whole[self.overlap(array.shape)] = array[self.overlap(array.shape)]
        return whole

    def on_faces(self, array: np.ndarray, axis: int) -> np.ndarray:
        """Return an array over `grid` as a new one on the `n + 1` faces along an axis."""
        faces = Neighbours(self.grid, array).sides(self.grid.all_planes, axis)[1]
        return np.ascontiguousarray(faces[tuple(map(slice, self.cells.face_shape(axis)))])

    def with_halo(self, halo: Halo, velocity: np.ndarray) -> np.ndarray:
        """Return a user's array on the faces as a field. A high wall's faces lie in its halo."""
        field = halo.around(self.padded(velocity))
        halo.whole(field)[tuple(slice(1, 1 + size) for size in velocity.shape)] = velocity
        return field

    def means(self, velocity: Callable[[int], np.ndarray]) -> np.ndarray:
        """Return the mean over the box of each component, given as a user's array."""
        each = enumerate(map(velocity, range(self.ndim)))
        ours = [u[layer(axis, BELOW)].sum() + u[layer(axis, ABOVE)].sum() for axis, u in each]
        return self.comm.total(np.array(ours)) / (2 * self.cells.size)

    def overlap(self, shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Return where a user's array of this shape meets this rank's part of `grid`."""
        return tuple(map(slice, map(min, shape, self.grid.local_shape)))

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        ends = (Boundary(low if low == "periodic" else "neumann", 1) for low, _ in self.ends)
        pairs = ((end, end) for end in ends)
        return Grid(tuple(map(Axis, shape, self.spacing, pairs)), self.slabs_for(shape))
