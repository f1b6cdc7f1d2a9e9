"""In the modes of all axes but one, the equations fall apart into lines along that one."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from ...equations.lattice import Lattice
from ...equations.poisson.separation import Separation
from ...multigrid.level import require_grid_memory
from ...multigrid.lines import Lines
from ...runtime.threads import threads_for
from ...runtime.vectors import Field
from ..tier import CellTier, LevelPlan, PlannedLevel, Regions

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class ModeTier(CellTier):
    layout = "modes"

    def __init__(self, lattice: Lattice, parts: Separation) -> None:
        super().__init__(lattice)
        self.parts = parts

    def regions(self) -> Regions:
        diagonal_terms = [
            self.parts.along.diagonal_term,
            *(each.stiffness.diagonal_term for each in self.parts.across.values()),
        ]
        return np.broadcast_to(0, self.size), np.array([not any(map(np.any, diagonal_terms))])

    def __str__(self) -> str:
        shape = "x".join(map(str, self.lattice.grid.shape))
        return f"{shape} cells as lines along axis {self.parts.line}"


class ModeLevel(PlannedLevel[ModeTier]):
    def __init__(self, plan: LevelPlan[ModeTier], coarser: None) -> None:
        from .transforms import transforms_of  # late, so that other media do not wait for SciPy

        super().__init__(plan, coarser)
        grid, (line, (links, diagonal_term), across) = plan.tier.lattice.grid, plan.tier.parts
        require_grid_memory(grid, 56 + 256 * grid.shape[line] / grid.size)  # few lines waste lanes
        self._transforms = transforms_of(across)
        self._values = {axis: own for each in self._transforms for axis, own in each.values.items()}
        rest, faces = diagonal_term, links[line]
        for axis, values in self._values.items():
            rest = rest + across[axis].strength * grid.along(values, axis)
        # Fourier's pairs of parts go last, unless lines along the last axis need the lanes.
        has_pairs = any(each.makes_pairs for each in self._transforms)
        self._pairs = 0 if has_pairs and line == grid.ndim - 1 else -1
        if has_pairs:
            rest, faces = np.stack([rest, rest], self._pairs), np.expand_dims(faces, self._pairs)
        axis = line + (self._pairs == 0)
        faces = np.broadcast_to(faces, [n + (a == axis) for a, n in enumerate(rest.shape)])
        self._lines = Lines(faces, rest, axis, grid.axes[line].periodic, np.float64)

    @functools.cached_property
    def least_eigenvalue(self) -> float:  # type: ignore[override]
        """Roughly: that of the lowest mode's line, unless a mode across is slower."""
        grid, (line, (links, rest), across) = self.tier.lattice.grid, self.tier.parts
        rates, mass = [], 1.0
        for axis, values in self._values.items():
            lowest, *others = np.sort(values)[:2]
            rest, mass = rest + across[axis].strength * lowest, mass * across[axis].mass.mean()
            rates += [across[axis].strength.mean() * value for value in others]
        if not rest.any():  # the constant is no error, so hold one end
            rest = np.eye(1, rest.size).reshape(rest.shape) * (links[line].max() or 1.0)
        lines, answer = (
            Lines(links[line], rest, line, grid.axes[line].periodic, np.float64),
            np.ones(rest.size),
        )
        lines.solve(answer, 1.0, None, answer, adds=False)
        return mass * min([1 / answer.mean(), *rates])

    def solve_exactly(self, rhs: Field) -> Field:
        from scipy import fft

        x = rhs.reshape(self.tier.lattice.grid.shape) if self._transforms else rhs.copy()
        with fft.set_workers(threads_for(rhs.size)):
            for transform in self._transforms:
                x = transform.to_modes(x)
            x = np.ascontiguousarray(np.moveaxis(x, -1, self._pairs))
            self._lines.solve(x.reshape(-1), 1.0, None, x.reshape(-1), adds=False)
            x = np.ascontiguousarray(np.moveaxis(x, self._pairs, -1))
            for transform in reversed(self._transforms):
                x = transform.to_cells(x)
        return x.ravel()

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return self.tier.residual(rhs, x, out)

    def apply(self, x: Field, out: Field) -> Field:
        self.tier.lattice.residual_into(np.zeros(x.size), x, out, -1.0)
        return out

    def matrix(self) -> csr_matrix:
        return self.tier.lattice.matrix()
