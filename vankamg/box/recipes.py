"""The passes over a box level. Each crosses memory once, however many sweeps it holds."""

from ..stream.pipeline import Stage
from .pipeline import BoxPipeline
from .transfers import cubic


def descend(level: BoxPipeline, has_guess: bool, measure: bool) -> None:
    rhs = level.load("rhs")
    x = level.load("guess") if has_guess else None
    if measure:
        level.norm(level.residual(rhs, x))
    for sweep in level.pre:
        x = level.smooth(rhs, x, sweep)
    if x and level.pre:
        level.store(x)
    level.restrict_residual(level.residual(rhs, x))


def ascend(level: BoxPipeline, has_guess: bool) -> None:
    level.store(level.sharpen(_corrected_and_smoothed(level, level.load("rhs"), has_guess)))


def turn(level: BoxPipeline, has_guess: bool) -> None:
    """With no pre-sweeps, the way up runs straight into the next way down."""
    rhs = level.load("rhs")
    x = _corrected_and_smoothed(level, rhs, has_guess)
    level.store(x)
    level.norm(level.residual(rhs, x))
    level.restrict_residual(level.residual(rhs, x))


def refine(level: BoxPipeline, goes_on: bool) -> None:
    """A turn on the residual equation in single precision: x goes onto u, in double."""
    rhs = level.load("rhs")
    x = _corrected_and_smoothed(level, rhs, has_guess=False)
    level.convert(x, "unit")
    if goes_on:
        left = level.residual(rhs, x)
        level.store(left)
        level.norm(left)
        level.restrict_residual(left)


def narrow_residual(level: BoxPipeline, has_guess: bool) -> None:
    left = level.residual(level.load("rhs"), level.load("guess") if has_guess else None)
    level.norm(left)
    level.convert(left, "scale")


def _corrected_and_smoothed(level: BoxPipeline, rhs: Stage, has_guess: bool) -> Stage:
    x = level.add_correction(level.load("guess") if has_guess else None)
    for sweep in level.post:
        x = level.smooth(rhs, x, sweep)
    return x


def apply(level: BoxPipeline) -> None:
    level.store(level.apply(level.load("guess")))


def residual(level: BoxPipeline) -> None:
    level.store(level.residual(level.load("rhs"), level.load("guess")))


def interpolate(level: BoxPipeline) -> None:
    level.store(level.add_correction(None, cubic))


def average(level: BoxPipeline) -> None:
    level.average(level.load("rhs"))
