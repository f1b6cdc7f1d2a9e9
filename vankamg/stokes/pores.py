"""Which pores carry the flow."""

from collections import defaultdict

import numpy as np

from ..problem.grid import HIGH, LOW, layer
from ..problem.regions import NO_REGION, find_regions
from .lattices import Contacts
from .sample import Sample


class Pores:
    """Boolean arrays over the sample's grid.

    Attributes:
        connected: The pores on a path from end to end, or round a periodic axis.
        flooded: Those that reach only the inlet, and so stand at its pressure.
        bodies: With periodic ends, a label for each separate body of connected pores.
    """

    def __init__(self, sample: Sample, pore: np.ndarray) -> None:
        image = sample.image
        labels, held = find_regions(Contacts(image, pore))

        def on_end(side: int) -> np.ndarray:
            is_here = (sample.axis, side) in image.walls()
            ours = labels[layer(sample.axis, side)].ravel() if is_here else np.empty(0, np.int32)
            return np.concatenate(image.team.gather(ours))

        def in_cells(values: np.ndarray) -> np.ndarray:
            array = np.zeros(sample.grid.local_shape, values.dtype)
            voxels = sample.in_voxels(array)
            image.each_block(lambda planes: np.copyto(voxels[planes], values.take(labels[planes])))
            return array

        inlet, outlet = on_end(LOW), on_end(HIGH)
        regions = np.append(np.arange(len(held)), len(held))  # the last stands for NO_REGION
        self.flooded = self.bodies = None
        if sample.is_open:
            enters, leaves = np.isin(regions, inlet), np.isin(regions, outlet)
            self.connected, self.flooded = in_cells(enters & leaves), in_cells(enters & ~leaves)
        else:
            seams = np.stack([outlet, inlet], axis=1)[(inlet != NO_REGION) & (outlet != NO_REGION)]
            self.bodies = in_cells(_winding_bodies(np.unique(seams, axis=0), len(regions)))
            self.connected = self.bodies > 0


def _winding_bodies(seams: np.ndarray, count: int) -> np.ndarray:
    """For each region, the number from one of its body if that winds round the axis, else zero.

    A seam leads from one region to another in the next period. A body winds if a search meets
    one of its regions in two different periods.
    """
    links = defaultdict(list)
    for below, above in seams.tolist():
        links[below].append((above, 1))
        links[above].append((below, -1))
    bodies, found = np.zeros(count, np.int32), 0
    periods: dict[int, int] = {}
    for start in links:
        if start in periods:
            continue
        periods[start], members, winds = 0, [start], False
        for region in members:
            for other, step in links[region]:
                if other not in periods:
                    periods[other] = periods[region] + step
                    members.append(other)
                winds |= periods[other] != periods[region] + step
        found += winds
        bodies[members] = found * winds
    return bodies
