"""CG on a streamed level, whose iteration is two passes that also hold the cycle's sweeps."""

import math
from typing import Any

import numpy as np

from ..krylov.cg import FusedCG
from ..multigrid.cycles import correction, preconditioner
from ..multigrid.level import Descent
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field
from . import recipes
from .level import StreamedLevel


class StreamedCG(FusedCG):
    """With line sweeps that do not stream, the cycle runs apart from CG's passes."""

    _operator: StreamedLevel

    def __init__(
        self, level: StreamedLevel, work: Workspace, rhs: Field, u: Field | None, kind: str
    ) -> None:
        super().__init__(level, preconditioner(level, work, kind), work, rhs, u)
        self._kind, self._smooths = kind, level.streams_sweeps
        self._p: Field | None = None
        self._descent: Descent | None = None

    def advance(self, updates: bool) -> float:
        level, work, old, adds = self._operator, self._work, self._p, self.u is not None
        self.u = work.field(level, "u", dtype=np.float64) if self.u is None else self.u
        self._p = work.spare(level, old, "direction")
        residual = work.spare(level, self._residual, "residual")
        smoothed, restricted = work.spare(level, self._z), level.restricted(work)
        sums = level.streamed(recipes.advance, self._smooths, old is not None, updates).run(
            adds,
            z=self._z,
            direction=old,
            share=self.beta,
            next_direction=self._p,
            converted=self.u,
            u_length=self._in_u(self.length),
            rhs=self._residual,
            length=self.length,
            next_rhs=residual,
            out=smoothed,
            coarse_rhs=restricted,
        )
        if not updates:
            return math.nan
        self._residual, norm = residual, self.unit * math.sqrt(sums[0])
        if self._smooths:
            coarse_rhs = level.coarse_rhs(work, residual, smoothed, restricted)
            self._descent = Descent(None, norm, smoothed, coarse_rhs)
        return norm

    def _form_residual(self, factor: float) -> float:
        level = self._operator
        self._residual, self._descent = self._work.spare(level, None, "residual"), None
        return level.true_residual(self._rhs, self.u, self._residual, factor)

    def _products(self) -> list[float]:
        level, work = self._operator, self._work
        if not self._smooths:
            self._z = self._precondition(self._residual)
            ports: dict[str, Any] = {"guess": self._z}
        else:
            _, _, smoothed, coarse_rhs = self._descent or level.descend(work, self._residual, None)
            coarse = correction(level.require_coarser(), work, coarse_rhs, self._kind)
            assert smoothed is not None
            self._z = work.spare(level, smoothed)
            ports = {"guess": smoothed, "coarse": level.prolonged(smoothed, coarse), "out": self._z}
        products = level.streamed(recipes.search, self._smooths, self._p is not None)
        return products.run(rhs=self._residual, direction=self._p, **ports)
