"""From `spacing`, `extent`, `origin` and `geometry` to a checked grid."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..inputs import checks
from .decomposition import Slabs
from .geometry import GEOMETRIES, Geometry
from .grid import HIGH, LOW, Axis, Boundary, Grid


def read_grid(
    sizes: tuple[int, ...],
    slabs: Slabs,
    boundaries: Sequence[tuple[Boundary, Boundary]],
    centering: str,
    *,
    spacing: Any,
    extent: Any,
    origin: Any,
    geometry: Any,
) -> Grid:
    curved = GEOMETRIES[checks.choice(geometry, "geometry", GEOMETRIES)]
    is_open = boundaries[0][LOW].kind == "open"
    if is_open and curved is not None:
        raise not_open("geometry='cartesian'", " Keep 'neumann' at r = 0 and at a pole.")
    # An open wall's values are a whole step out, which is beyond the wall of a cell-centred grid.
    overhang = centering == "cell" and is_open
    if extent is None:
        axes = _spaced(sizes, boundaries, 1.0 if spacing is None else spacing)
    elif spacing is None:
        axes = _fitted(sizes, boundaries, extent, overhang)
    else:
        raise ValueError("Both spacing and extent are given; give only one of them.")
    if overhang or type(origin) is not float or origin:
        axes = [
            replace(axis, origin=low - overhang * axis.spacing / 2)
            for axis, low in zip(axes, _corner(origin, len(sizes)), strict=True)
        ]
    grid = Grid(tuple(axes), slabs, geometry=curved)
    if curved is not None:
        _require_fit(grid, curved)
    return grid


def not_open(need: str, advice: str = "") -> ValueError:
    return ValueError(
        f"bc='open' needs {need}. Otherwise use 'dirichlet' walls, and move them far away with "
        f"arrays of growing widths as the spacing.{advice}"
    )


def _spaced(
    sizes: tuple[int, ...], boundaries: Sequence[tuple[Boundary, Boundary]], spacing: Any
) -> list[Axis]:
    spacing = checks.without_units(spacing, "spacing")
    entries = spacing if checks.is_sequence(spacing) else ()
    if len(sizes) == 1 < len(entries):
        entries = [entries]
    if not any(map(checks.is_sequence, entries)):
        return list(map(Axis, sizes, checks.lengths(spacing, "spacing", len(sizes)), boundaries))
    if len(entries) != len(sizes):
        raise ValueError(
            f"spacing has {len(entries)} entries; give {len(sizes)}, each a number or an array."
        )
    return list(map(_axis, sizes, entries, boundaries, range(len(sizes))))


def _axis(size: int, spacing: Any, boundaries: tuple[Boundary, Boundary], index: int) -> Axis:
    name = f"spacing[{index}]"
    if not checks.is_sequence(spacing):
        return Axis(size, checks.lengths(spacing, name, 1)[0], boundaries)
    steps = checks.real_array(spacing, name).astype(np.float64)
    is_even = bool(
        steps.size and np.isfinite(steps).all() and np.ptp(steps) <= 1e-12 * steps.flat[0]
    )
    count = Axis(size, 1.0, boundaries).half_steps // 2
    if boundaries[LOW].kind == "open" and not (is_even and steps.shape == (count,)):
        raise not_open("one spacing per axis, as a number")
    if steps.shape != (count,) or not count:
        what = "widths of its cells"
        if boundaries[LOW].gap != 1:
            what = "gaps between its points, walls included (centering='cell' takes widths)"
        raise ValueError(
            f"spacing has shape {steps.shape} for axis {index}; give a number, or the {count} "
            f"{what}."
        )
    if (bad := ~((steps >= 1e-70) & (steps <= 1e70))).any():
        raise ValueError(
            f"{name} is {steps[bad][0]} at index {bad.argmax()}; give widths above zero (from "
            "1e-70 to 1e70), such as np.diff of rising positions."
        )
    if is_even:  # as from np.diff(np.linspace(...))
        return Axis(size, float(steps.mean()), boundaries)
    return Axis(size, float(steps.mean()), boundaries, steps=tuple(steps.tolist()))


def _fitted(
    sizes: tuple[int, ...],
    boundaries: Sequence[tuple[Boundary, Boundary]],
    extent: Any,
    overhang: bool,
) -> list[Axis]:
    counts = [
        Axis(size, 1.0, pair).length - overhang
        for size, pair in zip(sizes, boundaries, strict=True)
    ]
    if not all(counts):
        raise ValueError(
            "extent cannot be met: an axis has one point with both walls through it. "
            "Give spacing instead, or use centering='cell'."
        )
    sides = checks.lengths(extent, "extent", len(sizes))
    steps = (side / count for side, count in zip(sides, counts, strict=True))
    return list(map(Axis, sizes, steps, boundaries))


def _corner(origin: Any, ndim: int) -> list[float]:
    corner = checks.real_array(origin, "origin")
    if corner.shape not in ((), (ndim,)):
        raise ValueError(f"origin has shape {corner.shape}; give one number, or {ndim}.")
    checks.finite(corner, "origin")
    return np.broadcast_to(corner, ndim).astype(np.float64).tolist()


def _require_fit(grid: Grid, geometry: Geometry) -> None:
    subject, first = f"geometry={geometry.name!r}", grid.axes[0]
    if grid.ndim not in geometry.dimensions:
        raise ValueError(f"{subject} has the axes {geometry.axes}, but shape has {grid.ndim}.")
    if first.periodic or not first.half_steps:
        raise ValueError(
            f"Axis 0 of {subject} ({geometry.axes}) needs two walls apart; give it a bc that is "
            "not periodic, and at least one cell."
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
                f"bc is {first.boundaries[side]} on the {'high' if side == HIGH else 'low'} wall "
                f"of axis 0, which {subject} shrinks to nothing (r = 0, or a pole). Make that wall "
                "'neumann', or move it with origin."
            )
    turn = 0.0 if geometry.angle is None else grid.axes[geometry.angle].length
    if turn > 2 * math.pi * (1 + 1e-6):
        raise ValueError(
            f"spacing makes axis {geometry.angle} of {subject} span {turn:g} radians, which is "
            "more than a turn. Give angles in radians, with an extent of at most 2 pi."
        )
