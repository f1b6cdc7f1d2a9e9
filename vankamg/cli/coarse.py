"""An image as a coarser medium: one tensor, or a coefficient along each axis for every block."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

import vankamg as vm

from ..files.geometry import Geometry
from .grid_options import one_or_each
from .outputs import Outputs
from .phases import key_text
from .progress import solver_progress
from .specimen import Specimen


def measure_tensor(
    args: argparse.Namespace, specimen: Specimen, outputs: Outputs
) -> dict[str, Any]:
    specimen.read()
    with solver_progress("tensor"), specimen.naming_files():
        result = vm.transport.tensor(
            **specimen.arguments(periodic=range(3)),
            rtol=args.rtol,
            maxiter=args.maxiter,
            comm=specimen.ranks.comm,
        )
    return {
        "sides": "periodic",
        "porosity": result.porosity,
        "fractions": {key_text(key): share for key, share in result.fractions.items()},
        "tensor": result.tensor.tolist(),
    }


def tensor_table(report: dict[str, Any]) -> list[str]:
    rows = ["".join(f"{entry:>14.6g}" for entry in row) for row in report["tensor"]]
    head = "tensor" + "".join(f"{name:>14}" for name in report["axes"])
    return [head, *(f"{name:>6}{row}" for name, row in zip(report["axes"], rows, strict=True))]


def measure_blocks(
    args: argparse.Namespace, specimen: Specimen, outputs: Outputs
) -> dict[str, Any]:
    ndim, names = len(specimen.shape), specimen.axes.names
    block = np.minimum(one_or_each(args.upscale, "--upscale", ndim), specimen.shape).tolist()
    shape = tuple(-(-n // side) for n, side in zip(specimen.shape, block, strict=True))
    geometry = _coarse_geometry(specimen.geometry, specimen.shape, block)
    outputs.check(shape, geometry, "a coefficient for each axis" if ndim > 1 else None)
    specimen.read()
    with specimen.naming_files():
        coarse = vm.transport.upscale(**specimen.arguments(), block=block)
    fields = {f"k{name}": k for name, k in zip(names, coarse, strict=True)}
    outputs.write(fields, shape, geometry)
    spreads = {name: np.quantile(k, [0, 0.5, 1]).tolist() for name, k in fields.items()}
    return {"block": block, "blocks": shape, "least_median_greatest": spreads}


def blocks_table(report: dict[str, Any]) -> list[str]:
    rows = report["least_median_greatest"].items()
    head = "  " + "".join(f"{word:>14}" for word in ("least", "median", "greatest"))
    return [head, *(name + "".join(f"{k:>14.6g}" for k in row) for name, row in rows)]


def _coarse_geometry(fine: Geometry, shape: tuple[int, ...], block: list[int]) -> Geometry:
    spacing = tuple(np.multiply(fine.spacing, block).tolist())
    if fine.positions is None and not np.mod(shape, block).any():
        return replace(fine, spacing=spacing)
    lines = zip(fine.nodes(shape), block, strict=True)
    edges = tuple(np.append(line[:-1:side], line[-1]) for line, side in lines)
    return replace(fine, spacing=spacing, positions=edges)
