"""The Galerkin graph of a grid's pieces, for a level that has too many extras to stay a grid."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.decomposition import Slabs
from ...mesh.grid import HIGH, LOW, Neighbours, layer, on_faces
from ...runtime import buffers
from ...runtime.jit import lean_kernel
from ...runtime.simd import select
from ...runtime.threads import map_tasks
from ..graph.aggregation import LONE, Blocks
from ..graph.cells import count_of_chunks, require_room
from ..graph.coarsening import Coarsening, chunk_of, settled
from ..graph.graph import Chunk, Links
from ..graph.tier import Nodes
from .extras import Extras
from .flows import Numbers
from .pairing import Pairing
from .pieces import DEAD
from .survey import Survey
from .weights import ABSENT, Frame, Weights

Array = np.ndarray


class _Numbering(NamedTuple):
    """The nodes are in the order of their first cells, and then come the extras."""

    groups: Array  # each cell's node, and each extra's
    places: Array  # each piece's first cell
    planes: Array  # of the frame, at which the chunks part
    nodes: Array  # likewise


def aggregate(
    weights: Weights, extras: Extras, pairs: Sequence[Pairing], survey: Survey
) -> tuple[Coarsening, Nodes]:
    grid, shape, carried = weights.grid, survey.pieces.shape, len(extras.diagonal_terms)
    groups, places, planes, nodes = _numbered(weights, pairs, survey, carried)
    made, on_cells = Slabs.of_counts(grid.comm, int(nodes[-1])), groups[: math.prod(shape)]
    everywhere = on_cells + np.int64(made.first) if made.is_distributed else on_cells
    far = Neighbours(grid, everywhere.reshape(grid.local_shape))
    rows, columns, strengths = extras.links
    if extras.total:
        columns = Numbers(grid, carried).ask(lambda at: groups[at] + np.int64(made.first), columns)
    listed = Links(groups[rows].astype(np.int64), columns, strengths)
    merges = np.zeros((len(planes) - 1, 3), np.int64)

    def contract(chunk: int) -> Chunk:
        (first, stop), (start, end) = nodes[chunk : chunk + 2], planes[chunk : chunk + 2]
        diagonal_term, most = (
            np.zeros(stop - first),
            grid.ndim * (end - start) * shape[1] * shape[2] + 1,
        )
        inner = Links(*(buffers.empty(most, kind) for kind in (np.int64, np.int64, np.float64)))
        frame, cells, scale = weights.frame, on_cells.reshape(shape), weights.scale
        used = _contract(
            frame, cells, start, end, first, scale, diagonal_term, inner, merges[chunk]
        )
        diagonal_term[len(places) - first :] = (
            scale * extras.diagonal_terms[: max(stop - len(places), 0)]
        )
        ours = slice(start, end) if weights.frame_layout.places[0] == 0 else grid.all_planes
        seams = _seams(weights, far, ours, made.first)
        outer = Links.joined([*seams, listed.where((first <= listed.rows) & (listed.rows < stop))])
        outer = Links(outer.rows - first, outer.columns, scale * outer.weights)
        return chunk_of(diagonal_term, inner.where(slice(used)), outer, made.first + first)

    chunks, blocks = map_tasks(contract, len(merges), 4 * len(groups)), Blocks(grid)
    order = np.argsort(extras.places)
    keys = np.append(blocks.keys(places), blocks.keys(extras.places[order])[np.argsort(order)])
    axes = [weights.frame_layout.places.index(axis) for axis in range(grid.ndim)]
    blocks.widen(grid.comm.total(merges.sum(axis=0)[axes]))
    cuts = np.array([np.append(planes[:-1] * shape[1] * shape[2], len(groups)), nodes])
    coarsening, graph, keys = settled(chunks, groups, cuts, made, keys, stalled=False)
    return coarsening, Nodes(graph, keys, blocks)


def _numbered(
    weights: Weights, pairs: Sequence[Pairing], survey: Survey, carried: int
) -> _Numbering:
    pieces, starts = survey.pieces, weights.starts_of(pairs)
    firsts = np.append(0, np.cumsum(survey.counts, dtype=np.int64))  # each block's first piece
    before, count = firsts[:: max(survey.counts[:1].size, 1)], int(firsts[-1])
    require_room(weights.grid, count)
    shares = np.linspace(0, count, count_of_chunks(len(pieces), 2 * count) + 1)[1:-1]
    even = np.rint(np.interp(shares, before, np.arange(len(before)))).astype(int)
    cuts = np.unique([0, *even, len(before) - 1])
    planes, nodes = starts[0][cuts], before[cuts]

    groups, places = buffers.empty(pieces.size + carried, np.int32), np.empty(count, np.int64)
    groups[pieces.size :] = count + np.arange(carried)
    parents = tuple(np.repeat(np.arange(len(each) - 1), np.diff(each)) for each in starts)
    found = (np.full(count, LONE, np.int32), groups[: pieces.size].reshape(pieces.shape), places)

    def number(chunk: int) -> None:
        _number(pieces, parents, firsts, planes[chunk], planes[chunk + 1], nodes[chunk], found)

    map_tasks(number, len(cuts) - 1, pieces.size)
    nodes[-1] += carried
    return _Numbering(groups, places, planes, nodes)


def _seams(weights: Weights, groups: Neighbours, planes: slice, first: int) -> Iterator[Links]:
    """The links that leave a run of planes or go round a periodic axis, to nodes anywhere."""
    for axis, line in enumerate(weights.grid.axes):
        low, inner, high = groups.around(planes, axis)
        for side, beyond in ((LOW, low), (HIGH, high)) if line.periodic or not axis else ():
            face = on_faces(weights.links(axis), planes, axis)[layer(axis, side)]
            near, far = (part[layer(axis, side)][face > 0] for part in (inner, beyond))
            yield Links(
                near - np.int64(first), far.astype(np.int64), face[face > 0].astype(np.float64)
            )


@lean_kernel
def _number(
    pieces: Array,
    parents: tuple[Array, ...],
    firsts: Array,
    start: int,
    stop: int,
    node: int,
    found: tuple[Array, Array, Array],
) -> None:
    """Give each piece the next `node` where its first cell is met."""
    (_, rows, columns), (numbers, groups, places) = pieces.shape, found
    height, width = parents[1][-1] + 1, parents[2][-1] + 1
    for plane in range(start, stop):
        for row in range(rows):
            line = (parents[0][plane] * height + parents[1][row]) * width
            ours, out, of_blocks = pieces[plane, row], groups[plane, row], firsts[line:]
            for column in range(columns):
                if ours[column] == DEAD:
                    out[column] = LONE
                    continue
                piece = np.uint64(of_blocks[np.uint64(parents[2][column])] + ours[column])
                if numbers[piece] == LONE:
                    numbers[piece], places[node] = node, (plane * rows + row) * columns + column
                    node += 1
                out[column] = numbers[piece]


@lean_kernel
def _contract(
    frame: Frame,
    groups: Array,
    start: int,
    stop: int,
    first: int,
    scale: float,
    diagonal_term: Array,
    links: Links,
    merges: Array,
) -> int:
    """Add up the sinks, and list the links between pieces, each from the later one.

    It also counts, per axis, the links inside pieces. Returns how many it has listed.
    """
    (flat, origin, steps, fields, own_diagonal_term), (later, earlier, joined) = frame, links
    count, columns = 0, groups.shape[2]
    for plane in range(start, stop):
        for row in range(groups.shape[1]):
            at, ours = origin + plane * steps[0] + row * steps[1], groups[plane, row]
            diagonal_terms = flat[at + own_diagonal_term :]
            for column in range(columns):
                if diagonal_terms[column] > 0:
                    diagonal_term[ours[column] - first] += scale * diagonal_terms[column]
            for axis in range(3):
                if fields[axis] == ABSENT or (plane == start, row == 0, False)[axis]:
                    continue
                skip = int(axis == 2)
                own, others = ours[skip:], groups[plane - (axis == 0), row - (axis == 1)]
                weights, total, last, inside = flat[at + fields[axis] + skip :], 0.0, -1, 0
                for column in range(columns - skip):
                    # Neighbours often link the same two pieces, and are then added at once.
                    a, b, weight = own[column], others[column], weights[column]
                    pair, crosses = np.int64(max(a, b)) << 32 | min(a, b), (a != b) & (weight > 0)
                    is_same = crosses & (pair == last)
                    total, place = select(is_same, total, 0.0) + weight, np.uint64(count - is_same)
                    later[place], earlier[place] = max(a, b) - first, min(a, b) - first
                    joined[place], last = scale * total, select(crosses, pair, -1)
                    count, inside = count + crosses - is_same, inside + ((a == b) & (weight > 0))
                merges[axis] += inside
    return count
