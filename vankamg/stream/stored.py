"""The coefficients of a level, stored for the stages to read in place."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from ..mesh.decomposition import Exchange
from ..mesh.grid import Grid
from ..runtime import buffers
from ..runtime.simd import LINE_BYTES
from ..runtime.threads import run_split
from .layout import AxisMap, Domain, KernelAxis


def axis_map_of(grid: Grid) -> AxisMap:
    return AxisMap.of(grid.shape, tuple(range(grid.ndim)), grid.is_distributed)


def domain_of(grid: Grid, axis_map: AxisMap) -> Domain:
    axes = [KernelAxis(axis.size, axis.periodic and axis.size > 1) for axis in grid.axes]
    return axis_map.domain(axes, grid.slabs)


class StoredFields:
    """Fields that start as zeros, by plane, field, row and column, with margins.

    A pass may reach `halo` cells beyond a rank's planes or round a periodic axis, and one stage
    may read a `radius` beyond a boundary.
    """

    def __init__(self, grid: Grid, precision: type, halo: int, count: int, radius: int = 1) -> None:
        self.grid, self.precision, self.axis_map = grid, precision, axis_map_of(grid)
        self.domain = domain_of(grid, self.axis_map)
        planes, rows, columns = self.domain.axes
        lanes = LINE_BYTES // np.dtype(precision).itemsize
        across = halo if planes.periodic or grid.is_distributed else radius
        self.margins = (across, halo * rows.periodic, (halo + -halo % 8) * columns.periodic)
        self._sizes = (self.domain.slabs.count, rows.size, columns.size)
        depth, height, width = np.add(self._sizes, np.multiply(2, self.margins)).tolist()
        # Each field ends in zeros, which stand for the weights beyond the last row and column.
        has_rows = rows.size > 1
        height, width = height + (1 + radius) * has_rows, width + radius * (not has_rows)
        self.array = buffers.zeros((depth + 1, count, height, width + -width % lanes), precision)

    @property
    def origin(self) -> int:
        """The place in the flat array of the first cell's first field."""
        plane, _, row = self.steps
        return self.margins[0] * plane + self.margins[1] * row + self.margins[2]

    @property
    def steps(self) -> tuple[int, int, int]:
        """The steps in the flat array from plane to plane, field to field, and row to row."""
        _, fields, rows, pitch = self.array.shape
        return fields * rows * pitch, rows * pitch, pitch

    def cells(self, field: int, faces: int | None = None) -> np.ndarray:
        """Return a view of one field, shaped like the cells or the `faces` across an axis."""
        shape = self.grid.local_shape if faces is None else self.grid.face_shape(faces)
        start = self.array.reshape(-1)[self.origin + field * self.steps[1] :]
        return as_strided(start, shape, np.multiply(self._strides, start.itemsize).tolist())

    def fill_margins(self) -> None:
        """Copy in the coefficients from round periodic axes, and from other ranks."""

        def wrap(start: int, stop: int) -> None:
            for axis, place in ((2, 3), (1, 2)):
                size, margin = self._sizes[axis], self.margins[axis]
                lines = np.moveaxis(self.array[start:stop], place, 0)
                for done in range(0, margin, size):  # more than once round a short axis
                    count, low, high = min(size, margin - done), margin - done, margin + size + done
                    lines[low - count : low] = lines[margin + size - count : margin + size]
                    lines[high : high + count] = lines[margin : margin + count]

        if any(self.margins[1:]):
            run_split(wrap, len(self.array), work=self.array.size // 8)
        line, slabs, margin = self.domain.axes[0], self.domain.slabs, self.margins[0]
        outside = np.r_[slabs.first - margin : slabs.first, slabs.stop : slabs.stop + margin]
        is_real = line.periodic | ((outside >= 0) & (outside < line.size))
        outside = outside[is_real & (slabs.count > 0)]
        wanted, order = np.unique(outside % line.size, return_inverse=True)
        planes = Exchange(slabs, wanted)(self.array[margin : margin + slabs.count])
        self.array[margin + outside - slabs.first] = planes[order]

    @property
    def _strides(self) -> list[int]:
        steps = (self.steps[0], self.steps[2], 1)
        return [steps[self.axis_map.places.index(axis)] for axis in range(self.grid.ndim)]
