"""A level of a box of fluid, whose passes carry the velocities and the pressure together."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...lfa.coupled import coupled_sweep
from ...mesh.decomposition import Redistribution, Slabs
from ...multigrid.level import SHRINKAGE_PER_REVISIT, Matrix
from ...multigrid.method import Method
from ...multigrid.null_space import NodeRegions
from ...runtime.vectors import Field
from ...stream.bands import AxisPair, Transfer
from ...stream.level import StreamedLevel, recent
from ..direct.sparse import SparseLU, require_room_for_factors
from .axes import prolongation, restriction
from .grid import FlowGrid
from .pipeline import FlowPipeline

# From one level that is visited twice to the next. In 2D a W cycle takes about as few iterations
# with every other level as with each, in two thirds of the time. An F cycle needs each, to make up
# for the V cycles inside it.
_SHRINKAGE = {"V": 0, "W": 6, "F": SHRINKAGE_PER_REVISIT}
# Up to this many cells, set-up would take as long as a solve. Such levels take a few MB at most.
_LARGEST_KEPT, _LARGEST_KEPT_FACTORS = 300_000, 1000


class FlowLevel(StreamedLevel):
    """A level of Stokes flow. `is_singular` says which components have a constant null vector."""

    coarser: FlowLevel | None

    def __init__(
        self, grid: FlowGrid, method: Method, coarser: FlowLevel | None, is_singular: Sequence[bool]
    ) -> None:
        super().__init__(Slabs.whole(grid.ndim + 1), math.prod(grid.shape), method.dtype)
        self.grid, self.method, self.coarser, self.shape = grid, method, coarser, grid.cells
        self.space, self.transfer, self._is_singular = grid.space, None, is_singular
        spans = ([axis.unknowns for axis in axes] for axes in grid.components)
        self._sizes = [math.prod(each.stop - each.start for each in own) for own in spans]
        self.size = sum(self._sizes)
        # A divergence residual counts as the force that it takes to drive it through one cell.
        resistance = min(grid.spacing) * (min(grid.spacing) ** -2 + grid.shift / (2 * grid.ndim))
        self.component_weights = [1.0] * grid.ndim + [resistance**2]
        if coarser is not None:
            assert method.smoother is not None
            sweep = coupled_sweep(method.smoother, grid.spacing, grid.shift, grid.coarsened)
            self.pre, self.post = ([sweep] * count for count in method.sweeps)
            both = zip(grid.components, coarser.grid.components, strict=True)
            pairs = [list(map(AxisPair, fine, coarse)) for fine, coarse in both]
            self.transfer = Transfer.of(pairs, prolongation, restriction)
            whole = Slabs.whole(coarser.local_size)
            self.to_coarser = Redistribution(whole, whole)

    def pipeline(self) -> FlowPipeline:
        coarse = (self.coarser or self).grid
        return FlowPipeline(self.grid, coarse, self.transfer, self.pre, self.post)

    def solve_exactly(self, rhs: Field) -> Field:
        (factors, places, volumes), x = self._factors, np.zeros_like(rhs)
        with np.errstate(all="ignore"):  # a diverging cycle is reported by the stopping rule
            x[places] = factors(volumes * rhs[places])
        return x

    def dot(self, left: Field, right: Field) -> float:
        components = (field.reshape(self.grid.ndim + 1, -1) for field in (left, right))
        return float(np.dot(self.component_weights, list(map(self.arithmetic.dot, *components))))

    def peak(self, field: Field) -> float:
        """Return the greatest magnitude of the velocities."""
        return super().peak(field[: -math.prod(self.grid.shape)])

    def matrix(self) -> Matrix:
        """Return the operator on the unknowns of each velocity and the pressure, in C order."""
        return self.grid.matrix(range(self.grid.ndim))

    def __repr__(self) -> str:
        spacing = ", ".join(f"{step:.4g}" for step in self.grid.spacing)
        solved = ", solved exactly" * (self.coarser is None)
        return f"{'x'.join(map(str, self.shape))}, relative spacing ({spacing}){solved}"

    @functools.cached_property
    def in_double(self) -> FlowLevel:
        """The same operator in double precision, for true residuals."""
        method = replace(self.method, precision="double")
        return FlowLevel(self.grid, method, None, self._is_singular)

    @functools.cached_property
    def _factors(self) -> tuple[SparseLU, np.ndarray, np.ndarray]:
        """The symmetric system's factors, its unknowns' places in a field, and their volumes."""
        grid, count = self.grid, self.grid.ndim + 1
        require_room_for_factors(grid.axes, "Leave levels and smoother at None.", components=count)
        places = np.flatnonzero(np.concatenate(list(map(grid.unknowns, range(count)))))
        widths = ([axes[axis].widths for axis in grid.order] for axes in grid.components)
        volumes = np.concatenate([functools.reduce(np.kron, each) for each in widths])
        regions = NodeRegions(np.repeat(np.arange(count), self._sizes), np.array(self._is_singular))
        matrix = grid.matrix(grid.order).multiply(volumes[:, None]).tocsr()
        return SparseLU(matrix, regions, definite=False), places, volumes


def build_hierarchy(grid: FlowGrid, method: Method, is_singular: tuple[bool, ...]) -> FlowLevel:
    """Return the finest level. Levels hold no fields, so a recent small hierarchy serves again."""
    grids = grid.hierarchy(method.levels)

    def build() -> FlowLevel:
        level = FlowLevel(grids[-1], method, None, is_singular)
        for finer in reversed(grids[:-1]):
            level = FlowLevel(finer, method, level, is_singular)
        # With `levels` given it is the textbook cycle, whatever that costs.
        least, above = _SHRINKAGE[method.cycle] * (method.levels is None), grid.cell_count
        for below in level.hierarchy()[1:]:
            below.worth_revisiting = least * below.grid.cell_count <= above
            above = below.grid.cell_count if below.worth_revisiting else above
        return level

    is_light = grid.cell_count <= _LARGEST_KEPT and grids[-1].cell_count <= _LARGEST_KEPT_FACTORS
    return recent((grid, method, is_singular), build, passes=25) if is_light else build()
