"""Plain cycles in single precision, which halves the work, refining a solution in double."""

import math
from collections.abc import Iterator

import numpy as np

from ...krylov.recurrence import Recurrence
from ...multigrid.cycles import Step, correction
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field, power_of_two
from . import recipes
from .grid import BoxGrid
from .level import BoxLevel

_WORTH_COMPILING = 400_000  # unknowns
# Rounding a correction leaves a residual of 1e-7 times the condition number, as a share of the one
# that it corrects. That is noise, which the next cycle removes, but too much of it costs cycles.
_WORST_CONDITION = 1e8
_EPSILON = float(np.finfo(np.float32).eps)
# The true residual is formed again once rounding may make up this share of the running one.
_TRUSTED = 0.03


def suits_single_precision(grid: BoxGrid) -> bool:
    if grid.size < _WORTH_COMPILING:
        return False
    return grid.condition_number < _WORST_CONDITION and 1e-10 < grid.greatest_eigenvalue < 1e15


def refined_cycles(
    single: BoxLevel, double: BoxLevel, work: Workspace, rhs: Field, u: Field | None, target: float
) -> Iterator[Step]:
    """The guess, then the result of each cycle. The residual counts in multiples of `unit`."""
    coarser = single.require_coarser()
    # One array for both, since NumPy asks for huge pages only for large ones.
    residual, left = work.field(single, "residuals", 2 * single.local_size).reshape(2, -1)
    residual, norm, unit = _true_residual(double, rhs, u, residual, 1.0)
    running, peak = Recurrence(norm), math.nan
    while True:
        yield Step(u, norm, correction=peak)
        coarse_rhs, drift = single.descend(work, residual, None).coarse_rhs, 0.0
        while True:
            coarse = correction(coarser, work, coarse_rhs, single.method.cycle)
            peak = unit * coarser.peak(coarse)
            drift += unit * _rounding_from(single, coarse, norm / unit)
            limit = max(target, drift / _TRUSTED if drift > target / 4 else 0.0)
            goes_on, norm = running.is_worth_updating(limit), running.expected
            adds, u = u is not None, work.field(double, "u") if u is None else u
            restricted = single.restricted(work)
            ports = {"rhs": residual, "coarse": coarse, "out": left, "coarse_rhs": restricted}
            sums = single.streamed(recipes.refine, goes_on).run(
                adds, converted=u, unit=unit, **ports
            )
            if not goes_on or not (norm := unit * math.sqrt(sums[0])) > limit:
                break
            residual, left, coarse_rhs = left, residual, single.to_coarser(restricted)
            running.follow(norm)
            yield Step(u, norm, False, peak)
        expected = max(norm, drift)
        residual, norm, unit = _true_residual(double, rhs, u, residual, expected)
        running.correct(norm, expected)


def _true_residual(
    level: BoxLevel, rhs: Field, u: Field | None, out: Field, expected: float
) -> tuple[Field, float, float]:
    """The residual, its norm, and a unit that keeps it well inside the range of singles."""
    unit, narrow = power_of_two(expected), level.streamed(recipes.narrow_residual, u is not None)
    norm = math.sqrt(narrow.run(rhs=rhs, guess=u, converted=out, scale=1 / unit)[0])
    if 0 < norm < math.inf and not 1e-4 < norm / unit < 1e8:
        return _true_residual(level, rhs, u, out, norm)
    return out, norm, unit


def _rounding_from(level: BoxLevel, coarse: Field, norm: float) -> float:
    """About how far a turn on a residual of this norm leaves the next one from the truth.

    The operator takes differences first, so it rounds fluxes, which the energy x . r bounds.
    """
    stride = 61  # a sample is enough, and a prime avoids the grid's lines
    squares = level.total(float(np.square(coarse[::stride], dtype=np.float64).sum()))
    size = math.sqrt(stride * squares * level.size / level.require_coarser().size)
    return _EPSILON * (norm + math.sqrt(level.grid.operator.centre * size * norm))
