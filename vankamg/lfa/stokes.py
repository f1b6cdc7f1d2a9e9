"""The staggered Stokes operator `L = [[A, G], [G', 0]]`, and the form that its smoothers share.

Each field's wave has its phase at the field's own points, faces or cell centres, so G has the
symbol `i g` with `g = 2 sin(theta / 2) / h`. We count the pressure in units of -i. That changes no
eigenvalue, and makes L real: `[[a I, g], [g', 0]]`. The pressure is the last field.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..stencil import ConstantStencil, laplacian_weights
from .model import Sweep, Transfer
from .symbols import along, from_rows, in_turn, multiply, tensor_product


@dataclass(frozen=True)
class CoupledSweep:
    """A sweep on velocities and pressure, with one stencil of each kind per component a.

    With `r_a = f_a - A u_a - G_a p`, it does

        dp = pressure * (sum_a G_a' (u_a + trial_a r_a) - g)
        u_a += velocity_a r_a - push_a G_a dp
        p += dp

    The last two attributes are only for the analysis. With `line_axes`, each stencil stands for
    line solves along those axes in turn. `exact_schur` replaces `pressure` by `(G' trial G)^-1`.
    """

    trial: tuple[ConstantStencil, ...]
    velocity: tuple[ConstantStencil, ...]
    push: tuple[ConstantStencil, ...]
    pressure: float
    line_axes: tuple[int, ...] = ()
    exact_schur: bool = False

    @property
    def stages(self) -> tuple[Sweep, ...]:
        axes = self.line_axes or (None,)
        return tuple(Sweep(stencil, None, axis) for stencil in self.velocity for axis in axes)


@dataclass(frozen=True)
class StokesOperator:
    """L as a `SystemOperator`. Its `stencil` is A, with the shift.

    Prolongation is multilinear. Restriction is full weighting along a velocity's own axis, and
    takes the mean of two cells in every other case.
    """

    spacing: tuple[float, ...]
    shift: float
    zooms: ClassVar[int] = 4  # enough for 1e-7; each sample costs an eigenvalue problem

    @property
    def fields(self) -> int:
        return len(self.spacing) + 1

    @property
    def couplings(self) -> list[float]:
        return [step**-2 for step in self.spacing]

    @functools.cached_property
    def stencil(self) -> ConstantStencil:
        return ConstantStencil.from_mapping(laplacian_weights(self.couplings, self.shift))

    def blocks(self, angles: Sequence[np.ndarray]) -> tuple[list, np.ndarray, np.ndarray]:
        """Return the scalar symbols of G's components, of G' G and of A."""
        gradient = [
            along(axis, len(angles), 2 * np.sin(theta / 2) / step)
            for axis, (theta, step) in enumerate(zip(angles, self.spacing, strict=True))
        ]
        # Sums of squares keep the digits that the stencil's symbol loses near frequency zero.
        div_grad = functools.reduce(np.add, (g**2 for g in gradient))
        return gradient, div_grad, div_grad + self.shift

    def symbol(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        gradient, _, laplacian = self.blocks(angles)
        axes = range(len(angles))
        rows = [[*(laplacian * (a == b) for b in axes), gradient[a]] for a in axes]
        return from_rows([*rows, [*gradient, 0.0]])

    def inverse(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Return the symbol of a sweep that inverts both A and the Schur complement."""
        gradient, div_grad, laplacian = self.blocks(angles)
        exact = [1 / laplacian] * len(angles)
        return _sweep_matrix(gradient, exact, exact, exact, laplacian / div_grad)

    def energy(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Weigh the velocities by A, and the pressure by the Schur complement."""
        _, div_grad, laplacian = self.blocks(angles)
        return np.stack([laplacian] * len(angles) + [div_grad / laplacian], axis=1)

    def preconditioned(self, sweep: CoupledSweep, angles: Sequence[np.ndarray]) -> np.ndarray:
        return multiply(self.sweep_symbol(sweep, angles), self.symbol(angles))

    def sweep_symbol(self, sweep: CoupledSweep, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Return the symbol of the sweep's M, which takes residuals to corrections."""
        gradient, div_grad, _ = self.blocks(angles)
        inner = functools.cache(lambda stencil: self.inner_symbol(stencil, sweep.line_axes, angles))
        trial, velocity, push = (
            list(map(inner, stencils)) for stencils in (sweep.trial, sweep.velocity, sweep.push)
        )
        pressure: np.ndarray | float = sweep.pressure
        if sweep.exact_schur:  # no sweep changes a constant pressure
            schur = trial[0] * div_grad
            pressure = np.divide(1, schur, out=np.zeros_like(schur), where=schur != 0)
        return _sweep_matrix(gradient, trial, velocity, push, pressure)

    def inner_symbol(
        self, stencil: ConstantStencil, line_axes: Sequence[int], angles: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Return the scalar symbol of one stencil of a `CoupledSweep`."""
        if not line_axes:
            return stencil.symbol(angles)
        gradient, _, laplacian = self.blocks(angles)
        lines = (
            gradient[axis] ** 2 + 2 * np.delete(self.couplings, axis).sum() + self.shift
            for axis in line_axes
        )
        return in_turn((stencil.symbol(angles) / line for line in lines), laplacian)

    def transfers(
        self, kinds: Sequence[Transfer], angles: Sequence[np.ndarray], with_phase: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Take `cos(theta / 2)` squared between faces, and to the power 1 or 3 between cells."""

        def factor(axis: int, power: int) -> np.ndarray:
            theta = angles[axis]
            if not kinds[axis]:
                return np.ones_like(theta)
            # At the centres of coarse cells, the wave theta + pi is minus the wave theta.
            return np.repeat([1, (-1) ** power], theta.shape[1] // 2) * np.cos(theta / 2) ** power

        def transfer(power: int) -> np.ndarray:
            powers = np.where(np.eye(self.fields, len(angles)), 2, power).tolist()
            fields = [tensor_product([factor(*each) for each in enumerate(row)]) for row in powers]
            return np.stack(fields, axis=1)

        return transfer(1), transfer(3)

    def halved(
        self, coarse_operator: str | None, centering: str | None
    ) -> tuple[Transfer, "StokesOperator"]:
        if coarse_operator not in (None, "rediscretized"):
            raise ValueError(
                f"coarse_operator is {coarse_operator!r}, but Stokes flow is rediscretised on each "
                "level. Leave it out, or use 'rediscretized'."
            )
        if centering is not None:
            raise ValueError(
                f"centering is {centering!r}, but the grid of Stokes flow is staggered: velocities "
                "lie on faces, and the pressure in cells. Leave centering out."
            )
        return "staggered", self.coarser((True,) * len(self.spacing))

    def coarser(self, coarsened: Sequence[bool]) -> "StokesOperator":
        steps = zip(self.spacing, coarsened, strict=True)
        return StokesOperator(tuple(step * (1 + halved) for step, halved in steps), self.shift)


def _sweep_matrix(
    gradient: Sequence[np.ndarray],
    trial: Sequence[np.ndarray],
    velocity: Sequence[np.ndarray],
    push: Sequence[np.ndarray],
    pressure: np.ndarray | float,
) -> np.ndarray:
    """Return the symbol of M, given the scalar symbols in the formulas of `CoupledSweep`."""
    dp = [*(pressure * g * m for g, m in zip(gradient, trial, strict=True)), -pressure]
    rows = [
        [velocity[a] * (a == b) - push[a] * g * entry for b, entry in enumerate(dp)]
        for a, g in enumerate(gradient)
    ]
    return from_rows([*rows, dp])
