"""A grid's face conductances and diagonal terms, stored for the stages to read in place."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...equations.lattice import Couplings, Lattice
from ...mesh.decomposition import Redistribution
from ...mesh.grid import Grid, on_faces
from ...runtime import buffers
from ...runtime.jit import inlined
from ...runtime.simd import load, spread
from ...stream.layout import AxisMap
from ...stream.stored import StoredFields, axis_map_of, domain_of
from ...stream.variable import COLUMN_FACES, DIAGONAL_TERM, PLANE_FACES, ROW_FACES
from ..graph.graph import Edges
from .pairing import Pairing

ABSENT = -1


class FlatGrid(NamedTuple):
    """A grid as set-up's kernels see it, in planes, rows and columns of a flat array.

    `origin` is where the first cell's diagonal term is. The other members are offsets from any
    cell's, to its neighbours' and to its other fields.
    """

    flat: np.ndarray
    origin: int
    steps: tuple[int, ...]
    faces: tuple[int, ...]  # to the cell before; ABSENT along an axis of one cell
    own_diagonal_term: int


@inlined
def first_of_row(stored: FlatGrid, plane: int, row: int) -> int:
    return stored.origin + plane * stored.steps[0] + row * stored.steps[1]


@inlined
def faces(stored: FlatGrid, at: int) -> Any:
    """Return, for each axis, vectors of the cells' conductances to those before and after."""
    return _along(stored, 0, at), _along(stored, 1, at), _along(stored, 2, at)


@inlined
def _along(stored: FlatGrid, axis: int, at: int) -> Any:
    flat, field = stored.flat, stored.faces[axis]
    if field == ABSENT:
        return spread(flat, 0.0), spread(flat, 0.0)
    return load(flat, at + field), load(flat, at + field + stored.steps[axis])


class Overflow(NamedTuple):
    """Our overflow nodes on one level, in its operator's scale. `overflow.py` explains them."""

    places: np.ndarray  # the cell whose block each lies in
    diagonal_terms: np.ndarray
    edges: Edges  # from both ends: rows are places in our fields, and columns are `NodeNumbers`
    total: int  # on all ranks


NO_OVERFLOW = Overflow(np.empty(0, np.int64), np.empty(0), Edges.joined([]), 0)


class GridOperator(StoredFields, Lattice):
    """The operator of a grid level, divided by `scale` to suit single precision.

    A pass may reach `halo` cells beyond a rank's planes or round a periodic axis, and so many
    further `fields` are left for the level's own use. With overflow nodes, DIAGONAL_TERM includes
    the edges to them, and the field `own_diagonal_term` does not.
    """

    own_diagonal_term, overflow = DIAGONAL_TERM, NO_OVERFLOW

    def __init__(
        self,
        grid: Grid,
        order: tuple[int, ...],
        precision: type,
        scale: float,
        halo: int,
        fields: int,
    ) -> None:
        self.order, self.scale = order, scale
        self.first_own_field = ROW_FACES + (domain_of(grid, axis_map_of(grid)).axes[1].size > 1)
        super().__init__(grid, precision, halo, self.first_own_field + fields)

    @functools.cached_property
    def free(self) -> np.ndarray:  # type: ignore[override]
        return self.couplings(self.grid.all_planes).diagonal() + self.cells(DIAGONAL_TERM) > 0

    @property
    def flat_map(self) -> AxisMap:
        """The axes of `stored`, in which the planes are those that ranks and threads divide."""
        ndim = self.grid.ndim
        if ndim == 1 and not self.grid.is_distributed:
            return AxisMap((None, None, 0))
        return AxisMap((0, *[None] * (3 - ndim), *range(1, ndim)))

    @property
    def stored(self) -> FlatGrid:
        field, arrange = self.steps[1], self.flat_map.arrange
        fields = [ABSENT if each == ABSENT else each * field for each in self._face_fields]
        strides, offsets = arrange(self._strides, 0), arrange(fields, ABSENT)
        own = self.own_diagonal_term * field
        return FlatGrid(self.array.reshape(-1), self.origin, strides, offsets, own)

    def conductances(self, axis: int) -> np.ndarray:
        """Return a view of the `n + 1` faces across an axis."""
        if self._face_fields[axis] == ABSENT:
            return np.zeros(self.grid.face_shape(axis), self.precision)
        return self.cells(self._face_fields[axis], axis)

    def starts_of(self, pairings: Sequence[Pairing]) -> tuple[np.ndarray, ...]:
        """Return the first cell of each of our blocks, and the end, along the flat axes."""
        ours = []
        for axis, pairing in enumerate(pairings):
            starts = pairing.starts - self.grid.offset[axis]
            ours.append(starts[(starts >= 0) & (starts <= self.grid.local_shape[axis])])
        return self.flat_map.arrange(ours, np.arange(2, dtype=np.int64))

    def couplings(self, planes: slice) -> Couplings:
        fields = [on_faces(self.conductances(a), planes, a) for a in range(self.grid.ndim)]
        fields.append(self.cells(self.own_diagonal_term)[planes])
        scaled = [np.multiply(each, self.scale, dtype=np.float64, order="C") for each in fields]
        return Couplings(scaled[:-1], scaled[-1])

    def attach(self, overflow: Overflow) -> None:
        """Take on overflow nodes. Sweeps keep those still, so their edges act as diagonal terms."""
        self.overflow, self.own_diagonal_term = overflow, self.first_own_field
        diagonal_terms = self.cells(DIAGONAL_TERM)
        self.cells(self.own_diagonal_term)[...] = diagonal_terms
        cells, _, weights = overflow.edges.where(overflow.edges.rows < diagonal_terms.size)
        np.add.at(diagonal_terms, np.unravel_index(cells, diagonal_terms.shape), weights)

    def copy_from(self, lattice: Lattice) -> None:
        fields = enumerate(self._face_fields)
        faces: Any = [None if field == ABSENT else self.cells(field, a) for a, field in fields]
        views = Couplings(faces, self.cells(DIAGONAL_TERM))
        lattice.write_couplings(self.array.reshape(-1), views, 1 / self.scale)
        self.fill_margins()

    def make_room(self, fields: int) -> None:
        """Leave at least so many fields for the level's own use, beside the overflow's."""
        planes, count, *sheet = self.array.shape
        if count < (needed := self.first_own_field + bool(self.overflow.total) + fields):
            self.array, old = buffers.zeros((planes, needed, *sheet), self.precision), self.array
            self.array[:, :count] = old

    def take_from(self, other: GridOperator) -> None:
        """Copy the same level from another distribution over the ranks."""
        carry = Redistribution(other.grid.slabs, self.grid.slabs, self.steps[0])
        ours, theirs = (each.array[each.margins[0] :][: each._sizes[0]] for each in (self, other))
        ours[...] = carry(theirs).reshape(ours.shape)

    @property
    def _face_fields(self) -> list[int]:
        fields, places = (PLANE_FACES, ROW_FACES, COLUMN_FACES), self.axis_map.places
        return [fields[places.index(a)] if n > 1 else ABSENT for a, n in enumerate(self.grid.shape)]
