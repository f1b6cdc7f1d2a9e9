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
        flat = buffers.empty(sum(sizes))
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
        outs = (out, _NONE) if out.dtype == np.float32 else (np.empty(0, np.float32), out)
        layout = np.empty((0, 3), np.int64) if layout is None else layout
        target = rows.Target(*outs, float(factor), layout, squares)
        rows.form_rows.run(
            len(squares),
            *(terms, u, rhs, clears, target, planes.start),
            work=len(squares) * self.grid.plane_size,
            scratch=rows.scratch_for_rows(terms.shape),
        )
        return squares

    @functools.cached_property
    def _terms_of_rows(self) -> rows.Terms:
        grid, one = self.grid, np.ones(2)
        runs: list[list[Array | None]] = []
        places, k_by_axis = [], []
        halo = functools.cache(lambda key: _with_halo(Neighbours(grid, by_id[key])))
        by_id = {id(each.k): np.asarray(each.k) for each in self.faces}
        for line, own in self._in_3d(list(zip(grid.axes, self.faces, strict=True)), (None, None)):
            if own is None or (line.size == 1):
                place, k, factors = rows.NO_FACES, (_NONE, _NONE), [one] * 3
            else:
                place, k, factors = rows.ONES, (_NONE, _NONE), self._in_3d(own.factors, one)
                if not isinstance(own.k, np.ndarray):
                    factors[0] = own.k * factors[0]
                elif self.k_is_on_faces:
                    place, k = rows.ON_FACES, (own.k.reshape(-1), _NONE)
                else:
                    place, k = rows.IN_CELLS, halo(id(own.k))
            places.append(place)
            k_by_axis.append(k)
            runs.append([*factors, *([own.shares, *own.boundaries] if own else [None] * 3)])
        for axis, side in grid.boundaries():
            across = axis and axis + 3 - grid.ndim
            runs[across][across] = shut = np.array(runs[across][across])
            shut[side] = 0.0
        factors, is_number = self._in_3d(self.shift_factors, one), np.ndim(self.shift) == 0
        factors[0] = self.shift * factors[0] if is_number else factors[0]
        runs.append([*factors, None, None, None])
        pieces = [_NONE if each is None else each.ravel() for own in runs for each in own]
        sizes = np.array(list(map(len, pieces)))
        starts = np.where(sizes > 0, np.cumsum(sizes) - sizes, rows.ABSENT).reshape(len(runs), -1)
        apertures = (own and own.apertures for own in self._in_3d(self.faces, None))
        masks = (mask if mask is None else Neighbours(grid, mask) for mask in self._masks)
        return rows.Terms(
            tuple(self._in_3d(grid.local_shape, 1)),
            tuple(places),
            tuple(k_by_axis),
            tuple(_NONE if each is None else each.reshape(-1) for each in apertures),
            *(_with_halo(mask, bool) for mask in masks),
            _NONE if is_number else np.reshape(self.shift, -1),
            starts.astype(np.int64),
            np.concatenate(pieces),
        )

    @property
    def _masks(self) -> tuple[Array | None, ...]:
        return self.active, self.fixed, self.inside

    def _in_3d(self, values: Sequence[Any], filler: Any) -> list[Any]:
        """Return a value for the planes, the rows and the columns. A 2D grid has one row."""
        return [values[0], *[filler] * (3 - len(values)), *values[1:]]


_NONE = np.empty(0)


def _with_halo(cells: Neighbours | None, kind: type = np.float64) -> rows.Cells:
    if cells is None:
        return np.empty(0, kind), np.empty(0, kind)
    inner, beyond = (
        np.ascontiguousarray(cells.array, kind),
        np.concatenate(cells.beyond, dtype=kind),
    )
    return inner.reshape(-1), beyond.reshape(-1)
