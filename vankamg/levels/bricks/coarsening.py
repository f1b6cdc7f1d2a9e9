"""The Galerkin graph of the bricks' aggregates."""

from typing import Any

import numpy as np

from ...equations.lattice import Material
from ...mesh.decomposition import Slabs
from ...runtime.jit import kernel
from ...runtime.vectors import Field
from ..graph.aggregation import BlockKeys
from ..graph.coarsening import Nodes, chunk_of
from ..graph.graph import Chunk, Edges, Graph
from .borders import Borders, Ends, sums_at
from .layout import Bricks
from .masks import AGGREGATES, CELLS, LOW_LAYER, MIRRORED


class BrickAggregates:
    """The nodes of the level below the bricks. The cut edges start from the nodes `near`."""

    def __init__(self, bricks: Bricks, borders: Borders) -> None:
        self.bricks, self.borders, groups = bricks, borders, bricks.groups
        self.slabs = slabs = Slabs.of_counts(bricks.grid.comm, int(bricks.coarse_cuts[-1]))
        numbered = groups.astype(np.int64) + slabs.first if slabs.is_distributed else groups
        near, far = borders.ends(numbered).astype(np.int64)
        self._cut = cut = Edges(near - slabs.first, far, borders.cut.weights)
        self.near, self.ends = cut.rows.astype(np.uint32), Ends(slabs, cut.rows, far)

    def nodes(self, material: Material) -> Nodes:
        bricks, borders, cut, slabs = self.bricks, self.borders, self._cut, self.slabs
        diagonal_terms = sums_at(bricks.groups[borders.anchored], borders.strengths, slabs.count)
        weights, shift = np.array(material.conductances), material.shift

        def contract(chunk: int) -> Chunk:
            first, end = bricks.coarse_cuts[chunk : chunk + 2]
            (start, stop), diagonal_term = bricks.cuts[chunk : chunk + 2], diagonal_terms[first:end]
            inner = _connect(bricks.rows, start, stop, first, weights, shift, diagonal_term)
            outer = cut.where((first <= cut.rows) & (cut.rows < end))
            outer = outer._replace(rows=outer.rows - first)
            return chunk_of(diagonal_term, Edges(*inner), outer, slabs.first + first)

        blocks = BlockKeys(bricks.grid)
        keys = blocks.keys(bricks.corners_of_aggregates)
        blocks.widen(np.ones(bricks.grid.ndim))
        return Nodes(Graph(slabs.comm, bricks.each_chunk(contract)), keys, blocks)


@kernel
def _connect(
    rows: Any, start: int, stop: int, first: int, weights: Field, shift: float, diagonal_term: Field
) -> tuple[np.ndarray, np.ndarray, Field]:
    """Return the edges among a chunk's aggregates, and add the shift to their diagonal terms."""
    most = 6 * len(diagonal_term) + 1  # an aggregate meets at most two others across a face
    later, earlier, joined = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    count = 0
    for brick in range(start, stop):
        row, number = rows[brick], 0
        while AGGREGATES[row.free, number]:
            cells = AGGREGATES[row.free, number]
            node = row.aggregate + number - first
            diagonal_term[node] += shift * CELLS[cells]
            for axis in range(3):
                low, facing = rows[row.low[axis]], MIRRORED[axis, cells & LOW_LAYER[axis]]
                other = 0
                while not other or AGGREGATES[low.free, other]:
                    faces = CELLS[facing & AGGREGATES[low.free, other]]
                    later[count], earlier[count] = node, low.aggregate + other - first
                    joined[count] = faces * weights[axis]
                    count, other = count + (faces > 0), other + 1
            number += 1
    return later[:count], earlier[:count], joined[:count]
