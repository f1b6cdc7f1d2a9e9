"""The passes over a level of Stokes flow. Each crosses memory once, for all the parts together."""

from ...lfa.stokes import CoupledSweep
from .pipeline import FlowPipeline


def descend(pipeline: FlowPipeline, sweep: CoupledSweep, count: int, has_guess: bool) -> None:
    rhs = pipeline.load_flow("rhs")
    x = pipeline.load_flow("guess") if has_guess else None
    for _ in range(count):
        x = pipeline.smooth(rhs, x, sweep)
    if x and count:
        pipeline.store_flow(x)
    pipeline.restrict_residual(pipeline.residual(rhs, x))


def ascend(pipeline: FlowPipeline, sweep: CoupledSweep, count: int, has_guess: bool) -> None:
    x = pipeline.add_correction(pipeline.load_flow("guess") if has_guess else None)
    rhs = pipeline.load_flow("rhs") if count else x
    for _ in range(count):
        x = pipeline.smooth(rhs, x, sweep)
    pipeline.store_flow(pipeline.trimmed(x))


def apply(pipeline: FlowPipeline) -> None:
    pipeline.store_flow(pipeline.trimmed(pipeline.apply(pipeline.load_flow("guess"))))


def true_residual(pipeline: FlowPipeline, has_guess: bool, narrows: bool) -> None:
    """With the squared norm of each part. It is scaled if it `narrows` to singles."""
    rhs = pipeline.load_flow("rhs")
    left = pipeline.residual(rhs, pipeline.load_flow("guess") if has_guess else None)
    for part in pipeline.trimmed(left):
        pipeline.norm(part)
        if narrows:
            pipeline.convert(part, "scale")
        else:
            pipeline.store(part)
