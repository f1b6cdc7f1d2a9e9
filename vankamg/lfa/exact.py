"""Stencils in exact rational arithmetic, and their notation as in a paper."""

import math
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np

from ..inputs import checks
from ..stencil import ConstantStencil, Offset


class ExactStencil(ConstantStencil):
    """A stencil whose weights are fractions. It prints over a common denominator."""

    @staticmethod
    def _converted(weights: np.ndarray) -> np.ndarray:
        exact, used = np.zeros(weights.shape, object), np.nonzero(weights)
        exact[used] = [as_fraction(weight, "weights") for weight in weights[used]]
        return exact

    def __hash__(self) -> int:
        return hash(tuple(self.items()))

    def __str__(self) -> str:
        denominator = math.lcm(*(weight.denominator for weight in self.weights.flat))
        numerators = {offset: str(weight * denominator) for offset, weight in self.items()}
        return f"{bracketed(numerators)} / {denominator}"


def bracketed(entries: Mapping[Offset, str]) -> str:
    """Write a centred array in one line: semicolons end rows, and bars end planes."""
    radius = np.abs(list(entries)).max(axis=0)

    def block(leading: Offset) -> str:
        if len(leading) == len(radius):
            return entries.get(leading, "0")
        reach = radius[len(leading)]
        separator = (" ", "; ", " | ")[len(radius) - len(leading) - 1]
        return separator.join(block((*leading, step)) for step in range(-reach, reach + 1))

    return f"[{block(())}]"


def as_fraction(value: Any, name: str) -> Fraction:
    """Return the fraction that a number stands for: 0.1 is 1/10, and 1 / 3 is 1/3."""
    value = checks.scalar(value, name)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; give a real number.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number.")
    simple = Fraction(float(value)).limit_denominator(10**6)
    return simple if float(simple) == float(value) else Fraction(repr(float(value)))


def exact_inverse(matrix: np.ndarray) -> np.ndarray:
    """Invert by Gauss-Jordan elimination. The patches of an elliptic operator need no pivoting."""
    size = len(matrix)
    table = np.hstack([matrix, np.eye(size, dtype=object)])
    for pivot in range(size):
        row = table[pivot] / table[pivot, pivot]
        table -= np.outer(table[:, pivot], row)
        table[pivot] = row
    return table[:, size:]
