"""vankamg conductivity: the effective coefficient, tortuosity and porosity of an image."""

import argparse
from pathlib import Path
from typing import Any

import vankamg as vm

from ..files.atomic import check_destination
from ..files.reading import files_behind
from ..files.stored import Source, format_shape
from . import coarse, drops, grid_options, image_options, phases, reading_options
from .outputs import Outputs, grid_lines, print_json, print_lines
from .ranks import Ranks
from .specimen import Specimen, add_specimen_options, files_of
from .walls import AXIS_NAMES

_DEFAULTS = {"axis": "0", "walls": "faces", "sides": "insulated"}
# The flags that each measurement has no use for.
_UNUSED = {
    "tensor": ("axis", "walls", "sides", "output", "plot"),
    "upscale": ("axis", "walls", "sides", "plot", "mpi"),
    "subvolumes": ("mpi",),
}


def add_parser(subparsers: Any) -> None:
    parser = grid_options.add_command(
        subparsers,
        "conductivity",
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
    parser.add_argument("image", type=Source.parse, metavar="IMAGE", help="a 1D, 2D or 3D array")
    parser.add_argument(
        "--axis",
        type=str.lower,
        choices=[*sorted(AXIS_NAMES), "all"],
        help="the axis of the drop; numbers count the array's axes, "
        "and --axes names them (default: 0)",
    )
    image_options.add_options(parser)
    parser.add_argument(
        "--walls",
        choices=["faces", "voxels"],
        help="hold the outer faces, or the first and last layers (default: faces)",
    )
    parser.add_argument(
        "--sides", choices=["insulated", "periodic"], help="of the other axes (default: insulated)"
    )
    other = parser.add_argument_group("other measurements").add_mutually_exclusive_group()
    other.add_argument(
        "--tensor", action="store_true", help="the full tensor, with every axis periodic"
    )
    other.add_argument(
        "--upscale",
        **grid_options.per_axis(grid_options.whole(1)),
        metavar="N",
        help="kx, ky and kz of every block of N cells a side, for --output",
    )
    other.add_argument(
        "--subvolumes",
        type=Path,
        metavar="FILE",
        help="also write a CSV table of the results on growing boxes about the centre",
    )
    phases.add_options(parser)
    add_specimen_options(parser)
    reading_options.add_options(parser)
    grid_options.add_solving(parser, maxiter=200)
    grid_options.add_writing(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    vm.set_threads(args.threads)
    _refuse_unused(args)
    vars(args).update({flag: getattr(args, flag) or value for flag, value in _DEFAULTS.items()})
    ranks, files = Ranks(args.mpi), files_of(args)
    outputs = Outputs(args, files, ranks)
    if args.subvolumes:
        _check_table(args, [path for file in files for path in files_behind(file.path)])
    specimen = Specimen(args, ranks)
    measure, table = drops.measure, drops.table
    if args.tensor:
        measure, table = coarse.measure_tensor, coarse.tensor_table
    elif args.upscale:
        measure, table = coarse.measure_blocks, coarse.blocks_table
    found = measure(args, specimen, outputs)
    written = outputs.finish() + ([str(args.subvolumes)] if args.subvolumes else [])
    report = {**specimen.description(), **found, "written": written}
    if args.json:
        print_json(report)
    else:
        print_lines(_heading(report))
        print("", *table(report), sep="\n")
    return 0


def _refuse_unused(args: argparse.Namespace) -> None:
    for measurement, flags in _UNUSED.items():
        for flag in flags:
            if getattr(args, measurement) and getattr(args, flag):
                raise ValueError(f"--{measurement} does not take --{flag}. Leave out one of them.")


def _check_table(args: argparse.Namespace, inputs: list[Path]) -> None:
    path = args.subvolumes
    if path.suffix.lower() != ".csv" or (args.output and args.output.resolve() == path.resolve()):
        raise ValueError(f"--subvolumes is {path}. Give a name of its own that ends in .csv.")
    check_destination(path, inputs)


def _heading(report: dict[str, Any]) -> dict[str, str]:
    def listed(template: str, entries: dict[str, Any]) -> str:
        return ", ".join(template.format(*entry) for entry in entries.items())

    porosity = report.get("results", [report])[0].get("porosity")
    return {
        **grid_lines(report),
        "layers": listed("{}, {:g} thick in all", {a: sum(h) for a, h in report["layers"].items()}),
        "axes": listed("{} {}", report["axes"]),
        "sides": report.get("sides", ""),
        "conducts": report["conducts"],
        "porosity": "" if porosity is None else f"{porosity:.6g}",
        "fractions": listed("{}: {:.6g}", report.get("fractions", {})),
        "blocks": format_shape(report.get("blocks", ())),
        "wrote": ", ".join(report["written"]),
    }
