"""The Galerkin graph of the aggregates, on fewer chunks and ranks as it shrinks."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...mesh.decomposition import Redistribution, Slabs
from ...multigrid.level import Matrix
from ...multigrid.null_space import NodeRegions
from ...runtime.jit import kernel
from ...runtime.loops import ParallelLoop, parallel_loop
from ...runtime.threads import map_tasks
from ...runtime.vectors import Field, take
from .. import thresholds
from .aggregation import LONE, BlockKeys, aggregate, count_moves
from .graph import Chunk, Edges, Graph, Node, runs

_WORTH_A_CHUNK, _WORTH_A_RANK = 2500, 10_000  # nodes


class Aggregates:
    """The transfer between nodes and their aggregates: prolongation by constants, and sums.

    `groups` holds each fine node's aggregate, or LONE. A chunk's aggregates are its own.
    """

    def __init__(self, groups: np.ndarray, cuts: np.ndarray, made: Slabs, kept: Slabs) -> None:
        self._groups, self._cuts, self.restricted_size = groups, cuts, made.count
        self.to_coarser, self._to_finer = Redistribution(made, kept), Redistribution(kept, made)
        self._comm = made.comm

    def restrict(self, residual: Field, out: Field) -> Field:
        self._each_chunk(_restrict, residual, out)
        return self.to_coarser(out)

    def prolong(self, x: Field, gain: float, correction: Field) -> Field:
        """Add gain * P correction to x."""
        self._each_chunk(_prolong, x, gain, self._to_finer(correction))
        return x

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return each fine node's aggregate's value, or LONE if it has no aggregate."""
        return take(np.append(self._to_finer(values), LONE), self._groups)

    def finer_regions(self, coarse: NodeRegions, free: Any, diagonal_term: Any) -> NodeRegions:
        """Return the fine nodes' regions. Each `free` node with no aggregate is one by itself."""
        comm, labels = self._comm, self.spread(coarse.labels)
        lone = np.flatnonzero((labels == LONE) & free)
        first = len(coarse.is_singular) + Slabs.of_counts(comm, len(lone)).first
        labels[lone] = first + np.arange(len(lone))
        is_singular = np.broadcast_to(diagonal_term, labels.shape)[lone] == 0
        return NodeRegions(labels, np.concatenate([coarse.is_singular, *comm.gather(is_singular)]))

    def _each_chunk(self, loop: ParallelLoop, *arguments: Any) -> None:
        chunks, groups = self._cuts.shape[1] - 1, self._groups
        loop.run(chunks, groups, self._cuts, *arguments, work=len(groups))


def constant_prolongation(groups: np.ndarray, coarse_size: int) -> Matrix:
    """Return the matrix that copies each aggregate's value to its nodes."""
    from scipy.sparse import csr_matrix

    rows = np.flatnonzero(groups != LONE)
    return csr_matrix((np.ones(len(rows)), (rows, groups[rows])), (len(groups), coarse_size))


class Nodes(NamedTuple):
    """A graph and where its nodes lie, which is all that it takes to aggregate them."""

    graph: Graph
    keys: np.ndarray
    blocks: BlockKeys


def coarsen(nodes: Nodes) -> tuple[Aggregates, Nodes]:
    """Aggregate a graph, and return the transfer and the Galerkin graph."""
    (fine, keys, blocks), comm = nodes, nodes.graph.slabs.comm

    def group(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chunk, ours = fine.chunks[index], keys[fine.spans[index]]
        groups, group_keys, held_back = aggregate(chunk, ours, blocks.mask(), blocks.longest_chain)
        moves = count_moves(groups, ours, group_keys, blocks.fields())
        return groups, group_keys, np.append(moves, held_back)

    found = fine.each_chunk(group)
    tallies = sum((counts for _, _, counts in found), np.append(0 * blocks.fields(), 0))
    *moves, held_back = comm.total(tallies)
    blocks.widen(np.array(moves))
    spans = runs([len(group_keys) for _, group_keys, _ in found])
    made = Slabs.of_counts(comm, spans[-1].stop if found else 0)
    groups = np.empty(len(keys), np.int32)

    def number(index: int) -> None:
        ours = found[index][0]
        np.add(ours, (ours != LONE) * np.int32(spans[index].start), out=groups[fine.spans[index]])

    fine.each_chunk(number)
    # Ranks exchange raw bytes, so all must widen their numbers or none.
    far = fine.far_values(groups.astype(np.int64) + made.first if comm.size > 1 else groups)
    chunks = fine.each_chunk(
        lambda index: _contract(fine.chunks[index], found[index][0], spans[index], made, far[index])
    )
    cuts = np.array([[0, *(span.stop for span in each)] for each in (fine.spans, spans)])
    coarse_keys = np.concatenate([keys[:0], *(group_keys for _, group_keys, _ in found)])
    size = made.bounds[-1]
    stalled = size > thresholds.STALLED * fine.size or held_back > thresholds.HELD_BACK * size
    return agglomerated(chunks, groups, cuts, made, coarse_keys, blocks, stalled)


def agglomerated(
    chunks: list[Chunk],
    groups: np.ndarray,
    cuts: np.ndarray,
    made: Slabs,
    keys: np.ndarray,
    blocks: BlockKeys,
    stalled: bool,
) -> tuple[Aggregates, Nodes]:
    """Move new chunks to as few ranks, and join them to as few chunks, as they can keep busy."""
    comm = made.comm
    kept = made.merged(max(_WORTH_A_RANK, stalled * 2 * made.bounds[-1] / max(made.holders, 1)))
    if kept != made:
        holder = np.searchsorted(kept.bounds, made.first, "right") - 1
        parcels = comm.swap([chunks if rank == holder else [] for rank in range(comm.size)])
        chunks = list(itertools.chain.from_iterable(parcels))
    aggregates = Aggregates(groups, cuts, made, kept)
    graph = Graph(comm, _regroup(chunks, kept, stalled))
    return aggregates, Nodes(graph, aggregates.to_coarser(keys), blocks)


def _contract(chunk: Chunk, groups: np.ndarray, span: slice, made: Slabs, far: np.ndarray) -> Chunk:
    diagonal_term, (rows, _, weights) = np.empty(span.stop - span.start), chunk.outer
    cuts = np.array([[0, len(groups)], [0, len(diagonal_term)]])
    _restrict.run_once(groups, cuts, chunk.diagonal_term, diagonal_term)
    inner = Edges(*_crossing_edges(chunk, groups))
    outer = Edges(groups[rows].astype(np.int64), far.astype(np.int64), weights)
    return chunk_of(diagonal_term, inner, outer, made.first + span.start)


def _regroup(chunks: Sequence[Chunk], slabs: Slabs, stalled: bool) -> list[Chunk]:
    """Join neighbours, two by two, until the average chunk is worth a thread."""
    chunks, size = [chunk for chunk in chunks if len(chunk.diagonal_term)], 1 + stalled
    while size < len(chunks) and size * slabs.count < _WORTH_A_CHUNK * len(chunks):
        size *= 2
    if size == 1:
        return list(chunks)
    spans = runs([len(chunk.diagonal_term) for chunk in chunks])

    def join(index: int) -> Chunk:
        members = slice(index * size, (index + 1) * size)
        start, inner, outer = spans[members.start].start, [], []
        for chunk, span in zip(chunks[members], spans[members], strict=True):
            (rows, columns, weights), offset = chunk.inner_edges(), span.start - start
            inner.append(Edges(rows + offset, columns + offset, weights))
            outer.append(chunk.outer._replace(rows=chunk.outer.rows + offset))
        diagonal_term = np.concatenate([chunk.diagonal_term for chunk in chunks[members]])
        first = slabs.first + start
        return chunk_of(diagonal_term, Edges.joined(inner), Edges.joined(outer), first)

    return map_tasks(join, -(-len(chunks) // size), 10 * slabs.count)


def chunk_of(diagonal_term: Field, inner: Edges, outer: Edges, first: int) -> Chunk:
    """Return a chunk, with repeated edges added up and outer ones that end inside taken in."""
    local = outer._replace(columns=outer.columns - first)
    inside = (local.columns >= 0) & (local.columns < len(diagonal_term))
    taken_in = local.where(inside & (local.columns < local.rows))
    if len(taken_in.rows):
        inner = Edges.joined([inner, taken_in])
    rows, columns, weights = outer.where(~inside)
    width = columns.max(initial=0) + 1
    pairs, order = np.unique(rows * width + columns, return_inverse=True)
    outer = Edges(pairs // width, pairs % width, np.bincount(order, weights).astype(np.float64))
    return Chunk(*_merge_edges(len(diagonal_term), *inner), diagonal_term, outer)


@kernel
def _crossing_edges(chunk: Chunk, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, Field]:
    """Return the inner edges between different aggregates, each from the later one."""
    starts, earlier, weights, _, _ = chunk
    rows, columns = np.empty(len(weights) + 1, np.int64), np.empty(len(weights) + 1, np.int64)
    kept, count = np.empty(len(weights) + 1), 0
    for i in range(len(groups)):
        for k in range(starts[i], starts[i + 1]):
            ours, theirs = groups[i], groups[earlier[k]]
            rows[count], columns[count] = max(ours, theirs), min(ours, theirs)
            kept[count] = weights[k]
            count += (ours != theirs) & (weights[k] > 0)
    return rows[:count], columns[:count], kept[:count]


@kernel
def _merge_edges(
    size: int, rows: np.ndarray, columns: np.ndarray, weights: Field
) -> tuple[np.ndarray, np.ndarray, Field]:
    """Return edges in the CSR form of a `Chunk`, with repeats added up."""
    ends = np.zeros(size + 1, Node)
    for k in range(len(rows)):
        ends[rows[k] + 1] += 1
    for i in range(size):
        ends[i + 1] += ends[i]
    order = np.empty(len(rows), Node)
    for k in range(len(rows)):
        order[ends[rows[k]]] = k
        ends[rows[k]] += 1

    earlier, merged = np.empty(len(rows) + size, Node), np.empty(len(rows) + size)
    starts, latest, count, begin = np.zeros(size + 1, Node), np.zeros(size, np.int64), 0, 0
    for i in range(size):
        chain = 0.0
        for k in order[begin : ends[i]]:
            j = columns[k]
            if j == i - 1:
                chain += weights[k]
            elif latest[j] > starts[i]:  # one past where this row holds it already
                merged[latest[j] - 1] += weights[k]
            else:
                earlier[count], merged[count] = j, weights[k]
                count += 1
                latest[j] = count
        earlier[count], merged[count] = max(i - 1, 0), chain
        count += 1
        starts[i + 1], begin = count, ends[i]
    return starts, earlier[:count].copy(), merged[:count].copy()


@parallel_loop
def _restrict(
    groups: np.ndarray, cuts: np.ndarray, values: Field, out: Field, start: int, stop: int
) -> None:
    for group in range(cuts[1, start], cuts[1, stop]):
        out[group] = 0.0
    for i in range(np.uint64(cuts[0, start]), np.uint64(cuts[0, stop])):
        if groups[i] >= 0:
            out[np.uint32(groups[i])] += values[i]


@parallel_loop
def _prolong(
    groups: Field, cuts: Field, x: Field, gain: float, coarse: Field, start: int, stop: int
) -> None:
    for i in range(np.uint64(cuts[0, start]), np.uint64(cuts[0, stop])):
        if groups[i] >= 0:
            x[i] += gain * coarse[np.uint32(groups[i])]
