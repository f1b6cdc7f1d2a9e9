"""The Galerkin graph of the aggregates, on fewer chunks and ranks as it shrinks."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...mesh.decomposition import Redistribution, Slabs
from ...runtime.jit import Undispatched, by_precision, kernel, lean_kernel
from ...runtime.threads import map_tasks, run_split
from ...runtime.vectors import Field, take
from .. import thresholds
from .aggregation import LONE, Blocks, aggregate, count_moves
from .graph import Chunk, Graph, Links, Node, runs

_WORTH_A_CHUNK = 10_000  # nodes


class Coarsening:
    """Prolongation by constants from a coarse graph, and its transpose.

    `groups` holds each fine node's aggregate, or LONE. A chunk's aggregates are its own.
    """

    def __init__(self, groups: np.ndarray, cuts: np.ndarray, made: Slabs, held: Slabs) -> None:
        self._groups, self._cuts, self.restricted_size = groups, cuts, made.count
        self.to_coarser, self._to_finer = Redistribution(made, held), Redistribution(held, made)

    def restrict(self, residual: Field, out: Field) -> Field:
        self._each_chunk(_RESTRICT[residual.dtype.type], residual, out)
        return self.to_coarser(out)

    def prolong(self, x: Field, gain: float, correction: Field) -> Field:
        """x += gain P correction."""
        self._each_chunk(_PROLONG[x.dtype.type], x, gain, self._to_finer(correction))
        return x

    def spread(self, values: np.ndarray, lone: int) -> np.ndarray:
        """For each fine node, its aggregate's value, or `lone`."""
        return take(np.append(self._to_finer(values), lone), self._groups)

    def from_places(self, places: np.ndarray, size: int) -> "Coarsening":
        """For fine fields of a given size, in which the nodes lie at `places`."""
        moved = copy.copy(self)
        if size > len(places):
            moved._groups, moved._cuts = np.full(size, LONE, np.int32), self._cuts.copy()
            moved._groups[places] = self._groups
            moved._cuts[0] = np.append(places, size)[self._cuts[0]]
        return moved

    def matrix(self, coarse_size: int) -> Any:
        """P."""
        from scipy.sparse import csr_matrix

        groups = self.spread(np.arange(coarse_size), LONE)
        rows = np.flatnonzero(groups != LONE)
        return csr_matrix((np.ones(len(rows)), (rows, groups[rows])), (len(groups), coarse_size))

    def _each_chunk(self, loop: Undispatched, *arguments: Any) -> None:
        chunks, groups = self._cuts.shape[1] - 1, self._groups
        run_split(loop.call, chunks, groups, self._cuts, *arguments, work=len(groups))


def coarsen(fine: Graph, keys: np.ndarray, blocks: Blocks) -> tuple[Coarsening, Graph, np.ndarray]:
    """The transfers, the coarse graph, and its nodes' keys."""
    comm = fine.slabs.comm

    def group(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        ours = keys[fine.parts[index]]
        groups, group_keys, held_back = aggregate(
            fine.chunks[index], ours, blocks.mask(), blocks.longest_chain
        )
        return (
            groups,
            group_keys,
            np.append(count_moves(groups, ours, group_keys, blocks.fields()), held_back),
        )

    found = fine.each_chunk(group)
    *moves, held_back = comm.total(
        sum((counts for _, _, counts in found), np.append(0 * blocks.fields(), 0))
    )
    blocks.widen(np.array(moves))
    parts = runs([len(group_keys) for _, group_keys, _ in found])
    made, groups = (
        Slabs.of_counts(comm, parts[-1].stop if found else 0),
        np.empty(len(keys), np.int32),
    )

    def number(index: int) -> None:
        ours = found[index][0]
        np.add(ours, (ours != LONE) * np.int32(parts[index].start), out=groups[fine.parts[index]])

    fine.each_chunk(number)
    # Ranks exchange raw bytes, so all must widen their numbers or none.
    far = fine.far_values(groups.astype(np.int64) + made.first if comm.size > 1 else groups)
    chunks = fine.each_chunk(
        lambda index: _contract(fine.chunks[index], found[index][0], parts[index], made, far[index])
    )
    cuts = np.array([[0, *(part.stop for part in each)] for each in (fine.parts, parts)])
    coarse_keys = np.concatenate([keys[:0], *(group_keys for _, group_keys, _ in found)])
    stalled = (
        made.bounds[-1] > thresholds.STALLED * fine.size
        or held_back > thresholds.HELD_BACK * made.bounds[-1]
    )
    return settled(chunks, groups, cuts, made, coarse_keys, stalled)


def settled(
    chunks: list[Chunk],
    groups: np.ndarray,
    cuts: np.ndarray,
    made: Slabs,
    keys: np.ndarray,
    stalled: bool,
) -> tuple[Coarsening, Graph, np.ndarray]:
    """Move new chunks and their keys to as few ranks, and join them to as few, as they deserve."""
    comm = made.comm
    held = made.merged(max(_WORTH_A_CHUNK, stalled * 2 * made.bounds[-1] / max(made.holders, 1)))
    if held != made:
        holder = np.searchsorted(held.bounds, made.first, "right") - 1
        parcels = comm.swap([chunks if rank == holder else [] for rank in range(comm.size)])
        chunks = list(itertools.chain.from_iterable(parcels))
    coarsening = Coarsening(groups, cuts, made, held)
    return coarsening, Graph(comm, _regroup(chunks, held, stalled)), coarsening.to_coarser(keys)


def _contract(chunk: Chunk, groups: np.ndarray, part: slice, made: Slabs, far: np.ndarray) -> Chunk:
    diagonal_term = np.empty(part.stop - part.start)
    _RESTRICT[np.float64].call(
        groups,
        np.array([[0, len(groups)], [0, len(diagonal_term)]]),
        chunk.diagonal_term,
        diagonal_term,
        0,
        1,
    )
    outer = Links(
        groups[chunk.outer.rows].astype(np.int64), far.astype(np.int64), chunk.outer.weights
    )
    return chunk_of(
        diagonal_term, Links(*_crossing_links(chunk, groups)), outer, made.first + part.start
    )


def _regroup(chunks: Sequence[Chunk], slabs: Slabs, stalled: bool) -> list[Chunk]:
    """Join neighbours, two by two, until the average chunk is worth a thread."""
    chunks, size = [chunk for chunk in chunks if len(chunk.diagonal_term)], 1 + stalled
    while size < len(chunks) and size * slabs.count < _WORTH_A_CHUNK * len(chunks):
        size *= 2
    if size == 1:
        return list(chunks)
    parts = runs([len(chunk.diagonal_term) for chunk in chunks])

    def join(index: int) -> Chunk:
        members = slice(index * size, (index + 1) * size)
        start, inner, outer = parts[members.start].start, [], []
        for chunk, part in zip(chunks[members], parts[members], strict=True):
            rows, columns, weights = chunk.inner_links()
            inner.append(
                Links(rows + (part.start - start), columns + (part.start - start), weights)
            )
            outer.append(chunk.outer._replace(rows=chunk.outer.rows + (part.start - start)))
        diagonal_term = np.concatenate([chunk.diagonal_term for chunk in chunks[members]])
        return chunk_of(
            diagonal_term, Links.joined(inner), Links.joined(outer), slabs.first + start
        )

    return map_tasks(join, -(-len(chunks) // size), 10 * slabs.count)


def chunk_of(diagonal_term: Field, inner: Links, outer: Links, first: int) -> Chunk:
    """Add up repeated links, and take in the outer ones that now end inside."""
    local = outer._replace(columns=outer.columns - first)
    inside = (local.columns >= 0) & (local.columns < len(diagonal_term))
    taken_in = local.where(inside & (local.columns < local.rows))
    if len(taken_in.rows):
        inner = Links.joined([inner, taken_in])
    rows, columns, weights = outer.where(~inside)
    span = columns.max(initial=0) + 1
    pairs, order = np.unique(rows * span + columns, return_inverse=True)
    outer = Links(pairs // span, pairs % span, np.bincount(order, weights).astype(np.float64))
    return Chunk(*_merge_links(len(diagonal_term), *inner), diagonal_term, outer)


@kernel
def _crossing_links(chunk: Chunk, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray, Field]:
    """The inner links between different aggregates, each from the later one."""
    starts, earlier, weights, _, _ = chunk
    rows, columns = np.empty(len(weights) + 1, np.int64), np.empty(len(weights) + 1, np.int64)
    kept, count = np.empty(len(weights) + 1), 0
    for i in range(len(groups)):
        for k in range(starts[i], starts[i + 1]):
            ours, theirs = groups[i], groups[earlier[k]]
            rows[count], columns[count], kept[count] = (
                max(ours, theirs),
                min(ours, theirs),
                weights[k],
            )
            count += (ours != theirs) & (weights[k] > 0)
    return rows[:count], columns[:count], kept[:count]


@kernel
def _merge_links(
    size: int, rows: np.ndarray, columns: np.ndarray, weights: Field
) -> tuple[np.ndarray, np.ndarray, Field]:
    """`Chunk`'s CSR form, with repeats added up."""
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


@lean_kernel
def _restrict(
    groups: np.ndarray, cuts: np.ndarray, values: Field, out: Field, start: int, stop: int
) -> None:
    for group in range(cuts[1, start], cuts[1, stop]):
        out[group] = 0.0
    for i in range(np.uint64(cuts[0, start]), np.uint64(cuts[0, stop])):
        if groups[i] >= 0:
            out[np.uint32(groups[i])] += values[i]


@lean_kernel
def _prolong(
    groups: np.ndarray,
    cuts: np.ndarray,
    x: Field,
    gain: float,
    coarse: Field,
    start: int,
    stop: int,
) -> None:
    for i in range(np.uint64(cuts[0, start]), np.uint64(cuts[0, stop])):
        if groups[i] >= 0:
            x[i] += gain * coarse[np.uint32(groups[i])]


_RESTRICT, _PROLONG = map(by_precision, (_restrict, _prolong))  # that of the fine field
