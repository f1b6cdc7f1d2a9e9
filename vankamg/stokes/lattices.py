"""The scalar problems inside Stokes flow. Each equation is per volume of a whole cell."""

import numpy as np

from ..problem.grid import ABOVE, BELOW, HIGH, Grid, Neighbours, Values, in_planes, layer
from ..problem.lattice import Couplings, Lattice, Material, Ties
from .sample import Sample

# A face's kind is the number of pores beside it, unless it lies where no stress comes from.
BURIED, OPEN, OUTSIDE = 0, 2, 3


class Viscous(Lattice):
    """Minus the Laplacian of one velocity component, on the open faces across its axis.

    A neighbour on the solid's surface is zero. A buried one mirrors with a minus sign, which
    puts the wall half way to it and doubles its drag.
    """

    free: np.ndarray

    def __init__(self, sample: Sample, pores: Neighbours, component: int) -> None:
        self.grid, self._sample, self.component = sample.grid, sample, component
        is_along = component == sample.axis
        shares = self.grid.along(self.grid.local(sample.shares(), sample.axis), sample.axis)
        self.shares = shares if is_along else 1.0
        kinds = np.empty(self.grid.local_shape, np.uint8)

        def count_pores(planes: slice) -> None:
            below, above = (
                side[layer(component, BELOW)] for side in pores.sides(planes, component)
            )
            np.add(below.view(np.uint8), above.view(np.uint8), out=kinds[planes])

        self.grid.each_block(count_pores)
        for end in self.grid.walls():
            if end[0] == sample.axis and is_along:
                kinds[layer(*end)] *= 2  # the image goes on as it ends
            elif end == (sample.axis, HIGH):
                kinds[layer(*end)] = OUTSIDE
        self.free, self.kinds, self._kinds = kinds == OPEN, kinds, Neighbours(self.grid, kinds)

    def couplings(self, planes: slice) -> Couplings:
        is_free = self.free[planes]
        links, sink = [], np.zeros(is_free.shape)
        for axis in range(self.grid.ndim):
            kinds, weight = self.kinds_around(planes, axis), self._weight(planes, axis)
            links.append(_links(kinds == OPEN, self.grid, axis, weight))
            sink += both_sides(self._drags(kinds, axis), axis) * is_free * weight
        return Couplings(links, sink)

    def material(self) -> Material:
        """It takes the links within an open end for whole ones, which will do for a cycle."""
        return Material([1 / line.spacing**2 for line in self.grid.axes], 0.0)

    def ties(self) -> Ties:
        def in_block(planes: slice) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
            is_free, sink = self.free[planes], np.zeros(1)
            axes = range(self.grid.ndim)
            drags = [both_sides(self._drags(self.kinds_around(planes, a), a), a) for a in axes]
            places = np.flatnonzero(is_free & (sum(drags[1:], drags[0]) > 0))
            shares = 0.5 * self.halves(planes).take(places)
            for axis, line in enumerate(self.grid.axes):
                weight = (1.0 if axis == self.component else shares) / line.spacing**2
                sink = sink + drags[axis].take(places) * weight
            first, *others = np.unravel_index(places, is_free.shape)
            return (first + planes.start, *others), sink

        return iter(self.grid.each_block(in_block))

    def halves(self, planes: slice) -> np.ndarray:
        """How many halves of a cell each face owns."""
        halves = np.multiply(2, in_planes(self.shares, planes)).astype(np.uint8)
        return np.broadcast_to(halves, self.kinds[planes].shape)

    def pulls(self, planes: slice, axis: int) -> np.ndarray:
        """The weight of a face's own value in its second difference: 2 between open faces."""
        kinds = self.kinds_around(planes, axis)
        return both_sides(self._drags(kinds, axis) + (kinds == OPEN), axis)

    def kinds_around(self, planes: slice, axis: int) -> np.ndarray:
        """Of the faces in some planes, and in one more layer on each side along an axis."""
        kinds = np.concatenate(self._kinds.around(planes, axis), axis)
        if axis == self._sample.axis or (axis != self.component and self._sample.sides == "slip"):
            for wall in self.grid.walls(planes):
                if wall[0] == axis:
                    kinds[layer(*wall)] = OUTSIDE
        return kinds

    def _drags(self, kinds: np.ndarray, axis: int) -> np.ndarray:
        """Of each face, on an open one beside it along an axis."""
        drags = (kinds < OPEN).view(np.uint8)
        return drags if axis == self.component else drags + (kinds == BURIED)

    def _weight(self, planes: slice, axis: int) -> Values:
        share = 1.0 if axis == self.component else in_planes(self.shares, planes)
        return share / self.grid.axes[axis].spacing ** 2


class Darcy(Lattice):
    """`-div(w grad p)` in the pores, with p = 0 at open ends. `mobilities` holds w per axis."""

    def __init__(self, sample: Sample, pore: np.ndarray, mobilities: list[Neighbours]) -> None:
        self.grid, self.free = sample.grid, pore
        self._sample, self._mobilities = sample, mobilities

    def couplings(self, planes: slice) -> Couplings:
        assert self.free is not None
        sample, lines = self._sample, enumerate(self.grid.axes)
        links = [
            np.multiply(
                self._mobilities[axis].sides(planes, axis)[1],
                (line.size > 1) / line.spacing**2,
                dtype=np.float64,
            )
            for axis, line in lines
        ]
        sink = np.zeros(self.free[planes].shape)
        if sample.is_open:
            axis, first = sample.axis, 0 if sample.axis else self.grid.slabs.first + planes.start
            for face, cell in ((0, 0), (sample.shape[axis], sample.shape[axis] - 1)):
                if 0 <= cell - first < sink.shape[axis]:
                    sink[layer(axis, cell - first)] += 2 * links[axis][layer(axis, face - first)]
                if 0 <= face - first <= sink.shape[axis]:
                    links[axis][layer(axis, face - first)] = 0.0
        return Couplings(links, sink)


class Contacts(Lattice):
    """Pores that share a face."""

    def __init__(self, grid: Grid, pore: np.ndarray) -> None:
        self.grid, self.free, self._pores = grid, pore, Neighbours(grid, pore)

    def couplings(self, planes: slice) -> Couplings:
        links = [
            _links(np.concatenate(self._pores.around(planes, axis), axis), self.grid, axis, 1.0)
            for axis in range(self.grid.ndim)
        ]
        return Couplings(links, np.zeros(self._pores.array[planes].shape))


def both_sides(padded: np.ndarray, axis: int) -> np.ndarray:
    """The sum of each point's two neighbours, in a block with one more layer on each side."""
    return padded[layer(axis, slice(-2))] + padded[layer(axis, slice(2, None))]


def _links(is_free: np.ndarray, grid: Grid, axis: int, weight: float | np.ndarray) -> np.ndarray:
    """Between the points of a block that has one more layer on each side along the axis."""
    links = (is_free[layer(axis, BELOW)] & is_free[layer(axis, ABOVE)]).astype(np.float64)
    links *= weight * (grid.shape[axis] > 1)  # a point's link to itself carries nothing
    return links
