"""A box's method: the caller's choices, and the fastest for the rest."""

from ...multigrid.method import Method, Request
from ...smoothers import Line, Optimal, RedBlack
from .grid import BoxGrid
from .precision import suits_single_precision
from .relaxation import Relaxation
from .small import is_small


def choose_method(grid: BoxGrid, request: Request) -> Method:
    """Fill in the choices that a request leaves open."""
    smoother = request.smoother or Optimal()
    relaxation = None
    if isinstance(smoother, Line):
        if request.sharpen or request.precision == "single":
            raise ValueError(
                "On a box, sharpen=True and precision='single' need sweeps that stream with the "
                "transfers, and lines do not. Leave those two out, or use another smoother."
            )
    elif request.smoother is not None and request.sweeps is None and grid.size > 1:
        relaxation = Relaxation(smoother, grid.operator, grid.coarsened)
    is_tuned = request.smoother is None or (relaxation is not None and _can_be_tuned(relaxation))
    is_coloured = isinstance(smoother, RedBlack)

    sweeps, accel = request.sweeps, request.accel
    if accel == "auto":
        # The tuned cycle gains so much that CG's vector work would cost more than it saves.
        accel = None if is_tuned and (sweeps is None or sweeps[0] == 0 < sweeps[1] - 1) else "cg"
    if isinstance(smoother, Line) and sweeps is None:
        sweeps = (1, 1)  # twice as many would save only a quarter of the iterations
    if sweeps is None:
        sweeps = (0, _own_sweeps(grid, relaxation)) if is_tuned and accel != "cg" else (2, 2)
    if is_tuned and is_coloured:
        accel, sweeps = "cg", (2, 2)
    cycle = request.cycle or "V"
    coarse = "rediscretized" if request.coarse_operator == "auto" else request.coarse_operator

    turns = accel != "cg" and not sweeps[0]  # one pass per cycle, on the residual if need be
    can_sharpen = turns and cycle == "V" and coarse == "rediscretized"
    sharpen = is_tuned and can_sharpen if request.sharpen is None else request.sharpen
    chebyshev = is_tuned and not is_coloured if request.chebyshev is None else request.chebyshev
    if request == Request() and is_small(grid):
        accel = "direct"
    precision = request.precision
    if precision == "auto":
        is_safe = sharpen and request.levels != 1 and suits_single_precision(grid)
        precision = "single" if is_safe else "double"
    if (sharpen and not can_sharpen) or (precision == "single" and not turns):
        raise ValueError(
            "On a box, sharpen=True and precision='single' need stationary cycles without "
            "pre-sweeps, and sharpening needs a V cycle with rediscretized operators. Pass "
            "sweeps=(0, n) and accel=None, or leave those two out."
        )
    return Method(
        smoother,
        cycle,
        sweeps,
        request.levels,
        coarse,
        accel,
        chebyshev,
        sharpen,
        precision,
        request.coarsening,
    )


def _can_be_tuned(relaxation: Relaxation) -> bool:
    """Return whether it suits Chebyshev weights, also where a boundary mirrors its stencil."""
    return relaxation.stencil.is_mirror_symmetric and relaxation.smoothing_factor < 0.9


def _own_sweeps(grid: BoxGrid, relaxation: Relaxation | None) -> int:
    # On a small sheet a sweep costs less than a call, unless periodic halos grow with it.
    if grid.ndim < 3 and grid.size <= 10_000 and not any(axis.periodic for axis in grid.axes):
        return 8
    return 2 if relaxation is None else relaxation.enough_sweeps
