"""vankamg demo: a built-in 3D problem whose exact solution is known."""

import argparse
import time
from typing import Any

import numpy as np

import vankamg as vm

from ..files.spacing import Spacing
from ..files.stored import format_shape
from . import grid_options
from .outputs import Outputs, convergence, geometry_of, print_json, print_lines
from .progress import solver_progress, status_line
from .ranks import Ranks

_WARM_UP_SIZE = 47  # the least cube that takes cycles


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "demo",
        summary="solve a built-in 3D problem",
        description="""
            Solve -lap u = f in the unit cube, where u = exp(x) sin(3 pi y) cos(2 pi z) gives f
            and the wall values. Print the residuals, the error against that u, and the time.
            """,
        examples="vankamg demo --size 255 --plot demo.png",
    )
    parser.add_argument(
        "--size",
        type=grid_options.whole(1),
        default=127,
        metavar="N",
        help="unknowns along each axis (default: %(default)s)",
    )
    grid_options.add_solving(parser, maxiter=100, mpi=False)
    grid_options.add_writing(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    ranks = Ranks(use_mpi=False)
    outputs = Outputs(args, [], ranks)
    problem = _problem(args.size)
    with status_line() as show:  # so that the time leaves out compiling and loading kernels
        show("warming up")
        vm.Multigrid(_problem(_WARM_UP_SIZE)).solve(1.0)
    exact = _exact(*np.ix_(*problem.coordinates))
    f = (13 * np.pi**2 - 1) * exact

    start = time.perf_counter()
    with solver_progress("solving"):
        solution = vm.Multigrid(problem).solve(f, rtol=args.rtol, maxiter=args.maxiter)
    seconds = time.perf_counter() - start

    outputs.add("u", solution, problem.shape, geometry_of(problem))
    report = {
        "shape": problem.shape,
        "spacing": problem.spacing,
        **convergence(solution),
        "solver_error": float(solution.error),
        "error": float(np.abs(solution.u - exact).max()),
        "seconds": seconds,
        "written": outputs.finish(),
    }
    (print_json if args.json else _print)(report)
    return 0


def _exact(x: np.ndarray, y: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.exp(x) * np.sin(3 * np.pi * y) * np.cos(2 * np.pi * z)


def _problem(size: int) -> vm.Poisson:
    return vm.Poisson((size,) * 3, extent=1.0, bc=vm.Dirichlet(_exact))


def _print(report: dict[str, Any]) -> None:
    print("-lap u = f in the unit cube, with u = exp(x) sin(3 pi y) cos(2 pi z)\n")
    print("step   residual")
    for step, residual in enumerate(report["residuals"]):
        print(f"{step:>4}  {residual:.3e}")
    print()
    cells = int(np.prod(report["shape"]))
    print_lines(
        {
            "grid": f"{format_shape(report['shape'])} ({cells:,} unknowns)",
            "spacing": Spacing(report["spacing"]),
            "error": f"{report['error']:.2e} at most, against the exact u",
            "solver": f"{report['solver_error']:.1e} (relative error, estimated)",
            "time": f"{report['seconds']:.3f} s for set-up and solve, and any compilation",
            "wrote": ", ".join(report["written"]),
        }
    )
