"""The multigrid cycles."""

from collections.abc import Iterator
from typing import NamedTuple

from ..level import Level
from ..runtime.vectors import Field


class Step(NamedTuple):
    u: Field | None
    norm: float
    verified: bool = True  # the norm is of the true residual, not of a recurrence


def cycle(level: Level, rhs: Field, guess: Field | None, kind: str) -> Field:
    if level.coarser is None:
        return level.solve_exactly(rhs)
    smoothed, coarse_rhs = level.descend(rhs, guess)
    return level.ascend(rhs, smoothed, correction(level.coarser, coarse_rhs, kind))


def correction(level: Level, rhs: Field, kind: str) -> Field:
    """Solve a coarse level roughly: one visit in a V cycle, two in the others."""
    first = cycle(level, rhs, None, kind)
    if kind == "V" or level.coarser is None or not level.worth_revisiting:
        return first
    return cycle(level, rhs, first, "V" if kind == "F" else kind)


def plain_cycles(level: Level, rhs: Field, guess: Field | None) -> Iterator[Step]:
    """The guess, then the result of each cycle."""
    assert level.coarser is not None
    descent = level.begin(rhs, guess)
    while True:
        yield Step(descent.u, descent.norm)
        coarse = correction(level.coarser, descent.coarse_rhs, level.method.cycle)
        descent = level.turn(rhs, descent.smoothed, coarse)
