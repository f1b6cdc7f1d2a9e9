"""Overflow nodes: the few aggregates that a coarse grid has no cell for.

A coarse cell stands for its block's heaviest aggregate. Any other becomes an overflow node, which
follows the cells in the level's fields, and whose edges are listed:

    +-----+-----+        +-----+-----+
    | a a | b b |        |     |     |
    |   # # # b |   ->   |  a--|--b  |  +  e, with edges to what lies below
    | e e | # # |        |     |     |
    +-----+-----+        +-----+-----+

They are not smoothed, and each stays a node of its own on every grid, until a graph takes it in.
The streamed passes know nothing of them, so what those get wrong is corrected before and after.
"""

import contextlib
import itertools
from collections.abc import Iterator

import numpy as np

from ...mesh.grid import HIGH, LOW, Grid
from ...runtime.vectors import Field
from ..graph.graph import Edges
from .aggregation import INACTIVE
from .edges import GROUND, EdgeSums, NodeNumbers
from .operator import GridOperator, Overflow
from .pairing import coarse_grid
from .survey import Survey


class OverflowTransfer:
    """The transfer for the `nodes` that go to a coarse overflow node, not their block's cell."""

    def __init__(self, operator: GridOperator, survey: Survey) -> None:
        grid, own, labels = operator.grid, operator.overflow, survey.labels
        self._operator, self._made = operator, (made := coarse_grid(grid, survey.pairings))
        along = enumerate(survey.pairings)
        self._parents_along = [grid.local(each.parents, a) - made.offset[a] for a, each in along]
        # Each aggregate but a block's heaviest becomes a node, and ours are carried on after those.
        cells = np.flatnonzero(labels.ravel() - np.uint8(1) < INACTIVE - 1)
        self._index, blocks = np.unravel_index(cells, grid.local_shape), self._blocks(cells)
        keys, order = np.unique(blocks * INACTIVE + labels.take(cells), return_inverse=True)
        carried, coarse_cells = np.arange(len(own.diagonal_terms)), made.local_size
        self.nodes = np.append(cells, labels.size + carried)
        self.targets = coarse_cells + np.append(order, len(keys) + carried)
        numbers, count = NodeNumbers(grid, len(carried)), len(keys) + len(carried)

        # Every edge that touches a moved node is listed from both ends, between their parents.
        on_cells = operator.cells(operator.own_diagonal_term)[self._index]
        diagonal_terms = np.append(on_cells, own.diagonal_terms)
        sides = [
            [self._edges_of(cells, axis, side, numbers) for side in (LOW, HIGH)]
            for axis in range(grid.ndim)
        ]
        turned = [list(map(numbers.from_far_ends, both)) for both in sides]
        self._faces = [np.append(cells, above.rows) for _, above in turned]
        inwards = Edges.joined(list(itertools.chain(*turned)))
        inwards = inwards.where(~self._is_moved(inwards.rows))
        edges = Edges.joined([*itertools.chain(*sides), inwards, own.edges])
        first = NodeNumbers(made, count).first
        far = numbers.ask(lambda nodes: first + self._parents(nodes), edges.columns)
        coarse = Edges(self._parents(edges.rows), far, edges.weights)
        self.coarse = Overflow(
            np.append(keys // INACTIVE, self._blocks(own.places)),
            np.bincount(self.targets - coarse_cells, diagonal_terms),
            coarse.where(first + coarse.rows != coarse.columns),
            grid.comm.total(count),
        )

        # A moved node's residual goes to its own parent, and is taken back from its block's cell.
        order, ours = np.arange(len(self.nodes)), edges.where(self._is_moved(edges.rows))
        terms = (order, self.nodes, GROUND, diagonal_terms)
        outwards = (self.nodes.searchsorted(ours.rows), *ours)
        self._outflow = EdgeSums(terms, outwards, numbers=numbers)
        self._sources = EdgeSums.copying(order, self.nodes)
        taken_back = (blocks, order[: len(cells)], GROUND, -1)
        self._down = EdgeSums((self.targets, order, GROUND, 1), taken_back)
        homes = np.append(blocks, np.full(len(carried), GROUND))
        self._up = EdgeSums((self.nodes, self.targets, homes, 1))

    def restrict(self, rhs: Field, x: Field, coarse_rhs: Field) -> None:
        """Correct a coarse right-hand side, after a pass has summed whole blocks."""
        residuals = self._sources.write(np.empty(len(self.nodes), rhs.dtype), rhs)
        first_node = len(coarse_rhs) - len(self.coarse.diagonal_terms)
        self._down.write(coarse_rhs, self._outflow.add(residuals, x, -1.0), first=first_node)

    def prolong(self, x: Field, coarse: Field) -> None:
        """Correct x, before a pass adds each block's value to all its cells."""
        self._up.add(x, coarse)

    @contextlib.contextmanager
    def left_out(self) -> Iterator[None]:
        """Remove the moved cells' faces and diagonal terms for a moment, so no sum has them."""
        operator, shape = self._operator, self._operator.grid.local_shape
        places = [(operator.cells(operator.own_diagonal_term), self._index)]
        for axis, cells in enumerate(self._faces):
            places += [(operator.conductances(axis), np.unravel_index(cells, shape))]
        kept = [array[index] for array, index in places]
        for array, index in places:
            array[index] = 0.0
        yield
        for (array, index), values in zip(places, kept, strict=True):
            array[index] = values

    def _edges_of(self, cells: np.ndarray, axis: int, side: int, numbers: NodeNumbers) -> Edges:
        grid, step = self._operator.grid, np.eye(len(self._index), 1, -axis, int)
        weights = self._operator.conductances(axis)[tuple(self._index + step * (side == HIGH))]
        others = self._index + (step if side == HIGH else -step)
        others += np.array(grid.offset)[:, None]  # it wraps at boundaries too, but those are shut
        far = numbers.of_cells(np.ravel_multi_index(tuple(others), grid.shape, mode="wrap"))
        return Edges(cells, far, weights).where(weights > 0)

    def _blocks(self, cells: np.ndarray) -> np.ndarray:
        index = np.unravel_index(cells, self._operator.grid.local_shape)
        parents = tuple(map(np.take, self._parents_along, index))
        return np.ravel_multi_index(parents, self._made.local_shape)

    def _is_moved(self, nodes: np.ndarray) -> np.ndarray:
        if not len(self.nodes):
            return np.zeros(len(nodes), bool)
        return self.nodes.take(self.nodes.searchsorted(nodes), mode="clip") == nodes

    def _parents(self, nodes: np.ndarray) -> np.ndarray:
        is_moved, parents = self._is_moved(nodes), np.empty_like(nodes)
        parents[is_moved] = self.targets[self.nodes.searchsorted(nodes[is_moved])]
        parents[~is_moved] = self._blocks(nodes[~is_moved])
        return parents


class OverflowOperator:
    """The terms that overflow nodes add to a grid's operator."""

    def __init__(self, overflow: Overflow, grid: Grid) -> None:
        cells, edges, count = grid.local_size, overflow.edges, len(overflow.diagonal_terms)
        nodes, numbers = cells + np.arange(count), NodeNumbers(grid, count)
        diagonal_terms = (nodes, nodes, GROUND, overflow.diagonal_terms)
        own = edges.where(edges.rows >= cells)
        self.outflow = EdgeSums(diagonal_terms, (edges.rows, *edges), numbers=numbers)
        self.own_outflow = EdgeSums(diagonal_terms, (own.rows, *own), numbers=numbers)
        self.copy, self.clear = (EdgeSums.copying(nodes, each) for each in (nodes, GROUND))
        touched, far, weights = edges.where(edges.rows < cells)
        self._inflow = EdgeSums((touched, GROUND, far, -weights), numbers=numbers)
        places = np.arange(len(touched := np.unique(touched)))
        self._save, self._restore = (
            EdgeSums.copying(places, touched),
            EdgeSums.copying(touched, places),
        )
        self._touched = len(touched)

    @contextlib.contextmanager
    def feeding(self, rhs: Field, x: Field) -> Iterator[None]:
        """Add what the overflow nodes send to the cells to rhs, for a moment."""
        kept = self._save.write(np.empty(self._touched, rhs.dtype), rhs)
        self._inflow.add(rhs, x)
        yield
        self._restore.write(rhs, kept)
