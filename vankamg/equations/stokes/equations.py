"""The left-hand side of Stokes flow, and its null space."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...mesh.grid import ABOVE, BELOW, Grid, Neighbours, Values, layer
from ..lattice import Couplings, Lattice
from ..regions import Regions, find_regions
from .staggered import Staggered


@dataclass(frozen=True, eq=False)
class FlowEquations:
    """The Stokes operator, in units that make the least viscosity and the least spacing about one.

    Arrays cover `staggered.grid`.

    Attributes:
        length: That spacing, in the user's units.
        pore: The cells that hold fluid, or None if all do.
        shift: A number, or an array that is zero outside the fluid.
        viscosities: Likewise an array, or None if the viscosity is one number. With an array, the
            operator is the divergence of the full stress.
    """

    staggered: Staggered
    length: float
    viscosity: float
    pore: np.ndarray | None
    shift: Values
    viscosities: np.ndarray | None = None

    @property
    def grid(self) -> Grid:
        return self.staggered.grid

    @property
    def stress(self) -> float:
        """Return the unit of pressure, in the user's units."""
        return self.viscosity / self.length

    @property
    def is_box(self) -> bool:
        return self.pore is None and isinstance(self.shift, float) and self.viscosities is None

    @functools.cached_property
    def fluid(self) -> np.ndarray:
        if self.pore is not None:
            return self.pore
        return self.staggered.padded(np.ones(self.staggered.cells.local_shape, bool))

    @functools.cached_property
    def greatest_shift(self) -> float:
        return self.grid.comm.largest(float(np.max(self.shift, initial=0.0)))

    @functools.cached_property
    def greatest_viscosity(self) -> float:
        ours = 1.0 if self.viscosities is None else self.viscosities.max(initial=0.0)
        return self.grid.comm.largest(float(ours))

    @functools.cached_property
    def least_shift(self) -> float:
        """Return the least shift in the fluid."""
        shift = self.shift
        ours = shift if isinstance(shift, float) else shift.min(where=self.fluid, initial=math.inf)
        return -self.grid.comm.largest(-float(ours))

    def is_singular(self, component: int) -> bool:
        """Return whether nothing resists a uniform flow along an axis."""
        boundaries = self.staggered.boundaries
        has_wall = boundaries("noslip") or any(axis == component for axis, _ in boundaries("slip"))
        return self.pore is None and not self.greatest_shift and not has_wall

    def require_held(self) -> None:
        """Raise if under the full stress, the fluid could turn or slide with no strain at all."""
        staggered, ends = self.staggered, self.staggered.ends
        axes = [axis for axis in range(staggered.ndim) if ends[axis] == ("open", "open")]
        is_loose = len(axes) > 1 and self.pore is None and not staggered.boundaries("noslip")
        is_thin = any(staggered.shape[axis] == 1 for axis in axes)
        if self.viscosities is not None and not self.greatest_shift and (is_loose or is_thin):
            raise ValueError(
                "With an array of viscosities an open end is a free surface, so nothing stops the "
                f"fluid from {'turning' if is_loose else 'sliding, since it is one cell thick'}. "
                "Make one of its open ends a wall, or add a shift."
            )

    @functools.cached_property
    def regions(self) -> Regions:
        """Return the connected regions of fluid. An open end anchors a region's pressure."""
        if self.pore is not None:
            return find_regions(Contacts(self.staggered, self.pore))
        labels = np.broadcast_to(np.int32(0), self.grid.local_shape)
        return Regions(labels, np.array([bool(self.staggered.boundaries("open"))]))

    def open_faces(self, axis: int) -> np.ndarray:
        """Return which faces have an unknown velocity, shaped like a user's array."""
        staggered, cells = self.staggered, self.staggered.cells
        fluid = Neighbours(cells, staggered.in_cells(self.fluid))
        below, above = fluid.sides(cells.all_planes, axis)
        numbers = cells.along(cells.face_numbers(axis), axis)
        low, high = staggered.ends[axis]
        is_first, is_last = numbers == 0, numbers == cells.shape[axis]
        is_open = (below | (is_first & (low == "open"))) & (above | (is_last & (high == "open")))
        return is_open & ~(is_last & (high == "periodic"))  # which is the first again


class Contacts(Lattice):
    """The graph of pores that share a face. Those at an open end are anchored."""

    def __init__(self, staggered: Staggered, pore: np.ndarray) -> None:
        self.grid, self.free, self._staggered = staggered.grid, pore, staggered
        self._pores = Neighbours(self.grid, pore)

    def couplings(self, planes: slice) -> Couplings:
        axes = range(self.grid.ndim)
        padded = (np.concatenate(self._pores.around(planes, axis), axis) for axis in axes)
        faces = [conductances_between(each, self.grid, axis) for axis, each in enumerate(padded)]
        pores = self._pores.array[planes]
        diagonal_term = np.zeros(pores.shape)
        for axis, side in self._staggered.boundaries("open"):
            if beside := self.grid.local_layer(axis, side % self._staggered.shape[axis], planes):
                diagonal_term[beside] = pores[beside]
        return Couplings(faces, diagonal_term)


def conductances_between(free: np.ndarray, grid: Grid, axis: int, weight: Any = 1.0) -> np.ndarray:
    """Return the conductances between free points, of a block with a halo along the axis."""
    faces = (free[layer(axis, BELOW)] & free[layer(axis, ABOVE)]).astype(np.float64)
    faces *= weight * (grid.shape[axis] > 1)  # nothing flows from a point to itself
    return faces


def least_bend(staggered: Staggered) -> float:
    """Return minus the Laplacian's eigenvalue for half a wave along the longest axis."""
    return (math.pi / max(staggered.lengths)) ** 2
