"""Opening any input file: its header first, and its values once they are known to fit."""

import contextlib
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ..runtime.memory import require_memory
from .binary import fits_raw, open_npy, open_npz, open_raw, require_real
from .matlab import open_mat
from .png import open_png
from .stored import Hints, Source, Stored, UnreadableError, format_shape
from .tables import open_table
from .text import opening_text
from .tiff import open_tiff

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
_AS_PICTURES = ("through the slices", "down the rows", "across the columns")
# These start as text, but their lines are not the rows of a grid.
_NOT_TABLES = {
    "VTK": r"# vtk DataFile",
    "XML": r"\s*<[?\w]",
    "NRRD": r"NRRD\d",
    "MetaImage": r"(ObjectType|NDims) *=",
    "Matrix Market": r"%%MatrixMarket",
    "Eclipse": r"(?ms)(?=.*^(--|/)).*^(PERM[XYZ]|PORO)\s*$",
    "wrapped MATLAB display": r"(?ms).*^ *Columns 1 through \d+.*^ *Columns? \d",
}


class InputFile:
    """An array of real numbers on a 1D, 2D or 3D grid. Every error names the file."""

    def __init__(self, source: Source, hints: Hints) -> None:
        self.source = source
        with self._naming_the_file():
            self._stored = _reader(source, hints)(source, hints)
            self.shape, self.spacing = self._stored.shape, self._stored.spacing
            require_real(self._stored.dtype)
            if not 1 <= len(self.shape) <= 3 or min(self.shape) < 1:
                raise UnreadableError(
                    f"its shape is {self.shape}. Give a grid of 1, 2 or 3 axes, none of them empty."
                )
        self.directions = self._stored.directions or _AS_PICTURES[-len(self.shape) :]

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
        except (ImportError, MemoryError, Warning):
            raise
        except Exception as error:  # a decoder can raise anything on a damaged file
            if isinstance(error, UnreadableError):
                cause = str(error)
            elif isinstance(error, OSError) and error.filename:
                cause = f"{error.strerror}."
            else:
                kind = self.source.path.suffix or "text"
                cause = (
                    f"it is damaged, or not a {kind} file ({str(error) or type(error).__name__})."
                )
            raise ValueError(f"Cannot read {self.source}: {cause}") from error


def _reader(source: Source, hints: Hints) -> Reader:
    _require_contents(source.path)
    suffix = source.path.suffix.lower()
    reader = _READERS.get(suffix)
    may_be_raw = reader in (None, open_raw) or suffix == ".dat"
    if not (may_be_raw and fits_raw(source, hints)) and _is_table(source.path):
        return open_table
    if may_be_raw and hints.dtype is not None:
        return open_raw
    if reader is None:
        raise UnreadableError(
            f"it is no table of numbers, and its suffix is none of {' '.join(_READERS)}. Save it "
            "as one of those, or give --shape and --dtype to read it as raw values."
        )
    if source.name is not None and reader in (open_npy, open_png, open_tiff):
        raise UnreadableError(f"a {suffix} file holds one array. Leave out ':{source.name}'.")
    return reader


def _is_table(path: Path) -> bool:
    text = opening_text(path)
    for name, signature in _NOT_TABLES.items():
        if re.match(signature, text):
            raise UnreadableError(f"the {name} format is not read. Save it as .npy or TIFF.")
    # A .mat file opens with a line of text, which is all that is left of one cut short.
    return bool(re.search(r"(?i)[0-9]|true|false", text)) and not re.match(r"MATLAB \d", text)


def _require_contents(path: Path) -> None:
    if path.is_dir():
        raise UnreadableError("it is a folder. Give one file; save slices as one TIFF stack.")
    if path.stat().st_size == 0:
        raise UnreadableError("it is empty.")
