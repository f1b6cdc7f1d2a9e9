"""The planner, which chooses how each level of a medium is stored, coarsened and smoothed.

No option can force a coarse node that joins what the medium separates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...equations.lattice import Lattice
from ...equations.poisson.discretisation import Discretisation
from ...equations.poisson.separation import condition_of, has_fast_transform, separate
from ...multigrid.level import require_grid_memory
from ...multigrid.method import Method, Request
from ...runtime.vectors import power_of_two
from ...smoothers import Jacobi, Line, Vanka
from .. import thresholds
from ..bricks.borders import Borders
from ..bricks.coarsening import BrickAggregates
from ..bricks.layout import Bricks, can_be_numbered
from ..bricks.level import BrickLevel
from ..bricks.masks import Masks
from ..direct.banded import BandedLevel
from ..graph.aggregation import BlockKeys
from ..graph.cells import Cells
from ..graph.coarsening import Nodes, coarsen
from ..graph.level import GraphLevel
from ..graph.operator import GraphOperator
from ..grid.coarsening import rediscretised
from ..grid.galerkin import galerkin_graph
from ..grid.level import AggregatedLevel, BlockLevel, ScreenedLevel
from ..grid.operator import GridOperator
from ..grid.pairing import CellSizes, coarse_grid, sample_of
from ..grid.pipeline import JacobiPipeline, LinePipeline, empty_operator, line_axes, pipeline_for
from ..grid.survey import Survey, survey_for_lines, survey_of
from ..medium import MediumLevel
from . import methods
from .hierarchy import link
from .order import in_best_order


@dataclass(frozen=True)
class Plan:
    """A medium's levels, from fine to coarse, and the method that they make up."""

    method: Method
    levels: Sequence[MediumLevel]

    @classmethod
    def of(cls, method: Method, levels: Sequence[MediumLevel]) -> Plan:
        link(levels, method)
        return cls(method, levels)

    @property
    def is_smooth_throughout(self) -> bool:
        """Whether there are no jumps. Otherwise a weakly anchored body's error may stand still."""
        kinds = [level.coarsening for level in self.levels]
        return self.levels[0].is_smooth and "aggregates" not in kinds

    def under(self, method: Method) -> Plan:
        """Return the same coarse spaces with other smoothing, cycles or precision."""
        first, *rest = self.levels
        if first.layout == "grid":  # its operator is stored for one precision and one smoother
            return _on_grids(_first_grid(first.lattice, method), first.reason)
        below = [level.under(_on_aggregates(method)) for level in rest]
        return Plan.of(method, [first.under(method), *below])


class _Grid(NamedTuple):
    """A grid that is yet to become a level. Its blocks suit lines along the axis `line`, if any."""

    lattice: Lattice
    operator: GridOperator
    spacing: CellSizes
    survey: Survey
    method: Method
    line: int | None = None

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        operator: GridOperator,
        spacing: CellSizes,
        method: Method,
        with_lines: Method | None = None,
    ) -> _Grid:
        """Survey a grid `with_lines` if its blocks suit that method, or else for the other."""
        pairings = spacing.pairings()
        if with_lines and len(axes := line_axes(with_lines, lattice)) == 1:
            unsplit = survey_of(operator, pairings, thresholds.STRONG_FACE, most_overflow=-1)
            points = cls(lattice, operator, spacing, unsplit, method)
            if grid := points.for_lines(axes[0], with_lines):
                return grid
        most = thresholds.OVERFLOW * math.prod(axis.coarse.size for axis in pairings)
        survey = survey_of(operator, pairings, thresholds.STRONG_FACE, most)
        return cls(lattice, operator, spacing, survey, method)

    @property
    def splits_too_often(self) -> bool:
        return self.survey.overflow > thresholds.OVERFLOW * self.survey.blocks

    def for_lines(self, axis: int, method: Method, must_match: bool = False) -> _Grid | None:
        """Return it with blocks that suit a method's lines along an axis, if it can have such."""
        pairings = self.spacing.pairings(whole=axis)
        if self.spacing.grid.shape[axis] == 1 or not any(each.shift for each in pairings):
            return None
        survey = survey_for_lines(self.operator, self.survey, pairings, axis, must_match)
        return None if survey is None else self._replace(survey=survey, method=method, line=axis)


def make_plan(lattice: Lattice, request: Request) -> Plan:
    methods.check_request(request)
    plan = _first_that_suits(lattice, request)
    if request.levels and plan.levels[-1].loses_weak_edges():
        plan = _first_that_suits(lattice, request._replace(levels=None))
        plan.levels[-1].reason = f"at levels={request.levels}, factors would lose weak edges"
    return plan


def _first_that_suits(lattice: Lattice, request: Request) -> Plan:
    """Try factors, modes, bricks, grids and graphs, in that order."""
    is_default, is_direct = request == Request(), request.accel == "direct"
    may_factor = is_default or (is_direct and request.levels == 1)
    if may_factor and (plan := _factored(lattice, request)):
        return plan
    if (is_default or is_direct) and (plan := _in_modes(lattice, request)):
        return plan
    is_porous = _share_free(lattice) < thresholds.BRICK_FREE
    if is_porous and (plan := _in_bricks(lattice, request)):
        return plan
    given, lattice = lattice, in_best_order(lattice)
    reason = _against_grids(lattice, request)
    if reason and not is_porous and (plan := _in_bricks(given, request)):
        return plan
    if reason:
        return _on_graphs(lattice, request, reason)
    smoothing_is_open = (request.smoother, request.sweeps, request.chebyshev) == (None, None, None)
    grid = _first_grid(lattice, methods.choose_method(request, "grid"), smoothing_is_open)
    if request.precision == "single" and grid.method.precision != "single":
        raise ValueError("This medium is too stiff for precision='single'; use 'auto' or 'double'.")
    reason = "grids were asked for" if methods.needs_grids(request) else "its cells fill vectors"
    axes = _axes_for_lines(grid) if smoothing_is_open and grid.line is None else []
    grid = _with_lines_along_any(grid, axes) or grid
    if smoothing_is_open and grid.line is not None:
        reason = "it has layers, which lines cross"
    elif not methods.needs_grids(request) and (obstacle := _against_points(grid, axes)):
        del grid
        return _on_graphs(lattice, request, obstacle)
    plan = _on_grids(grid, reason)
    if request.cycle is None and plan.is_smooth_throughout:  # a W cycle would revisit nothing
        return replace(plan, method=replace(plan.method, cycle="V"))
    return plan


def _factored(lattice: Lattice, request: Request) -> Plan | None:
    """Return a plan if the medium is small, and its contrasts leave the factors enough digits."""
    if not lattice.is_small or lattice.grid.is_distributed or not lattice.free_count:
        return None
    level = BandedLevel(lattice, "it is small")
    if level.size * level.bandwidth**2 > thresholds.FACTOR_WORK or level.loses_weak_edges():
        return None
    return _direct(level, request._replace(levels=1))


def _in_modes(lattice: Lattice, request: Request) -> Plan | None:
    """Return a plan if the medium is separable, and its transforms are cheap and exact enough."""
    separation = separate(lattice) if isinstance(lattice, Discretisation) else "it has no axes"
    if isinstance(separation, str):
        if request.accel == "direct":
            raise ValueError(
                f"accel='direct' needs a separable problem, but {separation}. Leave accel out; "
                "levels=1 then factors any medium that is small enough."
            )
        return None
    dense = [each for each in separation.across.values() if not has_fast_transform(each.grid)]
    sizes = [each.grid.size for each in dense]
    entries = max(sizes, default=0) ** 2 / lattice.grid.size
    is_dear = sum(sizes) > thresholds.DENSE_MODES or entries > thresholds.MODES_PER_CELL
    is_inexact = any(condition_of(each) > thresholds.MODE_CONDITION for each in dense)
    if (is_dear or is_inexact) and request.accel != "direct":
        return None
    from ..direct.separable import SeparableLevel  # late, so that other media do not wait for SciPy

    return _direct(SeparableLevel(lattice, separation, "it is separable"), request)


def _direct(level: MediumLevel, request: Request) -> Plan:
    """Return a plan of one level. Its method is that of the cycle which serves all but solving."""
    cycle = request._replace(accel="auto", precision="double")
    has_graphs = _against_grids(level.lattice, cycle)
    method = methods.choose_method(cycle, "graph" if has_graphs else "grid")
    return Plan.of(replace(method, accel="direct"), [level])


def _share_free(lattice: Lattice) -> float:
    return lattice.free_count / lattice.grid.size


def _against_grids(lattice: Lattice, request: Request) -> str:
    """Return why grids cannot serve or would not pay, if that is so."""
    grid = lattice.grid
    if (reason := methods.against_grids(request, grid)) or methods.needs_grids(request):
        return reason
    if request.accel is None or request.cycle in ("W", "F"):
        return "stationary, W and F cycles rest on Galerkin operators"
    if grid.size < thresholds.GRID_CELLS:
        return "it is small"
    if grid.shape[-1] < thresholds.GRID_ROW or grid.ndim == 1:
        return "its rows would not fill vectors"
    return "most cells are solid" if _share_free(lattice) < thresholds.GRID_FREE else ""


def _in_bricks(lattice: Lattice, request: Request) -> Plan | None:
    """Return a plan if the medium is a large 3D mask of one material, whose pores fill blocks."""
    grid = lattice.grid
    if not methods.allows_bricks(request) or grid.ndim != 3 or min(grid.shape) < 3:
        return None
    if lattice.free is None or grid.size < thresholds.BRICK_CELLS:
        return None
    if (material := lattice.material()) is None:
        return None
    (conductances, shift), span = material, thresholds.BRICK_DIAGONAL_RANGE
    if max(conductances) > thresholds.BRICK_ANISOTROPY * min(conductances):
        return None
    weakest = max(conductances) / span
    if shift and not weakest <= shift <= weakest * span**2:
        return None
    masks = Masks(lattice.free)
    cells, nodes = grid.comm.total(np.array([masks.cells.sum(), masks.aggregates.sum()]))
    is_full = cells >= max(thresholds.BRICK_CELLS, thresholds.BRICK_FILL * nodes)
    if not is_full or not can_be_numbered(grid, masks):
        return None
    borders = Borders(lattice, bricks := Bricks(grid, masks), conductances)
    if grid.comm.largest(bool((borders.strengths < weakest).any())):
        return None
    method, aggregates = methods.choose_method(request, "bricks"), BrickAggregates(bricks, borders)
    below = _graphs(aggregates.nodes(material), method, 1)
    first = BrickLevel(lattice, material, aggregates, method, "it is a mask of one material")
    return Plan.of(method, [first, *below])


def _on_graphs(lattice: Lattice, request: Request, reason: str) -> Plan:
    method, cells = methods.choose_method(request, "graph"), Cells(lattice)
    graph, blocks = cells.graph(), BlockKeys(lattice.grid)
    # A small medium is solved outright, unless the caller wants to see a smoother at work.
    enough = thresholds.DENSE_NODES if method.smoother is None and not method.levels else 1
    if (size := graph.size) <= enough or method.levels == 1:
        return Plan.of(method, [GraphLevel(GraphOperator(graph), cells, reason)])
    aggregates, coarse = coarsen(Nodes(graph, blocks.keys(cells.places), blocks))
    smoothing_is_open = (request.smoother, request.sweeps, method.accel) == (None, None, "cg")
    is_coarse = size > thresholds.LARGE_AGGREGATES * coarse.graph.size
    if smoothing_is_open and is_coarse and size > thresholds.LARGE_GRAPH:
        method = replace(method, sweeps=thresholds.SWEEPS_OVER_LARGE_AGGREGATES)
    operator = GraphOperator(graph)
    del graph
    below = _graphs(coarse, method, 1)
    return Plan.of(method, [GraphLevel(operator, cells, reason, method, aggregates), *below])


def _first_grid(lattice: Lattice, method: Method, may_choose_lines: bool = False) -> _Grid:
    (spacing, strongest), ndim = sample_of(lattice), lattice.grid.ndim
    # u; then coefficients and fields on the finest level, and on the levels below.
    fields = max(ndim, 2) + 1 + pipeline_for(method, lattice).own_fields(ndim) + 6
    fields_in_all = fields + (ndim + 5) * spacing.cells_below()
    require_grid_memory(lattice.grid, 8 + np.dtype(method.dtype).itemsize * fields_in_all)
    scale = power_of_two(strongest or 1.0) if method.precision == "single" else 1.0
    suits_lines = pipeline_for(method, lattice) is JacobiPipeline and _has_flat_rows(spacing)
    operator = empty_operator(lattice, lattice.grid, method, scale, spare=suits_lines)
    operator.copy_from(lattice)
    with_lines = (
        _smoothed_by(method, lattice.order[1]) if suits_lines and may_choose_lines else method
    )
    grid = _Grid.of(lattice, operator, spacing, method, with_lines)
    if method.precision == "single" and not _suits_single_precision(grid.survey, method):
        del grid, operator
        return _first_grid(lattice, replace(method, precision="double"), may_choose_lines)
    return grid


def _has_flat_rows(spacing: CellSizes) -> bool:
    """Return whether the middle axis is flat, and its lines would stream."""
    return spacing.flat_axis() == 1 and not spacing.grid.axes[1].periodic


def _axes_for_lines(grid: _Grid) -> list[int]:
    """Return the axes along which lines are worth a try.

    Any is, if blocks split already. Otherwise it is the short axis of flat cells with jumps, whose
    blocks would split a few levels down. Flat rows have had their try.
    """
    spacing, pairings = grid.spacing, grid.survey.pairings
    if grid.splits_too_often:
        axes = (
            [1, 0, 2] if len(pairings) == 3 else list(range(len(pairings)))
        )  # those that stream first
        return axes[_has_flat_rows(spacing) :]
    if not grid.survey.has_jumps or _has_flat_rows(spacing):
        return []
    if (flat := spacing.flat_axis()) is not None:
        return [flat]
    if spacing.is_stretched:  # its wide cells may be flat for one level only
        pairings = spacing.coarser(pairings).pairings()
    axes = [axis for axis, each in enumerate(pairings) if each.shift]
    # Each rank may leave one cell over.
    all_are_flat = len(axes) == 1 and pairings[axes[0]].unpaired <= spacing.grid.slabs.holders
    return axes if all_are_flat else []


def _with_lines_along_any(grid: _Grid, axes: list[int]) -> _Grid | None:
    """Return it with lines, if it has layers. If its lines differ, it is only rough."""
    whole = (axis for axis in axes if not grid.spacing.grid.is_cut(axis))
    tried = (
        grid.for_lines(axis, _smoothed_by(grid.method, grid.lattice.order[axis]), must_match=True)
        for axis in whole
    )
    return next(filter(None, tried), None)


def _against_points(grid: _Grid, axes_for_lines: list[int]) -> str:
    """Return why a grid with a point smoother would save nothing over a graph, if that is so."""
    survey, cells = grid.survey, grid.spacing.grid
    is_stiff = survey.greatest_diagonal > thresholds.SPLIT_CONTRAST * survey.least_diagonal
    is_empty = survey.cells < thresholds.SPLIT_FREE * cells.size
    if grid.splits_too_often and (is_stiff or is_empty):
        return "it is rough from cell to cell"
    is_barred = len(axes_for_lines) == 1 and cells.is_cut(axes_for_lines[0])
    return "lines across its layers would cross ranks" if is_barred else ""


def _on_grids(grid: _Grid, reason: str) -> Plan:
    """Return a plan whose levels stay grids for as long as nearly every block is one aggregate.

    With lines, their axis stays whole for as long as neighbouring lines match.
    """
    levels: list[MediumLevel] = []
    method, points = grid.method, _smoothed_by(grid.method, None)
    while True:
        lattice, operator, spacing, survey, own, line = grid
        spacing_below, depth = spacing.coarser(survey.pairings), len(levels) + 1
        is_last = spacing_below.grid.size <= thresholds.EXACT_CELLS or depth + 1 == method.levels
        if obstacle := _against_another_grid(grid, spacing_below, is_last):
            survey = survey_of(operator, spacing.all_pairs(), thresholds.STRONG_FACE_FOR_GRAPHS)
            aggregates, *nodes = galerkin_graph(operator, survey)
            last = AggregatedLevel(lattice, operator, survey, own, reason, aggregates=aggregates)
            below = _graphs(nodes.pop(), own, depth)  # which frees each graph when done
            below[0].reason = obstacle
            return Plan.of(method, [*levels, last, *below])
        coarse, overflow = rediscretised(operator, survey, spacing_below.grid, points, line == 1)
        has_slopes = method.sharpen and survey.is_smooth and not survey.overflow
        transfer: Any = {"coarse": coarse, "overflow": overflow, "has_slopes": has_slopes}
        levels += [BlockLevel(lattice, operator, survey, own, reason, **transfer)]
        if is_last:
            free = Cells(coarse)
            exact = GraphLevel(GraphOperator(free.graph()), free, "it is the last")
            return Plan.of(method, [*levels, exact])
        with_lines = None if line is None else _smoothed_by(method, lattice.order[line])
        grid = _Grid.of(coarse, coarse, spacing_below, points, with_lines)
        if _is_screened(grid):
            reason = "its diagonal terms damp the long waves"
            screened = ScreenedLevel(coarse, coarse, grid.survey, grid.method, reason)
            return Plan.of(method, [*levels, screened])
        reason = f"{'nearly ' * bool(survey.overflow)}every block above is one aggregate"


def _is_screened(grid: _Grid) -> bool:
    """Return whether a coarse grid needs none below it.

    Levels in double precision go on, since they may be assembled and the last one factored.
    """
    method, has_overflow = grid.method, grid.operator.overflow.total
    is_open = method.levels is None and method.precision == "single" and method.sharpen
    sweeps_stream = pipeline_for(method, grid.lattice) is not LinePipeline
    return (
        is_open
        and sweeps_stream
        and not has_overflow
        and grid.survey.screening >= thresholds.SCREENING
    )


def _against_another_grid(grid: _Grid, below: CellSizes, is_last: bool) -> str:
    """Return why the next level cannot be a grid, if that is so.

    Overflow nodes can neither move between ranks nor be solved for exactly.
    """
    cells, survey = grid.spacing.grid, grid.survey
    leaves_ranks = below.grid.slabs != coarse_grid(cells, survey.pairings).slabs
    is_small = below.grid.size < thresholds.OVERFLOW_CELLS
    if grid.splits_too_often or (survey.overflow and (is_last or is_small or leaves_ranks)):
        return "blocks would join what the medium separates"
    return "no cells above can be paired" if below.grid.size == cells.size else ""


def _smoothed_by(method: Method, line: int | None) -> Method:
    """Return a method with point Jacobi, or lines along a caller's axis, at their fastest."""
    smoother = Jacobi() if line is None else Line(line, "jacobi")
    sweeps = methods.tuned_sweeps(smoother)
    return replace(method, smoother=smoother, sweeps=(sweeps, sweeps), chebyshev=True)


def _graphs(nodes: Nodes, method: Method, depth: int) -> list[MediumLevel]:
    """Return the levels of aggregates from this depth on."""
    enough = 1 if method.levels else thresholds.EXACT_NODES
    levels: list[MediumLevel] = []
    while nodes.graph.size > enough and depth + len(levels) + 1 != method.levels:
        aggregates, coarse = coarsen(nodes)
        operator, nodes, own = GraphOperator(nodes.graph), coarse, _on_aggregates(method)
        levels += [GraphLevel(operator, None, "only strong edges join", own, aggregates)]
    return [*levels, GraphLevel(GraphOperator(nodes.graph), None, "it is the last")]


def _on_aggregates(method: Method) -> Method:
    """Return the method for a graph of aggregates, where more than one sweep would not pay."""
    sweeps = (min(method.sweeps[0], 1), min(method.sweeps[1], 1))
    return replace(method, smoother=None, sweeps=sweeps, chebyshev=False, precision="double")


def _suits_single_precision(survey: Survey, method: Method) -> bool:
    has_patches = isinstance(method.smoother, Vanka)
    bearable = thresholds.SINGLE_PATCH_CONTRAST if has_patches else thresholds.SINGLE_CONTRAST
    is_weak = 0 < survey.diagonal_terms < thresholds.SINGLE_ANCHORING * survey.diagonals
    return 0 < survey.greatest_diagonal <= bearable * survey.least_diagonal and not is_weak
