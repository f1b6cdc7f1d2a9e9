"""The Galerkin graph of the octets' pieces."""

from typing import Any

import numpy as np

from ...equations.lattice import Material
from ...mesh.decomposition import Slabs
from ...runtime.jit import kernel
from ...runtime.vectors import Field
from ..graph.aggregation import Blocks
from ..graph.coarsening import chunk_of
from ..graph.graph import Chunk, Graph, Links
from ..graph.tier import Nodes
from .edges import Edges, Ends, sums_at
from .layout import Bricks
from .masks import CELLS, LOW_LAYER, MIRRORED, PIECES


class Pieces:
    """The nodes of the level below the octets. The loose links start from the pieces `near`."""

    def __init__(self, bricks: Bricks, edges: Edges) -> None:
        self._bricks, self._edges, groups = bricks, edges, bricks.groups
        self.slabs = slabs = Slabs.of_counts(bricks.grid.comm, int(bricks.coarse_cuts[-1]))
        numbered = groups.astype(np.int64) + slabs.first if slabs.is_distributed else groups
        near, far = edges.ends(numbered).astype(np.int64)
        self._loose = loose = Links(near - slabs.first, far, edges.loose.weights)
        self.near, self.ends = loose.rows.astype(np.uint32), Ends(slabs, loose.rows, far)

    def nodes(self, material: Material) -> Nodes:
        bricks, edges, loose, slabs = self._bricks, self._edges, self._loose, self.slabs
        diagonal_terms = sums_at(bricks.groups[edges.tied], edges.strengths, slabs.count)
        weights, shift = np.array(material.conductances), material.shift

        def contract(chunk: int) -> Chunk:
            first, end = bricks.coarse_cuts[chunk : chunk + 2]
            (start, stop), diagonal_term = bricks.cuts[chunk : chunk + 2], diagonal_terms[first:end]
            inner = Links(
                *_link_pieces(bricks.rows, start, stop, first, weights, shift, diagonal_term)
            )
            outer = loose.where((first <= loose.rows) & (loose.rows < end))
            return chunk_of(
                diagonal_term, inner, outer._replace(rows=outer.rows - first), slabs.first + first
            )

        blocks = Blocks(bricks.grid)
        keys = blocks.keys(bricks.corners_of_aggregates)
        blocks.widen(np.ones(bricks.grid.ndim))
        return Nodes(Graph(slabs.comm, bricks.each_chunk(contract)), keys, blocks)


@kernel
def _link_pieces(
    rows: Any,
    start: int,
    stop: int,
    first: int,
    weights: np.ndarray,
    shift: float,
    diagonal_term: Field,
) -> tuple[np.ndarray, np.ndarray, Field]:
    """The links among a chunk's pieces, each from the later one. It adds the shift to `sink`."""
    most = 6 * len(diagonal_term) + 1  # a piece meets at most two others across a face
    later, earlier, joined = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most)
    count = 0
    for brick in range(start, stop):
        row, piece = rows[brick], 0
        while PIECES[row.free, piece]:
            cells = PIECES[row.free, piece]
            node = row.aggregate + piece - first
            diagonal_term[node] += shift * CELLS[cells]
            for axis in range(3):
                low, facing = rows[row.low[axis]], MIRRORED[axis, cells & LOW_LAYER[axis]]
                other = 0
                while not other or PIECES[low.free, other]:
                    links = CELLS[facing & PIECES[low.free, other]]
                    later[count], earlier[count] = node, low.aggregate + other - first
                    joined[count] = links * weights[axis]
                    count, other = count + (links > 0), other + 1
            piece += 1
    return later[:count], earlier[:count], joined[:count]
