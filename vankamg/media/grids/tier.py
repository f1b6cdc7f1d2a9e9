"""A level that is held as a grid."""

import math

import numpy as np

from ...multigrid.backend import require_grid_memory
from ...multigrid.method import Method
from ...problem.grid import Grid
from ...problem.lattice import Lattice
from ...runtime.vectors import Field, power_of_two
from ..graphs.aggregation import Blocks
from ..graphs.cells import Cells
from ..graphs.coarsening import coarsen
from ..graphs.tier import Nodes
from ..tier import Tier
from .coarsening import Coarsening, sample_of
from .lattice import Span
from .smoothing import smoothing_of
from .weights import Weights


class GridTier(Tier):
    """Its fields have an entry for every cell, which is zero unless the cell is free. If the
    next level is a graph of cells, `coarse_cells` are that graph's nodes."""

    layout = "grid"
    coarse_cells: Cells | None = None

    def __init__(
        self, lattice: Lattice, spans: list[Span], method: Method, scale: float | None
    ) -> None:
        self.lattice, grid, sample = lattice, lattice.grid, sample_of(lattice)
        self.slabs, self.plane_size, smoothing = grid.slabs, grid.plane_size, smoothing_of(method)
        if scale is None:
            scale = power_of_two(sample.strong_diagonal) if method.precision == "single" else 1.0
        extra = smoothing.extra_fields(grid.ndim)
        self.weights = Weights(grid, method.dtype, scale, smoothing.halo, extra)
        self.coarsening = Coarsening(lattice, spans, sample, self.weights.fill)

    def aggregate(self) -> tuple[Nodes, int]:
        cells, blocks = Cells(self.lattice), Blocks(self.lattice.grid)
        graph = cells.graph()
        coarsening, coarse, keys = coarsen(graph, blocks.keys(cells.places), blocks)
        self.aggregates = coarsening.from_places(cells.places, math.prod(cells.grid.local_shape))
        self.free_cells = graph.size
        return Nodes(coarse, keys, blocks), graph.size

    def pack(self, array: np.ndarray) -> Field:
        grid, free = self.lattice.grid, self.lattice.free
        if free is None:
            return np.require(array, np.float64, ["C", "A"]).reshape(-1)
        packed = np.zeros(grid.local_shape)
        grid.each_block(lambda planes: np.copyto(packed[planes], array[planes], where=free[planes]))
        return packed.reshape(-1)

    def unpack(self, field: Field) -> np.ndarray:
        return field.reshape(self.lattice.grid.local_shape)

    def places(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns

    def residual(self, rhs: Field, u: Field, out: Field) -> Field:
        self.lattice.residual_into(rhs, u, out, 1.0)
        return out

    def __str__(self) -> str:
        return f"grid of {'x'.join(map(str, self.lattice.grid.shape))} cells"


def require_room(grid: Grid, method: Method) -> None:
    """f, k and u; then weights and fields on the finest level, and on those below."""
    ndim, width = grid.ndim, np.dtype(method.dtype).itemsize
    finest = width * (max(ndim, 2) + 1 + smoothing_of(method).extra_fields(ndim) + 6)
    require_grid_memory(grid, 24 + finest + (width * (ndim + 4) + 8 * (ndim + 1)) / (2**ndim - 1))
