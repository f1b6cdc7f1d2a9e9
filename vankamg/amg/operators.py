"""Two ways to hold M: entry by entry, or as a few stencils that runs of rows share."""

import numpy as np
import scipy.sparse as sp

from ..patches import add_product
from ..runtime.jit import lean_kernel, read_only
from ..runtime.threads import run_split
from .repeats import fresh_rows

# Runs are cut to this length, which stays in the first-level cache between passes.
_LONGEST_RUN = 1024
# Below this mean length, runs are slower than plain rows.
_SHORTEST_MEAN_RUN = 3


class StoredRows:
    """M as a CSR matrix."""

    def __init__(self, matrix: sp.csr_array) -> None:
        self.matrix = matrix
        self.dtype = matrix.dtype

    def add_product(self, weight: float, r: np.ndarray, x: np.ndarray) -> None:
        """`x += weight * M r`."""
        add_product(self.matrix.indptr, self.matrix.indices, self.matrix.data, weight, r, x)


class SharedRows:
    """Row `i` has the weights of stencil `kinds[i]`, in the columns `i + offsets`.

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
        """`x += weight * M r`."""
        inputs = map(read_only, (self.runs, self.kinds, *self.stencils, r))
        run_split(_add_runs, len(self.kinds), *inputs, float(weight), x, work=self.work)


Operator = StoredRows | SharedRows


def product_with(operator: Operator, vector: np.ndarray, weight: float = 1.0) -> np.ndarray:
    product = np.zeros_like(vector)
    operator.add_product(weight, vector, product)
    return product


def compact(matrix: sp.csr_array, fresh: np.ndarray | None = None) -> Operator:
    """If the `fresh` rows are given, and are few, no other row of the matrix is read."""
    fresh = fresh_rows(matrix) if fresh is None else fresh
    if not are_few(fresh):
        return StoredRows(matrix)
    first_rows = np.flatnonzero(fresh)
    stencils = matrix[first_rows]
    offsets = stencils.indices - np.repeat(first_rows, np.diff(stencils.indptr))
    return SharedRows(np.cumsum(fresh) - 1, stencils.indptr, offsets, stencils.data)


def are_few(fresh: np.ndarray) -> bool:
    return bool(np.count_nonzero(fresh) * _SHORTEST_MEAN_RUN <= len(fresh))


@lean_kernel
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
    for run in range(start, stop):
        row, target = runs[run], x[runs[run] : runs[run + 1]]
        entry, last = indptr[kinds[run]], indptr[kinds[run] + 1]
        if len(target) == 1:
            total = 0.0
            for each in range(entry, last):
                total += weights[each] * r[np.uint64(row + offsets[each])]
            target[0] += weight * total
            continue
        # Four entries to a pass, so that x is loaded and stored less often.
        while entry + 4 <= last:
            a, b = r[row + offsets[entry] :], r[row + offsets[entry + 1] :]
            c, d = r[row + offsets[entry + 2] :], r[row + offsets[entry + 3] :]
            wa, wb, wc, wd = weights[entry : entry + 4]
            for i in range(len(target)):
                target[i] += weight * (wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i])
            entry += 4
        for each in range(entry, last):
            a, wa = r[row + offsets[each] :], weights[each]
            for i in range(len(target)):
                target[i] += weight * (wa * a[i])
