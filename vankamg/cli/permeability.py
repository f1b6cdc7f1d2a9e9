"""vankamg permeability: the permeability of a pore image, by Stokes flow."""

import argparse
import time
from typing import Any

import numpy as np

import vankamg as vm

from . import options, phases
from .inputs import Inputs, naming_files
from .outputs import Outputs, in_cells, print_json, print_report, print_table
from .progress import solver_progress
from .ranks import Ranks

_MILLIDARCY = 1e-15 / 1.01325  # square metres
_FACTS = ("porosity", "connected_porosity", "throat_width", "grid_error", "iterations", "error")
_COLUMNS = {
    "connected": "{connected_porosity:.4g}",
    "throats in voxels": "{throat_width:.1f}",
    "grid error": "{grid_error:+.1%}",
    "iterations": "{iterations}",
    "error": "{error:.1e}",
    "time": "{seconds:.2f} s",
}


def add_parser(subparsers: Any) -> None:
    command = options.add_command(
        subparsers,
        "permeability",
        run,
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
    options.add_image(command, "flow")
    text = "the image's faces along the flow (default: slip)"
    command.add("--sides", text, choices=["slip", "wall", "periodic"], default="slip")
    text = "fix a pressure at each end, or join them and apply a force (default: pressure)"
    command.add("--ends", text, choices=["pressure", "periodic"], default="pressure")
    group = command.section("what is pore", "By default, a mask's white.")
    phases.add_options(group, has_coefficients=False)
    options.add_reading(command)
    options.add_solving(command, maxiter=200, rtol=1e-4, of="error of the permeability")


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    ranks = Ranks(args.mpi)
    outputs = Outputs(args, [args.image], ranks)
    inputs = Inputs(args, ranks, args.image)
    axes, (size, grid) = inputs.chosen_axes(), inputs.voxels()
    if args.output and len(axes) > 1:
        raise ValueError("--output takes one flow, but each axis has its own. Give one --axis.")
    if stretched := [number for number, axis in enumerate(grid) if axis.stretch]:
        raise ValueError(
            f"{args.image} is stretched along axis {stretched[0]}, but a flow needs voxels of one "
            "size. Resample it, or give --voxel-size to take them as even."
        )
    metres = size.in_metres()
    outputs.place(grid, several="the velocity, the pressure and the solid")
    inputs.require_room_to_solve(is_medium=True)
    pore, reading, _ = phases.read(args, inputs.field(args.image), inputs)
    if pore.dtype != bool:
        raise ValueError(
            f"{args.image} is read as conductivities, but a flow needs a mask. "
            "Say what is pore, with --phase LABEL or --threshold T."
        )

    def along(axis: int) -> dict[str, Any]:
        start, choices = time.perf_counter(), (args.sides, args.ends, args.rtol)
        with solver_progress(f"axis {axis}"), naming_files({"pore": args.image}):
            flow = vm.transport.permeability(
                pore, axis, metres or size.steps, *choices, maxiter=args.maxiter, comm=ranks.comm
            )
        seconds = time.perf_counter() - start
        if args.output or args.plot:
            velocity = tuple(in_cells(flow.velocity(each), each) for each in range(pore.ndim))
            outputs.write({"velocity": velocity, "pressure": flow.pressure, "solid": ~pore})
        if args.plot:
            speed = np.sqrt(sum(u * u for u in velocity))
            outputs.draw(f"speed, axis {axis}", speed, pore, residuals=flow.residuals)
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
        **inputs.description(size),
        "permeability_unit": f"{length}^2",
        "pore": reading,
        "sides": args.sides,
        "ends": args.ends,
        "results": results,
        "written": outputs.finish(),
    }
    if args.json:
        print_json(report)
        return 0
    lines = {name: report[name] for name in ("pore", "sides", "ends")}
    print_report(report, lines | {"porosity": f"{results[0]['porosity']:.6g}"})
    columns = {"axis": "{axis}", f"k in {length}^2": "{permeability:.5g}"}
    columns |= {"millidarcy": "{millidarcy:.5g}"} if metres else {}
    print_table(columns | _COLUMNS, results)
    return 0
