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
from .level import GraphLevel, Transition
from .operator import Operator

_SOLVED_EXACTLY = 300  # nodes of a coarse level
_FIRST_SHRINKAGE = 1.9  # the first revisit pays for itself sooner than the others
# Prolongation by constants makes the coarse level too stiff, by up to a factor of two. The more
# sweeps round off its steps, the more of that can be made up.
GAIN, GAIN_WITH_TWO_SWEEPS = 1.5, 1.75


class GraphHierarchy:
    """`most_levels=None` makes as many as pay."""

    def __init__(self, lattice: Lattice, method: Method, most_levels: int | None) -> None:
        self._lattice, self.cells = lattice, Cells(lattice)
        graph, blocks = self.cells.graph(lattice), Blocks(lattice.grid)
        keys = blocks.keys(self.cells.places)
        self._operators: list[Operator] = []
        self._coarsenings: list[Coarsening] = []
        # A small medium is solved outright, unless the caller wants to see a smoother at work.
        enough = DENSE_LIMIT if method.smoother is None and most_levels is None else 1
        # W cycles come very often to a large medium's last levels, where calls outweigh the work.
        few = min(max(_SOLVED_EXACTLY, graph.size // 1000), DENSE_LIMIT)
        while graph.size > enough and len(self._operators) + 1 != most_levels:
            coarsening, coarse, keys = coarsen(graph, keys, blocks)
            self._coarsenings.append(coarsening)
            self._operators.append(Operator(graph))
            graph, enough = coarse, few if most_levels is None else 1
        self._smoothers = [
            GaussSeidel(operator)
            if depth or method.smoother is None
            else Additive(method.smoother, self.cells, operator)
            for depth, operator in enumerate(self._operators)
        ]
        self._operators.append(Operator(graph))
        self._exact = ExactSolver(self._operators[-1])

    @property
    def sizes(self) -> list[int]:
        return [operator.size for operator in self._operators]

    def levels(self, cycle: str, sweeps: tuple[int, int]) -> GraphLevel:
        """The finest, linked to the rest. On aggregates, more than one sweep would not pay."""
        revisited, affordable = [False], self._operators[0].size / _FIRST_SHRINKAGE
        for operator in self._operators[1:]:
            revisited.append(operator.size <= affordable)
            affordable = operator.size / SHRINKAGE_PER_REVISIT if revisited[-1] else affordable
        level, bound = None, 1.0
        for depth, operator in reversed(list(enumerate(self._operators))):
            transition = None
            if level is not None:
                # `bound` is on a level's cycle times A. It must stay below 2, or plain cycles
                # would diverge and W cycles lose their sign. A second visit brings it back to 1.
                bound = bound if cycle == "V" or not level.worth_revisiting else 1.0
                own = (min(sweeps[0], 1), min(sweeps[1], 1)) if depth else sweeps
                gain = min(GAIN_WITH_TWO_SWEEPS if min(sweeps) > 1 else GAIN, 1.9 / bound)
                transition = Transition(
                    self._smoothers[depth], own, self._coarsenings[depth], gain, level
                )
                bound *= gain
            on_cells = None if depth else (self._lattice, self.cells)
            level = GraphLevel(operator, transition or self._exact, revisited[depth], on_cells)
        assert level is not None
        return level

    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's connected region, and for each region whether it floats.

        Aggregates are connected, so a region ends as a lone node or on the coarsest level.
        """
        team = self.cells.grid.team
        labels, floats = self._exact.regions()
        for operator, coarsening in reversed(
            list(zip(self._operators, self._coarsenings, strict=False))
        ):
            labels = coarsening.spread(labels, LONE)
            lone = np.flatnonzero(labels == LONE)
            first = len(floats) + Slabs.of_counts(team, len(lone)).first
            labels[lone] = first + np.arange(len(lone))
            floats = np.concatenate([floats, *team.gather(operator.sink[lone] == 0)])
        return labels, floats
