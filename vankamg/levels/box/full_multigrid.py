"""Full multigrid: each level starts from the answer of the level below."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...krylov.stationary import repeated_cycles
from ...krylov.system import Iterate
from ...mesh.boundaries import BoundaryData, whole_boundaries
from ...multigrid.cycles import correction
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ...stream import recipes
from .grid import BoxGrid
from .level import BoxLevel
from .transfers import averaging, cubic, lagrange


def full_multigrid(
    level: BoxLevel, work: Workspace, sides: Sequence[Field], is_finest: bool = True
) -> list[Iterate]:
    """Return the iterates on a level, given one right-hand side for it and for each below."""
    rhs = sides[0]
    if level.coarser is None:
        u = level.solve_exactly(rhs, sharpen=False)
        left = level.residual(rhs, u, work.field(level, "residual"))
        return [Iterate(None, level.norm(rhs)), Iterate(u, level.norm(left))]
    below, guess = (
        full_multigrid(level.coarser, work, sides[1:], False)[-1],
        work.spare(level, None),
    )
    level.streamed(recipes.interpolate, cubic).run(coarse=below.u, out=guess)
    # The guess is off by a few discretisation errors, so a fixed gain per level is enough. The
    # tuned cycle gains far more than it promises, so the costly last level can ask for less.
    gain = 10 if is_finest and level.method.sharpen else 100
    rate = level.relaxation.smoothing_factor ** sum(level.method.sweeps)
    count = math.ceil(math.log(gain) / -math.log(min(max(rate, 0.09), 0.9)))
    *iterates, last = itertools.islice(
        repeated_cycles(level, work, rhs, guess, level.method.cycle), count + 1
    )
    if is_finest and not last.is_partial:
        last = last._replace(error=_error_left(level, work, last.norm))
    return [*iterates, last]


def _error_left(level: BoxLevel, work: Workspace, norm: float) -> float:
    """Estimate the error more cheaply than another cycle would.

    The coarse levels find the smooth error, from the residual that the last pass restricted. The
    rough error is a few residuals over the diagonal.
    """
    coarser, restricted = level.require_coarser(), level.to_coarser(level.restricted(work))
    smooth = coarser.peak(correction(coarser, work, restricted, level.method.cycle))
    return smooth + 4 * norm / math.sqrt(level.size) / level.grid.operator.centre


def coarse_problems(
    level: BoxLevel,
    f: Field,
    boundaries: BoundaryData,
    pose: Callable[[BoxGrid, Field, BoundaryData], Field],
) -> Iterator[Field]:
    """Yield the right-hand side of the same problem on each coarser level."""
    whole = whole_boundaries(level.grid, boundaries)
    while (coarser := level.coarser) is not None:
        averaged = np.empty(level.to_coarser.source_size)
        level.streamed(recipes.average, averaging).run(rhs=f, coarse_rhs=averaged)
        f, grid = level.to_coarser(averaged), coarser.grid
        whole = {
            boundary: _sampled(data, boundary[0], level.grid, grid)
            for boundary, data in whole.items()
        }
        ours: BoundaryData = {
            boundary: grid.local(data, 0) if boundary[0] else data
            for boundary, data in whole.items()
        }
        yield pose(grid, f, ours)
        level = coarser


def _sampled(data: np.ndarray, normal: int, fine: BoxGrid, coarse: BoxGrid) -> np.ndarray:
    """Interpolate a boundary's data at the points of the coarser level."""
    for axis in (axis for axis in range(fine.ndim) if axis != normal):
        source, target = fine.axes[axis], coarse.axes[axis]
        points, weights = lagrange(source, target, np.arange(target.size))
        data = np.einsum("tp...,tp->...p", data[points % source.size], weights)
    return data
