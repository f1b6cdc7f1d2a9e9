"""The plan of a medium's levels: how each is held, coarsened and smoothed, and why.

Options choose smoothing and precision. Only the medium chooses the coarse spaces.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..multigrid.backend import require_grid_memory
from ..multigrid.method import Method, Request
from ..problem.discretisation import Discretisation
from ..problem.lattice import Lattice
from ..problem.separation import has_fast_transform, separate
from ..runtime.vectors import power_of_two
from ..smoothers import Jacobi, Line, Vanka
from . import methods, thresholds
from .graphs.cells import Cells
from .graphs.tier import GraphTier, Nodes
from .grids.pairing import Spacing, sample_of
from .grids.survey import Survey
from .grids.tier import GridTier, bytes_per_cell
from .octets.masks import Masks
from .octets.tier import OctetTier, can_be_numbered
from .schedule import scheduled
from .tier import CoarseningKind, LevelPlan, Tier


@dataclass(frozen=True)
class Plan:
    lattice: Lattice
    method: Method
    levels: tuple[LevelPlan, ...]

    @classmethod
    def of(cls, lattice: Lattice, method: Method, levels: list[LevelPlan]) -> Plan:
        return cls(lattice, method, scheduled(levels, method))

    def under(self, method: Method) -> Plan:
        """The same coarse spaces with other smoothing, cycles or precision."""
        first, *rest = self.levels
        if first.layout == "grid":  # its weights are stored for one precision and one smoother
            return _on_grids(self.lattice, method, first.reason)
        if rest:
            first = _smoothed(first.tier, method, first.reason)
            rest = [replace(level, sweeps=_on_aggregates(method).sweeps) for level in rest]
        return Plan.of(self.lattice, method, [first, *rest])


def make_plan(lattice: Lattice, request: Request) -> Plan:
    methods.check_request(request)
    if (request.accel == "direct" or request == Request()) and (
        plan := _in_modes(lattice, request)
    ):
        return plan
    reason, is_porous = (
        _against_grids(lattice, request),
        _share_free(lattice) < thresholds.OCTET_FREE,
    )
    if (reason or is_porous) and (plan := _in_octets(lattice, request)):
        return plan
    if reason:
        return _on_graphs(lattice, request, reason)
    reason = "grids were asked for" if methods.needs_grids(request) else "its cells fill vectors"
    is_ours = (request.smoother, request.sweeps, request.chebyshev) == (None, None, None)
    plan = _on_grids(lattice, methods.choose_method(request, "grid"), reason, is_ours)
    if request.precision == "single" != plan.method.precision:
        raise ValueError("This medium is too stiff for precision='single'; use 'auto' or 'double'.")
    if request.cycle is None and all(level.layout == "grid" for level in plan.levels[:-1]):
        return replace(plan, method=replace(plan.method, cycle="V"))  # the same, by a plainer name
    return plan


def _in_modes(lattice: Lattice, request: Request) -> Plan | None:
    """Its method is that of the cycle which serves for all but solving."""
    parts = separate(lattice) if isinstance(lattice, Discretisation) else "it has no axes"
    if isinstance(parts, str):
        if request.accel == "direct":
            raise ValueError(
                f"accel='direct' needs a separable problem, but {parts}. Leave accel out; or "
                "pass levels=1, which factors any medium that is small enough."
            )
        return None
    dense = [each.grid.size for each in parts.across.values() if not has_fast_transform(each.grid)]
    is_dear = (
        sum(dense) > thresholds.DENSE_MODES
        or max(dense, default=0) ** 2 > thresholds.MODES_PER_CELL * lattice.grid.size
    )
    if is_dear and request.accel != "direct":
        return None
    from .modes.level import (
        ModeTier,  # late, so that other media do not wait for SciPy's transforms
    )

    cycle = request._replace(accel="auto", precision="double")
    method = methods.choose_method(cycle, "graph" if _against_grids(lattice, cycle) else "grid")
    level = LevelPlan(
        ModeTier(lattice, parts), "modes", lattice.grid.size, "double", "it is separable"
    )
    return Plan(lattice, replace(method, accel="direct"), (level,))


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


def _in_octets(lattice: Lattice, request: Request) -> Plan | None:
    """None unless the medium is a large 3D mask, of one material, whose pores fill their blocks."""
    grid = lattice.grid
    if not methods.allows_octets(request) or grid.ndim != 3 or min(grid.shape) < 3:
        return None
    if lattice.free is None or grid.size < thresholds.OCTET_CELLS:
        return None
    material = lattice.material()
    if material is None or max(material.links) > thresholds.OCTET_ANISOTROPY * min(material.links):
        return None
    weakest = max(material.links) / thresholds.OCTET_SINKS
    if material.shift and not weakest <= material.shift <= weakest * thresholds.OCTET_SINKS**2:
        return None
    masks = Masks(lattice.free)
    cells, pieces = grid.team.total(np.array([masks.cells.sum(), masks.pieces.sum()]))
    if cells < max(thresholds.OCTET_CELLS, thresholds.OCTET_FILL * pieces):
        return None
    if not can_be_numbered(grid, masks):
        return None
    tier = OctetTier(lattice, masks, material)
    if tier.weakest_tie < weakest:
        return None
    method = methods.choose_method(request, "octets")
    first = _smoothed(tier, method, "it is a mask of one material")
    return Plan.of(lattice, method, [first, *_graphs(tier.aggregate(), tier.size, method, 1)])


def _on_graphs(lattice: Lattice, request: Request, reason: str) -> Plan:
    method, nodes = methods.choose_method(request, "graph"), Nodes.of_cells(cells := Cells(lattice))
    # A small medium is solved outright, unless the caller wants to see a smoother at work.
    enough = thresholds.DENSE_NODES if method.smoother is None and not method.levels else 1
    if (size := nodes.graph.size) <= enough or method.levels == 1:
        return Plan.of(lattice, method, [_exact(nodes, cells, reason)])
    coarsening, coarse = nodes.aggregated()
    is_ours = request.smoother is None and request.sweeps is None and method.accel == "cg"
    if is_ours and size > max(
        thresholds.LARGE_GRAPH, thresholds.LARGE_AGGREGATES * coarse.graph.size
    ):
        method = replace(method, sweeps=(2, 2))
    first = _smoothed(GraphTier(nodes.graph, cells, coarsening), method, reason)
    del nodes
    return Plan.of(lattice, method, [first, *_graphs(coarse, size, method, 1)])


def _on_grids(lattice: Lattice, method: Method, reason: str, may_take_lines: bool = False) -> Plan:
    spacing, strongest = sample_of(lattice)
    require_grid_memory(
        lattice.grid, bytes_per_cell(lattice.grid.ndim, method, _cells_below(spacing))
    )
    scale = power_of_two(strongest or 1.0) if method.precision == "single" else 1.0
    _cut(first := GridTier.of(lattice, method, scale), spacing)
    if method.precision == "single" and not _suits_singles(first.survey, method):
        del first
        return _on_grids(lattice, replace(method, precision="double"), reason, may_take_lines)
    line = None
    if isinstance(method.smoother, Line) and method.smoother.axis is not None:
        (axis,) = method.smoother.axes(lattice.grid.ndim)
        line = axis if _cut_for_lines(first, spacing, axis) else None
    elif may_take_lines and _has_too_many_extras(first):
        axes = range(lattice.grid.slabs.is_distributed, lattice.grid.ndim)
        line = next((axis for axis in axes if _cut_for_lines(first, spacing, axis)), None)
        if line is not None:
            method, reason = (
                _smoothed_by(Line(line, "jacobi"), method),
                "it has layers, which lines cross",
            )
    return Plan.of(lattice, method, _grids(first, spacing, method, line, reason))


def _grids(
    tier: GridTier, spacing: Spacing, method: Method, line: int | None, reason: str
) -> list[LevelPlan]:
    """From one that is cut already, levels stay grids while nearly every block is one piece.

    If they are cut for lines along an axis, that axis stays whole for as long as they match.
    """
    levels, own, cells = [], method, tier.size
    while True:
        coarse, depth = spacing.coarser(tier.pairings), len(levels) + 1
        is_last = coarse.grid.size <= thresholds.EXACT_CELLS or depth + 1 == method.levels
        extras = tier.survey.extras + len(tier.extras.sinks)
        if (
            _has_too_many_extras(tier)
            or (extras and is_last)
            or coarse.grid.size == spacing.grid.size
        ):
            tier.cut_into(spacing.all_pairs(), thresholds.FIRM_FOR_GRAPHS)
            first, *rest = _graphs(tier.aggregate(), cells, own, depth)
            first = replace(first, reason="blocks would join what the medium separates")
            return [*levels, _smoothed(tier, own, reason), first, *rest]
        has_slopes = method.sharpen and tier.is_smooth and not extras
        levels += [_smoothed(tier, own, reason, "blocks with slopes" if has_slopes else "blocks")]
        own = _smoothed_by(Jacobi(), method)
        tier, spacing = tier.coarser_grid(coarse.grid, own), coarse
        if is_last:
            free = Cells(tier.lattice)
            return [*levels, _exact(Nodes.of_cells(free), free, "it is the last")]
        reason = "nearly every block is one piece" if extras else "every block is one piece"
        _cut(tier, spacing)
        line = line if line is not None and _cut_for_lines(tier, spacing, line) else None
        own = own if line is None else _smoothed_by(Line(line, "jacobi"), method)


def _cut(tier: GridTier, spacing: Spacing) -> None:
    pairings = spacing.pairings()
    blocks = math.prod(axis.coarse_size for axis in pairings)
    tier.cut_into(pairings, thresholds.FIRM, thresholds.EXTRAS * blocks)


def _cut_for_lines(tier: GridTier, spacing: Spacing, axis: int) -> bool:
    pairings = spacing.pairings(whole=axis)
    shrinks = any(each.coarse_size < each.size for each in pairings)
    return (
        shrinks
        and spacing.grid.shape[axis] > 1
        and tier.cut_across(axis, pairings, thresholds.FIRM)
    )


def _has_too_many_extras(tier: GridTier) -> bool:
    """Their lists do not cross ranks, so on those any is too many."""
    most = 0 if tier.slabs.is_distributed else thresholds.EXTRAS * tier.survey.blocks
    return tier.survey.extras + len(tier.extras.sinks) > most


def _smoothed_by(smoother: Jacobi | Line, method: Method) -> Method:
    sweeps = methods.tuned_sweeps(smoother)
    return replace(method, smoother=smoother, sweeps=(sweeps, sweeps), chebyshev=True)


def _graphs(nodes: Nodes, cells: int, method: Method, depth: int) -> list[LevelPlan]:
    """The levels of aggregates, from this depth on, below so many cells."""
    # W cycles come very often to a large medium's last levels, where calls outweigh the work.
    enough = min(max(thresholds.EXACT_NODES, cells // 1000), thresholds.DENSE_NODES)
    levels: list[LevelPlan] = []
    while (
        nodes.graph.size > (1 if method.levels else enough)
        and depth + len(levels) + 1 != method.levels
    ):
        coarsening, coarse = nodes.aggregated()
        tier, nodes = GraphTier(nodes.graph, None, coarsening), coarse
        levels += [_smoothed(tier, _on_aggregates(method), "only strong links join")]
    return [*levels, _exact(nodes, None, "it is the last")]


def _on_aggregates(method: Method) -> Method:
    """More than one sweep would not pay."""
    sweeps = (min(method.sweeps[0], 1), min(method.sweeps[1], 1))
    return replace(method, smoother=None, sweeps=sweeps, chebyshev=False, precision="double")


def _cells_below(finest: Spacing) -> float:
    """On all the coarse grids, for each of the finest's."""
    spacing, total = finest, 0
    while (coarse := spacing.coarser(spacing.pairings())).grid.size < spacing.grid.size:
        spacing, total = coarse, total + coarse.grid.size
        if spacing.grid.size < finest.grid.size / 20:
            break
    return total / finest.grid.size


def _suits_singles(survey: Survey, method: Method) -> bool:
    has_patches = isinstance(method.smoother, Vanka)
    bearable = thresholds.SINGLE_PATCH_CONTRAST if has_patches else thresholds.SINGLE_CONTRAST
    is_weakly_held = 0 < survey.sinks < thresholds.SINGLE_HOLD * survey.diagonals
    return 0 < survey.greatest_diagonal <= bearable * survey.least_diagonal and not is_weakly_held


def _smoothed(
    tier: Tier, method: Method, reason: str, coarsening: CoarseningKind = "aggregates"
) -> LevelPlan:
    smoothing = (method.smoother, method.sweeps, method.chebyshev)
    return LevelPlan(tier, tier.layout, tier.size, method.precision, reason, coarsening, *smoothing)


def _exact(nodes: Nodes, cells: Cells | None, reason: str) -> LevelPlan:
    return LevelPlan(
        GraphTier(nodes.graph, cells, None), "graph", nodes.graph.size, "double", reason
    )
