"""Which back end takes a problem. Each is imported late, so that no problem waits for another's."""

from ..equations.poisson.equations import PoissonEquations
from ..equations.stokes.equations import FlowEquations
from ..multigrid.method import Request
from .base import Backend, CycleBackend
from .scalar import PreconditionedBackend


def for_poisson(equations: PoissonEquations, request: Request) -> Backend:
    """Return the back end for a box or a medium, inside CG if it is only a preconditioner."""
    scalar: CycleBackend
    if (plain := equations.preconditioning).is_box:
        from .box import BoxBackend

        scalar = BoxBackend(plain, request.resolved(textbook_sweeps=(2, 2)))
    else:
        from .medium import MediumBackend

        scalar = MediumBackend(plain, request.resolved(textbook_sweeps=(1, 1)))
    backend: Backend = scalar
    if plain is not equations:
        backend = PreconditionedBackend(equations, scalar)
    backend.request = request
    return backend


def for_stokes(equations: FlowEquations, request: Request) -> Backend:
    """Return the coupled cycle for a box of fluid, and the block preconditioner for the rest."""
    from .coupled import CoupledBackend, is_too_thin_to_coarsen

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
    if not reason and (named or not is_too_thin_to_coarsen(equations)):
        backend = CoupledBackend(equations, request)
    else:
        from .blocks.backend import BlockBackend

        backend = BlockBackend(equations, reason or "it is too thin to coarsen")
    backend.request = request
    return backend


def _against_coupling(equations: FlowEquations) -> str:
    if equations.grid.is_distributed:
        return "it is spread over ranks"
    if equations.pore is not None:
        return "it has solid cells"
    return "" if equations.is_box else "its shift varies"
