"""Weighting the rows and columns of each patch's inverse."""

import numpy as np

from ..runtime.jit import kernel, subroutine

# Uneven weights may add about this much to the spectral radius of M A, before they are levelled.
_TOLERATED = 2.0


@kernel
def weight_blocks(
    starts: np.ndarray,
    members: np.ndarray,
    areas: np.ndarray,
    widest: int,
    row_scale: np.ndarray,
    column_scale: np.ndarray,
    stiffness: np.ndarray,
    blocks: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """`stiffness` is the magnitude of A's diagonal, or empty to take the scales as they are."""
    left, right, slack = np.empty(widest), np.empty(widest), np.empty(widest)
    for patch in range(start, stop):
        unknowns = members[starts[patch] : starts[patch + 1]]
        block, size = blocks[areas[patch] : areas[patch + 1]], len(unknowns)
        for i in range(size):
            left[i], right[i] = row_scale[unknowns[i]], column_scale[unknowns[i]]
        if len(stiffness) and size:
            for i in range(size):
                slack[i] = max(1.0, stiffness[unknowns[i]] * abs(block[i * size + i]))
            _level(left[:size], slack[:size])
            _level(right[:size], slack[:size])
        for i in range(size):
            row = block[i * size : (i + 1) * size]
            for j in range(size):
                row[j] *= left[i] * right[j]


@subroutine
def _level(weights: np.ndarray, slack: np.ndarray) -> None:
    """Give one weight to the unknowns that move together almost freely.

    A stiff cluster that is weakly held has a huge inverse along its rigid motion. Uneven weights
    would bend that motion, and M A would get an eigenvalue as large as the contrast.
    """
    total = moment = 0.0
    for i in range(len(weights)):
        total += slack[i]
        moment += slack[i] * weights[i]
    mean, bending = moment / total, 0.0
    for i in range(len(weights)):
        bending += slack[i] * (weights[i] - mean) ** 2
    if bending > _TOLERATED * mean**2:
        for i in range(len(weights)):
            weights[i] = mean + (weights[i] - mean) / slack[i]
