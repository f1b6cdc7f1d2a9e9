"""The choice of a graph's aggregates: strongly connected nodes within blocks of two per axis.

This is unsmoothed aggregation with a strength test, by union-find. The blocks keep aggregates
compact, so that on a uniform medium they are the cells of a coarser grid. Here are two blocks, with
their strong edges drawn:

    +-------+-------+
    | a - a | b - b |      The a's join, and so do the b's. Node c has no strong edge within
    | |     | |   | |      its block, so it then follows its strongest edge, and joins the b's.
    | a   c - b - b |
    +-------+-------+
"""

import numpy as np

from ...equations.regions import root
from ...mesh.grid import Grid
from ...runtime.jit import kernel, subroutine
from ...runtime.loops import parallel_loop
from ...runtime.simd import select
from ..thresholds import MOST_HOPS, STRONG_AXIS, STRONG_EDGE
from .graph import ONE, ZERO, Chunk, Node

LONE = -1  # a node with no edges, which the smoother solves exactly


class BlockKeys:
    """A packing of each cell's indices into one key, whose low bits place it within a block."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._bits = [(size - 1).bit_length() for size in grid.shape]
        self._depths = [0] * grid.ndim
        self.longest_chain = 6 if grid.ndim == 3 else 3  # nodes; more need a second edge

    def keys(self, places: np.ndarray) -> np.ndarray:
        sizes, bits = (np.array([*each[1:], 0, 0][:2]) for each in (self._grid.shape, self._bits))
        keys, first = np.empty(len(places), np.int64), self._grid.offset[0]
        _pack.run(len(keys), places, first, np.maximum(sizes, 1), bits, keys)
        return keys

    def mask(self) -> int:
        """Return the bits that are the same throughout a block."""
        return sum(self._field(axis, depth + 1) for axis, depth in enumerate(self._depths))

    def fields(self) -> np.ndarray:
        """Return the bits that tell the current level's nodes apart, for each axis."""
        return np.array([self._field(axis, depth) for axis, depth in enumerate(self._depths)])

    def widen(self, moves: np.ndarray) -> None:
        """Double the blocks, given how many nodes joined an aggregate along each axis.

        A weak axis waits. Otherwise, once it became strong, whole lines would merge at once.
        """
        self._depths = [
            depth + bool(count >= STRONG_AXIS * moves.max())
            for depth, count in zip(self._depths, moves, strict=True)
        ]

    def _field(self, axis: int, depth: int) -> int:
        return ((1 << self._bits[axis]) - 1) >> depth << depth + sum(self._bits[axis + 1 :])


@kernel
def count_moves(
    groups: np.ndarray, keys: np.ndarray, group_keys: np.ndarray, fields: np.ndarray
) -> np.ndarray:
    """Count, for each axis, the nodes that lie elsewhere along it than their aggregate's key."""
    moves = np.zeros(len(fields), np.int64)
    for i in range(len(groups)):
        if groups[i] != LONE:
            for axis in range(len(fields)):
                moves[axis] += (keys[i] ^ group_keys[groups[i]]) & fields[axis] != 0
    return moves


@parallel_loop
def _pack(
    places: np.ndarray,
    first_plane: int,
    sizes: np.ndarray,
    bits: np.ndarray,
    keys: np.ndarray,
    start: int,
    stop: int,
) -> None:
    row_end = offset = 0
    for node in range(start, stop):
        if places[node] >= row_end:  # divisions are slow, so each row has just these
            line = places[node] // sizes[1]
            plane, row = divmod(line, sizes[0])
            row_end = (line + 1) * sizes[1]
            offset = (((plane + first_plane) << bits[0] | row) << bits[1]) - line * sizes[1]
        keys[node] = places[node] + offset


@kernel
def aggregate(
    chunk: Chunk, keys: np.ndarray, mask: int, longest_chain: int
) -> tuple[np.ndarray, np.ndarray, int]:
    """Return each node's aggregate or LONE, the aggregates' keys, and how many nodes are held back.

    Two groups in a block join if their edge is strong beside the strongest coupling of either, so
    that a weak cell never bridges two strong ones. Beyond `longest_chain` nodes, one edge is too
    thin to join by. A node left alone joins its strongest neighbour in any block, within a few
    hops, and is held back if its strong edges leave the chunk. A diagonal term counts as a
    coupling: joined by a weak edge, an anchored cell would anchor a whole aggregate that should be
    free.
    """
    starts, earlier, weights, diagonal_term, outer = chunk
    count = np.uint64(len(diagonal_term))
    strongest, partner = np.zeros(count), np.empty(count, Node)
    # A medium is too random to branch on, so this loop only chooses, and lists the edges in blocks.
    inside, owners, listed = np.empty(len(weights) + 1, Node), np.empty(len(weights) + 1, Node), 0
    for i in range(count):
        best, chosen, k = 0.0, Node(i), starts[i] + ZERO
        while k < starts[i + ONE]:
            j, weight = earlier[k], weights[k]
            best, chosen = max(best, weight), select(weight > best, j, chosen)
            partner[j] = select(weight > strongest[j], Node(i), partner[j])
            strongest[j] = max(strongest[j], weight)
            inside[np.uint64(listed)], owners[np.uint64(listed)] = k, i
            listed += ((keys[i] ^ keys[j]) & mask == 0) & (weight > 0)
            k += ONE
        strongest[i], partner[i] = best, chosen
    coupling = strongest.copy()
    for k in range(len(outer.rows)):
        coupling[outer.rows[k]] = max(coupling[outer.rows[k]], outer.weights[k])
    connected, anchored = np.empty(count, np.bool_), np.empty(count, np.bool_)
    parent, joined, sizes = np.empty(count, Node), np.zeros(count, np.bool_), np.ones(count, Node)
    for i in range(count):
        connected[i], anchored[i] = coupling[i] > 0, STRONG_EDGE * diagonal_term[i] > coupling[i]
        coupling[i], parent[i] = max(coupling[i], diagonal_term[i]), i

    for edge in range(np.uint64(listed)):
        i, j, weight = owners[edge], earlier[inside[edge]], weights[inside[edge]]
        ours, theirs = root(parent, i), root(parent, j)
        both = max(coupling[ours], coupling[theirs])
        strong = weight + min(diagonal_term[i], diagonal_term[j]) > STRONG_EDGE * both
        if theirs == ours or not (strong or (anchored[i] and anchored[j])):
            continue
        size = sizes[ours] + sizes[theirs]
        if size <= longest_chain or _edges_into(chunk, parent, i, theirs, weight) > 1:
            parent[ours], coupling[theirs], sizes[theirs] = theirs, both, size
            joined[i] = joined[j] = True
    # Lone nodes now follow their strongest edges. `hops` counts the chain from a node to its group
    # or, if it has yet to choose, the longest chain that ends at it.
    hops, held_back = np.zeros(count, np.uint8), 0
    for i in range(count):
        if not joined[i]:
            j = partner[i]
            shared = min(diagonal_term[i], diagonal_term[j])
            is_strong = strongest[i] + shared >= STRONG_EDGE * coupling[i]
            is_settled = j < i or joined[j]
            way, hops[i] = hops[i] + 1 + hops[j] * is_settled, 0
            if (is_strong or (anchored[i] and anchored[j])) and way <= MOST_HOPS:
                parent[root(parent, Node(i))] = root(parent, j)
                hops[i if is_settled else j] = max(way, hops[j])
            held_back += not is_strong and diagonal_term[i] < coupling[i]

    groups, group_keys, found = np.empty(count, np.int32), np.empty(count, np.int64), 0
    for i in range(count):
        is_root = (parent[i] == i) & connected[i]
        groups[i], group_keys[found] = select(is_root, found, LONE), keys[i]
        found += is_root
    for i in range(count):
        groups[i] = groups[root(parent, Node(i))]
    return groups, group_keys[:found].copy(), held_back


@subroutine
def _edges_into(chunk: Chunk, parent: np.ndarray, node: int, group: int, weight: float) -> int:
    """Count a node's edges into a group that are not much weaker than `weight`."""
    count = 0
    for k in range(chunk.starts[node], chunk.starts[node + 1]):
        if chunk.weights[k] > STRONG_EDGE * weight:
            count += root(parent, chunk.earlier[k]) == group
    return count
