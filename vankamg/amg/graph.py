"""Vertex patches from the graph of a matrix: each unknown with its strong neighbours."""

import numpy as np
import scipy.sparse as sp

from ..runtime.jit import kernel
from ..runtime.threads import run_split
from .inputs import Patches

# A neighbour is strong if its scaled coupling is at least this share of the row's largest.
_STRONG = 0.1
# Without a limit, coarse patches pass 100 unknowns, and a dense row makes one of them all.
_MOST_MEMBERS = 16
# Weak neighbours still save steps. A level keeps them, up to a wider limit, if inverting its
# patches then takes no more than this many operations: some tens of milliseconds.
_CHEAP_LEVEL = 2**26
_MOST_MEMBERS_IF_CHEAP = 64


def graph_patches(A: sp.csr_array, scales: np.ndarray) -> Patches:
    size = A.shape[0]
    lengths = np.minimum(np.diff(A.indptr), _MOST_MEMBERS_IF_CHEAP)
    is_cheap = np.sum(lengths * lengths * lengths, dtype=np.int64) <= _CHEAP_LEVEL
    strong, most = (0.0, _MOST_MEMBERS_IF_CHEAP) if is_cheap else (_STRONG, _MOST_MEMBERS)
    width = int(np.clip(lengths.max() + 1, 2, most))
    table, counts = np.empty((size, width), np.int32), np.empty(size, np.int64)
    # Unsigned indices spare Numba its test for negative ones.
    graph = A.indptr.astype(np.uint64), A.indices.astype(np.uint32)
    magnitudes = np.abs(A.data).astype(np.float64, copy=False)
    arguments = (*graph, magnitudes, scales, strong, table, counts)
    run_split(_choose_neighbours, size, *arguments, work=A.nnz)
    return np.concatenate([[0], np.cumsum(counts)]), table[np.arange(width) < counts[:, None]]


@kernel
def _choose_neighbours(
    indptr: np.ndarray,
    indices: np.ndarray,
    magnitudes: np.ndarray,
    scales: np.ndarray,
    strong: float,
    table: np.ndarray,
    counts: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Each row of `table` gets its own unknown, then its neighbours from the strongest down."""
    width = table.shape[1]
    ranked = np.empty(width, np.float64)
    for row in range(start, stop):
        largest = 0.0
        for entry in range(indptr[row], indptr[row + 1]):
            if indices[entry] != row:
                largest = max(largest, magnitudes[entry] * scales[indices[entry]])
        table[row, 0], ranked[0], count = row, np.inf, 1
        for entry in range(indptr[row], indptr[row + 1]):
            strength = magnitudes[entry] * scales[indices[entry]]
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
