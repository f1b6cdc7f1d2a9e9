"""Writing a field, or several named ones, in the format that a file's suffix names."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..extras import import_extra
from .atomic import written_whole
from .axes import Grid
from .paraview import Fields, write_vtk
from .stored import format_shape
from .tiff_notes import OUR_VOXEL_SIZE

SLAB_SUFFIXES = (".npy", ".raw")
_MAT_BYTES = 2**31  # the most that MATLAB loads of one variable


def holds_several(path: Path) -> bool:
    return path.suffix.lower() in _SEVERAL


def check_contents(path: Path, grid: Grid, several: str | None = None) -> None:
    """Raise if the format cannot hold this grid, or the arrays that `several` describes."""
    suffix, is_stretched = path.suffix.lower(), any(axis.stretch for axis in grid)
    advice = f"Give the suffix {'.vtr' if is_stretched else '.vti'} for ParaView, .npz or .mat."
    if several and not holds_several(path):
        raise ValueError(f"Cannot write {several} to {path}: it holds one array. {advice}")
    if suffix == ".vti" and is_stretched:
        raise ValueError(
            f"Cannot write a stretched grid to {path}, which holds even ones. {advice}"
        )
    if suffix == ".mat" and 8 * math.prod(axis.size for axis in grid) >= _MAT_BYTES:
        raise ValueError(f"Cannot write {path}: it holds arrays of up to 2 GB. Write a .npz file.")


def write_fields(path: Path, fields: Fields, grid: Grid) -> None:
    """Write named arrays on a grid into one file, whole or not at all. See docs/files.md."""
    first, *others = fields.values()
    is_single = isinstance(first, np.ndarray) and not others
    check_contents(path, grid, None if is_single else ", ".join(fields))
    # A vector's component points along its axis, whose positions may fall.
    fields = {
        name: field
        if isinstance(field, np.ndarray)
        else [-part if axis.step < 0 else part for part, axis in zip(field, grid, strict=True)]
        for name, field in fields.items()
    }
    with written_whole(path) as temporary:
        if holds_several(path):
            _SEVERAL[path.suffix.lower()](temporary, fields, grid)
        else:
            _ONE_ARRAY[path.suffix.lower()](temporary, np.asarray(first), grid)


def write_header(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Start a .npy or raw file that `write_slab` fills, and return where its values begin."""
    with path.open("wb") as file:
        if path.suffix.lower() == ".npy":
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(file, header)
        return file.tell()


def write_slab(path: Path, offset: int, first_row: int, slab: np.ndarray) -> None:
    with path.open("rb+") as file:
        file.seek(offset + first_row * math.prod(slab.shape[1:]) * slab.itemsize)
        file.write(np.ascontiguousarray(slab).ravel().data)


def _write_binary(path: Path, field: np.ndarray, grid: Grid) -> None:
    write_slab(path, write_header(path, field.shape, field.dtype), 0, field)


def _write_tiff(path: Path, field: np.ndarray, grid: Grid) -> None:
    steps = [abs(float(axis.step)) for axis in grid] * (2 if field.ndim == 1 else 1)
    size = {"steps": steps, "unit": grid[0].unit}
    if not "xyz".startswith(letters := "".join(axis.letter for axis in grid)):
        size["axes"] = letters
    notes = {} if any(axis.stretch for axis in grid) else {OUR_VOXEL_SIZE: size}
    # Left to guess, tifffile takes an axis of 3 or 4 for colours.
    import_extra("tifffile", "images").imwrite(
        path, np.atleast_2d(field), photometric="minisblack", metadata=notes
    )


def _write_table(path: Path, field: np.ndarray, grid: Grid) -> None:
    """Write rows. Planes follow one another, under a comment that gives the shape."""
    rows = field.reshape(-1, field.shape[-1] if field.ndim > 1 else 1)
    with path.open("w", encoding="ascii") as file:
        if field.ndim == 3 or (field.ndim == 2 and 1 in field.shape):
            file.write(f"# shape: {format_shape(field.shape)}\n")
        file.writelines(",".join(map(repr, row.tolist())) + "\n" for row in rows)


def _write_variables(path: Path, fields: Fields, grid: Grid) -> None:
    """Write a .npz or .mat file, with the grid beside the arrays."""
    from scipy.io import savemat

    letters = "".join(axis.letter for axis in grid)
    variables: dict[str, Any] = {}
    for name, field in fields.items():
        if isinstance(field, np.ndarray):
            variables[name] = field
        else:
            variables |= {f"{name}_{x}": part for x, part in zip(letters, field, strict=True)}
    for axis in grid:
        variables[axis.letter] = axis.points
        if axis.on_cells:
            variables[f"{axis.letter}_edges"] = axis.edges
    variables |= {"axes": letters} | ({"unit": grid[0].unit} if grid[0].unit else {})
    with path.open("wb") as file:
        if path.suffix.lower() == ".mat":
            savemat(file, variables, oned_as="column")
        else:
            np.savez(file, **variables)


_ONE_ARRAY: dict[str, Callable[[Path, np.ndarray, Grid], None]] = {
    **dict.fromkeys(SLAB_SUFFIXES, _write_binary),
    **dict.fromkeys((".tif", ".tiff"), _write_tiff),
    ".csv": _write_table,
}
_SEVERAL: dict[str, Callable[[Path, Fields, Grid], None]] = {
    **dict.fromkeys((".vti", ".vtr"), write_vtk),
    **dict.fromkeys((".npz", ".mat"), _write_variables),
}
SUFFIXES = (*_ONE_ARRAY, *_SEVERAL)
