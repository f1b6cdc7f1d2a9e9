"""Vertex patches from the graph of a matrix: each unknown with its strong neighbours."""

import numpy as np
import scipy.sparse as sp

from ..patches.pattern import Patches
from ..runtime.jit import kernel, lean_kernel
from ..runtime.threads import run_split
from .repeats import arrays_of

# A neighbour is strong if its scaled coupling is at least this share of the row's largest.
_STRONG = 0.1
# Without a limit, coarse patches pass 100 unknowns, and a dense row makes one of them all.
_MOST_MEMBERS = 16
# On a coarse level with long rows, larger patches than this cost more than the iteration they save.
_LONG_ROWS, _MOST_MEMBERS_IF_WIDE = 16, 5
# Weak neighbours still save iterations. A level keeps them, up to a wider limit, if inverting its
# patches then takes no more than this many operations: some tens of milliseconds.
_CHEAP_LEVEL = 2**26
_MOST_MEMBERS_IF_CHEAP = 64


def graph_patches(A: sp.csr_array, scales: np.ndarray, is_coarse: bool) -> Patches:
    size = A.shape[0]
    lengths = np.minimum(np.diff(A.indptr), _MOST_MEMBERS_IF_CHEAP)
    is_wide = is_coarse and A.nnz > _LONG_ROWS * size
    strong, most = _STRONG, _MOST_MEMBERS_IF_WIDE if is_wide else _MOST_MEMBERS
    if np.sum(lengths * lengths * lengths, dtype=np.int64) <= _CHEAP_LEVEL:
        strong, most = 0.0, _MOST_MEMBERS_IF_CHEAP
    width = int(np.clip(lengths.max() + 1, 2, most))
    table, starts = np.empty((size, width), np.int32), np.zeros(size + 1, np.int64)
    run_split(_choose_neighbours, size, arrays_of(A), scales, strong, table, starts[1:], work=A.nnz)
    _close_gaps(table.ravel(), width, starts)
    return starts, table.ravel()[: starts[-1]]


@kernel
def _choose_neighbours(
    matrix: tuple,
    scales: np.ndarray,
    strong: float,
    table: np.ndarray,
    counts: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Fill each row of `table` with its unknown, then its neighbours from the strongest down."""
    indptr, indices, data = matrix
    width = table.shape[1]
    ranked = np.empty(width, np.float64)
    for row in range(start, stop):
        # Unsigned indices spare Numba its test for negative ones.
        first, last, largest = np.uint64(indptr[row]), np.uint64(indptr[row + 1]), 0.0
        for entry in range(first, last):
            if indices[entry] != row:
                largest = max(largest, abs(data[entry]) * scales[np.uint32(indices[entry])])
        table[row, 0], ranked[0], count = row, np.inf, 1
        for entry in range(first, last):
            strength = abs(data[entry]) * scales[np.uint32(indices[entry])]
            if indices[entry] == row or strength == 0 or strength < strong * largest:
                continue
            if count == width and strength <= ranked[width - 1]:
                continue
            count = min(count + 1, width)
            rank = count - 1
            while ranked[rank - 1] < strength:
                ranked[rank], table[row, rank] = ranked[rank - 1], table[row, rank - 1]
                rank -= 1
            ranked[rank], table[row, rank] = strength, indices[entry]
        counts[row] = count


@lean_kernel
def _close_gaps(table: np.ndarray, width: int, starts: np.ndarray) -> None:
    """Move the rows end to end, and turn their counts into their ends."""
    for row in range(len(starts) - 1):
        for place in range(starts[row + 1]):
            table[np.uint64(starts[row] + place)] = table[np.uint64(row * width + place)]
        starts[row + 1] += starts[row]
