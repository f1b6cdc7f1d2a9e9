"""Setting up and solving a `Poisson` problem, and what its solution keeps for later."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from ..backends import choice
from ..backends.base import Backend
from ..equations.poisson.balance import Term
from ..equations.poisson.equations import PoissonEquations
from ..equations.poisson.problem import Poisson, discretisation_of, read_sources, symmetric_operator
from ..equations.poisson.sources import Sources, by_parts
from ..inputs import checks
from ..krylov.stopping import USUAL_LIMIT, Tolerance
from ..mesh.grid import Grid
from ..multigrid.method import Request
from ..smoothers import Line, Smoother, check_dimension, check_smoother, is_coloured
from .controls import Controls, read_request
from .floating import FloatingSolve
from .fluxes import is_surely_right, own_copy
from .solution import Origin, Solution, origin_of
from .solves import pose_fixed


def set_up(problem: Poisson, given: Request) -> Backend:
    """Check the options, and build the back end."""
    return backend_for(discretisation_of(problem), given)


def backend_for(equations: PoissonEquations, given: Request) -> Backend:
    """Do as `set_up`, for any scalar equations."""
    with equations.grid.comm.guard() as shared:
        request = read_request(given, check_smoother, ("cg", "direct"))
        if request.smoother is not None:
            _check_use(request.smoother, request, equations.grid)
        shared |= request._asdict()
    return choice.for_poisson(equations, request)


def solve(
    problem: Poisson,
    backend: Backend,
    controls: Controls,
    f: Any,
    u0: Any,
    bc: Any,
    fixed_values: Any = None,
) -> Solution:
    """Check the data, and solve."""
    if f is None:
        raise TypeError("solve() needs f: an array shaped like the grid, or one number.")
    u0 = u0.u if isinstance(u0, Solution) else u0
    sources, grid = read_sources(problem, f, bc, fixed_values, u0=u0), backend.equations.grid
    if u0 is not None:
        with grid.comm.guard():
            read = checks.number_array if sources.is_complex else checks.real_array
            u0 = read(u0, "u0", grid.local_shape)
            grid.require_finite(u0, "u0", backend.equations.free)
    return pose(backend, sources, controls).iterate(u0)


def preconditioner(problem: Poisson, cycle: Callable[[np.ndarray], np.ndarray]) -> Any:
    """Return a cycle as a SciPy operator that stands for the inverse of the problem's matrix."""
    free = discretisation_of(problem).free
    inverse = cycle if free is None else lambda residual: np.where(free, cycle(residual), residual)
    return symmetric_operator(inverse, problem.shape)


def pose(backend: Backend, sources: Sources, controls: Controls) -> Any:
    """Return the solve for some sources, which has `iterate` and `full_multigrid`."""
    keep = functools.partial(_origin, backend, controls) if controls.offers_fluxes else None
    if backend.equations.medium.owners.floating:
        return FloatingSolve(backend, sources, controls, keep)
    return pose_fixed(backend, sources, controls, keep)


class _BackendHandle:
    """A solution's way to a back end for its equations, which keeps no solver alive."""

    def __init__(self, backend: Backend) -> None:
        self.equations, self.is_singular = backend.equations, backend.null_space.dimension > 0
        self._recent = weakref.ref(backend) if backend.request == Request() else None

    def backend(self) -> Any:
        """Return the default back end: the solver's own if it is still there, or a new one."""
        backend = self._recent and self._recent()
        if self.equations.grid.comm.largest(backend is None):
            return choice.for_poisson(self.equations, Request())
        return backend

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_recent": None}


class _Corrector:
    """It serves one refinement of a solution's fluxes."""

    def __init__(self, handle: _BackendHandle) -> None:
        self._handle = handle

    def balanced(self, rows: np.ndarray) -> np.ndarray:
        def of_real(rows: np.ndarray) -> np.ndarray:
            backend = self._backend
            return backend.unpack_rhs(backend.null_space.balanced(backend.pack_rhs(rows), None))

        return by_parts(of_real, rows) if self._handle.is_singular else rows

    def solve(self, sources: Sources, rtol: float) -> Term:
        tolerance = Tolerance.read(rtol, 0.0, USUAL_LIMIT, self._backend.slowness)
        controls = Controls(tolerance, balance=True, check=False, offers_fluxes=False)
        solution = pose(self._backend, sources, controls).iterate()
        return origin_of(solution).sources, solution.u

    @functools.cached_property
    def _backend(self) -> Backend:
        return self._handle.backend()


def _origin(
    backend: Backend, controls: Controls, sources: Sources, residual_ratio: float
) -> Origin:
    """Return what a solution keeps, given the factor by which its residual has fallen."""
    origin = Origin(equations := backend.equations, sources.without_f(), controls.tolerance)
    if is_surely_right(equations, sources, residual_ratio, origin.flux_tolerance):
        return origin
    sources = sources._replace(f=own_copy(equations, sources.f))
    corrector = functools.partial(_Corrector, _BackendHandle(backend))
    return origin._replace(sources=sources, corrector=corrector)


def _check_use(smoother: Smoother, request: Request, grid: Grid) -> None:
    check_dimension(smoother, grid.ndim)
    if request.chebyshev and (smoother.omega is not None or is_coloured(smoother)):
        raise ValueError(
            "chebyshev=True chooses the weights of an additive smoother. Leave it out, or use a "
            "smoother other than RedBlack or zebra lines, with no omega."
        )
    for axis in filter(grid.is_cut, smoother.axes(grid.ndim) if isinstance(smoother, Line) else ()):
        raise ValueError(
            f"Lines along axis {axis} would cross ranks. Name another axis, as in vm.Line(1), or "
            "leave smoother at None."
        )
