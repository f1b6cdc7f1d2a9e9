"""Readers for HDF5 and NetCDF files. h5py decodes them, and SciPy the classic form of NetCDF."""

import functools
import math
import posixpath
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import fill_note, numbers_in
from .axes import Axis
from .stored import Box, Source, Stored, UnreadableError
from .text import opening
from .variables import open_variable, require_few_chunks, with_text

_MOST_LINKS = 16
# What NetCDF leaves in the cells that nothing was written to.
_UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36, "i4": -2147483647}
_DREAM3D_NOTES = {"ObjectId", "Importable", "ComponentDimensions", "TupleDimensions"}


def open_hdf5(source: Source) -> Stored:
    start = opening(source.path)[:4]
    if start == b"CDF\x05":
        raise UnreadableError("its CDF-5 format is not read. Convert it with nccopy -k nc4.")
    if start.startswith(b"CDF"):
        return _open_classic_netcdf(source)
    with opened(source) as file:
        items = contents(file)
        if source.name and (target := _within(file, source.name)) is not None:
            items[source.name.strip("/")] = target
        is_netcdf = "_NCProperties" in file.attrs or source.path.suffix.lower()[:3] == ".nc"
        variables = {
            path: dataset(source, item, is_netcdf)
            for path, item in items.items()
            if getattr(item, "shape", None) is not None
            and "not a netCDF variable" not in str(item.attrs.get("NAME"))
        }
        groups = {path: with_text(items[path].attrs) for path in items.keys() - variables.keys()}
        links = [file.get(name, getlink=True) for name in file]
        other = next((link.filename for link in links if hasattr(link, "filename")), None)
        hint = f" (links to other files, such as {other}, are not followed)" if other else ""
        stored = open_variable(source, variables, groups | {"": with_text(file.attrs)}, hint)
        return _as_dream3ds(stored, [file[str(p)] for p in PurePosixPath(stored.name).parents])


def opened(source: Source) -> Any:
    return import_extra("h5py", "volumes").File(source.path.resolve(), "r")


def contents(file: Any) -> dict[str, Any]:
    """Return every group and dataset by its path. The visit follows no link to another file."""
    found: dict[str, Any] = {}
    file.visititems(found.__setitem__)
    return found


def dataset(source: Source, item: Any, is_netcdf: bool = False) -> Stored:
    """Return a dataset, whose axes are named by its dimension scales or their labels."""
    path, notes = item.name, with_text(item.attrs)

    def read(box: Box) -> np.ndarray:
        with opened(source) as file:
            _require_readable(file[path])
            require_few_chunks(box, file[path].chunks, source)
            return file[path][box]

    names = [axis[0].name if len(axis) else axis.label for axis in item.dims]
    if item.is_scale and item.ndim == 1:
        names = [path]
    axes = tuple(Axis(name=posixpath.basename(name)) for name in names)
    fill = _unwritten(item.dtype) if is_netcdf else fill_note(item.fillvalue)
    chunk_bytes = math.prod(item.chunks or (0,)) * item.dtype.itemsize
    return Stored(item.shape, item.dtype, read, chunk_bytes, axes=axes, notes=fill | notes)


def _require_readable(item: Any) -> None:
    if item.is_virtual or item.external:  # HDF5 reads a missing source as zeros
        raise UnreadableError(f"the values of {item.name} are in other files. Give one of those.")
    filters = item.id.get_create_plist()
    for code, *_, label in map(filters.get_filter, range(filters.get_nfilters())):
        if not import_extra("h5py", "volumes").h5z.filter_avail(code):
            raise UnreadableError(
                f"h5py cannot decode its filter {code}, {label.decode()}. Save it with gzip."
            )


def _within(group: Any, path: str, links: int = _MOST_LINKS) -> Any:
    """Return what a path leads to through soft links, or None if it is missing or elsewhere."""
    item = group.file if path.startswith("/") else group
    for name in filter(None, path.split("/")):
        link = item.get(name, getlink=True) if hasattr(item, "get") else None
        if link is None or hasattr(link, "filename") or not links:
            return None
        item = _within(item, link.path, links - 1) if hasattr(link, "path") else item[name]
    return item


def _as_dream3ds(stored: Stored, groups: list[Any]) -> Stored:
    """Return the array with DREAM.3D's voxel size, if a group above it has one."""
    sizes = [_within(group, "_SIMPL_GEOMETRY/SPACING") for group in groups]
    sizes = [size[()] for size in sizes if size is not None] or [stored.notes.get("_SPACING")]
    if len(steps := numbers_in(sizes[0])) != 3 or len(stored.shape) != 4:
        return stored
    # DREAM.3D lists x first, and ends every shape with the count of components.
    axes = [Axis(step, letter=letter) for step, letter in zip(steps[::-1], "zyx", strict=True)]
    notes = {name: stored.notes[name] for name in stored.notes if name not in _DREAM3D_NOTES}
    return replace(stored, axes=(*axes, Axis(name="component", in_space=False)), notes=notes)


def _open_classic_netcdf(source: Source) -> Stored:
    from scipy.io import netcdf_file

    def read(name: str, box: Box) -> np.ndarray:
        with netcdf_file(source.path) as file:
            values = np.array(file.variables[name].data[box])
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    def variable(name: str, item: Any) -> Stored:
        dtype, axes = item.data.dtype.newbyteorder("="), [Axis(name=n) for n in item.dimensions]
        notes, part = _unwritten(dtype) | with_text(item._attributes), functools.partial(read, name)
        return Stored(item.shape, dtype, part, copies=2, axes=tuple(axes), notes=notes)

    with source.path.open("rb") as stream, netcdf_file(stream, mmap=True) as file:
        variables = {name: variable(name, item) for name, item in file.variables.items()}
        notes = with_text(file._attributes)
    return open_variable(source, variables, {"": notes})


def _unwritten(dtype: np.dtype) -> dict[str, Any]:
    return {"_FillValue": _UNWRITTEN[dtype.str[1:]]} if dtype.str[1:] in _UNWRITTEN else {}
