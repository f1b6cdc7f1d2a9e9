"""What a solve leaves behind: the field, a picture and a report."""

import argparse
import contextlib
import json
import math
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..equations.poisson.problem import Poisson, discretisation_of
from ..files.atomic import written_whole
from ..files.geometry import Fields, Geometry
from ..files.reading import files_behind
from ..files.spacing import Spacing
from ..files.stored import Source, format_shape
from ..files.writing import (
    SLAB_SUFFIXES,
    check_contents,
    check_output,
    holds_several,
    write_fields,
    write_header,
    write_slab,
)
from ..mesh.grid import ABOVE, BELOW, layer
from ..solver.solution import Solution
from . import slices
from .ranks import Ranks


class Outputs:
    """Checks the destinations when it is made, so that no solve is wasted on them.

    Every rank makes the same calls, with its own rows of each array and the whole grid's shape
    and geometry. Each call does nothing unless its flag was given. For one field, `add` is all.
    For several:

        outputs.check(shape, geometry, several="the velocity and the pressure")  # before solving
        outputs.write({"pressure": p, "velocity": (u, v, w), "solid": ~pore}, shape, geometry)
        if cuts := outputs.cuts(p, pore, shape):
            outputs.add_panel(slices.Panel("pressure", cuts, geometry, residuals))
        written = outputs.finish()

    Attributes:
        holds_several: Whether there is an output file, and it can hold more than one array.
    """

    def __init__(self, args: argparse.Namespace, given: Iterable[object], ranks: Ranks) -> None:
        self._ranks = ranks
        self._field: Path | None = args.output
        self._plot: Path | None = args.plot
        self._args = args
        self.holds_several = self._field is not None and holds_several(self._field)
        self._panels: list[slices.Panel] = []
        inputs = [
            path
            for entry in given
            if isinstance(entry, Source)
            for path in files_behind(entry.path)
        ]
        with ranks.together():
            if self._field:
                check_output(self._field, inputs)
            if self._plot and ranks.is_first:
                slices.check_picture(self._plot, inputs)
                if self._field and os.path.realpath(self._field) == os.path.realpath(self._plot):
                    raise ValueError(f"--output and --plot are both {self._plot}. Give two names.")

    @property
    def _axes(self) -> str:
        """Known only once the input is open."""
        return getattr(self._args, "axes", None) or "xyz"

    def check(self, shape: tuple[int, ...], geometry: Geometry, several: str | None = None) -> None:
        """Raise if the file cannot hold this grid, or the arrays that `several` describes."""
        if self._field:
            check_contents(self._field, shape, geometry, several)

    def add(
        self,
        title: str,
        solution: Solution,
        shape: tuple[int, ...],
        geometry: Geometry,
        active: np.ndarray | None = None,
    ) -> None:
        """Write a solution's field, and keep what the picture needs of it."""
        self.write({"u": solution.u}, shape, geometry)
        if cuts := self.cuts(solution.u, active, shape):
            self.add_panel(slices.Panel(title, cuts, geometry, solution.residuals))

    def write(self, fields: Fields, shape: tuple[int, ...], geometry: Geometry) -> None:
        """Write the output file, once. A vector is a tuple, in the order of the array's axes."""
        path, ranks, (first, *others) = self._field, self._ranks, fields.values()
        if path is None:
            return
        geometry = replace(geometry, axes=self._axes)
        is_single = isinstance(first, np.ndarray) and not others
        self.check(shape, geometry, None if is_single else ", ".join(fields))
        if ranks.comm is None:
            write_fields(path, fields, geometry)
        elif path.suffix.lower() in SLAB_SUFFIXES:
            with self._shared(written_whole(path)) as temporary:
                self._write_slabs(temporary, np.asarray(first), shape)
        else:
            self._write_through_scratch(path, fields, shape, geometry)

    def cuts(
        self, slab: np.ndarray, active: np.ndarray | None, shape: tuple[int, ...]
    ) -> slices.Cuts:
        """The whole grid's middle cuts on the rank that draws, and otherwise nothing."""
        if not self._plot:
            return {}
        cuts = slices.middle_cuts(slab, active, shape, self._ranks.rows(shape))
        parts = self._ranks.collect(cuts)
        return {name: np.concatenate([part[name] for part in parts]) for name in cuts if parts}

    def add_panel(self, panel: slices.Panel) -> None:
        self._panels.append(replace(panel, geometry=replace(panel.geometry, axes=self._axes)))

    def finish(self) -> list[str]:
        """Draw the picture. Returns the names of all the files written."""
        with self._ranks.together():
            if self._plot and self._ranks.is_first:
                slices.draw(self._plot, self._panels)
        return [str(path) for path in (self._field, self._plot) if path]

    def _write_through_scratch(
        self, path: Path, fields: Fields, shape: tuple[int, ...], geometry: Geometry
    ) -> None:
        """The ranks fill a scratch file for each array, so that none has to hold the grid."""

        def joined(slab: np.ndarray, name: str) -> np.ndarray:
            self._write_slabs(scratch := Path(folder, f"{name}.npy"), slab, shape)
            return np.load(scratch, mmap_mode="r") if self._ranks.is_first else slab

        with self._shared(_scratch_folder(path)) as folder:
            whole: Fields = {
                name: joined(field, f"{place}")
                if isinstance(field, np.ndarray)
                else [joined(part, f"{place}-{axis}") for axis, part in enumerate(field)]
                for place, (name, field) in enumerate(fields.items())
            }
            with self._ranks.together():
                if self._ranks.is_first:
                    write_fields(path, whole, geometry)
            del whole  # Windows removes no file that is still mapped

    def _write_slabs(self, path: Path, slab: np.ndarray, shape: tuple[int, ...]) -> None:
        ranks = self._ranks
        with ranks.together():
            offset = write_header(path, shape, slab.dtype) if ranks.is_first else 0
        offset = ranks.share(offset)[0]
        with ranks.together():
            write_slab(path, offset, ranks.rows(shape).start, slab)

    @contextlib.contextmanager
    def _shared(self, place: contextlib.AbstractContextManager[Path]) -> Iterator[Path]:
        """The first rank enters and leaves `place`, and every rank gets its path."""
        with contextlib.ExitStack() as stack:
            with self._ranks.together():
                path = stack.enter_context(place) if self._ranks.is_first else Path()
            yield self._ranks.share(path)[0]
            with self._ranks.together():
                stack.close()


@contextlib.contextmanager
def _scratch_folder(beside: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".vankamg-", dir=beside.parent) as folder:
        yield Path(folder)


def geometry_of(problem: Poisson) -> Geometry:
    axes, on_cells = discretisation_of(problem).grid.axes, problem.centering == "cell"
    lines = tuple(axis.edges if on_cells else axis.coordinates for axis in axes)
    spacing, origin = tuple(axis.spacing for axis in axes), tuple(float(x[0]) for x in lines)
    return Geometry(spacing, origin, on_cells, lines if any(axis.steps for axis in axes) else None)


def in_cells(faces: np.ndarray, axis: int) -> np.ndarray:
    """The mean of each cell's two faces across an axis."""
    return (faces[layer(axis, BELOW)] + faces[layer(axis, ABOVE)]) / 2


def convergence(solution: Solution) -> dict[str, Any]:
    """The part of a report that every solve has."""
    first, last = solution.residuals[0], solution.residuals[-1]
    return {
        "converged": bool(solution.converged),
        "iterations": int(solution.iterations),
        "relative_residual": float(last / first) if first else 0.0,
        "error": float(solution.error),
        "residuals": [float(residual) for residual in solution.residuals],
    }


def grid_lines(report: Mapping[str, Any]) -> dict[str, str]:
    spacing = Spacing(report["spacing"], report.get("unit"))
    return {"grid": format_shape(report["shape"]), "spacing": str(spacing)}


def print_json(report: Mapping[str, Any]) -> None:
    print(json.dumps(_finite(report), indent=2))


def print_lines(lines: Mapping[str, object]) -> None:
    for name, text in lines.items():
        if text != "":
            print(f"{name:<10}{text}")


def _finite(value: Any) -> Any:
    """JSON has no infinity; it becomes null."""
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
