"""The other solvers that Python can call, each in the best settings found."""

import contextlib
import functools
import math
import time

import numpy as np
import pyamg
from scipy import fft
from scipy.sparse.linalg import splu

import vankamg as vm

try:
    import ducc0
except ImportError:
    ducc0 = None

_PYAMG = {
    "Ruge-Stüben": pyamg.ruge_stuben_solver,
    "aggregation": functools.partial(
        pyamg.smoothed_aggregation_solver,
        strength=("symmetric", {"theta": 0.05}),
        smooth=("jacobi", {"weighting": "local", "filter_entries": True}),
        improve_candidates=None,
    ),
}


def sine_solvers(f):
    """Direct solves of a Dirichlet box, as actions by name. ducc0 joins if it is installed."""
    threads = vm.get_threads()

    def by_scipy():
        spectrum = _divided(fft.dstn(f, type=1, workers=threads))
        return fft.idstn(spectrum, type=1, workers=threads, overwrite_x=True)

    def by_ducc0():
        spectrum = _divided(ducc0.fft.dst(f, 1, nthreads=threads))
        return ducc0.fft.dst(spectrum, 1, inorm=2, out=spectrum, nthreads=threads)

    return {"scipy.fft": by_scipy} | ({"ducc0": by_ducc0} if ducc0 else {})


def ruge_stuben(matrix, b):
    x = pyamg.ruge_stuben_solver(matrix).solve(b, tol=1e-8, accel="cg", maxiter=500)
    assert np.linalg.norm(b - matrix @ x) <= 2e-8 * np.linalg.norm(b)
    return x


def fastest_pyamg(matrix, b, longest=30.0):
    """The name and the time of pyamg's fastest method in CG. Each runs only while it could win."""
    best = ("none", math.inf)
    for name, method in _PYAMG.items():
        start = time.perf_counter()

        in_time = functools.partial(_require_before, start + min(best[1], longest))
        with contextlib.suppress(TimeoutError):
            x = method(matrix.copy()).solve(b, tol=1e-8, accel="cg", maxiter=500, callback=in_time)
            seconds = time.perf_counter() - start
            if np.linalg.norm(b - matrix @ x) <= 1e-7 * np.linalg.norm(b) and seconds < best[1]:
                best = name, seconds
    return best


def factorised(matrix):
    return splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )


def _require_before(deadline, _):
    if time.perf_counter() > deadline:
        raise TimeoutError


def _divided(spectrum):
    """By the Laplacian's eigenvalues, in place, and in blocks that stay in the cache."""
    first, *others = (
        4 * np.sin(np.pi / 2 * np.arange(1, n + 1) / (n + 1)) ** 2 for n in spectrum.shape
    )
    across = functools.reduce(np.add.outer, others)
    step = max(1, 2**15 // across.size)
    for row in range(0, len(first), step):
        spectrum[row : row + step] /= np.add.outer(first[row : row + step], across)
    return spectrum
