"""A viscosity that varies: checking it, and its values on the edges, where the shear stress is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...inputs import checks
from ...mesh.grid import HIGH, Grid, Values, quotient
from ...mesh.halo import Halo
from ...runtime.vectors import power_of_two
from .staggered import Staggered

_RANGE = 1e70
_WIDEST_CONTRAST = 1e15  # beyond it, rounding in the stiff fluid exceeds all stress in the other


def read_viscosity(viscosity: Any, cells: Grid, pore: np.ndarray | None) -> Values:
    """Return a checked number, or a copy of an array that is zero in solids."""
    if callable(viscosity):
        raise TypeError(
            "viscosity is a function; pass its values at problem.coordinates as an array."
        )
    values = checks.number_or_array(viscosity, "viscosity", cells.local_shape, broadcast=True)
    if isinstance(values, float):
        if not 1 / _RANGE <= checks.number(values, "viscosity", positive=True) <= _RANGE:
            raise ValueError(f"viscosity is {values}, outside 1e-70 to 1e70; use other units.")
        return values
    is_fluid = True if pore is None else pore
    if (is_wrong := is_fluid & ~((values >= 1 / _RANGE) & (values <= _RANGE))).any():
        raise ValueError(
            f"viscosity is {values[is_wrong][0]} in the cell at index "
            f"{checks.first_index(is_wrong, cells.offset)}; give a finite number above zero (from "
            "1e-70 to 1e70), or make the cell solid: False in active."
        )
    return np.where(is_fluid, values, 0.0)


def in_own_unit(staggered: Staggered, viscosity: Values) -> tuple[float, np.ndarray | None]:
    """Return a unit near the least viscosity, and the array in that unit. This is collective.

    With no open end, the full stress of one viscosity is its Laplacian, so no array is needed.
    """
    if isinstance(viscosity, float):
        return viscosity, None
    largest = staggered.comm.largest
    most = largest(float(viscosity.max(initial=0.0)))
    least = -largest(-float(viscosity.min(where=viscosity > 0, initial=most)))
    if not most or (least == most and not staggered.boundaries("open")):
        return most or 1.0, None
    if most > _WIDEST_CONTRAST * least:
        raise ValueError(
            f"viscosity runs from {least:g} to {most:g}, but the limit on their ratio is 1e15. "
            "Clip it: a body a million times as viscous as its fluid is rigid to six digits."
        )
    return (unit := power_of_two(least)), staggered.padded(viscosity / unit)


def on_edges(
    staggered: Staggered,
    halo: Halo,
    viscosities: np.ndarray,
    axes: tuple[int, int],
    shares: Mapping[str, float],
) -> np.ndarray:
    """Return the shear stress over the shear, on the edge below each cell along two axes.

    That is the harmonic mean of the fluid round the edge. It is doubled along a wall or a solid,
    which is only half a cell from the velocity beside it. An edge on a boundary has a share of it,
    by the boundary's kind.
    """
    counts, sums = (viscosities > 0).astype(np.uint8), quotient(1.0, viscosities)
    for stride in (halo.strides[axis] for axis in axes):
        counts[stride:] += counts[:-stride]
        sums[stride:] += sums[:-stride]
    edges = quotient(np.where(counts > 2, counts, 2 * counts), sums)
    for axis in axes:
        numbers = np.arange(-1, halo.shape[axis] - 1) + halo.grid.offset[axis]
        for side in (side for side in (0, HIGH) if staggered.ends[axis][side] != "periodic"):
            is_there = numbers == (side == HIGH) * staggered.shape[axis]
            np.moveaxis(halo.whole(edges), axis, 0)[is_there] *= shares.get(
                staggered.ends[axis][side], 0.0
            )
    halo.clear(edges, ())  # past its end
    return edges
