"""The spectral radius of an operator that can only be applied, by Arnoldi's method."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

BASIS_SIZE = 16
_MOST_RESTARTS = 12
# Power iterations between restarts are cheap, and purge what is far from the largest eigenvalues.
_POWERS = 6
_SETTLED = 3e-4

LinearMap = Callable[[np.ndarray], np.ndarray]
Total = Callable[[Any], Any]


def spectral_radius(apply: LinearMap, start: np.ndarray, total: Total = np.asarray) -> float:
    """Return the asymptotic growth of `start` under `apply`, which must not change its input.

    This is Arnoldi's method, restarted from the largest Ritz vector after a few power iterations.
    The spectrum of a cycle is nearly continuous, so ratios of norms creep up to its edge like
    1/k, and ARPACK works long to resolve one eigenvector. The largest Ritz value settles early.
    If several processes each hold a part of the vector, `total` adds up over them.
    """
    vector, estimate = start, math.inf
    for _ in range(_MOST_RESTARTS):
        size = _norm(vector, total)
        for _ in range(_POWERS):
            vector = apply(vector / size)
            size = _norm(vector, total)
            if not 1e-12 < size < math.inf:
                return 0.0 if size <= 1e-12 else math.inf
        previous = estimate
        estimate, vector = _largest_ritz_pair(apply, vector / size, total)
        if abs(estimate - previous) <= _SETTLED * max(1.0, estimate):
            break
    return estimate


def _largest_ritz_pair(apply: LinearMap, vector: np.ndarray, total: Total) -> tuple[float, Any]:
    basis = np.empty((BASIS_SIZE, vector.size), dtype=vector.dtype)
    hessenberg = np.zeros((BASIS_SIZE + 1, BASIS_SIZE), dtype=vector.dtype)
    for size in range(1, BASIS_SIZE + 1):
        basis[size - 1] = vector
        vector = apply(vector)
        before = _norm(vector, total)
        # einsum rather than BLAS, whose threads change the bits and crawl on a busy machine.
        overlaps = total(np.einsum("ij,j->i", basis[:size], vector.conj())).conj()
        vector = vector - np.einsum("i,ij->j", overlaps, basis[:size])
        after = _norm(vector, total)
        hessenberg[:size, size - 1], hessenberg[size, size - 1] = overlaps, after
        if after <= 1e-4 * before:  # the basis spans an invariant subspace
            break
        vector /= after
    values, mixtures = np.linalg.eig(hessenberg[:size, :size])
    # Far from normal, a Ritz value may leave the spectrum. Its residual is then about as large.
    is_sound = 4 * after * np.abs(mixtures[-1]) <= np.abs(values)
    largest = (np.abs(values) * (is_sound if is_sound.any() else 1)).argmax()
    mixture = mixtures[:, largest] if np.iscomplexobj(basis) else mixtures[:, largest].real
    return float(abs(values[largest])), np.einsum("i,ij->j", mixture, basis[:size])


def _norm(vector: np.ndarray, total: Total) -> float:
    return math.sqrt(total(np.einsum("i,i->", vector.conj(), vector).real))
