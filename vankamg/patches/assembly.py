"""Solving every patch once, and adding the inverses up into one sparse matrix M."""

import itertools

import numpy as np

from ..runtime.jit import kernel, read_only, subroutine
from ..runtime.loops import parallel_loop
from ..runtime.memory import require_memory
from ..runtime.threads import run_split
from .inverses import Arrays, invert, pseudo_inverses, weight_blocks
from .pattern import shared_patch_pattern, sorted_members

# A's `indptr`, `indices` and `data`, and an addition to its diagonal.
Matrix = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

# Patches are solved in batches of about this many entries, so their inverses never pile up.
_BATCH = 2**19
# Longer rows are searched by bisection: a dense row may belong to every patch.
_LONG_ROW = 512
# A batch reaches only a few nearby rows of M, so threads share them out in interleaved lanes.
_LANES = 64
_ROWS_PER_LANE = 32


def assemble(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    patch_starts: np.ndarray,
    patch_members: np.ndarray,
    scale: np.ndarray | float,
    *,
    diagonal: np.ndarray | None = None,
    column_scale: np.ndarray | float | None = None,
    stiffness: np.ndarray | None = None,
    tolerance: float | None = None,
) -> Arrays:
    """Return the sorted CSR arrays of `M = diag(scale) (sum_i V_i^T A_i^-1 V_i) diag(scale)`.

    A's rows may be unsorted, and repeated entries add up. Columns beyond the last row are
    ignored, and `diagonal` is added to A's. Patch `i` is the distinct unknowns
    `patch_members[patch_starts[i]:patch_starts[i + 1]]`. `column_scale` replaces the second
    scale. A patch that is singular to within `tolerance` gets its pseudo-inverse. Given
    `stiffness`, the magnitude of A's diagonal, nearly singular patches equalise their scales.
    """
    size = len(indptr) - 1
    dtype = np.result_type(data, np.float32 if diagonal is None else diagonal, np.float32)
    precise = np.result_type(dtype, np.float64)
    tolerance = 8 * float(np.finfo(dtype).eps) if tolerance is None else tolerance
    matrix = (
        *_with_long_rows_sorted(indptr, indices, data, precise),
        _plain(np.zeros(size) if diagonal is None else diagonal, precise),
    )
    scales = [scale, scale if column_scale is None else column_scale]
    left, right = (_plain(np.broadcast_to(each, size), np.float64) for each in scales)
    weights = left, right, _plain(np.empty(0) if stiffness is None else stiffness, np.float64)
    starts = np.array(patch_starts, np.int64)
    members = sorted_members(starts, patch_members[: starts[-1]])
    areas = np.concatenate([[0], np.cumsum(np.diff(starts) ** 2)])
    widest = int(np.diff(starts).max(initial=0))
    require_memory(48 * widest**2, f"A patch of {widest:,} unknowns", "Use smaller patches.")

    rows, columns = shared_patch_pattern(size, starts, members)
    values = np.zeros(len(columns), precise)
    cuts = np.searchsorted(areas, np.arange(0, areas[-1], _BATCH))
    for first, last in itertools.pairwise(np.unique([*cuts, len(areas) - 1]).tolist()):
        batch = (starts[first : last + 1], members, areas[first : last + 1] - areas[first])
        blocks = _solve_batch(matrix, batch, tolerance)
        run_split(weight_blocks, last - first, batch, weights, widest, blocks, work=blocks.size)
        _add_blocks.run(_LANES, batch, blocks, (rows, columns, values), work=blocks.size)
    narrow = rows[-1] <= np.iinfo(np.int32).max
    return rows.astype(np.int32) if narrow else rows, columns, values.astype(dtype, copy=False)


def _plain(array: np.ndarray, dtype: np.dtype | type) -> np.ndarray:
    return read_only(np.ascontiguousarray(array, dtype))


def _with_long_rows_sorted(
    indptr: np.ndarray, indices: np.ndarray, data: np.ndarray, dtype: np.dtype
) -> Arrays:
    long_rows = np.flatnonzero(np.diff(indptr) > _LONG_ROW)
    if long_rows.size:
        indices, data = indices.copy(), data.copy()
    for row in long_rows:
        span = slice(indptr[row], indptr[row + 1])
        order = np.argsort(indices[span], kind="stable")
        indices[span], data[span] = indices[span][order], data[span][order]
    return _plain(indptr, np.int64), _plain(indices, np.int32), _plain(data, dtype)


def _solve_batch(matrix: Matrix, batch: Arrays, tolerance: float) -> np.ndarray:
    """Return the inverses of a batch of patches, flat and end to end from the offsets `areas`."""
    starts, _, areas = batch
    sizes = np.diff(starts)
    blocks = np.empty(areas[-1], matrix[-1].dtype)
    singular = np.empty(len(sizes), np.bool_)
    arguments = (matrix, batch, sizes.max(), tolerance, blocks, singular)
    run_split(_invert_patches, len(sizes), *arguments, work=4 * blocks.size)
    for size in np.unique(sizes[singular]):
        entries = areas[:-1][singular & (sizes == size), None] + np.arange(size * size)
        stack = blocks[entries].reshape(-1, size, size)
        blocks[entries] = pseudo_inverses(stack, tolerance).reshape(entries.shape)
    return blocks


@kernel
def _invert_patches(
    matrix: Matrix,
    batch: Arrays,
    widest: int,
    tolerance: float,
    blocks: np.ndarray,
    singular: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Set each block to its patch's inverse, or to the patch's matrix if that may be singular."""
    starts, members, areas = batch
    place = np.empty(len(matrix[3]), np.uint32)
    previous = np.empty(widest * widest, blocks.dtype)
    scales, swaps = np.empty(widest, np.float64), np.empty(widest, np.uint32)
    for patch in range(start, stop):
        unknowns = members[starts[patch] : starts[patch + 1]]
        block = blocks[areas[patch] : areas[patch + 1]]
        _gather(matrix, unknowns, place, block)
        # Wherever the coefficients are constant, a patch repeats the one before.
        alike = patch > start and areas[patch] - areas[patch - 1] == len(block)
        if alike and _begins_with(previous, block):
            _copy(blocks[areas[patch - 1] : areas[patch]], block)
            singular[patch] = singular[patch - 1]
            continue
        _copy(block, previous[: len(block)])
        regular = len(block) == 0 or invert(block, len(unknowns), tolerance, scales, swaps)
        singular[patch] = not regular
        if not regular:
            _copy(previous[: len(block)], block)


@subroutine
def _gather(matrix: Matrix, unknowns: np.ndarray, place: np.ndarray, block: np.ndarray) -> None:
    """Copy A's rows and columns `unknowns` into `block`. `place` is scratch, and is never reset."""
    indptr, indices, data, diagonal = matrix
    size = len(unknowns)
    for entry in range(len(block)):
        block[entry] = 0
    for i in range(size):
        place[unknowns[i]] = i
    for i in range(size):
        row = block[i * size : (i + 1) * size]
        first, last = indptr[unknowns[i]], indptr[unknowns[i] + 1]
        row[i] = diagonal[unknowns[i]]
        if last - first > _LONG_ROW:
            for j in range(size):
                first = _bisect(indices, first, last, unknowns[j])
                while first < last and indices[first] == unknowns[j]:
                    row[j] += data[first]
                    first += 1
            continue
        for stored in range(np.uint64(first), np.uint64(last)):
            column = np.uint32(indices[stored])
            if column < len(place) and place[column] < size and unknowns[place[column]] == column:
                row[place[column]] += data[stored]


@parallel_loop
def _add_blocks(batch: Arrays, blocks: np.ndarray, M: Arrays, start: int, stop: int) -> None:
    """Add the blocks to the rows of M in some lanes, in patch order on any number of threads."""
    (starts, members, areas), (indptr, indices, data) = batch, M
    for patch in range(len(starts) - 1):
        unknowns = members[starts[patch] : starts[patch + 1]]
        for i in range(len(unknowns)):
            row = np.uint32(unknowns[i])
            if not start <= row // _ROWS_PER_LANE % _LANES < stop:
                continue
            inverse = blocks[areas[patch] + i * len(unknowns) :]
            entry, last = indptr[row], indptr[row + 1]
            for j in range(len(unknowns)):
                if last - entry > _LONG_ROW:
                    entry = _bisect(indices, entry, last, unknowns[j])
                while indices[np.uint64(entry)] < unknowns[j]:
                    entry += 1
                data[np.uint64(entry)] += inverse[j]
                entry += 1


@subroutine
def _bisect(ascending: np.ndarray, low: int, high: int, value: int) -> int:
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@subroutine
def _begins_with(whole: np.ndarray, part: np.ndarray) -> bool:
    same = True
    for entry in range(len(part)):
        same &= whole[entry] == part[entry]
    return same


@subroutine
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for entry in range(len(source)):
        target[entry] = source[entry]
