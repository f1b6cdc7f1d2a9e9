"""The graphs of a medium, from its cells down to one that is solved exactly."""

from __future__ import annotations

import numpy as np

from ..multigrid.level import SHRINKAGE_PER_REVISIT
from ..multigrid.method import Method
from ..problem.lattice import Lattice
from ..runtime.slabs import Slabs
from .additive import Additive
from .aggregation import LONE, Blocks
from .cells import Cells
from .coarsening import Coarsening, coarsen
from .direct import DENSE_LIMIT, ExactSolver
from .gauss_seidel import GaussSeidel
from .graph import Graph
from .level import GraphLevel, Transition
from .operator import Operator

_SOLVED_EXACTLY = 300  # nodes of a coarse level
_FIRST_SHRINKAGE = 1.9  # the first revisit pays for itself sooner than the others
# Prolongation by constants makes the coarse level too stiff, by up to a factor of two. The more
# sweeps round off its steps, the more of that can be made up.
GAIN, GAIN_WITH_TWO_SWEEPS = 1.5, 1.75

Regions = tuple[np.ndarray, np.ndarray]  # each node's connected region, and whether each floats


class GraphHierarchy:
    """`most_levels=None` makes as many as pay."""

    def __init__(self, lattice: Lattice, method: Method, most_levels: int | None) -> None:
        self._lattice, self.cells = lattice, Cells(lattice)
        graph, blocks = self.cells.graph(lattice), Blocks(lattice.grid)
        self._below: AggregateHierarchy | ExactSolver
        # A small medium is solved outright, unless the caller wants to see a smoother at work.
        enough = DENSE_LIMIT if method.smoother is None and most_levels is None else 1
        if graph.size <= enough or most_levels == 1:
            self._operator = Operator(graph)
            self._below, self.shrinkage = ExactSolver(self._operator), 0.0
            return
        self._coarsening, coarse, keys = coarsen(graph, blocks.keys(self.cells.places), blocks)
        self._operator, self.shrinkage = Operator(graph), graph.size / max(coarse.size, 1)
        self._below = AggregateHierarchy(coarse, keys, blocks, graph.size, most_levels)
        self._smoother = (
            GaussSeidel(self._operator)
            if method.smoother is None
            else Additive(method.smoother, self.cells, self._operator)
        )

    @property
    def size(self) -> int:
        return self._operator.size

    def levels(self, cycle: str, sweeps: tuple[int, int]) -> GraphLevel:
        """The finest, linked to the rest."""
        below: Transition | ExactSolver
        if isinstance(self._below, ExactSolver):
            below = self._below
        else:
            gain, coarser = self._below.levels(cycle, sweeps)
            below = Transition(self._smoother, sweeps, self._coarsening, gain, coarser)
        return GraphLevel(self._operator, below, False, (self._lattice, self.cells))

    def regions(self) -> Regions:
        if isinstance(self._below, ExactSolver):
            return self._below.regions()
        return _finer_regions(self._below.regions(), self._coarsening, self._operator)


class AggregateHierarchy:
    """The graphs below a finest level of so many `cells`, which `most_levels` counts too."""

    def __init__(
        self, graph: Graph, keys: np.ndarray, blocks: Blocks, cells: int, most_levels: int | None
    ) -> None:
        self._cells = cells
        self._operators: list[Operator] = []
        self._coarsenings: list[Coarsening] = []
        # W cycles come very often to a large medium's last levels, where calls outweigh the work.
        enough = 1 if most_levels else min(max(_SOLVED_EXACTLY, cells // 1000), DENSE_LIMIT)
        while graph.size > enough and len(self._operators) + 2 != most_levels:
            coarsening, coarse, keys = coarsen(graph, keys, blocks)
            self._coarsenings.append(coarsening)
            self._operators.append(Operator(graph))
            graph = coarse
        self._smoothers = [GaussSeidel(operator) for operator in self._operators]
        self._operators.append(Operator(graph))
        self._exact = ExactSolver(self._operators[-1])

    def levels(self, cycle: str, sweeps: tuple[int, int]) -> tuple[float, GraphLevel]:
        """Below a finest level with these sweeps: its gain, and the first level, linked to the
        rest. On aggregates, more than one sweep would not pay."""
        revisited, affordable = [], self._cells / _FIRST_SHRINKAGE
        for operator in self._operators:
            revisited.append(operator.size <= affordable)
            affordable = operator.size / SHRINKAGE_PER_REVISIT if revisited[-1] else affordable
        below: Transition | ExactSolver = self._exact
        own, bound = (min(sweeps[0], 1), min(sweeps[1], 1)), 1.0
        for depth, operator in reversed(list(enumerate(self._operators))):
            level = GraphLevel(operator, below, revisited[depth], None)
            # `bound` is on a level's cycle times A. It must stay below 2, or plain cycles
            # would diverge and W cycles lose their sign. A second visit brings it back to 1.
            bound = bound if cycle == "V" or not level.worth_revisiting else 1.0
            gain = min(GAIN_WITH_TWO_SWEEPS if min(sweeps) > 1 else GAIN, 1.9 / bound)
            bound *= gain
            if depth:
                smoother, coarsening = self._smoothers[depth - 1], self._coarsenings[depth - 1]
                below = Transition(smoother, own, coarsening, gain, level)
        return gain, level

    def regions(self) -> Regions:
        regions = self._exact.regions()
        for coarsening, operator in list(zip(self._coarsenings, self._operators, strict=False))[
            ::-1
        ]:
            regions = _finer_regions(regions, coarsening, operator)
        return regions


def _finer_regions(coarse: Regions, coarsening: Coarsening, fine: Operator) -> Regions:
    """Aggregates are connected, so a region ends as a lone node or on the coarsest level."""
    team, labels, floats = fine.slabs.team, coarsening.spread(coarse[0], LONE), coarse[1]
    lone = np.flatnonzero(labels == LONE)
    labels[lone] = len(floats) + Slabs.of_counts(team, len(lone)).first + np.arange(len(lone))
    return labels, np.concatenate([floats, *team.gather(fine.sink[lone] == 0)])
