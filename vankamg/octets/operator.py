"""An image's operator, laid out in octets."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..problem.discretisation import Discretisation
from ..runtime import buffers
from ..runtime.jit import read_only
from ..runtime.slabs import Slabs
from ..runtime.vectors import Field
from . import passes
from .edges import Edges
from .layout import Octets
from .masks import BITS, Masks
from .simd import LANES
from .stencil import Stencil


class Operator:
    """Every link along an axis has one of the `weights`, and every cell the `shift`."""

    def __init__(
        self, equations: Discretisation, masks: Masks, weights: Sequence[float], shift: float
    ) -> None:
        self.equations, self.weights, self.shift = equations, weights, shift
        self.cells = Slabs.of_counts(equations.grid.team, int(masks.cells.sum()))
        self.octets = Octets(equations.grid, masks)
        self.edges = Edges(equations, self.octets, weights)
        self._exact = self.stencil(np.float64, 1.0)

    def stencil(self, precision: type, scale: float) -> Stencil:
        """The operator over `scale`, without its loose links."""
        octets, ones = self.octets, buffers.zeros(BITS.size, precision)
        ones += BITS.ravel()
        x, y, z, shift = (precision(value / scale) for value in (*self.weights, self.shift))
        ties = (self.edges.ties / scale).astype(precision)
        return Stencil(octets.rows, octets.cuts, octets.lags, (x, y, z), shift, ties, ones)

    def each_chunk(self, loop: Callable[..., None], *arguments: Any) -> None:
        """`loop(*arguments, start, stop)` on each chunk, side by side."""
        self.octets.each_chunk(lambda chunk: loop(*arguments, chunk, chunk + 1))

    def residual_into(self, rhs: Field | None, u: Field | None, out: Field, factor: float) -> float:
        """out = factor (rhs - A u), in either precision. Returns the norm of rhs - A u."""
        nothing, squares = np.empty(0), np.empty(len(self.octets.lags))
        inflow = nothing if u is None else self.edges.inflow(self.edges.ends(u), -1.0, 1.0)
        fields = (read_only(nothing if field is None else field) for field in (rhs, u))
        out[:LANES] = 0.0
        self.each_chunk(passes.residual, self._exact, *fields, inflow, factor, out, squares)
        return math.sqrt(self.cells.team.total(sum(squares.tolist(), 0.0)))
