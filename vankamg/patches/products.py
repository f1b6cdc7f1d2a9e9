"""Products with a CSR matrix, on all cores."""

import numpy as np

from ..runtime.jit import lean_kernel, read_only
from ..runtime.threads import run_split


def add_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    weight: float,
    r: np.ndarray,
    x: np.ndarray,
) -> None:
    """`x += weight * M r`, for flat vectors that do not overlap."""
    shifted_product(indptr, indices, data, weight, r, x, x)


def shifted_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    weight: float,
    vector: np.ndarray,
    shift: np.ndarray,
    out: np.ndarray,
) -> None:
    """`out = shift + weight * M vector`. `out` may be `shift`, but not `vector`."""
    inputs = map(read_only, (indptr, indices, data, vector, shift))
    run_split(_product_rows, len(indptr) - 1, *inputs, float(weight), out, work=len(data) // 4)


@lean_kernel
def _product_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    vector: np.ndarray,
    shift: np.ndarray,
    weight: float,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    # Unsigned indices spare Numba its test for negative ones.
    for row in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + np.uint64(1)])):
            total += data[entry] * vector[np.uint32(indices[entry])]
        out[row] = shift[row] + weight * total
