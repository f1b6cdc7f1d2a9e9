"""What every reader takes and gives: a `Source`, and a `Stored` array known by its header."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.memory import require_memory
from .axes import Axis

# A part of an array: a slice for each axis, with its start and stop, and not empty.
Box = tuple[slice, ...]

SHEARED = "Its axes are not at right angles: resample it."
_GIVE_SPACING = "In a command, --spacing replaces the sizes of the file's cells."
_LISTING_BYTES = 100  # for each coordinate, to check it and form its cell


class UnreadableError(ValueError):
    """The place and cause of a fault in a file. `formats.naming` adds the file's name."""


class ReadError(ValueError):
    """A fault whose message already names its file."""


@dataclass(frozen=True)
class Hints:
    """What the user has said about the files.

    Attributes:
        crop: A slice for each axis of the main file.
        ignore: The things in a file to go on without.
        axes: The letters of the array's axes, for a file that leaves their order open.
        is_shape_implied: Whether `shape` is only another file's, and no reason to rewrap this one.
        has_spacing: Whether a flag replaces the sizes of the file's cells.
        has_phases: Whether a flag says which of the stored values conduct.
    """

    shape: tuple[int, ...] | None = None
    dtype: str | None = None
    decimal: str | None = None
    skip_rows: int | None = None
    skip_columns: int | None = None
    skip_empty: bool = False
    offset: int = 0
    crop: Sequence[slice] | None = None
    ignore: tuple[str, ...] = ()
    axes: str | None = None
    is_shape_implied: bool = False
    has_spacing: bool = False
    has_phases: bool = False

    @property
    def wrapped_shape(self) -> tuple[int, ...] | None:
        """Return the shape that numbers may fill, however they are broken into lines."""
        return None if self.is_shape_implied else self.shape


@dataclass(frozen=True)
class Source:
    """A file, and the NAME of FILE:NAME: one of its arrays or columns, or a raw file's type.

    Attributes:
        is_slice: Whether the file is one picture of a stack.
        refused: What can change the answer but is not applied, each with a sentence or "".
    """

    path: Path
    name: str | None = None
    is_slice: bool = False
    hints: Hints = field(default=Hints(), compare=False)
    refused: dict[str, str] = field(default_factory=dict, compare=False)

    @classmethod
    def parse(cls, text: str) -> "Source":
        head, _, name = text.rpartition(":")
        is_file = Path(head).suffix or (head and Path(head).exists())
        return (
            cls(Path(head), name)
            if name and is_file and not Path(text).exists()
            else cls(Path(text))
        )

    def __str__(self) -> str:
        return str(self.path) if self.name is None else f"{self.path}:{self.name}"

    def heeds(self, name: str) -> bool:
        """Return whether a thing in the file counts, as it does unless the user ignores it."""
        return _word(name).lower() not in (_word(each).lower() for each in self.hints.ignore)

    def refuse(self, *names: str, why: str = "") -> None:
        """Note things that can change the answer but are not applied, for `check` to raise."""
        self.refused.update({_word(name): why for name in names if self.heeds(name)})

    def refuse_size(self, *names: str, why: str = "") -> None:
        """Refuse things that bear only on the sizes of the cells, unless a flag gives those."""
        if not self.hints.has_spacing:
            self.refuse(*names, why=f"{why}\n{_GIVE_SPACING}")

    def check(self) -> None:
        """Raise one error that names everything refused so far, and the way to go on."""
        if not self.refused:
            return
        reasons = {name: why.split("\n") for name, why in self.refused.items()}
        plain = ", ".join(name for name, (why, *_) in reasons.items() if not why)
        sentences = [plain and f"It has {plain}. That can change the answer, but is not applied."]
        sentences += [
            line for part in (0, 1) for why in reasons.values() for line in why[part:][:1]
        ]
        text = " ".join(dict.fromkeys(filter(None, sentences)))
        words = " ".join([*map(_word, self.hints.ignore), *self.refused])
        raise ReadError(
            f"Cannot read {self}: {text[0].lower()}{text[1:]} To go on regardless, pass "
            f"--ignore {words}"
        )

    def require_memory(self, needed: float, advice: str = "Save it as .npy instead.") -> None:
        require_memory(needed, f"Reading {self}", advice)

    def require_room_to_list(self, count: int) -> None:
        """Raise if the positions of this many cells along an axis would not fit in memory."""
        self.require_memory(_LISTING_BYTES * count, "Save it with fewer cells, or as .npy.")

    def choose(self, names: Collection[str], kind: str = "array", otherwise: str = "") -> str:
        """Return the name that was asked for, or the only one."""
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


def _word(name: str) -> str:
    """Return a name as one word that needs no quotes in a shell."""
    return re.sub(r"^-|[^\w.+-]", "_", name)


class Factor(NamedTuple):
    """An array in a file that multiplies a conductivity along the axes with some `letters`.

    It acts on each cell if `side` is 0, on the face after it if 1, and on that before it if -1.
    """

    name: str
    letters: str
    side: int
    read: Callable[[Box], np.ndarray]


@dataclass(frozen=True)
class Stored:
    """An array in a file. `read(box)` loads a part of it.

    Attributes:
        decoding_bytes: The memory that reading any part takes, if the format is decoded whole.
        copies: How many times over the part that is read is held for a moment.
        axes: An entry for each axis. A slice of a stack has one more in front, for the stack.
        notes: The attributes that `attributes.interpreted` has yet to apply or refuse.
        name: The name under which the file holds the array.
        has_gaps: Whether a NaN marks a cell with no data, and not a fault.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Box], np.ndarray]
    decoding_bytes: float = 0
    copies: int = 1
    axes: tuple[Axis, ...] = ()
    notes: Mapping[str, Any] = field(default_factory=dict)
    name: str = ""
    has_gaps: bool = False
    factors: tuple[Factor, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes) or (Axis(),) * len(self.shape))

    @classmethod
    def of(cls, array: np.ndarray, **more: Any) -> "Stored":
        """Return the `Stored` of an array that is already in memory."""
        return cls(array.shape, array.dtype, array.__getitem__, **more)

    def with_gaps(self, is_missing: Callable[[Box, np.ndarray], np.ndarray]) -> "Stored":
        """Return the array with NaN wherever `is_missing(box, values)` is true."""

        def read(box: Box) -> np.ndarray:
            if (missing := is_missing(box, values := self.read(box))).any():
                values = values.astype(np.result_type(values, np.float32))
                values[missing] = np.nan
            return values

        copies = self.copies + 1 + math.ceil(4 / self.dtype.itemsize)
        return replace(self, read=read, has_gaps=True, copies=copies)

    def needed_axes(self, shape: tuple[int, ...]) -> list[int]:
        """Return the axes that remain when those of length 1 that a grid cannot use are dropped."""
        kept = list(range(len(shape)))
        for axis in sorted(kept, key=lambda axis: self.axes[axis].in_space):
            if shape[axis] == 1 and len(kept) > (3 if self.axes[axis].in_space else 1):
                kept.remove(axis)
        return kept


def placed_axes(
    edges: ArrayLike, origin: ArrayLike, unit: str | None, source: Source
) -> tuple[Axis, ...]:
    """Return the axes of an array from its voxel's edges and its first value's position.

    Each row of `edges` is the step along one axis of the array, as a vector in x, y and z.
    A rotation changes no result, but a shear does.
    """
    edges, origin = np.array(edges, float), np.array(origin, float)
    lengths = np.linalg.norm(edges, axis=1)
    if not (lengths > 0).all():
        return tuple(Axis(float(length), unit) for length in lengths)
    ways = edges / lengths[:, None]
    if np.abs(np.triu(ways @ ways.T, 1)).max(initial=0) > 1e-3:
        source.refuse("shear", why=SHEARED)
    nearest, axes = np.abs(ways).argmax(axis=1), []
    for length, way, index in zip(lengths.tolist(), ways, nearest, strict=True):
        sign = math.copysign(1, way[index])
        letter = "xyz"[index : index + 1] if len(set(nearest)) == len(nearest) else ""
        tilt = np.append(sign * way, [0, 0])[:3] - (np.arange(3) == index)
        axes.append(Axis(sign * length, unit, float(sign * way @ origin), letter, tilt=tuple(tilt)))
    return tuple(axes)


def whole_box(shape: tuple[int, ...]) -> Box:
    return tuple(slice(0, size) for size in shape)


def shape_of_box(box: Box) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in box)


def format_shape(shape: Collection[int]) -> str:
    return " x ".join(map(str, shape))
