"""A scalar operator in the analysis: its symbols, its lines and its coarse operators."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..inputs import checks
from ..stencil import ConstantStencil, laplacian_weights
from .model import Sweep, Transfer
from .symbols import tensor_product

_INTERPOLATION = {"vertex": np.array([1, 2, 1]) / 2, "cell": np.array([1, 3, 3, 1]) / 4}
# Couplings across lines, as shares of the diagonal. The first just outweighs rounding. The second
# is the weakest at which the symbols of a whole cycle do.
_TINY_COUPLING = 1e-13
_WEAKEST_COUPLING = 4e-9


@dataclass(frozen=True)
class ScalarOperator:
    """A stencil as a `SystemOperator` with one field.

    R is the transpose of P, halved for each coarsened axis. The kinds of transfer are:

    - "vertex": coarse points lie on every second fine point, and P is [1 2 1] / 2;
    - "cell": coarse points lie midway between pairs, and P is [1 3 3 1] / 4;
    - a number p: between those two, whose symbols are cos(theta / 2)^p with p = 2 and 3.
    """

    stencil: ConstantStencil
    fields = 1
    zooms: ClassVar[int] = 8

    def symbol(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        return self.stencil.symbol(angles)[:, None, None]

    def inverse(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        return 1 / self.symbol(angles)

    def energy(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        return np.abs(self.stencil.symbol(angles))[:, None]

    def preconditioned(self, sweep: Sweep, angles: Sequence[np.ndarray]) -> np.ndarray:
        symbol, operator = sweep.stencil.symbol(angles)[:, None, None], self.stencil
        if sweep.axis is None:
            return symbol * self.symbol(angles)
        across = _axes_across(operator, sweep.axis)
        if not any(across):  # a line is then the whole grid, and M is the inverse of A
            return symbol
        # A tiny extra coupling across the lines keeps A / T from being 0 / 0.
        extra = laplacian_weights([_TINY_COUPLING * operator.centre * used for used in across])
        extra_weights = ConstantStencil.from_mapping(extra).padded(operator.radius)
        operator = ConstantStencil(operator.weights + extra_weights)
        line = line_part(operator, sweep.axis)
        return symbol * (operator.symbol(angles) / line.symbol(angles))[:, None, None]

    def transfers(
        self, kinds: Sequence[Transfer], angles: Sequence[np.ndarray], with_phase: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        factors = []
        for kind, theta in zip(kinds, angles, strict=True):
            power = len(_INTERPOLATION[kind]) - 1 if isinstance(kind, str) else kind or 0
            factor = np.abs(np.cos(theta / 2)) ** power
            if power > 2 and with_phase:  # a coarse cell lies half a step from a fine one
                factor = factor * np.exp(1j * np.angle(1 + np.exp(-1j * theta)))
            factors.append(factor)
        interpolation = tensor_product(factors)[:, None]
        return interpolation.conj(), interpolation

    def halved(
        self, coarse_operator: str | None, centering: str | None
    ) -> tuple[Transfer, "ScalarOperator"]:
        choices = ("galerkin", "rediscretized", "central", None)
        checks.choice(coarse_operator, "coarse_operator", choices)
        kind = checks.choice(centering, "centering", (*_INTERPOLATION, None)) or "vertex"
        if coarse_operator == "rediscretized" and not self.stencil.is_symmetric:
            raise ValueError(
                "operator is not symmetric, and one stencil cannot tell upwinding from diffusion, "
                "so it does not say how to rediscretise it. Use coarse_operator='central' if its "
                "first derivatives are central differences, or 'galerkin', which assumes nothing."
            )
        if coarse_operator in ("rediscretized", "central"):
            return kind, ScalarOperator(rediscretized(self.stencil))
        return kind, ScalarOperator(galerkin(self.stencil, (kind,) * self.stencil.ndim))


def galerkin(operator: ConstantStencil, transfers: Sequence[str | None]) -> ConstantStencil:
    """Return the stencil of R A P on the next coarser level."""
    weights = operator.weights
    for axis, transfer in enumerate(transfers):
        if transfer:
            there_and_back = np.convolve(_INTERPOLATION[transfer], _INTERPOLATION[transfer]) / 2
            wide = np.apply_along_axis(np.convolve, axis, weights, there_and_back)
            width = wide.shape[axis]
            weights = wide.take(range(width // 2 % 2, width, 2), axis)
    return ConstantStencil(weights)


def rediscretized(operator: ConstantStencil) -> ConstantStencil:
    """Return the same scheme on twice the spacing, for a differential operator of second order."""
    weights = operator.weights
    moments = weights * ((np.indices(weights.shape).T - operator.radius).T ** 2).sum(axis=0)
    if len(operator) > 1 and abs(moments.sum()) < 1e-9 * abs(moments).sum():
        raise ValueError(
            "operator is not of second order, so its stencil does not say how to rediscretise "
            "it. Use coarse_operator='galerkin'."
        )
    # The even part scales with 1/h^2 and the odd part with 1/h; the shift stays.
    coarse = (weights + np.flip(weights)) / 8 + (weights - np.flip(weights)) / 4
    coarse[operator.radius] += 0.75 * math.fsum(weights.real.flat)
    if not operator.is_real:
        coarse[operator.radius] += 0.75j * math.fsum(weights.imag.flat)
    return ConstantStencil(coarse)


def line_part(operator: ConstantStencil, axis: int) -> ConstantStencil:
    """Return T, the weights on the line through the centre. A line smoother's M is its inverse."""
    line = [slice(radius, radius + 1) for radius in operator.radius]
    line[axis] = slice(None)
    return ConstantStencil(operator.weights[tuple(line)])


def ridge_width(operator: ConstantStencil, axis: int) -> float:
    """Return the frequency along the lines above which T outweighs the coupling across them.

    Lines along a strong axis leave errors only below it, on a narrow ridge of the frequencies.
    """
    if not any(_axes_across(operator, axis)):
        return np.inf
    coupling = abs(line_part(operator, axis).weights.sum() / operator.centre)
    if coupling < _WEAKEST_COUPLING:
        raise ValueError(
            f"The coupling across the lines along axis {axis} is under {_WEAKEST_COUPLING:g} of "
            "the diagonal, where rounding swamps the analysis. The factors settle long before "
            "that, so analyse spacings that differ by a factor of 1000."
        )
    return float(coupling**0.5)


def _axes_across(operator: ConstantStencil, axis: int) -> list[bool]:
    """Return, for each axis, whether it couples one line to another."""
    return [radius > 0 and other != axis for other, radius in enumerate(operator.radius)]
