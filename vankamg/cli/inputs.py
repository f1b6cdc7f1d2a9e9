"""A command's input files, checked against one grid and read as this rank's slab."""

import argparse
import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from ..files.binary import fits_raw
from ..files.geometry import Geometry
from ..files.reading import InputFile
from ..files.spacing import Spacing
from ..files.stored import Source, format_shape
from ..problem.checks import first_index
from ..runtime.memory import require_memory
from . import reading_options
from .ranks import Ranks

# Bytes for each cell. A medium needs more for its active cells, which no header tells.
_BOX_BYTES, _MEDIUM_BYTES = 40, 30
_WHITES = (1, 255, 65535)


class Inputs:
    """The grid is the main file's, and --crop cuts every file alike.

    Every rank must call the same methods in the same order.
    """

    def __init__(self, main: Source, args: argparse.Namespace, ranks: Ranks) -> None:
        self._ranks = ranks
        self._hints = reading_options.hints(args)
        self._overlays = getattr(args, "axes", "xyz") == "zyx"
        with ranks.together():
            self._main = InputFile(main, self._hints)
            self._main.require_shape(args.shape)
            self._main.crop(reading_options.crop(args))
        self.source, self.shape, self.directions = main, self._main.shape, self._main.directions
        # The first spacing that a file records, and that file. Walls have fewer axes.
        self.recorded = (self._main.spacing, main) if self._main.spacing else None
        self.rows = ranks.rows(self.shape)

    def geometry(self, spacing: Spacing) -> Geometry:
        """Where the voxels lie in the main file; with --axes zyx, just where ParaView draws it."""
        corner = np.array([part.start for part in self._main.box], float)
        corner += self._main.corner if self._overlays else 0
        origin = tuple((corner * spacing.steps).tolist())
        return Geometry(spacing.steps, origin, on_cells=True, unit=spacing.unit)

    def require_room_to_solve(self, is_medium: bool) -> None:
        cells = (self.rows.stop - self.rows.start) * math.prod(self.shape[1:])
        with self._ranks.together():
            require_memory(
                cells * (_MEDIUM_BYTES if is_medium else _BOX_BYTES),
                f"Solving on the {format_shape(self.shape)} grid of {self._main.source}",
                "Take a part with --crop, coarsen it, or share it among more machines with --mpi.",
            )

    def main(self) -> np.ndarray:
        with self._ranks.together():
            return self._main.read(self.rows)

    def field(self, value: float | Source) -> float | np.ndarray:
        return self._read(value) if isinstance(value, Source) else value

    def wall(self, value: float | Source, axis: int) -> float | np.ndarray:
        if not isinstance(value, Source):
            return value
        if len(self.shape) == 1:
            raise ValueError(f"The wall of a 1D grid takes a number, not the file {value}.")
        return self._read(value, without=axis)

    def mask(self, source: Source | None) -> np.ndarray | None:
        if source is None:
            return None
        values = self._read(source)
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

    def _read(self, source: Source, without: int | None = None) -> np.ndarray:
        """This rank's part of a file that is shaped like the main one, or like a wall of it."""
        axes = [axis for axis in range(len(self.shape)) if axis != without]
        with self._ranks.together():
            file = self._open(source, tuple(self._main.whole_shape[axis] for axis in axes))
            file.crop([self._main.box[axis] for axis in axes])
            if file.spacing and without is None:
                self.recorded = self.recorded or (file.spacing, source)
            return file.read(slice(None) if without == 0 else self.rows)

    def _open(self, source: Source, shape: tuple[int, ...]) -> InputFile:
        hints = replace(self._hints, shape=shape, is_shape_implied=self._hints.shape != shape)
        if hints.offset and source.path.is_file() and fits_raw(source, replace(hints, offset=0)):
            hints = replace(hints, offset=0)  # the header is another file's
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
