"""The free cells of a lattice, as the nodes of the finest graph."""

import itertools
from typing import Any

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Slabs
from ...mesh.grid import HIGH, LOW, Grid, Neighbours, layer
from ...runtime.jit import inlined, lean_kernel
from ...runtime.memory import require_memory
from ...runtime.simd import select
from ...runtime.threads import map_tasks
from ...runtime.vectors import Field
from ..medium import CellList
from .graph import COMMONEST_WIDTH, Chunk, Edges, Graph, Node, unused_edge

_BYTES_PER_NODE = 220
_MOST_CHUNKS, _LEAST_PLANES, _LEAST_NODES = 16, 16, 12_000


class Cells(CellList):
    """The free cells in C order, which are the space of a graph of cells."""

    def __init__(self, lattice: Lattice) -> None:
        grid, free = lattice.grid, lattice.free
        count = grid.local_size if free is None else int(np.count_nonzero(free))
        require_room(grid, count)
        super().__init__(lattice, np.arange(count) if free is None else np.flatnonzero(free))
        self.lattice, self._first = lattice, Slabs.of_counts(grid.comm, count).first

    def graph(self) -> Graph:
        grid, count, cuts = self.grid, len(self.places), self._cuts()
        # Nodes count from one here, so that the other cells have zero.
        numbers = Neighbours(grid, self.unpack(np.arange(1, count + 1, dtype=np.int32)))
        firsts = Neighbours(grid, np.full(grid.slabs.count, self._first))
        width = 1 if grid.ndim == 1 else COMMONEST_WIDTH
        rows = np.empty((count, width), Node), np.empty((count, width))

        def build(index: int) -> Chunk:
            return self._chunk(numbers, firsts, slice(*cuts[index : index + 2]), rows)

        chunks = map_tasks(build, len(cuts) - 1, numbers.array.size + 10 * count)
        return Graph(grid.comm, chunks, rows)

    def _cuts(self) -> list[int]:
        """Return the planes that part chunks of about equal size. They split no block."""
        count, planes, odd = len(self.places), self.grid.slabs.count, self.grid.offset[0] % 2
        chunks = count_of_chunks(planes, count)
        middles = self.places[np.arange(1, chunks) * count // chunks] / self.grid.plane_size
        even = 2 * np.rint((middles + odd) / 2).astype(np.int64) - odd
        return sorted({0, planes, *even.clip(0, planes).tolist()})

    def _nodes_in(self, planes: slice) -> np.ndarray:
        """Return the first node in some planes, and the one after the last."""
        size = self.grid.plane_size
        return self.places.searchsorted([planes.start * size, planes.stop * size])

    def _chunk(self, numbers: Neighbours, firsts: Neighbours, planes: slice, rows: tuple) -> Chunk:
        grid, (first, stop) = self.grid, self._nodes_in(planes)
        earlier, weights, width = rows[0][first:stop], rows[1][first:stop], rows[0].shape[1]
        diagonal_term, outer = np.empty(stop - first), []
        steps = np.array([np.prod(grid.shape[axis + 1 :], dtype=int) for axis in range(grid.ndim)])
        ours = numbers.array.reshape(-1)[planes.start * grid.plane_size :]
        for block in grid.blocks(planes):
            conductances, terms = self.lattice.couplings(block)
            # Edges out of the chunk, and round periodic axes, are kept apart from the others.
            ends = {LOW: block.start == planes.start, HIGH: block.stop == planes.stop}
            for axis, side in itertools.product(range(grid.ndim), (LOW, HIGH)):
                if grid.axes[axis].periodic if axis else ends[side]:
                    near, far, seam = seam_of(conductances[axis], numbers, block, axis, side)
                    base = self._first if axis else firsts.around(block, 0)[side].item()
                    outer.append(Edges(near - 1 - first, far - 1 + base, seam))
                    conductances[axis][layer(axis, side)] = 0.0
            start = (block.start - planes.start) * grid.plane_size
            couplings = (*(faces.reshape(-1) for faces in (conductances * 3)[:3]), terms.ravel())
            cells = self.places[slice(*self._nodes_in(block))] - block.start * grid.plane_size
            found = (earlier, weights, diagonal_term)
            _connect_cells(ours, start, first, cells, steps, couplings, *found)
        starts = np.arange(0, weights.size + 1, width, dtype=Node)
        return Chunk(starts, earlier.ravel(), weights.ravel(), diagonal_term, Edges.joined(outer))


def seam_of(faces: np.ndarray, numbers: Neighbours, planes: slice, axis: int, side: int) -> Edges:
    """Return the edges through one side of a run of planes, between the cells' `numbers`."""
    layers, face = numbers.around(planes, axis), faces[layer(axis, side)]
    near, far = (each[layer(axis, side)][face > 0] for each in (layers[1], layers[side]))
    return Edges(near.astype(np.int64), far.astype(np.int64), face[face > 0].astype(np.float64))


def require_room(grid: Grid, nodes: int, storage: int = 0) -> None:
    """Raise unless so many nodes fit as a graph, or in another layout's bytes of `storage`."""
    with grid.comm.guard():
        subject, advice = f"A medium of {nodes:,} active cells", "Crop it, or use vankamg.mpi."
        require_memory((storage or _BYTES_PER_NODE * nodes) + 16 * grid.local_size, subject, advice)
        if not storage and nodes >= 2**31 // grid.ndim:
            raise ValueError(f"{subject} is too much for one process; use vankamg.mpi.")


def count_of_chunks(planes: int, cells: int) -> int:
    """Return a power of two, so that threads can share the chunks evenly."""
    thick = max(planes // _LEAST_PLANES, min(planes // 4, 2))
    return 1 << max(min(_MOST_CHUNKS, thick, cells // _LEAST_NODES), 1).bit_length() - 1


def even_cuts(before: np.ndarray, chunks: int) -> np.ndarray:
    """Return the planes that part chunks of about equal size, given the nodes before each plane."""
    shares = np.arange(1, chunks) * before[-1] / chunks
    nearest = np.rint(np.interp(shares, before, np.arange(len(before)))).astype(int)
    return np.unique([0, *nearest, len(before) - 1])


@lean_kernel
def _connect_cells(
    numbers: np.ndarray,
    start: int,
    first: int,
    cells: np.ndarray,
    steps: np.ndarray,
    couplings: tuple[Field, ...],
    earlier: np.ndarray,
    weights: np.ndarray,
    diagonal_term: Field,
) -> None:
    """Fill the rows of a block's free `cells`. The block is at `start` in a chunk's `numbers`."""
    ndim, width = len(steps), earlier.shape[1]
    row_length = steps[ndim - 2] if ndim > 1 else len(couplings[3])
    row = row_end = more_rows = 0
    for cell in cells:
        if cell >= row_end:  # each line across an axis has one face more than it has cells
            row = cell // row_length
            row_end, more_rows = (row + 1) * row_length, cell // steps[0] * steps[min(1, ndim - 1)]
        node = numbers[start + cell] - 1 - first
        place, slots = (numbers, start + cell, first, node), (earlier[node], weights[node])
        diagonal_term[node] = couplings[3][cell]
        _connect(place, 0, 0.0, slots, 0)
        _connect(place, steps[0], couplings[0][cell], slots, width - ndim)
        if ndim > 1:
            _connect(place, steps[1], couplings[1][cell + more_rows], slots, width - ndim + 1)
        if ndim > 2:
            _connect(place, 1, couplings[2][cell + row], slots, width - 1)


@inlined
def _connect(place: Any, step: int, weight: float, slots: Any, slot: int) -> None:
    (numbers, cell, first, node), (earlier, weights) = place, slots
    other = numbers[max(cell - step, 0)] - 1 - first
    earlier[slot], weights[slot] = select(weight > 0, other, unused_edge(node, slot)), weight
