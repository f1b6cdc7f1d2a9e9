"""Opening any input file: its header first, and its values once they are known to fit."""

import contextlib
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..runtime.memory import require_memory
from .binary import require_real
from .formats import ReadError, naming, reader_of
from .lines import Line
from .local import data_file
from .series import is_series, pictures
from .spacing import Spacing
from .stored import (
    Box,
    Factor,
    Hints,
    Source,
    Stored,
    UnreadableError,
    format_shape,
    shape_of_box,
    spare_axes,
    whole_box,
    without_axes,
)

_AS_PICTURES = ("through the slices", "down the rows", "across the columns")


class InputFile:
    """An array of real numbers on a 1D, 2D or 3D grid. Every error names the file.

    Attributes:
        file_shape: The shape before any crop.
        layers: The index on each of those axes that the crop has left out, such as a time's.
        whole_shape: The shape without those axes, of which `box` is the part to read.
        spacing: The voxel size; along a stretched axis, its mean.
        widths: Those of the cells along each stretched axis.
        lines: The coordinates of the part in the unit of `spacing`, if every axis has some.
    """

    def __init__(self, source: Source, hints: Hints) -> None:
        self.source = source
        with naming(source):
            self._stored = stored = reader_of(source, hints)(source, hints)
            require_real(stored.dtype)
            if min(stored.shape, default=0) < 1:
                raise UnreadableError(
                    f"its shape is {stored.shape}. Give a grid of 1, 2 or 3 axes, none of them "
                    "empty."
                )
        self.has_gaps, self.acts, self._factors = stored.has_gaps, stored.acts, stored.factors
        self._stored_shape, box = stored.shape, whole_box(stored.shape)
        self._dropped = spare_axes(stored, box)
        self._take(box, self._dropped)
        self.file_shape = self.shape
        self.layers: Mapping[int, int] = {}

    def require_shape(self, shape: tuple[int, ...] | None) -> None:
        if shape not in (None, self.file_shape, self._stored_shape):
            raise ValueError(
                f"--shape is {format_shape(shape or ())}, but {self.source} has the shape "
                f"{format_shape(self.file_shape)}. Leave --shape out."
            )

    def crop(self, ranges: Sequence[slice] | None) -> None:
        """Make `shape` and `read` those of a part of the file."""
        if ranges is not None:
            is_as_stored = len(ranges) == len(self._stored_shape) and not self.layers
            box = _fitted(ranges, self._stored_shape if is_as_stored else self.shape, self.source)
            box = tuple(p for a, p in enumerate(box) if not (is_as_stored and a in self._dropped))
            self.take_layers(spare_axes(self._stored, box), box)
        self._require_grid()

    def take_layers(self, layers: Mapping[int, int], box: Box | None = None) -> None:
        """Keep one index on some axes, and leave those axes out."""
        self.layers = layers
        self._take(box or self.box, layers)

    def take_factors(self) -> tuple[Factor, ...]:
        """The arrays that multiply these values. Unless they are taken, `read` names them."""
        factors, self._factors = self._factors, ()
        return factors

    def not_in_space(self) -> str | None:
        """What is wrong with an axis such as time that is left, and the crop that mends it."""
        if not (others := self._stored.not_in_space):
            return None
        names = " and ".join(f"{name} (axis {axis})" for axis, name in others.items())
        return f"its {names} is no direction in space. Take one of it, with {self._crop_to(others)}"

    def _crop_to(self, axes: Iterable[int]) -> str:
        """The crop that keeps the first index on some of the present axes."""
        words = ["0:1" if axis in axes else ":" for axis in range(len(self.shape))]
        for axis, index in sorted(self.layers.items()):
            words.insert(axis, f"{index}:{index + 1}")
        return f"--crop {' '.join(words)}"

    def _require_grid(self) -> None:
        if (extra := len(self.shape) - 3) > 0:
            others = self._stored.not_in_space
            crop = self._crop_to(others if len(others) >= extra else range(extra))
            raise ReadError(
                f"Cannot read {self.source}: its shape is {self.shape}, but a grid has 1, 2 or 3 "
                f"axes. Take a part, as with {crop}"
            )

    def _take(self, box: Box, layers: Mapping[int, int]) -> None:
        self._stored = stored = without_axes(self._stored, layers)
        self.box = tuple(part for axis, part in enumerate(box) if axis not in layers)
        self.whole_shape, self.shape = stored.shape, shape_of_box(self.box)
        ndim = len(self.shape)
        if stored.not_in_space:
            stored = Stored(stored.shape, stored.dtype, stored.read)
        usual = _AS_PICTURES[-ndim:] if ndim > 1 else ("along the values",)
        self.directions = stored.directions or usual
        self.corner = stored.corner or (-0.5,) * ndim
        self.spacing: Spacing | None = stored.spacing
        self.lines: tuple[Line, ...] = ()
        self.widths: dict[int, np.ndarray] = {}
        if stored.lines:
            self._place(
                [line and line.cut(p) for line, p in zip(stored.lines, self.box, strict=True)]
            )

    def _place(self, lines: list[Line | None]) -> None:
        if not (known := [line for line in lines if line]):
            return
        # Across one layer, any size will do.
        sized = [
            line or (known[-1] if n == 1 else None)
            for line, n in zip(lines, self.whole_shape, strict=True)
        ]
        steps = [float(line.widths.mean()) if line else 0.0 for line in sized]
        self.spacing = self.source.voxel_size(
            steps, [line.unit if line else None for line in sized]
        )
        if self.spacing:
            scaled = {
                axis: line.times(self.spacing.steps[axis] / steps[axis])
                for axis, line in enumerate(lines)
                if line
            }
            self.widths = {axis: line.widths for axis, line in scaled.items() if not line.is_even}
            self.lines = tuple(scaled.values()) if len(known) == len(lines) else ()

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        """A slice of axis 0. Where the format allows, nothing else is read."""
        self._require_grid()
        if fault := self.not_in_space():
            self.source.warn(fault)
        self.source.warn_of_unapplied(
            [factor.name for factor in self._factors], " Only vankamg conductivity applies that."
        )
        stored, kept = self._stored, range(self.box[0].start, self.box[0].stop)[rows]
        # A rank with no rows reads one all the same, to learn the type.
        box = (slice(kept.start, kept.stop) if kept else slice(0, 1), *self.box[1:])
        nbytes = math.prod(shape_of_box(box)) * stored.dtype.itemsize * stored.copies
        require_memory(
            max(nbytes, stored.decoding_bytes),
            f"Reading the {format_shape(self.shape)} values of {self.source}",
            "Read a part with --crop, or use --mpi on several machines."
            if nbytes > stored.decoding_bytes
            else "Its format is decoded whole: save it as .npy or HDF5, and use --crop or --mpi.",
        )
        with naming(self.source):
            array = stored.read(box)
        if not kept:
            return array[:0].copy()
        # A view of a part would keep the whole decoded array alive.
        return array if array.shape == self.whole_shape or array.flags.owndata else array.copy()


def _fitted(ranges: Sequence[slice], shape: tuple[int, ...], source: Source) -> Box:
    found = f"{source} has the shape {format_shape(shape)}"
    if len(ranges) != len(shape) or not all(isinstance(part, slice) for part in ranges):
        raise ValueError(f"--crop needs a range, such as 0:100, for each axis, and {found}.")
    box = []
    for axis, (part, size) in enumerate(zip(ranges, shape, strict=True)):
        start, stop, step = part.indices(size)
        if step != 1 or start >= stop or max(abs(part.start or 0), abs(part.stop or 0)) > size:
            raise ValueError(
                f"--crop does not fit axis {axis}, as {found}. Give a range within 0:{size} "
                "that is not empty, and has no step."
            )
        box.append(slice(start, stop))
    return tuple(box)


def files_behind(path: Path) -> list[Path]:
    """The files that reading `path` may open, which no output may replace."""
    with contextlib.suppress(OSError, UnreadableError):  # reading it will say what is wrong
        return pictures(path) if is_series(path) else [path, data_file(path)]
    return [path]
