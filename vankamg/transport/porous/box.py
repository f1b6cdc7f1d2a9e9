"""The box that a flow crosses, and which of its pores carry the flow."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...equations.regions import NO_REGION, find_regions, winding_bodies
from ...equations.stokes.boundaries import Pressure, kinds_of, read_conditions
from ...equations.stokes.equations import Contacts
from ...equations.stokes.problem import Stokes
from ...equations.stokes.staggered import Staggered
from ...mesh.decomposition import SplitShape
from ...mesh.grid import HIGH, LOW, Values, layer


@dataclass(frozen=True)
class FlowBox:
    """The geometry of one measurement of permeability."""

    shape: SplitShape
    spacing: tuple[float, ...]  # the least is one
    axis: int
    sides: str
    ends: str

    @property
    def is_open(self) -> bool:
        """Whether it has an inlet and an outlet."""
        return self.ends == "pressure"

    @property
    def length(self) -> float:
        return self.shape[self.axis] * self.spacing[self.axis]

    @functools.cached_property
    def staggered(self) -> Staggered:
        ends = kinds_of(read_conditions(self._bc, len(self.shape)))
        return Staggered(tuple(self.shape), self.shape.slabs, self.spacing, ends)

    @functools.cached_property
    def unjoined(self) -> Staggered:
        """The same grid with closed ends, so that its points are the voxels."""
        ends = list(self.staggered.ends)
        ends[self.axis] = ("slip", "slip")
        return replace(self.staggered, ends=tuple(ends))

    def pose(self, pore: np.ndarray, drag: Values) -> tuple[Stokes, list[float]]:
        """Return the problem, and its force.

        That is the mean gradient of a unit drop, so the pressure is what a linear fall leaves over.
        """
        problem = Stokes(self.shape, self.spacing, self._bc, shift=drag, active=pore)
        return problem, [(axis == self.axis) / self.length for axis in range(problem.ndim)]

    def layers_of(self, places: np.ndarray) -> np.ndarray:
        """Return the index along the flow of flat places in our part of the staggered grid."""
        shape, axis = self.staggered.grid.local_shape, self.axis
        return places // math.prod(shape[axis + 1 :]) % shape[axis] + self.shape.offset[axis]

    @property
    def _bc(self) -> list[Any]:
        bc: list[Any] = ["noslip" if self.sides == "wall" else self.sides] * len(self.shape)
        bc[self.axis] = Pressure(0.0) if self.is_open else "periodic"
        return bc


class Pores:
    """This sorts the pores, in arrays over the voxels.

    Attributes:
        connected: The pores on a path from end to end, or round a periodic axis.
        flooded: Those that reach only the inlet, and so stand at its pressure.
        bodies: With periodic ends, a label for each separate body of connected pores.
    """

    def __init__(self, box: FlowBox, pore: np.ndarray) -> None:
        image = box.unjoined.grid
        labels, anchored = find_regions(Contacts(box.unjoined, pore))

        def on_end(side: int) -> np.ndarray:
            is_here = (box.axis, side) in image.boundaries()
            ours = labels[layer(box.axis, side)].ravel() if is_here else np.empty(0, np.int32)
            return np.concatenate(image.comm.gather(ours))

        def in_cells(values: np.ndarray) -> np.ndarray:
            voxels = np.empty(image.local_shape, values.dtype)
            image.each_block(lambda planes: np.copyto(voxels[planes], values.take(labels[planes])))
            return voxels

        inlet, outlet = on_end(LOW), on_end(HIGH)
        regions = np.append(
            np.arange(len(anchored)), len(anchored)
        )  # the last stands for NO_REGION
        self.flooded = self.bodies = None
        if box.is_open:
            enters, leaves = np.isin(regions, inlet), np.isin(regions, outlet)
            self.connected, self.flooded = in_cells(enters & leaves), in_cells(enters & ~leaves)
        else:
            seams = np.stack([outlet, inlet], axis=1)[(inlet != NO_REGION) & (outlet != NO_REGION)]
            self.bodies = in_cells(winding_bodies(seams, len(regions)))
            self.connected = self.bodies > 0
