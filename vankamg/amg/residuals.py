"""`b - A x` on all cores, from the caller's own arrays: nothing is copied, so nothing is stale."""

from typing import Any

import numpy as np

from ..patches import shifted_product
from ..runtime.jit import lean_kernel, read_only
from ..runtime.threads import run_split

KERNEL_TYPES = (np.float32, np.float64, np.complex64, np.complex128)


def residual(A: Any, x: np.ndarray, b: np.ndarray) -> np.ndarray:
    """For flat, contiguous vectors of one type, which can hold A's entries."""
    layout = getattr(A, "format", None)
    if layout not in ("csr", "bsr") or A.dtype not in KERNEL_TYPES:
        return np.asarray(b - A @ x, b.dtype).ravel()
    out = np.empty_like(b)
    if layout == "csr" or A.blocksize == (1, 1):
        shifted_product(A.indptr, A.indices, A.data.ravel(), -1.0, x, b, out)
    else:
        inputs = map(read_only, (A.indptr, A.indices, np.ascontiguousarray(A.data), x, b))
        run_split(_block_residual, len(A.indptr) - 1, *inputs, out, work=A.data.size // 4)
    return out


@lean_kernel
def _block_residual(
    indptr: np.ndarray,
    indices: np.ndarray,
    blocks: np.ndarray,
    x: np.ndarray,
    b: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    height, width = blocks.shape[1], np.uint64(blocks.shape[2])
    for block_row in range(start, stop):
        for i in range(height):
            total = 0.0
            for block in range(np.uint64(indptr[block_row]), np.uint64(indptr[block_row + 1])):
                first_column = np.uint64(indices[block]) * width
                for j in range(width):
                    total += blocks[block, i, j] * x[first_column + j]
            out[block_row * height + i] = b[block_row * height + i] - total
