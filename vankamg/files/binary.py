"""Readers for .npy, .npz and raw volumes. None of them unpickles."""

import functools
import math
import zipfile
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from .stored import Box, Source, Stored, UnreadableError, format_shape
from .text import is_line_end
from .variables import open_variable

Order = Literal["C", "F"]


def open_npy(source: Source) -> Stored:
    with source.path.open("rb") as file:
        shape, order, dtype = _npy_header(file)
        return mapped(source.path, file.tell(), shape, dtype, order)


def open_npz(source: Source) -> Stored:
    def read(member: str, box: Box) -> np.ndarray:
        with zipfile.ZipFile(source.path) as archive, archive.open(member) as file:
            array = npy.read_array(file, allow_pickle=False)
            if file.read(1):  # reaching the end is also what verifies the checksum
                raise UnreadableError(f"{member} is longer than its header says; it is damaged.")
        return array[box]

    variables = {}
    with zipfile.ZipFile(source.path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _npy_header(file)
                variables[member.removesuffix(".npy")] = Stored(
                    shape, dtype, functools.partial(read, member), math.prod(shape) * dtype.itemsize
                )
    return open_variable(source, variables, {})


def open_raw(source: Source) -> Stored:
    hints, name = source.hints, source.name or source.hints.dtype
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


def fits_raw(source: Source) -> bool:
    """Return whether the shape and type that the user gave account for every byte of the file."""
    try:
        stored = open_raw(source)
    except UnreadableError:
        return False
    size = source.path.stat().st_size - source.hints.offset
    return math.prod(stored.shape) * stored.dtype.itemsize == size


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
    order: Order = "C",
    advice: str = "It is cut short, or its header is wrong.",
    may_end_in_newline: bool = False,
) -> Stored:
    """Return values that lie side by side in a file, of which only the part asked for is read."""

    def read(box: Box) -> np.ndarray:
        expected, found = math.prod(shape) * dtype.itemsize, path.stat().st_size - offset
        if found != expected and not (may_end_in_newline and is_line_end(path, found - expected)):
            raise UnreadableError(
                f"{format_shape(shape)} values of type {dtype} take {expected:,} bytes, "
                f"but it holds {max(found, 0):,}. {advice}"
            )
        return np.array(np.memmap(path, dtype, "r", offset, shape, order)[box], order="C")

    return Stored(shape, dtype, read)
