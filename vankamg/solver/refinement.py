"""Plain cycles in single precision, refining a solution that stays in double."""

import math
from collections.abc import Iterator

from ..box.level import BoxLevel
from ..box.precision import SinglePrecision
from ..runtime.vectors import Field
from .cycles import Step, correction

# The true residual is formed again once rounding may make up this share of the running one.
_TRUSTED = 0.03


def refined_cycles(level: BoxLevel, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
    """The guess, then the result of each cycle, as `plain_cycles` gives them."""
    single = SinglePrecision(level)
    coarser = single.level.coarser
    assert coarser is not None
    residual, norm, unit = _true_residual(single, rhs, u, 1.0)
    at_floor = False
    while True:
        yield Step(u, norm)
        coarse_rhs, drift = single.level.descend(residual, None)[1], 0.0
        while True:
            coarse = correction(coarser, coarse_rhs, level.method.cycle)
            drift += single.rounding_from(coarse, unit)
            u, residual, norm, coarse_rhs = single.turn(residual, coarse, u, unit)
            if at_floor or not norm > target or drift > max(_TRUSTED * norm, target / 4):
                break
            yield Step(u, norm, verified=False)
        expected = max(norm, drift)
        residual, norm, unit = _true_residual(single, rhs, u, expected)
        at_floor = at_floor or norm > 4 * expected


def _true_residual(
    single: SinglePrecision, rhs: Field, u: Field | None, expected: float
) -> tuple[Field, float, float]:
    """The residual, its norm, and a unit that keeps it well inside the range of singles."""
    unit = math.ldexp(0.5, math.frexp(expected)[1])
    residual, norm = single.true_residual(rhs, u, unit)
    if 0 < norm < math.inf and not 1e-4 < norm / unit < 1e8:
        return _true_residual(single, rhs, u, norm)
    return residual, norm, unit
