"""CG in single precision, fused with the octets' two passes."""

import math

import numpy as np

from ...krylov.cg import Direction, SingleSearch
from ...multigrid.cycles import correction
from ...multigrid.level import Descent
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.vectors import Field, combine
from .level import BrickLevel
from .passes import Update


class BrickSearch(SingleSearch):
    def __init__(
        self, level: BrickLevel, work: Workspace, rhs: Field, u: Field | None, kind: str
    ) -> None:
        super().__init__(u, level.scale)
        self._level, self._work, self._rhs, self._kind = level, work, rhs, kind
        self._residual, self._edges = work.field(level, "residual"), level.tier.edges
        self._direction = work.field(level, "direction")
        self._direction.fill(0.0)
        self._ends = self._edges.ends(self._direction)
        self._descent: Descent | None = None

    def next_direction(self) -> Direction:
        level, work = self._level, self._work
        _, _, z, coarse_rhs = self._descent or level.descend(work, self._residual, None)
        assert z is not None
        coarse = correction(level.require_coarser(), work, coarse_rhs, self._kind)
        sums = level.way_up(work, self._residual, z, coarse, self._direction)
        self._z, self._z_ends = z, self._edges.ends(z)
        loose = (self._edges.energy(ends, self._z_ends) for ends in (self._z_ends, self._ends))
        products = sums[:, 1:].sum(axis=0) + np.divide([0.0, *loose], level.scale)
        peak = level.largest(float(sums[:, 0].max(initial=0.0)))
        return self._conjugate(peak, *level.total(products).tolist())

    def advance(self, length: float, goes_on: bool) -> float:
        level, ends = self._level, self._ends.reshape(-1)
        if self.u is None:
            self.u = buffers.zeros(level.local_size, np.float64)
        combine(ends, self._share, ends, 1.0, self._z_ends.reshape(-1))
        inflow = self._edges.inflow(self._ends, -1.0, 1 / level.scale)
        update = Update(self._direction, self._share, self.u, self._in_u(length), length, inflow)
        if not goes_on:
            level.update_alone(self._work, update, self._residual, self._z)
            return math.nan
        self._descent = level.way_down(self._work, update, self._residual, self._z)
        self._norm = self._unit * self._descent.norm
        return self._norm

    def _form_residual(self, factor: float) -> float:
        self._descent = None
        return self._level.tier.residual_into(self._rhs, self.u, self._residual, factor)
