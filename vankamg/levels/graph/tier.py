"""A level that is held as a graph."""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from ...mesh.decomposition import Communicator, Slabs
from ...runtime.vectors import Field
from ..tier import Regions, Tier
from .aggregation import LONE, Blocks
from .cells import Cells
from .coarsening import Coarsening, coarsen
from .direct import ExactSolver
from .graph import Graph
from .operator import Operator


class Nodes(NamedTuple):
    """A graph, and where its nodes lie: all that it takes to aggregate them."""

    graph: Graph
    keys: np.ndarray
    blocks: Blocks

    @classmethod
    def of_cells(cls, cells: Cells) -> Nodes:
        blocks = Blocks(cells.grid)
        return cls(cells.graph(), blocks.keys(cells.places), blocks)

    def aggregated(self) -> tuple[Coarsening, Nodes]:
        coarsening, graph, keys = coarsen(*self)
        return coarsening, Nodes(graph, keys, self.blocks)


class GraphTier(Tier):
    """It has `cells` if its nodes are a lattice's, and not aggregates."""

    layout = "graph"

    def __init__(
        self, graph: Graph, cells: Cells | None = None, coarsening: Coarsening | None = None
    ) -> None:
        self.operator, self.cells, self.slabs = Operator(graph), cells, graph.slabs
        if coarsening is not None:
            self.coarsening = coarsening

    @functools.cached_property
    def exact(self) -> ExactSolver:
        return ExactSolver(self.operator)

    @property
    def loses_weak_links(self) -> bool:
        return self.exact.loses_weak_links

    def regions(self) -> Regions:
        return self.exact.regions()

    def finer_regions(self, coarse: Regions) -> Regions:
        labels = self.coarsening.spread(coarse[0], LONE)
        lone = np.flatnonzero(labels == LONE)
        return spread_regions(
            self.slabs.comm, (labels, coarse[1]), lone, self.operator.diagonal_term[lone] == 0
        )

    def pack(self, array: np.ndarray) -> Field:
        assert self.cells is not None
        return self.cells.gather(array)

    def unpack(self, field: Field) -> np.ndarray:
        assert self.cells is not None
        return self.cells.scatter(field)

    def places(self, unknowns: np.ndarray) -> np.ndarray:
        assert self.cells is not None
        return self.cells.places.take(unknowns)

    def residual(self, rhs: Field, u: Field, out: Field) -> Field:
        return self.operator.residual(rhs, u, out)

    def __str__(self) -> str:
        return f"graph of {self.size:,} {'cells' if self.cells else 'aggregates'}"


def spread_regions(
    comm: Communicator, regions: Regions, lone: np.ndarray, is_singular: np.ndarray
) -> Regions:
    """Give each of the nodes that have no aggregate a region of its own."""
    labels, first = regions[0], len(regions[1]) + Slabs.of_counts(comm, len(lone)).first
    labels[lone] = first + np.arange(len(lone))
    return labels, np.concatenate([regions[1], *comm.gather(is_singular)])
