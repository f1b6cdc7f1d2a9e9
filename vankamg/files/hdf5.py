"""The reader for HDF5 files, of which MATLAB's version 7.3 is one. h5py decodes them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..extras import import_extra
from .spacing import in_one_unit
from .stored import Box, Hints, Source, Stored, UnreadableError, without_leading_ones


def open_hdf5(source: Source, hints: Hints) -> Stored:
    with _opened(source) as file:
        found = {name: item.shape for name, item in _contents(file).items() if _holds_numbers(item)}
        name = source.choose_grid(found, otherwise=_unfollowed(file))
        stored, attributes = without_leading_ones(_dataset(source, file[name])), file[name].attrs
        # Fiji's and ilastik's convention, in the order of the array's axes.
        steps = np.ravel(attributes.get("element_size_um", []))[-len(stored.shape) :].tolist()
    has_steps = len(steps) == len(stored.shape) > 0
    return replace(stored, spacing=in_one_unit(steps, ["um"] * len(steps)) if has_steps else None)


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
        if "MATLAB_sparse" in file[name].attrs:
            raise UnreadableError(f"{name} is sparse. Save full({name}), or save with '-v7'.")
        stored = _dataset(source, file[name])
    dtype = np.dtype(bool) if kinds[name] == "logical" else stored.dtype
    whole = tuple(slice(0, size) for size in stored.shape)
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
