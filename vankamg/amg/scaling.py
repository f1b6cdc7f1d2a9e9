"""Facts about a matrix that do not depend on how its unknowns are scaled."""

from typing import Literal

import numpy as np
import scipy.sparse as sp

from .operators import Operator, product_with

Symmetry = Literal["hermitian", "symmetric", "none"]


def unit_scales(A: sp.csr_array) -> np.ndarray:
    """`s` that gives `diag(s) A diag(s)` a unit diagonal; a row's largest entry stands in for 0."""
    reference = np.abs(A.diagonal()).astype(np.float64)
    if (hollow := np.flatnonzero(reference == 0)).size:
        reference[hollow] = abs(A[hollow]).max(axis=1).toarray().ravel()
    return 1 / np.sqrt(np.where(reference > 0, reference, 1))


def probe(size: int) -> np.ndarray:
    """Noise, the same on every run, that leaves NumPy's global generator alone."""
    return np.random.default_rng(0).uniform(-1, 1, size)


def symmetry_of(
    A: sp.csr_array, operator: Operator, scales: np.ndarray, noise: np.ndarray
) -> Symmetry:
    """Judged loosely, since Galerkin products are symmetric only to rounding."""
    vector = (scales * noise).astype(np.result_type(A.dtype, np.float64), copy=False)
    product, transposed = scales * product_with(operator, vector), scales * (A.T @ vector)
    tolerance = np.sqrt(np.finfo(A.dtype).eps) * np.abs(product).max()
    if np.abs(product - transposed.conj()).max() <= tolerance:
        return "hermitian"
    return "symmetric" if np.abs(product - transposed).max() <= tolerance else "none"
