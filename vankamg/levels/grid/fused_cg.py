"""CG in single precision, fused with the cycle's passes. u and true residuals stay in double."""

import math
from typing import Any

import numpy as np

from ...krylov.cg import Direction, SingleSearch
from ...multigrid.cycles import correction, cycle
from ...multigrid.level import Descent
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from . import recipes
from .level import GridLevel


class GridSearch(SingleSearch):
    def __init__(
        self, level: GridLevel, work: Workspace, rhs: Field, u: Field | None, kind: str
    ) -> None:
        super().__init__(u, level.scale)
        self._level, self._work, self._rhs, self._kind = level, work, rhs, kind
        self._smoothing = level.smoothing if level.is_streamed else None
        self._direction: Field | None = None
        self._descent: Descent | None = None

    def _form_residual(self, factor: float) -> float:
        self._residual, self._descent = self._work.spare(self._level, None, "residual"), None
        return self._level.tier.lattice.residual_into(self._rhs, self.u, self._residual, factor)

    def next_direction(self) -> Direction:
        level, work, direction = self._level, self._work, self._direction
        if self._smoothing is None:
            self._z = cycle(level, work, self._residual, None, self._kind)
            ports: dict[str, Any] = {"guess": self._z}
        else:
            _, _, smoothed, coarse_rhs = self._descent or level.descend(work, self._residual, None)
            coarse = correction(level.require_coarser(), work, coarse_rhs, self._kind)
            assert smoothed is not None
            self._z = work.spare(level, smoothed)
            ports = {"guess": smoothed, "coarse": level.prolonged(smoothed, coarse), "out": self._z}
        search = level.streamed(recipes.search, self._smoothing, direction is not None)
        sums = search.run(rhs=self._residual, direction=direction, **ports)
        return self._conjugate(*sums)

    def advance(self, length: float, goes_on: bool) -> float:
        level, work, old = self._level, self._work, self._direction
        adds, self.u = (
            self.u is not None,
            work.field(level, "u", dtype=np.float64) if self.u is None else self.u,
        )
        residual, self._direction = (
            work.spare(level, self._residual, "residual"),
            work.spare(level, old, "direction"),
        )
        smoothed = work.spare(level, self._z)
        sums = level.streamed(recipes.advance, self._smoothing, old is not None, goes_on).run(
            adds,
            z=self._z,
            direction=old,
            share=self._share,
            next_direction=self._direction,
            converted=self.u,
            u_length=self._in_u(length),
            rhs=self._residual,
            length=length,
            next_rhs=residual,
            out=smoothed,
            coarse_rhs=level.port(work),
        )
        if not goes_on:
            return math.nan
        self._residual, self._norm = residual, self._unit * math.sqrt(sums[0])
        if self._smoothing:
            coarse_rhs = level.coarse_rhs(work, residual, smoothed)
            self._descent = Descent(None, self._norm, smoothed, coarse_rhs)
        return self._norm
