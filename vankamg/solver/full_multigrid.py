"""Full multigrid: each level starts from the answer of the level below."""

import itertools
from collections.abc import Sequence

from ..box.level import BoxLevel
from ..runtime.vectors import Field
from .cycles import plain_cycles


def full_multigrid(
    level: BoxLevel, sides: Sequence[Field], is_finest: bool = True
) -> tuple[Field, list[float]]:
    """The solution for one right-hand side per level, and the finest level's residuals."""
    rhs = sides[0]
    if level.coarser is None:
        u = level.solve_exactly(rhs, is_correction=False)
        return u, [level.norm(rhs), level.norm(level.residual(rhs, u, level.buffer("residual")))]
    guess = level.interpolate(full_multigrid(level.coarser, sides[1:], False)[0])
    steps = plain_cycles(level, rhs, guess)
    first = next(steps)
    norms, u = [first.norm], guess
    # The guess is off by a few discretisation errors, so a fixed gain per level is enough. The
    # tuned cycle gains far more than it promises, so the costly last level can ask for less.
    gain = 10 if is_finest and level.method.sharpens else 100
    for step in itertools.islice(steps, level.cycles_to_gain(gain)):
        assert step.u is not None
        norms.append(step.norm)
        u = step.u
    return u, norms
