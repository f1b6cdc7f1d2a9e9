"""Two ways to hold M: entry by entry, or as a few stencils that runs of rows share."""

import numpy as np
import scipy.sparse as sp

from ..patches import add_product
from ..runtime.jit import lean_kernel, read_only
from ..runtime.threads import run_split

# Runs are cut to this length, which stays in the first-level cache between passes.
_LONGEST_RUN = 1024
# Below this mean length, runs are slower than plain rows.
_SHORTEST_MEAN_RUN = 8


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


def compact(matrix: sp.csr_array) -> Operator:
    """Constant coefficients make rows repeat, even where nobody has told us of a grid."""
    size = matrix.shape[0]
    fresh = np.ones(size, bool)
    run_split(_mark_fresh_rows, size, matrix.indptr, matrix.indices, matrix.data, fresh)
    first_rows = np.flatnonzero(fresh)
    if len(first_rows) * _SHORTEST_MEAN_RUN > size:
        return StoredRows(matrix)
    stencils = matrix[first_rows]
    offsets = stencils.indices - np.repeat(first_rows, np.diff(stencils.indptr))
    return SharedRows(np.cumsum(fresh) - 1, stencils.indptr, offsets, stencils.data)


@lean_kernel
def _mark_fresh_rows(
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    fresh: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """A row is fresh unless it is the row above, moved one column along."""
    for row in range(max(start, 1), stop):
        length = indptr[row + 1] - indptr[row]
        if length == indptr[row] - indptr[row - 1]:
            fresh[row] = False
            for entry in range(indptr[row], indptr[row + 1]):
                above = entry - length
                if indices[entry] != indices[above] + 1 or data[entry] != data[above]:
                    fresh[row] = True
                    break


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
