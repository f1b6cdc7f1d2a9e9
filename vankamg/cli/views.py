"""What --output and --plot show of the drops across an image."""

import argparse
import functools

import numpy as np

from ..files.geometry import Field
from ..mesh.grid import HIGH, LOW, layer
from ..transport import Transport
from .outputs import Outputs, in_cells
from .slices import Panel
from .specimen import Specimen


class Views:
    def __init__(
        self, args: argparse.Namespace, specimen: Specimen, outputs: Outputs, count: int
    ) -> None:
        """For `count` drops, each along its own axis."""
        self._args, self._specimen, self._outputs, self._count = args, specimen, outputs, count
        self._fields: dict[str, Field] = {}
        several = "a potential for each axis" if count > 1 else None
        outputs.check(specimen.shape, specimen.geometry, several)

    def add(self, axis: int, result: Transport) -> None:
        name, is_whole = self._specimen.axes.names[axis], self._outputs.holds_several
        prefix = f"along_{name}_" if self._count > 1 else ""
        if self._args.output:
            self._fields[f"{prefix}u"] = result.solution.u
        if is_whole or self._args.plot:
            flux = [
                self._flux_in_cells(result, axis, each) for each in range(result.solution.u.ndim)
            ]
        if is_whole:
            self._fields |= {f"{prefix}flux": flux, f"{prefix}connected": result.connected}
        if self._args.plot:
            self._draw(name, result, functools.reduce(np.hypot, flux, np.zeros(())))

    def write(self) -> None:
        specimen = self._specimen
        if self._outputs.holds_several:
            self._fields |= {"phases": specimen.values, "conducts": self._conducts}
        if self._fields:
            self._outputs.write(self._fields, specimen.shape, specimen.geometry)

    @functools.cached_property
    def _conducts(self) -> np.ndarray:
        k = self._specimen.k
        parts = k if isinstance(k, tuple) else [self._specimen.conductors.coefficients()]
        return np.any([part > 0 for part in parts], axis=0)

    def _flux_in_cells(self, result: Transport, driven: int, axis: int) -> np.ndarray:
        faces, shape = result.solution.flux(axis), self._specimen.shape
        if axis == driven and self._args.walls == "voxels":
            # What leaves a held layer is made in it, and has crossed no wall.
            rows = slice(0, shape[axis]) if axis else self._specimen.ranks.rows(shape)
            for side, inner, is_ours in (
                (LOW, 1, not rows.start),
                (HIGH, -2, rows.stop == shape[axis]),
            ):
                if is_ours and rows.stop > rows.start:
                    faces[layer(axis, side)] = faces[layer(axis, inner)]
        return in_cells(faces, axis)

    def _draw(self, name: str, result: Transport, speed: np.ndarray) -> None:
        outputs, shape, geometry = self._outputs, self._specimen.shape, self._specimen.geometry
        solution, is_closed = result.solution, self._conducts & ~result.connected
        closed = outputs.cuts(is_closed, is_closed, shape)
        u, flux = (outputs.cuts(each, result.connected, shape) for each in (solution.u, speed))
        if u:
            outputs.add_panel(Panel(f"drop along {name}", u, geometry, solution.residuals, closed))
            outputs.add_panel(Panel("flux", flux, geometry, closed=closed, is_magnitude=True))
