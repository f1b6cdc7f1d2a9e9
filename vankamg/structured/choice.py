"""Whether a medium starts on grids, octets or graphs, and in which precision."""

from dataclasses import replace

import numpy as np

from ..graph.backend import GraphBackend
from ..multigrid.backend import Backend, require_grid_memory
from ..multigrid.method import Method, Request
from ..octets.choice import octet_backend
from ..problem.discretisation import Discretisation
from ..smoothers import Jacobi, RedBlack, Vanka
from .backend import StructuredBackend
from .hierarchy import coarsens_well, first_tier
from .smoothing import smoothing_for, smoothing_of
from .survey import Survey

_WORTH_COMPILING = 20_000  # cells
_SHORTEST_ROW = 10  # shorter ones leave most of each vector empty
_MOST_STRETCH = 3  # beyond it, the strong axis differs from place to place
_LEAST_FREE = 0.5  # share of the cells; a step costs the graph twice as much per node
_NEARLY_ALL = 0.95  # with fewer free, octets are faster than grids


def medium_backend(equations: Discretisation, request: Request) -> Backend:
    """`coarse_operator="rediscretized"` asks for grids, and "galerkin" for octets or graphs."""
    if request.accel == "direct":
        raise ValueError("accel='direct' is for boxes; levels=1 solves a medium directly.")
    obstacle = _obstacle(equations, request)
    insists = request.coarse_operator == "rediscretized"
    if insists and obstacle:
        raise ValueError(f"coarse_operator='rediscretized' {obstacle}; use 'auto' or 'galerkin'.")
    insists |= bool(request.chebyshev or request.sharpen) or request.precision == "single"
    if (
        obstacle
        or request.coarse_operator == "galerkin"
        or not (insists or _may_pay(equations, request))
    ):
        return _unstructured_backend(equations, request)
    is_porous = request.coarse_operator == "auto" and _share_free(equations) < _NEARLY_ALL
    if is_porous and (octets := octet_backend(equations, request)):
        return octets

    method = _choose_method(request)
    require_grid_memory(equations.grid, _bytes_per_cell(equations, method))
    first = first_tier(equations, method)
    if not (insists or coarsens_well(first)):
        del first
        return _unstructured_backend(equations, request)
    is_safe = _suits_single_precision(first.coarsening.survey, method)
    if method.precision == "single" and not is_safe:
        if request.precision == "single":
            raise ValueError(
                "This medium is too stiff for precision='single'; use 'auto' or 'double'."
            )
        del first
        method = replace(method, precision="double")
        require_grid_memory(equations.grid, _bytes_per_cell(equations, method))
        first = first_tier(equations, method)
    return StructuredBackend(equations, method, first, any_cycle=request.cycle is None)


def _unstructured_backend(equations: Discretisation, request: Request) -> Backend:
    return octet_backend(equations, request) or GraphBackend(equations, request)


def _obstacle(equations: Discretisation, request: Request) -> str:
    """Why grids cannot serve, if they cannot."""
    if request.smoother is not None and smoothing_for(request.smoother) is None:
        return "needs Jacobi, red-black, or element or vertex Vanka on a medium"
    if request.levels == 1 or equations.grid.size == 1:
        return "needs two levels on a medium"
    is_tight = any(axis.periodic and 1 < axis.size < 4 for axis in equations.grid.axes)
    if is_tight and isinstance(request.smoother, Vanka):
        return "needs four cells round a periodic axis, or Vanka's patches would meet themselves"
    return ""


def _may_pay(equations: Discretisation, request: Request) -> bool:
    """Plain cycles and explicit W or F cycles rest on the graph's Galerkin operators."""
    grid = equations.grid
    if request.accel is None or request.cycle in ("W", "F") or grid.size < _WORTH_COMPILING:
        return False
    if grid.shape[-1] < _SHORTEST_ROW or grid.ndim == 1:  # on a line, graphs are as fast
        return False
    if any(max(axis.steps) > _MOST_STRETCH * min(axis.steps) for axis in grid.axes if axis.steps):
        return False
    return _share_free(equations) >= _LEAST_FREE


def _share_free(equations: Discretisation) -> float:
    grid, free = equations.grid, equations.free
    return 1.0 if free is None else grid.team.total(np.count_nonzero(free)) / grid.size


def _choose_method(request: Request) -> Method:
    smoother, accel = (
        request.smoother or Jacobi(),
        "cg" if request.accel == "auto" else request.accel,
    )
    kind = smoothing_for(smoother)
    assert kind is not None
    is_tuned = request.smoother is None or request.names_only_a_smoother
    chebyshev = (
        is_tuned and not isinstance(smoother, RedBlack)
        if request.chebyshev is None
        else request.chebyshev
    )
    sweeps = request.sweeps or (kind.own_sweeps if is_tuned else 1,) * 2
    precision = request.precision
    if precision == "auto":
        precision = "single" if accel == "cg" else "double"
    if precision == "single" and accel != "cg":
        raise ValueError("On a medium, precision='single' needs accel='cg'; leave out one of them.")
    cycle = request.cycle or "W"
    sharpen = is_tuned and accel == "cg" if request.sharpen is None else request.sharpen
    return Method(
        smoother,
        cycle,
        (sweeps[0], sweeps[1]),
        request.levels,
        "rediscretized",
        accel,
        chebyshev,
        sharpen,
        precision,
    )


def _suits_single_precision(survey: Survey, method: Method) -> bool:
    """Differences across links keep the weak ones, so singles bear a contrast of 1e10 at the cost
    of a few steps. A patch's inverse holds both of its scales in one number, and bears less."""
    bearable = 1e6 if isinstance(method.smoother, Vanka) else 1e10
    is_weakly_held = 0 < survey.sinks < 1e-9 * survey.diagonals
    return 0 < survey.greatest_diagonal <= bearable * survey.least_diagonal and not is_weakly_held


def _bytes_per_cell(equations: Discretisation, method: Method) -> float:
    """f, k and u; then weights and fields on the finest level, and on those below."""
    ndim, width = equations.grid.ndim, 4 if method.precision == "single" else 8
    extra = smoothing_of(method).extra_fields(ndim)
    finest = width * (max(ndim, 2) + 1 + extra + 6)
    return 24 + finest + (width * (ndim + 4) + 8 * (ndim + 1)) / (2**ndim - 1)
