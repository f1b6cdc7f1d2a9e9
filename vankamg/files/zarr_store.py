"""The reader for zarr folders: plain, OME's or xarray's. zarr decodes them."""

import base64
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import fill_note
from .axes import Axis
from .stored import Box, Source, Stored, UnreadableError
from .variables import open_variable, require_few_chunks

_MOST_LEVELS = 4  # from an array up to the group that describes it


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zarray", ".zgroup", "zarr.json"))


def open_zarr(source: Source) -> Stored:
    root = source.path.resolve()
    if "shape" in _head(root) and _dimensions(root) and is_zarr(root.parent):
        root, source = root.parent, replace(source, name=root.name)  # for its coordinates
    elif source.name is None and (pyramid := _pyramid(root)):
        source = replace(source, name=pyramid["datasets"][0]["path"])  # its finest level
    folders = {place.relative_to(root).as_posix().strip("."): place for place in _folders(root)}
    variables = {
        path: _array(place, source) for path, place in folders.items() if "shape" in _head(place)
    }
    groups = {path: _notes(place) for path, place in folders.items()}
    stored = open_variable(source, variables, groups)
    folder = folders[stored.name]
    if axes := _axes_in_pyramid(folder, len(stored.shape), source):
        return replace(stored, axes=axes)
    # The second version keeps xarray's _FillValue in the place of zarr's own default, which is 0.
    if _has_xarrays_fill(folder) and _head(folder)["fill_value"] == 0:
        if "scale_factor" in stored.notes:
            return replace(stored, notes={**stored.notes, "_FillValue": 0})
        source.refuse("_FillValue", why="Its _FillValue is 0, so its zeros may be data or gaps.")
    return stored


def _folders(folder: Path, above: tuple[Path, ...] = ()) -> list[Path]:
    """Return a group's or an array's folder, and those of everything in it."""
    if folder.resolve() in above:
        raise UnreadableError(f"{folder} links to a group that holds it. Remove that link.")
    children = [] if "shape" in _head(folder) else filter(is_zarr, sorted(folder.iterdir()))
    return [folder, *(x for child in children for x in _folders(child, (*above, folder.resolve())))]


def _array(folder: Path, source: Source) -> Stored:
    head, notes, zarr = _head(folder), _notes(folder), import_extra("zarr", "volumes")
    if "pickle" in json.dumps([head.get(key) for key in ("compressor", "filters", "codecs")]):
        raise UnreadableError("it is pickled, and could run code. Save a plain array of numbers.")
    # Given a name in place of a store, zarr would look for a URL in it.
    if hasattr(zarr.storage, "LocalStore"):
        store = zarr.storage.LocalStore(folder, read_only=True)
        array = zarr.open_array(store, mode="r", zarr_format=head["zarr_format"])
    elif head["zarr_format"] == 2:
        array = zarr.open_array(zarr.storage.DirectoryStore(folder), mode="r")
    else:
        raise UnreadableError("its format needs zarr 3, and so Python 3.11 or later.")

    def read(box: Box) -> np.ndarray:
        require_few_chunks(box, array.chunks, source)
        return array[box]

    if array.dtype.kind == "f" and str(notes.get("_FillValue")).endswith("="):  # as xarray writes
        notes["_FillValue"] = np.frombuffer(base64.b64decode(notes["_FillValue"]), "<f8")
    if _has_xarrays_fill(folder) and head["fill_value"]:
        notes["_FillValue"] = head["fill_value"]
    elif "_FillValue" not in notes:
        notes |= fill_note(head.get("fill_value"))
    axes = tuple(Axis(name=name or "") for name in _dimensions(folder))
    chunk_bytes = math.prod(array.chunks) * array.dtype.itemsize
    return Stored(array.shape, array.dtype, read, chunk_bytes, axes=axes, notes=notes)


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _head(folder: Path) -> dict[str, Any]:
    return _json(folder / ".zarray") or _json(folder / "zarr.json")


def _notes(folder: Path) -> dict[str, Any]:
    return _json(folder / ".zattrs") or _json(folder / "zarr.json").get("attributes", {})


def _dimensions(folder: Path) -> list[str]:
    return _head(folder).get("dimension_names") or _notes(folder).get("_ARRAY_DIMENSIONS", [])


def _has_xarrays_fill(folder: Path) -> bool:
    return _head(folder)["zarr_format"] == 2 and bool(_dimensions(folder))


def _pyramid(group: Path) -> dict[str, Any]:
    """Return OME's description of one image at several resolutions, if the group has one."""
    notes = _notes(group)
    return notes.get("ome", notes).get("multiscales", [{}])[0]


def _axes_in_pyramid(folder: Path, ndim: int, source: Source) -> tuple[Axis, ...]:
    """Return OME's axes for an array, or none if it is no level of a pyramid."""
    for group in filter(is_zarr, folder.parents[:_MOST_LEVELS]):
        pyramid = _pyramid(group)
        for level in pyramid.get("datasets", []):
            if group / level["path"] == folder:
                moves = [
                    m for x in (level, pyramid) for m in x.get("coordinateTransformations", [])
                ]
                # The first versions of OME-Zarr list no axes, since they always have these five.
                return _ome_axes(pyramid.get("axes", "tczyx" * (ndim == 5)), ndim, moves, source)
    return ()


def _ome_axes(said: Any, ndim: int, moves: list[Any], source: Source) -> tuple[Axis, ...]:
    if len(said) != ndim:
        source.refuse_size(*["coordinateTransformations"] * bool(moves))
        return ()
    scales = [move["scale"] for move in moves if "scale" in move]
    others = {move.get("type") for move in moves if "scale" not in move}
    source.refuse_size(*others - {"identity", "translation"})
    steps = np.prod(scales, axis=0).tolist() if scales else [0.0] * ndim
    shifts = [move["translation"] for move in moves if "translation" in move]
    starts = np.sum(shifts, axis=0).tolist() if shifts else [None] * ndim
    axes = []
    for axis, step, start in zip(said, steps, starts, strict=True):
        axis = {"name": axis} if isinstance(axis, str) else axis
        name, letter = axis["name"], axis["name"].lower() * (axis["name"].lower() in "xyz")
        in_space = axis.get("type", "time" if name in ("t", "c") else "space") == "space"
        axes.append(Axis(step * in_space, axis.get("unit"), start, letter, name, in_space=in_space))
    return tuple(axes)
