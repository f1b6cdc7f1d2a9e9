"""Opening any input file: its header first, and its values once they are known to fit."""

import contextlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ..runtime.memory import require_memory
from .binary import open_mat, open_npy, open_npz, open_raw, require_real
from .images import open_png, open_tiff
from .stored import Hints, Source, Stored, UnreadableError, format_shape
from .tables import open_table

Reader = Callable[[Source, Hints], Stored]

_READERS: dict[str, Reader] = {
    ".npy": open_npy,
    ".npz": open_npz,
    ".mat": open_mat,
    ".png": open_png,
    **dict.fromkeys((".tif", ".tiff"), open_tiff),
    **dict.fromkeys((".raw", ".bin"), open_raw),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), open_table),
}


class InputFile:
    """An array of real numbers on a 1D, 2D or 3D grid. Every error names the file."""

    def __init__(self, source: Source, hints: Hints) -> None:
        self.source = source
        with self._naming_the_file():
            self._stored = _reader(source, hints)(source, hints)
            self.shape = self._stored.shape
            require_real(self._stored.dtype)
            if not 1 <= len(self.shape) <= 3 or min(self.shape) < 1:
                raise UnreadableError(
                    f"its shape is {self.shape}. Give a grid of 1, 2 or 3 axes, none of them empty."
                )

    def read(self, rows: slice = slice(None)) -> np.ndarray:
        """A slice of axis 0. From a .npy or raw file, nothing else is read."""
        cells = len(range(self.shape[0])[rows]) * math.prod(self.shape[1:])
        require_memory(
            max(cells * self._stored.dtype.itemsize, self._stored.decoding_bytes),
            f"Reading the {format_shape(self.shape)} values of {self.source}",
            "Crop it, or save it as .npy and use --mpi on several machines.",
        )
        with self._naming_the_file():
            array = self._stored.read(rows)
        # A view of some rows would keep the whole decoded array alive.
        return array if array.shape == self.shape or array.flags.owndata else array.copy()

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # a decoder can raise anything on a damaged file
            if isinstance(error, UnreadableError):
                cause = str(error)
            elif isinstance(error, OSError) and error.filename:
                cause = f"{error.strerror}."
            else:
                kind = self.source.path.suffix
                cause = (
                    f"it is damaged, or not a {kind} file ({str(error) or type(error).__name__})."
                )
            raise ValueError(f"Cannot read {self.source}: {cause}") from error


def _reader(source: Source, hints: Hints) -> Reader:
    _require_contents(source.path)
    suffix = source.path.suffix.lower()
    reader = _READERS.get(suffix)
    if (reader is None or suffix == ".dat") and hints.dtype is not None:
        return open_raw
    if reader is None:
        raise UnreadableError(
            f"its suffix is none of {' '.join(_READERS)}. Save it as one of those, or give "
            "--shape and --dtype to read it as raw values."
        )
    if source.name is not None and reader in (open_npy, open_png, open_tiff):
        raise UnreadableError(f"a {suffix} file holds one array. Leave out ':{source.name}'.")
    return reader


def _require_contents(path: Path) -> None:
    if path.is_dir():
        raise UnreadableError("it is a folder. Give one file; save slices as one TIFF stack.")
    if path.stat().st_size == 0:
        raise UnreadableError("it is empty.")
