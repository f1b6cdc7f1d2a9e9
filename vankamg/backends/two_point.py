"""The back end round a problem's two-point operator. Each kind is imported only if it is wanted."""

from ..equations.poisson.equations import PoissonEquations
from ..multigrid.method import Request
from .base import Backend, CycleBackend
from .scalar import PreconditionedBackend


def round_two_points(equations: PoissonEquations, request: Request) -> Backend:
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
