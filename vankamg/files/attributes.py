"""What a file's notes say of its numbers: each is applied, known to be harmless, or named.

The names are those of the CF conventions, into which the readers translate their formats' own.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .stored import Box, Source, Stored
from .text import is_number

# Names are compared in lower case, without spaces and underscores.
_NO_DATA = re.compile(r"fillvalue|missingvalue|nodata(value|vals)?|undef")
_HARMLESS = re.compile(
    r"(\w*(version|origin|name|label|date|stamp|seed)|id|shape|time|step|units?|axes|storage"
    r"|(actual|data)?(range|min|max)(imum)?|flag(values|masks)|chunksizes|\w*significant\w*"
    r"|(grib|statistics|netcdf4|quantize)\w*|precision|(component|tuple)dimensions|referencelist)"
)
# Text, and the arrays beside the one that is read, only describe it unless they are named so.
_TELLING = re.compile(
    r"\w*(spacing|resolution|(voxel|pixel|cell|element)(size|width)|transform|calibration)\w*"
    r"|d[xyz]|(re)?scale\w*|slope|intercept|nodata\w*|missing\w*|fillvalue|compress"
)
_COORDINATE = re.compile(r"(?i)(^|/)([xyz]|lat(itude)?|lon(gitude)?)$")


def with_attributes(stored: Stored, attributes: Mapping[str, Any], source: Source) -> Stored:
    """The values that the stored numbers stand for, with NaN where there are no data."""
    scale, offset, no_data, low, high, others = 1.0, 0.0, [], -np.inf, np.inf, {}
    raw_type = stored.dtype
    for name, value in attributes.items():
        key, numbers = _key(name), numbers_in(value)
        if key == "scalefactor" and len(numbers) == 1:
            scale = numbers[0]
        elif key == "addoffset" and len(numbers) == 1:
            offset = numbers[0]
        elif _NO_DATA.fullmatch(key) and numbers:
            no_data += numbers
        elif key in ("validmin", "validmax", "validrange") and numbers:
            low = low if key == "validmax" else numbers[0]
            high = high if key == "validmin" else numbers[-1]
        elif key == "unsigned":
            if raw_type.kind == "i" and "true" in str(value).lower():
                raw_type = np.dtype(raw_type.str.replace("i", "u"))
        else:
            others[name] = value
    source.warn_of_unapplied(not_harmless(others))
    is_packed, has_range = (scale, offset) != (1, 0), np.isfinite([low, high]).any()
    if not (is_packed or no_data or has_range or raw_type != stored.dtype):
        return stored

    def read(box: Box) -> np.ndarray:
        counts = stored.read(box)
        missing = _among(counts, no_data)
        counts = counts.astype(raw_type, copy=False)
        # Not applied, since programs leave a stale range on values that they have changed.
        if has_range and (((counts < low) | (counts > high)) & ~missing).any():
            source.warn("some values lie outside its valid_range, but are read as they are.")
        if not (is_packed or missing.any()):
            return counts
        values = counts.astype(float if is_packed else np.result_type(raw_type, np.float32))
        values[missing] = np.nan
        values *= scale
        values += offset
        return values

    return replace(
        stored,
        dtype=np.dtype(float) if is_packed else raw_type,
        read=read,
        has_gaps=stored.has_gaps or bool(no_data),
        copies=stored.copies + (1 if is_packed else 1 + -(-4 // raw_type.itemsize)),
    )


def not_harmless(attributes: Mapping[str, Any]) -> list[str]:
    """The notes to name, with the first of their numbers."""
    return [
        f"{name} = {' '.join(f'{number:g}' for number in numbers[:6])}".rstrip(" =")
        for name, value in attributes.items()
        if not _HARMLESS.fullmatch(_key(name))
        and ((numbers := numbers_in(value)) or isinstance(value, dict) or telling([name]))
    ]


def telling_arrays(names: Iterable[str]) -> list[str]:
    """Of the arrays beside the one that is read, those that may place or scale it."""
    return [name for name in names if telling([name]) or _COORDINATE.search(name)]


def telling(names: Iterable[str]) -> list[str]:
    """The names that sound like a voxel size, a scale or a mark for no data."""
    return [name for name in names if _TELLING.fullmatch(_key(name.rpartition("/")[2]))]


def numbers_in(value: Any) -> list[float]:
    """The numbers that a note holds, also as text; none if it holds anything else."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        words = re.findall(r"[^\s,;()\[\]\0]+", value)
        is_numeric = all(is_number(word) and not re.search("[dD']", word) for word in words)
        return [float(w) for w in words if w.lower() not in ("true", "false")] if is_numeric else []
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [number for entry in value for number in numbers_in(entry)]
    return [float(value)] if np.asarray(value).dtype.kind in "biuf" else []


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _among(counts: np.ndarray, marks: list[float]) -> np.ndarray:
    found = np.zeros(counts.shape, bool)
    for mark in marks:
        if counts.dtype.kind != "f":
            found |= counts == np.float64(mark)
        elif 1e30 < abs(mark) < np.inf:  # the largest float, printed with too few digits
            found |= np.abs(counts / np.float64(mark) - 1) < 1e-5
        else:
            found |= counts == counts.dtype.type(mark)
    return found
