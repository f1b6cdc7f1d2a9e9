"""A level's links and sinks, laid out for the streamed stages to read in place."""

import numpy as np

from ...problem.grid import Grid
from ...problem.lattice import Couplings
from ...runtime import buffers
from ...runtime.jit import lean_kernel
from ...runtime.simd import LINE_BYTES
from ...runtime.slabs import Exchange
from ...stream.layout import Layout
from ...stream.pipeline import Block, Coefficients, Line
from ...stream.variable import COLUMN_LINK, PLANE_LINK, ROW_LINK, SINK


def block_of(grid: Grid, layout: Layout) -> Block:
    return layout.block(
        [Line(axis.size, axis.periodic and axis.size > 1) for axis in grid.axes], grid.slabs
    )


class Weights:
    """They are divided by `scale`, to suit singles. A pass may reach `halo` cells beyond a rank's
    planes or round a periodic axis, and a smoother may keep `extra` fields of its own."""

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

    def fill(self, planes: slice, couplings: Couplings) -> None:
        parts = {SINK: couplings.sink}
        for field, axis in zip(
            (PLANE_LINK, ROW_LINK, COLUMN_LINK), self.layout.places, strict=True
        ):
            if axis is not None and field < self.first_extra:
                parts[field] = couplings.links[axis]
        corner = np.add(self.margins, self.layout.arrange([planes.start, 0, 0], 0))
        sizes = tuple(self.layout.arrange(couplings.sink.shape, 1))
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
    for plane in range(sizes[0]):
        for row in range(sizes[1]):
            source = values[plane, row]
            target = array[corner[0] + plane, field, corner[1] + row, corner[2] :]
            for column in range(sizes[2]):
                target[column] = factor * source[column]
