"""A command's input files, matched to one grid and read as this rank's slab."""

import argparse
import contextlib
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..files.axes import ANGLES, Axis, Spacing, axis_names
from ..files.binary import fits_raw
from ..files.reading import InputFile
from ..files.stored import Source, format_shape
from ..inputs.checks import first_index
from ..runtime.memory import require_memory
from . import options
from .factors import Multipliers
from .ranks import Ranks

# Bytes for each cell. A medium needs more for its active cells, which no header tells.
_BOX_BYTES, _MEDIUM_BYTES = 40, 30
_WHITES = (1, 255, 65535)
_AS_PICTURES = ("through the slices", "down the rows", "across the columns")


class Inputs:
    """A command's files on one grid: the main file's, with what the others add to it.

    Every rank must call the same methods in the same order.

    Attributes:
        axes: What the files say of each axis of the grid.
        names: A letter for each axis: from --axes, or else the files' own, or else x, y and z.
        directions: For each letter, the way that it runs in the file, such as "down the rows".
        multipliers: The factors that decks give the conductivity.
        missing: This rank's cells in which a `field` has no data, and so gives 0.
    """

    def __init__(
        self,
        args: argparse.Namespace,
        ranks: Ranks,
        main: Source,
        others: Iterable[object] = (),
        conductors: Collection[object] = (),
        on_faces: bool = True,
    ) -> None:
        """Open the main file, and those among `others`, which must lie on its grid.

        The factors of the files among `conductors` are applied, and all others are refused.
        So are those that act on faces, unless the command can take them `on_faces`.
        """
        self.source, self.ranks, self._args = main, ranks, args
        self._hints = options.hints(args)
        with ranks.together():
            self._main = InputFile(main, self._hints)
            self._files = {main: self._main}
            for source in others:
                if isinstance(source, Source) and source not in self._files:
                    self._files[source] = self._beside(source)
            self.shape, self.axes = self._main.shape, self._main.axes
            self.rows = ranks.rows(self.shape)
            self.multipliers = Multipliers(self._files, conductors, on_faces)
            for file in self._files.values():
                file.check()
        self.spacing, self.names = self._main.spacing, self._letters()
        ways = _AS_PICTURES[-len(self.shape) :] if len(self.shape) > 1 else ("along the values",)
        owns = [axis.name or axis.letter for axis in self.axes]
        self.directions = {
            letter: axis.way or (f"along the file's {own}" if own else way)
            for letter, axis, own, way in zip(self.names, self.axes, owns, ways, strict=True)
        }
        self.missing: np.ndarray | None = None

    def _letters(self) -> str:
        own = [axis.letter for axis in self._main.axes]
        known = [letter for letter in own if letter]
        if self._args.axes or not known or len(set(known)) < len(known):
            return axis_names(self._args.axes or "xyz", len(own))
        spare = [x for x in ("zyx" if own[0] == "z" and len(own) == 3 else "xyz") if x not in own]
        return "".join(letter or spare.pop(0) for letter in own)

    def axis(self, word: str, flag: str) -> int:
        """Return the axis of the array that a flag means by a number or a letter."""
        ndim = len(self.names)
        if word not in (*self.names, *map(str, range(ndim))):
            raise ValueError(
                f"{flag} names the axis {word}, but {self.source} is {ndim}D. "
                f"Give one of {', '.join(self.names)}, or a number below {ndim}."
            )
        return int(word) if word.isdecimal() else self.names.index(word)

    def chosen_axes(self) -> list[int]:
        word = self._args.axis or "0"
        return list(range(len(self.shape))) if word == "all" else [self.axis(word, "--axis")]

    def heeds(self, name: str) -> bool:
        return self._main.source.heeds(name)

    def refuse(self, name: str, why: str) -> None:
        """Raise for something in the files that the command cannot apply, unless it is ignored."""
        self._main.source.refuse(name, why=why)
        self._main.source.check()

    def require_flat(self, way_out: str) -> None:
        if self.spacing and (unit := self.spacing.unit) in ANGLES:
            self.refuse(str(unit), f"Its cells are in {unit}, and so not flat. {way_out}")

    def misplaced(self, entries: Sequence[object], among: Iterable[object]) -> list[Source]:
        """Return the arrays like PERMX or kx that are given for an axis, but not for their own."""
        own = [axis.letter for axis in self.axes]
        return [
            source
            for source in among
            if isinstance(source, Source)
            and (found := re.fullmatch(r"(?i)(?:k|perm)_?([xyz])", self._files[source].stored.name))
            and found[1].lower() in own
            and entries[own.index(found[1].lower())] != source
        ]

    def require_own_axes(self, entries: Sequence[object], among: Iterable[object]) -> None:
        """Raise if a file `among` the conductivities, one for each axis, is misplaced."""
        for source in self.misplaced(entries, among):
            ways = ", ".join(self.directions.values())
            self.refuse("direction", f"Its axes run {ways}, and {source} is not given for its own.")

    def voxels(self) -> tuple[Spacing, list[Axis]]:
        """Return the voxel size, from a flag or else the files, and a grid that overlays them."""
        args, ndim, is_recorded = self._args, len(self.shape), not self._hints.has_spacing
        steps, unit = args.voxel_size or (args.spacing or (1.0,), None)
        options.one_or_each(steps, "--voxel-size" if args.voxel_size else "--spacing", ndim)
        size = Spacing(steps * (ndim // len(steps)), unit)
        if self.spacing and is_recorded:
            self.require_flat("Give their true sides with --voxel-size.")
            size = self.spacing
        grid, is_as_viewed = [], args.axes == "zyx" or self.names in ("zyx", "yx")
        for index, (axis, step) in enumerate(zip(self.axes, size.steps, strict=True)):
            # Viewers put the middle of a scan's first voxel at 0, and call its last axis x.
            corner = (self._main.picks[self._main.kept[index]][0] - is_as_viewed / 2) * step
            if axis.start is not None:
                corner = axis.edges[0] * step / abs(axis.step)
            new = axis if axis.stretch and is_recorded else Axis(math.copysign(step, axis.step))
            new = replace(
                new, unit=size.unit, letter=self.names[index], on_cells=True, size=axis.size
            )
            grid.append(new.from_edge(corner))
        return size, grid

    def description(self, size: Spacing) -> dict[str, Any]:
        """Return the part of a report that describes the grid."""
        steps, unit = size
        return {"shape": self.shape, "spacing": steps, "unit": unit, "axes": self.directions}

    def require_room_to_solve(self, is_medium: bool) -> None:
        cells = (self.rows.stop - self.rows.start) * math.prod(self.shape[1:])
        with self.ranks.together():
            require_memory(
                cells * (_MEDIUM_BYTES if is_medium else _BOX_BYTES),
                f"Solving on the {format_shape(self.shape)} grid of {self.source}",
                "Take a part with --crop, coarsen it, or share it among more machines with --mpi.",
            )

    def field(self, value: float | Source) -> Any:
        """Return a number as it is, or a file's values with 0 where it has no data."""
        values = self.with_gaps(value)
        if isinstance(value, Source) and self._files[value].stored.has_gaps:
            gaps = np.isnan(values)
            if any(self.ranks.share(bool(gaps.any()))):
                self.missing = gaps if self.missing is None else self.missing | gaps
                values = np.where(gaps, 0, values)
        return values

    def with_gaps(self, value: float | Source, boundary: int | None = None) -> Any:
        """Return values on the grid, or on its boundary across an axis, with NaN for no data."""
        if not isinstance(value, Source):
            return value
        if boundary is not None and len(self.shape) == 1:
            raise ValueError(f"The boundary of a 1D grid takes a number, not the file {value}.")
        with self.ranks.together():
            file = self._files[value] if boundary is None else self._beside(value, boundary)
            values = file.read(slice(None) if boundary == 0 else self.rows)
        if file.stored.has_gaps:  # integers come as floats only where some are missing
            values = values.astype(np.result_type(*self.ranks.share(values.dtype)), copy=False)
        return values

    def mask(self, source: Source | None) -> np.ndarray | None:
        if source is None:
            return None
        values = self.with_gaps(source)
        if self._files[source].stored.has_gaps:
            values = np.where(np.isnan(values), 0, values)
        fits = self.as_mask(values)[1]
        self.require(source, values, fits, "is not a mask: it has {}", "Save it as 0/1 or 0/255.")
        return values != 0

    def as_mask(self, values: np.ndarray) -> tuple[int, np.ndarray]:
        """Return the value that would stand for True in a mask, and where values are it or 0."""
        largest = max(self.ranks.share(float(values.max(initial=0))))
        white = int(largest) if largest in _WHITES else 1
        return white, (values == 0) | (values == white)

    def require(self, source: Source, values: Any, fits: Any, fault: str, advice: str) -> None:
        """Raise on every rank, with the first value and index, unless all of `fits` is true."""
        with self.ranks.together():
            if not fits.all():
                value, index = values[first_index(~fits)], first_index(~fits, (self.rows.start,))
                raise ValueError(f"{source} {fault.format(value)} at {index}. {advice}")

    def _beside(self, source: Source, boundary: int | None = None) -> InputFile:
        """Open a file that lies on the main one's grid, or on its boundary across an axis."""
        main, hints = self._main, self._hints
        shape = tuple(main.whole[a].size for index, a in enumerate(main.kept) if index != boundary)
        hints = replace(hints, shape=shape, is_shape_implied=hints.shape != shape)
        if boundary is None and any(axis.letter for axis in main.axes):
            hints = replace(hints, axes=self._letters())
        if hints.offset and source.path.is_file():
            plain = replace(hints, offset=0)  # the header may be another file's
            hints = plain if fits_raw(replace(source, hints=plain)) else hints
        if hints.skip_rows or hints.skip_columns:
            # The flags may be meant for another table. The grid's shape tells.
            with contextlib.suppress(ValueError):
                unskipped = replace(hints, skip_rows=None, skip_columns=None)
                return InputFile(source, unskipped, main, boundary)
        return InputFile(source, hints, main, boundary)


@contextlib.contextmanager
def naming_files(arguments: Mapping[str, object]) -> Iterator[None]:
    """Add to the library's errors, which name its arguments, the files that those came from."""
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
