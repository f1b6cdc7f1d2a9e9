"""The scalar problems inside Stokes flow. Each equation is per volume of a whole cell."""

import numpy as np

from ...equations.lattice import Anchors, Couplings, Lattice, Material
from ...equations.stokes.equations import FlowEquations, conductances_between, least_bend
from ...equations.stokes.staggered import Staggered
from ...mesh.grid import BELOW, LOW, Neighbours, Values, in_planes, layer

# A face's kind is the number of pores beside it, unless it lies where no stress comes from.
BURIED, OPEN, OUTSIDE = 0, 2, 3


class Viscous(Lattice):
    """This is minus the Laplacian of one velocity component, plus the shift, on its open faces.

    A neighbour on the solid's surface is zero. A buried one mirrors with a minus sign, which puts
    the wall half way to it and doubles its drag.
    """

    free: np.ndarray

    def __init__(self, equations: FlowEquations, pores: Neighbours, component: int) -> None:
        staggered, shift = equations.staggered, equations.shift
        self.grid, self._ends, self.component = staggered.grid, staggered.ends, component
        self.shares = staggered.shares(component) if "open" in self._ends[component] else 1.0
        self.has_shift = equations.greatest_shift > 0
        self._shift = shift if isinstance(shift, float) else Neighbours(self.grid, shift)
        # A cycle needs something to anchor a flow that nothing resists. The equations go without.
        self._anchor = least_bend(staggered) * equations.is_singular(component)
        kinds = np.empty(self.grid.local_shape, np.uint8)

        def count_pores(planes: slice) -> None:
            below, above = (
                side[layer(component, BELOW)] for side in pores.sides(planes, component)
            )
            np.add(below.view(np.uint8), above.view(np.uint8), out=kinds[planes])

        self.grid.each_block(count_pores)
        ends = [
            boundary
            for boundary in self.grid.boundaries()
            if boundary in staggered.boundaries("open")
        ]
        for axis, side in sorted(ends, key=lambda end: end[0] != component):
            if axis == component:
                kinds[layer(axis, side)] *= 2  # the image goes on as it ends
            elif side != LOW:
                kinds[layer(axis, side)] = OUTSIDE
        self.free, self.kinds, self._kinds = kinds == OPEN, kinds, Neighbours(self.grid, kinds)

    def couplings(self, planes: slice) -> Couplings:
        is_free = self.free[planes]
        conductances, diagonal_term = [], self.drags(planes) + self._anchor * is_free
        for axis in range(self.grid.ndim):
            kinds, weight = self.kinds_around(planes, axis), self._weight(planes, axis)
            conductances.append(conductances_between(kinds == OPEN, self.grid, axis, weight))
            diagonal_term += both_sides(self._pulls_of_solid(kinds, axis), axis) * is_free * weight
        return Couplings(conductances, diagonal_term)

    def drags(self, planes: slice) -> np.ndarray:
        """Return the shift of each open face, which is half of that of each cell beside it."""
        if isinstance(self._shift, float):
            return self._shift * in_planes(self.shares, planes) * self.free[planes]
        below, above = self._shift.sides(planes, self.component)
        return (below + above)[layer(self.component, BELOW)] / 2 * self.free[planes]

    def material(self) -> Material | None:
        """Take the faces within an open end for whole ones, which will do for a cycle."""
        if not isinstance(self._shift, float):
            return None
        return Material(
            [1 / line.spacing**2 for line in self.grid.axes], self._shift + self._anchor
        )

    def anchoring_faces(self) -> Anchors:
        def in_block(planes: slice) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
            is_free, diagonal_term = self.free[planes], np.zeros(1)
            axes = range(self.grid.ndim)
            drags = [
                both_sides(self._pulls_of_solid(self.kinds_around(planes, a), a), a) for a in axes
            ]
            places = np.flatnonzero(is_free & (sum(drags[1:], drags[0]) > 0))
            shares = 0.5 * self.halves(planes).take(places)
            for axis, line in enumerate(self.grid.axes):
                weight = (1.0 if axis == self.component else shares) / line.spacing**2
                diagonal_term = diagonal_term + drags[axis].take(places) * weight
            first, *others = np.unravel_index(places, is_free.shape)
            return (first + planes.start, *others), diagonal_term

        return iter(self.grid.each_block(in_block))

    def halves(self, planes: slice) -> np.ndarray:
        """Return how many halves of a cell each face owns."""
        halves = np.multiply(2, in_planes(self.shares, planes)).astype(np.uint8)
        return np.broadcast_to(halves, self.kinds[planes].shape)

    def pulls(self, planes: slice, axis: int) -> np.ndarray:
        """Return a face's own weight in its second difference, which is 2 between open faces."""
        kinds = self.kinds_around(planes, axis)
        return both_sides(self._pulls_of_solid(kinds, axis) + (kinds == OPEN), axis)

    def kinds_around(self, planes: slice, axis: int) -> np.ndarray:
        """Return the kinds of the faces in some planes, and one layer further along an axis."""
        kinds = np.concatenate(self._kinds.around(planes, axis), axis)
        for side in (side for each, side in self.grid.boundaries(planes) if each == axis):
            kind = self._ends[axis][side]
            if kind == "open" or (kind == "slip" and axis != self.component):
                kinds[layer(axis, side)] = OUTSIDE
        return kinds

    def _pulls_of_solid(self, kinds: np.ndarray, axis: int) -> np.ndarray:
        """Return what each closed face adds to the diagonal of an open neighbour along an axis."""
        drags = (kinds < OPEN).view(np.uint8)
        return drags if axis == self.component else drags + (kinds == BURIED)

    def _weight(self, planes: slice, axis: int) -> Values:
        share = 1.0 if axis == self.component else in_planes(self.shares, planes)
        return share / self.grid.axes[axis].spacing ** 2


class Darcy(Lattice):
    """This is `-div(w grad p)` in the pores, with p = 0 at open ends and w from `mobilities`."""

    def __init__(
        self, staggered: Staggered, pore: np.ndarray, mobilities: list[Neighbours]
    ) -> None:
        self.grid, self.free = staggered.grid, pore
        self._staggered, self._mobilities = staggered, mobilities

    def couplings(self, planes: slice) -> Couplings:
        assert self.free is not None
        staggered, lines = self._staggered, enumerate(self.grid.axes)
        conductances = [
            np.multiply(
                self._mobilities[axis].sides(planes, axis)[1],
                (line.size > 1 or not line.periodic) / line.spacing**2,
                dtype=np.float64,
            )
            for axis, line in lines
        ]
        diagonal_term = np.zeros(self.free[planes].shape)
        for axis, side in staggered.boundaries("open"):
            first = self.grid.owned(axis, planes).start
            face = (0 if side == LOW else staggered.shape[axis]) - first
            if 0 <= face + side < diagonal_term.shape[axis]:
                diagonal_term[layer(axis, face + side)] += 2 * conductances[axis][layer(axis, face)]
            if 0 <= face <= diagonal_term.shape[axis]:
                conductances[axis][layer(axis, face)] = 0.0
        return Couplings(conductances, diagonal_term)


def both_sides(padded: np.ndarray, axis: int) -> np.ndarray:
    """Return the sum of each point's two neighbours, in a block with a layer more on each side."""
    return padded[layer(axis, slice(-2))] + padded[layer(axis, slice(2, None))]
