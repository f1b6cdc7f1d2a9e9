"""The reader for NetCDF files, and for the zarr folders of xarray. xarray decodes them."""

import contextlib
import posixpath
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from ..extras import import_extra
from .attributes import telling, telling_arrays, with_attributes
from .lines import GLOBE, Line, line_of
from .spacing import is_length
from .stored import Box, Hints, Source, Stored, UnreadableError
from .text import opening

_DECODINGS = ("mask_and_scale", "decode_times", "decode_timedelta")
_UNWRITTEN = 9.969209968386869e36  # what NetCDF leaves in the floats that nothing was written to
_ANGLES = {
    "latitude": re.compile(r"(?i)(grid_|r)?lat(itudes?)?|degrees?_?n(orth)?"),
    "longitude": re.compile(r"(?i)(grid_|r)?lon(g|gitudes?)?|degrees?_?e(ast)?"),
}
_NOT_A_PLACE = re.compile(
    r"(?i)t|\w*time\w*|date|day|month|season|year|step|frame|c|band|channel|component|variable"
    r"|member|ensemble|number|realization|sample"
)
_NOT_A_LENGTH = re.compile(
    r"(?i).* since .*|[mun]?s|(sec|min|hour|day|month|year)\w*|[hk]?pa|(m|d|milli|deci)?bars?|k|hz"
)


def open_netcdf(source: Source, hints: Hints) -> Stored:
    start = opening(source.path)[:4]
    if start == b"CDF\x05":
        raise UnreadableError("its CDF-5 format is not read. Convert it with nccopy -k nc4.")
    # These two engines read local files only.
    if start.startswith(b"CDF"):
        return open_labelled(source, source.path.resolve(), {"engine": "scipy"})
    import_extra("h5netcdf", "volumes")
    options = {"engine": "h5netcdf", "phony_dims": "sort"}
    return open_labelled(source, source.path.resolve(), options)


def open_labelled(
    source: Source, store: Any, options: dict[str, Any], zero_is_data: bool = False
) -> Stored:
    """One variable of whatever `xarray.open_dataset(store, **options)` opens."""
    with _opened(store, options) as groups:
        variables = {
            posixpath.join(path, name).lstrip("/"): (path, name)
            for path, group in groups.items()
            for name, variable in group.variables.items()
            if variable.dtype.kind in "biufc"
        }
        shapes = {key: groups[path][name].shape for key, (path, name) in variables.items()}
        fields = {
            k: shapes[k] for k, (path, name) in variables.items() if _is_field(groups[path], name)
        }
        path, name = variables[source.choose_grid(shapes if source.name else fields or shapes)]
        variable = groups[path].variables[name]
        above = [groups[str(place)] for place in (path, *PurePosixPath(path).parents)]
        placed = _with_coordinates(variable, above, source)
        notes = dict(variable.attrs)
        if not any(placed["lines"]):
            beside = [key for key in above[0].data_vars if key != name]
            general = [key for group in above for key in group.attrs]
            source.warn_of_unapplied(telling_arrays(beside) + telling(general))

    def read(box: Box) -> np.ndarray:
        with _opened(store, options) as groups:
            return np.array(groups[path].variables[name][box])

    if zero_is_data and notes.get("_FillValue") == 0 and "scale_factor" not in notes:
        del notes["_FillValue"]
        source.warn("its fill value is 0, as zarr's is by default, so its zeros count as data.")
    if variable.dtype.kind == "f":
        notes.setdefault("_FillValue", _UNWRITTEN)
    directions = tuple(
        f"along {dim}" for a, dim in enumerate(variable.dims) if a not in placed["not_in_space"]
    )
    stored = Stored(variable.shape, variable.dtype, read, directions=directions, copies=2)
    return with_attributes(replace(stored, **placed), notes, source)


@contextlib.contextmanager
def _opened(store: Any, options: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Every group by its path. The counts are left packed, since a valid range speaks of them."""
    xarray = import_extra("xarray", "volumes")
    options = options | dict.fromkeys(_DECODINGS, False)
    if options["engine"] == "scipy":
        groups = {"/": xarray.open_dataset(store, **options)}
    else:
        groups = xarray.open_groups(store, **options)
    try:
        yield groups
    finally:
        for group in groups.values():
            group.close()


def _is_field(group: Any, name: str) -> bool:
    """Whether a variable is data, and does not merely place others."""
    notes = [each.attrs for each in group.variables.values()]
    bounds = [note.get(key) for note in notes for key in ("bounds", "climatology")]
    return name in group.data_vars and name not in bounds


def _with_coordinates(variable: Any, groups: list[Any], source: Source) -> dict[str, Any]:
    """`lines` and `not_in_space`, from the variable's group or the nearest above it."""
    found = {dim: next((g for g in groups if dim in g.variables), None) for dim in variable.dims}
    axes = {dim: _decoded(group, dim) for dim, group in found.items()}
    angles = {dim: _angle(dim, axis) for dim, axis in axes.items()}
    is_globe = set(GLOBE) <= set(angles.values())
    others = {
        index: dim
        for index, dim in enumerate(variable.dims)
        if not angles[dim] and (is_globe or not _is_a_place(dim, axes[dim]))
    }
    if len(others) == variable.ndim:  # as a signal in time, which has no grid in space to spoil
        others = {}
    dims = [dim for index, dim in enumerate(variable.dims) if index not in others]
    lines = tuple(_line(dim, axes[dim], angles[dim], found[dim]) for dim in dims)
    unplaced = {
        dim for dim, line in zip(dims, lines, strict=True) if not line and variable.sizes[dim] > 1
    }
    unused = [name for name, each in groups[0].coords.items() if unplaced & set(each.dims)]
    source.warn_of_unapplied([f"the coordinate {name}" for name in unused])
    return {"lines": lines, "not_in_space": others}


def _decoded(group: Any, name: str) -> Any:
    if group is None or name not in group.variables:
        return None
    xarray = import_extra("xarray", "volumes")
    alone = xarray.Dataset({"alone": group.variables[name].to_base_variable()})
    return xarray.decode_cf(alone, decode_times=False, decode_timedelta=False)["alone"].variable


def _angle(dim: str, axis: Any) -> str | None:
    if axis is None or is_length(unit := str(axis.attrs.get("units", ""))):
        return None
    words = (dim, unit, str(axis.attrs.get("standard_name", "")))
    return next((name for name, said in _ANGLES.items() if any(map(said.fullmatch, words))), None)


def _is_a_place(dim: str, axis: Any) -> bool:
    notes = {} if axis is None else axis.attrs
    if is_length(unit := str(notes.get("units", ""))):
        return True
    is_named_so = _NOT_A_PLACE.fullmatch(dim) or _NOT_A_LENGTH.fullmatch(unit)
    return not (is_named_so or notes.get("axis") == "T")


def _line(dim: str, axis: Any, angle: str | None, group: Any) -> Line | None:
    if (
        axis is None
        or axis.dtype.kind not in "iuf"
        or {"compress", "formula_terms"} & {*axis.attrs}
    ):
        return None
    nodes, unit = axis.values, str(axis.attrs.get("units", "")) or None
    bounds = _decoded(group, axis.attrs.get("bounds", ""))
    if on_cells := bounds is not None and bounds.shape == (len(nodes), 2):
        ends = np.sort(bounds.values)[:, :: 1 if nodes[-1] >= nodes[0] else -1]
        nodes = np.append(ends[:, 0], ends[-1, 1])
    if angle:
        nodes, unit = np.degrees(nodes) if str(unit).startswith("rad") else nodes, "degrees"
        nodes = np.unwrap(nodes, period=360)  # as across the date line
    line = line_of(nodes, on_cells, unit, angle or dim)
    # A point on a pole is not in the middle of its cell, and a grid of points serves it better.
    has_pole = angle == "latitude" and on_cells and np.abs(axis.values).max() == 90
    return line_of(axis.values, False, unit, "latitude") if has_pole else line
