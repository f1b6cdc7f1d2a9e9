"""Cycling in single precision, which halves the work, where that is safe."""

import math
from dataclasses import replace

import numpy as np

from ..runtime.vectors import Field
from . import recipes
from .axes import BoxAxis
from .level import BoxLevel

_WORTH_COMPILING = 400_000  # unknowns
# Rounding acts as a shift of about this times 1e-7 of the least eigenvalue.
_WORST_CONDITION = 1e6
_EPSILON = float(np.finfo(np.float32).eps)


def suits_single_precision(level: BoxLevel) -> bool:
    if level.size < _WORTH_COMPILING or level.coarser is None or not level.method.sharpens:
        return False
    least = level.shift + sum(map(_least_eigenvalue, level.axes))
    if not least:  # the constant is dropped, so the next mode counts
        least = min(axis.k * (math.pi / axis.length) ** 2 for axis in level.axes if axis.size > 1)
    greatest = _greatest_eigenvalue(level)
    return greatest < _WORST_CONDITION * least and 1e-10 < greatest < 1e15


def _least_eigenvalue(axis: BoxAxis) -> float:
    """Roughly: the resistance of the axis in series with that of its walls."""
    if axis.size == 1:
        return float(axis.stencils[0][0])
    held = [wall.alpha or math.inf for wall in axis.walls if wall.holds]
    if not held:
        return 0.0
    return 1 / ((2 * axis.length / len(held) / math.pi) ** 2 / axis.k + axis.length / sum(held))


def _greatest_eigenvalue(level: BoxLevel) -> float:
    return 2 * level.operator.centre + sum(max(axis.wall_diagonals) for axis in level.axes)


class SinglePrecision:
    """The finest level's residual equation. A residual is held in multiples of some `unit`."""

    def __init__(self, double: BoxLevel) -> None:
        self._double = double
        self.level = double.companion(replace(double.method, precision=np.float32))

    def true_residual(self, rhs: Field, u: Field | None, unit: float) -> tuple[Field, float]:
        """The residual and its norm, worked out in double precision."""
        out, narrow = (
            self.level.other_than(None),
            self._double.streamed(recipes.narrow_residual, u is not None),
        )
        squares = narrow.run(rhs, u, converted=out, factor=1 / unit)
        return out, math.sqrt(self.level.team.total(squares))

    def turn(
        self, residual: Field, correction: Field, u: Field | None, unit: float
    ) -> tuple[Field, Field, float, Field]:
        """Finish a cycle: u, updated in place; the new residual; its norm; and R of it."""
        level, total = self.level, self._double.buffer("iterate") if u is None else u
        left, coarse_rhs = level.other_than(residual), level.coarse_buffer()
        refine = level.streamed(recipes.refine)
        squares = refine.run(
            residual, None, correction, left, coarse_rhs, total, unit, adds=u is not None
        )
        return total, left, unit * math.sqrt(level.team.total(squares)), level.hand_down(coarse_rhs)

    def rounding_from(self, correction: Field, unit: float) -> float:
        """About how far a turn with this correction leaves its residual from the true one."""
        level, stride = self.level, 61  # a sample is enough, and a prime avoids the grid's lines
        assert level.coarser is not None
        squares = level.team.total(float(np.square(correction[::stride], dtype=np.float64).sum()))
        size = math.sqrt(stride * squares * level.size / level.coarser.size)
        return _EPSILON * level.operator.centre * size * unit
