"""vankamg solve: a right-hand side in, a field out."""

import argparse
import math
import time
from typing import Any

import numpy as np

import vankamg as vm

from ..files.axes import Spacing
from ..files.reading import read_list
from ..files.stored import Source
from ..mesh.geometry import GEOMETRIES
from ..rates import NAMED
from . import options
from .boundaries import Rule, conditions
from .inputs import Inputs, naming_files
from .layout import Layout
from .options import finite, number_or_file, one_or_each, per_axis, positive, whole
from .outputs import Outputs, convergence, print_json, print_report
from .progress import solver_progress
from .ranks import Ranks

_FASTEST = "default: the fastest for this problem"


def add_parser(subparsers: Any) -> None:
    command = options.add_command(
        subparsers,
        "solve",
        run,
        summary="solve -div(k grad u) + c u = f for an array f",
        description="""
            Solve -div(k grad u) + c u = f on a grid shaped like f, and print the iterations, the
            residual and the time. A file's own spacing, coordinates and axis letters count;
            otherwise the spacing is 1, and x, y and z are the array's axes 0, 1 and 2.
            """,
        examples="""
            vankamg solve rhs.npy -o u.npy
            vankamg solve rhs.csv --spacing 0.01 --bc neumann --bc x-low=dirichlet:1 --plot u.png
            vankamg solve rhs.tif --centering cell --coefficient k.npz:kx --mask fluid.tif -o u.vti
            vankamg solve rhs.npy --geometry axisymmetric --spacing 0.1 dz.txt --bc x-low=neumann
            vankamg solve winds.nc:vorticity --crop 0:1 : : --radius 6371e3 --scale -1 --balance
            """,
    )
    command.add("RHS", "f: a 1D, 2D or 3D array", type=Source.parse)
    command.add("--scale S", "multiply f by this, such as -1", type=finite, default=1.0)
    _add_grid(command.section("grid and boundary"))

    add = command.section("medium").add
    text = (
        "a number or a file, or one for each axis; arrays such as PERMX or kx may also come in the "
        "order x, y, z (default: 1)"
    )
    add("--coefficient K...", text, action=per_axis(number_or_file), default=(1.0,))
    add("--shift C", "a number or a file", type=number_or_file, default=0.0)
    add("--mask --active FILE", "0 is solid; 1 or 255 is not", type=Source.parse)
    add("--fixed FILE", "a mask of the cells where u is given", type=Source.parse)
    add("--fixed-values U", "u there: a number or a file (default: 0)", type=number_or_file)

    options.add_reading(command)
    add = options.add_solving(command, maxiter=100).add
    add("--atol A", "an absolute residual that will also do", type=float, default=0.0)
    add("--balance", "subtract the mean of f in each singular region")
    add("--smoother NAME", f"one of %(choices)s; {_FASTEST}", choices=NAMED)
    add("--cycle", _FASTEST, type=str.upper, choices=["V", "W", "F"])
    add("--sweeps PRE POST", _FASTEST, type=whole(0), nargs=2)


def _add_grid(group: options.Group) -> None:
    size = group.one_of()
    text = (
        "the grid spacing, or one for each axis (default: the files' own, or 1). A file stretches "
        "its axis: it lists the widths of the cells, or the gaps between the points and boundary"
    )
    size.add("--spacing H...", text, action=per_axis(positive, files_after="rhs"))
    size.add("--extent L...", "or the lengths of the domain", action=per_axis(positive))
    group.add("--origin X...", "where the domain starts (default: 0)", action=per_axis(finite))
    text = (
        "the axes are r and z; r, angle and z; or latitude and longitude, in radians (default: "
        "cartesian, unless the file's coordinates are latitude and longitude)"
    )
    group.add("--geometry", text, choices=GEOMETRIES)
    group.add("--radius R", "that of the sphere of latlon (default: 1)", type=positive)
    text = "default: vertex, unless the file gives the bounds of cells"
    group.add("--centering", text, choices=["vertex", "cell"])
    text = (
        "dirichlet[:VALUE] (the default), neumann[:FLUX], robin:ALPHA[:VALUE] or periodic, with a "
        "number or a file as the value. SIDE is x, y, z, x-low, x-high, y-low and so on; without "
        "it, all sides. Repeat it for more sides: the narrowest one counts. --bc open is free "
        "space all round"
    )
    group.add("--bc [SIDE=]CONDITION", text, type=Rule.parse, action="append", default=[])


def run(args: argparse.Namespace) -> int:
    if args.fixed_values is not None and args.fixed is None:
        raise ValueError("--fixed-values needs --fixed, a mask of the cells that take them.")
    vm.set_threads(args.threads)
    ranks = Ranks(args.mpi)
    medium = (*args.coefficient, args.shift, args.mask, args.fixed, args.fixed_values)
    boundary_values = tuple(rule.value for rule in args.bc)
    outputs = Outputs(args, [args.rhs, *medium, *boundary_values, *(args.spacing or ())], ranks)
    inputs = Inputs(args, ranks, args.rhs, medium, conductors=args.coefficient)
    inputs.require_room_to_solve(is_medium=any(isinstance(entry, Source) for entry in medium))
    layout = Layout(args, inputs)
    f = inputs.field(args.rhs)
    keywords, no_data = _problem_keywords(args, inputs, layout)
    # On a sphere of radius R, the equation times R squared is that on the unit sphere.
    if (scale := args.scale * (args.radius or 1.0) ** 2) != 1:
        f = f * scale

    start = time.perf_counter()
    origins = {**vars(args), "f": args.rhs, "active": args.mask, "bc": boundary_values}
    with solver_progress("solving"), naming_files(origins):
        if ranks.comm is None:
            problem = vm.Poisson(inputs.shape, **keywords)
        else:
            problem = vm.mpi.Poisson(inputs.shape, comm=ranks.comm, **keywords)
        outputs.place(grid := layout.as_in_the_file(problem))
        active = keywords.pop("active")
        keywords.clear()  # the problem has its own copies
        solver = vm.Multigrid(problem, NAMED.get(args.smoother), args.cycle, args.sweeps)
        solution = solver.solve(
            f, rtol=args.rtol, atol=args.atol, maxiter=args.maxiter, balance=args.balance
        )
    seconds = time.perf_counter() - start

    outputs.write({"u": solution.u})
    outputs.draw("u", solution.u, active, residuals=solution.residuals)
    steps: Any = [np.asarray(each).tolist() for each in problem.spacing]
    report = {
        **inputs.description(Spacing(steps, grid[0].unit)),
        "geometry": problem.geometry,
        **({"radius": args.radius or 1.0} if problem.geometry == "latlon" else {}),
        "factors": inputs.multipliers.names,
        "no_data": no_data,
        **convergence(solution),
        "minimum": min(ranks.share(float(solution.u.min(initial=math.inf)))),
        "maximum": max(ranks.share(float(solution.u.max(initial=-math.inf)))),
        "seconds": seconds,
        "written": outputs.finish(),
    }
    (print_json if args.json else _print)(report)
    return 0


def _problem_keywords(
    args: argparse.Namespace, inputs: Inputs, layout: Layout
) -> tuple[dict[str, Any], int]:
    """Return the arguments of `vm.Poisson`, and how many cells are solid for want of data."""
    ndim, radius, ranks = len(inputs.shape), args.radius or 1.0, inputs.ranks
    if args.radius and layout.keywords["geometry"] != "latlon":
        raise ValueError("--radius is that of a sphere. Pass --geometry latlon, or leave it out.")
    with ranks.together():
        spacing = args.spacing and tuple(
            read_list(h, options.hints(args)) if isinstance(h, Source) else h for h in args.spacing
        )
    spacing = one_or_each(spacing, "--spacing", ndim)
    keywords = {
        "spacing": (spacing,) * ndim if isinstance(spacing, np.ndarray) else spacing,
        "origin": one_or_each(args.origin, "--origin", ndim, default=0.0),
        "extent": one_or_each(args.extent, "--extent", ndim),
        "bc": conditions(layout.rules, inputs, radius),
        "shift": inputs.field(args.shift) * radius**2 if args.radius else inputs.field(args.shift),
        "active": (active := inputs.mask(args.mask)),
        "fixed": (fixed := inputs.mask(args.fixed)),
        "fixed_values": inputs.with_gaps(args.fixed_values or 0.0),
        **layout.keywords,
    }
    keywords["coefficient"] = _coefficient(args, inputs, layout, keywords["spacing"])
    if inputs.missing is None:
        return keywords, 0
    active = np.ones_like(inputs.missing) if active is None else active
    lost = inputs.missing & active & (True if fixed is None else ~fixed)
    return keywords | {"active": active & ~lost}, sum(ranks.share(int(lost.sum())))


def _coefficient(args: argparse.Namespace, inputs: Inputs, layout: Layout, spacing: Any) -> Any:
    """Return k, with each array along its own axis and under its deck's factors."""
    ndim, entries = len(inputs.shape), args.coefficient
    one_or_each(entries, "--coefficient", ndim)
    if len(entries) > 1:
        if inputs.misplaced(entries, entries):  # the list may go by x, y and z
            entries = [entries[sorted(inputs.names).index(letter)] for letter in inputs.names]
        inputs.require_own_axes(entries, entries)
    parts = tuple(map(inputs.field, entries))
    if not inputs.multipliers.names:
        return one_or_each(parts, "--coefficient", ndim)
    # Between points, each of two neighbours has half of the gap.
    has_cells = layout.keywords["centering"] == "cell" and isinstance(spacing, tuple)
    periodic = [axis for axis, (low, _) in enumerate(layout.rules) if low.kind == "periodic"]
    widths = spacing if has_cells else (1.0,) * ndim
    return inputs.multipliers.apply(parts * (ndim // len(parts)), widths, periodic, inputs.ranks)


def _print(report: dict[str, Any]) -> None:
    radius = f", radius {report['radius']:g}" if "radius" in report else ""
    lines = {
        "geometry": f"{report['geometry']}{radius}" * (report["geometry"] != "cartesian"),
        "factors": ", ".join(report["factors"]),
        "no data": f"{report['no_data']:,} cells, which are solid" * bool(report["no_data"]),
        "iterations": report["iterations"],
        "residual": f"{report['relative_residual']:.1e} (relative)",
        "error": f"{report['error']:.1e} (relative, estimated)",
        "u": f"{report['minimum']:.6g} to {report['maximum']:.6g}",
        "time": f"{report['seconds']:.3f} s",
    }
    print_report(report, lines)
