"""Whether a problem is separable, and its 1D factors if it is.

With a mass W and a stiffness S along each axis but the `line`, the operator is then

    A = T ⊗ W ⊗ W  +  g ⊗ S ⊗ W  +  g ⊗ W ⊗ S,

where T is tridiagonal along the line, and each g is diagonal.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...mesh.boundaries import BoundaryData
from ...mesh.grid import HIGH, LOW, Axis, Boundary, Grid, Values, quotient
from ..lattice import Couplings
from .discretisation import Discretisation

_INSULATED = (Boundary("neumann", 1),) * 2


class Across(NamedTuple):
    """The factors along an axis other than the line."""

    grid: Grid  # of this axis alone
    stiffness: Couplings
    mass: np.ndarray
    strength: np.ndarray  # g


class Separation(NamedTuple):
    """The factors of a separable operator."""

    line: int
    along: Couplings  # T, as a grid that is one cell thick along the other axes
    across: dict[int, Across]


def separate(equations: Discretisation) -> Separation | str:
    """Return the operator's factors, or the reason why it is not separable."""
    grid, medium = equations.grid, equations.medium
    if grid.is_distributed:
        return "transforms cannot cross ranks"
    if medium.free is not None or medium.curved is not None:
        return "it has solid or fixed cells"
    if medium.contacts:
        return "a side has a Dirichlet condition on a part of it"
    lines = set(range(grid.ndim))
    if grid.geometry is not None and grid.geometry.angle is not None:
        lines = {0}
    arrays = {id(k): ("coefficient", k) for k in medium.k} | {0: ("shift", medium.shift)}
    for name, values in arrays.values():
        if (varying := _varying(values)) is None:
            return f"its {name} varies along more than one axis"
        if varying - lines:
            return f"its {name} varies along axis {min(varying)}, and only axis {min(lines)} may"
        lines = varying or lines

    def saving(axis: int) -> tuple[bool, int]:
        """Rank an axis by the cost of the transform that it is spared as the line."""
        return not has_fast_transform(_alone(grid, axis)), grid.shape[axis]

    for line in sorted(lines, key=saving, reverse=True):
        if (found := _along(equations, line)) is not None:
            is_cut = not found.along.conductances[line].ravel()[1:-1].all()
            is_cut |= not all(each.strength.all() for each in found.across.values())
            return "its coefficient is zero in places" if is_cut else found
    return "alpha / k varies along a Robin boundary"


def condition_of(axis: Across) -> float:
    """Estimate an axis's condition number. Its slowest mode sees all its faces in series."""
    faces = axis.stiffness.conductances[0]
    fastest = np.max(axis.stiffness.diagonal() / axis.mass)
    return float(fastest * axis.mass.sum() * np.sum(1 / faces[faces > 0]))


def has_fast_transform(grid: Grid) -> bool:
    """Return whether the modes of a grid of one axis are sines and cosines."""
    (axis,) = grid.axes
    has_robin_boundary = any(boundary.alpha or boundary.varies for boundary in axis.boundaries)
    return grid.is_regular and axis.size > 1 and not has_robin_boundary


def _along(equations: Discretisation, line: int) -> Separation | None:
    """Return the factors for one choice of the line, or None if a Robin boundary forbids it."""
    grid, medium = equations.grid, equations.medium
    corner = tuple(slice(None if axis == line else 1) for axis in range(grid.ndim))
    *k, shift = (a if isinstance(a, float) else a[corner] for a in (*medium.k, medium.shift))
    axes = [Axis(1, axis.spacing, _INSULATED) for axis in grid.axes]
    axes[line], geometry = grid.axes[line], None if line else grid.geometry
    thin = Grid.whole(axes, geometry)
    unit, across = replace(medium, k=(1.0,), on_faces=False, shift=0.0, alphas={}), {}
    for axis in sorted(set(range(grid.ndim)) - {line}):
        conductivity = np.broadcast_to(k[axis] / thin.scales(axis), thin.shape)
        low, high = (_over_k(equations, axis, side, conductivity) for side in (LOW, HIGH))
        if low is None or high is None:
            return None
        alone = Discretisation(_alone(grid, axis, (low, high)), unit)
        strength = conductivity * thin.areas(axis) * grid.axes[axis].spacing
        mass = np.broadcast_to(alone.volumes, alone.grid.shape)
        across[axis] = Across(alone.grid, alone.couplings(alone.grid.all_planes), mass, strength)
    alphas = {key: np.asarray(alpha) for key, alpha in medium.alphas.items() if key[0] == line}
    if any(map(np.ptp, alphas.values())):
        return None
    one_cell = (1,) * (grid.ndim - 1)
    ends: BoundaryData = {key: np.full(one_cell, alpha.flat[0]) for key, alpha in alphas.items()}
    only_along = tuple(each if axis == line else 0.0 for axis, each in enumerate(k))
    along = Discretisation(thin, replace(medium, k=only_along, shift=shift, alphas=ends))
    return Separation(line, along.couplings(thin.all_planes), across)


def _alone(grid: Grid, axis: int, boundaries: tuple[Boundary, Boundary] | None = None) -> Grid:
    line = replace(grid.axes[axis], boundaries=boundaries or grid.axes[axis].boundaries)
    return Grid.whole([line], None if axis else grid.geometry)


def _over_k(equations: Discretisation, axis: int, side: int, k: np.ndarray) -> Boundary | None:
    """Return the same boundary for k = 1, if its alpha is in one ratio to k all along it."""
    boundary = equations.grid.axes[axis].boundaries[side]
    ratios = quotient(equations.medium.alphas.get((axis, side), boundary.alpha), k.take(0, axis))
    is_even = np.ptp(ratios) <= 4 * np.finfo(float).eps * ratios.max()
    return replace(boundary, alpha=float(ratios.max()), varies=False) if is_even else None


def _varying(values: Values) -> set[int] | None:
    """Return the axis along which values vary, as a set of at most one; or else None."""
    if isinstance(values, float):
        return set()
    axes, middle = range(values.ndim), [size // 2 for size in values.shape]
    lines = [tuple(slice(None) if b == a else middle[b] for b in axes) for a in axes]
    varying = {axis for axis in axes if np.ptp(values[lines[axis]])}
    if len(varying) > 1:
        return None
    for step in (7, 1):  # most media show in a sample
        sample = values[(slice(None, None, step),) * values.ndim]
        if (sample != sample[tuple(slice(None if a in varying else 1) for a in axes)]).any():
            return None
    return varying
