"""The reader for HDF5 files, of which MATLAB's version 7.3 is one. h5py decodes them."""

import math
import posixpath
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import not_harmless, numbers_in, telling_arrays, with_attributes
from .netcdf import open_netcdf
from .stored import Box, Hints, Source, Stored, UnreadableError, spare_axes, whole_box

_MOST_LINKS = 16
_FIJI_SIZE, _DREAM3D_SIZE = "element_size_um", "_SPACING"
_OF_A_DREAM3D_GRID = {_DREAM3D_SIZE, "_DIMENSIONS", "AttributeMatrixType", "ObjectId", "Importable"}
_OF_THE_GRID = {_FIJI_SIZE, *_OF_A_DREAM3D_GRID}


def open_hdf5(source: Source, hints: Hints) -> Stored:
    with _opened(source) as file:
        if "_NCProperties" in file.attrs:
            return open_netcdf(source, hints)
        contents = _contents(file)
        if source.name and (target := _within(file, source.name)) is not None:
            contents[source.name.strip("/")] = target
        found = {name: item.shape for name, item in contents.items() if _holds_numbers(item)}
        dataset = contents[source.choose_grid(found, otherwise=_unfollowed(file))]
        groups = [file[str(path)] for path in PurePosixPath(dataset.name).parents]
        notes = dict(dataset.attrs)
        above = {key: value for group in groups[::-1] for key, value in group.attrs.items()}
        notes |= {key: above.pop(key) for key in _OF_THE_GRID & above.keys() - notes.keys()}
        stored = _with_voxel_size(_dataset(source, dataset), notes, groups, source)
        unapplied = not_harmless(above)
        if stored.spacing is None:
            places = {group.name.strip("/") for group in groups}
            beside = [n for n in found if posixpath.dirname(n) in places and contents[n] != dataset]
            scales = [scale.name.strip("/") for axis in dataset.dims for scale in axis.values()]
            unapplied += dict.fromkeys([*scales, *telling_arrays(beside)])
        source.warn_of_unapplied(unapplied)
    return with_attributes(stored, notes, source)


def _with_voxel_size(
    stored: Stored, notes: dict[str, Any], groups: list[Any], source: Source
) -> Stored:
    """Takes what it uses out of `notes`."""
    sizes = [_within(group, "_SIMPL_GEOMETRY/SPACING") for group in groups]
    sizes = [size[()] for size in sizes if size is not None] or [notes.get(_DREAM3D_SIZE)]
    if len(steps := numbers_in(sizes[0])) == 3 and len(stored.shape) == 4:
        for key in _OF_A_DREAM3D_GRID:
            notes.pop(key, None)
        # DREAM.3D lists x first, and ends every shape with the count of components.
        spacing = source.voxel_size(steps[::-1], [None] * 3)
        return replace(stored, spacing=spacing, not_in_space={3: "component"})
    # Fiji's and ilastik's convention, in the order of the array's axes.
    steps, ndim = numbers_in(notes.get(_FIJI_SIZE)), len(stored.shape)
    spare = spare_axes(stored, whole_box(stored.shape))
    if not 0 < ndim - len(spare) <= len(steps):
        return stored
    del notes[_FIJI_SIZE]
    if len(steps) >= ndim:
        spare = {}
    steps = steps[len(spare) - ndim :]
    spacing = source.voxel_size(steps, ["um"] * len(steps))
    return replace(stored, spacing=spacing, not_in_space=dict.fromkeys(spare, ""))


def open_matlab_hdf5(source: Source, classes: dict[str, str]) -> Stored:
    """MATLAB stores its arrays transposed. They are read as it shows them, like older files."""
    with _opened(source) as file:
        kinds = {
            name: np.bytes_(item.attrs.get("MATLAB_class", b"")).decode()
            for name, item in _contents(file).items()
            if not name.startswith("#") and "MATLAB_empty" not in item.attrs
        }
        # A sparse array is a group, which has no shape.
        shapes = {n: getattr(file[n], "shape", (2,)) for n, k in kinds.items() if k in classes}
        name = source.choose_grid(shapes)
        source.warn_of_unapplied(telling_arrays(other for other in shapes if other != name))
        if "MATLAB_sparse" in file[name].attrs:
            raise UnreadableError(f"{name} is sparse. Save full({name}), or save with '-v7'.")
        stored = _dataset(source, file[name])
    dtype = np.dtype(bool) if kinds[name] == "logical" else stored.dtype
    whole = whole_box(stored.shape)
    is_vector = len(whole) == 2 and 1 in stored.shape  # MATLAB has no 1D arrays

    def read(box: Box) -> np.ndarray:
        values = stored.read(whole).ravel()[box] if is_vector else stored.read(box[::-1]).T
        return values.astype(dtype, copy=False)

    return Stored((math.prod(stored.shape),) if is_vector else stored.shape[::-1], dtype, read)


def _opened(source: Source) -> Any:
    return import_extra("h5py", "volumes").File(source.path.resolve(), "r")


def _contents(file: Any) -> dict[str, Any]:
    """Every group and dataset. The visit follows no link to another file."""
    contents: dict[str, Any] = {}
    file.visititems(contents.__setitem__)
    return contents


def _within(group: Any, path: str, links: int = _MOST_LINKS) -> Any:
    """What a path leads to through soft links, or None if it is missing or in another file."""
    item = group.file if path.startswith("/") else group
    for name in filter(None, path.split("/")):
        link = item.get(name, getlink=True) if hasattr(item, "get") else None
        if link is None or hasattr(link, "filename") or not links:
            return None
        item = _within(item, link.path, links - 1) if hasattr(link, "path") else item[name]
    return item


def _unfollowed(file: Any) -> str:
    links = [file.get(name, getlink=True) for name in file]
    others = [link.filename for link in links if hasattr(link, "filename")]
    return f" (links to other files, such as {others[0]}, are not followed)" if others else ""


def _holds_numbers(item: Any) -> bool:
    return getattr(item, "shape", None) is not None and item.dtype.kind in "biufc"


def _dataset(source: Source, dataset: Any) -> Stored:
    name, filters = dataset.name, dataset.id.get_create_plist()
    if dataset.is_virtual or dataset.external:  # HDF5 reads a missing source as zeros
        raise UnreadableError(f"the values of {name} are in other files. Give one of those.")
    for code, *_, label in map(filters.get_filter, range(filters.get_nfilters())):
        if not import_extra("h5py", "volumes").h5z.filter_avail(code):
            raise UnreadableError(
                f"h5py cannot decode its filter {code}, {label.decode()}. Save it with gzip."
            )

    def read(box: Box) -> np.ndarray:
        with _opened(source) as file:
            return file[name][box]

    return Stored(dataset.shape, dataset.dtype, read)
