"""What a solve leaves behind: its fields, a picture and a report."""

import argparse
import contextlib
import csv
import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import import_extra
from ..files import writing
from ..files.atomic import check_destination, written_whole
from ..files.axes import Grid
from ..files.reading import files_behind
from ..files.stored import Source, format_shape
from ..files.text import printable
from ..mesh.grid import ABOVE, BELOW, layer
from . import slices
from .ranks import Ranks

_SUFFIXES = {
    "output": writing.SUFFIXES,
    "plot": (".png", ".pdf", ".svg", ".jpg", ".jpeg"),
    "subvolumes": (".csv",),
}


def check_destinations(args: argparse.Namespace, given: Iterable[object] = ()) -> list[Path]:
    """Return the files that the flags ask for, once it is known that each can be written."""
    inputs = [
        path for each in given if isinstance(each, Source) for path in files_behind(each.path)
    ]
    flags = (*_SUFFIXES, "csv", "ranking_csv")
    paths = {flag: path for flag in flags if (path := getattr(args, flag, None))}
    for flag, path in paths.items():
        check_destination(path, inputs)
        if (suffix := path.suffix.lower()) not in (known := _SUFFIXES.get(flag, [suffix])):
            raise ValueError(f"Cannot write {path}: its suffix must be one of {' '.join(known)}")
        if sum(os.path.realpath(path) == os.path.realpath(other) for other in paths.values()) > 1:
            raise ValueError(f"Two outputs name the same file, {path}. Give each its own.")
        if flag == "plot":
            import_extra("matplotlib", "plot")
        elif flag == "output" and suffix in (".tif", ".tiff"):
            import_extra("tifffile", "images")
    return list(paths.values())


class Outputs:
    """A command's output files, which are checked at once so that no solve is wasted on them.

    Every rank makes the same calls, with its own rows of each array: `place` before the solve,
    `write` and `draw` after it, and then `finish`. Each does nothing unless its flag was given.
    """

    def __init__(self, args: argparse.Namespace, given: Iterable[object], ranks: Ranks) -> None:
        self._ranks, self._path, self._plot = ranks, args.output, args.plot
        with ranks.together():
            self._written = check_destinations(args, given) if ranks.is_first else []
        self.holds_several = self._path is not None and writing.holds_several(self._path)
        self._panels: list[slices.Panel] = []

    def place(self, grid: Grid, several: str | None = None) -> None:
        """Set the whole grid, and raise if the file cannot hold it or the `several` arrays."""
        self._grid, self._shape = grid, tuple(axis.size for axis in grid)
        if self._path:
            writing.check_contents(self._path, grid, several)

    def write(self, fields: writing.Fields) -> None:
        """Write the output file, once. A vector is a sequence, in the order of the array's axes."""
        if (path := self._path) is None:
            return
        if self._ranks.comm is None:
            writing.write_fields(path, fields, self._grid)
        elif path.suffix.lower() in writing.SLAB_SUFFIXES:
            with self._shared(written_whole(path)) as temporary:
                self._write_slabs(temporary, np.asarray(next(iter(fields.values()))))
        else:
            self._write_through_scratch(path, fields)

    def draw(
        self, title: str, slab: np.ndarray, active: Any, closed: Any = None, **style: Any
    ) -> None:
        """Add a row to the picture. The arguments are those of `slices.Panel`, but not yet cut."""

        def cuts(values: np.ndarray, shown: Any) -> slices.Cuts:
            ours = slices.middle_cuts(values, shown, self._shape, self._ranks.rows(self._shape))
            parts = self._ranks.collect(ours)
            return {name: np.concatenate([part[name] for part in parts]) for name in ours if parts}

        if self._plot:
            closed = None if closed is None else cuts(closed, closed)
            self._panels.append(slices.Panel(title, cuts(slab, active), closed, **style))

    def finish(self) -> list[str]:
        """Draw the picture, and return the names of all the files written."""
        with self._ranks.together():
            if self._plot and self._ranks.is_first:
                slices.draw(self._plot, self._panels, self._grid)
        return list(map(str, self._written))

    def _write_through_scratch(self, path: Path, fields: writing.Fields) -> None:
        """Write through a scratch file for each array, so that no rank has to hold the grid."""

        def joined(slab: np.ndarray, name: str) -> np.ndarray:
            self._write_slabs(scratch := Path(folder, f"{name}.npy"), slab)
            return np.load(scratch, mmap_mode="r") if self._ranks.is_first else slab

        with self._shared(_scratch_folder(path)) as folder:
            whole: writing.Fields = {
                name: joined(field, name)
                if isinstance(field, np.ndarray)
                else [joined(part, f"{name}-{axis}") for axis, part in enumerate(field)]
                for name, field in fields.items()
            }
            with self._ranks.together():
                if self._ranks.is_first:
                    writing.write_fields(path, whole, self._grid)
            del whole  # Windows removes no file that is still mapped

    def _write_slabs(self, path: Path, slab: np.ndarray) -> None:
        ranks = self._ranks
        with ranks.together():
            offset = writing.write_header(path, self._shape, slab.dtype) if ranks.is_first else 0
        offset = ranks.share(offset)[0]
        with ranks.together():
            writing.write_slab(path, offset, ranks.rows(self._shape).start, slab)

    @contextlib.contextmanager
    def _shared(self, place: contextlib.AbstractContextManager[Path]) -> Iterator[Path]:
        """Yield to every rank the path of `place`, which only the first enters and leaves."""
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


def in_cells(faces: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean of each cell's two faces across an axis."""
    return (faces[layer(axis, BELOW)] + faces[layer(axis, ABOVE)]) / 2


def convergence(solution: Any) -> dict[str, Any]:
    """Return the part of a report that every solve has."""
    first, last = solution.residuals[0], solution.residuals[-1]
    return {
        "converged": bool(solution.converged),
        "iterations": int(solution.iterations),
        "relative_residual": float(last / first) if first else 0.0,
        "error": float(solution.error),
        "residuals": [float(residual) for residual in solution.residuals],
    }


def write_csv(path: Path, records: Sequence[Mapping[str, Any]]) -> None:
    with written_whole(path) as temporary, temporary.open("w", newline="") as file:
        csv.writer(file).writerows([records[0], *(record.values() for record in records)])


def print_json(report: Mapping[str, Any]) -> None:
    """Print a report, with null in the place of infinity, which JSON lacks."""
    print(json.dumps(json.loads(json.dumps(report), parse_constant=lambda _: None), indent=2))


def print_report(report: Mapping[str, Any], lines: Mapping[str, object]) -> None:
    """Print a report's grid, each of `lines` that has a text, and the files that were written."""
    steps = (
        f"{min(each):g} to {max(each):g}" if isinstance(each, list) else f"{each:g}"
        for each in report["spacing"]
    )
    grid = {
        "grid": format_shape(report["shape"]),
        "spacing": f"{' x '.join(steps)} {report.get('unit') or ''}".rstrip(),
        "axes": listed("{} {}", report.get("axes", {})),
    }
    lines = {**grid, **lines, "wrote": ", ".join(report["written"])}
    for name, text in lines.items():
        if text != "":
            print(name.ljust(max(9, *map(len, lines))), printable(str(text)))


def print_table(columns: Mapping[str, str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Print a table after an empty line. `columns` has each title, and its cells' format."""
    table = [[*columns], *([each.format_map(row) for each in columns.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    print("", *("  ".join(map(str.rjust, line, widths)) for line in table), sep="\n")


def listed(template: str, entries: Mapping[str, Any]) -> str:
    return ", ".join(template.format(*entry) for entry in entries.items())
