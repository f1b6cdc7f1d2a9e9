"""Which reader a file needs, and errors that name the file."""

import contextlib
import errno
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from . import text_grids
from .attributes import interpreted
from .binary import fits_raw, open_npy, open_npz, open_raw
from .deck import is_deck
from .eclipse import open_eclipse
from .excel import open_workbook
from .hdf5 import open_hdf5
from .matlab import open_mat
from .pictures import open_png
from .series import is_series, open_series
from .stored import Box, ReadError, Source, Stored, UnreadableError
from .tables import open_table
from .text import opening, opening_text
from .tiff import open_tiff
from .volumes import URL, open_metaimage, open_mrc, open_nrrd
from .vtk_image import open_legacy_vtk, open_xml_vtk
from .zarr_store import is_zarr, open_zarr

Reader = Callable[[Source], Stored]

# The formats that start as text, and are known by their suffix alone.
_WITH_TEXT_HEADERS: dict[str, Reader] = {
    **dict.fromkeys((".nrrd", ".nhdr"), open_nrrd),
    **dict.fromkeys((".mha", ".mhd"), open_metaimage),
    **dict.fromkeys((".vti", ".vtr"), open_xml_vtk),
    **dict.fromkeys((".cube", ".cub"), text_grids.open_cube),
    ".vtk": open_legacy_vtk,
    ".grdecl": open_eclipse,
}
_READERS: dict[str, Reader] = _WITH_TEXT_HEADERS | {
    ".npy": open_npy,
    ".npz": open_npz,
    ".mat": open_mat,
    ".png": open_png,
    ".mrc": open_mrc,
    **dict.fromkeys((".tif", ".tiff"), open_tiff),
    **dict.fromkeys((".raw", ".bin"), open_raw),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".dat"), open_table),
    **dict.fromkeys((".xlsx", ".xlsm"), open_workbook),
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5", ".dream3d", ".nc", ".nc4", ".cdf"), open_hdf5),
}
_ONE_ARRAY = {open_npy, open_png, open_nrrd, open_metaimage, open_mrc}
_ONE_ARRAY |= {text_grids.open_esri, text_grids.open_opendx, text_grids.open_cube}
_OPENDX = r"(?m)^\s*object\s+\S+\s+class\s+gridpositions"
_CUBE = r"(?i)(.*\n)?.*(cube|outer loop).*\n(.*\n)?( *-?\d+( +\S*\.\S+){3}( +\d+)? *\n){4}"
# These start as text, but their lines are not the rows of a grid.
_NOT_TABLES = {
    "XML": r"\s*<[?\w]",
    "Matrix Market": r"%%MatrixMarket",
    "Surfer": r"DSAA\s",
    "Netpbm": r"P[1-3]\s+(#.*\s+)*\d+\s+\d+\s",
    "wrapped MATLAB display": r"(?ms).*^ *Columns 1 through \d+.*^ *Columns? \d",
}
_NEED_THEIR_SUFFIX = {
    ".vtk": r"# vtk DataFile",
    ".nrrd": r"NRRD\d",
    ".mha": r"(ObjectType|NDims) *=",
}


@contextlib.contextmanager
def naming(source: Source) -> Iterator[None]:
    """Turn whatever a reader raises into an error that names the file."""
    try:
        yield
    except (ImportError, MemoryError, Warning, ReadError):
        raise
    except Exception as error:  # a decoder can raise anything on a damaged file
        if isinstance(error, UnreadableError):
            cause = str(error)
        elif isinstance(error, OSError) and (error.filename or error.errno == errno.ENOMEM):
            cause = f"{error.strerror}."
        else:
            detail = " ".join(str(error).rpartition("ERROR: ")[2].split()) or type(error).__name__
            cause = f"it is damaged, or not a {source.path.suffix or 'text'} file ({detail})."
        raise ReadError(f"Cannot read {source}: {cause}") from error


def opened(source: Source) -> Stored:
    """Return the array in a file or folder of any format, with its notes applied or refused."""
    path = source.path
    with naming(source):
        if URL.match(str(path)) and not path.exists():
            raise UnreadableError("only local files and folders are read. Download it first.")
        reader = (
            open_zarr if is_zarr(path) else _open_slices if is_series(path) else _reader(source)
        )
        if source.name is not None and reader in (*_ONE_ARRAY, _open_slices):
            raise UnreadableError(f"it holds one array. Leave out ':{source.name}'.")
        stored = reader(source)
        if stored.dtype.hasobject:
            raise UnreadableError(
                "it holds pickled Python objects, which are never loaded because they can run "
                "code. Save a plain array of numbers."
            )
        if stored.dtype.kind not in "biuf":
            raise UnreadableError(
                f"it holds {stored.dtype} values. Save a plain array of real numbers."
            )
        if min(stored.shape, default=0) < 1:
            raise UnreadableError(
                f"its shape is {stored.shape}. Give a grid of 1, 2 or 3 axes, none of them empty."
            )
        stored = interpreted(stored, source)

    def read(box: Box) -> np.ndarray:
        with naming(source):
            return stored.read(box)

    return replace(stored, read=read)


def _open_slices(source: Source) -> Stored:
    return open_series(source, opened)


def _reader(source: Source) -> Reader:
    if source.path.stat().st_size == 0:
        raise UnreadableError("it is empty.")
    if (suffix := source.path.suffix.lower()) in _WITH_TEXT_HEADERS:
        return _WITH_TEXT_HEADERS[suffix]
    reader = _READERS.get(suffix)
    may_be_raw = reader in (None, open_raw) or suffix == ".dat"
    if not (may_be_raw and fits_raw(source)) and (found := _reader_of_text(source, suffix)):
        return found
    if may_be_raw and source.hints.dtype is not None:
        return open_raw
    if reader is None and opening(source.path).startswith(b"MAP ", 208):  # as .map and .rec do
        return open_mrc
    if suffix in (".xls", ".xlsb", ".ods", ".numbers"):
        raise UnreadableError(f"a {suffix} workbook is not read. Save it as .xlsx or CSV.")
    if reader is None:
        raise UnreadableError(
            f"it is no table of numbers, and its suffix is none of {' '.join(_READERS)}. Save it "
            "as one of those, or give --shape and --dtype to read it as raw values."
        )
    return reader


def _reader_of_text(source: Source, suffix: str) -> Reader | None:
    """Return the reader that a file's opening calls for, or None if it is no text with numbers."""
    text = opening_text(source.path)
    for is_its_own, reader in (
        (is_deck(text, suffix), open_eclipse),
        (text_grids.is_esri(text), text_grids.open_esri),
        (re.search(_OPENDX, text), text_grids.open_opendx),
        (re.match(_CUBE, text[:1000]), text_grids.open_cube),
        (text_grids.gslib_names(text), text_grids.open_gslib),
    ):
        if is_its_own:
            return reader
    for proper, signature in _NEED_THEIR_SUFFIX.items():
        if re.match(signature, text):
            raise UnreadableError(f"it starts like a {proper} file. Give it that suffix.")
    for name, signature in _NOT_TABLES.items():
        if re.match(signature, text):
            raise UnreadableError(f"the {name} format is not read. Save it as .npy or TIFF.")
    # A .mat file opens with a line of text, which is all that is left of one cut short.
    is_table = re.search(r"(?i)[0-9]|true|false", text) and not re.match(r"MATLAB \d", text)
    return open_table if is_table else None
