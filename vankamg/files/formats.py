"""Which reader a file needs, and errors that name the file."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from . import eclipse
from .binary import fits_raw, open_npy, open_npz, open_raw
from .deck import is_deck
from .hdf5 import open_hdf5
from .local import refuse_url
from .matlab import open_mat
from .metaimage import open_metaimage
from .netcdf import open_netcdf
from .nrrd_file import open_nrrd
from .png import open_png
from .series import is_series, open_series
from .stored import (
    Box,
    Hints,
    Source,
    Stored,
    UnreadableError,
)
from .tables import open_table
from .text import opening_text
from .tiff import open_tiff
from .vtk_image import open_legacy_vtk, open_xml_vtk
from .zarr_store import is_zarr, open_zarr

Reader = Callable[[Source, Hints], Stored]

_READERS: dict[str, Reader] = {
    ".npy": open_npy,
    ".npz": open_npz,
    ".mat": open_mat,
    ".png": open_png,
    **dict.fromkeys((".tif", ".tiff"), open_tiff),
    **dict.fromkeys((".raw", ".bin"), open_raw),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), open_table),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5", ".dream3d"), open_hdf5),
    **dict.fromkeys((".nc", ".nc4", ".cdf"), open_netcdf),
    **dict.fromkeys((".nrrd", ".nhdr"), open_nrrd),
    **dict.fromkeys((".mha", ".mhd"), open_metaimage),
    ".vtk": open_legacy_vtk,
    **dict.fromkeys((".vti", ".vtr"), open_xml_vtk),
    ".grdecl": eclipse.open_eclipse,
}
_WITH_TEXT_HEADERS = (
    open_nrrd,
    open_metaimage,
    open_legacy_vtk,
    open_xml_vtk,
    eclipse.open_eclipse,
)
_ONE_ARRAY = (open_npy, open_png, open_tiff, open_nrrd, open_metaimage)
# These start as text, but their lines are not the rows of a grid.
_NOT_TABLES = {
    "XML": r"\s*<[?\w]",
    "Matrix Market": r"%%MatrixMarket",
    "wrapped MATLAB display": r"(?ms).*^ *Columns 1 through \d+.*^ *Columns? \d",
}
_NEED_THEIR_SUFFIX = {
    ".vtk": r"# vtk DataFile",
    ".nrrd": r"NRRD\d",
    ".mha": r"(ObjectType|NDims) *=",
}


@contextlib.contextmanager
def naming(source: Source) -> Iterator[None]:
    try:
        yield
    except (ImportError, MemoryError, Warning, ReadError):
        raise
    except Exception as error:  # a decoder can raise anything on a damaged file
        if isinstance(error, UnreadableError):
            cause = str(error)
        elif isinstance(error, OSError) and error.filename:
            cause = f"{error.strerror}."
        else:
            detail = " ".join(str(error).rpartition("ERROR: ")[2].split()) or type(error).__name__
            cause = f"it is damaged, or not a {source.path.suffix or 'text'} file ({detail})."
        raise ReadError(f"Cannot read {source}: {cause}") from error


class ReadError(ValueError):
    """A fault that names its file, which in a series is the slice."""


def reader_of(source: Source, hints: Hints) -> Reader:
    path, suffix = source.path, source.path.suffix.lower()
    refuse_url(path)
    if is_zarr(path):
        return open_zarr
    reader = _open_slices if is_series(path) else _reader_of_file(source, hints)
    if source.name is not None and reader in (*_ONE_ARRAY, _open_slices):
        kind = "stack of slices" if reader is _open_slices else f"{suffix} file"
        raise UnreadableError(f"a {kind} holds one array. Leave out ':{source.name}'.")
    return reader


def _open_slices(source: Source, hints: Hints) -> Stored:
    def open_slice(member: Source) -> Stored:
        with naming(member):
            stored = _READERS[member.path.suffix.lower()](member, hints)

        def read(box: Box) -> np.ndarray:
            with naming(member):
                return stored.read(box)

        return replace(stored, read=read)

    return open_series(source, open_slice)


def _reader_of_file(source: Source, hints: Hints) -> Reader:
    if source.path.stat().st_size == 0:
        raise UnreadableError("it is empty.")
    suffix = source.path.suffix.lower()
    reader = _READERS.get(suffix)
    if reader is not None and reader in _WITH_TEXT_HEADERS:
        return reader
    may_be_raw = reader in (None, open_raw) or suffix == ".dat"
    if not (may_be_raw and fits_raw(source, hints)):
        text = opening_text(source.path)
        if is_deck(text, suffix):
            return eclipse.open_eclipse
        if _is_table(text):
            return open_table
    if may_be_raw and hints.dtype is not None:
        return open_raw
    if reader is None:
        raise UnreadableError(
            f"it is no table of numbers, and its suffix is none of {' '.join(_READERS)}. Save it "
            "as one of those, or give --shape and --dtype to read it as raw values."
        )
    return reader


def _is_table(text: str) -> bool:
    for suffix, signature in _NEED_THEIR_SUFFIX.items():
        if re.match(signature, text):
            raise UnreadableError(f"it starts like a {suffix} file. Give it that suffix.")
    for name, signature in _NOT_TABLES.items():
        if re.match(signature, text):
            raise UnreadableError(f"the {name} format is not read. Save it as .npy or TIFF.")
    # A .mat file opens with a line of text, which is all that is left of one cut short.
    return bool(re.search(r"(?i)[0-9]|true|false", text)) and not re.match(r"MATLAB \d", text)
