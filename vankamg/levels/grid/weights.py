"""A level's links and sinks, laid out for the streamed stages to read in place."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ...equations.lattice import Couplings, Lattice
from ...mesh.decomposition import Exchange, Redistribution
from ...mesh.grid import Grid, on_faces
from ...runtime import buffers
from ...runtime.jit import inlined, lean_kernel
from ...runtime.simd import LINE_BYTES, load, spread
from ...stream.layout import Layout
from ...stream.pipeline import Block, Coefficients, Line
from ...stream.variable import COLUMN_LINK, DIAGONAL_TERM, PLANE_LINK, ROW_LINK
from .pairing import Pairing

ABSENT = -1


class Frame(NamedTuple):
    """For set-up's kernels, which see every grid as planes, rows and columns: where in `flat` the
    first cell's sink is, and from any cell's sink, its neighbours' and its other fields."""

    flat: np.ndarray
    origin: int
    steps: tuple[int, ...]
    links: tuple[int, ...]  # to the cell before; ABSENT along an axis of one cell
    own_diagonal_term: int


@inlined
def first_of_row(frame: Frame, plane: int, row: int) -> int:
    return frame.origin + plane * frame.steps[0] + row * frame.steps[1]


@inlined
def faces(frame: Frame, at: int) -> Any:
    """Along each axis, a vector of cells' links to those before and after."""
    return _along(frame, 0, at), _along(frame, 1, at), _along(frame, 2, at)


@inlined
def _along(frame: Frame, axis: int, at: int) -> Any:
    flat, link = frame.flat, frame.links[axis]
    if link == ABSENT:
        return spread(flat, 0.0), spread(flat, 0.0)
    return load(flat, at + link), load(flat, at + link + frame.steps[axis])


def block_of(grid: Grid, layout: Layout) -> Block:
    return layout.block(
        [Line(axis.size, axis.periodic and axis.size > 1) for axis in grid.axes], grid.slabs
    )


class Weights(Lattice):
    """They are divided by `scale`, to suit singles. A pass may reach `halo` cells beyond a rank's
    planes or round a periodic axis, and there are `extra` fields for other uses.

    Where a level has extras, the sweeps take the links to them for sinks, and the field `own_sink`
    holds the sinks without those.
    """

    own_diagonal_term = DIAGONAL_TERM

    def __init__(self, grid: Grid, precision: type, scale: float, halo: int, extra: int) -> None:
        self.grid, self.precision, self.scale = grid, precision, scale
        self.layout = Layout.of(grid.shape, tuple(range(grid.ndim)), grid.slabs.is_distributed)
        self.block = block_of(grid, self.layout)
        planes, rows, columns = self.block.axes
        lanes = LINE_BYTES // np.dtype(precision).itemsize
        across = halo if planes.periodic or grid.slabs.is_distributed else 1
        self.margins = (across, halo * rows.periodic, (halo + -halo % 8) * columns.periodic)
        self._sizes = (self.block.slabs.count, rows.size, columns.size)
        depth, height, width = (
            size + 2 * margin for size, margin in zip(self._sizes, self.margins, strict=True)
        )
        # Each field ends in zeros, which stand for the links beyond the last row and column.
        self.has_rows, self.first_extra = rows.size > 1, ROW_LINK + (rows.size > 1)
        height, width = height + 2 * self.has_rows, width + (not self.has_rows)
        shape = (depth + 1, self.first_extra + extra, height, width + -width % lanes)
        self.array = buffers.zeros(shape, precision)

    @property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.array, self.margins)

    @property
    def steps(self) -> tuple[int, int, int]:
        """In the flat array: from plane to plane, from field to field, and from row to row."""
        _, fields, rows, pitch = self.array.shape
        return fields * rows * pitch, rows * pitch, pitch

    @functools.cached_property
    def free(self) -> np.ndarray:  # type: ignore[override]
        return self.couplings(self.grid.all_planes).diagonal() + self.cells(DIAGONAL_TERM) > 0

    @property
    def frame_layout(self) -> Layout:
        grid = self.grid
        is_row = grid.ndim == 1 and not grid.slabs.is_distributed
        return Layout(
            (None, None, 0) if is_row else (0, *[None] * (3 - grid.ndim), *range(1, grid.ndim))
        )

    @property
    def frame(self) -> Frame:
        field, arrange = self.steps[1], self.frame_layout.arrange
        links = [ABSENT if each == ABSENT else each * field for each in self._link_fields]
        origin = int(np.dot(self.margins, (self.steps[0], self.steps[2], 1)))
        strides, offsets = tuple(arrange(self._strides, 0)), tuple(arrange(links, ABSENT))
        return Frame(
            self.array.reshape(-1), origin, strides, offsets, self.own_diagonal_term * field
        )

    def cells(self, field: int, faces: int | None = None) -> np.ndarray:
        """A view of one field, shaped like the cells or like the `faces` across an axis."""
        shape = self.grid.local_shape if faces is None else self.grid.face_shape(faces)
        start = self.array.reshape(-1)[self.frame.origin + field * self.steps[1] :]
        return as_strided(start, shape, np.multiply(self._strides, start.itemsize).tolist())

    def links(self, axis: int) -> np.ndarray:
        """A view of the `n + 1` faces across an axis."""
        if self._link_fields[axis] == ABSENT:
            return np.zeros(self.grid.face_shape(axis), self.precision)
        return self.cells(self._link_fields[axis], axis)

    def starts_of(self, pairings: Sequence[Pairing]) -> tuple[np.ndarray, ...]:
        """Along each axis of the frame, the first cell of each of our blocks, and the end."""
        slabs, (first, *others) = self.grid.slabs, (each.starts.copy() for each in pairings)
        ours = first[(slabs.first <= first) & (first <= slabs.stop)] - slabs.first
        return tuple(self.frame_layout.arrange([ours, *others], np.arange(2, dtype=np.int64)))

    def couplings(self, planes: slice) -> Couplings:
        links = (on_faces(self.links(axis), planes, axis) for axis in range(self.grid.ndim))
        parts = (*links, self.cells(self.own_diagonal_term)[planes])
        *scaled, diagonal_term = (
            np.multiply(part, self.scale, dtype=np.float64, order="C") for part in parts
        )
        return Couplings(scaled, diagonal_term)

    def copy_from(self, lattice: Lattice) -> None:
        self.grid.each_block(lambda planes: self._fill(planes, lattice.couplings(planes)))
        self.fill_margins()

    def take_from(self, other: Weights) -> None:
        """The same level on other ranks."""
        carry = Redistribution(other.grid.slabs, self.grid.slabs, self.steps[0])
        ours, theirs = (
            each.array[each.margins[0] :][: each.grid.slabs.count] for each in (self, other)
        )
        ours[...] = carry(theirs).reshape(ours.shape)

    @property
    def _strides(self) -> list[int]:
        steps = (self.steps[0], self.steps[2], 1)
        return [steps[self.layout.places.index(axis)] for axis in range(self.grid.ndim)]

    @property
    def _link_fields(self) -> list[int]:
        fields, places = (PLANE_LINK, ROW_LINK, COLUMN_LINK), self.layout.places
        return [fields[places.index(a)] if n > 1 else ABSENT for a, n in enumerate(self.grid.shape)]

    def _fill(self, planes: slice, couplings: Couplings) -> None:
        parts = {DIAGONAL_TERM: couplings.diagonal_term}
        parts |= dict(zip(self._link_fields, couplings.conductances, strict=True))
        parts.pop(ABSENT, None)
        corner = np.add(self.margins, self.layout.arrange([planes.start, 0, 0], 0))
        sizes = tuple(self.layout.arrange(couplings.diagonal_term.shape, 1))
        for field, values in parts.items():
            values = values.reshape(self.layout.arrange(values.shape, 1))
            _copy_scaled(values, 1 / self.scale, sizes, self.array, field, corner)

    def fill_margins(self) -> None:
        """Copy in the weights from round periodic axes, and from other ranks."""
        for axis, place in ((2, 3), (1, 2)):
            size, margin = self._sizes[axis], self.margins[axis]
            outside = np.r_[-margin:0, size : size + margin]
            lines = np.moveaxis(self.array, place, 0)
            lines[margin + outside] = lines[margin + outside % size]
        line, slabs, margin = self.block.axes[0], self.block.slabs, self.margins[0]
        outside = np.r_[slabs.first - margin : slabs.first, slabs.stop : slabs.stop + margin]
        outside = outside[
            (line.periodic | ((outside >= 0) & (outside < line.size))) & (slabs.count > 0)
        ]
        wanted, order = np.unique(outside % line.size, return_inverse=True)
        planes = Exchange(slabs, wanted)(self.array[margin : margin + slabs.count])
        self.array[margin + outside - slabs.first] = planes[order]


@lean_kernel
def _copy_scaled(
    values: np.ndarray,
    factor: float,
    sizes: tuple[int, ...],
    array: np.ndarray,
    field: int,
    corner: np.ndarray,
) -> None:
    least = np.finfo(array.dtype).tiny  # a link that underflowed would cut a region loose
    for plane in range(sizes[0]):
        for row in range(sizes[1]):
            source = values[plane, row]
            target = array[corner[0] + plane, field, corner[1] + row, corner[2] :]
            for column in range(sizes[2]):
                value = factor * source[column]
                target[column] = max(value, least) if value > 0 else 0.0
