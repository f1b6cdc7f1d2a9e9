"""`vm.read`: the commands' reader, for Python."""

import operator
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import DTypeLike

from .reading import InputFile
from .stored import Hints, Source
from .text import printable

_FLAG = re.compile(r"--(shape|dtype|offset|crop|decimal|skip-\w+)((?: \d+\b(?!:))*)( [.,](?!\S))?")
_IGNORE = re.compile(r"--ignore (.+)$")
_CROP = re.compile(r"--crop((?: \d*:\d*)+)")


@dataclass(frozen=True, eq=False)
class Image:
    """What a file holds.

    Attributes:
        array: The values, in 1D, 2D or 3D. A scan's axes are its slices, rows and columns.
            Cells that the file marks as having no data are NaN.
        spacing: The voxel's size along each axis of `array`, or None if the file records none.
            A stretched axis has an array, the widths of its cells.
        unit: The unit of `spacing`, such as "um", or None if the file records none.
    """

    array: np.ndarray
    spacing: tuple[float | np.ndarray, ...] | None = None
    unit: str | None = None


def read(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    crop: Sequence[slice] | slice | None = None,
    shape: Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    offset: int = 0,
    decimal: str | None = None,
    skip_rows: int | None = None,
    skip_columns: int | None = None,
    skip_empty: bool = False,
    ignore: Iterable[str] | str = (),
) -> Image:
    """Read an image, a volume or a table. docs/files.md lists the formats.

    Args:
        path: A local file, a folder of slices, or a pattern such as "scan/slice_*.tif".
        name: One of the file's several arrays or columns. "FILE:NAME" says the same.
        crop: A slice for each axis, such as `np.s_[:100, :100, 50:]`.
        shape: The shape of a raw file or of a list of numbers; the last axis runs fastest.
        dtype: The type in a raw file.
        offset: The bytes before a raw file's values.
        decimal: A table's decimal mark, "." or ",".
        skip_rows: The lines to skip at the top of a table.
        skip_columns: The columns to skip at its left.
        skip_empty: Whether to skip its empty rows, and empty outer columns.
        ignore: The things in the file to go on without, as an error names them.

    Raises:
        ValueError: If the file is missing, damaged, ambiguous or too large for memory, or holds
            something that changes what its numbers mean and cannot be applied.
        ImportError: If its format needs an extra that is not installed.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal is {decimal!r}. Give '.' or ','.")
    counts = {"offset": offset, "skip_rows": skip_rows, "skip_columns": skip_columns}
    for keyword, count in counts.items():
        if operator.index(count or 0) < 0:
            raise ValueError(f"{keyword} is {count}. Give 0 or more.")
    source = Source.parse(os.fspath(path))
    hints = Hints(
        shape=None if shape is None else tuple(map(operator.index, np.atleast_1d(shape))),
        dtype=None if dtype is None else np.dtype(dtype).str,
        offset=offset,
        crop=[crop] if isinstance(crop, slice) else crop,
        decimal=decimal,
        skip_rows=skip_rows,
        skip_columns=skip_columns,
        skip_empty=skip_empty,
        ignore=(ignore,) if isinstance(ignore, str) else tuple(ignore),
    )
    try:
        file = InputFile(source if name is None else replace(source, name=name), hints)
        array = file.read()
    except ValueError as error:
        message = _CROP.sub(lambda flag: f"crop=np.s_[{', '.join(flag[1].split())}]", str(error))
        message = _IGNORE.sub(lambda flag: f"ignore={flag[1].split()}", message)
        error.args = (printable(_FLAG.sub(_as_keyword, message)),)
        raise
    array = np.require(array, array.dtype.newbyteorder("="), "W")
    if (spacing := file.spacing) is None:
        return Image(array)
    pairs = zip(file.axes, spacing.steps, strict=True)
    return Image(array, tuple(a.widths if a.stretch else step for a, step in pairs), spacing.unit)


def _as_keyword(flag: re.Match[str]) -> str:
    """Return a flag in a reader's advice as the keyword of `read` that says the same."""
    numbers = tuple(map(int, flag[2].split()))
    value = f"={numbers[0] if len(numbers) == 1 else numbers}" if numbers else ""
    value = f"={flag[3].strip()!r}" if flag[3] else value
    return flag[1].replace("-", "_") + value
