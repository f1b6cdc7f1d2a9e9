"""Products with a CSR matrix, on all cores."""

import numpy as np

from ..runtime.loops import parallel_loop


def add_product(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    weight: float,
    r: np.ndarray,
    x: np.ndarray,
    out: np.ndarray | None = None,
) -> None:
    """Add `weight * M r` to the flat vector x, or write the sum to `out`. Neither may overlap r."""
    inputs, out = (indptr, indices, data, r, x), x if out is None else out
    _product_rows.run(len(indptr) - 1, *inputs, float(weight), out, work=len(data) // 4)


@parallel_loop
def _product_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    r: np.ndarray,
    x: np.ndarray,
    weight: float,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    # Unsigned indices spare Numba its test for negative ones.
    for row in range(np.uint64(start), np.uint64(stop)):
        total = 0.0
        for entry in range(np.uint64(indptr[row]), np.uint64(indptr[row + np.uint64(1)])):
            total += data[entry] * r[np.uint32(indices[entry])]
        out[row] = x[row] + weight * total
