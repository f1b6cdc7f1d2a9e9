"""Which cells lie on a path across an image, and whether any path goes round a periodic one."""

import functools
from dataclasses import replace

import numpy as np

from ..equations.poisson.discretisation import Discretisation
from ..equations.regions import NO_REGION, find_regions, winding_bodies
from ..mesh.grid import HIGH, LOW, layer
from .sample import average


class Crossing:
    """This finds the regions that touch both ends of an axis, on first use."""

    def __init__(self, equations: Discretisation, axis: int) -> None:
        self._equations, self._axis = equations, axis

    @functools.cached_property
    def cells(self) -> np.ndarray:
        grid, medium, axis = self._equations.grid, self._equations.medium, self._axis
        labels, anchored = find_regions(Discretisation(grid, replace(medium, fixed=None)))
        crosses = np.append(np.ones(len(anchored), bool), False)  # NO_REGION finds the last entry
        for side in (LOW, HIGH):
            touches, end, k = np.zeros_like(crosses), layer(axis, side), medium.k[axis]
            if (axis, side) in grid.boundaries():
                # A layer that is itself fixed needs no conducting face on the boundary.
                is_open = medium.fixed is not None or (k if isinstance(k, float) else k[end]) > 0
                touches[np.where(is_open, labels[end], NO_REGION)] = True
            crosses &= np.any(grid.comm.gather(touches), axis=0)
        return crosses[labels]

    @functools.cached_property
    def share(self) -> float:
        return average(self._equations, self.cells)


def winds_round(periodic: Discretisation, cut: Discretisation, axis: int) -> bool:
    """Return whether a closed path gains a period along an axis. `cut` is not periodic there."""
    grid, labels = cut.grid, find_regions(cut).labels

    def whole_layer(values: np.ndarray, side: int) -> np.ndarray:
        ours = values[layer(axis, side)] if (axis, side) in grid.boundaries() else values[:0]
        return np.concatenate(grid.comm.gather(ours.ravel()))

    conducts = whole_layer(periodic.conductances(grid.all_planes, axis) > 0, LOW)
    seams = np.stack([whole_layer(labels, side)[conducts] for side in (HIGH, LOW)], axis=1)
    return bool(winding_bodies(seams, seams.max(initial=0) + 1).any())
