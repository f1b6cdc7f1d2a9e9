"""Ways to apply M: from its entries, from a few stencils that rows share, or by a solve."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from ..patches import add_product
from ..runtime.jit import read_only
from ..runtime.loops import parallel_loop
from ..runtime.simd import lanes, load, spliced, spread, store
from .repeats import earlier_equals, run_starts

_LONGEST_RUN = 1024  # so that threads can share them evenly
# Below this mean length, runs are slower than plain rows.
_SHORTEST_MEAN_RUN = 3


class StoredRows:
    """A matrix that is stored as CSR."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self.dtype = matrix.dtype

    def add_product(self, weight: float, r: np.ndarray, x: np.ndarray) -> None:
        """Add `weight * M r` to x."""
        add_product(self.matrix.indptr, self.matrix.indices, self.matrix.data, weight, r, x)


class SharedRows:
    """A matrix whose row `i` has the weights of stencil `kinds[i]`, in the columns `i + offsets`.

    The stencils are CSR rows whose indices are offsets.
    """

    def __init__(
        self, kinds: np.ndarray, indptr: np.ndarray, offsets: np.ndarray, weights: np.ndarray
    ) -> None:
        begins_run = np.diff(kinds, prepend=-1) != 0
        begins_run[::_LONGEST_RUN] = True
        self.runs = np.append(np.flatnonzero(begins_run), len(kinds))
        self.kinds = kinds[begins_run].astype(np.int64)
        self.stencils = indptr.astype(np.int64), offsets.astype(np.int64), weights
        self.dtype = weights.dtype
        self.work = len(kinds) * len(weights) // (len(indptr) - 1) // 16

    def add_product(self, weight: float, r: np.ndarray, x: np.ndarray) -> None:
        """Add `weight * M r` to x. Both vectors are contiguous, and of one type."""
        assert r.dtype == x.dtype
        runs, (indptr, offsets, weights), out = self.runs, self.stencils, x.view(x.real.dtype)
        terms = [(weights, r)]
        if weights.dtype.kind == "c":
            terms = [(weights.real.copy(), r), (weights.imag.copy(), 1j * r)]
        if x.dtype.kind == "c":  # as twice as many real numbers
            runs, offsets = 2 * runs, 2 * offsets
        for part, vector in terms:
            inputs = map(
                read_only, (runs, self.kinds, indptr, offsets, part, vector.view(out.dtype))
            )
            _add_runs.run(len(self.kinds), *inputs, float(weight), out, work=self.work)


class Applied:
    """A wrapper round anything that has a `dtype` and a product, such as the solves on lines."""

    def __init__(self, M: Any) -> None:
        self.M, self.dtype = M, M.dtype

    def add_product(self, weight: float, r: np.ndarray, x: np.ndarray) -> None:
        """Add `weight * M r` to x."""
        x += weight * (self.M @ r)


Operator = StoredRows | SharedRows | Applied


def product_with(operator: Operator, vector: np.ndarray, weight: float = 1.0) -> np.ndarray:
    product = np.zeros_like(vector)
    operator.add_product(weight, vector, product)
    return product


def compact(matrix: sp.csr_array, starts: np.ndarray | None = None) -> Operator:
    """Return the matrix as shared stencils if its runs are long, reading only their `starts`."""
    starts = run_starts(matrix) if starts is None else starts
    if not has_long_runs(starts):
        return StoredRows(matrix)
    first_rows = np.flatnonzero(starts)
    first_rows, kinds = np.unique(earlier_equals(matrix, first_rows), return_inverse=True)
    stencils = matrix[first_rows]
    offsets = stencils.indices - np.repeat(first_rows, np.diff(stencils.indptr))
    return SharedRows(kinds[np.cumsum(starts) - 1], stencils.indptr, offsets, stencils.data)


def has_long_runs(starts: np.ndarray) -> bool:
    return bool(np.count_nonzero(starts) * _SHORTEST_MEAN_RUN <= len(starts))


@parallel_loop
def _add_runs(
    runs: np.ndarray,
    kinds: np.ndarray,
    indptr: np.ndarray,
    offsets: np.ndarray,
    weights: np.ndarray,
    r: np.ndarray,
    weight: float,
    x: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Apply each run's stencil to its rows, with SIMD vectors where the run is long enough."""
    width, zero = lanes(x), spread(x, 0.0)
    for run in range(start, stop):
        first, end = runs[run], runs[run + 1]
        entries = (np.uint64(indptr[kinds[run]]), np.uint64(indptr[kinds[run] + 1]))
        if end - first < width:
            for row in range(first, end):
                total = other_half = 0.0  # two sums in turn, so that neither waits for an add
                for entry in range(*entries):
                    term = weights[entry] * r[np.uint64(row + offsets[entry])]
                    total, other_half = other_half, total + term
                x[row] += weight * (total + other_half)
            continue
        # Two vectors at a time. Those that would pass the end step back, and skip what is done.
        for row in range(first, end, 2 * width):
            one, other = min(row, end - width), min(row + width, end - width)
            ones = others = zero
            for entry in range(*entries):
                share, offset = spread(x, weights[entry]), offsets[entry]
                ones += share * load(r, one + offset)
                others += share * load(r, other + offset)
            ones, others = spread(x, weight) * ones, spread(x, weight) * others
            store(x, one, load(x, one) + spliced(zero, row - one, ones))
            store(x, other, load(x, other) + spliced(zero, row + width - other, others))
