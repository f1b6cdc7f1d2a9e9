"""What a file's notes say of its numbers. Each note is applied, known to be harmless, or refused.

The names are those of the CF conventions, into which the readers translate their formats' own.
They are compared in lower case, without spaces and underscores.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .axes import Axis, axis_names, is_length, listed
from .stored import Box, Source, Stored
from .text import is_number

Notes = Mapping[str, Any]

_NO_DATA = re.compile(r"fillvalue|missing(value|data)?|nodata(value|vals)?|undef|null|badvalue")
_VOXEL_SIZE = re.compile(r"(spacing|(?:voxel|pixel|cell|element)size)([a-z]*)")
_SIZE = re.compile(
    r"\w*(spacing|resolution|(voxel|pixel|cell|element|physical)(size|width|height|depth))\w*"
    r"|(d|delta|h|l)[xyz]|affine|geotransform|slicethickness|north|south|east|west"
)
_SCALE = re.compile(r"(re)?scale\w*|slope|gain|factor|multiplier|\w*(transform|calibration)\w*")
_OFFSET = re.compile(r"(add)?offsets?|\w*intercept|bias")
_HARMLESS = re.compile(
    r"\w*(version|origin|name|label|date|stamp|seed|time|units?|comment|title|description|count)"
    r"|id|index|shape|step|axes|storage|level|year|code|table|param|temperature|exposure|energy"
    r"|\w*range|(actual|data|v)?(min|max|mean)(imum)?|flag(values|masks)|chunksizes|\w*signific\w*"
    r"|(grib|statistics|netcdf4|nczarr|quantize|matlab)\w*|precision|referencelist|extdim"
)


def interpreted(stored: Stored, source: Source) -> Stored:
    """Return the array that the stored numbers stand for, with its voxel size and its gaps."""
    notes = {name: value for name, value in stored.notes.items() if source.heeds(name)}
    sizes = {name: notes.pop(name) for name in list(notes) if _SIZE.fullmatch(_key(name))}
    if sizes and not any(axis.step for axis in stored.axes):
        unit = next((str(notes[name]) for name in notes if _key(name) == "unit"), None)
        stored = replace(stored, axes=_with_sizes(stored, sizes, unit, source))

    scale, offset, marks, limits, dtype = 1.0, 0.0, [], [-np.inf, np.inf], stored.dtype
    limits_are_floats = False
    for name, value in notes.items():
        key, numbers = _key(name), numbers_in(value)
        if key == "scalefactor" and len(numbers) == 1:
            scale = numbers[0]
        elif key == "addoffset" and len(numbers) == 1:
            offset = numbers[0]
        elif _NO_DATA.fullmatch(key):
            marks += numbers
        elif key in ("validmin", "validmax", "validrange") and numbers:
            limits[0] = limits[0] if key == "validmax" else numbers[0]
            limits[1] = limits[1] if key == "validmin" else numbers[-1]
            limits_are_floats = np.asarray(value).dtype.kind == "f"
        elif key == "unsigned" and dtype.kind in "iu":
            dtype = np.dtype(f"{'u' if 'true' in str(value).lower() else 'i'}{dtype.itemsize}")
        elif key == "dtype" and str(value) == "bool":  # as xarray keeps booleans in bytes
            dtype = np.dtype(bool)
        elif not _is_harmless(name, value):
            source.refuse(name)

    if dtype != stored.dtype:
        # Marks and limits come in either type, and are wrapped as the values are.
        wrapped = [np.int64(x).astype(dtype) if abs(x) < 2**63 else x for x in (*limits, *marks)]
        limits, marks, raw = wrapped[:2], wrapped[2:], stored
        stored = replace(raw, dtype=dtype, read=lambda box: raw.read(box).astype(dtype))
    if limits_are_floats and dtype.kind != "f":  # they speak of the unpacked values
        limits = sorted((limit - offset) / scale for limit in limits)
    if marks or np.isfinite(limits).any():
        stored = stored.with_gaps(lambda _, counts: _is_missing(counts, marks, *limits))
    stored = replace(stored, notes={})
    return stored if (scale, offset) == (1, 0) else _unpacked(stored, scale, offset)


def inherited(notes: Notes, source: Source) -> dict[str, Any]:
    """Return the notes of a whole file, or of free text, that also hold for one array in it.

    Those are marks for no data and sizes of cells. A scale may be another array's, and is refused.
    """
    kept = {
        name: value
        for name, value in notes.items()
        if _NO_DATA.fullmatch(key := _key(name)) or _SIZE.fullmatch(key) or key in ("unit", "axes")
    }
    others = filter(may_tell, notes.keys() - kept.keys())
    source.refuse(*sorted(name for name in others if not _is_harmless(name, notes[name])))
    return kept


def may_tell(name: str) -> bool:
    """Return whether `inherited` has a use for a note of this name."""
    patterns = (_NO_DATA, _SIZE, _SCALE, _OFFSET)
    return name in ("unit", "axes") or any(each.fullmatch(_key(name)) for each in patterns)


def fill_note(fill: Any) -> dict[str, float]:
    """Return the value that HDF5 or zarr gives unwritten cells, if it is a mark and no datum."""
    marks = [x for x in numbers_in(fill) if not 0 <= x < 1e30 or x in (9999, 99999, 32767, 65535)]
    return {"fill_value": marks[0]} if marks else {}


def numbers_in(value: Any) -> list[float]:
    """Return the numbers that a note holds, also as text, or none if it holds anything else."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        words = re.findall(r"[^\s,;()\[\]\0]+", value)
        is_numeric = all(is_number(word) and not re.search("[dD']", word) for word in words)
        return [float(w) for w in words if w.lower() not in ("true", "false")] if is_numeric else []
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [number for entry in value for number in numbers_in(entry)]
    return [float(value)] if np.asarray(value).dtype.kind in "biuf" else []


def axis_of_widths(widths: ArrayLike, size: int, source: Source) -> Axis | None:
    """Return the axis whose cells have one width, or one each. None stands for anything else."""
    widths = np.ravel(widths)
    if widths.size not in (1, size) or not (np.isfinite(widths) & (widths > 0)).all():
        return None
    if not np.ptp(widths):
        return Axis(float(widths[0]))
    source.require_room_to_list(size)
    axis = listed(np.append(0, np.cumsum(widths)), on_cells=True, tolerance=1e-9)
    return axis and replace(axis, start=None)


def _with_sizes(
    stored: Stored, sizes: dict[str, Any], unit: str | None, source: Source
) -> tuple[Axis, ...]:
    """Return the axes with the spacing that dx, dy and dz give, or a list in the array's order."""
    axes, unit = list(stored.axes), unit if is_length(unit) else None
    shape = (0, *stored.shape)[-len(axes) :]  # a slice does not know the size of its stack
    space = [axis for axis in stored.needed_axes(shape) if axes[axis].in_space]
    by_letter = {_key(n)[-1]: n for n in sizes if re.fullmatch("d(elta)?[xyz]", _key(n))}
    letters = "".join(axes[axis].letter for axis in space)
    given = {letter: numbers_in(sizes[name]) for letter, name in by_letter.items()}
    # Equal sizes need no order of the axes.
    if not letters and (source.hints.axes or len({*map(tuple, given.values())}) == 1):
        letters = axis_names(source.hints.axes or "xyz", len(space))
    widths, used = [given.get(letter, []) for letter in letters], [*by_letter.values()]
    for name, value in sizes.items():
        kind, numbers = _VOXEL_SIZE.fullmatch(_key(name)), numbers_in(value)
        if kind and kind[2] in ("unit", "units"):
            unit = str(value)
        elif kind and not any(widths) and (not kind[2] or is_length(kind[2])):
            if len(numbers) == 1 and (kind[1] != "pixelsize" or len(space) < 3):
                numbers *= len(space)
            # Fiji's element_size_um has three entries, also for a picture.
            if len(numbers) == len(space) or (kind[2] and len(numbers) > len(space)):
                widths, used = [[step] for step in numbers[-len(space) :]], [name]
                unit = kind[2] or unit
    found = [axis_of_widths(w, shape[a], source) for a, w in zip(space, widths, strict=False)]
    if len(found) == len(space) and all(found):
        for axis, new in zip(space, filter(None, found), strict=True):
            axes[axis] = replace(new, unit=unit, letter=axes[axis].letter, name=axes[axis].name)
    else:
        used = []
    source.refuse_size(*(n for n in sizes if n not in used and not re.search("units?$", _key(n))))
    return tuple(axes)


def _is_harmless(name: str, value: Any) -> bool:
    """Return whether a note is a scale of 1, an offset of 0, other text, or of a harmless name."""
    key, numbers = _key(name), set(numbers_in(value))
    if _SCALE.fullmatch(key) or key == "compress":
        return numbers == {1}
    if _OFFSET.fullmatch(key):
        return numbers == {0}
    return bool(_HARMLESS.fullmatch(key)) or not (numbers or isinstance(value, dict))


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _is_missing(counts: np.ndarray, marks: list[Any], low: Any, high: Any) -> np.ndarray:
    as_stored = counts.dtype.type if counts.dtype.kind == "f" else np.float64
    with np.errstate(over="ignore"):
        missing = (counts < as_stored(low)) | (counts > as_stored(high))
    for mark in marks:
        if 1e30 < abs(mark) < np.inf:  # the largest float, printed with too few digits
            missing |= np.abs(counts / np.float64(mark) - 1) < 1e-5
        else:
            missing |= counts == as_stored(mark)
    return missing


def _unpacked(stored: Stored, scale: float, offset: float) -> Stored:
    def read(box: Box) -> np.ndarray:
        values = np.multiply(stored.read(box), scale, dtype=float)
        values += offset
        return values

    return replace(stored, dtype=np.dtype(float), read=read, copies=2)
