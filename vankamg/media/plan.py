"""The plan of a medium's levels: how each is held, coarsened and smoothed, and why.

Options choose smoothing and precision. Only the medium chooses the coarse spaces.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..multigrid.level import SHRINKAGE_PER_REVISIT
from ..multigrid.method import Method, Request
from ..problem.lattice import Lattice
from ..smoothers import Jacobi, Vanka
from . import methods, thresholds
from .graphs.cells import Cells
from .graphs.tier import GraphTier, Nodes
from .grids.lattice import Span
from .grids.survey import Survey
from .grids.tier import GridTier, require_room
from .octets.masks import Masks
from .octets.tier import OctetTier, can_be_numbered
from .tier import LevelPlan, Tier


@dataclass(frozen=True)
class Plan:
    lattice: Lattice
    method: Method
    levels: tuple[LevelPlan, ...]

    def under(self, method: Method) -> Plan:
        """The same layout with other smoothing, cycles or precision."""
        first, *rest = self.levels
        if first.layout == "grid":  # its weights are stored for one precision and one smoother
            return _on_grids(self.lattice, method, first.reason)
        return _scheduled(
            self.lattice, method, [_smoothed(first.tier, method, first.reason), *rest]
        )


def make_plan(lattice: Lattice, request: Request) -> Plan:
    methods.check_request(request)
    free = 1.0 if lattice.free is None else lattice.count_free() / lattice.grid.size
    reason = methods.against_grids(request, lattice.grid)
    if not reason and not methods.needs_grids(request):
        reason = _against_grids(lattice, request, free)
    if (reason or free < thresholds.OCTET_FREE) and (plan := _in_octets(lattice, request)):
        return plan
    if reason:
        return _on_graphs(lattice, request, reason)
    method = methods.choose_method(request, "grid")
    first = _first_grid(lattice, method)
    if not (methods.needs_grids(request) or _coarsens_well(first)):
        del first
        return _in_octets(lattice, request) or _on_graphs(lattice, request, "blocks do not suit it")
    if method.precision == "single" and not _suits_singles(first.coarsening.survey, method):
        if request.precision == "single":
            raise ValueError(
                "This medium is too stiff for precision='single'; use 'auto' or 'double'."
            )
        del first
        first = _first_grid(lattice, method := replace(method, precision="double"))
    plan = _on_grids(lattice, method, "its cells fill the grid", first)
    if request.cycle is None and all(level.visits != "twice" for level in plan.levels[:-1]):
        return replace(plan, method=replace(method, cycle="V"))  # the same, by its plainer name
    return plan


def _against_grids(lattice: Lattice, request: Request, free: float) -> str:
    """Why grids would not pay, if they would not."""
    grid = lattice.grid
    if request.accel is None or request.cycle in ("W", "F"):
        return "plain, W and F cycles rest on Galerkin operators"
    if grid.size < thresholds.GRID_CELLS:
        return "it is small"
    if grid.shape[-1] < thresholds.GRID_ROW or grid.ndim == 1:
        return "its rows would not fill vectors"
    stretch = max(
        (max(axis.steps) / min(axis.steps) for axis in grid.axes if axis.steps), default=1
    )
    if stretch > thresholds.GRID_STRETCH:
        return "it is stretched"
    return "most cells are solid" if free < thresholds.GRID_FREE else ""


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
    return _scheduled(lattice, method, [first, *_graphs(tier.aggregate(), tier.size, method, 1)])


def _on_graphs(lattice: Lattice, request: Request, reason: str) -> Plan:
    method = methods.choose_method(request, "graph")
    levels = _graphs_of_cells(lattice, method, reason, 0)
    is_ours = request.smoother is None and request.sweeps is None and method.accel == "cg"
    least = max(
        thresholds.LARGE_GRAPH,
        thresholds.LARGE_AGGREGATES * levels[1:2][0].size if levels[1:] else np.inf,
    )
    if is_ours and levels[0].size > least:
        method = replace(method, sweeps=(2, 2))
        levels[0] = replace(levels[0], sweeps=method.sweeps)
    return _scheduled(lattice, method, levels)


def _graphs_of_cells(lattice: Lattice, method: Method, reason: str, depth: int) -> list[LevelPlan]:
    nodes = Nodes.of_cells(cells := Cells(lattice))
    # A small medium is solved outright, unless the caller wants to see a smoother at work.
    enough = thresholds.DENSE_NODES if method.smoother is None and not method.levels else 1
    if nodes.graph.size <= enough or depth + 1 == method.levels:
        return [_exact(GraphTier(nodes.graph, cells, None), reason)]
    coarsening, coarse = nodes.aggregated()
    tier = GraphTier(nodes.graph, cells, coarsening)
    return [_smoothed(tier, method, reason), *_graphs(coarse, tier.size, method, depth + 1)]


def _graphs(nodes: Nodes, cells: int, method: Method, depth: int) -> list[LevelPlan]:
    """The levels of aggregates, from this depth on. They stand for so many cells."""
    # W cycles come very often to a large medium's last levels, where calls outweigh the work.
    enough = min(max(thresholds.EXACT_NODES, cells // 1000), thresholds.DENSE_NODES)
    # On aggregates, more than one sweep would not pay.
    own = replace(method, smoother=None, chebyshev=False, precision="double")
    own = replace(own, sweeps=(min(own.sweeps[0], 1), min(own.sweeps[1], 1)))
    levels: list[LevelPlan] = []
    while nodes.graph.size > (1 if method.levels else enough):
        if depth + len(levels) + 1 == method.levels:
            break
        coarsening, coarse = nodes.aggregated()
        tier, nodes = GraphTier(nodes.graph, None, coarsening), coarse
        levels.append(_smoothed(tier, own, "aggregates join only what is strongly linked"))
    return [*levels, _exact(GraphTier(nodes.graph, None, None), "it is the last")]


def _first_grid(lattice: Lattice, method: Method) -> GridTier:
    require_room(lattice.grid, method)
    spans = [Span(1, size) for size in lattice.grid.shape]
    return GridTier(lattice, spans, method, None)


def _on_grids(lattice: Lattice, method: Method, reason: str, first: GridTier | None = None) -> Plan:
    """Below the finest level, all are smoothed by Jacobi with Chebyshev weights."""
    tier = first or _first_grid(lattice, method)
    levels, own = [], method
    while True:
        is_smooth = tier.coarsening.has_all_links and not tier.coarsening.survey.jumps
        kind = "blocks with slopes" if method.sharpen and is_smooth else "blocks"
        levels.append(replace(_smoothed(tier, own, reason), coarsening=kind))
        coarse, above = tier.coarsening.coarse, tier
        size, depth = coarse.grid.size, len(levels)
        if size > thresholds.EXACT_CELLS and depth + 1 != method.levels:
            # Thin cells smooth more slowly along their long sides.
            sweeps = 3 + any(span.has_thin_end for span in coarse.spans)
            own = replace(method, smoother=Jacobi(), sweeps=(sweeps, sweeps), chebyshev=True)
            tier = GridTier(coarse, coarse.spans, own, tier.weights.scale)
            if _coarsens_well(tier, size / lattice.grid.size):
                continue
            if size >= thresholds.WORTH_VECTORS:
                nodes, cells = tier.aggregate()
                levels += [_smoothed(tier, own, "blocks would join what the medium separates")]
                return _scheduled(lattice, method, levels + _graphs(nodes, cells, own, depth + 1))
        plain = replace(method, smoother=None, sweeps=(1, 1), chebyshev=False, precision="double")
        levels += _graphs_of_cells(coarse, plain, "it is small", depth)
        above.coarse_cells = levels[depth].tier.cells
        return _scheduled(lattice, method, levels)


def _coarsens_well(tier: GridTier, share: float = 1.0) -> bool:
    survey = tier.coarsening.survey
    if survey.broken_blocks or tier.coarsening.coarse.grid.size == tier.lattice.grid.size:
        return False
    if survey.split_blocks and share < 1:  # a thin wall would hide what lies behind it
        return False
    if share < thresholds.SMALL_SHARE:
        # Thin cells at the end of an axis make their blocks poor, but harmlessly.
        thin = (axis for axis in tier.coarsening.pairings if axis.span.has_thin_end)
        at_ends = sum(survey.blocks / axis.coarse_size for axis in thin)
        return not survey.stiff_blocks and survey.poor_blocks <= at_ends
    is_rare = (
        survey.split_blocks <= 0.015 * tier.lattice.grid.ndim * survey.blocks
        and survey.poor_blocks <= 0.02 * survey.blocks
    )
    return is_rare and survey.stiff_blocks <= (20 + 1e-3 * survey.blocks) * (share == 1)


def _suits_singles(survey: Survey, method: Method) -> bool:
    has_patches = isinstance(method.smoother, Vanka)
    bearable = thresholds.SINGLE_PATCH_CONTRAST if has_patches else thresholds.SINGLE_CONTRAST
    is_weakly_held = 0 < survey.sinks < thresholds.SINGLE_HOLD * survey.diagonals
    return 0 < survey.greatest_diagonal <= bearable * survey.least_diagonal and not is_weakly_held


def _smoothed(tier: Tier, method: Method, reason: str) -> LevelPlan:
    smoothing = (method.smoother, method.sweeps, method.chebyshev)
    return LevelPlan(
        tier, tier.layout, tier.size, method.precision, reason, "aggregates", *smoothing
    )


def _exact(tier: GraphTier, reason: str) -> LevelPlan:
    return LevelPlan(tier, tier.layout, tier.size, "double", reason)


def _scheduled(lattice: Lattice, method: Method, levels: list[LevelPlan]) -> Plan:
    """Settle how often each level is visited, and the gain of each coarse correction."""
    grids = [level for level in levels if level.coarsening not in ("aggregates", None)]
    top, visits = levels[len(grids)], ["once"] * len(levels)
    small = (
        n for n, each in enumerate(grids) if each.size < thresholds.KRYLOV_SHARE * levels[0].size
    )
    if method.sharpen and (accelerated := next(small, 0)):
        visits[accelerated] = "Krylov"
    affordable = getattr(top.tier, "free_cells", top.size) / thresholds.FIRST_SHRINKAGE
    own = (min(top.sweeps[0], 1), min(top.sweeps[1], 1))
    for depth in range(len(grids) + 1, len(levels)):
        levels[depth] = replace(levels[depth], sweeps=own)
        if levels[depth].size <= affordable:
            visits[depth], affordable = "twice", levels[depth].size / SHRINKAGE_PER_REVISIT
    wanted = thresholds.GAIN_WITH_TWO_SWEEPS if min(top.sweeps) > 1 else thresholds.GAIN
    bound = 1.0  # on a level's cycle times A; a second visit brings it back to 1
    for depth in reversed(range(len(grids), len(levels) - 1)):
        bound = 1.0 if method.cycle != "V" and visits[depth + 1] == "twice" else bound
        gain = min(wanted, thresholds.MOST_OVERSHOOT / bound)
        levels[depth], bound = replace(levels[depth], gain=gain), bound * gain
    planned = (replace(level, visits=each) for level, each in zip(levels, visits, strict=True))
    return Plan(lattice, method, tuple(planned))
