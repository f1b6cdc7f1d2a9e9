"""A unit drop along each axis asked for, across the whole image or across growing parts of it."""

import argparse
import csv
import time
from pathlib import Path
from typing import Any

import vankamg as vm

from ..files.atomic import written_whole
from ..files.stored import format_shape
from ..transport import Transport
from .outputs import Outputs, convergence
from .phases import key_text
from .progress import solver_progress
from .specimen import Specimen
from .views import Views

_FIGURES = ("coefficient", "tortuosity", "porosity", "connected_porosity", "formation_factor")
_SIZES = 10


def measure(args: argparse.Namespace, specimen: Specimen, outputs: Outputs) -> dict[str, Any]:
    axes = specimen.axes.chosen(args.axis)
    views = Views(args, specimen, outputs, len(axes))
    specimen.read()
    report: dict[str, Any] = {"sides": args.sides, "results": []}
    for axis in axes:
        start = time.perf_counter()
        result = _drop(args, specimen, axis)
        seconds = time.perf_counter() - start
        views.add(axis, result)
        entry = {**_figures(specimen, axis, result), "seconds": seconds}
        report["results"].append(entry | convergence(result.solution))
        report["fractions"] = {key_text(key): share for key, share in result.fractions.items()}
    views.write()
    if args.subvolumes:
        _write_subvolumes(args.subvolumes, args, specimen, report["results"])
    return report


def table(report: dict[str, Any]) -> list[str]:
    row = (
        "{axis:>2} {name}{coefficient:>14.6g}{tortuosity:>14.6g}{connected_porosity:>13.6g}"
        "{formation_factor:>13.6g}{iterations:>7}{relative_residual:>10.1e}{error:>10.1e}"
        "{seconds:>8.2f} s"
    )
    figures = "axis   coefficient    tortuosity    connected    formation"
    return [
        f"{figures}  steps  residual     error      time",
        *map(row.format_map, report["results"]),
    ]


def _drop(
    args: argparse.Namespace, specimen: Specimen, axis: int, box: tuple[slice, ...] | None = None
) -> Transport:
    options = {name: getattr(args, name) for name in ("walls", "sides", "rtol", "maxiter")}
    periodic = {0, 1, 2} - {axis} if args.sides == "periodic" else ()
    with solver_progress(f"axis {axis}"), specimen.naming_files():
        return vm.transport.effective(
            **specimen.arguments(box, periodic), axis=axis, **options, comm=specimen.ranks.comm
        )


def _figures(specimen: Specimen, axis: int, result: Transport) -> dict[str, Any]:
    figures = {name: float(getattr(result, name)) for name in _FIGURES}
    return {"axis": axis, "name": specimen.axes.names[axis], **figures}


def _write_subvolumes(
    path: Path, args: argparse.Namespace, specimen: Specimen, whole: list[dict[str, Any]]
) -> None:
    """Boxes about the centre, whose sides grow by tenths of the image's."""
    shape = specimen.shape
    sizes = [tuple(max(n * i // _SIZES, min(n, 2)) for n in shape) for i in range(1, _SIZES + 1)]
    columns, rows = ["axis", "name", *_FIGURES], []
    for size in dict.fromkeys(sizes):
        box = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(shape, size, strict=True))
        for entry in whole:
            if size != shape:
                entry = _figures(specimen, entry["axis"], _drop(args, specimen, entry["axis"], box))
            rows.append([format_shape(size), *(entry[name] for name in columns)])
    with written_whole(path) as temporary, temporary.open("w", newline="") as file:
        csv.writer(file).writerows([["shape", *columns], *rows])
