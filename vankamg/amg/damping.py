"""Choosing omega for a level, from a few Lanczos or Arnoldi iterations on M A."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ..patches.pattern import Patches
from .operators import Operator, compact, product_with
from .repeats import run_starts

# Ten iterations find the spectral radius rho to about 5%, and from below.
_ITERATIONS, _SHORTFALL = 10, 1.05
# The eigenvalues of M A from here up are the smoother's job; the coarse grid takes the rest.
_LEAST_TO_DAMP = 0.75
# Patches that do not overlap reach lower: down to that of Jacobi in 2D.
_LEAST_WITHOUT_OVERLAP = 0.5
# Patches to an unknown, on average. With more, Gershgorin's bounds cost much and seldom apply.
_MOST_OVERLAP = 3
# Limits on omega * rho, for a positive spectrum and for any other. Beyond 2 a sweep diverges.
_SAFE_REACH = 1.75
_CAUTIOUS_REACH = 1.1


class LevelMatrix:
    """A level's matrix, with its runs, scaling and symmetry, each found once."""

    def __init__(self, A: sp.csr_array) -> None:
        self.csr, self.run_starts = A, run_starts(A)
        self._operator = compact(A, self.run_starts)
        # `diag(scales) A diag(scales)` has a unit diagonal. A row's largest entry stands in for 0.
        reference = np.abs(A.diagonal()).astype(np.float64)
        if (hollow := np.flatnonzero(reference == 0)).size:
            reference[hollow] = abs(A[hollow]).max(axis=1).toarray().ravel()
        self.scales = 1 / np.sqrt(np.where(reference > 0, reference, 1))
        self._noise = np.random.default_rng(0).uniform(-1, 1, A.shape[0])
        self._is_hermitian, self.is_symmetric = self._symmetry()

    def _symmetry(self) -> tuple[bool, bool]:
        """Compare A with its transpose loosely, as Galerkin products are symmetric to rounding."""
        A, scales = self.csr, self.scales
        vector = (scales * self._noise).astype(np.result_type(A.dtype, np.float64), copy=False)
        product, transposed = scales * product_with(self._operator, vector), scales * (A.T @ vector)
        tolerance = np.sqrt(np.finfo(A.dtype).eps) * np.abs(product).max()
        is_hermitian = np.abs(product - transposed.conj()).max() <= tolerance
        return is_hermitian, is_hermitian or np.abs(product - transposed).max() <= tolerance

    def choose_omega(
        self,
        M: Operator,
        fourier: float | None = None,
        patches: Patches | None = None,
        unit: float = 1.0,
        is_self_adjoint: bool = True,
    ) -> float:
        """Return the `fourier` optimum if that is safe, or else a weight from the spectrum of M A.

        Fourier analysis knows neither the boundary nor pyamg's coarsening. The limits above suit an
        M that is close to the inverse of A, as `unit` times M is. `patches` are those that may hold
        most of each row. Lanczos needs an M that `is_self_adjoint` wherever A is.
        """
        A, times_m = self._operator, functools.partial(product_with, M, weight=unit)
        noise = self._noise.astype(A.dtype, copy=False)
        scales = self.scales.astype(noise.real.dtype, copy=False)
        is_hermitian = self._is_hermitian and is_self_adjoint
        values = _lanczos(A, M, unit, noise / scales) if is_hermitian else None
        if values is None:
            # Take the norm, since an upwind matrix's eigenvalues say nothing of a single sweep.
            norm = _arnoldi_norm(lambda v: times_m(product_with(A, scales * v)) / scales, noise)
            # A complex stencil that the analysis takes is symmetric, so A is nearly normal.
            if A.dtype.kind == "c" and fourier and fourier * norm <= unit * _SAFE_REACH:
                return fourier
            return unit * _CAUTIOUS_REACH / max(norm, _CAUTIOUS_REACH)
        least, most = values[0], values[-1]
        if fourier is not None and fourier * most <= unit * _SAFE_REACH:
            return fourier
        low, high = _LEAST_TO_DAMP, most
        if patches and (bounds := _oscillatory_bounds(self.csr, patches)):
            low, high = bounds[0], np.clip(bounds[1], most, _SHORTFALL * most)
        return unit * float(min(2 / (max(least, low) + high), _SAFE_REACH / most))


def _oscillatory_bounds(A: sp.csr_array, patches: Patches) -> tuple[float, float] | None:
    """Bound the eigenvalues of M A for oscillatory errors, if the patches hold most of each row.

    That is so for lines or planes along the strong axes. Let A = B - N, where B holds the patches,
    so that M A = 1 - N / B. On an oscillatory error B is at least the diagonal, and on any error at
    least the diagonal less the patch's other entries. Gershgorin's sums then give both ends.
    """
    starts, members = patches
    if np.diff(A.indptr)[members].sum() > _MOST_OVERLAP * A.nnz:
        return None
    shape = len(starts) - 1, A.shape[0]
    sizes, incidence = abs(A), sp.csr_array((np.ones(len(members)), members, starts), shape=shape)
    sums = (incidence @ sizes.T).sorted_indices()  # of each row, over each patch
    inside = sums[np.repeat(np.arange(shape[0]), np.diff(starts)), members]
    inside, diagonal = np.asarray(inside).ravel(), sizes.diagonal()[members]
    outside, margin = np.ravel(sizes.sum(axis=1))[members] - inside, 2 * diagonal - inside
    if not diagonal.all():
        return None
    low = 1 - float((outside / diagonal).max())
    if low < (_LEAST_TO_DAMP if len(members) > shape[1] else _LEAST_WITHOUT_OVERLAP) - 1e-6:
        return None
    coupled = outside > 1e-6 * diagonal
    if (margin[coupled] <= 0).any():
        return low, np.inf
    return low, 1 + float((outside[coupled] / margin[coupled]).max(initial=0.0))


def _lanczos(A: Operator, M: Operator, unit: float, start: np.ndarray) -> np.ndarray | None:
    """Return the Ritz values of `unit M A` in order, or None if M or A proves indefinite.

    The vectors are left at their own norms, which saves passes over them.
    """
    current, smoothed = start, product_with(M, start, unit)
    previous, last_norm = np.zeros_like(start), 1.0
    square = _dot(current, smoothed)
    sign = np.sign(square)  # a negative definite matrix is as good as a positive one
    diagonal, couplings = [], []
    floor = 0.0
    for _ in range(min(_ITERATIONS, len(start))):
        if sign * square < -floor:
            return None
        if sign * square <= floor:
            break
        couplings.append(norm := float(np.sqrt(sign * square)))
        previous *= -norm / last_norm
        A.add_product(1 / norm, smoothed, previous)
        diagonal.append(float(sign) * _dot(smoothed, previous) / norm)
        previous -= np.multiply(current, diagonal[-1] / norm, out=smoothed)
        previous, current, last_norm = current, previous, norm
        smoothed.fill(0)
        M.add_product(unit, current, smoothed)
        square, floor = _dot(current, smoothed), 100 * np.finfo(start.dtype).eps * diagonal[0] ** 2
    if not diagonal:
        return None
    values = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(couplings[1:], -1))
    return values if values[0] > -0.01 * values[-1] else None


def _arnoldi_norm(product: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> float:
    """Estimate the 2-norm of an operator by that of its Hessenberg matrix."""
    steps = min(_ITERATIONS, len(start))
    hessenberg = np.zeros((steps + 1, steps), start.dtype)
    basis = [start / _dot(start, start) ** 0.5]
    for step in range(steps):
        vector = product(basis[step])
        for index, earlier in enumerate(basis):
            hessenberg[index, step] = np.einsum("i,i", earlier.conj(), vector)
            vector -= hessenberg[index, step] * earlier
        norm = _dot(vector, vector) ** 0.5
        if norm <= np.sqrt(np.finfo(start.dtype).eps) * np.abs(hessenberg).max():
            break
        hessenberg[step + 1, step] = norm
        basis.append(vector / norm)
    return float(np.linalg.norm(hessenberg, 2))


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    """Return the real inner product, without BLAS, whose sums depend on its thread count."""
    return float(np.einsum("i,i", left.conj(), right).real)
