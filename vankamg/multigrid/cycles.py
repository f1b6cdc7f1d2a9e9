"""The multigrid cycles.

They are defined here alone. All that a cycle does below the finest level is recorded the first time
that it runs in a workspace, and from then on replayed in compiled code.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..runtime import buffers
from ..runtime.jit import subroutine
from ..runtime.loops import parallel_loop
from ..runtime.threads import available_threads
from ..runtime.vectors import (
    Field,
    combine_by,
    elementwise,
    partial_products,
    pieces_in,
    power_of_two,
)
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
    if level.slabs.is_distributed:  # halos pass through Python
        return _visits(level, work, rhs, kind)
    key = (rhs.ctypes.data, kind, available_threads())
    return work.replayed(level, key, lambda: _visits(level, work, rhs, kind))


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


def _visits(level: Level, work: Workspace, rhs: Field, kind: str) -> Field:
    if level.coarser is None:
        return level.solve_in_cycle(work, rhs)
    first = cycle(level, work, rhs, None, kind)
    if level.takes_krylov_steps:
        return _k_cycle(level, work, rhs, work.set_aside(level, first, "first"), kind)
    if kind == "V" or not level.worth_revisiting:
        return first
    return cycle(level, work, rhs, first, "V" if kind == "F" else kind)


def _k_cycle(level: Level, work: Workspace, rhs: Field, p: Field, kind: str) -> Field:
    """Return the best blend of a first cycle p and a second one z (Notay's K cycle)."""
    products, weights = np.zeros((5, pieces_in(p) + 1)), np.empty(2)
    Ap = level.apply(p, work.field(level, "Ap"))
    _take_products(level, p, (Ap, rhs), products[:2])
    _weigh.run_once(products, False, weights)
    r = combine_by(work.field(level, "r"), weights, rhs, Ap)
    z = cycle(level, work, r, None, kind)
    _take_products(level, z, (Ap, r), products[2:4])
    _take_products(level, z, (level.apply(z, Ap),), products[4:])
    _weigh.run_once(products, True, weights)
    return combine_by(p, weights, p, z)


def _take_products(level: Level, x: Field, others: Sequence[Field], rows: np.ndarray) -> None:
    """Make each row add up to the product of x with another field. Its end is for other ranks."""
    for other, row in zip(others, rows, strict=True):
        partial_products(x, other, row[:-1])
    if level.slabs.is_distributed:
        rows[:, -1], rows[:, :-1] = level.total(rows[:, :-1].sum(axis=1)), 0.0


@parallel_loop
def _weigh(products: np.ndarray, has_z: bool, weights: Field, start: int, stop: int) -> None:
    """Set the weights of the rhs and A p in the second rhs; or once it has z, of p and z."""
    p_dot_Ap, p_dot_b = _sum(products[0]), _sum(products[1])
    # A cycle is never this far off, unless its rhs is the rounding left on a singular region.
    if not 0 < p_dot_b < _MOST_LENGTH * p_dot_Ap:
        weights[0], weights[1] = has_z, 0.0
    elif not has_z:
        weights[0], weights[1] = 1.0, -p_dot_b / p_dot_Ap
    else:
        z_dot_Ap, z_dot_r, z_dot_Az = _sum(products[2]), _sum(products[3]), _sum(products[4])
        curvature = z_dot_Az - z_dot_Ap * (z_dot_Ap / p_dot_Ap)
        length = z_dot_r / curvature if abs(z_dot_r) < _MOST_LENGTH * curvature else 0.0
        weights[0], weights[1] = (p_dot_b - length * z_dot_Ap) / p_dot_Ap, length


@subroutine
def _sum(values: Field) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
