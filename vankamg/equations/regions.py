"""The connected regions of a lattice's free cells."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from ..mesh.decomposition import Slabs
from ..mesh.grid import Neighbours
from ..runtime.jit import inlined, kernel, lean_kernel
from .lattice import Lattice

NO_REGION = -1


class Regions(NamedTuple):
    """The connected components of the free cells."""

    labels: np.ndarray  # of this rank's cells, or NO_REGION; the same numbers on every rank
    anchored: np.ndarray  # for each region, whether it has a diagonal term


def find_regions(lattice: Lattice) -> Regions:
    """Label the regions, by union-find in each block of planes and a search between blocks."""
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    grid, comm, mask = lattice.grid, lattice.grid.comm, lattice.free
    labels = np.empty(grid.local_shape, np.int32)

    def label_block(planes: slice) -> tuple[slice, np.ndarray, np.ndarray]:
        faces, diagonal_term = lattice.couplings(planes)
        parent = labels[planes].reshape(-1)
        parent[:] = np.arange(parent.size, dtype=np.int32)
        for axis in reversed(range(grid.ndim)):
            lines = faces[axis].reshape(math.prod(diagonal_term.shape[:axis]), -1)
            _join(parent, lines, math.prod(diagonal_term.shape[axis + 1 :]), axis > 0)
        free = np.ones(parent.size, bool) if mask is None else mask[planes].flatten()
        return planes, _number(parent, free, diagonal_term.ravel()), faces[0][:1] > 0

    blocks = grid.each_block(label_block)
    counts = [len(anchored) for _, anchored, _ in blocks]
    firsts = Slabs.of_counts(comm, sum(counts)).first + np.cumsum([0, *counts])
    offsets = np.repeat(firsts[:-1], [planes.stop - planes.start for planes, _, _ in blocks])
    local, by_plane = Neighbours(grid, labels), Neighbours(grid, offsets)
    pairs = [np.empty(0, np.int64)]
    for planes, _, joined in blocks:
        first = slice(planes.start, planes.start + 1)
        layers = zip(local.around(first, 0)[:2], by_plane.around(first, 0)[:2], strict=True)
        below, here = (plane[joined] + offset.astype(np.int64) for plane, offset in layers)
        keys = below << 32 | here
        pairs.append(keys[np.diff(keys, prepend=-1) != 0])

    ours = np.concatenate([[], *(anchored for _, anchored, _ in blocks)])
    anchored = np.concatenate(comm.gather(ours))
    ends = np.divmod(np.concatenate(comm.gather(np.concatenate(pairs))), 2**32)
    joins = coo_matrix((np.ones(len(ends[0]), bool), ends), (len(anchored),) * 2)
    count, merged = connected_components(joins, directed=False)
    numbers = {
        planes.start: np.append(merged[first : first + size], NO_REGION).astype(np.int32)
        for (planes, _, _), first, size in zip(blocks, firsts, counts, strict=False)
    }
    grid.each_block(lambda planes: _renumber(labels[planes].reshape(-1), numbers[planes.start]))
    return Regions(labels, np.bincount(merged, anchored, count) > 0)


def winding_bodies(seams: np.ndarray, count: int) -> np.ndarray:
    """Return for each region the number, from 1, of its body if that winds round an axis, or 0.

    A seam leads from one region to another in the next period, and a body is a set of regions that
    seams join. It winds if a breadth-first search meets one of its regions in two periods.
    """
    neighbours = defaultdict(list)
    for below, above in np.unique(seams, axis=0).tolist():
        neighbours[below].append((above, 1))
        neighbours[above].append((below, -1))
    bodies, found = np.zeros(count, np.int32), 0
    periods: dict[int, int] = {}
    for start in neighbours:
        if start in periods:
            continue
        periods[start], members, winds = 0, [start], False
        for region in members:
            for other, step in neighbours[region]:
                if other not in periods:
                    periods[other] = periods[region] + step
                    members.append(other)
                winds |= periods[other] != periods[region] + step
        found += winds
        bodies[members] = found * winds
    return bodies


@lean_kernel
def _join(parent: np.ndarray, faces: np.ndarray, inner: int, wraps: bool) -> None:
    """Unite the cells that conducting faces join along one axis. Parents precede children."""
    count = faces.shape[1] - inner
    last = (-1, -1)
    for line in range(len(faces)):
        for face in range(0 if wraps else inner, count):
            cell = line * count + face
            below = cell - inner + (count if face < inner else 0)
            pair = (parent[np.uint64(cell)], parent[np.uint64(below)])
            # Two runs of cells side by side meet many times, and need joining only once.
            if faces[line, face] > 0 and pair != last:
                ours, theirs = root(parent, pair[0]), root(parent, pair[1])
                parent[max(ours, theirs)], last = min(ours, theirs), (int(pair[0]), int(pair[1]))


@inlined
def root(parent: np.ndarray, node: Any) -> int:
    """Return a node's root, and halve the path to it, as in union-find."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _number(parent: np.ndarray, free: np.ndarray, diagonal_term: np.ndarray) -> np.ndarray:
    """Replace parents by regions, and return whether each region is anchored."""
    anchored, count = np.zeros(len(parent), np.bool_), 0
    for cell in range(len(parent)):
        if not free[cell]:
            parent[cell] = NO_REGION
            continue
        is_root = parent[cell] == cell
        parent[cell] = count if is_root else parent[parent[cell]]
        count += is_root
        if diagonal_term[cell] > 0:
            anchored[parent[cell]] = True
    return anchored[:count].copy()


@lean_kernel
def _renumber(labels: np.ndarray, numbers: np.ndarray) -> None:
    for cell in range(len(labels)):
        labels[cell] = numbers[labels[cell]]
