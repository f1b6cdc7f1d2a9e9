"""The callable that pyamg keeps on each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..patches import add_product
from ..runtime.jit import read_only
from ..runtime.loops import parallel_loop
from .operators import Operator

_KERNEL_TYPES = (np.float32, np.float64, np.complex64, np.complex128)


@dataclass(frozen=True, eq=False)
class LevelSmoother:
    """A callable `(A, x, b)` that does `x += omega M (b - A x)` for each M of `stages` in turn."""

    stages: Sequence[Operator]
    omega: float
    size: int
    label: str

    def __call__(self, A: Any, x: np.ndarray, b: np.ndarray) -> None:
        dtype = self._working_type(A, x, b)
        guess = np.ascontiguousarray(x, dtype).ravel()
        rhs = np.ascontiguousarray(b, dtype).ravel()
        if np.may_share_memory(guess, rhs):
            rhs = rhs.copy()
        for stage in self.stages:
            # Most cycles start from zero, where the residual is b.
            is_zero = not (guess[:: self.size // 64 + 1].any() or guess.any())
            stage.add_product(self.omega, rhs if is_zero else _residual(A, guess, rhs), guess)
        if not np.may_share_memory(guess, x):
            x[...] = guess.reshape(x.shape)

    def _working_type(self, A: Any, x: np.ndarray, b: np.ndarray) -> np.dtype:
        """Check the arguments, raising only ValueError: under `accel=`, pyamg hides a TypeError."""
        if getattr(A, "shape", None) != (self.size, self.size):
            raise ValueError(
                f"A has shape {getattr(A, 'shape', None)}, but this smoother was built for "
                f"{self.size:,} unknowns. Build a new one for this matrix."
            )
        for name, vector in (("x", x), ("b", b)):
            if np.shape(vector) not in ((self.size,), (self.size, 1)):
                raise ValueError(
                    f"{name} has shape {np.shape(vector)}; give a vector of shape ({self.size},)."
                )
        if not isinstance(x, np.ndarray) or not x.flags.writeable or x.dtype.kind not in "fc":
            raise ValueError("x is updated in place; give a writable floating-point NumPy array.")
        dtype = np.result_type(A.dtype, x, np.asarray(b), *(stage.dtype for stage in self.stages))
        if dtype not in _KERNEL_TYPES:
            raise ValueError(f"A, x and b need the type {dtype}; use single or double precision.")
        if dtype.kind == "c" and x.dtype.kind != "c":
            raise ValueError(f"x is {x.dtype}, but the system is complex; give a complex x.")
        return dtype

    def __repr__(self) -> str:
        return f"<{self.label} on {self.size:,} unknowns, omega={self.omega:.3g}>"


def _residual(A: Any, x: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return `b - A x`, from the caller's own arrays: nothing is copied, so nothing goes stale."""
    layout = getattr(A, "format", None)
    if layout not in ("csr", "bsr") or A.dtype not in _KERNEL_TYPES:
        return np.asarray(b - A @ x, b.dtype).ravel()
    out = np.empty_like(b)
    if layout == "csr" or A.blocksize == (1, 1):
        add_product(A.indptr, A.indices, A.data.ravel(), -1.0, x, b, out)
    else:
        matrix = tuple(map(read_only, (A.indptr, A.indices, np.ascontiguousarray(A.data))))
        arguments = matrix, x, b, out
        _block_residual.run(len(A.indptr) - 1, *arguments, work=A.data.size // 4)
    return out


@parallel_loop
def _block_residual(
    matrix: tuple, x: np.ndarray, b: np.ndarray, out: np.ndarray, start: int, stop: int
) -> None:
    indptr, indices, blocks = matrix
    height, width = blocks.shape[1], np.uint64(blocks.shape[2])
    for block_row in range(start, stop):
        for i in range(height):
            total = 0.0
            for block in range(np.uint64(indptr[block_row]), np.uint64(indptr[block_row + 1])):
                first_column = np.uint64(indices[block]) * width
                for j in range(width):
                    total += blocks[block, i, j] * x[first_column + j]
            out[block_row * height + i] = b[block_row * height + i] - total
