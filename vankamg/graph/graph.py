"""A level's operator as a weighted graph: `(A x)_i = sink_i x_i + sum_j w_ij (x_i - x_j)`.

The nodes are cut into chunks, which threads and ranks work on side by side. The cuts do not
depend on the thread count, so neither do the results.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..runtime.jit import kernel, lean_kernel, read_only
from ..runtime.slabs import Exchange, Slabs, Team
from ..runtime.threads import map_tasks
from ..runtime.vectors import Field

Result = TypeVar("Result")
Node = np.uint32  # unsigned, so that Numba need not check for negative indices
ONE: Any = np.uint64(1)  # a plain 1 would make a sum signed again
TWO: Any = np.uint64(2)


class Links(NamedTuple):
    rows: np.ndarray
    columns: np.ndarray
    weights: np.ndarray

    @classmethod
    def joined(cls, parts: Sequence[Links]) -> Links:
        empty = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))

    def where(self, chosen: np.ndarray) -> Links:
        return Links(self.rows[chosen], self.columns[chosen], self.weights[chosen])


class Chunk(NamedTuple):
    """A run of nodes. Links inside it are stored once, with the later node, in CSR form.

    Each row holds pairs of links and then one to the node just before, padded with weights of
    zero. Pairs make the loops short and predictable. The last link is the one that a sweep
    waits for, so kernels carry it in a register.
    """

    starts: np.ndarray
    earlier: np.ndarray
    weights: np.ndarray
    sink: np.ndarray
    outer: Links  # from its own nodes to nodes anywhere, numbered through the whole level

    def inner_links(self) -> Links:
        rows = np.repeat(np.arange(len(self.sink)), np.diff(self.starts))
        return Links(rows, self.earlier.astype(np.int64), self.weights).where(self.weights > 0)


class Graph:
    """This process's chunks of a level."""

    def __init__(self, team: Team, chunks: Sequence[Chunk]) -> None:
        self.chunks = list(chunks)
        self.parts = runs([len(chunk.sink) for chunk in chunks])
        self.slabs = Slabs.of_counts(team, sum(len(chunk.sink) for chunk in chunks))
        self.size = self.slabs.bounds[-1]
        self._outer_parts = runs([len(chunk.outer.rows) for chunk in chunks])
        self._far_ends = Links.joined([chunk.outer for chunk in chunks]).columns
        self._exchange = None
        if self.slabs.is_distributed:
            wanted, self._far_ends = np.unique(self._far_ends, return_inverse=True)
            self._exchange = Exchange(self.slabs, wanted)

    def each_chunk(self, function: Callable[[int], Result]) -> list[Result]:
        return map_tasks(function, len(self.chunks), 4 * self.slabs.count)

    def far_values(self, x: np.ndarray) -> list[np.ndarray]:
        """For each chunk, x at the far ends of its outer links."""
        values = (x if self._exchange is None else self._exchange(x)).take(self._far_ends)
        return [values[part] for part in self._outer_parts]

    def apply(self, x: Field, out: Field) -> Field:
        far, x = self.far_values(x), read_only(x)

        def apply_chunk(index: int) -> None:
            part = self.parts[index]
            _apply(self.chunks[index], x[part], far[index], out[part])

        self.each_chunk(apply_chunk)
        return out

    def sink(self) -> Field:
        return np.concatenate([np.empty(0), *(chunk.sink for chunk in self.chunks)])

    def links(self) -> Links:
        """Every link of this process's nodes, from both ends, with columns in local numbering."""
        found = []
        for chunk, part in zip(self.chunks, self.parts, strict=True):
            rows, columns, weights = chunk.inner_links()
            rows, columns = rows + part.start, columns + part.start
            outer = chunk.outer
            found += [Links(rows, columns, weights), Links(columns, rows, weights)]
            found.append(
                Links(outer.rows + part.start, outer.columns - self.slabs.first, outer.weights)
            )
        return Links.joined(found)

    def diagonal(self) -> Field:
        parts = self.each_chunk(lambda index: chunk_diagonal(self.chunks[index], 1.0))
        return np.concatenate([np.empty(0), *parts])


def runs(sizes: Sequence[int]) -> list[slice]:
    bounds = np.cumsum([0, *sizes]).tolist()
    return list(map(slice, bounds[:-1], bounds[1:]))


@lean_kernel
def _apply(chunk: Chunk, x: Field, far: Field, out: Field) -> None:
    """From differences across links, since a summed diagonal would lose the weak ones."""
    starts, earlier, weights, sink, outer = chunk
    previous = 0.0
    for i in range(len(sink)):
        own, last = x[i], starts[i + 1] - ONE
        k: Any = np.uint64(starts[i])
        flow = weights[last] * (own - previous)
        total, previous = sink[i] * own + flow, own
        out[earlier[last]] -= flow
        while k < last:
            a, b = earlier[k], earlier[k + ONE]
            to_a, to_b = weights[k] * (own - x[a]), weights[k + ONE] * (own - x[b])
            out[a] -= to_a
            out[b] -= to_b
            total += to_a + to_b
            k += TWO
        out[i] = total
    for k in range(len(far)):
        out[outer.rows[k]] += outer.weights[k] * (x[outer.rows[k]] - far[k])


@kernel
def chunk_diagonal(chunk: Chunk, outer_share: float) -> Field:
    starts, earlier, weights, sink, outer = chunk
    diagonal = np.empty(len(sink))
    for i in range(len(sink)):
        total = sink[i]
        for k in range(starts[i], starts[i + 1]):
            total += weights[k]
            diagonal[earlier[k]] += weights[k]
        diagonal[i] = total
    for k in range(len(outer.rows)):
        diagonal[outer.rows[k]] += outer_share * outer.weights[k]
    return diagonal
