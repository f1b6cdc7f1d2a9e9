"""The reader for MATLAB's .mat files. SciPy decodes them, up to version 7."""

import inspect
import io
import math
import struct
import zlib
from dataclasses import replace
from typing import IO, Any

import numpy as np

from .binary import require_real
from .hdf5 import open_matlab_hdf5
from .stored import Box, Hints, Source, Stored, UnreadableError
from .variables import choose_variable, with_grid

_CLASSES = {"double": "float64", "sparse": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
# From "MAT-File Format", by MathWorks.
_HEADER_BYTES, _COMPRESSED, _SPARSE_CLASS, _COMPLEX_FLAG = 128, 15, 5, 0x800
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}
_BLOCK_BYTES = 2**16


def open_mat(source: Source, hints: Hints) -> Stored:
    stored = _open_any_version(source)
    ways = ("down the rows", "across the columns", "through the pages")[: len(stored.shape)]
    return replace(stored, directions=ways if 1 < len(stored.shape) < 4 else None)


def _open_any_version(source: Source) -> Stored:
    from scipy.io import loadmat, matlab, whosmat
    from scipy.sparse import issparse

    with source.path.open("rb") as file:
        version = matlab.matfile_version(file)[0]
        if version == 2:
            return open_matlab_hdf5(source, _CLASSES)
        listing = whosmat(file)
        numeric = {name: (shape, kind) for name, shape, kind in listing if kind in _CLASSES}
        shapes = {name: shape for name, (shape, _) in numeric.items()}
        name = choose_variable(source, shapes)
        shape, kind = numeric[name]
        dtype = np.dtype(_CLASSES[kind])
        nbytes = math.prod(shape) * dtype.itemsize
        stored = _checked_size(file, _place(listing, name)) if version == 1 else nbytes
    if len(shape) == 2 and 1 in shape:  # MATLAB has no 1D arrays
        shape = (math.prod(shape),)

    # SciPy 1.15 otherwise converts a sparse array before its indices can be checked.
    as_stored = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}

    def load(name: str) -> Any:
        with source.path.open("rb") as file:
            if version == 1:
                _checked_size(file, _place(listing, name))
            return loadmat(file, variable_names=[name], **as_stored)[name]

    def read(box: Box) -> np.ndarray:
        array = load(name)
        require_real(array.dtype)
        if issparse(array):
            array = _filled_in(array.tocsc().astype(dtype, copy=False))
        return array.reshape(shape)[box].astype(dtype, copy=False)

    # Sparse, logical and narrowed values are copied to their type. Unpacking takes a little more.
    is_copied = stored != nbytes or kind == "logical"
    array = Stored(shape, dtype, read, 1.25 * (stored + is_copied * nbytes))
    plain = {
        name: shape
        for name, shape, kind in listing
        if kind in (*_CLASSES, "char") and kind != "sparse"
    }
    try:
        return with_grid(array, name, plain, load, source)
    except UnreadableError:  # x is complex, and so places nothing
        return array


def _place(listing: list[tuple[str, Any, str]], name: str) -> int:
    return [entry[0] for entry in listing].index(name)


def _filled_in(sparse: Any) -> np.ndarray:
    """`toarray` trusts the indices, and `check_format` misses one way for them to be wrong."""
    sparse.check_format()
    if (np.diff(sparse.indptr) < 0).any():
        raise ValueError("a sparse array's columns are out of order")
    return sparse.toarray()


def _checked_size(file: IO[bytes], variable: int) -> int:
    """The bytes that a variable's values take as they are stored, before any compression.

    SciPy looks up the type of each part of an array unchecked, and crashes on a wrong one.
    """
    file.seek(_HEADER_BYTES - 2)
    pair = struct.Struct("<II" if file.read(2) == b"IM" else ">II")
    for _ in range(variable):
        file.seek(pair.unpack(file.read(8))[1], io.SEEK_CUR)
    stream: Any = file
    if pair.unpack(file.read(8))[0] == _COMPRESSED:
        stream = _Inflating(file)
        stream.read(8)
    flags, _ = pair.unpack(stream.read(16)[8:])
    if flags & _COMPLEX_FLAG:
        require_real(np.dtype(complex))
    # The shape, the name and the values, which if sparse come after two lists of indices.
    ahead, sizes = 0, []
    for _ in range(5 if flags & 0xFF == _SPARSE_CLASS else 3):
        while ahead and (skipped := len(stream.read(min(ahead, _BLOCK_BYTES)))):
            ahead -= skipped
        kind, size = pair.unpack(stream.read(8))
        if kind & 0xFFFF not in _ELEMENT_TYPES:
            raise ValueError(f"an element has the unknown type {kind & 0xFFFF}")
        ahead = 0 if kind >> 16 else size + -size % 8  # a small element lies within its tag
        sizes.append(kind >> 16 or size)
    return sum(sizes[2:])


class _Inflating:
    """Reads a zlib stream without holding it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib = file, zlib.decompressobj()

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count and not self._zlib.eof:
            if not (packed := self._zlib.unconsumed_tail or self._file.read(_BLOCK_BYTES)):
                break
            data += self._zlib.decompress(packed, count - len(data))
        return data
