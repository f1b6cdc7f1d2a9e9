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
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.jit import by_precision, lean_kernel
from ...runtime.vectors import Field
from ...stream.variable import SINK
from ..graphs.graph import Links
from .pairing import Pairing
from .pieces import DEAD
from .weights import Weights

_GROUND = -1


class Flows:
    """`out[target] += weight (x[near] - x[far])`, with x zero at the ground."""

    def __init__(self, *parts: tuple) -> None:
        """Each part has targets, near ends, far ends and weights, which broadcast."""
        columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
        *nodes, weights = map(np.concatenate, columns)
        self._nodes, self._weights = np.column_stack(nodes).astype(np.int64), 1.0 * weights

    def add(self, out: Field, x: Field, sign: float = 1.0) -> Field:
        _ADD_FLOWS[out.dtype.type].call(self._nodes, self._weights, sign, x, out)
        return out


class Extras(NamedTuple):
    """Of one level, in its weights' scale."""

    places: np.ndarray  # the cell whose block each lies in
    sinks: np.ndarray
    links: Links  # from both ends, numbered as in the level's fields

    def hold(self, weights: Weights) -> None:
        """The sweeps keep the extras still, so for them these links are sinks."""
        weights.own_sink, sinks = weights.first_extra, weights.cells(SINK)
        weights.cells(weights.own_sink)[...] = sinks
        cells, _, strengths = self.links.where(self.links.rows < sinks.size)
        np.add.at(sinks, np.unravel_index(cells, sinks.shape), strengths)


NO_EXTRAS = Extras(np.empty(0, np.int64), np.empty(0), Links.joined([]))


class Moves:
    """The nodes that go to an extra of the next level, and not to their block's cell."""

    def __init__(
        self, weights: Weights, own: Extras, pairings: Sequence[Pairing], pieces: np.ndarray
    ) -> None:
        self._weights, self._pairings, size = weights, pairings, weights.grid.size
        cells = np.flatnonzero(pieces.ravel() - np.uint8(1) < DEAD - 1)
        self._index, blocks = np.unravel_index(cells, weights.grid.shape), self._blocks(cells)
        keys, numbers = np.unique(blocks * DEAD + pieces.take(cells), return_inverse=True)
        carried, coarse_size = (
            np.arange(len(own.sinks)),
            np.prod([each.coarse_size for each in pairings]),
        )
        self.nodes = np.append(cells, size + carried)
        self.targets = coarse_size + np.append(numbers, len(keys) + carried)
        homes = np.append(blocks, np.full(len(carried), _GROUND))

        sinks = np.append(weights.cells(weights.own_sink)[self._index], own.sinks)
        on_grid = Links.joined(list(self._grid_links(cells)))
        inwards = on_grid.where(~np.isin(on_grid.columns, cells))
        links = Links.joined(
            [on_grid, Links(inwards.columns, inwards.rows, inwards.weights), own.links]
        )
        coarse = Links(self._parents(links.rows), self._parents(links.columns), links.weights)
        self.coarse = Extras(
            np.append(keys // DEAD, self._blocks(own.places)),
            np.bincount(self.targets - coarse_size, sinks),
            coarse.where(coarse.rows != coarse.columns),
        )

        order, ours = np.arange(len(self.nodes)), links.where(np.isin(links.rows, self.nodes))
        self._outflow = Flows(
            (order, self.nodes, _GROUND, sinks), (self.nodes.searchsorted(ours.rows), *ours)
        )
        self._down = Flows(
            (self.targets, order, _GROUND, 1), (blocks, order[: len(cells)], _GROUND, -1)
        )
        self._up = Flows((self.nodes, self.targets, homes, 1))

    def restrict(self, rhs: Field, x: Field, coarse_rhs: Field) -> None:
        """After a pass has summed whole blocks."""
        coarse_rhs[len(coarse_rhs) - len(self.coarse.sinks) :] = 0.0
        self._down.add(coarse_rhs, self._outflow.add(rhs.take(self.nodes), x, -1.0))

    def prolong(self, x: Field, coarse: Field) -> None:
        """Before a pass adds each block's value to all its cells."""
        self._up.add(x, coarse)

    @contextlib.contextmanager
    def left_out(self) -> Iterator[None]:
        """For a moment the moved cells have no links and no sinks, so that no sum has them."""
        weights = self._weights
        places = [(weights.cells(weights.own_sink), self._index)]
        for axis in range(weights.grid.ndim):
            places += [(weights.links(axis), self._beside(axis, step)) for step in (0, 1)]
        kept = [array[index] for array, index in places]
        for array, index in places:
            array[index] = 0.0
        yield
        for (array, index), values in zip(places, kept, strict=True):
            array[index] = values

    def _grid_links(self, cells: np.ndarray) -> Iterator[Links]:
        for axis in range(self._weights.grid.ndim):
            for face, step in ((0, -1), (1, 1)):
                others = np.ravel_multi_index(self._beside(axis, step), self._weights.grid.shape)
                strengths = self._weights.links(axis)[self._beside(axis, face)]
                yield Links(cells, others, strengths).where(strengths > 0)

    def _beside(self, axis: int, step: int) -> tuple[np.ndarray, ...]:
        """Beyond a wall it wraps too, to a link of zero."""
        index = list(self._index)
        index[axis] = (index[axis] + step) % self._weights.grid.shape[axis]
        return tuple(index)

    def _blocks(self, cells: np.ndarray) -> np.ndarray:
        index, axes = np.unravel_index(cells, self._weights.grid.shape), self._pairings
        parents = [axis.parents[each] for axis, each in zip(axes, index, strict=True)]
        return np.ravel_multi_index(parents, [axis.coarse_size for axis in axes])

    def _parents(self, nodes: np.ndarray) -> np.ndarray:
        order = self.nodes.searchsorted(nodes).clip(max=len(self.nodes) - 1)
        is_moved = self.nodes[order] == nodes
        return np.where(is_moved, self.targets[order], self._blocks(nodes * ~is_moved))


class Couplers:
    """What the extras add to a grid's operator."""

    def __init__(self, extras: Extras, cells: int) -> None:
        nodes, links = cells + np.arange(len(extras.sinks)), extras.links
        self.outflow = Flows((nodes, nodes, _GROUND, extras.sinks), (links.rows, *links))
        self._touched, far, strengths = links.where(links.rows < cells)
        self._inflow = Flows((self._touched, far, _GROUND, strengths))
        own = links.where(links.rows >= cells)
        self.own_outflow = Flows((nodes, nodes, _GROUND, extras.sinks), (own.rows, *own))

    @contextlib.contextmanager
    def feeding(self, rhs: Field, x: Field) -> Iterator[None]:
        """For a moment, rhs also has what the extras send to the cells."""
        kept = rhs.take(self._touched)
        self._inflow.add(rhs, x)
        yield
        rhs[self._touched] = kept


@lean_kernel
def _add_flows(nodes: np.ndarray, weights: Field, sign: float, x: Field, out: Field) -> None:
    for k in range(len(weights)):
        target, near, far = nodes[k, 0], nodes[k, 1], nodes[k, 2]
        out[target] += sign * weights[k] * (x[near] - (0 if far == _GROUND else x[far]))


_ADD_FLOWS = by_precision(_add_flows)
