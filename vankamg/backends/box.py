"""The back end for boxes: constant coefficients, and no masks."""

import functools
import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

import numpy as np

from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.sources import Sources
from ..krylov.cg import CG
from ..krylov.state import KrylovState
from ..krylov.system import Iterate, Target
from ..levels.box.axes import BoxAxis, is_singular
from ..levels.box.direct import direct_bytes
from ..levels.box.full_multigrid import coarse_problems, full_multigrid
from ..levels.box.grid import BoxGrid
from ..levels.box.hierarchy import build_hierarchy
from ..levels.box.level import BoxLevel
from ..levels.box.method import choose_method
from ..levels.box.precision import RefinedCycles
from ..mesh.boundaries import BoundaryData
from ..mesh.grid import Values
from ..multigrid.arithmetic import Arithmetic
from ..multigrid.cycles import cycle, preconditioner
from ..multigrid.level import require_grid_memory
from ..multigrid.lines import line_bytes
from ..multigrid.method import Method, Request
from ..multigrid.null_space import NullSpace, Runs
from ..multigrid.operator import Operator, Workspace
from ..runtime import vectors
from ..runtime.vectors import Field
from ..smoothers import Line
from ..stream.layout import memory_order
from .base import CycleBackend
from .scalar import PoissonBackend

_LARGE = 10**6  # unknowns; below this, memory is no concern
_POOR_SMOOTHING = 0.9  # a smoothing factor


class BoxBackend(CycleBackend[BoxLevel], PoissonBackend):
    """A box's equations are per volume, so that the stencil is the same at every point."""

    def __init__(self, equations: Discretisation, request: Request) -> None:
        grid, medium = equations.grid, equations.medium
        pairs = zip(grid.axes, medium.k, strict=True)
        axes = tuple(
            BoxAxis(axis.size, axis.spacing, axis.boundaries, float(k)) for axis, k in pairs
        )
        order = memory_order(grid.shape, grid.slabs.is_distributed)
        halves_all = isinstance(request.smoother, Line) or request.coarsening == "full"
        self._grid = BoxGrid(axes, grid.slabs, float(medium.shift), order, halves_all=halves_all)
        super().__init__(equations, choose_method(self._grid, request))
        if grid.size > _LARGE:
            require_grid_memory(grid, self._bytes_per_point())
        levels = 1 if self.method.accel == "direct" else self.method.levels
        self.operator = self.hierarchy(replace(self.method, precision="double", levels=levels))
        self.null_space = _BoxNullSpace(self._grid, self.operator.arithmetic)

    def pack_rhs(self, array: np.ndarray) -> Field:
        return self.pack(array / self.equations.volumes)

    def unpack_rhs(self, field: Field) -> np.ndarray:
        return self.unpack(field) * self.equations.volumes

    def right_hand_side(self, sources: Sources) -> Field:
        return self._posed(self._grid, self.pack(sources.f), sources.boundaries, sources.f)

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        if self.method.precision == "single" and self.operator.coarser is not None:
            return RefinedCycles(self.finest, self.operator, work, rhs, u).iterates(target)
        iterates = super().iterates(work, rhs, u, target)
        return map(_unestimated, iterates) if self._is_blind else iterates

    def _cg(self, work: Workspace, rhs: Field, u: Field | None) -> KrylovState:
        cycles = _Unkept() if self._saves_memory else work
        cycle = preconditioner(self.operator, cycles, self.method.cycle)
        return CG(self.operator, cycle, work, rhs, u, self.null_space)

    def estimate_error(self, residual: Field) -> Field:
        level = self._default_hierarchy if self._is_blind else self.operator
        return cycle(level, _Unkept(), residual, None, self.method.cycle)

    @property
    def may_extrapolate(self) -> bool:
        return not self._is_blind

    def full_multigrid(self, rhs: Field, sources: Sources, unit: float) -> list[Iterate]:
        # It poses the problem afresh on every level, so it rediscretises.
        method = replace(self.method, coarse_operator="rediscretized", precision="double")
        finest = self.operator if method.accel == "direct" else self.hierarchy(method)
        coarse = coarse_problems(finest, self.pack(sources.f), sources.boundaries, self._posed)
        iterates = full_multigrid(finest, Workspace(), [rhs, *(side / unit for side in coarse)])
        return list(map(_unestimated, iterates)) if self._is_blind else iterates

    @functools.cached_property
    def least_eigenvalue(self) -> float:
        return self.operator.grid.least_eigenvalue if self.operator.coarser is None else 0.0

    def predicted_factor(self) -> float:
        from ..levels.box.prediction import predict_factor

        return predict_factor(self.hierarchy(self.method.as_stationary()))

    def _build(self, method: Method) -> BoxLevel:
        is_galerkin = method.coarse_operator == "galerkin"
        return build_hierarchy(
            replace(self._grid, galerkin=True) if is_galerkin else self._grid, method
        )

    def _posed(
        self, grid: BoxGrid, f: Field, boundaries: BoundaryData, given: np.ndarray | None = None
    ) -> Field:
        """Return f with what the boundaries add. It is changed in place unless it is `given`."""
        if not boundaries:
            return f
        if given is None or np.may_share_memory(f, given):
            f = vectors.shifted(np.empty(f.size), f)
        equations = (
            self.equations if grid is self._grid else Discretisation(grid, self.equations.medium)
        )
        array, volumes = grid.space.view(f), equations.volumes
        for cells, inflow in equations.boundary_sources(boundaries):
            array[cells] += inflow / volumes[cells]
        return f

    @functools.cached_property
    def _is_blind(self) -> bool:
        """Whether the cycle misses some errors, so that the default one must estimate them.

        Where every axis is halved, a poor smoother leaves errors that no coarse level can hold.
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
        """Whether to free buffers early. Under CG, a long line's levels would keep three each."""
        size = self._grid.size
        return self.method.accel == "cg" and size > _LARGE and self._grid.sizes_below() > 0.4 * size

    def _bytes_per_point(self) -> float:
        """Count a solve's fields, without f, which the process holds already."""
        method, grid = self.method, self._grid
        levels = 1 if method.accel == "direct" else method.levels
        coarsest = replace(grid, galerkin=method.coarse_operator == "galerkin")
        for _ in range((levels or 1) - 1):
            coarsest = coarsest.coarser if coarsest.size > 1 else coarsest
        factors = direct_bytes(coarsest.axes) / grid.size if levels else 0.0
        if levels == 1:
            return factors + 8
        width, in_levels = np.dtype(method.dtype).itemsize, 1 + grid.sizes_below() / grid.size
        cycles = 3 * width * in_levels  # a level has its sources and two iterates
        if isinstance(method.smoother, Line):
            shape, axes = [grid.shape[axis] for axis in grid.order], method.smoother.axes(grid.ndim)
            sizes = [line_bytes(shape, grid.order.index(a), grid.axes[a].periodic) for a in axes]
            kept, tiles = np.transpose(sizes) / grid.size
            cycles += (8 + kept.sum()) * in_levels + tiles.max()
        # Where the error cannot be extrapolated, a cycle with fields of its own estimates it.
        is_estimated = grid.condition_number > 1e8 or (method.sweeps[0] and method.accel is None)
        outer = 3 * (method.accel == "cg") + (width == 4) + 2 * in_levels * bool(is_estimated)
        # Transposing copies f and u, and balancing copies f.
        copies = 2 * (grid.order != tuple(range(grid.ndim))) + is_singular(grid.axes, grid.shift)
        return factors + cycles + 8 * (outer + copies)


def _unestimated(iterate: Iterate) -> Iterate:
    return iterate._replace(error=math.nan, look_ahead=None)


class _Unkept(Workspace):
    """A workspace whose buffers are freed as soon as a cycle has done with them."""

    def field(self, owner: Operator, name: str, size: int = -1, dtype: type | None = None) -> Field:
        return np.empty(owner.local_size if size < 0 else size, dtype or owner.precision)

    def replayed(self, owner: Operator, key: Hashable, function: Callable[[], Field]) -> Field:
        return function()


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
