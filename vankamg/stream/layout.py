"""How a grid's axes map onto the kernels' planes, rows and columns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from ..mesh.decomposition import Slabs

Item = TypeVar("Item")

_SHORT_ROW = 24  # below this, a row's overhead outweighs a transposed copy
_SMALL_SHEET = 20_000  # a 2D level this small is handled as one plane


def memory_order(shape: Sequence[int], distributed: bool) -> tuple[int, ...]:
    """Return the axes from slowest to fastest in a field: C order, unless the rows are short."""
    order = list(range(len(shape)))
    longest = max(order[distributed:], key=lambda axis: shape[axis], default=0)
    if shape[-1] < _SHORT_ROW and shape[longest] >= 2 * shape[-1]:
        order[longest], order[-1] = order[-1], order[longest]
    return tuple(order)


class KernelAxis(NamedTuple):
    """One of the kernels' three axes."""

    size: int = 1
    periodic: bool = False
    end_weights: tuple[float, float] = (1.0, 1.0)  # of the end points in the squared norm
    robin: tuple[float, float] = (0.0, 0.0)  # what Robin conditions add to their diagonal
    # It gives the real points that ghost points mirror, and the signs.
    reflect: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]] | None = None
    # A staggered field may have no unknown at the first or the last point, which is then a ghost.
    padding: tuple[bool, bool] = (False, False)


class AxisMap(NamedTuple):
    """The grid's axis behind each of the kernels' three, or None for a stand-in of one point."""

    places: tuple[int | None, ...]

    @classmethod
    def of(cls, shape: Sequence[int], order: tuple[int, ...], distributed: bool) -> AxisMap:
        missing = (None,) * (3 - len(order))
        small = len(order) == 1 or math.prod(shape) <= _SMALL_SHEET
        if small and not distributed:
            return cls((*missing, *order))
        return cls((order[0], *missing, *order[1:]))

    def arrange(self, values: Sequence[Item], filler: Item) -> tuple[Item, ...]:
        """Return a value for each of the kernels' axes, given one for each of the grid's."""
        return tuple(filler if axis is None else values[axis] for axis in self.places)

    def arrange_array(self, array: np.ndarray) -> np.ndarray:
        order = [axis for axis in self.places if axis is not None]
        return array.transpose(order).reshape(self.arrange(array.shape, 1))

    def domain(self, axes: Sequence[KernelAxis], slabs: Slabs) -> Domain:
        arranged = self.arrange(axes, KernelAxis())
        planes = slabs if slabs.is_distributed else Slabs.whole(arranged[0].size)
        return Domain(self, arranged, planes)


class Domain(NamedTuple):
    """A level's grid as the kernels see it, and the planes that this process holds."""

    axis_map: AxisMap
    axes: Sequence[KernelAxis]
    slabs: Slabs
