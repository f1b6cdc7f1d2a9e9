"""The Galerkin graph of a grid's pieces, for a level that has too many extras to stay a grid."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...problem.grid import HIGH, LOW, Neighbours, layer, on_faces
from ...runtime import buffers
from ...runtime.jit import lean_kernel
from ...runtime.simd import select
from ...runtime.slabs import Slabs
from ...runtime.threads import map_tasks
from ..graphs.aggregation import LONE, Blocks
from ..graphs.cells import count_of_chunks, require_room
from ..graphs.coarsening import Coarsening, chunk_of, settled
from ..graphs.graph import Chunk, Links
from ..graphs.tier import Nodes
from .extras import Extras
from .pairing import Pairing
from .pieces import DEAD
from .survey import Survey, local_starts
from .weights import ABSENT, Frame, Weights

Array = np.ndarray


def aggregate(
    weights: Weights, extras: Extras, pairs: Sequence[Pairing], survey: Survey
) -> tuple[Coarsening, Nodes]:
    """The nodes are in the order of their first cells, and then come the extras."""
    grid, pieces, starts = weights.grid, survey.pieces, local_starts(weights, pairs)
    firsts = np.append(0, np.cumsum(survey.counts, dtype=np.int64))  # each block's first piece
    before, count = firsts[:: max(survey.counts[:1].size, 1)], int(firsts[-1])
    require_room(grid, count)
    chunks = count_of_chunks(len(pieces), 2 * count)
    even = np.rint(np.interp(np.arange(1, chunks) * count / chunks, before, np.arange(len(before))))
    cuts = np.unique([0, *even.astype(int), len(before) - 1])
    planes, nodes, carried = starts[0][cuts], before[cuts], len(extras.sinks)

    groups = buffers.empty(pieces.size + carried, np.int32)
    groups[pieces.size :] = count + np.arange(carried)
    on_grid, places = groups[: pieces.size].reshape(pieces.shape), np.empty(count, np.int64)
    parents = tuple(np.repeat(np.arange(len(each) - 1), np.diff(each)) for each in starts)
    numbers, tasks = np.full(count, LONE, np.int32), len(cuts) - 1

    def number(index: int) -> None:
        bounds = (*planes[index : index + 2], nodes[index])
        _number(pieces, parents, firsts, *bounds, numbers, on_grid, places)

    map_tasks(number, tasks, pieces.size)
    made, in_grid = Slabs.of_counts(grid.team, count + carried), on_grid.reshape(grid.local_shape)
    far = Neighbours(grid, in_grid + np.int64(made.first) if made.is_distributed else in_grid)
    nodes[-1] += carried
    rows, columns, strengths = extras.links
    listed = Links(groups[rows].astype(np.int64), groups[columns].astype(np.int64), strengths)
    merges = np.zeros((tasks, 3), np.int64)

    def contract(index: int) -> Chunk:
        (first, stop), (start, end) = nodes[index : index + 2], planes[index : index + 2]
        sink, most = np.zeros(stop - first), grid.ndim * pieces[start:end].size + 1
        inner = Links(*(buffers.empty(most, kind) for kind in (np.int64, np.int64, np.float64)))
        used = _contract(
            weights.frame, on_grid, start, end, first, weights.scale, sink, inner, merges[index]
        )
        sink[count - first :] = weights.scale * extras.sinks[: max(stop - count, 0)]
        ours = slice(start, end) if weights.frame_layout.places[0] == 0 else grid.all_planes
        seams = _seams(weights, far, ours, made.first)
        outer = Links.joined([*seams, listed.where((first <= listed.rows) & (listed.rows < stop))])
        outer = Links(outer.rows - first, outer.columns, weights.scale * outer.weights)
        return chunk_of(sink, inner.where(slice(used)), outer, made.first + first)

    found, blocks = map_tasks(contract, tasks, 4 * pieces.size), Blocks(grid)
    order = np.argsort(extras.places)
    keys = np.append(blocks.keys(places), blocks.keys(extras.places[order])[np.argsort(order)])
    places_of_axes = [weights.frame_layout.places.index(axis) for axis in range(grid.ndim)]
    blocks.widen(grid.team.total(merges.sum(axis=0)[places_of_axes]))
    cells = planes * pieces[:1].size + carried * (planes == planes[-1])
    coarsening, graph, keys = settled(found, groups, np.array([cells, nodes]), made, keys, False)
    return coarsening, Nodes(graph, keys, blocks)


def _seams(weights: Weights, groups: Neighbours, planes: slice, first: int) -> Iterator[Links]:
    """The links that leave a run of planes or go round a periodic axis, to nodes anywhere."""
    for axis, line in enumerate(weights.grid.axes):
        low, inner, high = groups.around(planes, axis)
        for side, beyond in ((LOW, low), (HIGH, high)) if line.periodic or not axis else ():
            face = on_faces(weights.links(axis), planes, axis)[layer(axis, side)]
            near, far = (
                part[layer(axis, side)][face > 0].astype(np.int64) for part in (inner, beyond)
            )
            yield Links(near - first, far, face[face > 0].astype(np.float64))


@lean_kernel
def _number(
    pieces: Array,
    parents: tuple[Array, ...],
    firsts: Array,
    start: int,
    stop: int,
    node: int,
    numbers: Array,
    groups: Array,
    places: Array,
) -> None:
    """Give each piece the next `node` where its first cell is met."""
    _, rows, columns = pieces.shape
    for plane in range(start, stop):
        for row in range(rows):
            line = (parents[0][plane] * (parents[1][-1] + 1) + parents[1][row]) * (
                parents[2][-1] + 1
            )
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
    sink: Array,
    links: Links,
    merges: Array,
) -> int:
    """Add up the sinks, and list the links between pieces, each from the later one.

    It also counts, per axis, the links inside pieces. Returns how many it has listed.
    """
    (flat, origin, steps, fields, own_sink), (later, earlier, joined) = frame, links
    count, columns = 0, groups.shape[2]
    for plane in range(start, stop):
        for row in range(groups.shape[1]):
            at, ours = origin + plane * steps[0] + row * steps[1], groups[plane, row]
            sinks = flat[at + own_sink :]
            for column in range(columns):
                if sinks[column] > 0:
                    sink[ours[column] - first] += scale * sinks[column]
            for axis in range(3):
                if (
                    fields[axis] == ABSENT
                    or (axis == 0 and plane == start)
                    or (axis == 1 and not row)
                ):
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
