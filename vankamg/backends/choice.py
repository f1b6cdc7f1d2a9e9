"""Which back end takes a problem. Each is imported late, so that no problem waits for another's."""

from ..equations.poisson.equations import PoissonEquations
from ..equations.stokes.equations import FlowEquations
from ..multigrid.method import Request
from .base import Backend
from .two_point import round_two_points


def for_poisson(equations: PoissonEquations, request: Request) -> Backend:
    """Return the back end for stencils if they suit it, or else for a two-point operator."""
    if equations.stencil is not None:
        from .stencil import on_stencil_levels

        if stencils := on_stencil_levels(equations, request):
            stencils.request = request
            return stencils
    return round_two_points(equations, request)


def for_stokes(equations: FlowEquations, request: Request) -> Backend:
    """Return the coupled cycle for a box of fluid, and the block preconditioner for the rest."""
    from .coupled import CoupledBackend, is_too_thin_to_coarsen

    request.require_free_coarsening("a flow")
    if request.coarse_operator == "galerkin" or request.chebyshev or request.sharpen:
        raise ValueError(
            "The coupled cycle has rediscretised coarse operators, one weight and no sharpening. "
            "Leave coarse_operator, chebyshev and sharpen out."
        )
    given = request._asdict().items()
    named = [name for name, value in given if value not in (None, False, "auto", "gcr")]
    named += ["accel"] * (request.accel is None)
    if (reason := _against_coupling(equations)) and named:
        raise ValueError(
            f"{named[0]} is for the coupled cycle, which cannot take this flow, since "
            f"{reason}. Leave {' and '.join(named)} out, and the block preconditioner will."
        )
    backend: Backend
    if equations.viscosities is not None:
        from .viscous.backend import ViscousBackend

        backend = ViscousBackend(equations)
    elif not reason and (named or not is_too_thin_to_coarsen(equations)):
        backend = CoupledBackend(equations, request)
    else:
        from .blocks.backend import BlockBackend

        backend = BlockBackend(equations, reason or "it is too thin to coarsen")
    backend.request = request
    return backend


def _against_coupling(equations: FlowEquations) -> str:
    if equations.viscosities is not None:
        return "its viscosity is an array"
    if equations.grid.is_distributed:
        return "it is spread over ranks"
    if equations.pore is not None:
        return "it has solid cells"
    return "" if equations.is_box else "its shift varies"
