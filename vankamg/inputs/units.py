"""Quantities of pint, astropy and unyt, known by their attributes so that none is imported.

The equations hold in any coherent system of units, and results are plain numbers in that system.
So quantities are taken if they are all in one that needs no factor: SI, with no prefixes.
"""

import math
import numbers
from typing import Any

import numpy as np


def without_units(value: Any, name: str) -> Any:
    """Return the value's bare numbers, from lists and tuples too. Any unit must be coherent."""
    if type(value) in (np.ndarray, float):
        return value
    if holds_objects(value):
        parts = [without_units(each, name) for each in value]
        return tuple(parts) if isinstance(value, tuple) else parts
    if hasattr(type(value), "dims") and _unit_of(getattr(value, "data", None)) is not None:
        return value.copy(deep=False, data=without_units(value.data, name))  # xarray's is inside
    if (unit := _unit_of(value)) is None:
        return value
    if not _is_coherent(unit):
        raise ValueError(
            f"{name} is given in {unit}, but results are plain numbers, so units must be SI with "
            "no prefix or scale. Convert it with .to_base_units() in pint, .si in astropy or "
            ".in_mks() in unyt, and give plain numbers in SI too. For another system, pass only "
            "plain numbers, all in that system."
        )
    return _magnitude(value)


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


def _is_coherent(unit: Any) -> bool:
    """Return whether a unit is one in base units, as volts are, and mm, % and °C are not."""
    try:
        one = 1.0 * unit
        convert = getattr(one, "to_base_units", None) or getattr(one, "in_mks", None)
        return math.isclose(_magnitude(convert() if convert else one.si), 1, rel_tol=1e-12)
    except Exception:  # the libraries' errors for offset and logarithmic units share no other class
        return False
