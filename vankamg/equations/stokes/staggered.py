"""The staggered grid: a pressure in each cell, and a velocity on each face."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...mesh.decomposition import Slabs
from ...mesh.grid import ABOVE, BELOW, HIGH, LOW, Axis, Boundary, Grid, Neighbours, layer

Ends = tuple[str, str]  # each "noslip", "slip", "open" or "periodic"


@dataclass(frozen=True)
class Staggered:
    """A flow has a part for each velocity component, and then one for the pressure."""

    shape: tuple[int, ...]  # in cells
    slabs: Slabs
    spacing: tuple[float, ...]
    ends: tuple[Ends, ...]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def lengths(self) -> list[float]:
        return [size * step for size, step in zip(self.shape, self.spacing, strict=True)]

    @functools.cached_property
    def cells(self) -> Grid:
        return self._grid(self.shape)

    @functools.cached_property
    def grid(self) -> Grid:
        """Of every part. A face has the index of the cell above it:

            low | 0 | 1 | 2 | high
                0   1   2   3

        So an open high end adds a layer with no cells, which holds its faces.
        """
        pairs = zip(self.shape, self.ends, strict=True)
        return self._grid(tuple(size + (ends[HIGH] == "open") for size, ends in pairs))

    def boundaries(self, *kinds: str) -> list[tuple[int, int]]:
        """The axis and side of each that is of one of these kinds, on whichever rank."""
        sides = ((axis, side) for axis in range(self.ndim) for side in (LOW, HIGH))
        return [(axis, side) for axis, side in sides if self.ends[axis][side] in kinds]

    def layer_at(self, axis: int, index: int) -> tuple[Any, ...] | None:
        """What picks a layer of the whole `grid` from our part of it, if we hold that."""
        index -= 0 if axis else self.slabs.first
        return layer(axis, index) if 0 <= index < self.grid.local_shape[axis] else None

    def shares(self, axis: int) -> np.ndarray:
        """The part of a cell that a face across an axis owns: a half at open ends."""
        shares = np.ones(self.grid.shape[axis])
        shares[[side for side in (LOW, HIGH) if self.ends[axis][side] == "open"]] = 0.5
        return self.grid.along(self.grid.local(shares, axis), axis)

    def positions(self, part: int) -> list[np.ndarray]:
        """Along each axis, of our entries in a user's array of a part."""
        cells = self.cells
        lines = cells.coordinates
        if part < self.ndim:
            lines[part] = cells.face_numbers(part) * self.spacing[part]
        return lines

    def in_cells(self, array: np.ndarray) -> np.ndarray:
        """The view of an array over `grid` that the cells cover."""
        return array[tuple(map(slice, self.cells.local_shape))]

    def padded(self, array: np.ndarray) -> np.ndarray:
        """A user's array, where it meets `grid`, with zeros in the rest of that."""
        if array.shape == self.grid.local_shape:
            return array
        whole = np.zeros(self.grid.local_shape, array.dtype)
        whole[self.overlap(array.shape)] = array[self.overlap(array.shape)]
        return whole

    def on_faces(self, array: np.ndarray, axis: int) -> np.ndarray:
        """An array over `grid`, as a new one on the `n + 1` faces along an axis."""
        faces = Neighbours(self.grid, array).sides(self.grid.all_planes, axis)[1]
        return np.ascontiguousarray(faces[tuple(map(slice, self.cells.face_shape(axis)))])

    def means(self, velocity: Callable[[int], np.ndarray]) -> np.ndarray:
        """Over the box, of a user's array for each component."""
        each = enumerate(map(velocity, range(self.ndim)))
        ours = [u[layer(axis, BELOW)].sum() + u[layer(axis, ABOVE)].sum() for axis, u in each]
        return self.slabs.comm.total(np.array(ours)) / (2 * self.cells.size)

    def overlap(self, shape: tuple[int, ...]) -> tuple[slice, ...]:
        """Where a user's array of this shape meets our part of `grid`."""
        return tuple(map(slice, map(min, shape, self.grid.local_shape)))

    def _grid(self, shape: tuple[int, ...]) -> Grid:
        boundaries = (Boundary(low if low == "periodic" else "neumann", 1) for low, _ in self.ends)
        lines = zip(shape, self.spacing, boundaries, strict=True)
        slabs = Slabs(self.slabs.comm, (*self.slabs.bounds[:-1], shape[0]))
        return Grid(
            tuple(Axis(size, step, (boundary, boundary)) for size, step, boundary in lines), slabs
        )
