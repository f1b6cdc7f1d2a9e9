"""vankamg solve: a right-hand side in, a field out."""

import argparse
import math
import time
import warnings
from typing import Any

import numpy as np

import vankamg as vm

from ..files.reading import InputFile
from ..files.stored import Hints, Source, format_shape
from ..mesh.geometry import GEOMETRIES
from ..rates import NAMED
from . import grid_options, reading_options
from .coordinates import Layout
from .grid_options import (
    finite,
    number_or_file,
    one_or_each,
    per_axis,
    positive,
    whole,
)
from .inputs import Inputs, naming_files
from .outputs import Outputs, convergence, geometry_of, print_json, print_lines
from .progress import solver_progress
from .ranks import Ranks
from .walls import WallRule, conditions

_FASTEST = "default: the fastest for this problem"


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "solve",
        summary="solve -div(k grad u) + c u = f for an array f",
        description="""
            Solve -div(k grad u) + c u = f on a grid shaped like f, and print the steps, the
            residual and the time. The axes x, y and z are the array's axes 0, 1 and 2.
            """,
        examples="""
            vankamg solve rhs.npy -o u.npy
            vankamg solve rhs.csv --spacing 0.01 --bc neumann --bc x-low=dirichlet:1 --plot u.png
            vankamg solve rhs.tif --centering cell --coefficient k.npz:kx --mask fluid.tif -o u.vti
            vankamg solve rhs.npy --geometry axisymmetric --spacing 0.1 dz.txt --bc x-low=neumann
            vankamg solve winds.nc:vorticity --crop 0:1 : : --radius 6371e3 --scale -1 --balance
            """,
    )
    parser.add_argument("rhs", type=Source.parse, metavar="RHS", help="f: a 1D, 2D or 3D array")
    parser.add_argument(
        "--scale", type=finite, default=1.0, metavar="S", help="multiply f by this, such as -1"
    )
    _add_grid(parser.add_argument_group("grid and walls"))
    _add_medium(parser.add_argument_group("medium"))
    reading_options.add_options(parser)
    _add_method(grid_options.add_solving(parser, maxiter=100))
    grid_options.add_writing(parser)
    parser.set_defaults(run=run)


def _add_grid(group: Any) -> None:
    size = group.add_mutually_exclusive_group()
    size.add_argument(
        "--spacing",
        **per_axis(positive, files_after="rhs"),
        metavar="H",
        help="the grid spacing, or one for each axis (default: NetCDF's coordinates, or 1). "
        "A file stretches its axis: it lists the widths of the cells, or the gaps between the "
        "points and walls",
    )
    size.add_argument(
        "--extent", **per_axis(positive), metavar="L", help="or the lengths from wall to wall"
    )
    group.add_argument(
        "--origin", **per_axis(finite), metavar="X", help="where the low walls are (default: 0)"
    )
    group.add_argument(
        "--geometry",
        choices=GEOMETRIES,
        help="the axes are r and z; r, angle and z; or latitude and longitude, in radians "
        "(default: cartesian, unless the file's coordinates are latitude and longitude)",
    )
    group.add_argument(
        "--radius", type=positive, metavar="R", help="of the sphere of latlon (default: 1)"
    )
    group.add_argument(
        "--centering", choices=["vertex", "cell"], help="default: vertex, unless the file has cells"
    )
    group.add_argument(
        "--bc",
        type=WallRule.parse,
        action="append",
        default=[],
        metavar="[WALL=]CONDITION",
        help="dirichlet[:VALUE] (the default), neumann[:FLUX], robin:ALPHA[:VALUE] or periodic, "
        "with a number or a file as the value. WALL is x, y, z, x-low, x-high, y-low and so on; "
        "without it, all walls. Repeat it for more walls: the narrowest one counts. "
        "--bc open is free space all round",
    )


def _add_medium(group: Any) -> None:
    group.add_argument(
        "--coefficient",
        **per_axis(number_or_file),
        default=(1.0,),
        metavar="K",
        help="a number or a file, or one for each axis (default: 1)",
    )
    group.add_argument(
        "--shift", type=number_or_file, default=0.0, metavar="C", help="a number or a file"
    )
    group.add_argument(
        "--mask", "--active", type=Source.parse, metavar="FILE", help="0 is solid; 1 or 255 is not"
    )
    group.add_argument(
        "--fixed", type=Source.parse, metavar="FILE", help="a mask of the cells where u is given"
    )
    group.add_argument(
        "--fixed-values",
        type=number_or_file,
        metavar="U",
        help="u in those cells: a number or a file (default: 0)",
    )


def _add_method(group: Any) -> None:
    group.add_argument(
        "--atol", type=float, default=0.0, help="an absolute residual that will also do"
    )
    group.add_argument(
        "--balance", action="store_true", help="subtract the mean of f where nothing holds u"
    )
    group.add_argument(
        "--smoother", choices=NAMED, metavar="NAME", help=f"one of %(choices)s; {_FASTEST}"
    )
    group.add_argument("--cycle", type=str.upper, choices=["V", "W", "F"], help=_FASTEST)
    group.add_argument("--sweeps", type=whole(0), nargs=2, metavar=("PRE", "POST"), help=_FASTEST)


def run(args: argparse.Namespace) -> int:
    if args.fixed_values is not None and args.fixed is None:
        raise ValueError("--fixed-values needs --fixed, a mask of the cells that take them.")
    vm.set_threads(args.threads)
    ranks = Ranks(args.mpi)
    medium = (*args.coefficient, args.shift, args.mask, args.fixed, args.fixed_values)
    wall_values = tuple(rule.value for rule in args.bc)
    outputs = Outputs(args, [args.rhs, *medium, *wall_values, *(args.spacing or ())], ranks)
    inputs = Inputs(args.rhs, args, ranks)
    inputs.require_room_to_solve(is_medium=any(isinstance(entry, Source) for entry in medium))
    f = inputs.main()
    keywords, layout = _problem_keywords(args, inputs, ranks)
    # On a sphere of radius R, the equation times R squared is that on the unit sphere.
    if (scale := args.scale * (args.radius or 1.0) ** 2) != 1:
        f = f * scale

    start = time.perf_counter()
    origins = {**vars(args), "f": args.rhs, "active": args.mask, "bc": wall_values}
    with solver_progress("solving"), naming_files(origins):
        if ranks.comm is None:
            problem = vm.Poisson(inputs.shape, **keywords)
        else:
            problem = vm.mpi.Poisson(inputs.shape, comm=ranks.comm, **keywords)
        geometry = layout.as_in_the_file(geometry_of(problem))
        outputs.check(inputs.shape, geometry)
        if args.plot and geometry.positions is not None:
            raise ValueError("--plot draws even grids only. Write a .vtr or .npz file with -o.")
        active = keywords.pop("active")
        keywords.clear()  # the problem has its own copies
        solver = vm.Multigrid(problem, NAMED.get(args.smoother), args.cycle, args.sweeps)
        solution = solver.solve(
            f, rtol=args.rtol, atol=args.atol, maxiter=args.maxiter, balance=args.balance
        )
    seconds = time.perf_counter() - start

    outputs.add("u", solution, inputs.shape, geometry, active)
    report = {
        "shape": inputs.shape,
        "spacing": [np.asarray(steps).tolist() for steps in problem.spacing],
        "geometry": problem.geometry,
        **({"radius": args.radius or 1.0} if problem.geometry == "latlon" else {}),
        **convergence(solution),
        "minimum": min(ranks.share(float(solution.u.min(initial=math.inf)))),
        "maximum": max(ranks.share(float(solution.u.max(initial=-math.inf)))),
        "seconds": seconds,
        "written": outputs.finish(),
    }
    (print_json if args.json else _print)(report)
    return 0


def _widths(entry: float | Source, decimal: str | None) -> float | np.ndarray:
    if not isinstance(entry, Source):
        return entry
    # The other flags for reading describe the grid's files, and not this list.
    return np.atleast_1d(InputFile(entry, Hints(decimal=decimal)).read().squeeze())


def _problem_keywords(
    args: argparse.Namespace, inputs: Inputs, ranks: Ranks
) -> tuple[dict[str, Any], Layout]:
    ndim, radius = len(inputs.shape), args.radius or 1.0
    with ranks.together():
        spacing = args.spacing and tuple(_widths(entry, args.decimal) for entry in args.spacing)
    spacing = one_or_each(spacing, "--spacing", ndim)
    axes = range(ndim) if len(args.coefficient) == ndim else [None] * len(args.coefficient)
    coefficients, shift = tuple(map(inputs.field, args.coefficient, axes)), inputs.field(args.shift)
    active, fixed = inputs.mask(args.mask), inputs.mask(args.fixed)
    fixed_values = inputs.with_gaps(args.fixed_values or 0.0)
    layout = Layout(args, inputs.recorded, ndim)
    if args.radius and layout.keywords["geometry"] != "latlon":
        raise ValueError("--radius is that of a sphere. Pass --geometry latlon, or leave it out.")
    keywords = {
        "spacing": (spacing,) * ndim if isinstance(spacing, np.ndarray) else spacing,
        "origin": one_or_each(args.origin, "--origin", ndim, default=0.0),
        "extent": one_or_each(args.extent, "--extent", ndim),
        "bc": conditions(layout.walls, inputs.with_gaps, radius),
        "coefficient": one_or_each(coefficients, "--coefficient", ndim),
        "shift": shift * radius**2 if args.radius else shift,
        "active": _with_data(active, fixed, inputs, ranks),
        "fixed": fixed,
        "fixed_values": fixed_values,
    }
    return keywords | layout.keywords, layout


def _with_data(active: Any, fixed: Any, inputs: Inputs, ranks: Ranks) -> np.ndarray | None:
    """The active cells, less those in which a file has no data and u is not given."""
    if inputs.missing is None:
        return active
    active = np.ones_like(inputs.missing) if active is None else active
    lost = inputs.missing & active & (True if fixed is None else ~fixed)
    if count := sum(ranks.share(int(lost.sum()))):
        warnings.warn(
            f"{count:,} cells have no data, and count as solid. To hold u there, give --fixed.",
            stacklevel=1,
        )
    return active & ~lost


def _print(report: dict[str, Any]) -> None:
    spacing = (
        f"{min(steps):g} to {max(steps):g}" if isinstance(steps, list) else f"{steps:g}"
        for steps in report["spacing"]
    )
    curved = f", {report['geometry']}" * (report["geometry"] != "cartesian")
    curved += f", radius {report['radius']:g}" if "radius" in report else ""
    print_lines(
        {
            "grid": format_shape(report["shape"]) + curved,
            "spacing": " x ".join(spacing),
            "steps": report["iterations"],
            "residual": f"{report['relative_residual']:.1e} (relative)",
            "error": f"{report['error']:.1e} (relative, estimated)",
            "u": f"{report['minimum']:.6g} to {report['maximum']:.6g}",
            "time": f"{report['seconds']:.3f} s",
            "wrote": ", ".join(report["written"]),
        }
    )
