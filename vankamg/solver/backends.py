"""Which back end takes a problem."""

from ..box.backend import BoxBackend
from ..multigrid.backend import Backend
from ..multigrid.method import Request
from ..problem.discretisation import Discretisation


def choose_backend(equations: Discretisation, request: Request) -> Backend:
    if equations.is_box:
        return BoxBackend(equations, request)
    from ..structured.choice import medium_backend  # late, so that boxes do not wait for it

    return medium_backend(equations, request)
