"""Writing a field, or several named ones, in the format that a file's suffix names."""

import math
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from ..extras import import_extra
from .atomic import check_destination, written_whole
from .geometry import Fields, Geometry, axis_names, shape_of
from .paraview import write_vtk
from .stored import format_shape
from .tiff_notes import OUR_VOXEL_SIZE

SLAB_SUFFIXES = (".npy", ".raw")
_MAT_BYTES = 2**31  # the most that MATLAB loads of one variable


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Raise now for anything that would stop `write_field` after a long solve."""
    check_destination(path, inputs)
    if path.suffix.lower() not in (suffixes := [*_ONE_ARRAY, *_SEVERAL]):
        raise ValueError(f"Cannot write {path}: its suffix must be one of {' '.join(suffixes)}")
    if _ONE_ARRAY.get(path.suffix.lower()) is _write_tiff:
        import_extra("tifffile", "images")


def holds_several(path: Path) -> bool:
    return path.suffix.lower() in _SEVERAL


def check_contents(
    path: Path, shape: tuple[int, ...], geometry: Geometry, several: str | None = None
) -> None:
    """Raise if the format cannot hold this grid, or the arrays that `several` describes."""
    suffix = path.suffix.lower()
    if several and not holds_several(path):
        raise ValueError(
            f"Cannot write {several} to {path}: a {suffix} file holds one array. "
            f"Give the suffix {'.vti' if geometry.positions is None else '.vtr'} for ParaView, "
            ".npz or .mat."
        )
    if suffix == ".vti" and geometry.positions is not None:
        raise ValueError(
            f"Cannot write {path}: a .vti file holds an even grid, and this one is stretched. "
            "Give the suffix .vtr for ParaView, .npz or .mat."
        )
    if suffix == ".mat" and 8 * math.prod(shape) >= _MAT_BYTES:
        raise ValueError(f"Cannot write {path}: it holds arrays of up to 2 GB. Write a .npz file.")


def write_field(path: Path, field: np.ndarray, geometry: Geometry) -> None:
    write_fields(path, {"u": field}, geometry)


def write_fields(path: Path, fields: Fields, geometry: Geometry) -> None:
    """Write named arrays of one shape into one file, whole or not at all.

    In .vti and .vtr, a vector is one array of three components, and booleans are bytes. In .npz
    and .mat, the vector `flux` becomes `flux_x`, `flux_y` and so on, beside the grid: `x`, `y` and
    `z` place the values, `x_edges` and so on bound the cells, `axes` has their letters in the
    array's order, and `unit` is there if it is known.
    """
    first, *others = fields.values()
    is_single = isinstance(first, np.ndarray) and not others
    check_contents(path, shape_of(fields), geometry, None if is_single else ", ".join(fields))
    with written_whole(path) as temporary:
        if holds_several(path):
            _SEVERAL[path.suffix.lower()](temporary, fields, geometry)
        else:
            _ONE_ARRAY[path.suffix.lower()](temporary, np.asarray(first), geometry)


def write_header(path: Path, shape: tuple[int, ...], dtype: np.dtype) -> int:
    """Start a .npy or raw file that `write_slab` fills. Returns where its values begin."""
    with path.open("wb") as file:
        if path.suffix.lower() == ".npy":
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            npy.write_array_header_1_0(file, header)
        return file.tell()


def write_slab(path: Path, offset: int, first_row: int, slab: np.ndarray) -> None:
    with path.open("rb+") as file:
        file.seek(offset + first_row * math.prod(slab.shape[1:]) * slab.itemsize)
        file.write(np.ascontiguousarray(slab).ravel().data)


def _write_binary(path: Path, field: np.ndarray, geometry: Geometry) -> None:
    write_slab(path, write_header(path, field.shape, field.dtype), 0, field)


def _write_tiff(path: Path, field: np.ndarray, geometry: Geometry) -> None:
    steps = [abs(float(step)) for step in geometry.spacing[: field.ndim]]
    size = {"steps": steps * (2 if field.ndim == 1 else 1), "unit": geometry.unit}
    notes = {OUR_VOXEL_SIZE: size} if geometry.positions is None else {}
    # Left to guess, tifffile takes an axis of 3 or 4 for colours.
    import_extra("tifffile", "images").imwrite(
        path, np.atleast_2d(field), photometric="minisblack", metadata=notes
    )


def _write_table(path: Path, field: np.ndarray, geometry: Geometry) -> None:
    """Planes follow one another, under a comment that lets the reader restore the shape."""
    rows = field.reshape(-1, field.shape[-1] if field.ndim > 1 else 1)
    with path.open("w", encoding="ascii") as file:
        if field.ndim == 3 or (field.ndim == 2 and 1 in field.shape):
            file.write(f"# shape: {format_shape(field.shape)}\n")
        file.writelines(",".join(map(repr, row.tolist())) + "\n" for row in rows)


def _write_npz(path: Path, fields: Fields, geometry: Geometry) -> None:
    with path.open("wb") as file:
        np.savez(file, **_variables(fields, geometry))


def _write_mat(path: Path, fields: Fields, geometry: Geometry) -> None:
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, _variables(fields, geometry), oned_as="column")


def _variables(fields: Fields, geometry: Geometry) -> dict[str, Any]:
    shape = shape_of(fields)
    letters = axis_names(geometry.axes, len(shape))
    variables: dict[str, Any] = {}
    for name, field in fields.items():
        if isinstance(field, np.ndarray):
            variables[name] = field
        else:
            variables |= {f"{name}_{x}": part for x, part in zip(letters, field, strict=True)}
    for letter, nodes in zip(letters, geometry.nodes(shape), strict=True):
        variables[letter] = (nodes[:-1] + nodes[1:]) / 2 if geometry.on_cells else nodes
        if geometry.on_cells:
            variables[f"{letter}_edges"] = nodes
    return variables | {"axes": letters} | ({"unit": geometry.unit} if geometry.unit else {})


_ONE_ARRAY: dict[str, Callable[[Path, np.ndarray, Geometry], None]] = {
    **dict.fromkeys(SLAB_SUFFIXES, _write_binary),
    **dict.fromkeys((".tif", ".tiff"), _write_tiff),
    ".csv": _write_table,
}
_SEVERAL: dict[str, Callable[[Path, Fields, Geometry], None]] = {
    **dict.fromkeys((".vti", ".vtr"), write_vtk),
    ".npz": _write_npz,
    ".mat": _write_mat,
}
