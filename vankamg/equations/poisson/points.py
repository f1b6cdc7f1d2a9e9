"""Places between the grid's points: multilinear interpolation, and its transpose.

Arrays have an axis of length two for each of the grid's, for the corners round a place, and then
an axis for the places.
"""

import functools
import hashlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.boundaries import FACETS, BoundaryData, whole_boundaries
from ...mesh.decomposition import without
from ...mesh.grid import HIGH, LOW, Axis, Grid, quotient
from .equations import PoissonEquations

Array = np.ndarray

# By this share of a step a place may lie in a solid cell: rounding, or a corner cut off.
_SLACK, _CURVED_SLACK = 1e-6, 0.4


class _Along(NamedTuple):
    """Where each place lies along one axis."""

    ends: Array  # the global indices of the points below and above it
    shares: Array  # of the way from the one to the other
    beyond: Array  # how far it is past the last point; or, negated, short of the first


class Points:
    """Some places in a problem's domain. All ranks have the same, and call together."""

    def __init__(self, equations: PoissonEquations, points: Any) -> None:
        self._equations, self._grid = equations, (grid := equations.grid)
        with grid.comm.guard() as shared:
            self.shape, self._positions = _read(grid, points)
            shared["A checksum of points"] = _checksum(grid, self._positions)
        self._along = list(map(_locate, grid.axes, self._positions))
        self._cells = [
            self._spread(along.ends - first, axis)
            for axis, (along, first) in enumerate(zip(self._along, grid.offset, strict=True))
        ]
        self._flat = self._flattened(self._cells, grid.local_shape)
        self._is_ours: Any = True
        if grid.is_distributed:
            sizes = zip(self._cells, grid.local_shape, strict=True)
            self._is_ours = functools.reduce(np.logical_and, ((i >= 0) & (i < n) for i, n in sizes))
        pairs = (np.array([1 - along.shares, along.shares]) for along in self._along)
        self._weights = functools.reduce(np.multiply, map(self._spread, pairs, range(grid.ndim)))
        self._floats = self._keep_to_open_cells()

    def values(self, u: Array, data: BoundaryData) -> Array:
        """Return u at the places. Beyond the outermost points it tends to that on the boundary."""
        corners = self._gathered(u).astype(np.result_type(u, float))
        is_beyond = any(along.beyond.any() for along in self._along)
        sides = {key: each for key, each in data.items() if key != FACETS and is_beyond}
        wholes = whole_boundaries(self._grid, sides)
        for ring, shares, index, which, depths in self._round_poles():
            means = np.tensordot(shares, u[ring], 1)[index]
            corners[..., which] += depths * (means - corners[..., which])
        for key, which, kept, gain in self._beside_boundaries():
            corners[..., which] *= kept
            if key in wholes:
                corners[..., which] += gain * self._data_at(key, which, wholes[key])
        sums = (corners * self._weights * self._is_ours).sum(tuple(range(self._grid.ndim)))
        return self._grid.comm.total(sums).reshape(self.shape)

    def sources(self, strengths: Any) -> Array:
        """Return the f whose integral against any u is the strengths' product with its values."""
        grid, equations = self._grid, self._equations
        with grid.comm.guard() as shared:
            strengths = checks.number_or_array(
                strengths, "strengths", self.shape, may_be_complex=True
            )
            checks.finite(strengths, "strengths")
            shared["A checksum of strengths"] = _checksum(grid, np.asarray(strengths))
        self._refuse(
            self._floats,
            "lies in a floating body, or less than half a step from it",
            "Add its strength to that body's vm.Floating(total), or refine the grid",
        )
        parts = self._weights * self._is_ours * np.ravel(strengths) / grid.volume_unit
        for _, which, kept, _ in self._beside_boundaries():
            parts = parts.astype(np.result_type(parts, kept), copy=False)
            parts[..., which] *= kept
        f = np.zeros(grid.local_shape, parts.dtype)
        for ring, shares, index, which, depths in self._round_poles():
            moved, totals = parts[..., which] * depths, np.zeros(f.shape[2:], f.dtype)
            np.add.at(totals, index, moved if index else moved.sum())
            parts[..., which] -= moved
            f[ring] += (
                np.multiply.outer(shares, totals)
                / np.broadcast_to(equations.volumes, f.shape)[ring]
            )
        if not equations.has_whole_cells:
            parts = quotient(parts, self._gathered(np.broadcast_to(equations.volumes, f.shape)))
        if f.size:
            np.add.at(f.reshape(-1), self._flat.ravel(), parts.ravel())
        return f

    def _keep_to_open_cells(self) -> Array:
        """Give weight only to the corners that open faces join to the cell that holds the place.

        A floating body is like a solid to the places outside it, since f has no effect in it. This
        returns which places are inside one.
        """
        medium, axes = self._equations.medium, range(self._grid.ndim)
        walls = [
            [
                faces
                for faces in (
                    medium.curved and medium.curved.faces[a],
                    medium.on_faces and medium.k[a],
                )
                if isinstance(faces, np.ndarray)
            ]
            for a in axes
        ]
        floats = np.zeros(self._positions.shape[1], bool)
        if medium.active is None and not any(walls) and not medium.owners.floating:
            return floats
        is_open = np.ones(self._weights.shape, bool)
        if medium.active is not None:
            is_open = self._everywhere(medium.active) > 0
        joins = [np.ones(is_open.take([0], axis).shape, bool) for axis in axes]
        for axis in axes:
            index = [each.take([1], a) if a == axis else each for a, each in enumerate(self._cells)]
            for faces in walls[axis]:
                joins[axis] &= (self._everywhere(faces, index, axis) != 0) | (
                    np.diff(self._cells[axis], axis=axis) == 0
                )
        kinds = 1 * is_open
        if floating := medium.owners.floating:
            numbers = self._everywhere(medium.owners.points)
            kinds = np.where(np.isin(numbers, floating), 1 + numbers.astype(int), kinds)
        corners = tuple(axes)
        is_plain = (kinds == 1).all(corners) & np.all([each.all(corners) for each in joins], 0)
        if not (which := np.flatnonzero(~is_plain)).size:
            return floats

        kinds, weights = kinds[..., which], self._weights[..., which]
        scores = (weights * (kinds > 0) * self._holds(which)).reshape(-1, which.size)
        self._refuse(
            np.isin(np.arange(floats.size), which[scores.max(0) <= 0]),
            "lies inside a solid",
            "Move it to the solid's surface or outside, or leave it out",
        )
        own = kinds.reshape(scores.shape)[scores.argmax(0), np.arange(which.size)]
        is_reached = (np.arange(len(scores))[:, None] == scores.argmax(0)).reshape(kinds.shape)
        for axis in [*axes] * self._grid.ndim:
            is_reached |= np.flip(is_reached, axis) & joins[axis][..., which] & (kinds == own)
        weights = weights * is_reached
        self._weights[..., which], floats[which] = weights / weights.sum(corners), own > 1
        return floats

    def _holds(self, which: Array) -> Array:
        """Return whether each corner's cell holds the place."""
        curved, each = self._equations.medium.curved, []
        slack = _SLACK if curved is None or curved.cells is None else _CURVED_SLACK
        for axis, (line, along) in enumerate(zip(self._grid.axes, self._along, strict=True)):
            (behind, ahead), upper = line.reaches, along.ends[1, which]
            past = along.shares[which] - quotient(behind, behind + ahead)[upper]
            is_one = along.ends[0, which] == upper
            each.append(self._spread(np.array([past <= slack, past >= -slack]) | is_one, axis))
        return functools.reduce(np.logical_and, each)

    def _beside_boundaries(self) -> Iterator[tuple[tuple[int, int], Array, Array, Array]]:
        """Yield the places between each boundary and its points, and their shares of u and data."""
        equations = self._equations
        for axis, side in self._grid.boundaries():
            depths = self._along[axis].beyond * (1 if side == HIGH else -1)
            if not (which := np.flatnonzero(depths > 0)).size:
                continue
            _, scale, k = equations.boundary_terms(axis, side)
            shape = without(self._grid.local_shape, axis)
            index = [
                np.clip(i[..., which], 0, n - 1)
                for i, n in zip(self._across(axis), shape, strict=True)
            ]
            lost, gain = (
                np.broadcast_to(quotient(each * scale, k), shape)[tuple(index)]
                for each in equations.boundary_law(axis, side)
            )
            depths = depths[which]
            if equations.free is not None:
                depths = depths * self._gathered(equations.free, self._flat[..., which])
            yield (axis, side), which, 1 - lost * depths, gain * depths

    def _round_poles(self) -> Iterator[tuple[int, Array, tuple[Array, ...], Array, Array]]:
        """Yield the places between a pole and its ring of points, whose mean is u at the pole.

        They come with the ring, its cells' shares, the corners' index along the pole, and how near
        to the pole each place is, from 0 to 1. A ring with a body in it is left out.
        """
        grid, free = self._grid, self._equations.free
        if (
            grid.ndim < 2
            or not grid.geometry
            or not grid.geometry.angle
            or not grid.axes[1].periodic
        ):
            return
        for side in (side for side in grid.poles if (0, side) in grid.boundaries()):
            depths = self._along[0].beyond * (1 if side == HIGH else -1)
            if (which := np.flatnonzero(depths > 0)).size and (free is None or free[side].all()):
                shape, widths = self._weights[..., which].shape, grid.axes[1].widths
                index = tuple(np.broadcast_to(each[..., which], shape) for each in self._cells[2:])
                nearness = depths[which] / grid.axes[0].boundary_distance(side)
                yield side, widths / widths.sum(), index, which, nearness

    def _data_at(self, key: tuple[int, int], which: Array, whole: Array) -> Array:
        """Return a side's data at some places' corners. Given values run on to the side's edges."""
        (axis, side), grid = key, self._grid
        firsts = without(grid.offset, axis)
        index = [i[..., which] + first for i, first in zip(self._across(axis), firsts, strict=True)]
        values = at_corners = whole[tuple(index)]
        for other, line in enumerate(
            grid.axes[: axis * grid.axes[axis].boundaries[side].has_value]
        ):
            if line.size > 1:
                beyond, gaps = self._along[other].beyond[which], np.diff(line.coordinates)
                inner = [
                    i - (a == other) * np.sign(beyond).astype(int) for a, i in enumerate(index)
                ]
                steps = np.abs(beyond) / np.where(beyond < 0, gaps[LOW], gaps[HIGH])
                values = values + steps * (at_corners - whole[tuple(inner)])
        return values

    def _across(self, axis: int) -> list[Array]:
        return self._cells[:axis] + self._cells[axis + 1 :]

    def _gathered(self, array: Array, flat: Array | None = None) -> Array:
        """Return an array's values at this rank's corners, and anything at the others."""
        flat = self._flat if flat is None else flat
        if not array.size:
            return np.zeros(flat.shape, array.dtype)
        return array.take(flat) if array.flags.c_contiguous else array.flat[flat]

    def _everywhere(self, array: Any, index: Any = None, axis: int | None = None) -> Array:
        """Return the values at the corners, or on the faces below the upper ones along an axis."""
        values = self._gathered(array, index and self._flattened(index, array.shape))
        if not self._grid.is_distributed:
            return values
        is_ours = self._is_ours if axis is None else self._is_ours.take([1], axis)
        return self._grid.comm.total(values * is_ours)

    def _flattened(self, index: list[Array], shape: checks.Shape) -> Array:
        flat: Any = 0
        for each, size in zip(index, shape, strict=True):
            flat = flat * size + (np.clip(each, 0, size - 1) if self._grid.is_distributed else each)
        return flat

    def _spread(self, pairs: Array, axis: int) -> Array:
        sizes = [2 if each == axis else 1 for each in range(self._grid.ndim)]
        return pairs.reshape(*sizes, pairs.shape[1])

    def _refuse(self, is_bad: Array, fault: str, way_out: str) -> None:
        if is_bad.any():
            raise ValueError(f"{_name(self._positions, is_bad)} {fault}. {way_out}.")


def _read(grid: Grid, points: Any) -> tuple[checks.Shape, Array]:
    """Return the shape of the places' array, and their positions, with a row for each axis."""
    array = checks.real_array(points, "points")
    checks.finite(array, "points")
    if grid.ndim == 1 and array.ndim <= 1:
        array = array[..., None]
    elif array.shape == (0,):
        array = array.reshape(0, grid.ndim)
    if array.shape[-1:] != (grid.ndim,):
        raise ValueError(
            f"points has shape {array.shape}; give shape (m, {grid.ndim}), with a row of "
            "coordinates for each point. np.column_stack makes that from one array per axis."
        )
    positions = np.ascontiguousarray(array.reshape(-1, grid.ndim).T, np.float64)
    for axis, (line, row) in enumerate(zip(grid.axes, positions, strict=True)):
        low, high = line.ends
        is_outside = (row < low - line.slack) | (row > high + line.slack)
        if not line.periodic and is_outside.any():
            raise ValueError(
                f"{_name(positions, is_outside)} lies outside the domain, whose axis {axis} runs "
                f"from {low:g} to {high:g}. Give it in the problem's coordinates, and check "
                "origin and the order of the axes."
            )
    return array.shape[:-1], positions


def _checksum(grid: Grid, values: Array) -> str:
    return hashlib.sha256(values.tobytes()).hexdigest()[:8] if grid.is_distributed else ""


def _locate(line: Axis, x: Array) -> _Along:
    nodes, last = line.coordinates, line.size - 1
    if line.periodic:
        x, nodes = nodes[0] + (x - nodes[0]) % line.length, np.append(nodes, nodes[0] + line.length)
    else:
        x = np.clip(x, *line.ends)
    inner = np.clip(x, nodes[0], nodes[-1])
    if line.periodic or line.boundaries[LOW].kind == "open":  # free space is extrapolated into
        inner = x
    steps = (
        np.interp(x, nodes, np.arange(len(nodes)))
        if line.steps
        else (inner - nodes[0]) / line.spacing
    )
    lower = np.clip(steps.astype(int), 0, max(len(nodes) - 2, 0))
    upper = (lower + 1) % line.size if line.periodic else np.minimum(lower + 1, last)
    ends, shares, beyond = np.array([lower, upper]), steps - lower, x - inner
    for side, is_past in ((0, beyond < 0), (last, beyond > 0)):
        ends[:, is_past], shares[is_past] = side, 0.0
    return _Along(ends, shares, beyond)


def _name(positions: Array, flags: Array) -> str:
    index = int(flags.argmax())
    return f"Point {index}, at ({', '.join(f'{each:g}' for each in positions[:, index])}),"
