"""From a request to a method: which layouts it allows, and the choices that it leaves open."""

from ...mesh.grid import Grid
from ...multigrid.method import Method, Request
from ...smoothers import Jacobi, Line, Smoother, Vanka, is_coloured
from .. import thresholds
from ..medium import Layout


def check_request(request: Request) -> None:
    """Raise if the smoother is one that only a box can have, or the coarsening."""
    request.require_free_coarsening("a medium")
    if request.smoother is not None and type(request.smoother) not in thresholds.TUNED_SWEEPS:
        raise ValueError(
            f"smoother {type(request.smoother).__name__}() is a constant stencil, which a medium "
            "does not have. Use vm.Vanka('element'), vm.Vanka('vertex'), vm.Jacobi(), "
            "vm.RedBlack(), vm.Line() or None."
        )


def needs_grids(request: Request) -> bool:
    """Return whether the options need structured levels."""
    is_tuned = bool(request.chebyshev or request.sharpen) or request.precision == "single"
    return (
        is_tuned or request.coarse_operator == "rediscretized" or isinstance(request.smoother, Line)
    )


def against_grids(request: Request, grid: Grid) -> str:
    """Return why structured levels cannot serve a request, or an empty string if they can."""
    smoother, obstacle = request.smoother, ""
    is_tight = any(axis.periodic and 1 < axis.size < 4 for axis in grid.axes)
    if isinstance(smoother, Vanka) and not isinstance(smoother.patch, str):
        obstacle = "Jacobi, red-black, lines, or element or vertex Vanka on a medium"
    elif request.levels == 1 or grid.size == 1:
        obstacle = "two levels on a medium"
    elif is_tight and isinstance(smoother, Vanka):
        obstacle = "four cells round a periodic axis, or Vanka's patches would meet themselves"
    if obstacle and request.coarse_operator == "rediscretized":
        raise ValueError(
            f"coarse_operator='rediscretized' needs {obstacle}; use 'auto' or 'galerkin'."
        )
    if request.coarse_operator == "galerkin":
        return "Galerkin operators were asked for"
    return obstacle and f"grids need {obstacle}"


def allows_bricks(request: Request) -> bool:
    """Return whether the options leave room for the one method that bricks have."""
    is_cg = request.accel in ("auto", "cg") and request.precision != "double"
    is_plain = request.smoother is None and not (request.chebyshev or request.sharpen)
    has_sweeps = request.levels != 1 and min(request.sweeps or (1, 1)) > 0
    return is_cg and is_plain and has_sweeps and request.coarse_operator != "rediscretized"


def tuned_sweeps(smoother: Smoother) -> int:
    """Return the fastest number of sweeps each way. A zebra sweep solves every line twice."""
    is_zebra = isinstance(smoother, Line) and is_coloured(smoother)
    return thresholds.TUNED_SWEEPS[type(smoother)] // (1 + is_zebra)


def choose_method(request: Request, layout: Layout) -> Method:
    """Fill in the choices that a request leaves open, for a finest level of this layout."""
    accel = "cg" if request.accel == "auto" else request.accel
    smoother, sweeps, chebyshev, sharpen = request.smoother, 1, False, False
    precision = "single" if accel == "cg" and layout != "graph" else "double"
    if layout == "grid":
        smoother = smoother or Jacobi()
        sweeps, chebyshev, sharpen = (
            tuned_sweeps(smoother),
            not is_coloured(smoother),
            accel == "cg",
        )
    elif layout == "bricks":
        sweeps = thresholds.BRICK_SWEEPS
    elif isinstance(smoother, Line) and request.coarse_operator == "galerkin":
        raise ValueError("On a medium, lines need grids. Leave coarse_operator at 'auto'.")
    elif needs_grids(request._replace(smoother=None)):
        raise ValueError(
            "This medium is solved on graphs, with constant weights, no sharpening and double "
            "precision. Leave out chebyshev, sharpen and precision."
        )
    if request.precision == "single" and accel != "cg":
        raise ValueError("On a medium, precision='single' needs accel='cg'; leave out one of them.")
    return Method(
        smoother,
        request.cycle or "W",
        request.sweeps or (sweeps, sweeps),
        request.levels,
        "rediscretized" if layout == "grid" else "galerkin",
        accel,
        chebyshev if request.chebyshev is None else request.chebyshev,
        sharpen if request.sharpen is None else request.sharpen,
        precision if request.precision == "auto" else request.precision,
    )
