"""The pieces of a block: the parts of it that may each become one coarse node.

A coarse node that joined two bodies which the medium separates would hide their difference from
every cycle. So pieces are made in two steps, which keep each cut through a piece above a fixed
share of the diagonals on its lighter side (Cheeger's bound on the slowest mode), at any contrast:

1. Cells join if their link is firm beside the diagonal of both. A sink that both have counts too.
2. What is left hangs on one heavier part, if its links to that are firm beside its own diagonal.
   Since it hangs on only one, a weak cell never bridges two strong ones.
"""

from typing import Any

import numpy as np

from ...runtime.jit import inlined, subroutine
from .weights import ABSENT, Frame

Array = np.ndarray

DEAD = 255  # a cell with no link and no sink
_MOST = 13  # links in a block, and one to spare


def new_scratch() -> tuple[Array, Array]:
    return np.empty((5, _MOST), np.int64), np.empty((4, _MOST))


@subroutine
def cut_block(
    frame: Frame, corner: Any, sizes: Any, firm: float, pieces: Array, scratch: Any
) -> int:
    """Number each cell's piece, with zero for the heaviest. Returns how many there are."""
    (parent, one, other, heavier, rank), (mass, held, link, cut) = _rows(scratch)
    cells, links = _read_block(frame, corner, sizes, scratch)
    for k in range(links):
        i, j = one[k], other[k]
        if min(mass[i], mass[j]) > 0 and link[k] + min(held[i], held[j]) >= firm * max(
            mass[i], mass[j]
        ):
            i, j = _root(parent, i), _root(parent, j)
            parent[max(i, j)] = min(i, j)
    parts = 0
    for i in range(cells):
        parent[i], heavier[i], cut[i] = parent[parent[i]], i, 0.0
        parts += parent[i] == i and mass[i] > 0
        if parent[i] != i:
            mass[parent[i]] += mass[i]

    for i in range(cells if parts > 1 else 0):
        if parent[i] == i and mass[i] > 0:
            _hang(i, cells, links, firm, scratch)
    heaviest = count = 0
    for i in range(cells):
        heaviest = i if mass[i] > mass[heaviest] else heaviest
    for i in range(cells):
        is_other = parent[i] == heavier[i] == i != heaviest and mass[i] > 0
        count += is_other
        rank[i] = count * is_other if mass[i] > 0 else DEAD
    cell = 0
    for plane in range(corner[0], corner[0] + sizes[0]):
        for row in range(corner[1], corner[1] + sizes[1]):
            for column in range(corner[2], corner[2] + sizes[2]):
                pieces[plane, row, column], cell = rank[_root(heavier, parent[cell])], cell + 1
    return count + (parts > 0)


@inlined
def _read_block(frame: Frame, corner: Any, sizes: Any, scratch: Any) -> tuple[int, int]:
    """List the cells in C order, and the links among them. Returns how many there are of each."""
    (parent, one, other, _, _), (mass, held, link, _) = _rows(scratch)
    flat, origin, steps, fields, own_diagonal_term = frame
    cells, links, apart = 0, 0, (sizes[1] * sizes[2], sizes[2], 1)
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
                        one[links], other[links], link[links] = cells, cells - apart[axis], below
                        links += index[axis] > 0
                parent[cells], mass[cells], held[cells] = (
                    cells,
                    diagonal,
                    flat[at + own_diagonal_term],
                )
                cells += 1
    return cells, links


@inlined
def _hang(part: int, cells: int, links: int, firm: float, scratch: Any) -> None:
    (parent, one, other, heavier, _), (mass, _, link, cut) = _rows(scratch)
    for k in range(links):
        i, j = parent[one[k]], parent[other[k]]
        if i != j and (i == part or j == part):
            cut[i + j - part] += link[k]
    best = firm * mass[part]
    for i in range(cells):
        if cut[i] >= best and (mass[i] > mass[part] or (mass[i] == mass[part] and i < part)):
            best, heavier[part] = cut[i], i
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
