"""The finest level of an image, held in bricks."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...equations.lattice import Lattice, Material
from ...mesh.decomposition import Slabs
from ...mesh.grid import Grid
from ...runtime import buffers
from ...runtime.jit import read_only
from ...runtime.memory import require_memory
from ...runtime.vectors import Field, take
from ..graph.aggregation import LONE
from ..graph.tier import Nodes
from ..tier import Regions, Tier
from . import passes
from .coarsening import Pieces
from .edges import Edges
from .layout import Bricks
from .masks import BITS, Masks
from .simd import LANES
from .stencil import Stencil

_BYTES_PER_BRICK = 700


def can_be_numbered(grid: Grid, masks: Masks) -> bool:
    """Whether 32 bits suffice for every rank's lanes."""
    return LANES * (grid.comm.largest(int(masks.bricks.sum())) + 1) < 2**31


class BrickTier(Tier):
    layout = "bricks"

    def __init__(self, lattice: Lattice, masks: Masks, material: Material) -> None:
        grid, cells = lattice.grid, int(masks.cells.sum())
        with grid.comm.guard():
            require_memory(
                _BYTES_PER_BRICK * masks.bricks.sum() + 16 * math.prod(grid.local_shape),
                f"A medium of {cells:,} active cells",
                "Crop it, or use vankamg.mpi.",
            )
        self.lattice, self.material = lattice, material
        self.slabs, self.bricks = Slabs.of_counts(grid.comm, cells), Bricks(grid, masks)
        self.edges = Edges(lattice, self.bricks, material.conductances)
        self.weakest_tie = -grid.comm.largest(-self.edges.strengths.min(initial=math.inf))
        self._exact = self.stencil(np.float64, 1.0)

    def aggregate(self) -> Nodes:
        self.pieces = Pieces(self.bricks, self.edges)
        return self.pieces.nodes(self.material)

    def finer_regions(self, coarse: Regions) -> Regions:
        labels, is_singular = coarse
        if not is_singular.any():
            return labels[:0], is_singular
        labels = np.append(np.where(is_singular[labels], labels, LONE), LONE).astype(np.int32)
        return take(labels, self.bricks.groups), is_singular

    def pack(self, array: np.ndarray) -> Field:
        return self.bricks.gather(array)

    def unpack(self, field: Field) -> np.ndarray:
        return self.bricks.scatter(field)

    def places(self, unknowns: np.ndarray) -> np.ndarray:
        return self.bricks.places(unknowns)

    def residual(self, rhs: Field, u: Field, out: Field) -> Field:
        self.residual_into(rhs, u, out, 1.0)
        return out

    def __str__(self) -> str:
        return f"{self.size:,} cells in bricks"

    def stencil(self, precision: type, scale: float) -> Stencil:
        """The operator over `scale`, without its loose links."""
        bricks, ones = self.bricks, buffers.zeros(BITS.size, precision)
        ones += BITS.ravel()
        links, shift = self.material
        x, y, z, diagonal_term = (precision(value / scale) for value in (*links, shift))
        ties = (self.edges.ties / scale).astype(precision)
        return Stencil(bricks.rows, bricks.cuts, bricks.lags, (x, y, z), diagonal_term, ties, ones)

    def each_chunk(self, loop: Callable[..., None], *arguments: Any) -> None:
        """`loop(*arguments, start, stop)` on each chunk, side by side."""
        self.bricks.each_chunk(lambda chunk: loop(*arguments, chunk, chunk + 1))

    def residual_into(self, rhs: Field | None, u: Field | None, out: Field, factor: float) -> float:
        """out = factor (rhs - A u), in either precision. Returns the norm of rhs - A u."""
        nothing, squares = np.empty(0), np.empty(len(self.bricks.lags))
        inflow = nothing if u is None else self.edges.inflow(self.edges.ends(u), -1.0, 1.0)
        fields = (read_only(nothing if field is None else field) for field in (rhs, u))
        out[:LANES] = 0.0
        self.each_chunk(passes.residual, self._exact, *fields, inflow, factor, out, squares)
        return math.sqrt(self.slabs.comm.total(sum(squares.tolist(), 0.0)))
