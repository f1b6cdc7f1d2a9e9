"""Stationary iterations, which repeat one cycle or one direct solve."""

import math
from collections.abc import Iterator

import numpy as np

from ..multigrid.cycles import correction
from ..multigrid.level import Level
from ..multigrid.operator import Operator, Workspace
from ..runtime.vectors import Field, elementwise
from .system import Iterate, Preconditioner


def repeated_cycles(
    level: Level, work: Workspace, rhs: Field, guess: Field | None, kind: str
) -> Iterator[Iterate]:
    """Yield the guess, and then the result of each cycle. Each runs straight into the next."""
    coarser, descent = level.require_coarser(), level.begin(work, rhs, guess)
    yield Iterate(descent.u, descent.norm)
    while True:
        coarse = correction(coarser, work, descent.coarse_rhs, kind)
        peak, is_partial = coarser.peak(coarse), descent.smoothed is not descent.u
        descent = level.turn(work, rhs, descent.smoothed, coarse)
        yield Iterate(descent.u, descent.norm, correction=peak, is_partial=is_partial)


def iterative_refinement(
    operator: Operator, solve: Preconditioner, work: Workspace, rhs: Field, u: Field | None
) -> Iterator[Iterate]:
    """Yield the guess, and then the result of each direct solve, which returns a new field."""
    residual, peak = rhs, math.nan
    while True:
        if u is not None:
            residual = operator.residual(rhs, u, work.field(operator, "residual"))
        yield Iterate(u, operator.norm(residual), correction=peak)
        change = solve(residual)
        if u is not None:
            peak = operator.peak(change)
        u = change if u is None else elementwise(np.add, u, change, u)
