"""From the caller's vectors to arrays on the grid and back, with the rows that stand alone."""

from typing import Any

import numpy as np

from ...mesh.decomposition import without
from .reading import Layout, Reading

Array = np.ndarray


class Numbering:
    """The rows' cells, within the least box that holds all the rows that are not lone.

    `free` says which of the box's cells have such a row, unless they all do.
    """

    def __init__(self, layout: Layout, reading: Reading) -> None:
        self._shape, self._places, self.size = layout.shape, layout.places, len(reading.lone)
        self.box, self.free = (slice(None),) * len(layout.shape), None
        if layout.places is None and not reading.lone.any():
            return
        free, axes = self.on_grid(~reading.lone), tuple(range(len(layout.shape)))
        runs = [np.flatnonzero(free.any(axis=without(axes, axis))) for axis in axes]
        self.box = tuple(
            slice(None) if periodic else slice(run[0], run[-1] + 1) if len(run) else slice(1)
            for run, periodic in zip(runs, reading.stencil.periodic, strict=True)
        )
        self.free = None if free[self.box].all() else np.ascontiguousarray(free[self.box])

    def on_grid(self, vector: Array) -> Array:
        """Return a vector as an array over the box, which may share its memory."""
        if self._places is None:
            return vector.reshape(self._shape)[self.box]
        whole = np.zeros(self._shape, vector.dtype)
        whole.reshape(-1)[self._places] = vector
        return whole[self.box]

    def in_rows(self, array: Array) -> Array:
        """Undo `on_grid`, with zeros for the rows outside the box."""
        if array.shape != self._shape:
            array, inside = np.zeros(self._shape, array.dtype), array
            array[self.box] = inside
        return array.reshape(-1) if self._places is None else array.take(self._places)

    def row_of(self, cell: int) -> int:
        """Return the row of a cell of the box, given its flat index."""
        return int(self.on_grid(np.arange(self.size)).flat[cell])


class LoneRows:
    """Rows of the identity, or with a penalty on the diagonal, which just set their own unknowns.

    If any is coupled to another row, copies of those rows and columns are kept.
    """

    def __init__(self, A: Any, reading: Reading, are_coupled: bool) -> None:
        self.rows = np.flatnonzero(reading.lone)
        self._diagonals = reading.diagonals.take(self.rows)
        self._empty = self.rows[self._diagonals == 0]
        self._diagonals[self._diagonals == 0] = np.inf
        self.are_coupled = are_coupled and len(self.rows) > 0
        if self.are_coupled:
            self._columns, self._entries = A[:, self.rows], A[self.rows]

    def require_solvable(self, b: Array) -> None:
        """Raise unless b is zero in all the rows that have no entry."""
        for row in self._empty[b[self._empty] != 0][:1]:
            raise ValueError(
                f"Row {row} of A is zero, but b is {b[row]} there, so no solution exists. Give the "
                "row a diagonal entry, or make b zero in it."
            )

    def eliminated(self, b: Array) -> Array:
        """Return b less what the lone rows' unknowns add to the others. It may be b itself."""
        return b - self._columns @ self._values(b) if self.are_coupled else b

    def substitute(self, b: Array, x: Array) -> None:
        """Write the lone rows' unknowns into x, given the others."""
        x[self.rows] = self._values(b)
        if self.are_coupled:
            x[self.rows] += (b[self.rows] - self._entries @ x) / self._diagonals

    def _values(self, b: Array) -> Array:
        return b.take(self.rows) / self._diagonals
