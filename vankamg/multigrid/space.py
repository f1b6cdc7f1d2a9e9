"""The map between the arrays of a problem and the flat fields of a level."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ..runtime import buffers
from ..runtime.threads import run_split
from ..runtime.vectors import Field, transposed


class Space(Protocol):
    """A space says which cells a level's fields hold, and in what order."""

    def pack(self, array: np.ndarray) -> Field:
        """Return the unknowns of an array as a float64 field, which may share its memory."""

    def unpack(self, field: Field) -> np.ndarray:
        """Return the array of a field, with zeros in other cells. It may share its memory."""


class GridSpace:
    """A space with an entry for every cell, which is zero unless the cell is `free`.

    `order` lists the axes from slowest to fastest in a field. By default it is C order.
    """

    def __init__(
        self, shape: Sequence[int], order: Sequence[int] = (), free: np.ndarray | None = None
    ) -> None:
        self._order, self._free = list(order or range(len(shape))), free
        self._stored_shape = [shape[axis] for axis in self._order]
        self._inverse = [self._order.index(axis) for axis in range(len(shape))]

    def pack(self, array: np.ndarray) -> Field:
        if (free := self._free) is None:
            field = np.ascontiguousarray(array.transpose(self._order), np.float64).ravel()
            return field if field.flags.aligned else field.copy()
        cells = self.view(field := buffers.zeros(free.size))

        def copy(first: int, stop: int) -> None:
            np.copyto(cells[first:stop], array[first:stop], where=free[first:stop])

        run_split(copy, len(free), work=free.size)
        return field

    def unpack(self, field: Field) -> np.ndarray:
        return np.ascontiguousarray(self.view(field))

    def view(self, field: Field) -> np.ndarray:
        """Return a view of a field that has the grid's own axes."""
        return field.reshape(self._stored_shape).transpose(self._inverse)


class TurnedSpace:
    """The space of a level whose grid has the caller's axes in another `order`."""

    def __init__(self, turned: Space, order: Sequence[int]) -> None:
        self._turned, self._order = turned, order

    def pack(self, array: np.ndarray) -> Field:
        return self._turned.pack(transposed(array, self._order))

    def unpack(self, field: Field) -> np.ndarray:
        return transposed(self._turned.unpack(field), np.argsort(self._order).tolist())
