"""The plan of a medium's levels: how each is held, coarsened and smoothed, and why.

No option can force a coarse node that joins what the medium separates.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...equations.lattice import Lattice
from ...equations.poisson.discretisation import Discretisation
from ...equations.poisson.separation import condition_of, has_fast_transform, separate
from ...multigrid.level import require_grid_memory
from ...multigrid.method import Method, Request
from ...runtime.vectors import power_of_two
from ...smoothers import Jacobi, Line, Vanka
from .. import thresholds
from ..bricks.masks import Masks
from ..bricks.tier import BrickTier, can_be_numbered
from ..direct.banded import FactorTier
from ..direct.modes import ModeTier
from ..graph.cells import Cells
from ..graph.tier import GraphTier, Nodes
from ..grid.pairing import Spacing, coarse_grid, sample_of
from ..grid.survey import Survey
from ..grid.tier import GridTier, bytes_per_cell
from ..tier import CoarseningKind, LevelPlan, Tier
from . import methods
from .schedule import scheduled


@dataclass(frozen=True)
class Plan:
    lattice: Lattice
    method: Method
    levels: tuple[LevelPlan, ...]

    @classmethod
    def of(cls, lattice: Lattice, method: Method, levels: list[LevelPlan]) -> Plan:
        return cls(lattice, method, scheduled(levels, method))

    @property
    def is_smooth_throughout(self) -> bool:
        """If not, a weakly held body's error may stand still while all else falls."""
        kinds = [level.coarsening for level in self.levels]
        return self.levels[0].tier.is_smooth and "aggregates" not in kinds

    def under(self, method: Method) -> Plan:
        """The same coarse spaces with other smoothing, cycles or precision."""
        first, *rest = self.levels
        if first.layout == "grid":  # its weights are stored for one precision and one smoother
            return _on_grids(_first_grid(self.lattice, method), first.reason)
        if rest:
            first = _smoothed(first.tier, method, first.reason)
            rest = [replace(level, sweeps=_on_aggregates(method).sweeps) for level in rest]
        return Plan.of(self.lattice, method, [first, *rest])


class _Start(NamedTuple):
    """The finest grid, cut into blocks: for lines along an axis, if one is named."""

    tier: GridTier
    spacing: Spacing
    method: Method
    line: int | None


def make_plan(lattice: Lattice, request: Request) -> Plan:
    methods.check_request(request)
    plan = _first_that_suits(lattice, request)
    if request.levels and plan.levels[-1].tier.loses_weak_links:
        plan = _first_that_suits(lattice, request._replace(levels=None))
        *upper, last = plan.levels
        reason = f"at levels={request.levels}, factors would lose weak links"
        return replace(plan, levels=(*upper, replace(last, reason=reason)))
    return plan


def _first_that_suits(lattice: Lattice, request: Request) -> Plan:
    """Of factors, modes, octets, grids and graphs."""
    is_default, is_direct = request == Request(), request.accel == "direct"
    if (is_default or (is_direct and request.levels == 1)) and (
        plan := _factored(lattice, request)
    ):
        return plan
    if (is_default or is_direct) and (plan := _in_modes(lattice, request)):
        return plan
    reason = _against_grids(lattice, request)
    is_porous = _share_free(lattice) < thresholds.BRICK_FREE
    if (reason or is_porous) and (plan := _in_bricks(lattice, request)):
        return plan
    if reason:
        return _on_graphs(lattice, request, reason)
    start = _first_grid(lattice, methods.choose_method(request, "grid"))
    if request.precision == "single" and start.method.precision != "single":
        raise ValueError("This medium is too stiff for precision='single'; use 'auto' or 'double'.")
    reason = "grids were asked for" if methods.needs_grids(request) else "its cells fill vectors"
    smoothing_is_open = (request.smoother, request.sweeps, request.chebyshev) == (None, None, None)
    axes = _axes_for_lines(start) if smoothing_is_open else []
    if layered := _recut_along_any(start, axes):
        start, reason = layered, "it has layers, which lines cross"
    elif not methods.needs_grids(request) and (obstacle := _against_points(start.tier, axes)):
        del start
        return _on_graphs(lattice, request, obstacle)
    plan = _on_grids(start, reason)
    if request.cycle is None and plan.is_smooth_throughout:  # a W cycle would revisit nothing
        return replace(plan, method=replace(plan.method, cycle="V"))
    return plan


def _factored(lattice: Lattice, request: Request) -> Plan | None:
    """None unless the medium is small, and its contrasts leave the factors enough digits."""
    grid = lattice.grid
    if not lattice.is_small or grid.slabs.is_distributed or not lattice.free_count:
        return None
    tier = FactorTier(lattice)
    if tier.size * tier.bandwidth**2 > thresholds.FACTOR_WORK or tier.loses_weak_links:
        return None
    return _direct(lattice, request._replace(levels=1), tier, "it is small")


def _in_modes(lattice: Lattice, request: Request) -> Plan | None:
    parts = separate(lattice) if isinstance(lattice, Discretisation) else "it has no axes"
    if isinstance(parts, str):
        if request.accel == "direct":
            raise ValueError(
                f"accel='direct' needs a separable problem, but {parts}. Leave accel out; "
                "levels=1 then factors any medium that is small enough."
            )
        return None
    dense = [each for each in parts.across.values() if not has_fast_transform(each.grid)]
    sizes = [each.grid.size for each in dense]
    entries = max(sizes, default=0) ** 2 / lattice.grid.size
    is_dear = sum(sizes) > thresholds.DENSE_MODES or entries > thresholds.MODES_PER_CELL
    is_inexact = any(condition_of(each) > thresholds.MODE_CONDITION for each in dense)
    if (is_dear or is_inexact) and request.accel != "direct":
        return None
    return _direct(lattice, request, ModeTier(lattice, parts), "it is separable")


def _direct(lattice: Lattice, request: Request, tier: Tier, reason: str) -> Plan:
    """Its method is that of the cycle which serves for all but solving."""
    cycle = request._replace(accel="auto", precision="double")
    method = methods.choose_method(cycle, "graph" if _against_grids(lattice, cycle) else "grid")
    return Plan(lattice, replace(method, accel="direct"), (_exact(tier, reason),))


def _share_free(lattice: Lattice) -> float:
    return lattice.free_count / lattice.grid.size


def _against_grids(lattice: Lattice, request: Request) -> str:
    """Why grids cannot serve or would not pay, if that is so."""
    grid = lattice.grid
    if (reason := methods.against_grids(request, grid)) or methods.needs_grids(request):
        return reason
    if request.accel is None or request.cycle in ("W", "F"):
        return "plain, W and F cycles rest on Galerkin operators"
    if grid.size < thresholds.GRID_CELLS:
        return "it is small"
    if grid.shape[-1] < thresholds.GRID_ROW or grid.ndim == 1:
        return "its rows would not fill vectors"
    return "most cells are solid" if _share_free(lattice) < thresholds.GRID_FREE else ""


def _in_bricks(lattice: Lattice, request: Request) -> Plan | None:
    """None unless the medium is a large 3D mask, of one material, whose pores fill their blocks."""
    grid = lattice.grid
    if not methods.allows_bricks(request) or grid.ndim != 3 or min(grid.shape) < 3:
        return None
    if lattice.free is None or grid.size < thresholds.BRICK_CELLS:
        return None
    material = lattice.material()
    if material is None or max(material.conductances) > thresholds.BRICK_ANISOTROPY * min(
        material.conductances
    ):
        return None
    weakest = max(material.conductances) / thresholds.BRICK_DIAGONAL_TERMS
    if (
        material.shift
        and not weakest <= material.shift <= weakest * thresholds.BRICK_DIAGONAL_TERMS**2
    ):
        return None
    masks = Masks(lattice.free)
    cells, pieces = grid.comm.total(np.array([masks.cells.sum(), masks.pieces.sum()]))
    if cells < max(thresholds.BRICK_CELLS, thresholds.BRICK_FILL * pieces):
        return None
    if not can_be_numbered(grid, masks):
        return None
    tier = BrickTier(lattice, masks, material)
    if tier.weakest_tie < weakest:
        return None
    method = methods.choose_method(request, "bricks")
    first = _smoothed(tier, method, "it is a mask of one material")
    return Plan.of(lattice, method, [first, *_graphs(tier.aggregate(), tier.size, method, 1)])


def _on_graphs(lattice: Lattice, request: Request, reason: str) -> Plan:
    method, nodes = methods.choose_method(request, "graph"), Nodes.of_cells(cells := Cells(lattice))
    # A small medium is solved outright, unless the caller wants to see a smoother at work.
    enough = thresholds.DENSE_NODES if method.smoother is None and not method.levels else 1
    if (size := nodes.graph.size) <= enough or method.levels == 1:
        return Plan.of(lattice, method, [_exact(GraphTier(nodes.graph, cells), reason)])
    coarsening, coarse = nodes.aggregated()
    smoothing_is_open = (request.smoother, request.sweeps, method.accel) == (None, None, "cg")
    is_coarse = size > thresholds.LARGE_AGGREGATES * coarse.graph.size
    if smoothing_is_open and is_coarse and size > thresholds.LARGE_GRAPH:
        method = replace(method, sweeps=thresholds.SWEEPS_OVER_LARGE_AGGREGATES)
    first = _smoothed(GraphTier(nodes.graph, cells, coarsening), method, reason)
    del nodes
    return Plan.of(lattice, method, [first, *_graphs(coarse, size, method, 1)])


def _first_grid(lattice: Lattice, method: Method) -> _Start:
    grid, (spacing, strongest) = lattice.grid, sample_of(lattice)
    require_grid_memory(grid, bytes_per_cell(grid.ndim, method, spacing.cells_below()))
    scale = power_of_two(strongest or 1.0) if method.precision == "single" else 1.0
    _cut(tier := GridTier.of(lattice, method, scale), spacing)
    if method.precision == "single" and not _suits_single_precision(tier.survey, method):
        del tier
        return _first_grid(lattice, replace(method, precision="double"))
    axes = method.smoother.axes(grid.ndim) if isinstance(method.smoother, Line) else ()
    is_cut = len(axes) == 1 and _try_recutting(tier, spacing, axes[0])
    return _Start(tier, spacing, method, axes[0] if is_cut else None)


def _axes_for_lines(start: _Start) -> list[int]:
    """Those worth a try: any if blocks break already, or else the short axis of flat cells with
    jumps, whose blocks would break a few levels down."""
    tier, spacing, pairings = start.tier, start.spacing, start.tier.pairings
    if _has_too_many_extras(tier):
        return list(range(len(pairings)))
    if not tier.survey.has_jumps:
        return []
    if spacing.is_stretched:  # its wide cells may be flat for one level only
        pairings = spacing.coarser(pairings).pairings()
    axes = [axis for axis, each in enumerate(pairings) if each.coarse_size < each.size]
    # Each rank may leave one cell over.
    all_are_flat = len(axes) == 1 and pairings[axes[0]].unpaired <= tier.slabs.holders
    return axes if all_are_flat else []


def _recut_along_any(start: _Start, axes: list[int]) -> _Start | None:
    for axis in axes:
        stays_on_rank = axis or not start.tier.slabs.is_distributed
        if stays_on_rank and _try_recutting(start.tier, start.spacing, axis):
            return start._replace(method=_smoothed_by(start.method, axis), line=axis)
    return None


def _against_points(tier: GridTier, axes_for_lines: list[int]) -> str:
    """Why a grid with a point smoother would save nothing over a graph, if that is so."""
    survey = tier.survey
    is_stiff = survey.greatest_diagonal > thresholds.BROKEN_CONTRAST * survey.least_diagonal
    is_empty = survey.cells < thresholds.BROKEN_FREE * tier.size
    if _has_too_many_extras(tier) and (is_stiff or is_empty):
        return "it is rough from cell to cell"
    is_barred = axes_for_lines == [0] and tier.slabs.is_distributed
    return "lines across its layers would cross ranks" if is_barred else ""


def _on_grids(start: _Start, reason: str) -> Plan:
    return Plan.of(start.tier.lattice, start.method, _grids(*start, reason))


def _grids(
    tier: GridTier, spacing: Spacing, method: Method, line: int | None, reason: str
) -> list[LevelPlan]:
    """From one that is cut already, levels stay grids while nearly every block is one piece.

    If they are cut for lines along an axis, that axis stays whole for as long as they match.
    """
    levels: list[LevelPlan] = []
    own, cells = method, tier.size
    while True:
        coarse, depth = spacing.coarser(tier.pairings), len(levels) + 1
        is_last = coarse.grid.size <= thresholds.EXACT_CELLS or depth + 1 == method.levels
        extras = tier.survey.extras + tier.extras.total
        if obstacle := _against_another_grid(tier, coarse, is_last):
            tier.cut_into(spacing.all_pairs(), thresholds.FIRM_FOR_GRAPHS)
            first, *rest = _graphs(tier.aggregate(), cells, own, depth)
            return [*levels, _smoothed(tier, own, reason), replace(first, reason=obstacle), *rest]
        has_slopes = method.sharpen and tier.is_smooth and not extras
        levels += [_smoothed(tier, own, reason, "blocks with slopes" if has_slopes else "blocks")]
        tier, spacing = tier.coarser_grid(coarse.grid, _smoothed_by(method, None)), coarse
        if is_last:
            free = Cells(tier.lattice)
            return [*levels, _exact(GraphTier(free.graph(), free), "it is the last")]
        _cut(tier, spacing)
        if line is not None and not _try_recutting(tier, spacing, line):
            line = None
        own = _smoothed_by(method, line)
        reason = f"{'nearly ' * bool(extras)}every block above is one piece"


def _against_another_grid(tier: GridTier, coarse: Spacing, is_last: bool) -> str:
    """Extras can neither move between ranks nor be solved for exactly."""
    grid, has_extras = tier.lattice.grid, tier.survey.extras + tier.extras.total > 0
    leaves_ranks = coarse.grid.slabs != coarse_grid(grid, tier.pairings).slabs
    if _has_too_many_extras(tier) or (has_extras and (is_last or leaves_ranks)):
        return "blocks would join what the medium separates"
    return "no cells above can be paired" if coarse.grid.size == grid.size else ""


def _cut(tier: GridTier, spacing: Spacing) -> None:
    pairings = spacing.pairings()
    blocks = math.prod(axis.coarse_size for axis in pairings)
    tier.cut_into(pairings, thresholds.FIRM, thresholds.EXTRAS * blocks)


def _try_recutting(tier: GridTier, spacing: Spacing, axis: int) -> bool:
    """Returns whether it could be. If not, the tier keeps its blocks."""
    pairings = spacing.pairings(whole=axis)
    shrinks = spacing.grid.shape[axis] > 1 and any(
        each.coarse_size < each.size for each in pairings
    )
    return shrinks and tier.cut_across(axis, pairings, thresholds.FIRM)


def _has_too_many_extras(tier: GridTier) -> bool:
    return tier.survey.extras + tier.extras.total > thresholds.EXTRAS * tier.survey.blocks


def _smoothed_by(method: Method, line: int | None) -> Method:
    """Points, or lines along an axis, in their fastest form."""
    smoother = Jacobi() if line is None else Line(line, "jacobi")
    sweeps = methods.tuned_sweeps(smoother)
    return replace(method, smoother=smoother, sweeps=(sweeps, sweeps), chebyshev=True)


def _graphs(nodes: Nodes, cells: int, method: Method, depth: int) -> list[LevelPlan]:
    """The levels of aggregates, from this depth on, below so many cells."""
    enough = max(thresholds.EXACT_NODES, cells // thresholds.CELLS_PER_EXACT_NODE)
    enough = 1 if method.levels else min(enough, thresholds.DENSE_NODES)
    levels: list[LevelPlan] = []
    while nodes.graph.size > enough and depth + len(levels) + 1 != method.levels:
        coarsening, coarse = nodes.aggregated()
        tier, nodes = GraphTier(nodes.graph, None, coarsening), coarse
        levels += [_smoothed(tier, _on_aggregates(method), "only strong links join")]
    return [*levels, _exact(GraphTier(nodes.graph), "it is the last")]


def _on_aggregates(method: Method) -> Method:
    """More than one sweep would not pay."""
    sweeps = (min(method.sweeps[0], 1), min(method.sweeps[1], 1))
    return replace(method, smoother=None, sweeps=sweeps, chebyshev=False, precision="double")


def _suits_single_precision(survey: Survey, method: Method) -> bool:
    has_patches = isinstance(method.smoother, Vanka)
    bearable = thresholds.SINGLE_PATCH_CONTRAST if has_patches else thresholds.SINGLE_CONTRAST
    is_weakly_held = 0 < survey.diagonal_terms < thresholds.SINGLE_HOLD * survey.diagonals
    return 0 < survey.greatest_diagonal <= bearable * survey.least_diagonal and not is_weakly_held


def _smoothed(
    tier: Tier, method: Method, reason: str, coarsening: CoarseningKind = "aggregates"
) -> LevelPlan:
    smoothing = (method.smoother, method.sweeps, method.chebyshev)
    return LevelPlan(tier, tier.layout, tier.size, method.precision, reason, coarsening, *smoothing)


def _exact(tier: Tier, reason: str) -> LevelPlan:
    return LevelPlan(tier, tier.layout, tier.size, "double", reason)
