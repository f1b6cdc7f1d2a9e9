"""The passes over a streamed level. Each crosses memory once, however many sweeps it holds."""

from .bands import Transfer, Weights
from .pipeline import Components, Pipeline


def descend(pipeline: Pipeline, has_guess: bool, measures: bool = False) -> None:
    """Pre-smooth, and restrict the residual. If it `measures`, it takes the guess's norm too."""
    rhs, x = pipeline.load("rhs"), _guess(pipeline, has_guess)
    if measures:
        _squared_norm(pipeline, pipeline.residual(rhs, x))
    _way_down(pipeline, rhs, x)


def ascend(pipeline: Pipeline, has_guess: bool) -> None:
    """Add the coarse correction, and post-smooth."""
    x = _way_up(pipeline, pipeline.load("rhs") if pipeline.post else (), has_guess)
    pipeline.store(pipeline.sharpened(x))


def smooth(pipeline: Pipeline, has_guess: bool) -> None:
    """Pre-smooth from zero, or post-smooth a guess, on a level that needs no coarser one."""
    rhs, x = pipeline.load("rhs"), _guess(pipeline, has_guess)
    for sweep in pipeline.post if has_guess else pipeline.pre:
        x = pipeline.smooth(rhs, x, sweep)
    pipeline.store(x)


def apply(pipeline: Pipeline) -> None:
    pipeline.store(pipeline.cleared(pipeline.apply(pipeline.load("guess"))))


def residual(pipeline: Pipeline) -> None:
    left = pipeline.residual(pipeline.load("rhs"), pipeline.load("guess"))
    pipeline.store(pipeline.cleared(left))


def true_residual(pipeline: Pipeline, has_guess: bool, narrows: bool) -> None:
    """Form the residual and its squared norm. It is scaled if it `narrows` to single precision."""
    left = pipeline.cleared(pipeline.residual(pipeline.load("rhs"), _guess(pipeline, has_guess)))
    _squared_norm(pipeline, left)
    if narrows:
        pipeline.convert(left, "scale")
    else:
        pipeline.store(left)


def turn(pipeline: Pipeline, has_guess: bool) -> None:
    """End one cycle and begin the next, which has no pre-sweeps, with the residual's norm."""
    rhs = pipeline.load("rhs")
    pipeline.store(x := _way_up(pipeline, rhs, has_guess))
    _squared_norm(pipeline, left := pipeline.residual(rhs, x))
    pipeline.restrict(left)


def refine(pipeline: Pipeline, goes_on: bool) -> None:
    """Take a `turn` on the residual equation in single precision, and add it to u in double."""
    rhs = pipeline.load("rhs")
    pipeline.convert(x := _way_up(pipeline, rhs, has_guess=False), "unit")
    if goes_on:
        pipeline.store(left := pipeline.residual(rhs, x))
        _squared_norm(pipeline, left)
        pipeline.restrict(left)


def search(pipeline: Pipeline, smooths: bool, has_direction: bool) -> None:
    """Do the first half of a CG iteration: end the cycle that gives z, and take z's products.

    Unless this pass and the next smooth, the cycle runs apart from them, and z is the "guess".
    """
    rhs = pipeline.load("rhs")
    z = _way_up(pipeline, rhs, has_guess=True) if smooths else pipeline.load("guess")
    if smooths:
        pipeline.store(z)
    Az = pipeline.apply(z)
    pipeline.peak(z)
    pipeline.dot(z, rhs)
    pipeline.dot(z, Az)
    if has_direction:
        pipeline.dot(pipeline.load("direction"), Az)


def advance(pipeline: Pipeline, smooths: bool, has_direction: bool, goes_on: bool) -> None:
    """Do the second half: update the direction, u and the residual, and begin the next cycle."""
    direction = pipeline.load("z")
    if has_direction:
        direction = pipeline.load("direction", "share", direction)
    pipeline.store(direction, "next_direction")
    pipeline.convert(direction, "u_length")
    if goes_on:
        rhs = pipeline.updated_residual(pipeline.load("rhs"), direction, "length")
        pipeline.store(rhs, "next_rhs")
        _squared_norm(pipeline, rhs)
        if smooths:
            _way_down(pipeline, rhs, ())


def interpolate(pipeline: Pipeline, weights: Weights) -> None:
    """Prolong a coarse field with other weights than the cycle's."""
    assert pipeline.transfer is not None
    pipeline.transfer = pipeline.transfer._replace(interpolation=weights)
    pipeline.store(pipeline.prolong(()))


def average(pipeline: Pipeline, weights: Weights) -> None:
    """Restrict a field with other weights than the cycle's."""
    assert pipeline.transfer is not None
    pipeline.transfer = Transfer.of(*pipeline.transfer[:2], weights)
    pipeline.restrict(pipeline.load("rhs"))


def _guess(pipeline: Pipeline, has_guess: bool) -> Components:
    return pipeline.load("guess") if has_guess else ()


def _squared_norm(pipeline: Pipeline, x: Components) -> None:
    pipeline.dot(x, x)


def _way_down(pipeline: Pipeline, rhs: Components, x: Components) -> None:
    for sweep in pipeline.pre:
        x = pipeline.smooth(rhs, x, sweep)
    if pipeline.pre:
        pipeline.store(x)
    pipeline.restrict(pipeline.residual(rhs, x))


def _way_up(pipeline: Pipeline, rhs: Components, has_guess: bool) -> Components:
    x = pipeline.prolong(_guess(pipeline, has_guess))
    for sweep in pipeline.post:
        x = pipeline.smooth(rhs, x, sweep)
    return pipeline.cleared(x)
