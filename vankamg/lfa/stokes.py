"""The staggered Stokes operator `L = [[A, G], [G', 0]]`, and the form that its smoothers share.

Each field's wave has its phase at the field's own points, faces or cell centres, so G has the
symbol `i g` with `g = 2 sin(theta / 2) / h`. We count the pressure in units of -i. That changes no
eigenvalue, and makes L real: `[[a I, g], [g', 0]]`. The pressure is the last field.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..stencil import ConstantStencil
from .matrices import MatrixSymbol
from .symbols import along


@dataclass(frozen=True)
class StokesOperator:
    spacing: tuple[float, ...]
    shift: float

    @property
    def ndim(self) -> int:
        return len(self.spacing)

    @property
    def couplings(self) -> list[float]:
        return [step**-2 for step in self.spacing]

    @functools.cached_property
    def laplacian(self) -> ConstantStencil:
        """A, with the shift, for any one velocity."""
        weights = {(0,) * self.ndim: self.shift + 2 * sum(self.couplings)}
        for unit, coupling in zip(np.eye(self.ndim, dtype=int), self.couplings, strict=True):
            weights[tuple(unit)] = weights[tuple(-unit)] = -coupling
        return ConstantStencil.from_mapping(weights)

    def coarser(self, coarsened: Sequence[bool]) -> StokesOperator:
        steps = zip(self.spacing, coarsened, strict=True)
        return StokesOperator(tuple(step * (1 + halved) for step, halved in steps), self.shift)


class StokesSymbol:
    """L at every harmonic of the given angles."""

    def __init__(self, operator: StokesOperator, angles: Sequence[np.ndarray]) -> None:
        self.operator, self.angles = operator, angles
        self.gradient = [
            along(axis, operator.ndim, 2 * np.sin(theta / 2) / step)
            for axis, (theta, step) in enumerate(zip(angles, operator.spacing, strict=True))
        ]
        # Sums of squares keep the digits that the stencil's symbol loses near frequency zero.
        self.div_grad = functools.reduce(np.add, (g**2 for g in self.gradient))
        self.laplacian = self.div_grad + operator.shift

    def matrix(self) -> MatrixSymbol:
        axes = range(self.operator.ndim)
        rows = [[*(self.laplacian * (a == b) for b in axes), self.gradient[a]] for a in axes]
        return MatrixSymbol.from_rows([*rows, [*self.gradient, 0.0]])

    def energy(self) -> np.ndarray:
        """For each field: A, or the Schur complement. L is well conditioned in that norm."""
        weights = [self.laplacian] * self.operator.ndim + [self.div_grad / self.laplacian]
        return np.stack(weights, axis=1)

    def inverse(self) -> MatrixSymbol:
        """A sweep that inverts both A and the Schur complement is exact."""
        exact = [1 / self.laplacian] * self.operator.ndim
        return self.sweep(exact, exact, exact, self.laplacian / self.div_grad)

    def sweep(
        self,
        trial: Sequence[np.ndarray],
        velocity: Sequence[np.ndarray],
        push: Sequence[np.ndarray],
        pressure: np.ndarray | float,
    ) -> MatrixSymbol:
        """From residuals to corrections, given the symbols of the parts of a `CoupledSweep`."""
        dp = [*(pressure * g * m for g, m in zip(self.gradient, trial, strict=True)), -pressure]
        rows = [
            [velocity[a] * (a == b) - push[a] * g * entry for b, entry in enumerate(dp)]
            for a, g in enumerate(self.gradient)
        ]
        return MatrixSymbol.from_rows([*rows, dp])
