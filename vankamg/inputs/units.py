"""Quantities of pint, astropy and unyt, known by their attributes so that none is imported."""

import numbers
from typing import Any

import numpy as np


def split_units(value: Any) -> tuple[Any, list[str]]:
    """Return the value's bare numbers, and the units that this drops, from lists and tuples too."""
    if holds_objects(value):
        parts, units = zip(*map(split_units, value), strict=True)
        dropped = list(dict.fromkeys(unit for found in units for unit in found))
        return parts if isinstance(value, tuple) else list(parts), dropped
    if hasattr(type(value), "dims") and _unit_of(getattr(value, "data", None)) is not None:
        data, dropped = split_units(value.data)  # xarray keeps a quantity inside
        return value.copy(deep=False, data=data), dropped
    if (unit := _unit_of(value)) is None:
        return value, []
    return _magnitude(value), [] if _is_one(unit) else [str(unit)]


def holds_objects(value: Any) -> bool:
    """Return whether the value is a list or tuple with more in it than plain numbers."""
    return isinstance(value, list | tuple) and not all(
        issubclass(kind, numbers.Number | np.generic) for kind in set(map(type, value))
    )


def _unit_of(value: Any) -> Any:
    # The class is asked, because a table's columns and an array's metadata pose as attributes.
    if hasattr(type(value), "magnitude") or hasattr(type(value), "value"):
        return value.units if hasattr(value, "units") else getattr(value, "unit", None)
    return None


def _magnitude(quantity: Any) -> Any:
    return quantity.magnitude if hasattr(type(quantity), "magnitude") else quantity.value


def _is_one(unit: Any) -> bool:
    """Return whether a unit is one, as metres per metre is, and per cent is not."""
    try:
        return bool(_magnitude((1.0 * unit).to("")) == 1)
    except Exception:  # the libraries' errors for a wrong dimension share no narrower class
        return False
