"""Inverting and weighting the dense block of a patch, whatever its scale, contrast or rank."""

import numpy as np

from ..runtime.jit import kernel, subroutine

Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]

# Uneven weights may add about this much to the spectral radius of M A, before they are equalised.
_TOLERATED_GROWTH = 2.0


@subroutine
def invert(
    block: np.ndarray, size: int, tolerance: float, scales: np.ndarray, swaps: np.ndarray
) -> bool:
    """Invert a flat square block in place. Return False, and spoil it, if it may be singular."""
    for i in range(size):
        row = block[i * size : (i + 1) * size]
        reference = magnitude(row[i])
        if reference == 0:
            for value in row:
                reference = max(reference, magnitude(value))
        if reference == 0:
            return False
        scales[i] = 1 / np.sqrt(reference)
    largest = _rescale(block, size, scales)[1]
    if not _gauss_jordan(block, size, swaps):
        return False
    return _rescale(block, size, scales)[0] * largest * tolerance < size


@subroutine
def magnitude(value: complex) -> float:
    """Return a size within a factor of sqrt(2) of the modulus, without a square root."""
    return abs(value.real) + abs(value.imag)


@subroutine
def _rescale(block: np.ndarray, size: int, scales: np.ndarray) -> tuple[float, float]:
    """Scale rows and columns alike, and return the sum of magnitudes before and after."""
    before = after = 0.0
    for i in range(size):
        row = block[i * size : (i + 1) * size]
        row_before = row_after = 0.0
        for j in range(size):
            row_before += magnitude(row[j])
            row[j] *= scales[i] * scales[j]
            row_after += magnitude(row[j])
        before += row_before
        after += row_after
    return before, after


@subroutine
def _gauss_jordan(block: np.ndarray, size: int, swaps: np.ndarray) -> bool:
    width = np.uint64(size)  # unsigned indices spare Numba its test for negative ones
    for k in range(width):
        # Favouring the diagonal keeps the inverse of a symmetric block symmetric.
        best, most = k, 16 * magnitude(block[k * width + k])
        for i in range(k, width):
            if magnitude(block[i * width + k]) > most:
                best, most = i, magnitude(block[i * width + k])
        if most == 0:
            return False
        swaps[k] = best
        if best != k:
            _swap(block, k * width, best * width, np.uint64(1), width)
        reciprocal = 1 / block[k * width + k]
        block[k * width + k] = 1
        for j in range(width):
            block[k * width + j] *= reciprocal
        for i in range(width):
            factor = block[i * width + k]
            if i != k and factor != 0:
                for j in range(width):
                    block[i * width + j] -= factor * block[k * width + j]
                block[i * width + k] = -factor * reciprocal
    for column in range(size - 1, -1, -1):
        if swaps[column] != column:
            _swap(block, np.uint64(column), np.uint64(swaps[column]), width, width)
    return True


@subroutine
def _swap(
    block: np.ndarray, first: np.uint64, second: np.uint64, stride: np.uint64, count: np.uint64
) -> None:
    for step in range(count):
        one, other = first + step * stride, second + step * stride
        block[one], block[other] = block[other], block[one]


def pseudo_inverses(blocks: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the Moore-Penrose inverse of each matrix in a stack.

    The rank is judged at unit diagonal, so that a weak row is not mistaken for a zero one.
    """
    reference = np.abs(np.diagonal(blocks, axis1=1, axis2=2))
    reference = np.where(reference > 0, reference, np.abs(blocks).max(axis=2))
    rows = 1 / np.sqrt(np.where(reference > 0, reference, 1))[:, :, None]
    columns = _adjoint(rows)
    left, values, right = np.linalg.svd(rows * blocks * columns)
    null = values <= tolerance * values[:, :1]
    reciprocals = np.divide(1, values, out=np.zeros_like(values), where=~null)
    inverses = rows * ((_adjoint(right) * reciprocals[:, None]) @ _adjoint(left)) * columns
    return _without(rows * _adjoint(right), null) @ inverses @ _without(rows * left, null)


def _without(vectors: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    """Return orthogonal projectors that remove the `unwanted` columns, which come last."""
    basis = np.linalg.qr(vectors[:, :, ::-1])[0] * unwanted[:, None, ::-1]
    return np.eye(vectors.shape[1]) - basis @ _adjoint(basis)


def _adjoint(stack: np.ndarray) -> np.ndarray:
    return stack.conj().swapaxes(1, 2)


@kernel
def weight_blocks(
    batch: Arrays, weights: Arrays, widest: int, blocks: np.ndarray, start: int, stop: int
) -> None:
    """Scale the rows and columns of each inverse. An empty `stiffness` equalises no scales."""
    (starts, members, areas), (row_scale, column_scale, stiffness) = batch, weights
    left, right, freedom = np.empty(widest), np.empty(widest), np.empty(widest)
    for patch in range(start, stop):
        unknowns = members[starts[patch] : starts[patch + 1]]
        block, size = blocks[areas[patch] : areas[patch + 1]], len(unknowns)
        for i in range(size):
            left[i], right[i] = row_scale[unknowns[i]], column_scale[unknowns[i]]
        if len(stiffness) and size:
            for i in range(size):
                freedom[i] = max(1.0, stiffness[unknowns[i]] * abs(block[i * size + i]))
            _equalise(left[:size], freedom[:size])
            _equalise(right[:size], freedom[:size])
        for i in range(size):
            row = block[i * size : (i + 1) * size]
            for j in range(size):
                row[j] *= left[i] * right[j]


@subroutine
def _equalise(weights: np.ndarray, freedom: np.ndarray) -> None:
    """Give one weight to the unknowns that move together almost freely.

    A strongly coupled cluster with weak ties to the rest has a huge inverse along its constant
    vector. Uneven weights would distort that vector, and give M A an eigenvalue as large as the
    contrast. `freedom` is the product of the diagonals of A and of the patch's inverse.
    """
    total = moment = 0.0
    for i in range(len(weights)):
        total += freedom[i]
        moment += freedom[i] * weights[i]
    mean, variance = moment / total, 0.0
    for i in range(len(weights)):
        variance += freedom[i] * (weights[i] - mean) ** 2
    if variance > _TOLERATED_GROWTH * mean**2:
        for i in range(len(weights)):
            weights[i] = mean + (weights[i] - mean) / freedom[i]
