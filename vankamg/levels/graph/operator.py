"""A graph stored for solving, in rows of one width, so that no branch depends on the medium.

This is the hybrid of the ELLPACK and coordinate formats. Each row has a node's strongest edges to
earlier nodes of its chunk, and last the edge to the node just before, which sweeps carry in a
register. All other edges are listed, from both ends.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...runtime.jit import inlined, kernel
from ...runtime.loops import ParallelLoop, parallel_loop
from ...runtime.vectors import Field
from .graph import (
    COMMONEST_WIDTH,
    MOST_SLOTS,
    ONE,
    ZERO,
    Chunk,
    Edges,
    FarEnds,
    Graph,
    Node,
    unused_edge,
)

# Sweeps treat listed edges by Jacobi, so rows are as wide as it takes to keep those this weak.
_LISTED_SHARE = 0.04

Slots = tuple[np.ndarray, np.ndarray]  # a chunk's `earlier` and `weights`


class PaddedRows(NamedTuple):
    cuts: np.ndarray  # each chunk's first node, and the end
    width: int
    earlier: np.ndarray  # by node and then slot, counting from the chunk's first node
    weights: np.ndarray
    diagonal_term: Field
    listed_cuts: np.ndarray
    listed_nodes: np.ndarray
    listed_ends: np.ndarray  # indices into `GraphOperator.far(x)`
    listed_weights: Field


class GraphOperator:
    """The graph Laplacian of a level, with its diagonal term."""

    def __init__(self, graph: Graph) -> None:
        self.slabs, self.diagonal_term = graph.slabs, graph.diagonal_term()
        cuts = np.array([0, *(span.stop for span in graph.spans)])
        listed = [chunk.outer for chunk in graph.chunks]
        earlier, weights = graph.even_rows or _even_rows(graph, listed)
        shifted = [each._replace(rows=each.rows + cuts[k]) for k, each in enumerate(listed)]
        nodes, self._columns, listed_weights = Edges.joined(shifted)
        self.far = FarEnds(graph.slabs, self._columns)
        listed_cuts = np.cumsum([0, *(len(edges.rows) for edges in listed)])
        ends = self.far.indices.astype(Node)
        inner = (cuts, earlier.shape[1], earlier.ravel(), weights.ravel(), self.diagonal_term)
        self.rows = PaddedRows(*inner, listed_cuts, nodes.astype(Node), ends, listed_weights)

    def each_chunk(self, loop: ParallelLoop, *arguments: Any) -> None:
        """Run `loop(rows, *arguments, start, stop)` on ranges of the chunks, side by side."""
        rows = self.rows
        loop.run(len(rows.cuts) - 1, rows, *arguments, work=3 * self.slabs.count)

    def apply(self, x: Field, out: Field) -> Field:
        self.each_chunk(_apply, x, self.far(x), x, False, out)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.each_chunk(_apply, x, self.far(x), rhs, True, out)
        return out

    def diagonal(self, listed_share: float = 1.0) -> Field:
        diagonal = np.empty(self.slabs.count)
        self.each_chunk(_diagonal, listed_share, diagonal)
        return diagonal

    def edges(self) -> Edges:
        """Return every edge of our nodes, from both ends, with columns in local numbering."""
        cuts, width, earlier, weights, _, _, nodes, _, listed_weights = self.rows
        later = (used := np.flatnonzero(weights)) // width
        columns = earlier[used] + cuts[np.searchsorted(cuts, later, "right") - 1]
        inner = Edges(later, columns, weights[used])
        listed = Edges(nodes.astype(np.int64), self._columns - self.slabs.first, listed_weights)
        return Edges.joined([inner, Edges(columns, later, inner.weights), listed])


def _even_rows(graph: Graph, listed: list[Edges]) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of one width, and add the edges that do not fit to each chunk's `listed`."""
    shares = graph.each_chunk(lambda index: _rank_edges(graph.chunks[index]))
    beyond = np.cumsum(sum(shares, np.zeros(MOST_SLOTS + 1))[::-1])[::-1]
    width = 1 + min(int(np.count_nonzero(beyond > _LISTED_SHARE * graph.slabs.count)), MOST_SLOTS)
    width = max(width, COMMONEST_WIDTH) if width > 1 else 1
    weights = np.empty((graph.slabs.count, width))
    earlier = np.empty(weights.shape, Node)

    def fill(index: int) -> None:
        span, first = graph.spans[index], graph.slabs.first + graph.spans[index].start
        later, before, left = _fill_rows(graph.chunks[index], earlier[span], weights[span])
        both_ways = [Edges(later, first + before, left), Edges(before, first + later, left)]
        listed[index] = Edges.joined([listed[index], *both_ways])

    graph.each_chunk(fill)
    return earlier, weights


@kernel
def _rank_edges(chunk: Chunk) -> Field:
    """Sort each row by weight, but leave the edge to the node just before in last place.

    Return, for each place in a row, how much of their weaker nodes' diagonals its edges make up.
    """
    starts, earlier, weights, diagonal_term, _ = chunk
    diagonal, shares = diagonal_term.copy(), np.zeros(MOST_SLOTS + 1)
    for i in range(len(diagonal_term)):
        for k in range(starts[i], starts[i + 1]):
            diagonal[i] += weights[k]
            diagonal[earlier[k]] += weights[k]
    for i in range(len(diagonal_term)):
        first, last = int(starts[i]), int(starts[i + 1]) - 1
        for k in range(first + 1, last):
            j, weight, place = earlier[k], weights[k], k
            while place > first and weights[place - 1] < weight:
                earlier[place], weights[place] = earlier[place - 1], weights[place - 1]
                place -= 1
            earlier[place], weights[place] = j, weight
        for k in range(first, last):
            shares[min(k - first, MOST_SLOTS)] += weights[k] / min(
                diagonal[i], diagonal[earlier[k]]
            )
    return shares


@kernel
def _fill_rows(chunk: Chunk, earlier: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    count, slots = 0, earlier.shape[1] - 1
    later, before = np.empty(len(chunk.weights), np.int64), np.empty(len(chunk.weights), np.int64)
    left = np.empty(len(chunk.weights))
    for i in range(len(earlier)):
        first, last = int(chunk.starts[i]), int(chunk.starts[i + 1]) - 1
        for slot in range(slots):
            is_used, k = first + slot < last, min(first + slot, last)
            earlier[i, slot] = chunk.earlier[k] if is_used else unused_edge(i, slot)
            weights[i, slot] = chunk.weights[k] if is_used else 0.0
        earlier[i, slots], weights[i, slots] = chunk.earlier[last], chunk.weights[last]
        for k in range(first + slots, last):
            later[count], before[count], left[count] = i, chunk.earlier[k], chunk.weights[k]
            count += 1
    return later[:count], before[:count], left[:count]


@inlined
def chunk_rows(rows: PaddedRows, chunk: int) -> tuple[slice, Slots, int]:
    span = slice(rows.cuts[chunk], rows.cuts[chunk + 1])
    slots = slice(span.start * rows.width, span.stop * rows.width)
    return span, (rows.earlier[slots], rows.weights[slots]), rows.width


@inlined
def listed_edges(rows: PaddedRows, chunk: int) -> range:
    return range(np.uint64(rows.listed_cuts[chunk]), np.uint64(rows.listed_cuts[chunk + 1]))


@parallel_loop
def _apply(
    rows: Any, x: Field, far: Field, rhs: Field, subtracts: bool, out: Field, start: int, stop: int
) -> None:
    """Set out = A x, or rhs - A x if it `subtracts`."""
    for chunk in range(start, stop):
        span, edges, width = chunk_rows(rows, chunk)
        ours, result = x[span], out[span]
        if width == COMMONEST_WIDTH:
            _apply_rows(edges, COMMONEST_WIDTH, rows.diagonal_term[span], ours, result)
        else:
            _apply_rows(edges, width, rows.diagonal_term[span], ours, result)
        for k in listed_edges(rows, chunk):
            node = rows.listed_nodes[k]
            out[node] += rows.listed_weights[k] * (x[node] - far[rows.listed_ends[k]])
        if subtracts:
            sources = rhs[span]
            for i in range(len(result)):
                result[i] = sources[i] - result[i]


@inlined
def _apply_rows(edges: Slots, width: int, diagonal_term: Field, x: Field, out: Field) -> None:
    # A summed diagonal would lose the weak edges, so it takes differences across them.
    previous = pending = out[0] = 0.0
    step, before = np.uint64(width), ZERO
    for i in range(np.uint64(len(x))):
        own, first = x[i], i * step
        flow = edges[1][first + step - ONE] * (own - previous)
        out[before], before = pending - flow, i
        pending, previous = diagonal_term[i] * own + flow, own
        for slot in range(MOST_SLOTS):
            if slot == width - 1:
                break
            pending += _send(edges, first + np.uint64(slot), own, x, out)
    out[before] = pending


@inlined
def _send(edges: Slots, slot: Any, own: float, x: Field, out: Field) -> float:
    """Return the flow along an edge, and take it from the earlier node's `out`."""
    node = edges[0][slot]
    flow = edges[1][slot] * (own - x[node])
    out[node] -= flow
    return flow


@parallel_loop
def _diagonal(rows: PaddedRows, listed_share: float, out: Field, start: int, stop: int) -> None:
    for chunk in range(start, stop):
        span, (earlier, weights), width = chunk_rows(rows, chunk)
        diagonal, diagonal_term, k = out[span], rows.diagonal_term[span], ZERO
        for i in range(len(diagonal_term)):
            diagonal[i] = diagonal_term[i]
            for _ in range(width):
                diagonal[i] += weights[k]
                diagonal[earlier[k]] += weights[k]
                k += ONE
        for k in listed_edges(rows, chunk):
            out[rows.listed_nodes[k]] += listed_share * rows.listed_weights[k]
