"""The Fourier analysis of a box's hierarchy, and the cases where that analysis fails."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...lfa.model import LevelModel, Transfer
from ...lfa.multilevel import cycle_factor
from ...lfa.scalar import ScalarOperator
from ...multigrid.method import Method
from ...smoothers import Line, RedBlack, is_coloured
from ...stencil import ConstantStencil
from .axes import BoxAxis, operator_stencil
from .grid import BoxGrid
from .level import BoxLevel
from .relaxation import relaxation_of
from .transfers import MEAN_BLUR, Pair, nests, sharpening_filters

# Points along the longest axis, and along any axis whose coarse points miss the fine ones.
_SHORTEST_GRID = 8
_SHORTEST_DRIFT = 12
DRIFT_LENGTH = 7  # in points; scripts/fit_constants.py fits it


def predict_factor(finest: BoxLevel) -> float:
    """Return the factor of one cycle on an infinite grid that is coarsened like this one."""
    levels, method = [finest.grid], finest.method
    for _ in finest.hierarchy()[1:]:
        levels.append(levels[-1].coarser)
    revisited = [level.worth_revisiting for level in finest.hierarchy()]
    if len(levels) == 1:
        return 0.0
    for reason in _obstacles(levels, method):
        raise ValueError(f"No prediction applies: {reason}. Use measured_factor().")
    top, *below = _runs(levels)
    # Only a V cycle, which visits them once, is held back by its lower levels.
    below = [run for run in below if max(run[0].shape) >= _SHORTEST_GRID]
    runs = [top, *below] if method.cycle == "V" else [top]
    return max(cycle_factor(_models(run, method, revisited), method.cycle) for run in runs)


def _obstacles(levels: Sequence[BoxGrid], method: Method) -> Iterator[str]:
    """Yield whatever would part the measured factor from the analysis by more than about 0.03."""
    finest = levels[0]
    is_galerkin = method.coarse_operator == "galerkin"
    halved_sizes = itertools.compress(finest.shape, finest.coarsened)
    if max(finest.shape) < _SHORTEST_GRID or 2 in halved_sizes:
        yield f"a grid of shape {finest.shape} is mostly boundary, which Fourier analysis ignores"
    for axis, line in enumerate(finest.axes):
        if all(nests(level.pairs[axis]) for level in levels[:-1] if level.coarsened[axis]):
            continue
        uneven = f"the {line.size} points of axis {axis} do not halve exactly on every level"
        if line.size < _SHORTEST_DRIFT:
            yield f"{uneven}, and the analysis of such an axis needs {_SHORTEST_DRIFT} or more"
        if is_galerkin and line.transfer_kind == "cell":
            yield f"{uneven}, so the coarse operators are only roughly Galerkin"
    if is_galerkin and any(boundary.alpha for line in finest.axes for boundary in line.boundaries):
        yield "beside a Robin boundary, the coarse operators are only roughly Galerkin"
    if method.chebyshev and _reaches_past_a_robin_point(finest, method):
        yield "a wide smoother is slower beside a strong Robin boundary than anywhere else"
    if isinstance(method.smoother, RedBlack) and any(
        _breaks_colours(level, method) for level in levels[:-1]
    ):
        yield "a boundary between points, or an odd period, breaks red-black's chequerboard"
    if isinstance(method.smoother, Line):
        yield from _obstacles_to_lines(levels[:-1], method.smoother, sum(method.sweeps))


def _obstacles_to_lines(levels: Sequence[BoxGrid], line: Line, sweeps: int) -> Iterator[str]:
    for level, along in itertools.product(levels, line.axes(levels[0].ndim)):
        if level.operator.radius[along] > 1:
            yield "Galerkin operators between cells reach two points, and lines solve only for one"
        periods = [each.size for a, each in enumerate(level.axes) if each.periodic and a != along]
        if is_coloured(line) and sweeps < 4 and any(size > 1 and size % 2 for size in periods):
            yield "an odd period, on some level, puts two lines of one colour side by side"


def _reaches_past_a_robin_point(level: BoxGrid, method: Method) -> bool:
    """Return whether a wide smoother reaches past a point with a strong Robin condition.

    Its reflection then has the wrong sign, which shows where one axis is coarsened alone.
    """
    radius = relaxation_of(method.smoother, level.operator, level.coarsened).stencil.radius
    lines = itertools.compress(zip(level.axes, radius, strict=True), level.coarsened)
    return sum(level.coarsened) == 1 and any(
        reach > 1 and max(axis.boundary_diagonals) > axis.coupling for axis, reach in lines
    )


def _breaks_colours(level: BoxGrid, method: Method) -> bool:
    """Return whether a point has a neighbour of its own colour, in a way that slows the cycle."""
    is_sensitive = sum(level.coarsened) == 1 or sum(method.sweeps) == 1
    for axis in level.axes:
        between = [each.kind for each in axis.boundaries if each.gap == 1 and not axis.periodic]
        has_seam = axis.size % 2 if axis.periodic else between
        if axis.size > 1 and has_seam and (is_sensitive or set(between) - {"dirichlet"}):
            return True
    return False


def _runs(levels: Sequence[BoxGrid]) -> Iterator[Sequence[BoxGrid]]:
    """Cut the hierarchy wherever an axis runs out: below that, the grid has fewer dimensions."""
    start = 0
    for depth, level in enumerate(levels):
        if level is levels[-1] or level.shape.count(1) > levels[start].shape.count(1):
            yield levels[start : depth + 1]
            start = depth


def _models(levels: Sequence[BoxGrid], method: Method, revisited: list[bool]) -> list[LevelModel]:
    """Return a model of each level, with spacings that double exactly and axes that never end."""
    axes, models = levels[0].axes, []
    for depth, (fine, coarse) in enumerate(itertools.pairwise(levels)):
        operator = operator_stencil(axes, fine.shift)
        *both, _ = relaxation_of(method.smoother, operator, fine.coarsened).sweeps(method)
        if isinstance(method.smoother, RedBlack):  # zebra counts from a coarse point already
            origin = _shared_point(levels[depth:])
            both = [tuple(sweep.counted_from(origin) for sweep in way) for way in both]
        pre, post = both
        transfers = tuple(_transfer(pair, method.sharpen) for pair in fine.pairs)
        filters = sharpening_filters(fine.pairs)
        sharpening = ConstantStencil.product(filters) if method.sharpen else None
        waves = tuple(map(_waves, fine.axes))
        scalar = ScalarOperator(operator)
        models.append(LevelModel(scalar, pre, post, transfers, sharpening, revisited[depth], waves))
        axes = tuple(
            replace(real, size=ideal.size, spacing=2 * ideal.spacing) if halved else ideal
            for real, ideal, halved in zip(coarse.axes, axes, fine.coarsened, strict=True)
        )
    return [*models, LevelModel(ScalarOperator(operator_stencil(axes, levels[-1].shift)))]


def _waves(axis: BoxAxis) -> tuple[float, float]:
    """Return the lowest frequency that fits between the boundaries, and the step to the next."""
    step = 2 * math.pi / max(axis.half_steps, 1)
    angles = step * np.geomspace(1e-9, 1, 200)
    # Half a wave spans the axis, less up to a quarter for each boundary that anchors it weakly.
    alphas = [math.inf if each.has_value else each.alpha / axis.k for each in axis.boundaries]
    phases = math.pi * angles / step + sum(np.arctan2(angles / axis.spacing, a) for a in alphas)
    return float(np.interp(math.pi, phases, angles)), step * (1 + axis.periodic)


def _transfer(pair: Pair, sharpen: bool) -> Transfer:
    if not pair.shift:
        return None
    if nests(pair):
        return pair.fine.transfer_kind
    if sharpen:  # `evenly_blurred` gives every alignment one blur, and cos^p blurs by p / 16
        return 16 * MEAN_BLUR
    # The coarse points drift through every alignment. Midway ("cell") is the slowest, and the
    # longer the axis, the more closely the slowest error can gather there.
    return max(2.0, 3 - DRIFT_LENGTH / pair.fine.size)


def _shared_point(levels: Sequence[BoxGrid]) -> list[int]:
    """Return the finest index of the coarsest level's first point, where the analysis starts."""
    index = [0] * len(levels[0].axes)
    for fine in reversed(levels[:-1]):
        for axis in itertools.compress(range(len(index)), fine.coarsened):
            index[axis] = 2 * index[axis] + fine.first_coarse_point[axis]
    return index
