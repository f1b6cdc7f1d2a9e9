"""What `conductivity` measures: a unit drop along each axis, the tensor, or coarse blocks.

Each measurement returns its part of the report, and the columns and rows of its printed table.
"""

import argparse
import functools
import time
from dataclasses import replace
from typing import Any

import numpy as np

import vankamg as vm

from ..files.axes import Axis, listed
from ..files.stored import Box, format_shape
from ..mesh.grid import HIGH, LOW, layer
from .options import one_or_each
from .outputs import Outputs, convergence, in_cells, write_csv
from .phases import key_text
from .progress import solver_progress
from .specimen import Specimen

Measured = tuple[dict[str, Any], dict[str, str], list[dict[str, Any]]]

_FIGURES = ("coefficient", "tortuosity", "porosity", "connected_porosity", "formation_factor")
_DROP_COLUMNS = {
    "axis": "{axis} {name}",
    "coefficient": "{coefficient:.6g}",
    "tortuosity": "{tortuosity:.6g}",
    "connected": "{connected_porosity:.6g}",
    "formation": "{formation_factor:.6g}",
    "iterations": "{iterations}",
    "residual": "{relative_residual:.1e}",
    "error": "{error:.1e}",
    "time": "{seconds:.2f} s",
}
_SIZES = 10


def tensor(args: argparse.Namespace, specimen: Specimen, outputs: Outputs) -> Measured:
    specimen.read()
    names, stop = specimen.inputs.names, {"rtol": args.rtol, "maxiter": args.maxiter}
    with solver_progress("tensor"), specimen.naming_files():
        medium = specimen.arguments(periodic=range(3))
        result = vm.transport.tensor(**medium, **stop, comm=specimen.ranks.comm)
    entries = result.tensor.tolist()
    report = {"sides": "periodic", "porosity": result.porosity, **_fractions(result)}
    columns = {"tensor": "{name}"} | {x: f"{{row[{axis}]:.6g}}" for axis, x in enumerate(names)}
    rows = [{"name": name, "row": row} for name, row in zip(names, entries, strict=True)]
    return report | {"tensor": entries}, columns, rows


def blocks(args: argparse.Namespace, specimen: Specimen, outputs: Outputs) -> Measured:
    def coarse(axis: Axis, side: int) -> Axis:
        edges = np.append(axis.edges[:-1:side], axis.edges[-1])
        found = (listed(edges, True, 1e-9) or axis).cut(range(len(edges) - 1))
        return replace(found, unit=axis.unit, letter=axis.letter)

    ndim = len(specimen.shape)
    block = np.minimum(one_or_each(args.upscale, "--upscale", ndim), specimen.shape).tolist()
    grid = list(map(coarse, specimen.grid, block))
    outputs.place(grid, "a coefficient for each axis" if ndim > 1 else None)
    specimen.read()
    with specimen.naming_files():
        parts = vm.transport.upscale(**specimen.arguments(), block=block)
    fields = {f"k{axis.letter}": k for axis, k in zip(grid, parts, strict=True)}
    outputs.write(fields)
    spreads = {name: np.quantile(k, [0, 0.5, 1]).tolist() for name, k in fields.items()}
    report = {"block": block, "blocks": parts[0].shape, "least_median_greatest": spreads}
    columns = {
        "": "{name}",
        "least": "{k[0]:.6g}",
        "median": "{k[1]:.6g}",
        "greatest": "{k[2]:.6g}",
    }
    return report, columns, [{"name": name, "k": k} for name, k in spreads.items()]


def drops(args: argparse.Namespace, specimen: Specimen, outputs: Outputs) -> Measured:
    axes, results = specimen.inputs.chosen_axes(), []
    fields: dict[str, Any] = {}
    outputs.place(specimen.grid, "a potential for each axis" if len(axes) > 1 else None)
    specimen.read()
    for axis in axes:
        start = time.perf_counter()
        result, figures = _drop(args, specimen, axis)
        seconds = time.perf_counter() - start
        results.append(figures | {"seconds": seconds} | convergence(result.solution))
        prefix = f"along_{figures['name']}_" if len(axes) > 1 else ""
        shown = _show(args, specimen, outputs, axis, result)
        fields |= {prefix + name: field for name, field in shown.items()}
    if outputs.holds_several:
        fields |= {"phases": specimen.values, "conducts": specimen.conducts}
    outputs.write(fields)
    if args.subvolumes:
        write_csv(args.subvolumes, _subvolumes(args, specimen, axes, results))
    return {"sides": args.sides, "results": results, **_fractions(result)}, _DROP_COLUMNS, results


def _drop(
    args: argparse.Namespace, specimen: Specimen, axis: int, box: Box = ()
) -> tuple[Any, dict[str, Any]]:
    """Return the result of a drop across the image or a box of it, and its figures to report."""
    options = {name: getattr(args, name) for name in ("walls", "sides", "rtol", "maxiter")}
    periodic = {0, 1, 2} - {axis} if args.sides == "periodic" else ()
    with solver_progress(f"axis {axis}"), specimen.naming_files():
        result = vm.transport.effective(
            **specimen.arguments(box, periodic), axis=axis, **options, comm=specimen.ranks.comm
        )
    figures = {name: float(getattr(result, name)) for name in _FIGURES}
    return result, {"axis": axis, "name": specimen.inputs.names[axis], **figures}


def _fractions(result: Any) -> dict[str, Any]:
    return {"fractions": {key_text(key): share for key, share in result.fractions.items()}}


def _show(
    args: argparse.Namespace, specimen: Specimen, outputs: Outputs, axis: int, result: Any
) -> dict[str, Any]:
    """Draw a drop along an axis, and return those of its fields that the output file takes."""
    u = result.solution.u
    if not (outputs.holds_several or args.plot):
        return {"u": u} if args.output else {}
    faces = [result.solution.flux(each) for each in range(u.ndim)]
    if args.walls == "voxels":
        # What leaves a layer of fixed values is made in it, and has crossed no boundary.
        size = specimen.shape[axis]
        rows = slice(0, size) if axis else specimen.inputs.rows
        for side, inner, is_ours in ((LOW, 1, not rows.start), (HIGH, -2, rows.stop == size)):
            if is_ours and rows.stop > rows.start:
                faces[axis][layer(axis, side)] = faces[axis][layer(axis, inner)]
    flux = [in_cells(faces.pop(0), each) for each in range(u.ndim)]
    if args.plot:
        title, shown = f"drop along {specimen.inputs.names[axis]}", result.connected
        closed, speed = specimen.conducts & ~shown, functools.reduce(np.hypot, flux, np.zeros(()))
        outputs.draw(title, u, shown, closed, residuals=result.solution.residuals)
        outputs.draw("flux", speed, shown, closed, is_magnitude=True)
    return {"u": u} | (
        {"flux": flux, "connected": result.connected} if outputs.holds_several else {}
    )


def _subvolumes(
    args: argparse.Namespace, specimen: Specimen, axes: list[int], whole: list[dict[str, Any]]
) -> list[dict[str, Any]]:
    """Return the results on boxes about the centre, whose sides grow by tenths of the image's."""
    shape, rows = specimen.shape, []
    sizes = [tuple(max(n * i // _SIZES, min(n, 2)) for n in shape) for i in range(1, _SIZES + 1)]
    for size in dict.fromkeys(sizes):
        box = tuple(slice((n - m) // 2, (n + m) // 2) for n, m in zip(shape, size, strict=True))
        for axis, figures in zip(axes, whole, strict=True):
            figures = figures if size == shape else _drop(args, specimen, axis, box)[1]
            kept = {name: figures[name] for name in ("axis", "name", *_FIGURES)}
            rows.append({"shape": format_shape(size), **kept})
    return rows
