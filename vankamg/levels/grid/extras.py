"""The few pieces that a coarse grid has no cell for.

A coarse cell stands for its block's heaviest piece. Any other piece is an extra node, which follows
the cells in the level's fields, and whose links are listed:

    +-----+-----+        +-----+-----+
    | a a | b b |        |     |     |
    |   # # # b |   ->   |  a--|--b  |  +  e, linked to what lies below
    | e e | # # |        |     |     |
    +-----+-----+        +-----+-----+

Extras are not smoothed. Each stays a node of its own on every grid, until a graph takes it in.
The streamed passes know nothing of them, and what they get wrong is mended before and after.
"""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.grid import HIGH, LOW, Grid
from ...runtime.vectors import Field
from ...stream.variable import DIAGONAL_TERM
from ..graph.graph import Links
from .flows import GROUND, Flows, Numbers
from .pairing import Pairing, coarse_grid
from .pieces import DEAD
from .weights import Weights


class Extras(NamedTuple):
    """Ours on one level, in its weights' scale."""

    places: np.ndarray  # the cell whose block each lies in
    diagonal_terms: np.ndarray
    links: Links  # from both ends: rows are places in our fields, and columns are `Numbers`
    total: int  # on all ranks

    def hold(self, weights: Weights) -> None:
        """The sweeps keep the extras still, so for them these links are sinks."""
        weights.own_diagonal_term, diagonal_terms = (
            weights.first_extra,
            weights.cells(DIAGONAL_TERM),
        )
        weights.cells(weights.own_diagonal_term)[...] = diagonal_terms
        cells, _, strengths = self.links.where(self.links.rows < diagonal_terms.size)
        np.add.at(diagonal_terms, np.unravel_index(cells, diagonal_terms.shape), strengths)


NO_EXTRAS = Extras(np.empty(0, np.int64), np.empty(0), Links.joined([]), 0)


class Moves:
    """The nodes that go to an extra of the next level, and not to their block's cell."""

    def __init__(
        self, weights: Weights, own: Extras, pairings: Sequence[Pairing], pieces: np.ndarray
    ) -> None:
        grid, made = weights.grid, coarse_grid(weights.grid, pairings)
        self._weights, self._made = weights, made
        self._parents_along = [grid.local(each.parents, a) for a, each in enumerate(pairings)]
        self._parents_along[0] = self._parents_along[0] - made.slabs.first
        cells = np.flatnonzero(pieces.ravel() - np.uint8(1) < DEAD - 1)
        self._index, blocks = np.unravel_index(cells, grid.local_shape), self._blocks(cells)
        keys, order = np.unique(blocks * DEAD + pieces.take(cells), return_inverse=True)
        carried, coarse_cells = np.arange(len(own.diagonal_terms)), math.prod(made.local_shape)
        self.nodes = np.append(cells, pieces.size + carried)
        self.targets = coarse_cells + np.append(order, len(keys) + carried)
        numbers, count = Numbers(grid, len(carried)), len(keys) + len(carried)

        diagonal_terms = np.append(
            weights.cells(weights.own_diagonal_term)[self._index], own.diagonal_terms
        )
        sides = [
            [self._links_of(cells, axis, side, numbers) for side in (LOW, HIGH)]
            for axis in range(grid.ndim)
        ]
        turned = [list(map(numbers.from_far_ends, both)) for both in sides]
        self._faces = [np.append(cells, above.rows) for _, above in turned]
        inwards = Links.joined(list(itertools.chain(*turned)))
        inwards = inwards.where(~np.isin(inwards.rows, cells))
        links = Links.joined([*itertools.chain(*sides), inwards, own.links])
        first = Numbers(made, count).first
        far = numbers.ask(lambda nodes: first + self._parents(nodes), links.columns)
        coarse = Links(self._parents(links.rows), far, links.weights)
        self.coarse = Extras(
            np.append(keys // DEAD, self._blocks(own.places)),
            np.bincount(self.targets - coarse_cells, diagonal_terms),
            coarse.where(first + coarse.rows != coarse.columns),
            grid.comm.total(count),
        )

        order, ours = np.arange(len(self.nodes)), links.where(np.isin(links.rows, self.nodes))
        flows = (
            (order, self.nodes, GROUND, diagonal_terms),
            (self.nodes.searchsorted(ours.rows), *ours),
        )
        self._outflow = Flows(*flows, numbers=numbers)
        self._down = Flows(
            (self.targets, order, GROUND, 1), (blocks, order[: len(cells)], GROUND, -1)
        )
        homes = np.append(blocks, np.full(len(carried), GROUND))
        self._up = Flows((self.nodes, self.targets, homes, 1))

    def restrict(self, rhs: Field, x: Field, coarse_rhs: Field) -> None:
        """After a pass has summed whole blocks."""
        coarse_rhs[len(coarse_rhs) - len(self.coarse.diagonal_terms) :] = 0.0
        self._down.add(coarse_rhs, self._outflow.add(rhs.take(self.nodes), x, -1.0))

    def prolong(self, x: Field, coarse: Field) -> None:
        """Before a pass adds each block's value to all its cells."""
        self._up.add(x, coarse)

    @contextlib.contextmanager
    def left_out(self) -> Iterator[None]:
        """For a moment the moved cells have no links and no sinks, so that no sum has them."""
        weights = self._weights
        places = [(weights.cells(weights.own_diagonal_term), self._index)]
        for axis, cells in enumerate(self._faces):
            places += [(weights.links(axis), np.unravel_index(cells, weights.grid.local_shape))]
        kept = [array[index] for array, index in places]
        for array, index in places:
            array[index] = 0.0
        yield
        for (array, index), values in zip(places, kept, strict=True):
            array[index] = values

    def _links_of(self, cells: np.ndarray, axis: int, side: int, numbers: Numbers) -> Links:
        grid, step = self._weights.grid, np.eye(len(self._index), 1, -axis, int)
        strengths = self._weights.links(axis)[tuple(self._index + step * (side == HIGH))]
        others = self._index + (step if side == HIGH else -step)
        others[0] += grid.slabs.first  # beyond a wall it wraps too, but there the link is zero
        far = numbers.of_cells(np.ravel_multi_index(tuple(others), grid.shape, mode="wrap"))
        return Links(cells, far, strengths).where(strengths > 0)

    def _blocks(self, cells: np.ndarray) -> np.ndarray:
        index = np.unravel_index(cells, self._weights.grid.local_shape)
        parents = tuple(map(np.take, self._parents_along, index))
        return np.ravel_multi_index(parents, self._made.local_shape)

    def _parents(self, nodes: np.ndarray) -> np.ndarray:
        is_moved, parents = np.isin(nodes, self.nodes), np.empty_like(nodes)
        parents[is_moved] = self.targets[self.nodes.searchsorted(nodes[is_moved])]
        parents[~is_moved] = self._blocks(nodes[~is_moved])
        return parents


class Couplers:
    """What the extras add to a grid's operator."""

    def __init__(self, extras: Extras, grid: Grid) -> None:
        cells, links = math.prod(grid.local_shape), extras.links
        nodes, numbers = (
            cells + np.arange(len(extras.diagonal_terms)),
            Numbers(grid, len(extras.diagonal_terms)),
        )
        diagonal_terms, own = (
            (nodes, nodes, GROUND, extras.diagonal_terms),
            links.where(links.rows >= cells),
        )
        self.outflow = Flows(diagonal_terms, (links.rows, *links), numbers=numbers)
        self.own_outflow = Flows(diagonal_terms, (own.rows, *own), numbers=numbers)
        self._touched, far, strengths = links.where(links.rows < cells)
        self._inflow = Flows((self._touched, GROUND, far, -strengths), numbers=numbers)

    @contextlib.contextmanager
    def feeding(self, rhs: Field, x: Field) -> Iterator[None]:
        """For a moment, rhs also has what the extras send to the cells."""
        kept = rhs.take(self._touched)
        self._inflow.add(rhs, x)
        yield
        rhs[self._touched] = kept
