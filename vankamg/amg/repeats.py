"""Finding the rows of a matrix that repeat, as they do where coefficients are constant.

A row *repeats* another if it has the same entries at the same offsets from the diagonal. A *run* is
a range of rows, each of which repeats the one before. Repeats in A and in the patches make repeats
in M, so only the patches that reach the first row of one of M's runs need solving.
"""

import numpy as np
import scipy.sparse as sp

from ..patches.inverses import Arrays, magnitude
from ..patches.pattern import Patches
from ..runtime.jit import inlined, lean_kernel, read_only
from ..runtime.loops import parallel_loop


def differing_rows(matrix: sp.csr_array, others: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
    """Return whether each row i fails to repeat row `others[i]`, to a relative tolerance."""
    differs, others = np.empty(len(others), bool), others.astype(np.int32, copy=False)
    arguments = arrays_of(matrix), others, float(tolerance), differs
    _compare_rows.run(len(others), *arguments, work=matrix.nnz // 4)
    return differs


def run_starts(matrix: sp.csr_array) -> np.ndarray:
    """Return whether each row starts a run."""
    starts = differing_rows(matrix, np.arange(-1, matrix.shape[0] - 1, dtype=np.int32).clip(0))
    starts[0] = True
    return starts


def earlier_equals(matrix: sp.csr_array, rows: np.ndarray) -> np.ndarray:
    """Return, for each of some rows, itself or an earlier one that it repeats."""
    found, table = np.empty_like(rows), np.full(1 << (2 * len(rows)).bit_length(), -1)
    _look_up(arrays_of(matrix), rows, table, found)
    return found


def vanka_run_starts(changed: np.ndarray, patches: Patches) -> np.ndarray:
    """Return whether each row of M may start a run, given where A or the weights have `changed`."""
    marked = np.zeros(len(changed), bool)
    _mark_changed_patches(patches, changed, marked)
    return marked


def patches_reaching(rows: np.ndarray, patches: Patches) -> Patches:
    starts, members = map(np.empty_like, patches)
    count = _copy_reaching(patches, rows, (starts, members))
    return starts[: count + 1], members[: starts[count]]


def arrays_of(matrix: sp.csr_array) -> Arrays:
    return read_only(matrix.indptr), read_only(matrix.indices), read_only(matrix.data)


@inlined
def _differs(matrix: Arrays, row: int, other: int, tolerance: float) -> bool:
    indptr, indices, data = matrix
    # Unsigned indices spare Numba its test for negative ones.
    ours, theirs = np.uint64(indptr[np.uint64(row)]), np.uint64(indptr[np.uint64(other)])
    length = np.uint64(indptr[np.uint64(row + 1)]) - ours
    if length != np.uint64(indptr[np.uint64(other + 1)]) - theirs:
        return True
    is_moved, change, size = False, 0.0, 0.0
    for entry in range(length):
        is_moved |= indices[ours + entry] - indices[theirs + entry] != row - other
        change += magnitude(data[ours + entry] - data[theirs + entry])
        size += magnitude(data[theirs + entry])
    return is_moved or change > tolerance * size


@parallel_loop
def _compare_rows(
    matrix: Arrays, others: np.ndarray, tolerance: float, differs: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        differs[row] = _differs(matrix, row, int(others[row]), tolerance)


@lean_kernel
def _look_up(matrix: Arrays, rows: np.ndarray, table: np.ndarray, found: np.ndarray) -> None:
    """Hash each row into `table`. A row that meets a different one there takes its slot over."""
    indptr, indices, data = matrix
    for number, row in enumerate(rows):
        key = 0
        for entry in range(indptr[row], indptr[row + 1]):
            digits = np.float64(data[entry].real).view(np.int64) >> 20
            key = 1_000_003 * key + (indices[entry] - row) + digits
        slot = key & len(table) - 1
        if table[slot] < 0 or _differs(matrix, row, table[slot], 0.0):
            table[slot] = row
        found[number] = table[slot]


@lean_kernel
def _mark_changed_patches(patches: Patches, changed: np.ndarray, marked: np.ndarray) -> None:
    """Mark the members of each patch that is not the one before, moved one unknown along."""
    starts, members = patches
    for patch in range(len(starts) - 1):
        first, last = np.uint64(starts[patch]), np.uint64(starts[patch + 1])
        length = last - first
        differs = patch == 0 or length != starts[patch] - starts[patch - 1]
        if not differs:
            for entry in range(first, last):
                member = np.uint32(members[entry])
                differs |= changed[member] | (member != members[entry - length] + 1)
        if differs:
            for entry in range(first, last):
                marked[members[entry]] = True


@lean_kernel
def _copy_reaching(patches: Patches, rows: np.ndarray, out: Patches) -> int:
    (starts, members), (kept_starts, kept) = patches, out
    count = kept_starts[0] = 0
    for patch in range(len(starts) - 1):
        end, reaches = np.uint64(kept_starts[count]), False
        for entry in range(np.uint64(starts[patch]), np.uint64(starts[patch + 1])):
            kept[end] = members[entry]
            end += np.uint64(1)
            reaches |= rows[np.uint32(members[entry])]
        kept_starts[count + 1] = end
        count += reaches
    return count
