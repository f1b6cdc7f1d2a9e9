"""vankamg conductivity: the effective coefficient, tortuosity and porosity of an image."""

import argparse
import time
from typing import Any

import vankamg as vm

from ..files.stored import Source
from . import grid_options, image_options, phases, reading_options
from .inputs import Inputs, naming_files
from .outputs import Outputs, convergence, grid_lines, print_json, print_lines
from .progress import solver_progress
from .ranks import Ranks
from .walls import AXIS_NAMES


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "conductivity",
        summary="effective coefficient, tortuosity and porosity of an image",
        description="""
            Put a unit drop across an image, with its other sides insulated, and report the
            effective coefficient, the tortuosity and the porosity.
            """,
        examples="""
            vankamg conductivity pores.tif --axis all
            vankamg conductivity scan.raw --shape 200 200 200 --dtype uint8 --threshold 89
            vankamg conductivity labels.npy --conductivity 0=0 1=1 2=0.05 -o potential.vti
            """,
    )
    parser.add_argument("image", type=Source.parse, metavar="IMAGE", help="a 1D, 2D or 3D array")
    parser.add_argument(
        "--axis",
        type=str.lower,
        choices=[*sorted(AXIS_NAMES), "all"],
        default="0",
        help="the axis of the drop; numbers count the array's axes, "
        "and --axes names them (default: 0)",
    )
    image_options.add_options(parser)
    parser.add_argument(
        "--walls",
        choices=["faces", "voxels"],
        default="faces",
        help="hold the outer faces, or the first and last layers (default: faces)",
    )
    phases.add_options(parser)
    reading_options.add_options(parser)
    grid_options.add_solving(parser, maxiter=200)
    grid_options.add_writing(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    ranks = Ranks(args.mpi)
    outputs = Outputs(args, [args.image], ranks)
    inputs = Inputs(args.image, args, ranks)
    axes = image_options.Axes(args, inputs).chosen(args.axis)
    if args.output and len(axes) > 1:
        raise ValueError("--output takes one field, but each axis has its own. Give one --axis.")
    spacing, unit = size = image_options.voxel_size(args, inputs)
    geometry = inputs.geometry(size)
    inputs.require_room_to_solve(is_medium=True)
    k, reading = phases.conductors(args, inputs, ranks)

    def along(axis: int) -> dict[str, Any]:
        start = time.perf_counter()
        with solver_progress(f"axis {axis}"), naming_files({"k": args.image}):
            result = vm.transport.effective(
                k, axis, spacing, args.walls, rtol=args.rtol, maxiter=args.maxiter, comm=ranks.comm
            )
        seconds = time.perf_counter() - start
        outputs.add(f"drop along axis {axis}", result.solution, inputs.shape, geometry, active=k)
        return {
            "axis": axis,
            "coefficient": float(result.coefficient),
            "tortuosity": float(result.tortuosity),
            "porosity": float(result.porosity),
            "seconds": seconds,
            **convergence(result.solution),
        }

    results = [along(axis) for axis in axes]
    report = {
        "shape": inputs.shape,
        "spacing": spacing,
        "unit": unit,
        "conducts": reading,
        "results": results,
        "written": outputs.finish(),
    }
    (print_json if args.json else _print)(report)
    return 0


def _print(report: dict[str, Any]) -> None:
    print_lines(
        {
            **grid_lines(report),
            "conducts": report["conducts"],
            "porosity": f"{report['results'][0]['porosity']:.6g}",
            "wrote": ", ".join(report["written"]),
        }
    )
    print("\naxis   coefficient    tortuosity  steps  residual     error      time")
    for result in report["results"]:
        print(
            "{axis:>4}{coefficient:>14.6g}{tortuosity:>14.6g}{iterations:>7}"
            "{relative_residual:>10.1e}{error:>10.1e}{seconds:>8.2f} s".format_map(result)
        )
