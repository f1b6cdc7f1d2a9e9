"""The reader for zarr folders: plain, OME's, or xarray's, which it leaves to xarray."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import telling, telling_arrays, with_attributes
from .netcdf import open_labelled
from .stored import Hints, Source, Stored, UnreadableError

_DIMENSIONS = "_ARRAY_DIMENSIONS"
_HARMLESS_MOVES = {"identity", "translation"}
_MOST_LEVELS = 4  # from an array up to the group that describes it


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zarray", ".zgroup", "zarr.json"))


def open_zarr(source: Source, hints: Hints) -> Stored:
    root = source.path.resolve()
    arrays = {path.relative_to(root).as_posix(): head for path, head in _arrays(root)}
    group = root.parent if "." in arrays else root
    if _is_xarrays(group):
        return _through_xarray(group, replace(source, name=root.name) if "." in arrays else source)
    if source.name is None and (pyramid := _pyramid(root)):
        source = replace(source, name=pyramid["datasets"][0]["path"])  # its finest level
    name = source.choose_grid({name: head["shape"] for name, head in arrays.items()})
    folder, head = root / name, arrays[name]
    store, options = _store(folder, [head])
    array = import_extra("zarr", "volumes").open_array(store, mode="r", **options)
    chunk_bytes = float(np.prod(array.chunks, dtype=float)) * array.dtype.itemsize
    stored = Stored(array.shape, array.dtype, array.__getitem__, chunk_bytes)
    if (placed := _in_its_pyramid(stored, folder, source)) is None:
        beside = [other for other in arrays if other != name]
        source.warn_of_unapplied(
            telling_arrays(beside) + telling(_notes(root).keys() - _notes(folder).keys())
        )
    notes = _notes(folder)
    # zarr's fill value is only what was never written, but these are none that one would mean.
    if isinstance(fill := head.get("fill_value"), int | float) and not 0 <= fill < 1e30:
        notes["a fill value"] = fill
    return with_attributes(placed or stored, notes, source)


def _is_xarrays(group: Path) -> bool:
    """Whether every array names its dimensions, as OME's also may."""
    if not is_zarr(group):
        return False
    return all(
        (head.get("dimension_names") or _DIMENSIONS in _notes(path) or not head["shape"])
        and not any(map(_pyramid, _groups_above(path)))
        for path, head in _arrays(group)
    ) and any(head["shape"] for _, head in _arrays(group))


def _through_xarray(group: Path, source: Source) -> Stored:
    heads = [head for _, head in _arrays(group)]
    store, options = _store(group, heads)
    options |= {"engine": "zarr", "consolidated": False}
    # The second version keeps _FillValue in the place of zarr's own default, which is 0.
    return open_labelled(source, store, options, zero_is_data=heads[0]["zarr_format"] == 2)


def _store(folder: Path, heads: list[dict[str, Any]]) -> tuple[Any, dict[str, Any]]:
    """Given a name in place of a store, zarr would look for a URL in it."""
    codecs = [head.get(key) for head in heads for key in ("compressor", "filters", "codecs")]
    if "pickle" in json.dumps(codecs):
        raise UnreadableError("it is pickled, and could run code. Save a plain array of numbers.")
    storage, version = import_extra("zarr", "volumes").storage, heads[0]["zarr_format"]
    if hasattr(storage, "LocalStore"):
        return storage.LocalStore(folder, read_only=True), {"zarr_format": version}
    if version != 2:
        raise UnreadableError("its format needs zarr 3, and so Python 3.11 or later.")
    return storage.DirectoryStore(folder), {}


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _arrays(folder: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    head = _json(folder / ".zarray") or _json(folder / "zarr.json")
    if "shape" in head:
        yield folder, head
    else:
        for child in filter(is_zarr, sorted(folder.iterdir())):
            yield from _arrays(child)


def _notes(folder: Path) -> dict[str, Any]:
    return _json(folder / ".zattrs") or _json(folder / "zarr.json").get("attributes", {})


def _groups_above(folder: Path) -> list[Path]:
    return [parent for parent in folder.parents[:_MOST_LEVELS] if is_zarr(parent)]


def _pyramid(group: Path) -> dict[str, Any]:
    """OME's description of one image at several resolutions."""
    notes = _notes(group)
    return notes.get("ome", notes).get("multiscales", [{}])[0]


def _in_its_pyramid(stored: Stored, folder: Path, source: Source) -> Stored | None:
    """With OME's axes and voxel size, or None if it is no level of a pyramid."""
    for group in _groups_above(folder):
        pyramid = _pyramid(group)
        for level in pyramid.get("datasets", []):
            if group / level["path"] == folder:
                moves = [
                    m for x in (level, pyramid) for m in x.get("coordinateTransformations", [])
                ]
                return _with_ome_axes(stored, pyramid.get("axes", []), moves, source)
    return None


def _with_ome_axes(stored: Stored, axes: list[Any], moves: list[Any], source: Source) -> Stored:
    axes = [{"name": axis} if isinstance(axis, str) else axis for axis in axes]
    if len(axes) != len(stored.shape):
        source.warn_of_unapplied(["coordinateTransformations"] * bool(moves))
        return stored
    kinds = [axis.get("type", "time" if axis["name"] in ("t", "c") else "space") for axis in axes]
    in_space = [index for index, kind in enumerate(kinds) if kind == "space"]
    scales = [move["scale"] for move in moves if "scale" in move]
    others = {move.get("type") for move in moves if "scale" not in move} - _HARMLESS_MOVES
    source.warn_of_unapplied([f"a transformation of the type {kind}" for kind in others])
    steps: Any = np.prod(scales, axis=0)[in_space] if scales else []
    return replace(
        stored,
        spacing=source.voxel_size(list(steps), [axes[index].get("unit") for index in in_space]),
        not_in_space={a: axis["name"] for a, axis in enumerate(axes) if a not in in_space},
    )
