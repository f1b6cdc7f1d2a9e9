"""vankamg conductivity: the effective coefficient, tortuosity and porosity of an image."""

import argparse
from pathlib import Path
from typing import Any

import vankamg as vm

from ..files.stored import format_shape
from . import measurements, options, phases, specimen
from .outputs import Outputs, listed, print_json, print_report, print_table
from .ranks import Ranks

_DEFAULTS = {"walls": "faces", "sides": "insulated"}
# The flags that each measurement has no use for.
_UNUSED = {
    "tensor": ("axis", "walls", "sides", "output", "plot"),
    "upscale": ("axis", "walls", "sides", "plot", "mpi"),
    "subvolumes": ("mpi",),
}


def add_parser(subparsers: Any) -> None:
    command = options.add_command(
        subparsers,
        "conductivity",
        run,
        summary="effective coefficient, tortuosity and porosity of an image",
        description="""
            Put a unit drop across an image, and report the effective coefficient, the tortuosity
            and the porosity. Or find its full tensor, or upscale it block by block.
            """,
        examples="""
            vankamg conductivity pores.tif --axis all
            vankamg conductivity scan.raw --shape 200 200 200 --dtype uint8 --threshold 89
            vankamg conductivity labels.npy --conductivity 0=0 1=1 2=0.05 -o potential.vti
            vankamg conductivity scan.tif --conductivity 0..89=0.026 90..255=12 --tensor
            vankamg conductivity kx.npy --kz kz.npy --spacing 20 10 2 --upscale 5 -o coarse.npz
            """,
    )
    options.add_image(command, "drop")
    text = "fix u on the outer faces, or in the first and last layers (default: faces)"
    command.add("--walls", text, choices=["faces", "voxels"])
    text = "the boundary along the drop (default: insulated)"
    command.add("--sides", text, choices=["insulated", "periodic"])
    add = command.section("other measurements").one_of().add
    add("--tensor", "the full tensor, with every axis periodic")
    text = "kx, ky and kz of every block of N cells a side, for --output"
    add("--upscale N...", text, action=options.per_axis(options.whole(1)))
    text = "also write a CSV table of the results on growing boxes about the centre"
    add("--subvolumes FILE", text, type=Path)
    text = "By default the white of a mask does, and fractional values are conductivities."
    phases.add_options(command.section("what conducts", text), has_coefficients=True)
    specimen.add_options(command)
    options.add_reading(command)
    options.add_solving(command, maxiter=200)


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    for measurement, flags in _UNUSED.items():
        for flag in flags:
            if getattr(args, measurement) and getattr(args, flag):
                raise ValueError(f"--{measurement} does not take --{flag}. Leave out one of them.")
    vars(args).update({flag: getattr(args, flag) or value for flag, value in _DEFAULTS.items()})
    ranks = Ranks(args.mpi)
    layers = [given for _, given in args.layers or ()]
    outputs = Outputs(args, [args.image, args.kx, args.ky, args.kz, *layers], ranks)
    image = specimen.Specimen(args, ranks)
    measure = measurements.tensor if args.tensor else measurements.drops
    found, columns, rows = (measurements.blocks if args.upscale else measure)(args, image, outputs)
    report = {
        **image.inputs.description(image.size),
        "layers": {image.inputs.names[axis]: each.tolist() for axis, each in image.layers.items()},
        "conducts": image.words,
        **found,
        "written": outputs.finish(),
    }
    if args.json:
        print_json(report)
        return 0
    porosity = report.get("results", [report])[0].get("porosity")
    lines = {
        "layers": listed("{}, {:g} thick in all", {a: sum(h) for a, h in report["layers"].items()}),
        "sides": report.get("sides", ""),
        "conducts": report["conducts"],
        "porosity": "" if porosity is None else f"{porosity:.6g}",
        "fractions": listed("{}: {:.6g}", report.get("fractions", {})),
        "blocks": format_shape(report.get("blocks", ())),
    }
    print_report(report, lines)
    print_table(columns, rows)
    return 0
