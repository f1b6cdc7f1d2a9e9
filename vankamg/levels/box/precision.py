"""Mixed-precision iterative refinement on a box, which halves the work of its cycles."""

import math

import numpy as np

from ...krylov.state import KrylovState
from ...multigrid.cycles import correction
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ...stream import recipes
from .grid import BoxGrid
from .level import BoxLevel

_WORTH_COMPILING = 200_000  # unknowns
# Rounding a correction leaves a residual of 1e-7 times the condition number, as a share of the one
# that it corrects. That is noise, which the next cycle removes, but too much of it costs cycles.
_WORST_CONDITION = 1e8
_EPSILON = float(np.finfo(np.float32).eps)
# The true residual is formed again once rounding may make up this share of the running one.
_TRUSTED = 0.03


def suits_single_precision(grid: BoxGrid) -> bool:
    """Return whether a box is large enough to gain, and well enough conditioned and scaled."""
    if grid.size < _WORTH_COMPILING:
        return False
    return grid.condition_number < _WORST_CONDITION and 1e-10 < grid.greatest_eigenvalue < 1e15


class RefinedCycles(KrylovState):
    """Each cycle works on the residual in single precision, and is added to u in double.

    One pass finishes a cycle, updates u and the residual, and restricts that for the next cycle.
    """

    def __init__(
        self, single: BoxLevel, double: BoxLevel, work: Workspace, rhs: Field, u: Field | None
    ) -> None:
        super().__init__(u, np.float32)
        self._single, self._double, self._work, self._rhs = single, double, work, rhs
        # One array for both, since NumPy asks for huge pages only for large ones.
        both = work.field(single, "residuals", 2 * single.local_size)
        self._residual, self._next = both.reshape(2, -1)
        self._coarse_rhs: Field | None = None

    def advance(self, updates: bool) -> float:
        level, adds = self._single, self.u is not None
        self.u = self._work.field(self._double, "u") if self.u is None else self.u
        restricted = level.restricted(self._work)
        sums = level.streamed(recipes.refine, updates).run(
            adds,
            rhs=self._residual,
            coarse=self._coarse,
            converted=self.u,
            unit=self.unit,
            out=self._next,
            coarse_rhs=restricted,
        )
        if not updates:
            return math.nan
        self._residual, self._next = self._next, self._residual
        self._coarse_rhs = level.to_coarser(restricted)
        return self.unit * math.sqrt(sums[0])

    def _form_residual(self, factor: float) -> float:
        self._coarse_rhs, self.drift = None, 0.0
        return self._double.true_residual(self._rhs, self.u, self._residual, factor)

    def _prepare(self) -> float:
        level, work, coarser = self._single, self._work, self._single.require_coarser()
        if self._coarse_rhs is None:
            self._coarse_rhs = level.descend(work, self._residual, None).coarse_rhs
        self._coarse = correction(coarser, work, self._coarse_rhs, level.method.cycle)
        self.drift += self.unit * _rounding_from(level, self._coarse, self.norm / self.unit)
        return self.unit * coarser.peak(self._coarse)

    def _trusted_limit(self, target: float) -> float:
        return max(target, self.drift / _TRUSTED if self.drift > target / 4 else 0.0)


def _rounding_from(level: BoxLevel, coarse: Field, norm: float) -> float:
    """Estimate how far one cycle's rounding leaves the updated residual from the true one.

    The operator takes differences first, so it rounds fluxes, which the energy x . r bounds.
    """
    stride = 61  # a sample is enough, and a prime avoids the grid's lines
    squares = level.total(float(np.square(coarse[::stride], dtype=np.float64).sum()))
    size = math.sqrt(stride * squares * level.size / level.require_coarser().size)
    return _EPSILON * (norm + math.sqrt(level.grid.operator.centre * size * norm))
