"""A level that is held as a grid."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Redistribution
from ...mesh.grid import Grid
from ...multigrid.method import Method
from ..graph.aggregation import LONE
from ..graph.tier import Nodes, spread_regions
from ..tier import CellTier, Regions
from .aggregates import aggregate
from .coarsening import sum_blocks
from .extras import NO_EXTRAS, Extras, Moves
from .matching import lines_match
from .pairing import Pairing, coarse_grid
from .smoothing import smoothing_of
from .survey import Survey, survey_of
from .weights import Weights


class GridTier(CellTier):
    """In its fields, the `extras` follow the cells. It is cut into blocks, then coarsened."""

    layout = "grid"
    pairings: list[Pairing]  # these two are set by cutting
    survey: Survey
    coarse: Weights  # these three by `coarser_grid`
    to_coarser: Redistribution
    moves: Moves | None = None

    def __init__(self, lattice: Lattice, weights: Weights, extras: Extras = NO_EXTRAS) -> None:
        super().__init__(lattice)
        self.weights, self.extras = weights, extras

    @classmethod
    def of(cls, lattice: Lattice, method: Method, scale: float) -> GridTier:
        weights = _weights_for(lattice.grid, method, scale)
        weights.copy_from(lattice)
        return cls(lattice, weights)

    @property
    def size(self) -> int:
        return self.lattice.grid.size + self.extras.total

    def cut_into(self, pairings: list[Pairing], firm: float, most_extras: float = math.inf) -> None:
        self.pairings, self.survey = pairings, survey_of(self.weights, pairings, firm, most_extras)
        self.is_smooth = self.survey.has_all_links and not self.survey.has_jumps

    def cut_across(self, axis: int, pairings: list[Pairing], firm: float) -> bool:
        """Cut it again into blocks that suit lines along an axis, if every one of those is sound.

        Such a smoother leaves no error in the lines' own links, so they do not weigh on a piece.
        """
        points, lines = self.survey, survey_of(self.weights, pairings, firm, 0, without=axis)
        if (
            lines.extras
            or lines.cells != points.cells
            or not lines_match(self.weights, pairings, axis)
        ):
            return False
        self.pairings, self.is_smooth = pairings, lines.has_all_links and not lines.has_jumps
        self.survey = points._replace(blocks=lines.blocks, extras=0)
        return True

    def coarser_grid(self, grid: Grid, method: Method) -> GridTier:
        """A cell for each block, on the ranks that `grid` names, to be smoothed by `method`."""
        fine, made = self.weights, coarse_grid(self.lattice.grid, self.pairings)
        if self.survey.extras or self.extras.total:
            self.moves = Moves(fine, self.extras, self.pairings, self.survey.pieces)
        weights = _weights_for(made, method, fine.scale, self.moves is not None)
        with self.moves.left_out() if self.moves else contextlib.nullcontext():
            sum_blocks(fine, self.pairings, weights)
        if made.slabs != grid.slabs:
            weights, summed = _weights_for(grid, method, fine.scale), weights
            weights.take_from(summed)
        if self.moves:
            self.moves.coarse.hold(weights)
        weights.fill_margins()
        self.coarse, self.to_coarser = (
            weights,
            Redistribution(made.slabs, grid.slabs, grid.plane_size),
        )
        self._forget_pieces()
        return GridTier(weights, weights, self.moves.coarse if self.moves else NO_EXTRAS)

    def aggregate(self) -> Nodes:
        """A node for each piece. The blocks must be pairs."""
        self.aggregates, nodes = aggregate(self.weights, self.extras, self.pairings, self.survey)
        self._forget_pieces()
        return nodes

    def finer_regions(self, coarse: Regions) -> Regions:
        labels, free = self.aggregates.spread(coarse[0], LONE), self.lattice.free
        lone = np.flatnonzero(labels == LONE if free is None else (labels == LONE) & free.ravel())
        return spread_regions(self.slabs.comm, (labels, coarse[1]), lone, np.ones(len(lone), bool))

    def __str__(self) -> str:
        extras = f" and {self.extras.total:,} extras" * bool(self.extras.total)
        return f"grid of {'x'.join(map(str, self.lattice.grid.shape))} cells{extras}"

    def _forget_pieces(self) -> None:
        self.survey = self.survey._replace(pieces=np.empty(0), counts=np.empty(0))


def bytes_per_cell(ndim: int, method: Method, coarse_cells: float) -> float:
    """u; then weights and fields on the finest level, and on so many cells below each."""
    fields = max(ndim, 2) + 1 + smoothing_of(method).extra_fields(ndim) + 6
    return 8 + np.dtype(method.dtype).itemsize * (fields + (ndim + 5) * coarse_cells)


def _weights_for(grid: Grid, method: Method, scale: float, has_extras: bool = False) -> Weights:
    smoothing = smoothing_of(method)
    extra = smoothing.extra_fields(grid.ndim) + has_extras
    return Weights(grid, method.dtype, scale, smoothing.halo, extra)
