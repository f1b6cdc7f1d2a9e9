"""The sparsity pattern of M, which has an entry between any two unknowns that share a patch."""

import numpy as np

from ..runtime.jit import kernel, lean_kernel, subroutine
from ..runtime.memory import require_memory
from ..runtime.threads import run_split

# Patch i is members[starts[i]:starts[i + 1]].
Patches = tuple[np.ndarray, np.ndarray]

# Insertion is the quickest sort for rows up to this length, which arrive nearly in order.
_SHORT_ROW = 400


def memberships(members: np.ndarray, size: int) -> np.ndarray:
    """Return how many patches hold each unknown. `np.bincount` would first widen the members."""
    counts = np.zeros(size, np.int32)
    _count(members, counts)
    return counts


def sorted_members(starts: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Return a copy with each patch in ascending order."""
    members = np.array(members, dtype=np.int32)
    _sort_rows(starts, members)
    return members


def shared_patch_pattern(
    size: int, starts: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `indptr` and sorted `indices` of M, by Gustavson's symbolic sparse product."""
    patches = starts, members
    holders = np.cumsum(memberships(members, size + 1), dtype=np.int64), np.empty_like(members)
    _transpose(patches, holders)
    indptr = np.zeros(size + 1, np.int64)
    work = 8 * len(members)
    nowhere = np.empty(0, np.int32)
    run_split(_unite_patches, size, patches, holders, indptr, nowhere, work=work)
    np.cumsum(indptr, out=indptr)
    require_memory(12 * int(indptr[-1]), "The Vanka smoother", "Use smaller patches.")
    indices = np.empty(indptr[-1], np.int32)
    if indices.size:
        run_split(_unite_patches, size, patches, holders, indptr, indices, work=work)
        _sort_rows(indptr, indices)
    return indptr, indices


def _sort_rows(indptr: np.ndarray, indices: np.ndarray) -> None:
    run_split(_sort_short_rows, len(indptr) - 1, indptr, indices, work=len(indices))
    for row in np.flatnonzero(np.diff(indptr) > _SHORT_ROW):
        indices[indptr[row] : indptr[row + 1]].sort()


@kernel
def _sort_short_rows(indptr: np.ndarray, indices: np.ndarray, start: int, stop: int) -> None:
    for row in range(start, stop):
        if indptr[row + 1] - indptr[row] <= _SHORT_ROW:
            _insertion_sort(indices[indptr[row] : indptr[row + 1]])


@subroutine
def _insertion_sort(values: np.ndarray) -> None:
    for end in range(1, len(values)):
        value, gap = values[end], end
        while gap > 0 and values[np.uint64(gap - 1)] > value:
            values[np.uint64(gap)] = values[np.uint64(gap - 1)]
            gap -= 1
        values[np.uint64(gap)] = value


@lean_kernel
def _count(members: np.ndarray, counts: np.ndarray) -> None:
    for member in members:
        counts[np.uint32(member)] += 1


@kernel
def _transpose(patches: Patches, holders: Patches) -> None:
    """List the patches that hold each unknown. Lists fill backwards, so ends become starts."""
    (starts, members), (ends, listed) = patches, holders
    for patch in range(len(starts) - 2, -1, -1):
        for member in members[starts[patch] : starts[patch + 1]]:
            ends[member] -= 1
            listed[ends[member]] = patch


@kernel
def _unite_patches(
    patches: Patches,
    holders: Patches,
    indptr: np.ndarray,
    indices: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """List the columns of each row; or, if `indices` is empty, count them into `indptr`."""
    (starts, members), (holder_starts, holding) = patches, holders
    size = len(indptr) - 1
    # Never cleared, so that a thread touches only the memory near its rows: a column is
    # present if its place is in use and points back at it.
    place = np.empty(size, np.uint32)
    found = np.empty(size, np.uint32)
    for row in range(start, stop):
        count = 0
        for patch in holding[holder_starts[row] : holder_starts[row + 1]]:
            for entry in range(np.uint64(starts[patch]), np.uint64(starts[patch + 1])):
                column = np.uint32(members[entry])
                if place[column] >= count or found[place[column]] != column:
                    place[column] = count
                    found[np.uint64(count)] = column
                    count += 1
        if len(indices):
            listed = indices[indptr[row] : indptr[row + 1]]
            for position in range(count):
                listed[position] = found[position]
        else:
            indptr[row + 1] = count
