"""What every reader takes and gives: a request, and an array known so far by its header."""

import math
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .lines import Line
from .spacing import Spacing, in_one_unit

# A part of an array: a slice for each axis, with its start and stop, and not empty.
Box = tuple[slice, ...]


class UnreadableError(ValueError):
    """The place and cause of a fault in a file. `reading` adds the file's name."""


@dataclass(frozen=True)
class Hints:
    """What the user has said about files that do not describe themselves."""

    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    skip_columns: int | None = None
    skip_empty: bool = False
    offset: int = 0
    # Whether the shape is only that of another file, and so no reason to rearrange this one.
    is_shape_implied: bool = False

    @property
    def wrapped_shape(self) -> tuple[int, ...] | None:
        """The shape that numbers may fill, however they are broken into lines."""
        return None if self.is_shape_implied else self.shape


@dataclass(frozen=True)
class Source:
    """A file, and the NAME of FILE:NAME: one of its arrays or columns, or a raw file's type."""

    path: Path
    name: str | None = None
    series: "Source | None" = None  # the stack of which this file is one slice

    @classmethod
    def parse(cls, text: str) -> "Source":
        head, _, name = text.rpartition(":")
        if (
            name
            and (Path(head).suffix or (head and Path(head).exists()))
            and not Path(text).exists()
        ):
            return cls(Path(head), name)
        return cls(Path(text))

    def __str__(self) -> str:
        return str(self.path) if self.name is None else f"{self.path}:{self.name}"

    def warn(self, message: str) -> None:
        warnings.warn(f"{self.series or self}: {message}", stacklevel=2)

    def warn_of_unapplied(self, names: Collection[str], remark: str = "") -> None:
        if names:
            self.warn(
                f"it has {', '.join(names)}, which {'are' if len(names) > 1 else 'is'} not "
                f"applied, and may change what its values or their spacing mean.{remark}"
            )

    def voxel_size(self, steps: Sequence[float], units: Sequence[str | None]) -> Spacing | None:
        """The steps that a file records, where 0 and NaN stand for none. Any loss is said."""
        steps, advice = [abs(float(step)) for step in steps], "give --voxel-size or --spacing."
        if not (known := [axis for axis, step in enumerate(steps) if 0 < step < math.inf]):
            return None
        taken = [axis if axis in known else known[-1] for axis in range(len(steps))]
        spacing = in_one_unit([steps[axis] for axis in taken], [units[axis] for axis in taken])
        if spacing is None:
            sizes = ", ".join(f"{steps[axis]:g} {units[axis] or 'with no unit'}" for axis in known)
            self.warn(f"its voxel size ({sizes}) has no common unit, and is not read: {advice}")
        elif len(known) < len(steps):
            self.warn_of_no_size(spacing, min(set(range(len(steps))) - set(known)))
        return spacing

    def warn_of_no_size(self, spacing: Spacing, axis: int) -> None:
        where = "between slices" if axis == 0 and len(spacing.steps) == 3 else f"along axis {axis}"
        self.warn(
            f"it records no distance {where}, so its voxels count as {spacing}. "
            "If they are not, give --voxel-size or --spacing."
        )

    def choose_grid(self, shapes: Mapping[str, Sequence[int]], otherwise: str = "") -> str:
        """Like `choose`, for files that often keep a few scalars beside their one array."""
        grids = [name for name, shape in shapes.items() if math.prod(shape) > 1]
        source = replace(self, name=self.name and self.name.strip("/"))
        return source.choose(grids if grids and self.name is None else shapes, "array", otherwise)

    def choose(self, names: Collection[str], kind: str = "array", otherwise: str = "") -> str:
        """The name that was asked for, or the only one."""
        if self.name is not None and self.name in names:
            return self.name
        if self.name is None and len(names) == 1:
            return next(iter(names))
        if not names:
            raise UnreadableError(f"it holds no {kind} of numbers that has a name{otherwise}.")
        found = f"it holds the {kind}s" if self.name is None else f"no such {kind}; it holds"
        raise UnreadableError(
            f"{found} {', '.join(names)}. Name one, as in {self.path}:{next(iter(names))}"
            + otherwise
        )


class Factor(NamedTuple):
    """An array in a file that multiplies a conductivity in some `directions`.

    It acts on each cell if `side` is 0, on the face after it if 1, and on that before it if -1.
    """

    name: str
    directions: tuple[str, ...]
    side: int
    read: Callable[[Box], np.ndarray]


@dataclass(frozen=True)
class Stored:
    """An array in a file. `read(box)` loads a part of it.

    `spacing`, `directions`, `corner` and `lines` have an entry for each axis that is in space.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], np.ndarray]
    # The memory that reading any part takes, where the format must be decoded whole.
    decoding_bytes: float = 0
    spacing: Spacing | None = None
    # The way each axis runs in the file, if not as in a stack of pictures.
    directions: tuple[str, ...] | None = None
    # Where ParaView draws the first voxel's low corner, in voxels, if its centre is not at 0.
    corner: tuple[float, ...] | None = None
    # How many times over the part that is read is held for a moment.
    copies: int = 1
    # Coordinates, in place of a spacing. None stands for an axis that has none.
    lines: tuple[Line | None, ...] | None = None
    # The names of axes such as time and channel, by their numbers.
    not_in_space: Mapping[int, str] = field(default_factory=dict)
    # Whether a NaN marks a cell with no data, and not a fault.
    has_gaps: bool = False
    # The one of `directions` in which the values act, as those of PERMZ do.
    acts: str | None = None
    factors: tuple[Factor, ...] = ()


def spare_axes(stored: Stored, box: Box) -> dict[int, int]:
    """The one index on each axis of length 1 that is not in space, or is beyond the third."""
    spare: dict[int, int] = {}
    for axis in sorted(range(len(box)), key=lambda axis: axis not in stored.not_in_space):
        most = 1 if axis in stored.not_in_space else 3
        if shape_of_box(box)[axis] == 1 and len(box) - len(spare) > most:
            spare[axis] = box[axis].start
    return spare


def without_axes(stored: Stored, indices: Mapping[int, int]) -> Stored:
    """One layer across some axes."""
    if not indices:
        return stored
    axes = range(len(stored.shape))
    kept = [axis for axis in axes if axis not in indices]
    in_space = [axis for axis in axes if axis not in stored.not_in_space]

    def of_kept(entries: Any) -> Any:
        return entries and tuple(e for a, e in zip(in_space, entries, strict=True) if a in kept)

    def read(box: Box) -> np.ndarray:
        parts = dict(zip(kept, box, strict=True)) | {a: slice(i, i + 1) for a, i in indices.items()}
        return stored.read(tuple(parts[axis] for axis in axes)).squeeze(tuple(indices))

    return replace(
        stored,
        shape=tuple(stored.shape[axis] for axis in kept),
        read=read,
        spacing=stored.spacing and Spacing(of_kept(stored.spacing.steps), stored.spacing.unit),
        not_in_space={kept.index(a): name for a, name in stored.not_in_space.items() if a in kept},
        **{name: of_kept(getattr(stored, name)) for name in ("directions", "corner", "lines")},
    )


def require_right_angles(edges: np.ndarray) -> None:
    """Each row is a voxel's edge, in space. A rotation changes no result, but a shear does."""
    edges = edges / np.linalg.norm(edges, axis=1, keepdims=True)
    if np.abs(np.triu(edges @ edges.T, 1)).max(initial=0) > 1e-3:
        raise UnreadableError("its axes are not at right angles. Resample it.")


def whole_box(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, size) for size in shape)


def along_the_files_axes(ndim: int) -> tuple[str, ...]:
    names = ["x", "y", "z", *(f"axis {axis}" for axis in range(3, ndim))]
    return tuple(f"along the file's {name}" for name in names[:ndim][::-1])


def shape_of_box(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def format_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
