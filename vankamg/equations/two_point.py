"""A two-point operator on a large grid, whose conductances are formed each time that they are used.

Storing them in double precision would take more memory than all the rest of a solve's operator.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..mesh.grid import Grid, Neighbours, Values
from ..runtime import buffers
from ..runtime.vectors import Field, transposed
from . import rows
from .lattice import Couplings, Lattice

Array = np.ndarray


class FaceTerms(NamedTuple):
    """What the conductances across one axis are formed from."""

    k: Values
    factors: Sequence[Array]  # for each axis, by a face's index along it
    shares: Array  # of the way across each face that lies in the cell below it
    apertures: Array | None
    boundaries: Sequence[Array | None]  # the conductances of this rank's low and high sides


@dataclass(eq=False)
class TwoPointLattice(Lattice):
    """The operator of a real medium in 2D or 3D. Its arrays are this rank's, in C order."""

    grid: Grid
    faces: Sequence[FaceTerms]
    k_is_on_faces: bool
    shift: Values
    shift_factors: Sequence[Array]  # for each axis, by a cell's index along it
    active: Array | None
    fixed: Array | None
    inside: Array | None
    free: Array | None

    def __post_init__(self) -> None:
        if self.grid.is_distributed:
            self._terms_of_rows  # noqa: B018  # its halos are collective, so no thread may be first

    def couplings(self, planes: slice) -> Couplings:
        cells = self.grid.block_shape(planes)
        shapes = [*(self.grid.face_shape(axis, cells) for axis in range(len(cells))), cells]
        sizes = list(map(math.prod, shapes))
        flat = np.empty(sum(sizes))  # the pool would keep one for each size of block
        *faces, diagonal_term = map(np.reshape, np.split(flat, np.cumsum(sizes[:-1])), shapes)
        self._store(planes, flat, Couplings(faces, diagonal_term), 1.0)
        return Couplings(faces, diagonal_term)

    def write_couplings(self, flat: Field, views: Couplings, factor: float) -> None:
        self._store(self.grid.all_planes, flat, views, factor)

    def outflow(self, u: Neighbours, planes: slice, out: Array | None = None) -> Array:
        out = buffers.empty(self.grid.block_shape(planes)) if out is None else out
        self._run(planes, _with_halo(u), _NONE, False, out.reshape(-1), -1.0)
        return out

    def residual_into(self, rhs: Field, u: Field | None, out: Field, factor: float) -> float:
        grid = self.grid
        cells = None if u is None else Neighbours(grid, u.reshape(grid.local_shape))
        squares = self._run(grid.all_planes, _with_halo(cells), rhs, True, out, factor)
        return math.sqrt(grid.comm.total(sum(squares.tolist(), 0.0)))

    def turned(self, order: Sequence[int]) -> TwoPointLattice:
        """Return the same operator with its axes in another order."""
        copies: dict[int, Array] = {}

        def turn(values: Any) -> Any:
            if not isinstance(values, np.ndarray):
                return values
            if id(values) not in copies:  # arrays that were one stay one
                copies[id(values)] = transposed(values, order)
            return copies[id(values)]

        def turn_faces(axis: int) -> FaceTerms:
            k, factors, shares, apertures, sides = self.faces[axis]
            sides = [each if each is None else np.expand_dims(each, axis) for each in sides]
            sides = [each if each is None else each.transpose(order) for each in sides]
            return FaceTerms(turn(k), [factors[a] for a in order], shares, turn(apertures), sides)

        arrays = ("shift", "active", "fixed", "inside", "free")
        turned = replace(
            self,
            grid=Grid.whole([self.grid.axes[axis] for axis in order]),
            faces=list(map(turn_faces, order)),
            shift_factors=[self.shift_factors[axis] for axis in order],
            **{name: turn(getattr(self, name)) for name in arrays},
        )
        turned.order = tuple(order)
        return turned

    def _store(self, planes: slice, flat: Field, views: Couplings, factor: float) -> None:
        def place(view: Array | None) -> list[int]:
            if view is None:
                return [rows.ABSENT, 0, 0]
            offsets = (view.ctypes.data - flat.ctypes.data, view.strides[0], view.strides[-2])
            return [each // flat.itemsize for each in offsets]

        fields = [*self._in_3d(views.conductances, None), views.diagonal_term]
        layout = np.array(list(map(place, fields)), np.int64)
        self._run(planes, _with_halo(None), _NONE, False, flat, factor, layout)

    def _run(
        self,
        planes: slice,
        u: rows.Cells,
        rhs: Field,
        clears: bool,
        out: Field,
        factor: float,
        layout: Array | None = None,
    ) -> Array:
        """Run the kernel on some planes, and return their sums of squares."""
        terms, squares = self._terms_of_rows, np.empty(planes.stop - planes.start)
        single, double = (out, _NONE) if out.dtype == np.float32 else (np.empty(0, np.float32), out)
        layout = np.empty((0, 3), np.int64) if layout is None else layout
        target = rows.Target(single, double, float(factor), layout, squares)
        rows.form_rows.run(
            len(squares),
            *(terms, u, rhs, clears, target, planes.start),
            work=len(squares) * self.grid.plane_size,
            scratch=rows.scratch_for_rows(terms.shape),
        )
        return squares

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_terms_of_rows"}

    @functools.cached_property
    def _terms_of_rows(self) -> rows.Terms:
        grid, faces = self.grid, self._in_3d(self.faces, None)
        active, fixed, inside = (
            _with_halo(None if mask is None else Neighbours(grid, mask), bool)
            for mask in (self.active, self.fixed, self.inside)
        )
        places, k = zip(
            *self._in_3d(list(map(self._k_across, range(grid.ndim))), _NO_FACES), strict=True
        )
        apertures = tuple(_flat(each and each.apertures) for each in faces)
        shift = _flat(self.shift if np.ndim(self.shift) else None)
        shape = tuple(self._in_3d(grid.local_shape, 1))
        return rows.Terms(shape, places, k, apertures, active, fixed, inside, shift, *self._table())

    def _k_across(self, axis: int) -> tuple[int, rows.Cells]:
        """Return where an axis's k lies, and its values if they are an array."""
        k = self.faces[axis].k
        if self.grid.shape[axis] == 1:
            return _NO_FACES
        if not isinstance(k, np.ndarray):
            return rows.ONES, _with_halo(None)
        if self.k_is_on_faces:
            return rows.ON_FACES, (_flat(k), _NONE)
        return rows.IN_CELLS, _with_halo(Neighbours(self.grid, k))

    def _table(self) -> tuple[Array, Array]:
        """Return `Terms.starts` and `Terms.table`. A k or a shift that is a number goes in here."""

        def in_3d(factors: Sequence[Array], values: Values) -> list[Any]:
            first, *others = self._in_3d(factors, np.ones(2))
            return [first if np.ndim(values) else values * first, *others]

        by_axis = []
        for axis, (k, factors, shares, _, sides) in enumerate(self.faces):
            factors = list(map(np.array, factors))
            factors[axis][[side for across, side in self.grid.boundaries() if across == axis]] = 0.0
            by_axis.append([*in_3d(factors, k), shares, *sides])
        runs = [
            *self._in_3d(by_axis, [None] * 6),
            [*in_3d(self.shift_factors, self.shift), *[None] * 3],
        ]
        pieces = [_flat(each) for own in runs for each in own]
        sizes = np.array(list(map(len, pieces)), np.int64)
        starts = np.where(sizes > 0, np.cumsum(sizes) - sizes, rows.ABSENT)
        return starts.reshape(len(runs), -1), np.concatenate(pieces)

    def _in_3d(self, values: Sequence[Any], filler: Any) -> list[Any]:
        """Return a value for the planes, the rows and the columns. A 2D grid has one row."""
        return [values[0], *[filler] * (3 - len(values)), *values[1:]]


_NONE = np.empty(0)
_NO_FACES = rows.NO_FACES, (_NONE, _NONE)


def _flat(array: Any) -> Array:
    return _NONE if array is None else array.ravel()


def _with_halo(cells: Neighbours | None, kind: Any = np.float64) -> rows.Cells:
    if cells is None:
        return np.empty(0, kind), np.empty(0, kind)
    return np.ravel(cells.array.astype(kind, copy=False)), np.concatenate(
        cells.beyond, None, dtype=kind
    )
