"""The last grid of a medium whose blocks would join separate bodies.

Its coarse level is the graph's first level of aggregates. Its own cells are still smoothed as a
grid, since three vectorised sweeps cost less than one over a graph.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..graph.aggregation import Blocks
from ..graph.cells import Cells
from ..graph.coarsening import coarsen
from ..graph.hierarchy import AggregateHierarchy
from ..multigrid.level import Descent, Workspace
from ..runtime.vectors import Field
from . import recipes
from .level import StructuredLevel, Tier
from .transfers import by_constants

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class AggregatedLevel(StructuredLevel):
    """It builds the graphs below it. `most_levels` counts it too."""

    _NAME = "aggregated grid"

    def __init__(self, tier: Tier, cycle: str, most_levels: int | None) -> None:
        cells, blocks = Cells(tier.lattice), Blocks(tier.lattice.grid)
        graph = cells.graph(tier.lattice)
        coarsening, coarse, keys = coarsen(graph, blocks.keys(cells.places), blocks)
        below = AggregateHierarchy(coarse, keys, blocks, graph.size, most_levels)
        self._gain, coarser = below.levels(cycle, tier.smoothing.sweeps)
        super().__init__(tier, by_constants, coarser, None)
        self.has_flawed_blocks = False  # it does not coarsen by them
        self._aggregates = coarsening.from_places(cells.places, self.local_size)

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        out, left = work.spare(self, guess), work.field(self, "defect")
        pre_smooth = self.streamed(recipes.pre_smooth, self.smoothing, guess is not None)
        pre_smooth.run(rhs=rhs, guess=guess, out=out, left=left)
        sums = work.field(self, "restricted", self._aggregates.restricted_size, np.float64)
        return Descent(guess, math.nan, out, self.scale * self._aggregates.restrict(left, sums))

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        assert smoothed is not None
        guess, out = (
            self._aggregates.prolong(smoothed, self._gain, coarse),
            work.spare(self, smoothed),
        )
        self.streamed(recipes.post_smooth, self.smoothing).run(rhs=rhs, guess=guess, out=out)
        return out

    def prolongation(self) -> csr_matrix:
        return self._aggregates.matrix(self.require_coarser().size)

    def restriction(self) -> csr_matrix:
        return self.prolongation().T.tocsr()
