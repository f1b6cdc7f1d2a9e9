"""A command's input files, checked against one grid and read as this rank's slab."""

import argparse
import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace

import numpy as np

from ..files.geometry import Geometry
from ..files.reading import InputFile
from ..files.spacing import Spacing
from ..files.stored import Hints, Source, format_shape
from ..problem.checks import first_index
from ..runtime.memory import require_memory
from .ranks import Ranks

# Bytes for each cell. A medium needs more for its active cells, which no header tells.
_BOX_BYTES, _MEDIUM_BYTES = 40, 30
_WHITES = (1, 255, 65535)


class Inputs:
    """The grid is the main file's. Every rank must call the same methods in the same order."""

    def __init__(self, main: Source, args: argparse.Namespace, ranks: Ranks) -> None:
        self._ranks = ranks
        self._hints = Hints(**{hint.name: getattr(args, hint.name) for hint in fields(Hints)})
        with ranks.together():
            self._main = InputFile(main, self._hints)
        self.source, self.shape, self.directions = main, self._main.shape, self._main.directions
        # The first spacing that a file records, and that file. Walls have fewer axes.
        self.recorded = (self._main.spacing, main) if self._main.spacing else None
        self.rows = ranks.rows(self.shape)
        if args.shape not in (None, self.shape):
            raise ValueError(
                f"--shape is {format_shape(args.shape)}, but {main} has the shape "
                f"{format_shape(self.shape)}. Leave --shape out."
            )

    def geometry(self, spacing: Spacing) -> Geometry:
        """Where the main file's voxels lie."""
        return Geometry(spacing.steps, (0.0,) * len(self.shape), on_cells=True, unit=spacing.unit)

    def require_room_to_solve(self, is_medium: bool) -> None:
        cells = (self.rows.stop - self.rows.start) * math.prod(self.shape[1:])
        with self._ranks.together():
            require_memory(
                cells * (_MEDIUM_BYTES if is_medium else _BOX_BYTES),
                f"Solving on the {format_shape(self.shape)} grid of {self._main.source}",
                "Crop or coarsen it, or share it among more machines with --mpi.",
            )

    def main(self) -> np.ndarray:
        with self._ranks.together():
            return self._main.read(self.rows)

    def field(self, value: float | Source) -> float | np.ndarray:
        return self._read(value, self.shape, self.rows) if isinstance(value, Source) else value

    def wall(self, value: float | Source, axis: int) -> float | np.ndarray:
        if not isinstance(value, Source):
            return value
        shape = self.shape[:axis] + self.shape[axis + 1 :]
        if not shape:
            raise ValueError(f"The wall of a 1D grid takes a number, not the file {value}.")
        return self._read(value, shape, self.rows if axis > 0 else slice(None))

    def mask(self, source: Source | None) -> np.ndarray | None:
        if source is None:
            return None
        values = self._read(source, self.shape, self.rows)
        white = self._white(values)
        with self._ranks.together():
            if (odd := (values != 0) & (values != white)).any():
                raise ValueError(
                    f"{source} is not a mask: it has {values[first_index(odd)]} at "
                    f"{first_index(odd, self.rows.start)}. Save it as bool, 0/1 or 0/255."
                )
        return values != 0

    def require_no_nan(self, values: np.ndarray) -> None:
        """A NaN in the main file would fail every comparison, and so pass for solid."""
        with self._ranks.together():
            if values.dtype.kind == "f" and (missing := np.isnan(values)).any():
                raise ValueError(
                    f"{self._main.source} has a NaN at {first_index(missing, self.rows.start)}. "
                    "Replace it with a number."
                )

    def white_of_mask(self, values: np.ndarray) -> int | None:
        """The value that stands for True, or None if the whole array is not a mask."""
        white = self._white(values)
        is_mask = bool(((values == 0) | (values == white)).all())
        return white if all(self._ranks.share(is_mask)) else None

    def _white(self, values: np.ndarray) -> int:
        largest = max(self._ranks.share(float(values.max(initial=0))))
        return int(largest) if largest in _WHITES else 1

    def _read(self, source: Source, shape: tuple[int, ...], rows: slice) -> np.ndarray:
        with self._ranks.together():
            file = self._open(source, shape)
            if file.spacing and shape == self.shape:
                self.recorded = self.recorded or (file.spacing, source)
            return file.read(rows)

    def _open(self, source: Source, shape: tuple[int, ...]) -> InputFile:
        hints = replace(self._hints, shape=shape)
        if hints.skip_rows or hints.skip_columns:
            # The flags may be meant for another table. The grid's shape tells.
            with contextlib.suppress(ValueError):
                file = InputFile(source, replace(hints, skip_rows=None, skip_columns=None))
                if file.shape == shape:
                    return file
        file = InputFile(source, hints)
        if file.shape != shape:
            raise ValueError(
                f"{source} has the shape {format_shape(file.shape)}, but to go with "
                f"{self._main.source} it must be {format_shape(shape)}."
            )
        return file


@contextlib.contextmanager
def naming_files(arguments: Mapping[str, object]) -> Iterator[None]:
    """The library's errors name its arguments; add the files that they came from."""
    try:
        yield
    except (ValueError, TypeError) as error:
        message = str(error)
        for name, given in arguments.items():
            entries = given if isinstance(given, tuple) else (given,)
            files = [str(entry) for entry in entries if isinstance(entry, Source)]
            if files and re.search(rf"\b{name}\b", str(error)):
                message += f" ({name} comes from {', '.join(files)})"
        raise ValueError(message) from error
