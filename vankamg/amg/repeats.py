"""Constant coefficients make rows repeat, even where nobody has told us of a grid.

A row or a patch is *fresh* unless it is the one before, moved one unknown along. Repeats in A and
in the patches make repeats in M, so only the patches that reach a fresh row of M need solving.
"""

import numpy as np
import scipy.sparse as sp

from ..runtime.jit import lean_kernel, read_only
from ..runtime.threads import run_split
from .inputs import Patches


def fresh_rows(matrix: sp.csr_array) -> np.ndarray:
    fresh = np.ones(matrix.shape[0], bool)
    inputs = map(read_only, (matrix.indptr, matrix.indices, matrix.data))
    run_split(_mark_fresh_rows, len(fresh), *inputs, fresh, work=matrix.nnz // 4)
    return fresh


def earlier_equals(matrix: sp.csr_array, rows: np.ndarray) -> np.ndarray:
    """For each of some rows, itself or an earlier one with the same stencil."""
    found, table = np.empty_like(rows), np.full(1 << (2 * len(rows)).bit_length(), -1)
    indptr, indices, data = map(read_only, (matrix.indptr, matrix.indices, matrix.data))
    _look_up(indptr, indices, data, rows, table, found)
    return found


def fresh_rows_of_vanka(changed: np.ndarray, patches: Patches) -> np.ndarray:
    """`changed` marks the fresh rows of A, and where the number of an unknown's patches changes."""
    fresh = np.zeros(len(changed), bool)
    _mark_fresh_patches(*patches, changed, fresh)
    return fresh


def memberships(patches: Patches, size: int) -> np.ndarray:
    """How many patches hold each unknown. `np.bincount` would first widen all the members."""
    counts = np.zeros(size, np.int32)
    _count(patches[1], counts)
    return counts


def patches_reaching(rows: np.ndarray, patches: Patches) -> Patches:
    starts, members = map(np.empty_like, patches)
    count = _copy_reaching(*patches, rows, starts, members)
    return starts[: count + 1], members[: starts[count]]


@lean_kernel
def _mark_fresh_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    fresh: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for row in range(max(start, 1), stop):
        first, last = np.uint64(indptr[row]), np.uint64(indptr[row + 1])
        length = last - first
        if length == indptr[row] - indptr[row - 1]:
            differs = False
            for entry in range(first, last):
                above = entry - length
                differs |= (indices[entry] != indices[above] + 1) | (data[entry] != data[above])
            fresh[row] = differs


@lean_kernel
def _look_up(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    rows: np.ndarray,
    table: np.ndarray,
    found: np.ndarray,
) -> None:
    """A row that meets another stencil in its slot of the hash `table` takes the slot over."""
    for number, row in enumerate(rows):
        first, length, key = indptr[row], indptr[row + 1] - indptr[row], 0
        for entry in range(first, first + length):
            digits = np.float64(data[entry].real).view(np.int64) >> 20
            key = 1_000_003 * key + (indices[entry] - row) + digits
        slot = key & len(table) - 1
        other = table[slot]
        is_same = other >= 0 and indptr[other + 1] - indptr[other] == length
        for k in range(length * is_same):
            ours, theirs = first + k, indptr[other] + k
            is_same &= (indices[ours] - row == indices[theirs] - other) & (
                data[ours] == data[theirs]
            )
        found[number] = table[slot] = other if is_same else row


@lean_kernel
def _mark_fresh_patches(
    starts: np.ndarray, members: np.ndarray, changed: np.ndarray, fresh: np.ndarray
) -> None:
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
                fresh[members[entry]] = True


@lean_kernel
def _count(members: np.ndarray, counts: np.ndarray) -> None:
    for member in members:
        counts[np.uint32(member)] += 1


@lean_kernel
def _copy_reaching(
    starts: np.ndarray,
    members: np.ndarray,
    rows: np.ndarray,
    kept_starts: np.ndarray,
    kept: np.ndarray,
) -> int:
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
