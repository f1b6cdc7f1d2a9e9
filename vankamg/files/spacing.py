"""The distance between neighbouring values, as a file records it."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

_METRES = {"km": 1e3, "m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9, "pm": 1e-12}
_METRES |= {"angstrom": 1e-10, "ft": 0.3048, "in": 0.0254, "yd": 0.9144, "mi": 1609.344}
_SPELLINGS = {
    "um": r"microns?|micromet(er|re)s?|(\\u00b5|\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU})m",
    "angstrom": r"[a\xe5]ngstr[o\xf6]ms?|\xe5|\\u00c5|\\u212b",
    "ft": "feet|foot",
    "in": "inch(es)?",
    "yd": "yards?",
    "mi": "miles?",
    **{
        f"{prefix[:1]}m": f"{prefix}met(er|re)s?"
        for prefix in ("kilo", "", "centi", "milli", "nano", "pico")
    },
}


class Spacing(NamedTuple):
    """One step for each axis of the array, all in one unit."""

    steps: tuple[float, ...]
    unit: str | None = None

    def __str__(self) -> str:
        return " x ".join(f"{step:g}" for step in self.steps) + f" {self.unit or ''}".rstrip()

    def in_metres(self) -> tuple[float, ...] | None:
        """The steps in metres, or None if they have no unit. An unknown unit is an error."""
        if self.unit is None:
            return None
        return tuple(step * _METRES[known_unit(self.unit)] for step in self.steps)


def known_unit(unit: str) -> str:
    if (symbol := _symbol(unit)) not in _METRES:
        raise ValueError(
            f"{unit!r} is not a known unit of length. Give --voxel-size in one of "
            f"{', '.join(_METRES)}, as in 5.3um"
        )
    return symbol


def is_length(unit: str) -> bool:
    return _symbol(unit) in _METRES


def _symbol(unit: str) -> str:
    if unit.isupper() and unit.lower() in _METRES:  # as in X_MM
        return unit.lower()
    return next((key for key, names in _SPELLINGS.items() if re.fullmatch(names, unit, re.I)), unit)


def in_one_unit(steps: Sequence[float], units: Sequence[str | None]) -> Spacing | None:
    """The steps in the last one's unit, or None if they are not comparable lengths."""
    if not all(0 < step < math.inf for step in steps):
        return None
    names = [_symbol(unit or "") for unit in units]
    if len(set(names)) > 1:
        if not set(names) <= set(_METRES):
            return None
        steps = [h * _METRES[n] / _METRES[names[-1]] for h, n in zip(steps, names, strict=True)]
    # Twelve digits drop the rounding of the divisions that led here.
    return Spacing(tuple(float(f"{step:.12g}") for step in steps), names[-1] or None)
