"""The passes over a structured level. A step of CG is two: `search`, then `advance`."""

from ..stream.pipeline import Stage
from .pipeline import MediumPipeline
from .smoothing import Smoothing


def descend(level: MediumPipeline, smoothing: Smoothing, has_guess: bool) -> None:
    _way_down(level, smoothing, level.load("rhs"), level.load("guess") if has_guess else None)


def ascend(level: MediumPipeline, smoothing: Smoothing, has_guess: bool) -> None:
    _way_up(level, smoothing, level.load("rhs"), has_guess)


def search(level: MediumPipeline, smoothing: Smoothing, has_direction: bool) -> None:
    """The way up gives z, and CG's products follow while z is in the cache."""
    rhs = level.load("rhs")
    z = _way_up(level, smoothing, rhs, smoothing.sweeps[0] > 0)
    image = level.apply(z)
    level.peak(z)
    level.dot(z, rhs)
    level.dot(z, image)
    if has_direction:
        level.dot(level.load("direction"), image)


def advance(
    level: MediumPipeline, smoothing: Smoothing, has_direction: bool, goes_on: bool
) -> None:
    """CG's updates run straight into the next way down, unless the residual is formed afresh."""
    direction = level.load("z")
    if has_direction:
        direction = level.load("direction", "share", direction)
    level.store(direction, "next_direction")
    level.convert(direction, "u_length")
    if goes_on:
        rhs = level.residual(level.load("rhs"), direction, "length")
        level.store(rhs, "next_rhs")
        level.norm(rhs)
        _way_down(level, smoothing, rhs, None)


def apply(level: MediumPipeline) -> None:
    level.store(level.apply(level.load("guess")))


def _way_down(level: MediumPipeline, smoothing: Smoothing, rhs: Stage, x: Stage | None) -> None:
    x = smoothing.before(level, rhs, x)
    if x and smoothing.sweeps[0]:
        level.store(x)
    level.restrict_residual(level.residual(rhs, x))


def _way_up(level: MediumPipeline, smoothing: Smoothing, rhs: Stage, has_guess: bool) -> Stage:
    x = smoothing.after(
        level, rhs, level.add_correction(level.load("guess") if has_guess else None)
    )
    level.store(x)
    return x
