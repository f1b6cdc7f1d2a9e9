"""Reading `spacing`, `extent`, `origin` and `geometry` into a checked grid."""

import math
import operator
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs import checks
from .boundaries import Pairs
from .decomposition import SplitShape
from .geometry import GEOMETRIES, CoordinateSystem
from .grid import HIGH, LOW, Axis, Grid


def read_grid(
    sizes: SplitShape,
    boundaries: Pairs,
    centering: str,
    *,
    spacing: Any,
    extent: Any,
    origin: Any,
    geometry: Any,
) -> Grid:
    """Return the grid that these arguments of `Poisson` describe."""
    curved = GEOMETRIES[checks.choice(geometry, "geometry", GEOMETRIES)]
    unit = Grid(tuple(map(Axis, sizes, [1.0] * len(sizes), boundaries)), sizes.slabs)
    if unit.is_open and curved is not None:
        raise not_open("geometry='cartesian'", " Keep 'neumann' at r = 0 and at a pole.")
    # An open boundary's values lie a whole step out, beyond the edge of a cell-centred grid.
    overhang = centering == "cell" and unit.is_open
    if extent is None:
        axes = _spaced(unit, 1.0 if spacing is None else spacing)
    elif spacing is None:
        axes = _fitted(unit, extent, overhang)
    else:
        raise ValueError("Both spacing and extent are given; give only one of them.")
    if overhang or type(origin) is not float or origin:
        axes = [
            replace(axis, origin=low - overhang * axis.spacing / 2)
            for axis, low in zip(axes, _corner(origin, len(sizes)), strict=True)
        ]
    grid = Grid(tuple(axes), sizes.slabs, geometry=curved)
    if curved is not None:
        _require_fit(grid, curved)
    return grid


def not_open(need: str, advice: str = "") -> ValueError:
    """Return the error for a problem that open boundaries cannot serve."""
    return ValueError(
        f"bc='open' needs {need}. Otherwise use 'dirichlet' boundaries, and move them far away "
        f"with arrays of growing widths as the spacing.{advice}"
    )


def _spaced(unit: Grid, spacing: Any) -> list[Axis]:
    """Return the axes of a grid of unit spacing, with the user's spacing."""
    spacing = checks.without_units(spacing, "spacing")
    entries, ndim = spacing if checks.is_sequence(spacing) else (), len(unit.axes)
    if ndim == 1 < len(entries):
        entries = [entries]
    if not any(map(checks.is_sequence, entries)):
        return list(map(_even, unit.axes, checks.lengths(spacing, "spacing", ndim)))
    if len(entries) != ndim:
        raise ValueError(
            f"spacing has {len(entries)} entries; give {ndim}, each a number or an array."
        )
    return [_axis(unit, index, entry) for index, entry in enumerate(entries)]


def _even(line: Axis, spacing: float) -> Axis:
    return Axis(line.size, spacing, line.boundaries)


def _axis(unit: Grid, index: int, spacing: Any) -> Axis:
    name, line = f"spacing[{index}]", unit.axes[index]
    if not checks.is_sequence(spacing):
        return _even(line, checks.lengths(spacing, name, 1)[0])
    steps = checks.real_array(spacing, name).astype(np.float64)
    is_even = steps.size and np.isfinite(steps).all() and np.ptp(steps) <= 1e-12 * steps.flat[0]
    count = line.half_steps // 2
    if unit.is_open and not (is_even and steps.shape == (count,)):
        raise not_open("one spacing per axis, as a number")
    if steps.shape != (count,) or not count:
        what = "widths of its cells"
        if line.boundaries[LOW].gap != 1:
            what = "gaps between its points, ends included (centering='cell' takes widths)"
        raise ValueError(
            f"spacing has shape {steps.shape} for axis {index}; give a number, or the {count} "
            f"{what}."
        )
    if (bad := ~((steps >= 1e-70) & (steps <= 1e70))).any():
        raise ValueError(
            f"{name} is {steps[bad][0]} at index {bad.argmax()}; give widths above zero (from "
            "1e-70 to 1e70), such as np.diff of rising positions."
        )
    # The gaps of np.linspace are even to within rounding.
    return replace(_even(line, float(steps.mean())), steps=() if is_even else tuple(steps.tolist()))


def _fitted(unit: Grid, extent: Any, overhang: bool) -> list[Axis]:
    """Return the axes of a grid of unit spacing, scaled to the user's extent."""
    counts = [line.length - overhang for line in unit.axes]
    if not all(counts):
        raise ValueError(
            "extent cannot be met: an axis has one point with both boundaries through it. "
            "Give spacing instead, or use centering='cell'."
        )
    sides = checks.lengths(extent, "extent", len(counts))
    return list(map(_even, unit.axes, map(operator.truediv, sides, counts)))


def _corner(origin: Any, ndim: int) -> list[float]:
    corner = checks.real_array(origin, "origin")
    if corner.shape not in ((), (ndim,)):
        raise ValueError(f"origin has shape {corner.shape}; give one number, or {ndim}.")
    checks.finite(corner, "origin")
    return np.broadcast_to(corner, ndim).astype(np.float64).tolist()


def _require_fit(grid: Grid, geometry: CoordinateSystem) -> None:
    subject, first = f"geometry={geometry.name!r}", grid.axes[0]
    if grid.ndim not in geometry.dimensions:
        raise ValueError(f"{subject} has the axes {geometry.axes}, but shape has {grid.ndim}.")
    if first.periodic or not first.half_steps:
        raise ValueError(
            f"Axis 0 of {subject} ({geometry.axes}) needs two distinct boundaries; give it a bc "
            "that is not periodic, and at least one cell."
        )
    (low, high), (least, most) = first.ends, geometry.limits
    if low < least - first.slack or high > most + first.slack:
        raise ValueError(
            f"origin and spacing make the latitude run from {low:.9g} to {high:.9g}, beyond a "
            "pole. Angles are in radians: the globe has origin=(-pi/2, 0) and extent=(pi, 2 pi)."
            if most < math.inf
            else f"origin makes the radius start at {low:g}; give axis 0 an origin of 0 or more."
        )
    for side in grid.poles:
        if first.boundaries[side].kind != "neumann":
            raise ValueError(
                f"bc is {first.boundaries[side]} on the {'high' if side == HIGH else 'low'} "
                f"boundary of axis 0, which {subject} shrinks to nothing (r = 0, or a pole). Make "
                "it 'neumann', or move it with origin."
            )
    turn = 0.0 if geometry.angle is None else grid.axes[geometry.angle].length
    if turn > 2 * math.pi * (1 + 1e-6):
        raise ValueError(
            f"spacing makes axis {geometry.angle} of {subject} span {turn:g} radians, which is "
            "more than a turn. Give angles in radians, with an extent of at most 2 pi."
        )
