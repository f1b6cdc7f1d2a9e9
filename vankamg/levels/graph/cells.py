"""The free cells of a lattice, as the nodes of the finest graph."""

from typing import Any

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Slabs
from ...mesh.grid import HIGH, LOW, Grid, Neighbours, Values, layer
from ...runtime.jit import inlined, lean_kernel, read_only
from ...runtime.memory import require_memory
from ...runtime.simd import select
from ...runtime.threads import map_tasks, run_split
from ...runtime.vectors import Field, take
from .graph import COMMONEST_WIDTH, Chunk, Graph, Links, Node, unused_link

_BYTES_PER_NODE = 220
_MOST_CHUNKS, _LEAST_PLANES, _LEAST_NODES = 16, 16, 12_000


class Cells:
    """`places` holds each node's flat index in our part of the grid."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.grid = lattice, (grid := lattice.grid)
        free = lattice.free
        count = grid.slabs.count * grid.plane_size if free is None else int(np.count_nonzero(free))
        require_room(grid, count)
        self.places = np.arange(count) if lattice.free is None else np.flatnonzero(lattice.free)
        self._first = Slabs.of_counts(grid.comm, count).first

    def graph(self) -> Graph:
        grid, count, cuts = self.grid, len(self.places), self._cuts()
        numbers = Neighbours(grid, self.numbers())
        firsts = Neighbours(grid, np.full(grid.slabs.count, self._first))
        width = 1 if grid.ndim == 1 else COMMONEST_WIDTH
        rows = np.empty((count, width), Node), np.empty((count, width))

        def build(index: int) -> Chunk:
            return self._chunk(numbers, firsts, slice(*cuts[index : index + 2]), rows)

        return Graph(
            grid.comm, map_tasks(build, len(cuts) - 1, numbers.array.size + 10 * count), rows
        )

    def numbers(self) -> np.ndarray:
        """Each free cell's node, counting from one; zero for the other cells."""
        return self.scatter(np.arange(1, len(self.places) + 1, dtype=np.int32), np.int32)

    def gather(self, values: Values) -> Field:
        """The values at the nodes, in float64. The field may share their memory."""
        whole = np.broadcast_to(values, self.grid.local_shape)
        if whole.size and not any(whole.strides):
            return np.full(len(self.places), float(whole.flat[0]))
        flat = whole.reshape(-1)
        chosen = flat if flat.size == len(self.places) else take(flat, self.places)
        return np.require(chosen, np.float64, ["C", "A"])

    def scatter(self, field: Field, dtype: type = np.float64) -> np.ndarray:
        """The array of a field, with zeros in the other cells. It may share the field's memory."""
        shape = self.grid.local_shape
        if field.size == shape[0] * self.grid.plane_size:
            return field.reshape(shape).astype(dtype, copy=False)
        array: np.ndarray = np.zeros(shape, dtype)
        run_split(_scatter, field.size, array.reshape(-1), self.places, read_only(field))
        return array

    def _cuts(self) -> list[int]:
        """Planes that part chunks of about equal size. They are even, so that no block is split."""
        count, planes, odd = len(self.places), self.grid.slabs.count, self.grid.slabs.first % 2
        chunks = count_of_chunks(planes, count)
        middles = self.places[np.arange(1, chunks) * count // chunks] / self.grid.plane_size
        even = 2 * np.rint((middles + odd) / 2).astype(np.int64) - odd
        return sorted({0, planes, *even.clip(0, planes).tolist()})

    def _nodes_in(self, planes: slice) -> np.ndarray:
        """The first, and the one after the last."""
        return self.places.searchsorted(
            np.multiply((planes.start, planes.stop), self.grid.plane_size)
        )

    def _chunk(
        self,
        numbers: Neighbours,
        firsts: Neighbours,
        planes: slice,
        rows: tuple[np.ndarray, ...],
    ) -> Chunk:
        grid = self.grid
        first, stop = self._nodes_in(planes)
        earlier, weights, width = rows[0][first:stop], rows[1][first:stop], rows[0].shape[1]
        diagonal_term, outer = np.empty(stop - first), []
        steps = np.array([np.prod(grid.shape[axis + 1 :], dtype=int) for axis in range(grid.ndim)])
        for block in grid.blocks(planes):
            links, diagonal_terms = self.lattice.couplings(block)
            # Links out of the chunk, and round periodic axes, are kept apart from the others.
            ends = {LOW: block.start == planes.start, HIGH: block.stop == planes.stop}
            for axis, link in enumerate(links):
                low, inner, high = numbers.around(block, axis)
                for side, beyond in ((LOW, low), (HIGH, high)):
                    if grid.axes[axis].periodic if axis else ends[side]:
                        face, base = link[layer(axis, side)], self._first
                        if not axis:
                            base = firsts.around(block, 0)[0 if side == LOW else 2].item()
                        nodes, columns = (
                            part[layer(axis, side)][face > 0] - 1 for part in (inner, beyond)
                        )
                        outer.append(
                            Links(nodes - first, base + columns.astype(np.int64), face[face > 0])
                        )
                        face[...] = 0.0
            ours = numbers.array.reshape(-1)[planes.start * grid.plane_size :]
            start = (block.start - planes.start) * grid.plane_size
            faces = tuple(link.reshape(-1) for link in (*links, *links, *links)[:3])
            cells = self.places[slice(*self._nodes_in(block))] - block.start * grid.plane_size
            _link_cells(
                ours,
                start,
                first,
                cells,
                steps,
                (*faces, diagonal_terms.ravel()),
                earlier,
                weights,
                diagonal_term,
            )
        starts = np.arange(0, weights.size + 1, width, dtype=Node)
        return Chunk(starts, earlier.ravel(), weights.ravel(), diagonal_term, Links.joined(outer))


def require_room(grid: Grid, nodes: int) -> None:
    with grid.comm.guard():
        subject, cells = f"A medium of {nodes:,} active cells", grid.slabs.count * grid.plane_size
        require_memory(
            _BYTES_PER_NODE * nodes + 16 * cells, subject, "Crop it, or use vankamg.mpi."
        )
        if nodes >= 2**31 // grid.ndim:
            raise ValueError(f"{subject} is too much for one process; use vankamg.mpi.")


def count_of_chunks(planes: int, cells: int) -> int:
    """A power of two, so that threads can share them evenly."""
    thick = max(planes // _LEAST_PLANES, min(planes // 4, 2))
    return 1 << max(min(_MOST_CHUNKS, thick, cells // _LEAST_NODES), 1).bit_length() - 1


@lean_kernel
def _link_cells(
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
        _link(place, 0, 0.0, slots, 0)
        _link(place, steps[0], couplings[0][cell], slots, width - ndim)
        if ndim > 1:
            _link(place, steps[1], couplings[1][cell + more_rows], slots, width - ndim + 1)
        if ndim > 2:
            _link(place, 1, couplings[2][cell + row], slots, width - 1)


@inlined
def _link(place: Any, step: int, weight: float, slots: Any, slot: int) -> None:
    (numbers, cell, first, node), (earlier, weights) = place, slots
    other = numbers[max(cell - step, 0)] - 1 - first
    earlier[slot], weights[slot] = select(weight > 0, other, unused_link(node, slot)), weight


@lean_kernel
def _scatter(flat: np.ndarray, places: np.ndarray, field: Field, start: int, stop: int) -> None:
    for node in range(start, stop):
        flat[places[node]] = field[node]
