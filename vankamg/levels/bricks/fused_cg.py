"""CG on bricks, whose vector work runs inside the cycle's two passes."""

import math

import numpy as np

from ...krylov.cg import FusedCG
from ...multigrid.cycles import correction, preconditioner
from ...multigrid.level import Descent
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.vectors import Field, combine
from .level import BrickLevel
from .passes import Update


class BrickCG(FusedCG):
    """The edges between chunks are not in the passes, so it follows p and z at their ends too."""

    _operator: BrickLevel

    def __init__(
        self, level: BrickLevel, work: Workspace, rhs: Field, u: Field | None, kind: str
    ) -> None:
        super().__init__(level, preconditioner(level, work, kind), work, rhs, u)
        self._residual, self._p = work.field(level, "residual"), work.field(level, "direction")
        self._p.fill(0.0)
        self._kind, self._borders = kind, level.borders
        self._p_ends = self._borders.ends(self._p)
        self._descent: Descent | None = None

    def advance(self, updates: bool) -> float:
        level, ends = self._operator, self._p_ends.reshape(-1)
        if self.u is None:
            self.u = buffers.zeros(level.local_size, np.float64)
        combine(ends, self.beta, ends, 1.0, self._z_ends.reshape(-1))
        inflow = self._borders.inflow(self._p_ends, -1.0, 1 / level.scale)
        update = Update(self._p, self.beta, self.u, self._in_u(self.length), self.length, inflow)
        if not updates:
            level.update_alone(self._work, update, self._residual, self._z)
            return math.nan
        self._descent = level.way_down(self._work, update, self._residual, self._z)
        return self.unit * self._descent.norm

    def _form_residual(self, factor: float) -> float:
        self._descent = None
        return self._operator.true_residual(self._rhs, self.u, self._residual, factor)

    def _products(self) -> list[float]:
        level, work = self._operator, self._work
        _, _, z, coarse_rhs = self._descent or level.descend(work, self._residual, None)
        assert z is not None
        coarse = correction(level.require_coarser(), work, coarse_rhs, self._kind)
        sums = level.way_up(work, self._residual, z, coarse, self._p)
        self._z, self._z_ends = z, self._borders.ends(z)
        between = (
            self._borders.energy(ends, self._z_ends) for ends in (self._z_ends, self._p_ends)
        )
        products = sums[:, 1:].sum(axis=0) + np.divide([0.0, *between], level.scale)
        return [level.largest(float(sums[:, 0].max(initial=0.0))), *level.total(products).tolist()]
