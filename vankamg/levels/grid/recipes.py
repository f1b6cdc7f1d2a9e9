"""The passes over a grid. A step of CG is two: `search`, then `advance`."""

from ...stream.pipeline import Stage
from .pipeline import MediumPipeline
from .smoothing import Smoothing


def descend(pipeline: MediumPipeline, smoothing: Smoothing, has_guess: bool) -> None:
    _way_down(
        pipeline, smoothing, pipeline.load("rhs"), pipeline.load("guess") if has_guess else None
    )


def ascend(pipeline: MediumPipeline, smoothing: Smoothing) -> None:
    _way_up(pipeline, smoothing, pipeline.load("rhs"))


def search(pipeline: MediumPipeline, smoothing: Smoothing | None, has_direction: bool) -> None:
    """The way up gives z, and CG's products follow while z is in the cache.

    With no smoothing, here and in the next, the cycle is run apart.
    """
    rhs = pipeline.load("rhs")
    z = _way_up(pipeline, smoothing, rhs) if smoothing else pipeline.load("guess")
    image = pipeline.apply(z)
    pipeline.peak(z)
    pipeline.dot(z, rhs)
    pipeline.dot(z, image)
    if has_direction:
        pipeline.dot(pipeline.load("direction"), image)


def advance(
    pipeline: MediumPipeline, smoothing: Smoothing | None, has_direction: bool, goes_on: bool
) -> None:
    """CG's updates run straight into the next way down, unless the residual is formed afresh."""
    direction = pipeline.load("z")
    if has_direction:
        direction = pipeline.load("direction", "share", direction)
    pipeline.store(direction, "next_direction")
    pipeline.convert(direction, "u_length")
    if goes_on:
        rhs = pipeline.residual(pipeline.load("rhs"), direction, "length")
        pipeline.store(rhs, "next_rhs")
        pipeline.norm(rhs)
        if smoothing:
            _way_down(pipeline, smoothing, rhs, None)


def apply(pipeline: MediumPipeline, diagonal_term: int) -> None:
    pipeline.store(pipeline.apply(pipeline.load("guess"), diagonal_term))


def residual(pipeline: MediumPipeline) -> None:
    pipeline.store(pipeline.residual(pipeline.load("rhs"), pipeline.load("guess")))


def _way_down(pipeline: MediumPipeline, smoothing: Smoothing, rhs: Stage, x: Stage | None) -> None:
    x = smoothing.before(pipeline, rhs, x)
    pipeline.store(x or pipeline.zeros(rhs))
    pipeline.restrict_residual(pipeline.residual(rhs, x))


def _way_up(pipeline: MediumPipeline, smoothing: Smoothing, rhs: Stage) -> Stage:
    x = smoothing.after(pipeline, rhs, pipeline.add_correction(pipeline.load("guess")))
    pipeline.store(x)
    return x
