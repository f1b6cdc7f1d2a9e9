"""The patches of a grid."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.jit import kernel


def grid_patches(
    shape: Sequence[int],
    offsets: ArrayLike,
    places: np.ndarray | None = None,
    wraps: ArrayLike = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the starts and members of every shift of a patch that holds an unknown.

    `places` are the unknowns' flat indices, if some cells have no unknown. Patches are cut at such
    cells, and at the ends of each axis unless it `wraps`. So each unknown lies in as many patches
    as the patch has points, as on an infinite grid.
    """
    places = np.arange(math.prod(shape)) if places is None else places
    numbers = np.full(math.prod(shape), -1, np.int32)
    numbers[places] = np.arange(len(places), dtype=np.int32)
    wraps = np.full(len(shape), wraps)
    return _list_patches(numbers, places, np.array(shape), wraps, np.array(offsets))


@kernel
def _list_patches(
    numbers: np.ndarray,
    places: np.ndarray,
    shape: np.ndarray,
    wraps: np.ndarray,
    offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """List each patch once, on reaching the first of its points that is an unknown."""
    size, ndim = offsets.shape
    starts = np.zeros(size * len(places) + 1, np.int64)
    members = np.empty(size * len(places) + size, np.int32)
    position, count, filled = np.empty(ndim, np.int64), 0, 0
    for node in range(len(places)):
        rest = places[node]
        for axis in range(ndim - 1, -1, -1):
            rest, position[axis] = divmod(rest, shape[axis])
        for role in range(size):
            end = filled
            for other in range(size):
                cell, inside = 0, True
                for axis in range(ndim):
                    index = position[axis] + offsets[other, axis] - offsets[role, axis]
                    index = index % shape[axis] if wraps[axis] else index
                    inside &= 0 <= index < shape[axis]
                    cell = cell * shape[axis] + index
                if inside and numbers[cell] >= 0:
                    if other < role:
                        break
                    members[end] = numbers[cell]
                    end += 1
            if end > filled:
                count += 1
                starts[count] = filled = end
    return starts[: count + 1].copy(), members[:filled]
