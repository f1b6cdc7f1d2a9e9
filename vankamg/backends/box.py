"""The back end for boxes: constant coefficients, and no masks."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.sources import Sources
from ..levels.box.axes import BoxAxis, is_singular
from ..levels.box.direct import direct_bytes
from ..levels.box.full_multigrid import coarse_problems, full_multigrid
from ..levels.box.grid import BoxGrid
from ..levels.box.hierarchy import build_hierarchy
from ..levels.box.level import BoxLevel
from ..levels.box.method import choose_method
from ..levels.box.precision import refined_cycles
from ..mesh.boundaries import BoundaryData
from ..mesh.grid import Values
from ..multigrid.arithmetic import Arithmetic
from ..multigrid.cycles import Step, cycle
from ..multigrid.level import Level
from ..multigrid.lines import line_bytes
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace, Runs
from ..multigrid.operator import Workspace
from ..runtime import vectors
from ..runtime.vectors import Field
from ..smoothers import Line
from ..stream.layout import memory_order
from .base import Backend

_LARGE = 10**6  # unknowns; below this, memory is no concern
_POOR_SMOOTHING = 0.9  # a smoothing factor


class BoxBackend(Backend[BoxLevel, Discretisation]):
    """Its equations are per volume, so that the stencil is the same at every point."""

    def __init__(self, equations: Discretisation, request: Request) -> None:
        grid, medium = equations.grid, equations.medium
        pairs = zip(grid.axes, medium.k, strict=True)
        axes = tuple(
            BoxAxis(axis.size, axis.spacing, axis.boundaries, float(k)) for axis, k in pairs
        )
        order = memory_order(grid.shape, grid.slabs.is_distributed)
        has_lines = isinstance(request.smoother, Line)
        self._grid = BoxGrid(axes, grid.slabs, float(medium.shift), order, halves_all=has_lines)
        super().__init__(equations, choose_method(self._grid, request))
        if grid.size > _LARGE:
            self.require_memory(self._bytes_per_point())
        levels = 1 if self.method.accel == "direct" else self.method.levels
        self.operator = self.hierarchy(replace(self.method, precision="double", levels=levels))
        self.null_space = _BoxNullSpace(self._grid, self.operator.arithmetic)

    def pack(self, array: np.ndarray) -> Field:
        return self._grid.as_field(array)

    def unpack(self, field: Field) -> np.ndarray:
        return np.ascontiguousarray(self._grid.as_array(field))

    def pack_rows(self, array: np.ndarray) -> Field:
        return self.pack(array / self.equations.volumes)

    def right_hand_side(self, sources: Sources) -> Field:
        return self._posed(self._grid, self.pack(sources.f), sources.boundaries, sources.f)

    def steps(self, work: Workspace, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
        if self.method.precision == "double" or self.operator.coarser is None:
            steps = super().steps(_Unkept() if self._saves_memory else work, rhs, u, target)
            return map(_unestimated, steps) if self._is_blind else steps
        return refined_cycles(self.finest, self.operator, work, rhs, u, target)

    def precondition(self, residual: Field) -> Field:
        level = self._default_hierarchy if self._is_blind else self.operator
        return cycle(level, _Unkept(), residual, None, self.method.cycle)

    @property
    def may_extrapolate(self) -> bool:
        return not self._is_blind

    def full_multigrid(self, rhs: Field, sources: Sources, unit: float) -> list[Step]:
        # It poses the problem afresh on every level, so it rediscretises.
        method = replace(self.method, coarse_operator="rediscretized", precision="double")
        finest = self.operator if method.accel == "direct" else self.hierarchy(method)
        coarse = coarse_problems(finest, self.pack(sources.f), sources.boundaries, self._posed)
        steps = full_multigrid(finest, Workspace(), [rhs, *(side / unit for side in coarse)])
        return list(map(_unestimated, steps)) if self._is_blind else steps

    @functools.cached_property
    def least_eigenvalue(self) -> float:
        return self.operator.grid.least_eigenvalue if self.operator.coarser is None else 0.0

    def predicted_factor(self) -> float:
        from ..levels.box.prediction import predict_factor

        return predict_factor(self.hierarchy(self.method.as_plain_cycle()))

    def _build(self, method: Method) -> BoxLevel:
        is_galerkin = method.coarse_operator == "galerkin"
        return build_hierarchy(
            replace(self._grid, galerkin=True) if is_galerkin else self._grid, method
        )

    def _posed(
        self, grid: BoxGrid, f: Field, boundaries: BoundaryData, given: np.ndarray | None = None
    ) -> Field:
        """f with what the walls add. It is changed in place only if it is a copy of `given`."""
        if not boundaries:
            return f
        if given is None or np.may_share_memory(f, given):
            f = vectors.shifted(np.empty(f.size), f)
        equations = (
            self.equations if grid is self._grid else Discretisation(grid, self.equations.medium)
        )
        array, volumes = grid.as_array(f), equations.volumes
        for cells, inflow in equations.boundary_sources(boundaries):
            array[cells] += inflow / volumes[cells]
        return f

    @functools.cached_property
    def _is_blind(self) -> bool:
        """Lines across a strong axis leave errors that their coarse levels cannot hold either.

        A cycle would not find those, so the default one estimates the error in its place.
        """
        level = self.operator
        return self._grid.halves_all and bool(
            level.coarser and level.relaxation.smoothing_factor > _POOR_SMOOTHING
        )

    @functools.cached_property
    def _default_hierarchy(self) -> BoxLevel:
        grid = replace(self._grid, halves_all=False)
        return build_hierarchy(grid, choose_method(grid, Request(accel="cg")))

    @functools.cached_property
    def _saves_memory(self) -> bool:
        """A long line's levels are as large again, and under CG each would keep three fields."""
        size = self._grid.size
        return self.method.accel == "cg" and size > _LARGE and self._grid.sizes_below() > 0.4 * size

    def _bytes_per_point(self) -> float:
        """The peak of a solve, without f, which the process holds already."""
        method, grid = self.method, self._grid
        is_transposed = grid.order != tuple(range(grid.ndim))
        copies = 2 if is_transposed else is_singular(grid.axes, grid.shift)
        on_boundaries = sum(
            2 / axis.size for axis in grid.axes if axis.size > 1 and not axis.is_even
        )
        given = 8 * copies + 12 * grid.ndim * on_boundaries
        coarsest = self._coarsest_bytes() / grid.size
        if method.accel == "direct" or method.levels == 1:
            return given + coarsest
        width, below = 4 if method.precision == "single" else 8, grid.sizes_below() / grid.size
        fields: float = 48 if method.accel == "cg" else 24 if method.sweeps[0] else 16
        fields += width * below * (2 + (method.sweeps[0] > 0 or method.cycle != "V"))
        # Where the error cannot be extrapolated, a cycle with fields of its own estimates it.
        is_likely = grid.condition_number > 1e8 or (method.sweeps[0] and method.accel is None)
        estimate = (20 + 8 * below) * (1 if is_likely else 0.25)
        lines = self._line_bytes_per_point(below)
        return given + (64 if self._saves_memory else fields + estimate) + coarsest + lines

    def _line_bytes_per_point(self, below: float) -> float:
        """Their factors and a residual on every level, and the finest's tiles."""
        smoother, grid = self.method.smoother, self._grid
        if not isinstance(smoother, Line):
            return 0.0
        shape = [grid.shape[axis] for axis in grid.order]
        sizes = [
            line_bytes(shape, grid.order.index(axis), grid.axes[axis].periodic)
            for axis in smoother.axes(grid.ndim)
        ]
        kept, tiles = np.transpose(sizes) / grid.size
        return float((8 + kept.sum()) * (1 + below) + tiles.max())

    def _coarsest_bytes(self) -> float:
        levels = 1 if self.method.accel == "direct" else self.method.levels
        if levels is None:
            return 0.0
        grid = replace(self._grid, galerkin=self.method.coarse_operator == "galerkin")
        while levels > 1 and grid.size > 1:
            grid, levels = grid.coarser, levels - 1
        return direct_bytes(grid.axes)


def _unestimated(step: Step) -> Step:
    return step._replace(error=math.nan, look_ahead=None)


class _Unkept(Workspace):
    """Its buffers are freed as soon as a cycle has done with them."""

    def field(self, level: Level, name: str, size: int = -1, dtype: type | None = None) -> Field:
        return np.empty(level.local_size if size < 0 else size, dtype or level.precision)


class _BoxNullSpace(NullSpace):
    def __init__(self, grid: BoxGrid, arithmetic: Arithmetic) -> None:
        self._box = grid
        runs = Runs.of_whole(grid.slabs.count * grid.plane_size, is_singular(grid.axes, grid.shift))
        super().__init__(grid, runs, arithmetic)

    def _shortfall(self, rhs: Field) -> Values:
        points, volumes = self._box.boundary_points
        return self._box.comm.total(self._arithmetic.dot(1 - volumes, rhs[points]))

    def _remove(self, rhs: Field, net: np.ndarray) -> None:
        vectors.shifted(rhs, rhs, -net[0] / self._volume)

    @functools.cached_property
    def _volume(self) -> float:
        return float(np.prod([axis.widths.sum() for axis in self._box.axes]))
