"""Which back end takes a problem."""

from ..equations.poisson.discretisation import Discretisation
from ..multigrid.method import Request
from .base import Backend
from .box import BoxBackend


def choose_backend(equations: Discretisation, request: Request) -> Backend:
    if equations.is_box:
        return BoxBackend(equations, request)
    from .medium import MediumBackend  # late, so that boxes do not wait for it

    return MediumBackend(equations, request)


def serving(equations: Discretisation, preconditioning: Backend) -> Backend:
    """The back end itself, or an outer iteration round it if its equations are only nearby."""
    if equations is preconditioning.equations:
        return preconditioning
    from .outer import Outer

    return Outer(equations, preconditioning)
