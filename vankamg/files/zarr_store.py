"""The reader for zarr folders, with OME's voxel size. zarr decodes them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import import_extra
from .spacing import Spacing, in_one_unit
from .stored import Hints, Source, Stored, UnreadableError, without_leading_ones


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zarray", ".zgroup", "zarr.json"))


def open_zarr(source: Source, hints: Hints) -> Stored:
    zarr = import_extra("zarr", "volumes")
    arrays = {path.relative_to(source.path).as_posix(): head for path, head in _arrays(source.path)}
    if source.name is None and (pyramid := _pyramid(source.path)):
        source = replace(source, name=pyramid["datasets"][0]["path"])  # its finest level
    name = source.choose_grid({name: head["shape"] for name, head in arrays.items()})
    folder, head = source.path / name, arrays[name]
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
    chunk_bytes = float(np.prod(array.chunks, dtype=float)) * array.dtype.itemsize
    stored = without_leading_ones(Stored(array.shape, array.dtype, array.__getitem__, chunk_bytes))
    return replace(stored, spacing=_voxel_size(folder.resolve(), stored.shape))


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _arrays(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    head = _json(folder / ".zarray") or _json(folder / "zarr.json")
    if "shape" in head:
        yield folder, head
    else:
        for child in filter(is_zarr, sorted(folder.iterdir())):
            yield from _arrays(child)


def _pyramid(group: Path) -> dict[str, Any]:
    """OME's description of one image at several resolutions."""
    notes = _json(group / ".zattrs") or _json(group / "zarr.json").get("attributes", {})
    return notes.get("ome", notes).get("multiscales", [{}])[0]


def _voxel_size(folder: Path, shape: tuple[int, ...]) -> Spacing | None:
    pyramid = _pyramid(folder.parent)
    levels = [level for level in pyramid.get("datasets", []) if level["path"] == folder.name]
    moves = [m for part in (*levels, pyramid) for m in part.get("coordinateTransformations", [])]
    if not levels or not (scales := [move["scale"] for move in moves if "scale" in move]):
        return None
    axes = pyramid["axes"][-len(shape) :]
    if odd := [axis["name"] for axis in axes if axis.get("type", "space") != "space"]:
        raise UnreadableError(f"its axis {odd[0]} is not in space. Save one channel and time.")
    steps = np.prod(scales, axis=0)[-len(shape) :].tolist()
    return in_one_unit(steps, [axis.get("unit") for axis in axes])
