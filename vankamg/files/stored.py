"""What every reader takes and gives: a request, and an array known so far by its header."""

import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .spacing import Spacing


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


@dataclass(frozen=True)
class Source:
    """A file, and the NAME of FILE:NAME: one of its arrays or columns, or a raw file's type."""

    path: Path
    name: str | None = None

    @classmethod
    def parse(cls, text: str) -> "Source":
        head, _, name = text.rpartition(":")
        if name and (Path(head).suffix or Path(head).is_file()) and not Path(text).exists():
            return cls(Path(head), name)
        return cls(Path(text))

    def __str__(self) -> str:
        return str(self.path) if self.name is None else f"{self.path}:{self.name}"

    def warn(self, message: str) -> None:
        warnings.warn(f"{self}: {message}", stacklevel=2)

    def choose(self, names: Collection[str], kind: str = "array", otherwise: str = "") -> str:
        """The name that was asked for, or the only one."""
        if self.name is not None and self.name in names:
            return self.name
        if self.name is None and len(names) == 1:
            return next(iter(names))
        if not names:
            raise UnreadableError(f"it holds no {kind} of numbers that has a name.")
        found = f"it holds the {kind}s" if self.name is None else f"no such {kind}; it holds"
        raise UnreadableError(
            f"{found} {', '.join(names)}. Name one, as in {self.path}:{next(iter(names))}"
            + otherwise
        )


@dataclass(frozen=True)
class Stored:
    """An array in a file. `read(rows)` loads a slice of its axis 0."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[slice], np.ndarray]
    # The memory that reading any rows takes, where the format must be decoded whole.
    decoding_bytes: float = 0
    spacing: Spacing | None = None
    # The way each axis runs in the file, if not as in a stack of pictures.
    directions: tuple[str, ...] | None = None


def format_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape))
