"""Readers for .npy, .npz and raw volumes. None of them unpickles."""

import math
import zipfile
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from .stored import Box, Hints, Source, Stored, UnreadableError, format_shape
from .text import is_line_end
from .variables import choose_variable, with_grid

Order = Literal["C", "F"]


def open_npy(source: Source, hints: Hints) -> Stored:
    with source.path.open("rb") as file:
        shape, order, dtype = _npy_header(file)
        return mapped(source.path, file.tell(), shape, dtype, order)


def open_npz(source: Source, hints: Hints) -> Stored:
    def load(name: str) -> np.ndarray:
        with zipfile.ZipFile(source.path) as archive, archive.open(f"{name}.npy") as file:
            array = npy.read_array(file, allow_pickle=False)
            if file.read(1):  # reaching the end is also what verifies the checksum
                raise UnreadableError(f"{name} is longer than its header says; it is damaged.")
        return array

    headers = {}
    with zipfile.ZipFile(source.path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    headers[member.removesuffix(".npy")] = _npy_header(file)
    shapes = {name: shape for name, (shape, _, _) in headers.items()}
    name = choose_variable(source, shapes)
    shape, _, dtype = headers[name]
    stored = Stored(shape, dtype, lambda box: load(name)[box], math.prod(shape) * dtype.itemsize)
    plain = {other: shapes[other] for other in shapes if not headers[other][2].hasobject}
    return with_grid(stored, name, plain, load, source)


def open_raw(source: Source, hints: Hints) -> Stored:
    name = source.name or hints.dtype
    if hints.shape is None or name is None:
        raise UnreadableError(
            f"a raw file does not say what its {source.path.stat().st_size:,} bytes are. "
            "Give both --shape and --dtype, as in --shape 200 200 200 --dtype uint8"
        )
    try:
        dtype = np.dtype(name)
    except (TypeError, ValueError, SyntaxError):
        raise UnreadableError(
            f"{name!r} is not a type. Use one such as uint8, uint16, float32, float64, or '>u2' "
            "for big-endian uint16."
        ) from None
    # Any byte but 0 and 1 would make an invalid bool.
    dtype = np.dtype("u1") if dtype.kind == "b" else dtype
    advice = "Check --shape and --dtype, and give the length of any header as --offset."
    return mapped(source.path, hints.offset, hints.shape, dtype, "C", advice)


def fits_raw(source: Source, hints: Hints) -> bool:
    """Whether the shape and type that the user gave account for every byte of the file."""
    try:
        stored = open_raw(source, hints)
    except UnreadableError:
        return False
    size = source.path.stat().st_size - hints.offset
    return math.prod(stored.shape) * stored.dtype.itemsize == size


def require_real(dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise UnreadableError(
            "it holds pickled Python objects, which are never loaded because they can run code. "
            "Save a plain array of numbers."
        )
    if dtype.kind not in "biuf":
        raise UnreadableError(f"it holds {dtype} values. Save a plain array of real numbers.")


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], Order, np.dtype]:
    major, _ = npy.read_magic(file)
    read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(file)
    return shape, "F" if is_fortran else "C", dtype


def mapped(
    path: Path,
    offset: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    order: Order,
    advice: str = "It is cut short, or its header is wrong.",
    may_end_in_newline: bool = False,
) -> Stored:
    """Values that lie side by side in a file, of which only the part asked for is read."""

    def read(box: Box) -> np.ndarray:
        expected, found = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
        if found != expected and not (may_end_in_newline and is_line_end(path, found - expected)):
            raise UnreadableError(
                f"{format_shape(shape)} values of type {dtype} take {expected:,} bytes, "
                f"but it holds {max(found, 0):,}. {advice}"
            )
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[box], order="C")

    return Stored(shape, dtype, read)
