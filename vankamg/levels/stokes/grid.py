"""The staggered grid of one level of a box of fluid, with its coarsening and its matrix."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...equations.stokes.staggered import Staggered
from ...multigrid.level import Matrix
from ...multigrid.space import GridSpace
from ...stream.bands import kronecker
from ...stream.layout import memory_order
from ..box.axes import STRONG
from .axes import ComponentAxis

_FEWEST_CELLS = 2  # along an axis; with one, its velocity would have no face
_SOLVED_EXACTLY = 150  # cells
# An exact solve costs about its cells times its cross-section. In those units, the block
# preconditioner costs this much for each cell, and this much is under a second.
_BLOCKS_PER_CELL, _BRIEF = 4, 5e5


@dataclass(frozen=True)
class FlowGrid:
    """A staggered grid. `axes` are the pressure's, and `order` lists them as in a `GridSpace`."""

    axes: tuple[ComponentAxis, ...]
    shift: float
    order: tuple[int, ...]

    @classmethod
    def of(cls, staggered: Staggered, shift: float) -> FlowGrid:
        lines = zip(staggered.shape, staggered.spacing, staggered.ends, strict=True)
        axes = tuple(ComponentAxis(*line, "pressure") for line in lines)
        return cls(axes, shift, memory_order(staggered.shape, distributed=False))

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def cell_count(self) -> int:
        return math.prod(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(axis.spacing for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of each component, with its padding."""
        return tuple(axis.size for axis in self.axes)

    @functools.cached_property
    def space(self) -> GridSpace:
        """The space of one component."""
        return GridSpace(self.shape, self.order)

    @functools.cached_property
    def components(self) -> list[tuple[ComponentAxis, ...]]:
        """The axes of each velocity component, and then of the pressure."""
        along = [replace(axis, role="tangential") for axis in self.axes]
        velocities = [
            (*along[:index], replace(axis, role="normal"), *along[index + 1 :])
            for index, axis in enumerate(self.axes)
        ]
        return [*velocities, self.axes]

    @functools.cached_property
    def coarsened(self) -> tuple[bool, ...]:
        """Which axes halve. Point smoothers smooth only along the strongly coupled ones."""
        if min(self.cells) < _FEWEST_CELLS:
            return (False,) * self.ndim
        widest = min(self.spacing) / STRONG**0.5
        return tuple(axis.cells > _FEWEST_CELLS and axis.spacing <= widest for axis in self.axes)

    @functools.cached_property
    def coarser(self) -> FlowGrid:
        pairs = zip(self.axes, self.coarsened, strict=True)
        return replace(self, axes=tuple(axis.halved() if halve else axis for axis, halve in pairs))

    def hierarchy(self, levels: int | None) -> list[FlowGrid]:
        """Return the grids from this one to the coarsest."""
        grids = [grid := self]
        while any(grid.coarsened) and len(grids) != levels:
            if levels is None and len(grids) > 1 and grid.cell_count <= _SOLVED_EXACTLY:
                break
            grids.append(grid := grid.coarser)
        return grids

    def unknowns(self, component: int) -> np.ndarray:
        """Return which entries of a component are unknowns, and not padding."""
        flags = np.zeros(math.prod(self.shape), bool)
        self.space.view(flags)[tuple(axis.unknowns for axis in self.components[component])] = True
        return flags

    def trim(self, component: int, array: np.ndarray) -> None:
        """Zero a component's padding."""
        for index, axis in enumerate(self.components[component]):
            lines = array.swapaxes(0, index)
            lines[: axis.unknowns.start] = lines[axis.unknowns.stop :] = 0.0

    def matrix(self, order: Sequence[int]) -> Matrix:
        """Return the operator per volume, on each component's unknowns with its axes in order."""
        from scipy import sparse

        line, slopes = functools.cache(_line_matrix), [1 / step for step in self.spacing]

        def along(axis: int, rows: int, columns: int, *weights: float) -> Matrix:
            target, source = self.components[rows], self.components[columns]
            return kronecker(
                line(target[a], source[a], weights if a == axis else (0.0, 1.0, 0.0)) for a in order
            )

        blocks: list[list[Matrix]] = [[None] * len(self.components) for _ in self.components]
        for own, slope in enumerate(slopes):
            terms = (along(a, own, own, -(s**2), 2 * s**2, -(s**2)) for a, s in enumerate(slopes))
            blocks[own][own] = sum(terms, along(0, own, own, 0.0, self.shift, 0.0))
            blocks[own][-1] = along(own, own, -1, -slope, slope, 0.0)
            blocks[-1][own] = along(own, -1, own, 0.0, slope, -slope)
        return sparse.bmat(blocks, "csr")


def is_too_thin(grid: FlowGrid) -> bool:
    """Return whether an axis runs out of cells while the coarsest level is still large."""
    last = grid.hierarchy(None)[-1]
    return last.cell_count**2 / max(last.cells) > _BRIEF + _BLOCKS_PER_CELL * grid.cell_count


def _line_matrix(target: ComponentAxis, source: ComponentAxis, weights: Sequence[float]) -> Matrix:
    """Return the matrix of a three-point stencil, from one component's unknowns to another's."""
    points = np.arange(source.size)
    sources = points + np.array([[-1], [0], [1]])
    entries = source.folded(target, points, sources, np.outer(weights, np.ones(source.size)))
    return entries.matrix(source.size, source.size)[target.unknowns, source.unknowns]
