"""Whether lines that lie side by side may become one."""

from collections.abc import Sequence

import numpy as np

from ...mesh.grid import ABOVE, BELOW, layer, on_faces
from ...runtime.threads import map_tasks
from ..thresholds import LINE_MISMATCH
from .pairing import Pairing
from .weights import Weights

_WORTH_A_TASK = 100_000  # cells


def lines_match(weights: Weights, pairings: Sequence[Pairing], axis: int) -> bool:
    """Whether the lines along an axis that share a block have like links all the way.

    Otherwise a coarse line could lead round a barrier in one line by the other, and round the next
    barrier by the first, which no real flow can.
    """
    grid, starts = weights.grid, weights.starts_of(pairings)[0]
    cuts = np.unique([*starts[:: max(1, _WORTH_A_TASK // grid.plane_size)], grid.slabs.count])

    def match(task: int) -> bool:
        planes = slice(*cuts[task : task + 2])
        links = [on_faces(weights.links(a), planes, a)[layer(a, BELOW)] for a in range(grid.ndim)]
        for other in set(range(grid.ndim)) - {axis}:
            cross = links[other][layer(other, ABOVE)]
            one, two = (links[axis][layer(other, side)] for side in (BELOW, ABOVE))
            parents = grid.local(pairings[other].parents, other)[... if other else planes]
            are_joined = grid.along(np.diff(parents) == 0, other) & (cross > 0)
            differ = np.maximum(one, two) > LINE_MISMATCH * (np.minimum(one, two) + cross)
            if (are_joined & differ).any():
                return False
        return True

    ours = all(map_tasks(match, len(cuts) - 1, grid.slabs.count * grid.plane_size))
    return not grid.comm.largest(not ours)
