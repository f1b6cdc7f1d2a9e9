"""How far the permeability lies above the limit of splitting every voxel ever finer."""

import math

import numpy as np

from ..problem.grid import Neighbours, in_planes, layer
from ..runtime.vectors import Field
from .lattices import BURIED, OPEN, OUTSIDE, Viscous
from .sample import Sample
from .solving import Answer

_PER_BEND = 1 / 6  # which gives a wide slit its 2 / width²
_PER_EDGE = 0.6  # measured by splitting voxels, in flows along edges and across them


def grid_error(sample: Sample, pore: np.ndarray, answer: Answer) -> float:
    """The scheme leaves out some drag in two places, and each is a share of the power.

    Where the velocity bends, it misses a second-order term. At an edge of the solid the true
    shear is infinite, and it misses a fixed part of what the faces beside the edge dissipate.
    The shares are relative changes, so they compound.
    """
    pores = Neighbours(sample.grid, pore)
    missed = sum(
        _missed_power(Viscous(sample, pores, axis), answer.places[axis], answer.fields[axis])
        for axis in range(pore.ndim)
    )
    return math.expm1(sample.grid.team.total(missed) / answer.power)


def _missed_power(faces: Viscous, places: np.ndarray, values: Field) -> float:
    """Of one component. An edge is a closed face that has open ones beside it along two axes."""
    grid, array = faces.grid, np.zeros(faces.grid.local_shape, np.float32)
    array.put(places, values)
    velocity = Neighbours(grid, array)

    def in_block(planes: slice) -> float:
        u = array[planes]
        bends, beside, open_axes = np.zeros_like(u), np.zeros_like(u), np.zeros(u.shape, np.uint8)
        for axis, line in enumerate(grid.axes):
            low, own, high = (layer(axis, slice(k, k + u.shape[axis])) for k in range(3))
            kinds = faces.kinds_around(planes, axis)
            padded = np.concatenate(velocity.around(planes, axis), axis)
            pulls = (kinds != OUTSIDE).view(np.uint8)
            if axis != faces.component:
                pulls += kinds == BURIED
            bend = padded[low] + padded[high] - (pulls[low] + pulls[high]) * u
            bends += bend**2 / line.spacing**2
            beside += (padded[low] ** 2 + padded[high] ** 2) / line.spacing**2
            open_axes += (kinds[low] == OPEN) | (kinds[high] == OPEN)
        bends *= kinds[own] == OPEN
        beside *= (kinds[own] < OPEN) & (open_axes > 1)
        missed = (_PER_BEND * bends + _PER_EDGE * beside) * in_planes(faces.shares, planes)
        return float(missed.sum(dtype=np.float64))

    with np.errstate(under="ignore"):  # the flow dies away in dead ends
        return sum(grid.each_block(in_block))
