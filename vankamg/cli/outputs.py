"""What a solve leaves behind: the field, a picture and a report."""

import argparse
import contextlib
import json
import math
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..files.atomic import written_whole
from ..files.spacing import Spacing
from ..files.stored import Source, format_shape
from ..files.writing import (
    SLAB_SUFFIXES,
    Geometry,
    check_output,
    write_field,
    write_header,
    write_slab,
)
from ..problem.poisson import Poisson
from ..solver.solution import Solution
from . import slices
from .ranks import Ranks


class Outputs:
    """Checks the destinations when it is made, so that no solve is wasted on them."""

    def __init__(self, args: argparse.Namespace, given: Iterable[object], ranks: Ranks) -> None:
        self._ranks = ranks
        self._field: Path | None = args.output
        self._plot: Path | None = args.plot
        self._panels: list[slices.Panel] = []
        inputs = [entry.path for entry in given if isinstance(entry, Source)]
        with ranks.together():
            if self._field:
                check_output(self._field, inputs)
                if ranks.comm is not None and self._field.suffix.lower() not in SLAB_SUFFIXES:
                    raise ValueError(
                        f"Cannot write {self._field}: with --mpi each rank writes its own rows, "
                        f"so the suffix must be {' or '.join(SLAB_SUFFIXES)}."
                    )
            if self._plot and ranks.is_first:
                slices.check_picture(self._plot, inputs)
                if self._field and os.path.realpath(self._field) == os.path.realpath(self._plot):
                    raise ValueError(f"--output and --plot are both {self._plot}. Give two names.")

    def add(
        self,
        title: str,
        solution: Solution,
        shape: tuple[int, ...],
        geometry: Geometry,
        active: np.ndarray | None = None,
    ) -> None:
        """Write a solution's field, and keep what the picture needs of it."""
        if self._field and self._ranks.comm is None:
            write_field(self._field, solution.u, geometry)
        elif self._field:
            self._write_slabs(self._field, solution.u, shape)
        if self._plot:
            cuts = slices.middle_cuts(solution.u, active, shape, self._ranks.rows(shape))
            if parts := self._ranks.collect(cuts):
                whole = {name: np.concatenate([part[name] for part in parts]) for name in cuts}
                self._panels.append(slices.Panel(title, whole, geometry, solution.residuals))

    def finish(self) -> list[str]:
        """Draw the picture. Returns the names of all the files written."""
        with self._ranks.together():
            if self._plot and self._ranks.is_first:
                slices.draw(self._plot, self._panels)
        return [str(path) for path in (self._field, self._plot) if path]

    def _write_slabs(self, path: Path, slab: np.ndarray, shape: tuple[int, ...]) -> None:
        ranks, start = self._ranks, None
        with contextlib.ExitStack() as unfinished:
            with ranks.together():
                if ranks.is_first:
                    temporary = unfinished.enter_context(written_whole(path))
                    start = temporary, write_header(temporary, shape, slab.dtype)
            start = ranks.share(start)[0]
            assert start is not None
            with ranks.together():
                write_slab(*start, ranks.rows(shape).start, slab)
            with ranks.together():
                unfinished.close()


def geometry_of(problem: Poisson, ranks: Ranks) -> Geometry:
    if problem.centering == "cell":
        return Geometry(problem.spacing, (0.0,) * problem.ndim, on_cells=True)
    corners = ranks.share([float(x.min(initial=math.inf)) for x in problem.coordinates])
    return Geometry(problem.spacing, tuple(min(corners)), on_cells=False)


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
