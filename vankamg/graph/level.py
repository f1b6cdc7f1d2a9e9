"""A level of a medium."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..level import Level, Method
from ..problem.equations import Operator
from ..runtime.slabs import Move, Slabs
from ..runtime.vectors import Field, combine
from .additive import Additive
from .aggregation import LONE, Blocks
from .cells import Cells
from .coarsening import Coarsening
from .direct import DENSE_LIMIT, factorise, laplacian
from .gauss_seidel import GaussSeidel
from .graph import Graph, Links

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_SOLVED_EXACTLY = 300  # nodes of a coarse level
_GAIN = 1.5  # interpolating by constants makes the coarse level too stiff
# A second visit doubles all the work below, so it waits until the levels have shrunk this much
# since the last one. The first pays for itself sooner.
_FIRST_SHRINKAGE, _SHRINKAGE = 1.9, 2.9


class MediumLevel(Level):
    coarser: MediumLevel | None = None

    def __init__(self, graph: Graph, method: Method, cells: Cells | None) -> None:
        """Only the finest level has `cells`."""
        super().__init__(method, graph.slabs.team, graph.slabs.bounds[-1], graph.slabs.count)
        self.graph, self._cells = graph, cells

    def descend(self, rhs: Field, guess: Field | None) -> tuple[Field | None, Field]:
        x, residual, spare = guess, rhs, self.buffer("spare")
        if guess is not None:
            residual = self.residual(rhs, guess, self.buffer("defect"))
        out = self.other_than(guess)
        for _ in range(self.method.sweeps[0]):
            step = out if x is None else self.buffer("step")
            self._smoother.start(residual, step, self.buffer("defect"), spare)
            x, residual = (
                step if x is None else combine(out, 1.0, x, 1.0, step),
                self.buffer("defect"),
            )
        coarse_rhs = self.buffer("coarse rhs", self._coarsening.restricted_size)
        return x, self._coarsening.restrict(residual, coarse_rhs)

    def ascend(self, rhs: Field, smoothed: Field | None, correction: Field) -> Field:
        if smoothed is None:
            smoothed = self.other_than(None)
            smoothed.fill(0.0)
        x = self._coarsening.interpolate(smoothed, self._gain()[0], correction)
        for _ in range(self.method.sweeps[1]):
            self._smoother.improve(rhs, x, self.buffer("defect"))
        return x

    def solve_exactly(self, rhs: Field) -> Field:
        return self._scatter(self._direct(self._gather(rhs)))

    def apply(self, x: Field, out: Field) -> Field:
        return self.graph.apply(x, out)

    def regions(self) -> tuple[np.ndarray, np.ndarray]:
        """Each node's connected region, and for each region whether it floats.

        Aggregates are connected, so a region ends as a lone node or on the coarsest level.
        """
        if self.coarser is None:
            held = np.bincount(self._direct.regions, self._gather(self.graph.sink())) > 0
            return self._scatter(self._direct.regions), ~np.concatenate(self.team.gather(held))
        labels, floats = self.coarser.regions()
        labels = self._coarsening.spread(labels, LONE)
        lone = np.flatnonzero(labels == LONE)
        labels[lone] = (
            len(floats) + Slabs.of_counts(self.team, len(lone)).first + np.arange(len(lone))
        )
        return labels, np.concatenate([floats, *self.team.gather(self.graph.sink()[lone] == 0)])

    def matrix(self) -> csr_matrix:
        """The finest level's is `problem.matrix()`."""
        if self._cells is not None:
            return Operator(self._cells.grid, self._cells.medium).matrix()
        return laplacian(self.graph.links(), self.graph.sink())

    def prolongation(self, sharpened: bool = False) -> csr_matrix:
        """P. Only boxes sharpen, so the option changes nothing here."""
        from scipy.sparse import csr_matrix

        if self.coarser is None:
            raise ValueError("The coarsest level has no transfers; use levels[:-1].")
        groups = self._coarsening.spread(np.arange(self.coarser.size), LONE)
        rows, size = np.flatnonzero(groups != LONE), self.size
        columns = groups[rows]
        if self._cells is not None:
            rows, size = self._cells.places[rows], self._cells.grid.size
        return csr_matrix((np.ones(len(rows)), (rows, columns)), (size, self.coarser.size))

    def restriction(self) -> csr_matrix:
        return self.prolongation().T.tocsr()

    def __repr__(self) -> str:
        smoother = self._smoother if self.coarser else "solved exactly"
        ranks = f", on {self.graph.slabs.holders} ranks" if self.team.size > 1 else ""
        return f"{self.size:,} {'cells' if self._cells else 'aggregates'}, {smoother}{ranks}"

    def _gain(self) -> tuple[float, float]:
        """The scale of the coarse correction, and a bound on this level's cycle times A.

        The bound must stay below 2, or plain cycles would diverge and W cycles lose their sign.
        """
        coarser, bound = self.coarser, 1.0
        assert coarser is not None
        if coarser.coarser is not None and (
            self.method.cycle == "V" or not coarser.worth_revisiting
        ):
            bound = coarser._gain()[1]
        gain = min(_GAIN, 1.9 / bound)
        return gain, gain * bound

    def _add_coarser(self, coarsening: Coarsening) -> MediumLevel:
        smoother, self._coarsening = self.method.smoother, coarsening
        self._smoother: GaussSeidel | Additive
        if smoother is None or self._cells is None:
            self._smoother = GaussSeidel(self.graph)
        else:
            self._smoother = Additive(smoother, self._cells)
        self.coarser = MediumLevel(coarsening.coarse, self.method, None)
        return self.coarser

    def _prepare_exact_solves(self) -> None:
        slabs = self.graph.slabs
        together = slabs.merged(math.inf)
        self._gather, self._scatter = Move(slabs, together), Move(together, slabs)
        rows, columns, weights = self.graph.links()
        ours = Links(rows + slabs.first, columns + slabs.first, weights)
        parcels = self.team.swap([ours if count else None for count in np.diff(together.bounds)])
        links = Links.joined([parcel for parcel in parcels if parcel is not None])
        self._direct = factorise(links, self._gather(self.graph.sink()))


def build_hierarchy(cells: Cells, method: Method) -> MediumLevel:
    finest = level = MediumLevel(cells.graph, method, cells)
    blocks, depth, affordable = Blocks(cells.grid), 0, finest.size / _FIRST_SHRINKAGE
    keys = blocks.keys(cells.places)
    # A small medium is solved outright, unless the caller wants to see a smoother at work.
    asked = method.smoother is not None or method.levels is not None
    enough = 1 if asked else DENSE_LIMIT
    while level.size > enough and depth + 1 != method.levels:
        coarsening = Coarsening(level.graph, keys, blocks)
        level, keys, depth = level._add_coarser(coarsening), coarsening.keys, depth + 1
        level.worth_revisiting = level.size <= affordable
        if level.worth_revisiting:
            affordable = level.size / _SHRINKAGE
        enough = _SOLVED_EXACTLY if method.levels is None else 1
    level._prepare_exact_solves()
    return finest
