"""Conductivities under a reservoir deck's factors, such as NTG on cells and MULTZ on faces."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

import vankamg as vm

from ..files.reading import InputFile
from ..files.stored import Box
from ..mesh.grid import ABOVE, BELOW, HIGH, LOW, layer, quotient


class Multiplier(NamedTuple):
    name: str
    axes: list[int]
    side: int
    values: np.ndarray


def multipliers(file: InputFile) -> list[Multiplier]:
    """Those of the whole crop that act along one of its axes."""
    found = []
    for name, directions, side, read in file.take_factors():
        axes = [axis for axis, way in enumerate(file.directions) if way in directions]
        if not ((values := read(file.box)) >= 0).all():
            raise ValueError(f"{file.source} has a {name} that is not 0 or more. Mend it.")
        found += [Multiplier(name, axes, side, values)] * bool(axes)
    return found


def on_faces(
    k: Sequence[np.ndarray],
    spacing: Sequence[Any],
    factors: Sequence[Multiplier],
    box: Box,
    periodic: Collection[int],
) -> Any:
    """Harmonic means between cells, times their factors. A wall has its cell's value."""
    faces = []
    for axis, cells in enumerate(k):
        widths = np.broadcast_to(spacing[axis], cells.shape[axis])
        widths = widths.reshape([-1 if other == axis else 1 for other in range(cells.ndim)])
        padding = [(int(other == axis),) * 2 for other in range(cells.ndim)]
        mode: Any = "wrap" if axis in periodic else "edge"
        cells, widths = np.pad(cells, padding, mode), np.pad(widths, padding, mode)
        below, above = layer(axis, BELOW), layer(axis, ABOVE)
        means = quotient(
            cells[below] * cells[above] * (widths[below] + widths[above]),
            cells[below] * widths[above] + cells[above] * widths[below],
        )
        for factor in factors:
            if axis in factor.axes:
                shares = np.pad(factor.values[box], padding, mode)
                shares = shares[below if factor.side > 0 else above]
                if axis not in periodic:
                    shares[layer(axis, LOW)] = shares[layer(axis, HIGH)] = 1
                means *= shares
        faces.append(means)
    return vm.Faces(*faces)
