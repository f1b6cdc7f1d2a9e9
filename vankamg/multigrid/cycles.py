"""The multigrid cycles."""

from collections.abc import Callable

import numpy as np

from ..runtime import buffers
from ..runtime.vectors import Field, combine, elementwise, power_of_two
from .level import Level
from .operator import Workspace

_MOST_LENGTH = 10  # of a K cycle's move, in cycles


def cycle(level: Level, work: Workspace, rhs: Field, guess: Field | None, kind: str) -> Field:
    """Run one V, W or F cycle from a guess. The result lives in the workspace."""
    if level.coarser is None:
        return level.solve_exactly(rhs)
    descent = level.descend(work, rhs, guess)
    coarse = correction(level.coarser, work, descent.coarse_rhs, kind)
    return level.ascend(work, rhs, descent.smoothed, coarse)


def correction(level: Level, work: Workspace, rhs: Field, kind: str) -> Field:
    """Solve a coarse level roughly: by one visit in a V cycle, and by two in the others."""
    first = cycle(level, work, rhs, None, kind)
    if level.takes_krylov_steps:
        return _k_cycle(level, work, rhs, work.set_aside(level, first, "first"), kind)
    if kind == "V" or level.coarser is None or not level.worth_revisiting:
        return first
    return cycle(level, work, rhs, first, "V" if kind == "F" else kind)


def preconditioner(level: Level, work: Workspace, kind: str) -> Callable[[Field], Field]:
    """Return the function that runs one cycle from zero."""
    return lambda residual: cycle(level, work, residual, None, kind)


def cycle_in_double(level: Level, rhs: Field, kind: str) -> Field:
    """Run one cycle from zero for the unscaled matrix, between fields in double precision."""
    if level.precision is np.float64:
        return cycle(level, Workspace(), rhs, None, kind)
    unit = power_of_two(level.peak(rhs) or 1.0)
    narrow = elementwise(np.divide, rhs, unit, buffers.empty(rhs.size, level.precision))
    with np.errstate(under="ignore"):
        change = cycle(level, Workspace(), narrow, None, kind)
    return elementwise(np.multiply, change, unit / level.scale, buffers.empty(rhs.size), np.float64)


def _k_cycle(level: Level, work: Workspace, rhs: Field, p: Field, kind: str) -> Field:
    """Return the best blend of a first cycle p and a second one z (Notay's K cycle)."""
    Ap = level.apply(p, work.field(level, "Ap"))
    p_dot_Ap, p_dot_b = level.dot(p, Ap), level.dot(p, rhs)
    # A cycle is never this far off, unless its rhs is the rounding left on a singular region.
    if not 0 < p_dot_b < _MOST_LENGTH * p_dot_Ap:
        return p
    r = combine(work.field(level, "r"), 1.0, rhs, -p_dot_b / p_dot_Ap, Ap)
    z = cycle(level, work, r, None, kind)
    z_dot_Ap, z_dot_r = level.dot(z, Ap), level.dot(z, r)
    curvature = level.dot(z, level.apply(z, Ap)) - z_dot_Ap * (z_dot_Ap / p_dot_Ap)
    length = z_dot_r / curvature if abs(z_dot_r) < _MOST_LENGTH * curvature else 0.0
    return combine(p, (p_dot_b - length * z_dot_Ap) / p_dot_Ap, p, length, z)
