"""The passes over a box level. Each crosses memory once, however many sweeps it holds."""

from ...stream.pipeline import Stage
from .pipeline import BoxPipeline
from .transfers import cubic


def descend(pipeline: BoxPipeline, has_guess: bool, measure: bool) -> None:
    rhs = pipeline.load("rhs")
    x = pipeline.load("guess") if has_guess else None
    if measure:
        pipeline.norm(pipeline.residual(rhs, x))
    for sweep in pipeline.pre:
        x = pipeline.smooth(rhs, x, sweep)
    if x and pipeline.pre:
        pipeline.store(x)
    pipeline.restrict_residual(pipeline.residual(rhs, x))


def ascend(pipeline: BoxPipeline, has_guess: bool) -> None:
    pipeline.store(
        pipeline.sharpen(_corrected_and_smoothed(pipeline, pipeline.load("rhs"), has_guess))
    )


def turn(pipeline: BoxPipeline, has_guess: bool) -> None:
    """With no pre-sweeps, the way up runs straight into the next way down."""
    rhs = pipeline.load("rhs")
    x = _corrected_and_smoothed(pipeline, rhs, has_guess)
    pipeline.store(x)
    pipeline.norm(pipeline.residual(rhs, x))
    pipeline.restrict_residual(pipeline.residual(rhs, x))


def refine(pipeline: BoxPipeline, goes_on: bool) -> None:
    """A turn on the residual equation in single precision: x goes onto u, in double."""
    rhs = pipeline.load("rhs")
    x = _corrected_and_smoothed(pipeline, rhs, has_guess=False)
    pipeline.convert(x, "unit")
    if goes_on:
        left = pipeline.residual(rhs, x)
        pipeline.store(left)
        pipeline.norm(left)
        pipeline.restrict_residual(left)


def narrow_residual(pipeline: BoxPipeline, has_guess: bool) -> None:
    left = pipeline.residual(pipeline.load("rhs"), pipeline.load("guess") if has_guess else None)
    pipeline.norm(left)
    pipeline.convert(left, "scale")


def _corrected_and_smoothed(pipeline: BoxPipeline, rhs: Stage, has_guess: bool) -> Stage:
    x = pipeline.add_correction(pipeline.load("guess") if has_guess else None)
    for sweep in pipeline.post:
        x = pipeline.smooth(rhs, x, sweep)
    return x


def apply(pipeline: BoxPipeline) -> None:
    pipeline.store(pipeline.apply(pipeline.load("guess")))


def residual(pipeline: BoxPipeline) -> None:
    pipeline.store(pipeline.residual(pipeline.load("rhs"), pipeline.load("guess")))


def interpolate(pipeline: BoxPipeline) -> None:
    pipeline.store(pipeline.add_correction(None, cubic))


def average(pipeline: BoxPipeline) -> None:
    pipeline.average(pipeline.load("rhs"))
