"""Whether a medium starts on grids or on graphs."""

from ..graph.backend import GraphBackend
from ..multigrid.backend import Backend
from ..multigrid.method import Request
from ..problem.discretisation import Discretisation


def medium_backend(equations: Discretisation, request: Request) -> Backend:
    if request.accel == "direct":
        raise ValueError("accel='direct' is for boxes; levels=1 solves a medium directly.")
    return GraphBackend(equations, request)
