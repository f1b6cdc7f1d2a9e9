"""Choosing omega for a level, from a few Krylov steps on M A."""

import functools
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from .inputs import Patches
from .operators import Operator, product_with

Product = Callable[[np.ndarray], np.ndarray]

# Ten steps find the spectral radius rho to about 5%, and from below.
_STEPS, _SHORTFALL = 10, 1.05
# The eigenvalues of M A from here up are the smoother's job; the coarse grid takes the rest.
_LEAST_TO_DAMP = 0.75
# Patches that do not overlap reach lower: down to that of Jacobi in 2D.
_LEAST_WITHOUT_OVERLAP = 0.5
# Patches to an unknown, on average. With more, `rough_spectrum` is costly and seldom applies.
_MOST_OVERLAP = 3
# Limits on omega * rho, for a positive spectrum and for any other. Beyond 2 a sweep diverges.
_SAFE_REACH = 1.75
_CAUTIOUS_REACH = 1.1


def choose_omega(
    A: Operator,
    M: Operator,
    scales: np.ndarray,
    noise: np.ndarray,
    hermitian: bool,
    preferred: float | None,
    unit: float,
    bounds: tuple[float, float] | None = None,
) -> float:
    """`preferred` is the Fourier optimum, which knows neither the walls nor pyamg's coarsening.

    The limits above suit an M that is close to the inverse of A; `unit` times M is such a one.
    `bounds` are those of `rough_spectrum`.
    """
    times_a = functools.partial(product_with, A)
    times_m = functools.partial(product_with, M, weight=unit)
    noise = noise.astype(A.dtype, copy=False)
    scales = scales.astype(noise.real.dtype, copy=False)
    values = _lanczos(A, M, unit, noise / scales) if hermitian else None
    if values is None:
        # The norm, since the eigenvalues of an upwind matrix say nothing of a single sweep.
        norm = _arnoldi_norm(lambda v: times_m(times_a(scales * v)) / scales, noise)
        # A complex stencil that the analysis takes is symmetric, so its matrix is nearly normal.
        if A.dtype.kind == "c" and preferred and preferred * norm <= unit * _SAFE_REACH:
            return preferred
        return unit * _CAUTIOUS_REACH / max(norm, _CAUTIOUS_REACH)
    least, most = values[0], values[-1]
    if preferred is not None and preferred * most <= unit * _SAFE_REACH:
        return preferred
    low, high = _LEAST_TO_DAMP, most
    if bounds is not None:
        low, high = bounds[0], np.clip(bounds[1], most, _SHORTFALL * most)
    return unit * float(min(2 / (max(least, low) + high), _SAFE_REACH / most))


def rough_spectrum(A: sp.csr_array, patches: Patches) -> tuple[float, float] | None:
    """Where M A has the eigenvalues of rough errors, if the patches hold most of each row.

    That is so for lines or planes along the strong axes. Let A = B - N, where B holds the patches,
    so that M A = 1 - N / B. On a rough error B is at least the diagonal, and on any error at least
    the diagonal less the patch's other entries. Gershgorin's sums then give both ends.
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
    leaks = outside > 1e-6 * diagonal
    if (margin[leaks] <= 0).any():
        return low, np.inf
    return low, 1 + float((outside[leaks] / margin[leaks]).max(initial=0.0))


def _lanczos(A: Operator, M: Operator, unit: float, start: np.ndarray) -> np.ndarray | None:
    """Ritz values of `unit M A` in ascending order; None if M or A shows itself indefinite.

    The vectors are left at their own norms, which saves passes over them.
    """
    current, smoothed = start, product_with(M, start, unit)
    previous, last_norm = np.zeros_like(start), 1.0
    square = _dot(current, smoothed)
    sign = np.sign(square)  # a negative definite matrix is as good as a positive one
    diagonal, couplings = [], []
    floor = 0.0
    for _ in range(min(_STEPS, len(start))):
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


def _arnoldi_norm(product: Product, start: np.ndarray) -> float:
    steps = min(_STEPS, len(start))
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
    """Not by BLAS, whose sums depend on its thread count."""
    return float(np.einsum("i,i", left.conj(), right).real)
