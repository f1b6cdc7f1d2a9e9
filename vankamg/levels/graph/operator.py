"""A graph laid out for solving: rows of one width, so that no branch depends on the medium.

Each node keeps its strongest links to earlier nodes of its chunk, and last the link to the node
just before, which sweeps carry in a register. All other links are loose: listed from both ends.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ...runtime.jit import Undispatched, inlined, kernel, lean_kernel
from ...runtime.threads import run_split
from ...runtime.vectors import Field
from .graph import COMMONEST_WIDTH, ONE, ZERO, Chunk, FarEnds, Graph, Links, Node, unused_link

# Sweeps treat loose links by Jacobi, so rows are as wide as it takes to keep those this weak.
_LOOSE_SHARE = 0.04
_WIDEST = 12

Slots = tuple[np.ndarray, np.ndarray]  # a chunk's `earlier` and `weights`


class Rows(NamedTuple):
    cuts: np.ndarray  # each chunk's first node, and the end
    width: int
    earlier: np.ndarray  # by node and then slot, counting from the chunk's first node
    weights: np.ndarray
    diagonal_term: Field
    loose_cuts: np.ndarray
    loose_nodes: np.ndarray
    loose_ends: np.ndarray  # indices into `Operator.far(x)`
    loose_weights: Field


class Operator:
    """`(A x)_i = sink_i x_i + sum_j w_ij (x_i - x_j)`."""

    def __init__(self, graph: Graph) -> None:
        self.slabs, self.size, self.diagonal_term = graph.slabs, graph.size, graph.diagonal_term()
        cuts = np.array([0, *(part.stop for part in graph.parts)])
        loose = [chunk.outer for chunk in graph.chunks]
        earlier, weights = graph.even_rows or _even_rows(graph, loose)
        shifted = [
            links._replace(rows=links.rows + first)
            for links, first in zip(loose, cuts, strict=False)
        ]
        nodes, self._columns, loose_weights = Links.joined(shifted)
        self.far = FarEnds(graph.slabs, self._columns)
        loose_cuts = np.cumsum([0, *(len(links.rows) for links in loose)])
        ends = self.far.indices.astype(Node)
        inner = (cuts, earlier.shape[1], earlier.ravel(), weights.ravel(), self.diagonal_term)
        self.rows = Rows(*inner, loose_cuts, nodes.astype(Node), ends, loose_weights)

    def each_chunk(self, loop: Undispatched, *arguments: Any) -> None:
        """`loop(rows, *arguments, start, stop)` on ranges of the chunks, side by side."""
        run_split(
            loop.call, len(self.rows.cuts) - 1, self.rows, *arguments, work=3 * self.slabs.count
        )

    def apply(self, x: Field, out: Field) -> Field:
        self.each_chunk(_APPLY, x, self.far(x), x, False, out)
        return out

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        self.each_chunk(_APPLY, x, self.far(x), rhs, True, out)
        return out

    def diagonal(self, loose_share: float = 1.0) -> Field:
        diagonal = np.empty(self.slabs.count)
        self.each_chunk(_DIAGONAL, loose_share, diagonal)
        return diagonal

    def links(self) -> Links:
        """Every link of this process's nodes, from both ends, with columns in local numbering."""
        cuts, width, earlier, weights, _, _, nodes, _, loose_weights = self.rows
        later = (used := np.flatnonzero(weights)) // width
        columns = earlier[used] + cuts[np.searchsorted(cuts, later, "right") - 1]
        inner = Links(later, columns, weights[used])
        loose = Links(nodes.astype(np.int64), self._columns - self.slabs.first, loose_weights)
        return Links.joined([inner, Links(columns, later, inner.weights), loose])


def _even_rows(graph: Graph, loose: list[Links]) -> tuple[np.ndarray, np.ndarray]:
    """Adds what does not fit to each chunk's `loose` links."""
    shares = sum(
        graph.each_chunk(lambda index: _rank_links(graph.chunks[index])), np.zeros(_WIDEST + 1)
    )
    beyond = np.cumsum(shares[::-1])[::-1]
    width = 1 + min(int(np.count_nonzero(beyond > _LOOSE_SHARE * graph.slabs.count)), _WIDEST)
    width = max(width, COMMONEST_WIDTH) if width > 1 else 1
    earlier, weights = (
        np.empty((graph.slabs.count, width), Node),
        np.empty((graph.slabs.count, width)),
    )

    def fill(index: int) -> None:
        part, first = graph.parts[index], graph.slabs.first + graph.parts[index].start
        later, before, left = _fill_rows(graph.chunks[index], earlier[part], weights[part])
        both_ways = [Links(later, first + before, left), Links(before, first + later, left)]
        loose[index] = Links.joined([loose[index], *both_ways])

    graph.each_chunk(fill)
    return earlier, weights


@kernel
def _rank_links(chunk: Chunk) -> Field:
    """Sort each row by weight, with the link to the node just before left last. Returns, for each
    place in a row, how much of their weaker nodes' diagonals the links there make up."""
    starts, earlier, weights, diagonal_term, _ = chunk
    diagonal, shares = diagonal_term.copy(), np.zeros(_WIDEST + 1)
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
            shares[min(k - first, _WIDEST)] += weights[k] / min(diagonal[i], diagonal[earlier[k]])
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
            earlier[i, slot] = chunk.earlier[k] if is_used else unused_link(i, slot)
            weights[i, slot] = chunk.weights[k] if is_used else 0.0
        earlier[i, slots], weights[i, slots] = chunk.earlier[last], chunk.weights[last]
        for k in range(first + slots, last):
            later[count], before[count], left[count] = i, chunk.earlier[k], chunk.weights[k]
            count += 1
    return later[:count], before[:count], left[:count]


@inlined
def chunk_rows(rows: Rows, chunk: int) -> tuple[slice, Slots, int]:
    part = slice(rows.cuts[chunk], rows.cuts[chunk + 1])
    slots = slice(part.start * rows.width, part.stop * rows.width)
    return part, (rows.earlier[slots], rows.weights[slots]), rows.width


@inlined
def loose_links(rows: Rows, chunk: int) -> range:
    return range(np.uint64(rows.loose_cuts[chunk]), np.uint64(rows.loose_cuts[chunk + 1]))


@lean_kernel
def _apply(
    rows: Rows, x: Field, far: Field, rhs: Field, subtracts: bool, out: Field, start: int, stop: int
) -> None:
    """out = A x, or rhs - A x."""
    for chunk in range(start, stop):
        part, links, width = chunk_rows(rows, chunk)
        ours, result = x[part], out[part]
        if width == COMMONEST_WIDTH:
            _apply_rows(links, COMMONEST_WIDTH, rows.diagonal_term[part], ours, result)
        else:
            _apply_rows(links, width, rows.diagonal_term[part], ours, result)
        for k in loose_links(rows, chunk):
            node = rows.loose_nodes[k]
            out[node] += rows.loose_weights[k] * (x[node] - far[rows.loose_ends[k]])
        if subtracts:
            sources = rhs[part]
            for i in range(len(result)):
                result[i] = sources[i] - result[i]


@inlined
def _apply_rows(links: Slots, width: int, diagonal_term: Field, x: Field, out: Field) -> None:
    """From differences across links, since a summed diagonal would lose the weak ones."""
    previous = pending = out[0] = 0.0
    step, before = np.uint64(width), ZERO
    for i in range(np.uint64(len(x))):
        own, first = x[i], i * step
        flow = links[1][first + step - ONE] * (own - previous)
        out[before], before = pending - flow, i
        pending, previous = diagonal_term[i] * own + flow, own
        if width == COMMONEST_WIDTH:
            pending += _send(links, first, own, x, out) + _send(links, first + ONE, own, x, out)
        else:
            for k in range(first, first + step - ONE):
                pending += _send(links, k, own, x, out)
    out[before] = pending


@inlined
def _send(links: Slots, slot: Any, own: float, x: Field, out: Field) -> float:
    """The flow along a link, which is also taken from its earlier node's `out`."""
    node = links[0][slot]
    flow = links[1][slot] * (own - x[node])
    out[node] -= flow
    return flow


@lean_kernel
def _diagonal(rows: Rows, loose_share: float, out: Field, start: int, stop: int) -> None:
    for chunk in range(start, stop):
        part, (earlier, weights), width = chunk_rows(rows, chunk)
        diagonal, diagonal_term, k = out[part], rows.diagonal_term[part], ZERO
        for i in range(len(diagonal_term)):
            diagonal[i] = diagonal_term[i]
            for _ in range(width):
                diagonal[i] += weights[k]
                diagonal[earlier[k]] += weights[k]
                k += ONE
        for k in loose_links(rows, chunk):
            out[rows.loose_nodes[k]] += loose_share * rows.loose_weights[k]


_APPLY, _DIAGONAL = Undispatched(_apply), Undispatched(_diagonal)
