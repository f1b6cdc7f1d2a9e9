"""The reader for MATLAB's .mat files. SciPy decodes them up to version 7, and h5py version 7.3."""

import inspect
import io
import math
import struct
import zlib
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from . import hdf5
from .axes import Axis
from .stored import Box, Source, Stored, UnreadableError, whole_box
from .variables import open_variable

_CLASSES = {"double": "float64", "sparse": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_WAYS = ("down the rows", "across the columns", "through the pages")
# From "MAT-File Format", by MathWorks.
_HEADER_BYTES, _COMPRESSED, _SPARSE_CLASS, _COMPLEX_FLAG = 128, 15, 5, 0x800
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_BLOCK_BYTES = 2**16


def open_mat(source: Source) -> Stored:
    from scipy.io import matlab, whosmat

    with source.path.open("rb") as file:
        if (version := matlab.matfile_version(file)[0]) == 2:
            return open_variable(source, _in_hdf5(source), {})
        variables = {
            name: _variable(source, name, shape, kind, _checked_size(file, place) if version else 0)
            for place, (name, shape, kind) in enumerate(whosmat(file))
            if kind in (*_CLASSES, "char")
        }
    return open_variable(source, variables, {})


def _variable(
    source: Source, name: str, shape: tuple[int, ...], kind: str, packed: int | None
) -> Stored:
    """Return a variable up to version 7. `packed` is what `_checked_size` gives for it."""
    from scipy.io import loadmat
    from scipy.sparse import issparse

    dtype = np.dtype(complex if packed is None else _CLASSES.get(kind, "U16"))
    # SciPy 1.15 otherwise converts a sparse array before its indices can be checked.
    as_stored = {"spmatrix": False} if "spmatrix" in inspect.signature(loadmat).parameters else {}

    def read(box: Box) -> np.ndarray:
        with source.path.open("rb") as file:
            array = loadmat(file, variable_names=[name], **as_stored)[name]
        if array.dtype.kind == "c":
            raise UnreadableError("it holds complex values. Save a plain array of real numbers.")
        if issparse(array):
            array = _filled_in(array.tocsc().astype(dtype, copy=False))
        return array[box] if kind == "char" else array[box].astype(dtype, copy=False)

    # Sparse, logical and narrowed values are copied to their type. Unpacking takes a little more.
    nbytes = math.prod(shape) * dtype.itemsize
    is_copied = (packed or nbytes) != nbytes or kind == "logical"
    return _as_shown(shape, dtype, read, 1.25 * ((packed or nbytes) + is_copied * nbytes))


def _in_hdf5(source: Source) -> dict[str, Stored]:
    """Return the variables of version 7.3, which stores each transposed."""

    def variable(name: str, item: Any, kind: str) -> Stored:
        # A sparse array is a group, which has no shape.
        stored = hdf5.dataset(source, item) if hasattr(item, "shape") else None
        dtype = np.dtype(_CLASSES[kind]) if stored is None or kind == "logical" else stored.dtype

        def read(box: Box) -> np.ndarray:
            if stored is None:
                raise UnreadableError(f"{name} is sparse. Save full({name}), or save with '-v7'.")
            return stored.read(box[::-1]).T.astype(dtype, copy=False)

        return _as_shown(stored.shape[::-1] if stored else (2, 2), dtype, read)

    with hdf5.opened(source) as file:
        return {
            name: variable(name, item, kind)
            for name, item in hdf5.contents(file).items()
            if (kind := np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()) in _CLASSES
            and not (name.startswith("#") or "MATLAB_empty" in item.attrs)
        }


def _as_shown(
    shape: tuple[int, ...], dtype: np.dtype, read: Callable[[Box], np.ndarray], needed: float = 0
) -> Stored:
    """Return a variable as MATLAB shows it, but with one axis if it is a row or a column."""
    if len(shape) == 2 and 1 in shape:
        size, whole = math.prod(shape), whole_box(shape)
        return Stored((size,), dtype, lambda box: read(whole).ravel()[box], needed)
    axes = tuple(Axis(way=way) for way in _WAYS[: len(shape)]) if len(shape) < 4 else ()
    return Stored(shape, dtype, read, needed, axes=axes)


def _filled_in(sparse: Any) -> np.ndarray:
    """Return a sparse array as a dense one, once its indices are known to be sound."""
    # `toarray` trusts the indices, and `check_format` misses one way for them to be wrong.
    sparse.check_format()
    if (np.diff(sparse.indptr) < 0).any():
        raise ValueError("a sparse array's columns are out of order")
    return sparse.toarray()


def _checked_size(file: IO[bytes], variable: int) -> int | None:
    """Return the bytes of a variable's values before any compression, or None if it is complex.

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
        return None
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
    """A zlib stream that is read without being held whole."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._zlib = file, zlib.decompressobj()

    def read(self, count: int) -> bytes:
        data = b""
        while len(data) < count and not self._zlib.eof:
            if not (packed := self._zlib.unconsumed_tail or self._file.read(_BLOCK_BYTES)):
                break
            data += self._zlib.decompress(packed, count - len(data))
        return data
