"""Placing an array's axes by the arrays beside it: CF's coordinates, or x, y and z in a .npz."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .attributes import Notes, interpreted
from .axes import GLOBE, Axis, axis_names, globe_name, is_length, listed, symbol
from .stored import Source, Stored, whole_box

Variables = Mapping[str, Stored]

_LETTER = re.compile(r"(?:n|projection_)?([xyz])(?:[ctuv]|_\w+)?")
_NOT_A_PLACE = re.compile(
    r"(?i)t|\w*time\w*|date|day|month|season|year|step|frame|c|band|channel|component|variable"
    r"|member|ensemble|number|realization|sample"
)
_NOT_A_LENGTH = re.compile(
    r"(?i).* since .*|[mun]?s|(sec|min|hour|day|month|year)\w*|[hk]?pa|(m|d|milli|deci)?bars?|k|hz"
)


def values_of(variable: Stored, source: Source) -> np.ndarray:
    """Return the whole of an array that describes another, unpacked."""
    source.require_room_to_list(math.prod(variable.shape) * math.ceil(variable.dtype.itemsize / 8))
    source.require_memory(variable.decoding_bytes)
    if variable.dtype.kind not in "biufU" or 0 in variable.shape:
        return np.array([""])
    return np.asarray(interpreted(variable, Source(source.path)).read(whole_box(variable.shape)))


def axes_of(
    stored: Stored, beside: Variables, declared: Sequence[str], source: Source
) -> tuple[Axis, ...]:
    """Return an array's axes as its coordinates place them, and refuse those that place none.

    `declared` has the names of the coordinates that belong to no dimension, such as `lat(y, x)`.
    """
    dimensions = [axis.name for axis in stored.axes]
    orders = [dimensions] if any(dimensions) else _possible_orders(stored, beside, source)
    names = orders[0] if orders else dimensions
    axes = [
        _described(axis, name, beside[name].notes if name in beside else {})
        for axis, name in zip(stored.axes, names, strict=True)
    ]
    unused = {}
    for key in sorted(beside, key=lambda key: key not in names):  # a dimension's own comes first
        spans, is_angle = _spanned(key, beside[key], names, stored), _angle(key, beside[key].notes)
        is_place = key in names or is_angle or key.lower() in ("x", "y", "z")
        if not (is_place or key in declared) or (any(dimensions) and not spans):
            continue
        # A second coordinate counts only where the first has no unit, and is a mere index.
        is_open = [a.in_space and not a.unit and (is_angle or a.step in (0, 1)) for a in axes]
        if key not in names and not any(is_open[axis] for axis in spans or range(len(axes))):
            continue
        is_usable = spans and (is_place or is_length(str(beside[key].notes.get("units"))))
        if is_usable and (found := _coordinate(key, beside, source)):
            old, new = axes[spans[found[0]]], found[1]
            letter = old.letter or _described(old, key, beside[key].notes).letter
            axes[spans[found[0]]] = replace(
                new, letter=letter, name=new.name or old.name, in_space=old.in_space, way=old.way
            )
        elif math.prod(beside[key].shape) > 1:
            unused[key] = spans or list(range(len(axes)))
    if set(GLOBE) <= {axis.name for axis in axes}:
        axes = [replace(axis, in_space=axis.name in GLOBE) for axis in axes]
    if not any(axis.in_space for axis in axes):  # a signal in time has no grid in space to spoil
        axes = [replace(axis, in_space=True) for axis in axes]

    for key, spans in unused.items():
        if any(axes[axis].in_space for axis in spans):
            source.refuse_size(key, why=f"Its coordinate {key} runs along no one axis, in order.")
    is_cube = len({f"{axis.step:.6g}" for axis in axes}) == 1
    if len(orders) > 1 and not (is_cube and not any(a.stretch or a.name in GLOBE for a in axes)):
        source.refuse_size(
            "axes",
            why=f"Its shape does not show whether its axes are {', '.join(names)}, in that order. "
            "Say which they are, with --axes, or with a variable such as axes='yx'.",
        )
    return tuple(axes)


def _possible_orders(stored: Stored, beside: Variables, source: Source) -> list[list[str]]:
    """Return the names that the axes may have, in a format with no dimensions."""
    said = re.findall("[a-z]", "".join(np.ravel(stored.notes.get("axes", "")).astype(str)).lower())
    if len(said) == len(stored.shape):
        return [[x.upper() if x.upper() in beside else x for x in said]]
    sizes = {key: math.prod(each.shape) for key, each in beside.items()}
    places = [key for key in sizes if key.lower() in ("x", "y", "z") or _angle(key, {})]
    orders = [
        list(order)
        for order in itertools.permutations(places[:6], len(stored.shape))
        if tuple(map(sizes.get, order)) == stored.shape
    ]
    # Our own files of the second format have no `axes`, but list their coordinates in order.
    is_settled = stored.name == "u" or all(f"{key}_edges" in beside for key in places)
    if not orders and source.path.suffix.lower() == ".npz":
        widths, is_settled = [key for key in sizes if key in ("dx", "dy", "dz")], True
        orders = [
            [key[1] for key in order]
            for order in itertools.permutations(widths, len(stored.shape))
            if all(sizes[key] in (1, n) for key, n in zip(order, stored.shape, strict=True))
        ]
    asked = source.hints.axes and axis_names(source.hints.axes, len(stored.shape))
    return [each for each in orders if "".join(each).lower() == asked] or orders[
        : is_settled or None
    ]


def _described(axis: Axis, name: str, notes: Notes) -> Axis:
    """Return an axis with what its name and its coordinate's notes say of it."""
    words = (name, str(notes.get("axis", "")), str(notes.get("standard_name", "")))
    letter = next((found[1] for word in words if (found := _LETTER.fullmatch(word.lower()))), "")
    unit = str(notes.get("units", ""))
    is_other = _NOT_A_PLACE.fullmatch(name) or _NOT_A_LENGTH.fullmatch(unit) or words[1] == "T"
    return replace(axis, letter=letter, in_space=is_length(unit) or not is_other)


def _angle(name: str, notes: Notes) -> str:
    return globe_name((name, str(notes.get("standard_name", ""))), str(notes.get("units", "")))


def _spanned(key: str, coordinate: Stored, names: list[str], stored: Stored) -> list[int]:
    """Return the axis of the array for each axis of a coordinate, or none if they do not fit."""
    own = [key] if key in names else [axis.name for axis in coordinate.axes]
    spans = [names.index(name) for name in own if name and name in names] or range(len(names))
    is_foreign = any(name and name not in names for name in own)
    fits = coordinate.shape == tuple(stored.shape[axis] for axis in spans)
    return list(spans) if fits and not is_foreign else []


def _coordinate(key: str, beside: Variables, source: Source) -> tuple[int, Axis] | None:
    """Return the one axis of a coordinate along which it varies, and the `Axis` that it gives."""
    values, notes = values_of(beside[key], source), beside[key].notes
    if values.dtype.kind not in "iuf" or {"compress", "formula_terms"} & notes.keys():
        return None
    along, *others = [a for a in range(values.ndim) if np.ptp(values, axis=a).any()] or [0]
    if others:
        return None
    nodes = points = np.moveaxis(values, along, -1)[(0,) * (values.ndim - 1)]
    name, unit = _angle(key, notes), str(notes.get("units", "")) or None
    if unit is None and "unit" in beside:
        unit = str(values_of(beside["unit"], source).flat[0])
    factor = 180 / math.pi if name and symbol(unit) == "radians" else 1
    if name == "longitude":  # as across the date line
        nodes = points = np.unwrap(points, period=360)

    bounds = beside.get(str(notes.get("bounds", f"{key}_edges")))
    # A point on a pole is not in the middle of its cell, and a grid of points serves it better.
    has_pole = name == "latitude" and np.abs(points).max() * factor == 90
    if bounds and bounds.shape == (len(points) + 1,):
        nodes = values_of(bounds, source)
    elif bounds and bounds.shape == (len(points), 2) and not has_pole:
        ends = values_of(bounds, source)
        if name == "longitude":
            ends = ends - 360 * np.round((ends - points[:, None]) / 360).astype(ends.dtype)
        low, high = np.sort(ends)[:, :: 1 if points[-1] >= points[0] else -1].T
        if (np.abs(low[1:] - high[:-1]) > 0.05 * np.abs(high - low)[1:]).any():
            source.refuse_size(str(notes["bounds"]), why=f"The cells of {key} do not meet.")
        nodes = np.append(low, high[-1])
    if (axis := listed(nodes, on_cells=len(nodes) > len(points))) is None:
        return None
    if axis.stretch:
        axis = replace(axis, start=float(points[0]), stretch=(points.astype(float), axis.edges))
    return along, replace(axis.times(factor), unit="degrees" if name else unit, name=name)
