"""The phases of an image of labels or greys: what each conducts, and what resists between them."""

import itertools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..equations.poisson.complex_values import widest_pair
from ..inputs import checks

Key = Any  # a label, or a range (low, high) with both ends included


class Phases:
    """The phases are numbered from 1 in the order given; 0 is what lies beyond a boundary."""

    def __init__(self, conductivity: Any, resistance: Any = None) -> None:
        if not isinstance(conductivity, Mapping) or not conductivity:
            raise TypeError(
                f"conductivity is {conductivity!r}; give a dict from labels or ranges to numbers, "
                "such as {0: 0.0, (1, 255): 2.5}."
            )
        self.keys = list(conductivity)
        self._ranges = np.array([_range_of(key) for key in self.keys])
        self._order = np.argsort(self._ranges[:, 0])
        for below, above in itertools.pairwise(self._order):
            if self._ranges[below, 1] >= self._ranges[above, 0]:
                raise ValueError(
                    f"conductivity's keys {self.keys[below]} and {self.keys[above]} overlap. A "
                    "range includes both of its ends; give each value one key."
                )
        values = (
            checks.number_or_complex(k, f"conductivity[{key}]") for key, k in conductivity.items()
        )
        self.k = np.array([0.0, *values])
        self.resistance = None if resistance is None else self._read_resistance(resistance)

    def outline(self) -> dict[str, Any]:
        """Return what all ranks must have alike."""
        between = None if self.resistance is None else self.resistance.tolist()
        table = [*zip(self.keys, self.k[1:].tolist(), strict=True)]
        return {"conductivity": table, "interface_resistance": between}

    def numbers(self, image: np.ndarray, offset: checks.Shape = ()) -> np.ndarray:
        """Return the phase of each cell, or raise if a value has none."""
        if image.dtype.kind in "bu" and image.itemsize <= 2:  # a table beats a search
            found = self.search(np.arange(256**image.itemsize))[image.astype(f"u{image.itemsize}")]
        else:
            found = self.search(image)
        if not found.all():
            index = checks.first_index(found == 0, offset)
            value = image.flat[found.argmin()]
            way_out = f"Add {value}, or a range that holds it, with 0 if it does not conduct"
            raise ValueError(
                f"k is {value} at index {index}, and conductivity has no key for that. "
                f"{way_out if value == value else 'Replace it with a number'}."
            )
        return np.ascontiguousarray(found)

    def search(self, values: np.ndarray) -> np.ndarray:
        """Return the phase of each value, or 0 if it has none."""
        # Ends are rounded as the image was, so that 0.1 names a float32's 0.1.
        with np.errstate(over="ignore"):
            ends = self._ranges[self._order].astype(
                values.dtype if values.dtype.kind == "f" else "d"
            )
        place = np.searchsorted(ends[:, 0], values, side="right") - 1
        phases = (self._order + 1).astype(np.min_scalar_type(len(self.keys)))
        return phases[place] * ((place >= 0) & (values <= ends[place, 1]))

    def _read_resistance(self, resistance: Any) -> np.ndarray:
        if not isinstance(resistance, Mapping):
            raise TypeError("interface_resistance must be a dict, such as {(0, (90, 255)): 1e-7}.")
        table = np.full((len(self.k),) * 2, np.nan, complex)
        for pair, value in resistance.items():
            is_pair = isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]
            if not is_pair or not all(key in self.keys for key in pair):
                raise ValueError(
                    f"interface_resistance has the key {pair!r}; give a pair of two different keys "
                    f"of conductivity, which has {', '.join(map(str, self.keys))}."
                )
            one, other = (self.keys.index(key) + 1 for key in pair)
            value = checks.number_or_complex(value, f"interface_resistance[{pair}]")
            if abs(table[one, other] - value) > 0:
                raise ValueError(
                    f"interface_resistance gives {pair} two values, one in each order. It is the "
                    "same both ways; give it once."
                )
            table[one, other] = table[other, one] = value
        table = np.nan_to_num(table)
        if widest_pair(np.append(self.k, table.conj()))[2] > math.pi / 2 + 1e-6:
            raise ValueError(
                "The phases of conductivity and of 1 / interface_resistance must lie within a "
                "right angle of each other. A capacitor is 1j * omega * epsilon in the first, and "
                "1 / (1j * omega * C) in the second; if yours follow two conventions for time, "
                "conjugate one."
            )
        return table if table.imag.any() else table.real.copy()


def _range_of(key: Key) -> tuple[float, float]:
    ends = key if isinstance(key, tuple) else (key, key)
    is_pair = len(ends) == 2 and all(isinstance(end, numbers.Real | np.bool_) for end in ends)
    if not is_pair or not ends[0] <= ends[1]:
        raise ValueError(
            f"conductivity has the key {key!r}; give a label, or a range (low, high) with "
            "low <= high."
        )
    return float(ends[0]), float(ends[1])
