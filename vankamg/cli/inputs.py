"""A command's input files, checked against one grid and read as this rank's slab."""

import argparse
import contextlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..files.binary import fits_raw
from ..files.geometry import Geometry
from ..files.reading import InputFile
from ..files.spacing import Spacing
from ..files.stored import Source, format_shape
from ..inputs.checks import first_index
from ..runtime.memory import require_memory
from . import reading_options
from .factors import Multiplier, multipliers
from .ranks import Ranks

# Bytes for each cell. A medium needs more for its active cells, which no header tells.
_BOX_BYTES, _MEDIUM_BYTES = 40, 30
_WHITES = (1, 255, 65535)


class Inputs:
    """The grid is the main file's, and --crop cuts every file alike.

    Every rank must call the same methods in the same order.

    Attributes:
        recorded: The first file that records a spacing.
        missing: This rank's cells in which `main` or a `field` has no data, and so gives 0.
        multipliers: The factors in each deck of coefficients, if this is set to a dict beforehand.
            Otherwise a warning names them.
    """

    def __init__(self, main: Source, args: argparse.Namespace, ranks: Ranks) -> None:
        self._ranks = ranks
        self._hints = reading_options.hints(args)
        self._args = args
        with ranks.together():
            self._main = InputFile(main, self._hints)
            self._main.require_shape(args.shape)
            self._main.crop(reading_options.crop(args))
            is_sized = any(
                getattr(args, flag, None) for flag in ("spacing", "extent", "voxel_size")
            )
            if not is_sized and (fault := self._main.not_in_space()):
                raise ValueError(f"{main}: {fault}")
        self.source, self.shape, self.directions = main, self._main.shape, self._main.directions
        self.recorded = self._main if self._main.spacing else None
        self.missing: np.ndarray | None = None
        self.multipliers: dict[Path, list[Multiplier]] | None = None
        self.rows = ranks.rows(self.shape)

    def geometry(self, spacing: Spacing) -> Geometry:
        """Where the voxels lie in the main file; with --axes zyx, just where ParaView draws it."""
        corner = np.array([part.start for part in self._main.box], float)
        corner += self._main.corner if getattr(self._args, "axes", None) == "zyx" else 0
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
        return self._coefficients(self._main)

    def field(self, value: float | Source, axis: int | None = None) -> float | np.ndarray:
        """`axis` is the one along which the values will act, if they are for one alone."""
        if not isinstance(value, Source):
            return value
        file = self._beside(value)
        if axis is not None and file.acts not in (None, file.directions[axis]):
            value.warn(
                f"its values are those {file.acts}, but will act {file.directions[axis]}. "
                "The axes of a deck's arrays are K, J and I, in that order."
            )
        return self._coefficients(file)

    def with_gaps(self, value: float | Source, wall: int | None = None) -> float | np.ndarray:
        """Values of the grid, or of the wall across an axis, with NaN where there are none."""
        if not isinstance(value, Source):
            return value
        if wall is not None and len(self.shape) == 1:
            raise ValueError(f"The wall of a 1D grid takes a number, not the file {value}.")
        return self._read(self._beside(value, wall), is_whole=wall == 0)

    def mask(self, source: Source | None) -> np.ndarray | None:
        if source is None:
            return None
        values = self._read(file := self._beside(source))
        if file.has_gaps:
            values = np.where(np.isnan(values), 0, values)
        white = self._white(values)
        with self._ranks.together():
            if (odd := (values != 0) & (values != white)).any():
                raise ValueError(
                    f"{source} is not a mask: it has {values[first_index(odd)]} at "
                    f"{first_index(odd, (self.rows.start,))}. Save it as bool, 0/1 or 0/255."
                )
        return values != 0

    def require_no_nan(self, values: np.ndarray) -> None:
        """A NaN in the main file would fail every comparison, and so pass for solid."""
        with self._ranks.together():
            if values.dtype.kind == "f" and (missing := np.isnan(values)).any():
                raise ValueError(
                    f"{self._main.source} has a NaN at {first_index(missing, (self.rows.start,))}. "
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

    def _read(self, file: InputFile, is_whole: bool = False) -> np.ndarray:
        with self._ranks.together():
            values = file.read(slice(None) if is_whole else self.rows)
        if file.has_gaps:  # integers come as floats only where some are missing
            values = values.astype(np.result_type(*self._ranks.share(values.dtype)), copy=False)
        return values

    def _coefficients(self, file: InputFile) -> np.ndarray:
        if self.multipliers is not None:
            self.multipliers.setdefault(file.source.path.resolve(), multipliers(file))
        values = self._read(file)
        if file.has_gaps and any(self._ranks.share(bool((gaps := np.isnan(values)).any()))):
            self.missing = gaps if self.missing is None else self.missing | gaps
            values = np.where(gaps, 0, values)
        return values

    def _beside(self, source: Source, wall: int | None = None) -> InputFile:
        """A file that is shaped like the main one or a wall of it, cut as the main one is."""
        main, axes = self._main, [axis for axis in range(len(self.shape)) if axis != wall]
        with self._ranks.together():
            file = self._open(source, shape := tuple(main.whole_shape[axis] for axis in axes))
            if wall is None and file.shape == main.file_shape:
                file.take_layers(main.layers)
            if file.shape != shape:
                raise ValueError(
                    f"{source} has the shape {format_shape(file.shape)}, but to go with "
                    f"{main.source} it must be {format_shape(shape)}."
                )
            file.crop([main.box[axis] for axis in axes])
        if file.spacing and wall is None:
            self.recorded = self.recorded or file
            if not _lie_alike(file, self.recorded):
                source.warn(
                    f"its spacing or coordinates are not those of {self.recorded.source}, "
                    "but the two are matched cell by cell."
                )
        return file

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
        return InputFile(source, hints)


def _lie_alike(one: InputFile, other: InputFile) -> bool:
    """Whether two files' cells have one shape, and their axes run the same way."""
    assert one.spacing
    assert other.spacing
    ratios = np.divide(one.spacing.steps, other.spacing.steps)
    pairs = zip(one.lines, other.lines, strict=False)
    return np.allclose(ratios, ratios[0], 1e-3, 0) and all(
        (a.edges[1] > a.edges[0]) == (b.edges[1] > b.edges[0])
        and (a.name == b.name or a.name not in [line.name for line in other.lines if line.name])
        for a, b in pairs
    )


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
