"""Flat fields over a rank's cells and one layer more, so that each neighbour is a stride away."""

import contextlib
import math
from collections.abc import Iterable, Iterator

import numpy as np

from ..runtime import buffers
from ..runtime.simd import LINE_BYTES
from .decomposition import Exchange
from .grid import HIGH, LOW, Grid, layer

Array = np.ndarray


class Halo:
    """The layout of such fields. Their halo is zero, unless it has been filled.

    `span` has the first and the last cell's place. A vector that starts there may be moved by a
    stride along each axis, and still lie inside a field.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, self.shape = grid, tuple(size + 2 for size in grid.local_shape)
        self.strides = tuple(math.prod(self.shape[axis + 1 :]) for axis in range(grid.ndim))
        self.size = math.prod(self.shape) + LINE_BYTES // 8
        self.span = sum(self.strides), math.prod(self.shape) - sum(self.strides)
        size, periodic, self._exchanges = grid.shape[0], grid.axes[0].periodic, {}
        for side, plane in ((LOW, grid.slabs.first - 1), (HIGH, grid.slabs.stop)):
            wanted = np.array([plane % size] if periodic or 0 <= plane < size else [], int)
            if periodic or grid.is_distributed:
                self._exchanges[side] = Exchange(grid.slabs, wanted)

    def whole(self, field: Array) -> Array:
        """Return a view of a field that has the grid's axes, with the halo."""
        return field[: math.prod(self.shape)].reshape(self.shape)

    def cells(self, field: Array) -> Array:
        """Return a view of a field's own cells."""
        return self.whole(field)[(slice(1, -1),) * self.grid.ndim]

    def sides(self, field: Array, planes: slice, axis: int) -> tuple[Array, Array]:
        """Return views of the values below and above the `n + 1` faces of a run of planes."""
        index = [slice(planes.start + 1, planes.stop + 1), *[slice(1, -1)] * (self.grid.ndim - 1)]
        index[axis] = slice(planes.start, planes.stop + 2) if axis == 0 else slice(None)
        around = self.whole(field)[tuple(index)]
        return around[layer(axis, slice(-1))], around[layer(axis, slice(1, None))]

    def new(self) -> Array:
        """Return a field whose halo is zero, and whose cells hold anything."""
        self.clear(field := buffers.empty(self.size), range(self.grid.ndim))
        return field

    def clear(self, field: Array, axes: Iterable[int]) -> None:
        """Set a field's halo to zero along some axes."""
        whole = self.whole(field)
        field[whole.size :] = 0
        for axis in axes:
            whole[layer(axis, LOW)] = whole[layer(axis, HIGH)] = 0

    def field_of(self, array: Array) -> Array:
        """Return an array as a new field, with a halo of zeros."""
        field = np.zeros(self.size, array.dtype)
        self.cells(field)[...] = array
        return field

    def around(self, array: Array) -> Array:
        """Return an array as a new field, with its halo filled. This is collective."""
        self.fill(field := self.field_of(array))
        return field

    def fill(self, *fields: Array) -> None:
        """Copy in the cells from round periodic axes and from other ranks. This is collective."""
        for whole in map(self.whole, fields):
            for axis in self._wrapped_axes:
                whole[layer(axis, LOW)] = whole[layer(axis, -2)]
                whole[layer(axis, HIGH)] = whole[layer(axis, 1)]
            for side, exchange in self._exchanges.items():
                exchange(whole[1:-1], whole[side][None][: exchange.count])

    @contextlib.contextmanager
    def filled(self, *fields: Array) -> Iterator[None]:
        """Fill the halos of some fields for a while."""
        self.fill(*fields)
        yield
        for field in fields:
            self.clear(field, [*self._wrapped_axes, *[0] * bool(self._exchanges)])

    @property
    def _wrapped_axes(self) -> list[int]:
        return [axis for axis, line in enumerate(self.grid.axes) if axis and line.periodic]
