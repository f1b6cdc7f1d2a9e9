"""The aggregates of a block: the sets of its cells that may each become one coarse node.

A coarse node that joined two bodies which the medium separates would hide their difference from
every cycle. So aggregates are made in two steps, which keep each cut through one above a fixed
share of the diagonals on its lighter side (Cheeger's bound on the slowest mode), at any contrast:

    1. Cells join if their face is strong beside the diagonal of both. A diagonal term that both
       have counts too.
    2. What is left hangs on one heavier group, if its faces to that are strong beside its own
       diagonal. Since it hangs on only one, a weak cell never bridges two strong ones.
"""

from typing import Any

import numpy as np

from ...runtime.jit import inlined, subroutine
from .operator import ABSENT, FlatGrid

Array = np.ndarray

INACTIVE = 255  # a cell with no open face and no diagonal term
_MOST = 13  # faces in a block, and one to spare
BLOCK_SCRATCH = [((5, _MOST), np.int64), ((4, _MOST), np.float64)]


@subroutine
def split_block(
    stored: FlatGrid, corner: Any, sizes: Any, strong: float, labels: Array, scratch: Any
) -> int:
    """Label each cell's aggregate, with zero for the heaviest, and return how many there are."""
    (parent, one, other, heavier, rank), (mass, term, weight, cut) = _rows(scratch)
    cells, faces = _read_block(stored, corner, sizes, scratch)
    for k in range(faces):
        i, j = one[k], other[k]
        coupling = weight[k] + min(term[i], term[j])
        if min(mass[i], mass[j]) > 0 and coupling >= strong * max(mass[i], mass[j]):
            i, j = _root(parent, i), _root(parent, j)
            parent[max(i, j)] = min(i, j)
    groups = 0
    for i in range(cells):
        parent[i], heavier[i], cut[i] = parent[parent[i]], i, 0.0
        groups += parent[i] == i and mass[i] > 0
        if parent[i] != i:
            mass[parent[i]] += mass[i]

    for i in range(cells if groups > 1 else 0):
        if parent[i] == i and mass[i] > 0:
            _hang(i, cells, faces, strong, scratch)
    heaviest = count = 0
    for i in range(cells):
        heaviest = i if mass[i] > mass[heaviest] else heaviest
    for i in range(cells):
        is_other = parent[i] == heavier[i] == i != heaviest and mass[i] > 0
        count += is_other
        rank[i] = count * is_other if mass[i] > 0 else INACTIVE
    cell = 0
    for plane in range(corner[0], corner[0] + sizes[0]):
        for row in range(corner[1], corner[1] + sizes[1]):
            for column in range(corner[2], corner[2] + sizes[2]):
                labels[plane, row, column], cell = rank[_root(heavier, parent[cell])], cell + 1
    return count + (groups > 0)


@inlined
def _read_block(stored: FlatGrid, corner: Any, sizes: Any, scratch: Any) -> tuple[int, int]:
    """List the cells in C order and the faces between them, and return how many of each."""
    (parent, one, other, _, _), (mass, term, weight, _) = _rows(scratch)
    flat, origin, steps, fields, own_diagonal_term = stored
    cells, faces, apart = 0, 0, (sizes[1] * sizes[2], sizes[2], 1)
    first = origin + corner[0] * steps[0] + corner[1] * steps[1] + corner[2] * steps[2]
    for plane in range(sizes[0]):
        for row in range(sizes[1]):
            for column in range(sizes[2]):
                at = first + plane * steps[0] + row * steps[1] + column * steps[2]
                diagonal, index = 1.0 * flat[np.uint64(at)], (plane, row, column)
                for axis in range(3):
                    if fields[axis] != ABSENT:
                        below = flat[np.uint64(at + fields[axis])]
                        diagonal += below + flat[np.uint64(at + fields[axis] + steps[axis])]
                        one[faces], other[faces], weight[faces] = cells, cells - apart[axis], below
                        faces += index[axis] > 0
                parent[cells], mass[cells] = cells, diagonal
                term[cells] = flat[at + own_diagonal_term]
                cells += 1
    return cells, faces


@inlined
def _hang(group: int, cells: int, faces: int, strong: float, scratch: Any) -> None:
    """Attach a group to the heavier one that it is most strongly connected to, if any will do."""
    (parent, one, other, heavier, _), (mass, _, weight, cut) = _rows(scratch)
    for k in range(faces):
        i, j = parent[one[k]], parent[other[k]]
        if i != j and (i == group or j == group):
            cut[i + j - group] += weight[k]
    best = strong * mass[group]
    for i in range(cells):
        if cut[i] >= best and (mass[i] > mass[group] or (mass[i] == mass[group] and i < group)):
            best, heavier[group] = cut[i], i
        cut[i] = 0.0


@inlined
def _root(parent: Array, node: int) -> int:
    while parent[node] != node:
        node = parent[node]
    return node


@inlined
def _rows(scratch: Any) -> Any:
    whole, real = scratch
    return (whole[0], whole[1], whole[2], whole[3], whole[4]), (real[0], real[1], real[2], real[3])
