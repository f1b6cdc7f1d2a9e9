"""How long a medium stays on grids, before the graph takes over."""

import numpy as np

from ..graph.cells import Cells
from ..graph.hierarchy import GraphHierarchy
from ..multigrid.level import Level
from ..multigrid.method import Method
from ..problem.lattice import Lattice
from ..runtime.vectors import power_of_two
from ..smoothers import Jacobi
from .coarsening import Coarsening, sample_of
from .handover import AggregatedLevel
from .lattice import Span
from .level import StructuredLevel, Tier
from .smoothing import JacobiSmoothing, Smoothing, smoothing_of
from .transfers import by_constants, by_slopes
from .weights import Weights

_SOLVED_EXACTLY = 400  # cells
_WORTH_VECTORS = 10_000  # cells
_NEGLIGIBLE = 0.03  # share of the finest level
# V cycles solve the deep levels too roughly, so the first below this share takes two Krylov steps.
_CHEAP = 0.07
_GRAPH = Method(None, "W", (1, 1), None, "galerkin", "cg")


def first_tier(lattice: Lattice, method: Method) -> Tier:
    spans = [Span(1, size) for size in lattice.grid.shape]
    return _tier(lattice, spans, smoothing_of(method), method.dtype, None)


def build_hierarchy(first: Tier, method: Method) -> StructuredLevel:
    """Below the finest level, all are smoothed by Jacobi with Chebyshev weights."""
    tiers, misfit = [first], None
    while misfit is None:
        lattice = tiers[-1].coarsening.coarse
        if lattice.grid.size <= _SOLVED_EXACTLY or len(tiers) + 1 == method.levels:
            break
        # Thin cells smooth more slowly along their long sides.
        sweeps = JacobiSmoothing.own_sweeps + any(span.has_thin_end for span in lattice.spans)
        smoothing = JacobiSmoothing(Jacobi(), (sweeps, sweeps), chebyshev=True)
        tier = _tier(lattice, lattice.spans, smoothing, method.dtype, first.weights.scale)
        if coarsens_well(tier, lattice.grid.size / first.lattice.grid.size):
            tiers.append(tier)
        else:
            misfit = tier
    level, cells = _graph_levels(lattice, misfit, method, len(tiers))
    small = (tier for tier in tiers if tier.lattice.grid.size < _CHEAP * first.lattice.grid.size)
    accelerated = next(small, None) if method.sharpen else None
    for tier in reversed(tiers):
        is_smooth = tier.coarsening.has_all_links and not tier.coarsening.survey.jumps
        interpolation = by_slopes if method.sharpen and is_smooth else by_constants
        level, cells = StructuredLevel(tier, interpolation, level, cells, tier is accelerated), None
    assert isinstance(level, StructuredLevel)
    return level


def _graph_levels(
    lattice: Lattice, tier: Tier | None, method: Method, depth: int
) -> tuple[Level, Cells | None]:
    """The first of them, and its nodes unless its fields are still a grid's."""
    most_levels = method.levels and method.levels - depth
    if tier is not None and lattice.grid.size >= _WORTH_VECTORS and most_levels != 1:
        return AggregatedLevel(tier, method.cycle, most_levels), None
    graphs = GraphHierarchy(lattice, _GRAPH, most_levels)
    return graphs.levels(method.cycle, _GRAPH.sweeps), graphs.cells


def coarsens_well(tier: Tier, share: float = 1.0) -> bool:
    """For a level with this share of the finest one's cells.

    Each stiff block costs CG about a step, and other flaws cost a few between them. That is less
    than the graph costs on the finest level, and more than it costs on a small one.
    """
    survey = tier.coarsening.survey
    if survey.broken_blocks or tier.coarsening.coarse.grid.size == tier.lattice.grid.size:
        return False
    if survey.split_blocks and share < 1:  # a thin wall would hide what lies behind it
        return False
    if share < _NEGLIGIBLE:
        # Thin cells at the end of an axis make their blocks poor, but harmlessly.
        thin = (axis for axis in tier.coarsening.pairings if axis.span.has_thin_end)
        at_ends = sum(survey.blocks / axis.coarse_size for axis in thin)
        return not survey.stiff_blocks and survey.poor_blocks <= at_ends
    is_rare = (
        survey.split_blocks <= 0.015 * tier.lattice.grid.ndim * survey.blocks
        and survey.poor_blocks <= 0.02 * survey.blocks
    )
    return is_rare and survey.stiff_blocks <= (20 + 1e-3 * survey.blocks) * (share == 1)


def _tier(
    lattice: Lattice,
    spans: list[Span],
    smoothing: Smoothing,
    precision: type,
    scale: float | None,
) -> Tier:
    grid = lattice.grid
    sample = sample_of(lattice)
    if scale is None:
        scale = power_of_two(sample.strong_diagonal) if precision is np.float32 else 1.0
    weights = Weights(grid, precision, scale, smoothing.halo, smoothing.extra_fields(grid.ndim))
    return Tier(lattice, weights, smoothing, Coarsening(lattice, spans, sample, weights.fill))
