"""The staggered scheme's differences, on fields over the sites.

A flow has a row for each velocity component, and then one for the pressure. Each row is zero where
it has no unknown.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...runtime import buffers
from ...runtime.jit import inlined
from ...runtime.loops import parallel_loop
from ...runtime.simd import multiply_add
from ...runtime.vectors import Field
from .lattices import Viscous
from .sites import Sites


class SiteStencil(NamedTuple):
    """The operator at each site, as the kernels read it."""

    neighbours: np.ndarray  # by site, axis and side
    pulls: np.ndarray  # by site, component and axis; see `Viscous.pulls`
    halves: np.ndarray  # by row and site: of a cell, that the unknown owns; 0 if there is none
    slopes: tuple[float, ...]  # one over each spacing
    drags: np.ndarray  # by component and site; see `Viscous.drags`. With no shift it has no sites


class Differences:
    def __init__(
        self, sites: Sites, numbers: np.ndarray, faces: Sequence[Viscous], pore: np.ndarray
    ) -> None:
        self.sites, grid, ndim = sites, sites.grid, len(faces)
        neighbours = buffers.zeros((sites.size, ndim, 2), np.uint32)
        sites.around(numbers, sites.places, neighbours[sites.own])
        pulls = buffers.zeros((sites.size, ndim, ndim), np.uint8)
        halves = buffers.zeros((ndim + 1, sites.size), np.uint8)
        drags = np.zeros((ndim, sites.size * faces[0].has_shift))

        def fill(planes: slice) -> None:
            first = planes.start * grid.plane_size
            start, stop = sites.places.searchsorted((first, planes.stop * grid.plane_size))
            ours, places = slice(1 + start, 1 + stop), sites.places[start:stop] - first
            halves[ndim, ours] = 2 * pore[planes].take(places).view(np.uint8)
            for component, own in enumerate(faces):
                halves[component, ours] = (own.free[planes] * own.halves(planes)).take(places)
                if drags.size:
                    drags[component, ours] = own.drags(planes).take(places)
                for axis in range(ndim):
                    pulls[ours, component, axis] = own.pulls(planes, axis).take(places)

        grid.each_block(fill)
        slopes = tuple(1 / line.spacing for line in grid.axes)
        self.stencil = SiteStencil(neighbours, pulls, halves, slopes, drags)

    def shares(self, row: int) -> Field:
        """Return the share of a cell that each unknown owns. It is zero in the ghosts."""
        return 0.5 * self.stencil.halves[row]

    def apply(self, flow: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the forces `A u + G p` into `out`, and then `G' u`, minus the divergence."""
        self.sites.share(*flow)
        _apply.run(self.sites.size, self.stencil, flow, out, work=flow.size)
        return out

    def divergence_residual(self, flow: np.ndarray) -> Field:
        return self.apply(flow, buffers.empty(flow.shape))[-1]

    def matrix(self) -> Any:
        """Assemble what `apply` does, in one process."""
        from scipy import sparse

        neighbours, pulls, halves, slopes, drags = self.stencil
        size, ndim = self.sites.size, len(slopes)
        self.sites.share(real := np.arange(size))  # a ghost is a site round a periodic axis

        def beside(axis: int, side: int) -> Any:
            places = np.arange(size), real[neighbours[:, axis, side]]
            return sparse.csr_matrix((np.ones(size), places), (size, size))

        blocks: list[list[Any]] = [[None] * (ndim + 1) for _ in range(ndim + 1)]
        for component, slope in enumerate(slopes):
            viscous = sparse.diags(drags[component] if drags.size else np.zeros(size))
            for axis in range(ndim):
                second = sparse.diags(1.0 * pulls[:, component, axis])
                second -= beside(axis, 0) + beside(axis, 1)
                share = np.where(axis == component, 1.0, 0.5 * halves[component])
                viscous += sparse.diags(share * slopes[axis] ** 2) @ second
            gradient = slope * (sparse.identity(size) - beside(component, 0))
            blocks[component][component], blocks[component][ndim] = viscous, gradient
            blocks[ndim][component] = gradient.T
        return sparse.bmat(blocks, "csr")

    def subtract_gradient(self, forces: np.ndarray, pressure: Field) -> None:
        """Take `G pressure` from the forces, in place."""
        self.sites.share(pressure)
        _subtract_gradient.run(self.sites.size, self.stencil, pressure, forces, work=forces.size)


@inlined
def second_difference(
    stencil: SiteStencil, flow: np.ndarray, site: int, component: int, axis: int
) -> float:
    """Return minus a velocity's second difference along an axis, over the spacing."""
    low, high = stencil.neighbours[site, axis, 0], stencil.neighbours[site, axis, 1]
    own = stencil.pulls[site, component, axis] * flow[component, site]
    return stencil.slopes[axis] * (own - flow[component, low] - flow[component, high])


@parallel_loop
def _apply(stencil: SiteStencil, flow: np.ndarray, out: np.ndarray, start: int, stop: int) -> None:
    neighbours, _, halves, slopes, drags = stencil
    last = len(slopes)
    for site in range(np.uint64(start), np.uint64(stop)):
        inflow = 0.0
        for component in range(last):
            low, high = neighbours[site, component, 0], neighbours[site, component, 1]
            along, across = flow[last, site] - flow[last, low], 0.0
            for axis in range(last):
                if axis == component:
                    along += second_difference(stencil, flow, site, component, axis)
                else:
                    across += slopes[axis] * second_difference(stencil, flow, site, component, axis)
            if drags.size:
                along += drags[component, site] * flow[component, site] / slopes[component]
            # A branch on closed faces would be mispredicted all along the solid's surface.
            owned = halves[component, site]
            out[component, site] = min(owned, 1) * slopes[component] * along + 0.5 * owned * across
            inflow += slopes[component] * (flow[component, site] - flow[component, high])
        out[last, site] = 0.5 * halves[last, site] * inflow


@parallel_loop
def _subtract_gradient(
    stencil: SiteStencil, pressure: Field, forces: np.ndarray, start: int, stop: int
) -> None:
    neighbours, _, halves, slopes, _ = stencil
    for site in range(np.uint64(start), np.uint64(stop)):
        for axis in range(len(slopes)):
            rise = pressure[site] - pressure[neighbours[site, axis, 0]]
            slope = min(halves[axis, site], 1) * slopes[axis]
            forces[axis, site] = multiply_add(-slope, rise, forces[axis, site])  # rounded once
