"""The multigrid cycles."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..runtime import buffers
from ..runtime.vectors import Field, combine, elementwise, power_of_two
from .level import Level
from .operator import Workspace

_MOST_LENGTH = 10  # of a Krylov step, in cycles


class Step(NamedTuple):
    """An iterate, and what the iteration knows about it at no cost."""

    u: Field | None
    norm: float
    verified: bool = True  # the norm is of the true residual, not of a recurrence
    correction: float = math.nan  # the peak of a cycle's estimate of the previous iterate's error
    is_partial: bool = False  # pre-sweeps took a part of that error before it was estimated
    error: float = math.nan  # max|u - exact|, roughly, if the step has found it out
    look_ahead: Callable[[], float] | None = None  # the next step's `correction`, by its own cycle


def cycle(level: Level, work: Workspace, rhs: Field, guess: Field | None, kind: str) -> Field:
    if level.coarser is None:
        return level.solve_exactly(rhs)
    descent = level.descend(work, rhs, guess)
    coarse = correction(level.coarser, work, descent.coarse_rhs, kind)
    return level.ascend(work, rhs, descent.smoothed, coarse)


def single_cycle(level: Level, rhs: Field, kind: str) -> Field:
    """A cycle from zero for `matrix()` itself, between float64 fields, whatever the precision."""
    if level.precision is np.float64:
        return cycle(level, Workspace(), rhs, None, kind)
    unit = power_of_two(level.peak(rhs) or 1.0)
    narrow = elementwise(np.divide, rhs, unit, buffers.empty(rhs.size, level.precision))
    with np.errstate(under="ignore"):
        change = cycle(level, Workspace(), narrow, None, kind)
    return elementwise(np.multiply, change, unit / level.scale, buffers.empty(rhs.size), np.float64)


def correction(level: Level, work: Workspace, rhs: Field, kind: str) -> Field:
    """Solve a coarse level roughly: one visit in a V cycle, two in the others."""
    first = cycle(level, work, rhs, None, kind)
    if level.takes_krylov_steps:
        return _two_krylov_steps(level, work, rhs, work.set_aside(level, first, "first"), kind)
    if kind == "V" or level.coarser is None or not level.worth_revisiting:
        return first
    return cycle(level, work, rhs, first, "V" if kind == "F" else kind)


def _two_krylov_steps(level: Level, work: Workspace, rhs: Field, first: Field, kind: str) -> Field:
    """Notay's K cycle: the best blend of two cycles, the second on what the first has left."""
    image = level.apply(first, work.field(level, "image"))
    energy, slope = level.dot(first, image), level.dot(first, rhs)
    # A cycle is never this far off, unless its rhs is the rounding left on a floating region.
    if not 0 < slope < _MOST_LENGTH * energy:
        return first
    left = combine(work.field(level, "left"), 1.0, rhs, -slope / energy, image)
    second = cycle(level, work, left, None, kind)
    overlap, new_slope = level.dot(second, image), level.dot(second, left)
    new_energy = level.dot(second, level.apply(second, image)) - overlap * (overlap / energy)
    length = new_slope / new_energy if abs(new_slope) < _MOST_LENGTH * new_energy else 0.0
    return combine(first, (slope - length * overlap) / energy, first, length, second)


def plain_cycles(
    level: Level, work: Workspace, rhs: Field, guess: Field | None, kind: str
) -> Iterator[Step]:
    """The guess, then the result of each cycle."""
    coarser, descent = level.require_coarser(), level.begin(work, rhs, guess)
    yield Step(descent.u, descent.norm)
    while True:
        coarse = correction(coarser, work, descent.coarse_rhs, kind)
        peak, is_partial = coarser.peak(coarse), descent.smoothed is not descent.u
        descent = level.turn(work, rhs, descent.smoothed, coarse)
        yield Step(descent.u, descent.norm, True, peak, is_partial)


def direct_solves(level: Level, work: Workspace, rhs: Field, u: Field | None) -> Iterator[Step]:
    """The guess, then an exact solve, and iterative refinement of that."""
    left, peak = rhs, math.nan
    while True:
        if u is not None:
            left = level.residual(rhs, u, work.field(level, "residual"))
        yield Step(u, level.norm(left), correction=peak)
        change = level.solve_exactly(left)
        if u is not None:
            peak = level.peak(change)
        u = change if u is None else elementwise(np.add, u, change, u)
