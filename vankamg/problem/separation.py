"""Whether a problem is separable, and its parts along each axis if it is.

With a mass W and a stiffness S along each axis but the `line`, the operator is then

    A = T ⊗ W ⊗ W  +  g ⊗ S ⊗ W  +  g ⊗ W ⊗ S,

where T is tridiagonal along the line, and each g is diagonal.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..runtime.slabs import Slabs
from .discretisation import Discretisation
from .grid import HIGH, LOW, Axis, Grid, Values, Wall
from .lattice import Couplings

_INSULATED = (Wall("neumann", 1),) * 2


class Across(NamedTuple):
    """An axis other than the line."""

    grid: Grid  # of this axis alone
    stiffness: Couplings
    mass: np.ndarray
    strength: np.ndarray  # g


class Separation(NamedTuple):
    line: int
    along: Couplings  # T, as a grid that is one cell thick along the other axes
    across: dict[int, Across]


def separate(equations: Discretisation) -> Separation | str:
    """Its parts, or why it has none."""
    grid, medium = equations.grid, equations.medium
    if grid.slabs.is_distributed:
        return "transforms cannot cross ranks"
    if medium.free is not None or medium.bodies is not None:
        return "it has solid or fixed cells"
    lines = set(range(grid.ndim))
    if grid.geometry is not None and grid.geometry.angle is not None:
        lines = {0}
    for name, values in (*(("coefficient", k) for k in medium.k), ("shift", medium.shift)):
        varying = _varying(values)
        if len(varying) > 1 or varying - lines:
            others = f", and only axis {min(lines)} is left to vary" * (len(varying) == 1)
            return f"its {name} varies along axis {' and '.join(map(str, sorted(varying)))}{others}"
        lines = varying or lines
    # The line spares its axis a transform, so it goes where that would cost most.
    order = sorted(
        lines, key=lambda axis: (has_fast_transform(_alone(grid, axis)), -grid.shape[axis])
    )
    for line in order:
        if (found := _along(equations, line)) is not None:
            is_cut = not found.along.links[line].ravel()[1:-1].all()
            is_cut |= not all(part.strength.all() for part in found.across.values())
            return "its coefficient is zero in places" if is_cut else found
    return "alpha / k varies along a Robin wall"


def has_fast_transform(grid: Grid) -> bool:
    """Whether the modes of a grid of one axis are sines and cosines."""
    (axis,) = grid.axes
    return (
        grid.is_regular
        and axis.size > 1
        and not any(wall.alpha or wall.varies for wall in axis.walls)
    )


def _along(equations: Discretisation, line: int) -> Separation | None:
    grid, medium = equations.grid, equations.medium
    corner = tuple(slice(None if axis == line else 1) for axis in range(grid.ndim))
    axes = (
        axis if a == line else Axis(1, axis.spacing, _INSULATED) for a, axis in enumerate(grid.axes)
    )
    size, geometry = grid.shape[0] if line == 0 else 1, grid.geometry if line == 0 else None
    thin = Grid(tuple(axes), Slabs.whole(size), geometry=geometry)
    k = [each if isinstance(each, float) else each[corner] for each in medium.k]
    across = {}
    for axis in sorted(set(range(grid.ndim)) - {line}):
        conductivity = np.broadcast_to(k[axis] / thin.scales(axis), thin.shape)
        walls = [_over_k(equations, axis, side, conductivity) for side in (LOW, HIGH)]
        if walls[LOW] is None or walls[HIGH] is None:
            return None
        alone = _alone(grid, axis, walls=(walls[LOW], walls[HIGH]))
        unit = Discretisation(
            alone, replace(medium, k=(1.0,), on_faces=False, shift=0.0, alphas={})
        )
        strength = conductivity * thin.areas(axis) * grid.axes[axis].spacing
        mass = np.broadcast_to(unit.volumes, alone.shape)
        across[axis] = Across(alone, unit.couplings(alone.all_planes), mass, strength)
    alphas = {wall: alpha for wall, alpha in medium.alphas.items() if wall[0] == line}
    if any(map(_varying, alphas.values())):
        return None
    shift = medium.shift if isinstance(medium.shift, float) else medium.shift[corner]
    ours = replace(
        medium,
        k=tuple(each if axis == line else 0.0 for axis, each in enumerate(k)),
        shift=shift,
        alphas={
            wall: np.full((1,) * (grid.ndim - 1), alpha.flat[0]) for wall, alpha in alphas.items()
        },
    )
    return Separation(line, Discretisation(thin, ours).couplings(thin.all_planes), across)


def _alone(grid: Grid, axis: int, **changes: tuple[Wall, Wall]) -> Grid:
    line, geometry = replace(grid.axes[axis], **changes), None if axis else grid.geometry
    return Grid((line,), Slabs.whole(line.size), geometry=geometry)


def _over_k(equations: Discretisation, axis: int, side: int, k: np.ndarray) -> Wall | None:
    """The wall for k = 1, if its alpha is in one ratio to k all along it."""
    wall = equations.grid.axes[axis].walls[side]
    alpha = equations.medium.alphas.get((axis, side), wall.alpha)
    ratios = np.divide(
        alpha,
        k.take(0, axis),
        out=np.zeros(np.broadcast(alpha, k.take(0, axis)).shape),
        where=k.take(0, axis) > 0,
    )
    is_even = np.ptp(ratios) <= 4 * np.finfo(float).eps * ratios.max()
    return replace(wall, alpha=float(ratios.max()), varies=False) if is_even else None


def _varying(values: Values) -> set[int]:
    """Some of the axes along which they vary: all of them, if that is fewer than two."""
    if isinstance(values, float):
        return set()
    axes = range(values.ndim)
    middle = [size // 2 for size in values.shape]
    varying = {a for a in axes if np.ptp(values[(*middle[:a], slice(None), *middle[a + 1 :])])}
    if len(varying) < 2:  # most media have shown by now, and the rest take a pass
        line = values[tuple(slice(None if axis in varying else 1) for axis in axes)]
        if not (values == line).all():
            return {axis for axis in axes if (values != values.take([0], axis)).any()}
    return varying
