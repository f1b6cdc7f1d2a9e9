"""Where M has entries: between any two unknowns that share a patch."""

import numpy as np

from ..runtime.jit import kernel, subroutine
from ..runtime.memory import require_memory
from ..runtime.threads import run_split

# Insertion is the quickest sort for rows up to this length, which arrive nearly in order.
_SHORT_ROW = 400


def sorted_members(starts: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A copy with each patch in ascending order."""
    members = np.array(members, dtype=np.int32)
    _sort_rows(starts, members)
    return members


def shared_patch_pattern(
    size: int, starts: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `indptr` and sorted `indices` of M."""
    holders = _patches_of_unknowns(size, starts, members)
    indptr = np.zeros(size + 1, np.int64)
    work = 8 * len(members)
    nowhere = np.empty(0, np.int32)
    run_split(_unite_patches, size, starts, members, *holders, indptr, nowhere, work=work)
    np.cumsum(indptr, out=indptr)
    require_memory(12 * int(indptr[-1]), "The Vanka smoother", "Use smaller patches.")
    indices = np.empty(indptr[-1], np.int32)
    if indices.size:
        run_split(_unite_patches, size, starts, members, *holders, indptr, indices, work=work)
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


@kernel
def _count_holders(members: np.ndarray, ends: np.ndarray) -> None:
    for member in members:
        ends[member] += 1
    for unknown in range(1, len(ends)):
        ends[unknown] += ends[unknown - 1]


@kernel
def _list_holders(
    starts: np.ndarray, members: np.ndarray, ends: np.ndarray, holders: np.ndarray
) -> None:
    """Fills each list from its end, which turns `ends` into the lists' starts."""
    for patch in range(len(starts) - 2, -1, -1):
        for member in members[starts[patch] : starts[patch + 1]]:
            ends[member] -= 1
            holders[ends[member]] = patch


def _patches_of_unknowns(
    size: int, starts: np.ndarray, members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    bounds = np.zeros(size + 1, np.int64)
    holders = np.empty(len(members), np.int32)
    _count_holders(members, bounds)
    _list_holders(starts, members, bounds, holders)
    return bounds, holders


@kernel
def _unite_patches(
    starts: np.ndarray,
    members: np.ndarray,
    holder_starts: np.ndarray,
    holders: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """List the columns of each row; or, if `indices` is empty, count them into `indptr`."""
    size = len(indptr) - 1
    # Never cleared, so that a thread touches only the memory near its rows: a column is
    # present if its place is in use and points back at it.
    place = np.empty(size, np.uint32)
    found = np.empty(size, np.uint32)
    for row in range(start, stop):
        count = 0
        for patch in holders[holder_starts[row] : holder_starts[row + 1]]:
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
