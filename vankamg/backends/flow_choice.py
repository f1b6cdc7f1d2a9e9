"""Which back end takes a flow."""

from ..equations.stokes.equations import FlowEquations
from ..levels.stokes.grid import FlowGrid
from ..levels.stokes.hierarchy import is_too_thin
from ..multigrid.method import Request
from .coupled import CoupledBackend
from .flow import FlowBackend


def choose_backend(equations: FlowEquations, request: Request) -> FlowBackend:
    if request.coarse_operator == "galerkin" or request.chebyshev or request.sharpen:
        raise ValueError(
            "The coupled cycle has rediscretised coarse operators, one weight and no sharpening. "
            "Leave coarse_operator, chebyshev and sharpen out."
        )
    named = [
        name
        for name, value in request._asdict().items()
        if value not in (None, False, "auto", "gcr")
    ]
    named += ["accel"] * (request.accel is None)
    if reason := _against_coupling(equations):
        if named:
            raise ValueError(
                f"{named[0]} is for the coupled cycle, which cannot take this flow, since "
                f"{reason}. Leave {' and '.join(named)} out, and the block preconditioner will."
            )
    elif named or not is_too_thin(FlowGrid.of(equations.staggered, 0.0)):
        return CoupledBackend(equations, request)
    from .blocks.backend import BlockBackend  # late, so that boxes do not wait for it

    return BlockBackend(equations, reason or "it is too thin to coarsen")


def _against_coupling(equations: FlowEquations) -> str:
    if equations.grid.slabs.is_distributed:
        return "it is spread over ranks"
    if equations.pore is not None:
        return "it has solid cells"
    return "" if equations.is_box else "its shift varies"
