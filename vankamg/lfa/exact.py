"""Smoother stencils in exact rational arithmetic, written as a paper would."""

import itertools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..smoothers import Mass, Optimal, Smoother, Stencil, Vanka
from ..stencil import Offset
from .operators import as_fraction


class ExactStencil(dict[Offset, Fraction]):
    """A mapping of offset to fraction that prints over a common denominator."""

    def __str__(self) -> str:
        denominator = math.lcm(*(weight.denominator for weight in self.values()))
        numerators = {offset: str(weight * denominator) for offset, weight in self.items()}
        return f"{bracketed(numerators)} / {denominator}"


def bracketed(entries: Mapping[Offset, str]) -> str:
    """A centred array in one line: semicolons end rows, and bars end planes."""
    radius = np.abs(list(entries)).max(axis=0)

    def block(leading: Offset) -> str:
        if len(leading) == len(radius):
            return entries.get(leading, "0")
        reach = radius[len(leading)]
        separator = (" ", "; ", " | ")[len(radius) - len(leading) - 1]
        return separator.join(block((*leading, step)) for step in range(-reach, reach + 1))

    return f"[{block(())}]"


def exact_stencil(smoother: Smoother, operator: Mapping[Offset, Any]) -> ExactStencil:
    """What `tuning.smoother_stencil` gives, without rounding."""
    origin = (0,) * len(next(iter(operator)))
    if isinstance(smoother, Optimal):
        raise ValueError(
            "vm.Optimal() is found numerically and has no exact stencil; leave exact out."
        )
    if any(isinstance(weight, complex) for weight in operator.values()):
        raise ValueError("The operator is complex, and fractions are real; leave exact out.")
    if isinstance(smoother, Vanka):
        weights = _vanka_weights(smoother.offsets(len(origin)), operator)
    elif isinstance(smoother, Mass):
        weights = _fitted_weights(_mass_weights(len(origin)), operator)
    elif isinstance(smoother, Stencil):
        unit = {at: as_fraction(weight, "weights") for at, weight in smoother.weights.items()}
        weights = _fitted_weights(unit, operator)
    else:
        weights = {origin: 1 / operator[origin]}
    return ExactStencil(sorted(entry for entry in weights.items() if entry[1]))


def _mass_weights(ndim: int) -> dict[Offset, Fraction]:
    offsets = itertools.product((-1, 0, 1), repeat=ndim)
    return {offset: Fraction(4 ** offset.count(0), 6**ndim) for offset in offsets}


def _fitted_weights(
    unit: Mapping[Offset, Fraction], operator: Mapping[Offset, Fraction]
) -> dict[Offset, Fraction]:
    coupled = np.any([offset for offset, weight in operator.items() if weight], axis=0)
    scale = 2 * max(1, int(coupled.sum())) / operator[(0,) * len(coupled)]
    weights: dict[Offset, Fraction] = {}
    for offset, weight in unit.items():
        folded = tuple((coupled * offset).tolist())
        weights[folded] = weights.get(folded, 0) + scale * weight
    return weights


def _vanka_weights(
    points: Sequence[Offset], operator: Mapping[Offset, Fraction]
) -> dict[Offset, Fraction]:
    between = [[tuple(np.subtract(to, start).tolist()) for to in points] for start in points]
    inverse = _inverse([[operator.get(offset, Fraction(0)) for offset in row] for row in between])
    weights: dict[Offset, Fraction] = {}
    for offset, entry in zip(itertools.chain(*between), inverse.flat, strict=True):
        weights[offset] = weights.get(offset, 0) + entry / len(points)
    return weights


def _inverse(rows: list[list[Fraction]]) -> np.ndarray:
    """Gauss-Jordan elimination. The patches of an elliptic operator need no pivoting."""
    size = len(rows)
    table = np.hstack([np.array(rows, dtype=object), np.eye(size, dtype=int).astype(object)])
    for pivot in range(size):
        row = table[pivot] / table[pivot, pivot]
        table -= np.outer(table[:, pivot], row)
        table[pivot] = row
    return table[:, size:]
