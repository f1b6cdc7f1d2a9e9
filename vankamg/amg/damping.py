"""Choosing omega for a level, from a few Krylov steps on M A."""

import functools
from collections.abc import Callable

import numpy as np

from .operators import Operator, product_with

Product = Callable[[np.ndarray], np.ndarray]

# Ten steps find the spectral radius rho to about 5%.
_STEPS = 10
# The eigenvalues of M A from here up are the smoother's job; the coarse grid takes the rest.
_LEAST_TO_DAMP = 0.75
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
) -> float:
    """`preferred` is the Fourier optimum, which knows neither the walls nor pyamg's coarsening.

    The limits above suit an M that is close to the inverse of A; `unit` times M is such a one.
    """
    times_a = functools.partial(product_with, A)
    times_m = functools.partial(product_with, M, weight=unit)
    noise = noise.astype(A.dtype, copy=False)
    scales = scales.astype(noise.real.dtype, copy=False)
    values = _lanczos(A, M, unit, noise / scales) if hermitian else None
    if values is None:
        # The norm, since the eigenvalues of an upwind matrix say nothing of a single sweep.
        norm = _arnoldi_norm(lambda v: times_m(times_a(scales * v)) / scales, noise)
        return unit * _CAUTIOUS_REACH / max(norm, _CAUTIOUS_REACH)
    least, most = values[0], values[-1]
    if preferred is not None and preferred * most <= unit * _SAFE_REACH:
        return preferred
    return unit * float(min(2 / (max(least, _LEAST_TO_DAMP) + most), _SAFE_REACH / most))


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
