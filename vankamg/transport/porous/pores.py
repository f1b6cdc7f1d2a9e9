"""Which pores carry the flow."""

import numpy as np

from ...equations.regions import NO_REGION, find_regions, winding_bodies
from ...equations.stokes.equations import Contacts
from ...mesh.grid import HIGH, LOW, layer
from .sample import Sample


class Pores:
    """Boolean arrays over the sample's voxels.

    Attributes:
        connected: The pores on a path from end to end, or round a periodic axis.
        flooded: Those that reach only the inlet, and so stand at its pressure.
        bodies: With periodic ends, a label for each separate body of connected pores.
    """

    def __init__(self, sample: Sample, pore: np.ndarray) -> None:
        image = sample.unjoined.grid
        labels, held = find_regions(Contacts(sample.unjoined, pore))

        def on_end(side: int) -> np.ndarray:
            is_here = (sample.axis, side) in image.boundaries()
            ours = labels[layer(sample.axis, side)].ravel() if is_here else np.empty(0, np.int32)
            return np.concatenate(image.comm.gather(ours))

        def in_cells(values: np.ndarray) -> np.ndarray:
            voxels = np.empty(image.local_shape, values.dtype)
            image.each_block(lambda planes: np.copyto(voxels[planes], values.take(labels[planes])))
            return voxels

        inlet, outlet = on_end(LOW), on_end(HIGH)
        regions = np.append(np.arange(len(held)), len(held))  # the last stands for NO_REGION
        self.flooded = self.bodies = None
        if sample.is_open:
            enters, leaves = np.isin(regions, inlet), np.isin(regions, outlet)
            self.connected, self.flooded = in_cells(enters & leaves), in_cells(enters & ~leaves)
        else:
            seams = np.stack([outlet, inlet], axis=1)[(inlet != NO_REGION) & (outlet != NO_REGION)]
            self.bodies = in_cells(winding_bodies(seams, len(regions)))
            self.connected = self.bodies > 0
