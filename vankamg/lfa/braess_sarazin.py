"""Braess-Sarazin in the analysis: its symbol, and the best weight for its Schur complement."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .matrices import MatrixSymbol
from .model import Sweep
from .search import minimise_unimodal
from .smoothing import SampledSymbol
from .stokes import StokesOperator, StokesSymbol
from .symbols import harmonic_symbol

# Points per half turn for the mean of a line's symbol.
_QUADRATURE = 48
# Whatever the inner smoother does, a frequency grows once sigma exceeds this.
_GREATEST_SIGMA = 4


class BraessSarazinSweep(NamedTuple):
    """The inner smoother's stages, with omega, and the scalar that stands for `(G' M G)^-1`.

    A `pressure` of None inverts that exactly.
    """

    stages: tuple[Sweep, ...]
    pressure: float | None

    def symbol(self, stokes: StokesSymbol) -> MatrixSymbol:
        inner = inner_symbol(self.stages, stokes)
        schur = inner * stokes.div_grad
        # No sweep changes a constant pressure.
        exact = np.divide(1, schur, out=np.zeros_like(schur), where=schur != 0)
        each = [inner] * stokes.operator.ndim
        return stokes.sweep(each, each, each, exact if self.pressure is None else self.pressure)


def inner_symbol(stages: Sequence[Sweep], stokes: StokesSymbol) -> np.ndarray:
    """omega M. Each stage works on the residual that those before it leave."""
    total = np.zeros_like(stokes.laplacian)
    for stage in stages:
        symbol = harmonic_symbol(stage.stencil, stokes.angles)
        if stage.axis is not None:
            across = 2 * np.delete(stokes.operator.couplings, stage.axis).sum()
            symbol = symbol / (stokes.gradient[stage.axis] ** 2 + across + stokes.operator.shift)
        total = total + symbol * (1 - stokes.laplacian * total)
    return total


def schur_diagonal(stages: Sequence[Sweep], operator: StokesOperator) -> float:
    """That of `G' omega M G`."""
    if stages[0].axis is not None:
        return _mean_schur_symbol(stages, operator)
    stencil, units = stages[0].stencil, np.eye(operator.ndim, dtype=int)
    diagonal = sum(
        coupling * (2 * stencil.centre - stencil.get(tuple(unit), 0) - stencil.get(tuple(-unit), 0))
        for unit, coupling in zip(units, operator.couplings, strict=True)
    )
    if not diagonal > 0:
        raise ValueError(
            f"The inner stencil gives the Schur complement G' M G the diagonal {diagonal:.3g}, so "
            "Jacobi cannot relax the pressure. Raise the stencil's middle weight above those of "
            "its neighbours."
        )
    return float(diagonal)


@functools.lru_cache(maxsize=256)
def best_schur_omega(
    stages: tuple[Sweep, ...], operator: StokesOperator, coarsened: tuple[bool, ...], zooms: int
) -> float:
    """The weight that best damps the high frequencies, among those that amplify no low one.

    Of a sweep's eigenvalues, d - 1 are the inner smoother's, `1 - lambda` with `lambda = m a`. They
    belong to velocities without divergence, and no weight changes them. The other two depend on
    lambda and on `sigma = pressure m |g|^2`.
    """
    diagonal = schur_diagonal(stages, operator)

    def symbols(angles: Sequence[np.ndarray]) -> np.ndarray:
        stokes = StokesSymbol(operator, angles)
        inner = inner_symbol(stages, stokes)
        return np.array([inner * stokes.laplacian, inner * stokes.div_grad / diagonal])

    sampled = SampledSymbol(symbols, stages[0].stencil, operator.laplacian, coarsened, zooms)
    lam, sigma = sampled.samples
    # By Rouché's theorem, both eigenvalues lie in the unit circle if |trace| + |determinant| < 1.
    allowed = np.where(sampled.high, _GREATEST_SIGMA, 1 + 0.9 / (abs(2 - lam) + abs(1 - lam)))

    def factor(weight: float) -> float:
        with np.errstate(all="ignore"):  # a wild inner omega overflows
            return sampled.maximum(lambda at: _block_radius(at[0], weight * at[1]))

    return minimise_unimodal(factor, 1 / float((abs(sigma) / allowed).max()), 18 + 4 * zooms)


def _block_radius(lam: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    half_trace, determinant = (1 - sigma) * (1 - lam / 2), (1 - sigma) * (1 - lam)
    discriminant = half_trace**2 - determinant
    if np.iscomplexobj(discriminant):
        root = np.sqrt(discriminant)
        return np.maximum(abs(half_trace + root), abs(half_trace - root))
    root = np.sqrt(abs(np.where(discriminant < 0, determinant, discriminant)))
    return root + abs(half_trace) * (discriminant >= 0)


def _mean_schur_symbol(stages: Sequence[Sweep], operator: StokesOperator) -> float:
    """Lines have no stencil. The points crowd towards zero, where their symbol has a ridge."""
    even = (np.arange(_QUADRATURE) + 0.5) * np.pi / _QUADRATURE
    stokes = StokesSymbol(operator, [(even - np.sin(even))[None]] * operator.ndim)
    shares = functools.reduce(np.multiply.outer, [(1 - np.cos(even)) / _QUADRATURE] * operator.ndim)
    return float((shares * inner_symbol(stages, stokes) * stokes.div_grad).sum())
