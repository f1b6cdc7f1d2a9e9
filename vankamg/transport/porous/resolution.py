"""How far the permeability lies above the limit of splitting every voxel ever finer."""

import math

import numpy as np

from ...backends.blocks.differences import SiteStencil, second_difference
from ...backends.blocks.lattices import OPEN, Viscous, both_sides
from ...backends.blocks.sites import Sites
from ...mesh.grid import Neighbours
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field
from .solving import Answer

_PER_BEND = 1 / 6  # which gives a wide slit its 2 / width²
_PER_EDGE = 0.6  # measured by splitting voxels, in flows along edges and across them
_PIECE = 8192  # sites; sums over pieces are added in order, whatever the thread count


def grid_error(answer: Answer) -> float:
    """Estimate the drag that the scheme leaves out, as a share of the power.

    Where the velocity bends, it misses a second-order term. At an edge of the solid the true shear
    is infinite, and it misses a fixed part of what the faces beside the edge dissipate. The shares
    are relative changes, so they compound.
    """
    equations, sites = answer.equations, answer.differences.sites
    pores = Neighbours(equations.grid, equations.fluid)
    sites.share(*answer.fields[:-1])
    bends = np.empty(-(-sites.size // _PIECE))
    stencil = answer.differences.stencil
    _squared_bends.run(len(bends), stencil, answer.fields, bends, work=answer.fields.size)
    numbers = sites.numbers()
    beside = sum(
        _beside_edges(Viscous(equations, pores, axis), sites, numbers, u)
        for axis, u in enumerate(answer.fields[:-1])
    )
    missed = _PER_BEND * float(bends.sum()) + _PER_EDGE * beside
    return math.expm1(equations.grid.comm.total(missed) / answer.power)


@parallel_loop
def _squared_bends(
    stencil: SiteStencil, flow: np.ndarray, sums: Field, start: int, stop: int
) -> None:
    ndim = len(stencil.slopes)
    for piece in range(start, stop):
        total, end = 0.0, min((piece + 1) * _PIECE, flow.shape[1])
        for site in range(np.uint64(piece * _PIECE), np.uint64(end)):
            for component in range(ndim):
                squares = 0.0
                for axis in range(ndim):
                    squares += second_difference(stencil, flow, site, component, axis) ** 2
                total += 0.5 * stencil.halves[component, site] * squares
        sums[piece] = total


def _beside_edges(faces: Viscous, sites: Sites, numbers: np.ndarray, u: Field) -> float:
    """Return what one component dissipates beside the solid's edges.

    An edge is a closed face that has open ones beside it along two axes.
    """
    grid = faces.grid
    weights = np.repeat([1 / line.spacing**2 for line in grid.axes], 2)

    def in_block(planes: slice) -> float:
        open_axes = np.zeros(faces.free[planes].shape, np.uint8)
        for axis in range(grid.ndim):
            open_axes += both_sides(faces.kinds_around(planes, axis) == OPEN, axis)
        edges = np.flatnonzero((open_axes > 1) & (faces.kinds[planes] < OPEN))
        around = np.empty((len(edges), grid.ndim, 2), np.uint32)
        sites.around(numbers, edges + planes.start * grid.plane_size, around)
        beside = u.take(around).reshape(len(edges), len(weights))
        shares = faces.halves(planes).take(edges) / 2
        return float(np.einsum("ij,ij,j,i", beside, beside, weights, shares))

    with np.errstate(under="ignore"):  # the flow dies away in dead ends
        return sum(grid.each_block(in_block))
