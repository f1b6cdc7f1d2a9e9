"""Opening any input file: its header first, and its values once they are known to fit."""

import contextlib
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .axes import Axis, Spacing, conversion, in_one_unit
from .formats import opened
from .series import is_series, pictures
from .stored import Box, Hints, ReadError, Source, UnreadableError, format_shape
from .text import printable
from .volumes import data_file


class InputFile:
    """An array of real numbers on a 1D, 2D or 3D grid. Every error names the file.

    Attributes:
        whole: The axes of the stored array, before any crop.
        picks: The indices that are read along each of those: a range, or an array.
        kept: The numbers of those that the result has, in its order. A crop may leave out a time.
        factors: The arrays that multiply these values. `check` refuses any that are still here.
    """

    def __init__(
        self,
        source: Source,
        hints: Hints,
        main: "InputFile | None" = None,
        boundary: int | None = None,
    ) -> None:
        """Open a file by itself, or on the `main` one's grid or its `boundary` across an axis."""
        self.source = source = replace(source, hints=hints, refused={})
        self.stored = stored = opened(source)
        self.picks: list[Any] = list(map(range, stored.shape))
        self.whole = [axis.cut(part) for axis, part in zip(stored.axes, self.picks, strict=True)]
        self.kept = self._uncropped = stored.needed_axes(stored.shape)
        self.factors = stored.factors
        if main is None:
            self._crop(hints.crop, hints.shape)
        else:
            self._follow(main, boundary)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.picks[axis]) for axis in self.kept)

    @property
    def axes(self) -> list[Axis]:
        """Return the axes of the result."""
        return [self.whole[axis].cut(self.picks[axis]) for axis in self.kept]

    @property
    def spacing(self) -> Spacing | None:
        """Return the voxel size, which along a stretched axis is the mean."""
        axes = self.axes
        return in_one_unit([abs(axis.step) for axis in axes], [axis.unit for axis in axes])

    def _crop(self, ranges: Sequence[slice] | None, shape: tuple[int, ...] | None) -> None:
        """Choose the part to read. `shape` is what the user says the whole file has."""
        if shape not in (None, self.shape, self.stored.shape):
            raise ValueError(
                f"--shape is {format_shape(shape or ())}, but {self.source} has the shape "
                f"{format_shape(self.shape)}. Leave --shape out."
            )
        if ranges is not None:
            axes = range(len(self.picks)) if len(ranges) == len(self.picks) else self.kept
            found = (
                f"{self.source} has the shape {format_shape([self.whole[a].size for a in axes])}"
            )
            if len(ranges) != len(axes) or not all(isinstance(part, slice) for part in ranges):
                raise ValueError(
                    f"--crop needs a range, such as 0:100, for each axis, and {found}."
                )
            for index, (axis, part) in enumerate(zip(axes, ranges, strict=True)):
                run, size = self.picks[axis][part], self.whole[axis].size
                if (
                    run.step != 1
                    or not run
                    or max(abs(part.start or 0), abs(part.stop or 0)) > size
                ):
                    raise ValueError(
                        f"--crop does not fit axis {index}, as {found}. Give a range within "
                        f"0:{size} that is not empty, and has no step."
                    )
                self.picks[axis] = run
            self.kept = self.stored.needed_axes(tuple(map(len, self.picks)))
        others = [axis for axis in self.kept if not self.whole[axis].in_space]
        if (extra := len(self.kept) - 3) > 0:
            crop = self._crop_to(others if len(others) >= extra else self.kept[:extra])
            raise ReadError(
                f"Cannot read {self.source}: its shape is {self.shape}, but a grid has 1, 2 or 3 "
                f"axes. Take a part, as with {crop}"
            )
        for axis in others if len(others) < len(self.kept) else ():
            name = self.whole[axis].name
            why = f"Its {name} is no direction in space, and {self._crop_to(others)} takes one."
            self.source.refuse(name, why=why)
        self._settle_spacing()

    def _follow(self, main: "InputFile", boundary: int | None) -> None:
        """Choose the values at the main file's cells, or at its boundary across an axis.

        Axes that both files place are matched by position, and others by index. What this file
        alone says of the grid then holds for the main file too.
        """
        theirs = [axis for index, axis in enumerate(main.kept) if index != boundary]
        if boundary is None and len(self.kept) == len(main._uncropped):
            theirs = main._uncropped  # the crop may have left out a time, which both files have
        names, own = [main.whole[a].name for a in theirs], [self.whole[a].name for a in self.kept]
        if all(names) and sorted(own) == sorted(names) == sorted(set(names)):
            self.kept = [self.kept[own.index(name)] for name in names]
        if self.shape != (shape := tuple(main.whole[axis].size for axis in theirs)):
            raise ValueError(
                f"{self.source} has the shape {format_shape(self.shape)}, but to go with "
                f"{main.source} it must be {format_shape(shape)}."
            )
        pairs = list(zip(self.kept, theirs, strict=True))
        for axis, other in pairs:
            self.picks[axis] = main.picks[other]
        self.kept = [axis for axis, other in pairs if other in main.kept]
        self._settle_spacing()
        for axis, other in pairs:
            one, wanted = self.whole[axis], main.whole[other]
            self._match(axis, wanted, main.source, has_letters=len(pairs) > 1)
            if boundary is None and other in main.kept:
                best = max(wanted, one, key=lambda a: (a.start is not None, a.step != 0))
                main.whole[other] = replace(
                    best,
                    unit=best.unit or (wanted.unit if wanted.step else None),
                    letter=wanted.letter or one.letter,
                    name=wanted.name or one.name,
                    way=wanted.way or one.way,
                )

    def _match(self, axis: int, wanted: Axis, main: Source, has_letters: bool) -> None:
        """Pick the indices along an axis that lie where the main file's do, or refuse the file."""
        one, part = self.whole[axis], self.picks[axis]
        why = f"Its positions are not those of {main}, so the two can only be matched by index."
        if has_letters and one.letter and wanted.letter not in ("", one.letter):
            self.source.refuse("positions", why=why)
        elif one.size == 1 or not (one.step and wanted.step):
            return
        elif one.start is not None and wanted.start is not None:
            if (indices := one.indices_of(wanted.cut(part))) is None:
                self.source.refuse("positions", why=why)
            elif not np.array_equal(indices, part):
                self.picks[axis] = indices
        else:
            ours, theirs = (a.widths if a.stretch else abs(a.step) for a in (one, wanted))
            if one.step * wanted.step < 0 and min(one, wanted, key=lambda a: a.step).start is None:
                self.source.refuse("positions", why=why)  # one is reversed, and has no origin
            elif not np.allclose(ours * conversion(one.unit, wanted.unit), theirs, 1e-3, 0):
                self.source.refuse_size("positions", why=why)

    def _settle_spacing(self) -> None:
        """Give every axis of the result a step in one unit, or leave all of them without."""
        axes = [self.whole[axis] for axis in self.kept]
        if not (known := [axis for axis in axes if axis.step and axis.in_space]):
            return
        # Across one layer, any step will do. An axis that is not in space is refused already.
        lacking = [i for i, a in enumerate(axes) if not a.step and a.in_space and self.shape[i] > 1]
        step, unit = abs(known[-1].step), known[-1].unit
        for index, axis in enumerate(axes):
            if not (axis.step and (axis.in_space or axis.unit == unit)):
                axes[index] = replace(axis, step=step, unit=unit, start=None, stretch=None)
        spacing = in_one_unit([abs(axis.step) for axis in axes], [axis.unit for axis in axes])
        if spacing is None:
            sizes = ", ".join(f"{abs(axis.step):g} {axis.unit or 'with no unit'}" for axis in known)
            self.source.refuse_size("spacing", why=f"Its spacing ({sizes}) has no common unit.")
        elif not self.source.heeds("spacing"):
            spacing = None
        elif lacking and spacing != ((1,) * len(axes), None):
            why = f"It records no spacing along axis {lacking[0]}, and its cells may be {spacing}."
            self.source.refuse_size("missing-spacing", why=why)
        for number, axis in zip(self.kept, axes, strict=True):
            if spacing:
                axis = axis.times(conversion(axis.unit, spacing.unit))
                self.whole[number] = replace(axis, unit=spacing.unit and printable(spacing.unit))
            else:
                self.whole[number] = replace(axis, step=0.0, unit=None, start=None, stretch=None)

    def _crop_to(self, axes: Iterable[int]) -> str:
        """Return the crop that keeps one index on these axes, and on those left out so far."""
        firsts = {a: self.picks[a][0] for a in self._uncropped if a in axes or a not in self.kept}
        words = (f"{firsts[a]}:{firsts[a] + 1}" if a in firsts else ":" for a in self._uncropped)
        return f"--crop {' '.join(words)}"

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        """Return a slice of axis 0. Where the format allows, nothing else is read."""
        self.check()
        array = self.part_of(self.stored.read, rows)
        self.check()  # for what only the values show
        return array

    def check(self) -> None:
        """Raise if the file holds anything that can change the answer and is not applied."""
        self.source.refuse(*(factor.name for factor in self.factors))
        self.source.check()

    def part_of(self, read: Callable[[Box], np.ndarray], rows: slice = slice(None)) -> np.ndarray:
        """Return the chosen part of the values, or of a factor, which `read` loads by boxes."""
        picks, stored = list(self.picks), self.stored
        wanted = picks[self.kept[0]][rows]
        # A rank with no rows reads one all the same, to learn the type.
        picks[self.kept[0]] = wanted if len(wanted) else range(1)
        hull = [p if isinstance(p, range) else range(p.min(), p.max() + 1) for p in picks]
        nbytes = math.prod(map(len, hull)) * stored.dtype.itemsize * stored.copies
        self.source.require_memory(
            max(nbytes, stored.decoding_bytes),
            "Read a part with --crop, or use --mpi on several machines."
            if nbytes > stored.decoding_bytes
            else "Its format is decoded whole: save it as .npy or HDF5, and use --crop or --mpi.",
        )
        array = read(tuple(slice(run.start, run.stop) for run in hull))
        for axis, (part, run) in enumerate(zip(picks, hull, strict=True)):
            array = array if part is run else array.take(part - run.start, axis)
        # A view of a part would keep the whole decoded array alive.
        array = array if array.shape == stored.shape or array.flags.owndata else array.copy()
        dropped = [axis for axis in range(len(picks)) if axis not in self.kept]
        return array.transpose(*dropped, *self.kept)[(0,) * len(dropped)][: len(wanted)]


def read_list(source: Source, hints: Hints) -> np.ndarray:
    """Return the numbers in a file that lists the widths of cells."""
    # The other options for reading describe the grid's files, and not this list.
    file = InputFile(source, Hints(decimal=hints.decimal, ignore=hints.ignore, has_spacing=True))
    return np.atleast_1d(file.read().squeeze())


def files_behind(path: Path) -> list[Path]:
    """Return the files that reading `path` may open, which no output may replace."""
    with contextlib.suppress(OSError, UnreadableError):  # reading it will say what is wrong
        return pictures(path) if is_series(path) else [path, data_file(path)]
    return [path]
