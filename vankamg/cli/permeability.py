"""vankamg permeability: the permeability of a pore image, by Stokes flow."""

import argparse
import time
from typing import Any

import numpy as np

import vankamg as vm

from ..files.geometry import Fields
from ..files.stored import Source
from . import grid_options, image_options, phases, reading_options, slices
from .inputs import Inputs, naming_files
from .outputs import Outputs, grid_lines, in_cells, print_json, print_lines
from .progress import solver_progress
from .ranks import Ranks
from .walls import AXIS_NAMES

_MILLIDARCY = 1e-15 / 1.01325  # square metres
_FACTS = ("porosity", "connected_porosity", "throat_width", "grid_error", "iterations", "error")


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "permeability",
        summary="permeability of a pore image, by Stokes flow",
        description="""
            Drive a slow, viscous flow through the pores of an image, and report its permeability:
            in square metres and millidarcy if the voxel size has a unit.
            """,
        examples="""
            vankamg permeability pores.tif --axis all --voxel-size 5.3um
            vankamg permeability scan.raw --shape 200 200 200 --dtype uint8 --threshold 89
            vankamg permeability cell.npy --sides periodic --ends periodic -o flow.vti
            """,
    )
    parser.add_argument("image", type=Source.parse, metavar="IMAGE", help="a 2D or 3D array")
    parser.add_argument(
        "--axis",
        type=str.lower,
        choices=[*sorted(AXIS_NAMES), "all"],
        default="0",
        help="the axis of the flow; numbers count the array's axes, "
        "and --axes names them (default: 0)",
    )
    image_options.add_options(parser)
    parser.add_argument(
        "--sides",
        choices=["slip", "wall", "periodic"],
        default="slip",
        help="the image's faces along the flow (default: slip)",
    )
    parser.add_argument(
        "--ends",
        choices=["pressure", "periodic"],
        default="pressure",
        help="hold a pressure at each end, or join them and apply a force (default: pressure)",
    )
    phases.add_pore_options(parser)
    reading_options.add_options(parser)
    solving = grid_options.add_solving(parser, maxiter=200)
    solving.conflict_handler = "resolve"  # the tolerance means something else here
    solving.add_argument(
        "--rtol", type=float, default=1e-4, help="the permeability's relative error (default: 1e-4)"
    )
    grid_options.add_writing(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    ranks = Ranks(args.mpi)
    outputs = Outputs(args, [args.image], ranks)
    inputs = Inputs(args.image, args, ranks)
    shape, axes = inputs.shape, image_options.Axes(args, inputs).chosen(args.axis)
    if args.output and len(axes) > 1:
        raise ValueError("--output takes one flow, but each axis has its own. Give one --axis.")
    size = image_options.voxel_size(args, inputs)
    metres, geometry = size.in_metres(), inputs.geometry(size)
    outputs.check(shape, geometry, several="the velocity, the pressure and the solid")
    inputs.require_room_to_solve(is_medium=True)
    pore, reading = phases.conductors(args, inputs, ranks)
    if pore.dtype != bool:
        raise ValueError(
            f"{args.image} is read as conductivities, but a flow needs a mask. "
            "Say what is pore, with --phase LABEL or --threshold T."
        )

    def along(axis: int) -> dict[str, Any]:
        start, options = time.perf_counter(), (args.sides, args.ends, args.rtol)
        with solver_progress(f"axis {axis}"), naming_files({"pore": args.image}):
            flow = vm.transport.permeability(
                pore, axis, metres or size.steps, *options, maxiter=args.maxiter, comm=ranks.comm
            )
        seconds = time.perf_counter() - start
        if args.output or args.plot:
            velocity = tuple(in_cells(flow.velocity(each), each) for each in range(pore.ndim))
        if args.output:
            fields: Fields = {"velocity": velocity, "pressure": flow.pressure, "solid": ~pore}
            outputs.write(fields, shape, geometry)
        if args.plot and (cuts := outputs.cuts(np.sqrt(sum(u * u for u in velocity)), pore, shape)):
            outputs.add_panel(slices.Panel(f"speed, axis {axis}", cuts, geometry, flow.residuals))
        return {
            "axis": axis,
            "permeability": flow.permeability,
            "millidarcy": flow.permeability / _MILLIDARCY if metres else None,
            **{name: getattr(flow, name) for name in _FACTS},
            "seconds": seconds,
        }

    results = [along(axis) for axis in axes]
    length = "m" if metres else "voxel" if set(size.steps) == {1} else "unit"
    report = {
        "shape": shape,
        "spacing": size.steps,
        "unit": size.unit,
        "permeability_unit": f"{length}^2",
        "pore": reading,
        "sides": args.sides,
        "ends": args.ends,
        "results": results,
        "written": outputs.finish(),
    }
    (print_json if args.json else _print)(report)
    return 0


def _print(report: dict[str, Any]) -> None:
    print_lines(
        {
            **grid_lines(report),
            **{name: report[name] for name in ("pore", "sides", "ends")},
            "porosity": f"{report['results'][0]['porosity']:.6g}",
            "wrote": ", ".join(report["written"]),
        }
    )
    title, has_unit = f"k in {report['permeability_unit']}", report["unit"] is not None
    print(
        f"\naxis{title:>14}{'  millidarcy' * has_unit}"
        "  connected  throats in voxels  grid error  steps     error      time"
    )
    row = (
        "{axis:>4}{permeability:>14.5g}"
        + "{millidarcy:>12.5g}" * has_unit
        + "{connected_porosity:>11.4g}{throat_width:>19.1f}{grid_error:>+12.1%}"
        + "{iterations:>7}{error:>10.1e}{seconds:>8.2f} s"
    )
    for result in report["results"]:
        print(row.format_map(result))
