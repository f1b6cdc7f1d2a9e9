"""The gradient and its transpose, between packed fields."""

import math

import numpy as np

from ..problem.grid import Grid
from ..runtime.jit import lean_kernel, read_only
from ..runtime.slabs import Exchange, Slabs
from ..runtime.threads import run_split
from ..runtime.vectors import Field

_NONE = -1  # no unknown there


class Numbering:
    """Where each point of a grid is in a packed field."""

    def __init__(self, grid: Grid, places: np.ndarray) -> None:
        self.grid, self.slabs = grid, Slabs.of_counts(grid.team, len(places))
        self.array = np.zeros(grid.local_shape, np.int32)  # from one, so that zero is none
        run_split(_number, len(places), read_only(places), self.array.reshape(-1))


class Difference:
    """At some places, a field's value less that one `step` along an axis, over the spacing.

    From cells to faces with a step of -1 it is the gradient; from faces to cells with a step of
    +1 it is the transpose, minus the divergence. The field is zero where it has no unknown.
    """

    def __init__(self, field: Numbering, places: np.ndarray, axis: int, step: int) -> None:
        grid, line = field.grid, field.grid.axes[axis]
        self._scale, self._pairs = 1 / line.spacing, np.empty((len(places), 2), np.int32)
        walk = (math.prod(grid.shape[axis + 1 :]), grid.local_shape[axis], step)
        wraps = line.periodic and not (axis == 0 and grid.slabs.is_distributed)
        numbers = field.array.reshape(-1)
        run_split(_pair, len(places), read_only(places), numbers, *walk, wraps, self._pairs)
        self._exchange = None
        if axis == 0 and grid.slabs.is_distributed:
            beyond = grid.beyond(field.array)[step > 0].ravel()
            first = grid.beyond(np.full(grid.slabs.count, field.slabs.first))[step > 0].item()
            edge = grid.slabs.count - 1 if step > 0 else 0
            rows = np.flatnonzero(places // grid.plane_size == edge)
            far = beyond[places[rows] % grid.plane_size].astype(np.int64)
            wanted, self._far_ends = np.unique(first + far[far > 0] - 1, return_inverse=True)
            self._far_rows, self._exchange = rows[far > 0], Exchange(field.slabs, wanted)

    def add(self, out: Field, x: Field, sign: float = 1.0) -> None:
        """out += sign * the difference of x."""
        scale = sign * self._scale
        if x.size:
            run_split(_add, out.size, out, scale, read_only(x), self._pairs)
        if self._exchange is not None:
            out[self._far_rows] -= scale * self._exchange(x)[self._far_ends]


@lean_kernel
def _number(places: np.ndarray, numbers: np.ndarray, start: int, stop: int) -> None:
    for node in range(start, stop):
        numbers[places[node]] = node + 1


@lean_kernel
def _pair(
    places: np.ndarray,
    numbers: np.ndarray,
    stride: int,
    size: int,
    step: int,
    wraps: bool,
    pairs: np.ndarray,
    start: int,
    stop: int,
) -> None:
    span, line = stride * size, 0
    for node in range(start, stop):
        place = places[node]
        if not line <= place < line + span:  # division is slow, and seldom needed
            line = place - place % span
        other = place + step * stride
        is_inside = line <= other < line + span
        if not is_inside:
            other -= step * span
        pairs[node, 0] = numbers[place] - 1
        pairs[node, 1] = numbers[other] - 1 if is_inside or wraps else _NONE


@lean_kernel
def _add(out: Field, scale: float, x: Field, pairs: np.ndarray, start: int, stop: int) -> None:
    # A branch on missing neighbours would be mispredicted all along the solid's surface.
    for node in range(np.uint64(start), np.uint64(stop)):
        here, there = pairs[node, 0], pairs[node, 1]
        own, other = x[np.uint32(max(here, 0))], x[np.uint32(max(there, 0))]
        out[node] += scale * (own * (here != _NONE) - other * (there != _NONE))
