"""vankamg demo: a built-in 3D problem whose exact solution is known."""

import argparse
import time
from typing import Any

import numpy as np

import vankamg as vm

from . import options
from .layout import grid_of
from .outputs import Outputs, convergence, print_json, print_report, print_table
from .progress import solver_progress, status_line
from .ranks import Ranks

_WARM_UP_SIZE = 47  # the least cube that takes cycles


def add_parser(subparsers: Any) -> None:
    command = options.add_command(
        subparsers,
        "demo",
        run,
        summary="solve a built-in 3D problem",
        description="""
            Solve -lap u = f in the unit cube, where u = exp(x) sin(3 pi y) cos(2 pi z) gives f
            and the boundary values. Print the residuals, the error against that u, and the time.
            """,
        examples="vankamg demo --size 255 --plot demo.png",
    )
    text = "unknowns along each axis (default: %(default)s)"
    command.add("--size N", text, type=options.whole(1), default=127)
    options.add_solving(command, maxiter=100, mpi=False)


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    outputs = Outputs(args, [], Ranks(use_mpi=False))
    problem = _problem(args.size)
    outputs.place(grid_of(problem, "xyz"))
    with status_line() as show:  # so that the time leaves out compiling and loading kernels
        show("warming up")
        vm.Multigrid(_problem(_WARM_UP_SIZE)).solve(1.0)
    exact = _exact(*np.ix_(*problem.coordinates))
    f = (13 * np.pi**2 - 1) * exact

    start = time.perf_counter()
    with solver_progress("solving"):
        solution = vm.Multigrid(problem).solve(f, rtol=args.rtol, maxiter=args.maxiter)
    seconds = time.perf_counter() - start

    outputs.write({"u": solution.u})
    outputs.draw("u", solution.u, None, residuals=solution.residuals)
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
    print("-lap u = f in the unit cube, with u = exp(x) sin(3 pi y) cos(2 pi z)")
    rows = [{"count": count, "size": size} for count, size in enumerate(report["residuals"])]
    print_table({"iteration": "{count}", "residual": "{size:.3e}"}, rows)
    print()
    lines = {
        "error": f"{report['error']:.2e} at most, against the exact u",
        "solver": f"{report['solver_error']:.1e} (relative error, estimated)",
        "time": f"{report['seconds']:.3f} s for set-up and solve, and any compilation",
    }
    print_report(report, lines)
