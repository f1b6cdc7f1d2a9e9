"""The Galerkin graph of a grid's aggregates, for when too many blocks split for a coarser grid."""

import math
from typing import NamedTuple

import numpy as np

from ...mesh.decomposition import Slabs
from ...mesh.grid import HIGH, LOW, Neighbours, on_faces
from ...runtime import buffers
from ...runtime.jit import lean_kernel
from ...runtime.simd import select
from ...runtime.threads import map_tasks
from ..graph.aggregation import LONE, BlockKeys
from ..graph.cells import count_of_chunks, even_cuts, require_room, seam_of
from ..graph.coarsening import Aggregates, Nodes, agglomerated, chunk_of
from ..graph.graph import Chunk, Edges
from .aggregation import INACTIVE
from .edges import NodeNumbers
from .operator import ABSENT, FlatGrid, GridOperator
from .survey import Survey

Array = np.ndarray


class _Numbering(NamedTuple):
    """The aggregates are numbered by their first cells, and then come the overflow nodes."""

    groups: Array  # each cell's node, and each overflow node's
    places: Array  # each aggregate's first cell
    planes: Array  # of the flat grid, at which the chunks part
    nodes: Array  # likewise


def galerkin_graph(operator: GridOperator, survey: Survey) -> tuple[Aggregates, Nodes]:
    """Return the transfer to a graph with a node for each aggregate, and that graph."""
    grid, overflow, shape = operator.grid, operator.overflow, survey.labels.shape
    carried, scale = len(overflow.diagonal_terms), operator.scale
    groups, places, planes, nodes = _numbered(operator, survey, carried)
    made, on_cells = Slabs.of_counts(grid.comm, int(nodes[-1])), groups[: math.prod(shape)]
    everywhere = on_cells + np.int64(made.first) if made.is_distributed else on_cells
    numbers = Neighbours(grid, everywhere.reshape(grid.local_shape))
    rows, columns, weights = overflow.edges
    if overflow.total:
        owners = NodeNumbers(grid, carried)
        columns = owners.ask(lambda at: groups[at] + np.int64(made.first), columns)
    listed = Edges(groups[rows].astype(np.int64), columns, weights)
    merges = np.zeros((len(planes) - 1, 3), np.int64)

    def contract(chunk: int) -> Chunk:
        (first, stop), (start, end) = nodes[chunk : chunk + 2], planes[chunk : chunk + 2]
        terms, most = np.zeros(stop - first), grid.ndim * (end - start) * shape[1] * shape[2] + 1
        inner = Edges(*(buffers.empty(most, kind) for kind in (np.int64, np.int64, np.float64)))
        stored, cells = operator.stored, on_cells.reshape(shape)
        used = _contract(stored, cells, start, end, first, scale, terms, inner, merges[chunk])
        terms[len(places) - first :] = scale * overflow.diagonal_terms[: max(stop - len(places), 0)]
        # The edges that leave the chunk's planes, or go round a periodic axis.
        ours, seams = slice(start, end) if operator.flat_map.places[0] == 0 else grid.all_planes, []
        for axis, line in enumerate(grid.axes):
            faces = on_faces(operator.conductances(axis), ours, axis)
            for side in (LOW, HIGH) if line.periodic or not axis else ():
                near, far, seam = seam_of(faces, numbers, ours, axis, side)
                seams.append(Edges(near - made.first, far, seam))
        outer = Edges.joined([*seams, listed.where((first <= listed.rows) & (listed.rows < stop))])
        outer = Edges(outer.rows - first, outer.columns, scale * outer.weights)
        return chunk_of(terms, inner.where(slice(used)), outer, made.first + first)

    chunks, blocks = map_tasks(contract, len(merges), 4 * len(groups)), BlockKeys(grid)
    order = np.argsort(overflow.places)
    keys = np.append(blocks.keys(places), blocks.keys(overflow.places[order])[np.argsort(order)])
    axes = [operator.flat_map.places.index(axis) for axis in range(grid.ndim)]
    blocks.widen(grid.comm.total(merges.sum(axis=0)[axes]))
    cuts = np.array([np.append(planes[:-1] * shape[1] * shape[2], len(groups)), nodes])
    return agglomerated(chunks, groups, cuts, made, keys, blocks, stalled=False)


def _numbered(operator: GridOperator, survey: Survey, carried: int) -> _Numbering:
    labels, starts = survey.labels, operator.starts_of(survey.pairings)
    firsts = np.append(0, np.cumsum(survey.counts, dtype=np.int64))  # of each block
    before, count = firsts[:: max(survey.counts[:1].size, 1)], int(firsts[-1])
    require_room(operator.grid, count)
    cuts = even_cuts(before, count_of_chunks(len(labels), 2 * count))
    planes, nodes = starts[0][cuts], before[cuts]

    groups, places = buffers.empty(labels.size + carried, np.int32), np.empty(count, np.int64)
    groups[labels.size :] = count + np.arange(carried)
    parents = tuple(np.repeat(np.arange(len(each) - 1), np.diff(each)) for each in starts)
    found = (np.full(count, LONE, np.int32), groups[: labels.size].reshape(labels.shape), places)

    def number(chunk: int) -> None:
        _number(labels, parents, firsts, planes[chunk], planes[chunk + 1], nodes[chunk], found)

    map_tasks(number, len(cuts) - 1, labels.size)
    nodes[-1] += carried
    return _Numbering(groups, places, planes, nodes)


@lean_kernel
def _number(
    labels: Array,
    parents: tuple[Array, ...],
    firsts: Array,
    start: int,
    stop: int,
    node: int,
    found: tuple[Array, Array, Array],
) -> None:
    """Give each aggregate the next `node` where its first cell is met."""
    (_, rows, columns), (numbers, groups, places) = labels.shape, found
    height, width = parents[1][-1] + 1, parents[2][-1] + 1
    for plane in range(start, stop):
        for row in range(rows):
            line = (parents[0][plane] * height + parents[1][row]) * width
            ours, out, of_blocks = labels[plane, row], groups[plane, row], firsts[line:]
            for column in range(columns):
                if ours[column] == INACTIVE:
                    out[column] = LONE
                    continue
                group = np.uint64(of_blocks[np.uint64(parents[2][column])] + ours[column])
                if numbers[group] == LONE:
                    numbers[group], places[node] = node, (plane * rows + row) * columns + column
                    node += 1
                out[column] = numbers[group]


@lean_kernel
def _contract(
    stored: FlatGrid,
    groups: Array,
    start: int,
    stop: int,
    first: int,
    scale: float,
    diagonal_term: Array,
    edges: Edges,
    merges: Array,
) -> int:
    """Add up the diagonal terms, list the edges between aggregates, and return how many there are.

    Each edge goes from the later node. It also counts, per axis, the faces inside aggregates.
    """
    (flat, origin, steps, fields, own_diagonal_term), (later, earlier, joined) = stored, edges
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
                    # Neighbouring faces often join the same two nodes, and are added at once.
                    a, b, weight = own[column], others[column], weights[column]
                    pair, crosses = np.int64(max(a, b)) << 32 | min(a, b), (a != b) & (weight > 0)
                    is_same = crosses & (pair == last)
                    total, place = select(is_same, total, 0.0) + weight, np.uint64(count - is_same)
                    later[place], earlier[place] = max(a, b) - first, min(a, b) - first
                    joined[place], last = scale * total, select(crosses, pair, -1)
                    count, inside = count + crosses - is_same, inside + ((a == b) & (weight > 0))
                merges[axis] += inside
    return count
