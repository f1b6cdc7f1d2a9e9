"""What the walls let into a closed region must come out again."""

import math

import numpy as np

from ...inputs import checks
from ...mesh.grid import LOW, layer, quotient
from .boundaries import BoundaryValues
from .equations import FlowEquations

# A net is mere rounding below these shares: of its own terms' absolute sum, since they may have
# been singles; and of what the greatest of all the data would give in their place.
OF_ITS_TERMS, OF_THE_PEAK = 1e-6, 1e-14


def balanced(
    equations: FlowEquations, boundaries: BoundaryValues, may_scale: bool
) -> BoundaryValues:
    """Velocities at a solid are dropped, and the others scaled until each region's cancel."""
    staggered, comm = equations.staggered, equations.grid.comm
    speeds = [
        np.abs(each).max(initial=0)
        for boundary, each in boundaries.items()
        if boundary[2] < staggered.ndim
    ]
    given = {boundary for theirs in comm.gather(list(boundaries)) for boundary in theirs}
    if not (crossed := sorted(boundary for boundary in given if boundary[0] == boundary[2])):
        return boundaries
    held, boundaries = equations.regions.anchored, dict(boundaries)
    beside = {boundary: _regions_beside(equations, *boundary[:2]) for boundary in crossed}
    sums = np.zeros((3, len(held) + 1))  # the last column is for solids
    for (axis, side, _), regions in beside.items():
        through = np.where(regions < len(held), boundaries.get((axis, side, axis), 0.0), 0.0)
        boundaries[axis, side, axis] = through
        if axis or not comm.rank:  # every rank has the whole of a wall of axis 0
            terms = ((1 + 2 * side) * through, abs(through), np.ones(through.shape))
            counts = [np.bincount(regions.ravel(), each.ravel(), len(held) + 1) for each in terms]
            sums += np.divide(counts, staggered.spacing[axis])
    net, size, area = comm.total(sums) * np.append(~held, False)
    peak = comm.largest(max(speeds, default=0.0))
    is_excess = abs(net) > np.maximum(OF_ITS_TERMS * size, OF_THE_PEAK * peak * area)
    is_one_way = abs(net) > (1 - OF_ITS_TERMS) * size  # scaling would stop the flow altogether
    if (is_refused := is_excess & (is_one_way | (not may_scale))).any():
        region = int(is_refused.argmax())
        raise _inflow_error(equations, region, net[region], not is_one_way[region])
    for boundary, regions in beside.items():
        excess = quotient(net, size)[regions] * abs(boundaries[boundary])
        boundaries[boundary] = boundaries[boundary] - (1 + 2 * boundary[1]) * excess
    return boundaries


def _regions_beside(equations: FlowEquations, axis: int, side: int) -> np.ndarray:
    """Of the cells along a wall. Solids get the number after the last."""
    staggered, (labels, held) = equations.staggered, equations.regions
    labels = staggered.in_cells(labels)
    if axis:
        return labels[layer(axis, side)] % (len(held) + 1)
    place = staggered.layer_at(axis, 0 if side == LOW else staggered.shape[axis] - 1)
    ours = labels[place] if place else np.zeros(labels.shape[1:], labels.dtype)
    return staggered.slabs.comm.total(ours) % (len(held) + 1)


def _inflow_error(equations: FlowEquations, region: int, net: float, can_scale: bool) -> ValueError:
    staggered = equations.staggered
    flux = net * math.prod(staggered.spacing) * equations.length ** (staggered.ndim - 1)
    where = "the box, which is closed"
    if equations.pore is not None:
        inside = equations.regions.labels == region
        ours = [checks.first_index(inside, staggered.cells.offset)] if inside.any() else []
        first = min(index for theirs in staggered.slabs.comm.gather(ours) for index in theirs)
        where = f"a closed region of fluid, from cell {first}"
    scaling = ", or pass balance=True to scale the velocities until they cancel" * can_scale
    return ValueError(
        f"The walls' velocities bring a net inflow of {flux:.6g} into {where}, so mass cannot be "
        f"conserved. Let as much out as comes in, or give it an open end, vm.Pressure(0){scaling}."
    )
