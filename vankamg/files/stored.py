"""What every reader takes and gives: a request, and an array known so far by its header."""

import math
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .spacing import Spacing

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

    def warn_of_no_depth(self, spacing: Spacing) -> None:
        self.warn(
            f"it records no distance between slices, so its voxels count as {spacing}. "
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


@dataclass(frozen=True)
class Stored:
    """An array in a file. `read(box)` loads a part of it."""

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


def without_leading_ones(stored: Stored) -> Stored:
    """A volume without the axes of its one time and one channel."""
    extra = len(stored.shape) - 3
    if extra < 1 or set(stored.shape[:extra]) != {1}:
        return stored
    first = (slice(0, 1),) * extra
    return replace(
        stored, shape=stored.shape[extra:], read=lambda box: stored.read(first + box)[(0,) * extra]
    )


def along_the_files_axes(ndim: int) -> tuple[str, ...]:
    return tuple(f"along the file's {name}" for name in "zyx"[-ndim:])


def shape_of_box(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def format_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
