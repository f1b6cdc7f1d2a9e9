"""In the modes of all axes but one, the equations fall apart into lines along that one."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import fft

from ...multigrid.backend import require_grid_memory
from ...multigrid.lines import Lines
from ...problem.lattice import Lattice
from ...problem.separation import Separation, has_fast_transform
from ...runtime.threads import threads_for
from ...runtime.vectors import Field
from ..tier import CellTier, LevelPlan, PlannedLevel
from .transforms import transforms_of

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class ModeTier(CellTier):
    layout = "modes"

    def __init__(self, lattice: Lattice, parts: Separation) -> None:
        super().__init__(lattice)
        self.parts, others = parts, parts.across.values()
        self.is_held = bool(parts.along.sink.any()) or any(
            each.stiffness.sink.any() for each in others
        )

    def __str__(self) -> str:
        return f"{'x'.join(map(str, self.lattice.grid.shape))} cells as lines along axis {self.parts.line}"


class ModeLevel(PlannedLevel[ModeTier]):
    def __init__(self, plan: LevelPlan[ModeTier], coarser: None) -> None:
        super().__init__(plan, coarser)
        grid, (line, (links, sink), across) = plan.tier.lattice.grid, plan.tier.parts
        require_grid_memory(grid, 64 + 256 / (grid.size / grid.shape[line]))
        self._transforms = transforms_of(across)
        self._values = {
            axis: each for step in self._transforms for axis, each in step.values.items()
        }
        shifts = (
            across[axis].strength * grid.along(each, axis) for axis, each in self._values.items()
        )
        rest, faces = functools.reduce(np.add, shifts, sink), links[line]
        # Fourier's pairs of parts go last, unless lines along the last axis need the lanes.
        has_pairs = any(
            has_fast_transform(each.grid) and each.grid.axes[0].periodic for each in across.values()
        )
        self._pairs = 0 if has_pairs and line == grid.ndim - 1 else -1
        if has_pairs:
            rest, faces = np.stack([rest, rest], self._pairs), np.expand_dims(faces, self._pairs)
        axis = line + (self._pairs == 0)
        faces = np.broadcast_to(faces, [n + (a == axis) for a, n in enumerate(rest.shape)])
        self._lines = Lines(faces, rest, axis, grid.axes[line].periodic, np.float64)

    @functools.cached_property
    def least_eigenvalue(self) -> float:
        """Roughly: one over the mean answer to sources of one, or else the slowest mode's."""
        grid, (line, (links, sink), across) = self.tier.lattice.grid, self.tier.parts
        lowest = {axis: np.sort(each) for axis, each in self._values.items()}
        rest = sink + sum(across[axis].strength * values[0] for axis, values in lowest.items())
        rates = [
            np.mean(across[axis].strength) * values[1]
            for axis, values in lowest.items()
            if len(values) > 1
        ]
        if not rest.any():  # the constant is no error, so hold one end
            rest.flat[0] = links[line].max() or 1.0
        answer = np.ones(rest.size)
        Lines(links[line], rest, line, grid.axes[line].periodic, np.float64).solve(
            answer, 1.0, None, answer, False
        )
        return min(1 / answer.mean(), *rates, np.inf) * math.prod(
            each.mass.mean() for each in across.values()
        )

    def solve_exactly(self, rhs: Field) -> Field:
        x = rhs.reshape(self.tier.lattice.grid.shape)
        with fft.set_workers(threads_for(rhs.size)):
            for transform in self._transforms:
                x = transform.to_modes(x)
            x = (
                np.ascontiguousarray(np.moveaxis(x, -1, self._pairs))
                if self._transforms
                else x.copy()
            )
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
