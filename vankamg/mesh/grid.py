"""The grid: where its points, faces and boundaries are, and its cells' volumes and areas."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..inputs.checks import Shape
from ..runtime.threads import map_tasks
from .decomposition import Decomposed, Exchange, Slabs, layer
from .geometry import CoordinateSystem

LOW, HIGH = 0, -1  # the two sides of an axis, and the index of the point beside each
BELOW, ABOVE = slice(-1), slice(1, None)  # of n + 1 faces, those below and above the n cells

Values = float | np.ndarray
Result = TypeVar("Result")

_CELLS_PER_BLOCK = 250_000  # fewer would fit the cache better, but threads would wait for Python
# The points of a vertex grid on a pole are all one point. Spacing them this share of their cell's
# radius apart ties them together, and keeps the grid's structure.
_POLE_RADIUS = 1e-4


@dataclass(frozen=True)
class Boundary:
    """The kind of condition at one end of an axis, without its values."""

    kind: str
    gap: int  # half-spacings from the end point to the boundary
    alpha: float = 0.0
    varies: bool = False  # whether alpha varies or is complex; then the medium has its values
    text: str = ""  # what to print for such an alpha

    @property
    def has_value(self) -> bool:
        """Return whether u is given on it."""
        return self.kind in ("dirichlet", "open")

    @property
    def anchors(self) -> bool:
        """Return whether it anchors the solution, so that a constant is not in the null space."""
        return self.has_value or self.alpha > 0 or self.varies

    def __str__(self) -> str:
        if self.kind == "where":
            return "mixed"
        alpha = self.text or f"alpha={self.alpha:g}"
        return f"robin({alpha})" if self.kind == "robin" else self.kind


@dataclass(frozen=True)
class Axis:
    """One axis. If it is stretched, `steps` holds its widths or gaps, of mean `spacing`."""

    size: int
    spacing: float
    boundaries: tuple[Boundary, Boundary]
    origin: float = field(default=0.0, kw_only=True)
    steps: tuple[float, ...] = field(default=(), kw_only=True)

    @property
    def periodic(self) -> bool:
        return self.boundaries[LOW].kind == "periodic"

    @property
    def half_steps(self) -> int:
        """Return the length between the boundaries, in half-spacings."""
        return 2 * (self.size - 1) + self.boundaries[LOW].gap + self.boundaries[HIGH].gap

    @property
    def length(self) -> float:
        return self.half_steps * self.spacing / 2

    @property
    def ends(self) -> tuple[float, float]:
        return self.origin, self.origin + self.length

    @property
    def slack(self) -> float:
        """Return how far rounding, even in single precision, may have moved a boundary."""
        return min(1e-6 * self.length, 0.1 * self.end_step(LOW), 0.1 * self.end_step(HIGH))

    @property
    def coordinates(self) -> np.ndarray:
        gap = self.boundaries[LOW].gap
        if not self.steps:
            return self.origin + (np.arange(self.size) + gap / 2) * self.spacing
        return self.origin + np.cumsum([gap * self.steps[0] / 2, *np.add(*self.reaches)[1:-1]])

    @functools.cached_property
    def reaches(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances from each of the n + 1 faces to the points below and above it."""
        low, high = self.boundaries
        halves = np.array(self.steps or np.full(self.half_steps // 2 or 1, self.spacing)) / 2
        if low.gap == 1 or not self.half_steps:
            padded = np.pad(halves, 1, "wrap" if self.periodic else "constant")
            return padded[BELOW], padded[ABOVE]
        on_boundaries = int(not low.gap), int(not high.gap)
        halves = np.pad(halves, on_boundaries, "wrap" if self.periodic else "constant")
        return halves, halves

    @property
    def edges(self) -> np.ndarray:
        """Return the positions of the faces."""
        (behind, ahead), points = self.reaches, self.coordinates
        return np.append(points - ahead[BELOW], points[-1] + behind[-1])

    def end_step(self, side: int) -> float:
        return self.steps[side] if self.steps else self.spacing

    def end_width(self, side: int) -> float:
        """Return the end cell's width in spacings: a half if its point is on the boundary."""
        on_boundary = self.boundaries[side].gap == 0 and not self.periodic
        return 0.5 if on_boundary and self.half_steps else 1.0

    @property
    def widths(self) -> np.ndarray:
        """Return the widths of the cells, in spacings."""
        if self.steps:
            behind, ahead = self.reaches
            return (ahead[BELOW] + behind[ABOVE]) / self.spacing
        widths = np.ones(self.size)
        widths[LOW] *= self.end_width(LOW)
        widths[HIGH] *= self.end_width(HIGH)
        return widths

    @property
    def is_even(self) -> bool:
        """Return whether both end cells are whole."""
        return self.end_width(LOW) == self.end_width(HIGH) == 1

    def boundary_width(self, side: int) -> float:
        """Return the thickness of the cell beside a boundary."""
        opposite = self.end_width(~side) if self.size == 1 else 1.0
        return self.spacing * self.end_width(side) * opposite

    def boundary_distance(self, side: int) -> float:
        return self.boundaries[side].gap * self.end_step(side) / 2

    def boundary_law(self, side: int, k: Any, alpha: Any = None) -> tuple[Any, Any]:
        """Return `(conductance, gain)`. The inflow is `gain * value - conductance * u`."""
        boundary, distance = self.boundaries[side], self.boundary_distance(side)
        if boundary.has_value:
            return k / distance, k / distance
        if alpha is None:
            alpha = boundary.alpha
            gain = k / (k + alpha * distance) if alpha * distance else 1.0
        else:
            gain = quotient(k, k + alpha * distance, otherwise=1.0)
        return alpha * gain, gain


@dataclass(frozen=True)
class Grid(Decomposed):
    """The axes of the whole grid, and how ranks divide it."""

    axes: tuple[Axis, ...]
    slabs: Slabs
    geometry: CoordinateSystem | None = field(default=None, kw_only=True)  # None is Cartesian

    @classmethod
    def whole(cls, axes: Sequence[Axis], geometry: CoordinateSystem | None = None) -> Grid:
        """Return a grid that one process holds."""
        return cls(tuple(axes), Slabs.whole(axes[0].size), geometry=geometry)

    @functools.cached_property
    def shape(self) -> Shape:  # type: ignore[override]
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def plane_size(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def is_open(self) -> bool:
        """Return whether free space lies round the grid. All boundaries are open, or none is."""
        return self.axes[0].boundaries[LOW].kind == "open"

    @property
    def all_planes(self) -> slice:
        return slice(0, self.slabs.count)

    @property
    def is_regular(self) -> bool:
        """Return whether the grid is Cartesian and evenly spaced."""
        return self.geometry is None and not any(axis.steps for axis in self.axes)

    @property
    def coordinates(self) -> list[np.ndarray]:
        return [self.local(axis.coordinates, index) for index, axis in enumerate(self.axes)]

    @property
    def poles(self) -> list[int]:
        """Return the sides of axis 0 whose boundaries have no area: r = 0, or a pole."""
        if self.geometry is None:
            return []
        ends, limits, slack = self.axes[0].ends, self.geometry.limits, self.axes[0].slack
        return [side for side in (LOW, HIGH) if abs(ends[side] - limits[side]) <= slack]

    @property
    def volume_unit(self) -> float:
        """Return the physical volume that `volumes` counts as one."""
        unit = math.prod(axis.spacing for axis in self.axes)
        is_ring = self.geometry is not None and self.geometry.angle is None
        return 2 * math.pi * unit if is_ring else unit

    def face_shape(self, axis: int | None, cells: Shape = ()) -> Shape:
        """Return the shape of the faces across an axis, round these cells or this rank's."""
        return tuple(size + (each == axis) for each, size in enumerate(cells or self.local_shape))

    def block_shape(self, planes: slice) -> Shape:
        """Return the shape of a run of planes."""
        return (planes.stop - planes.start, *self.local_shape[1:])

    def face_numbers(self, axis: int) -> np.ndarray:
        """Return the global numbers of this rank's faces across an axis."""
        return np.arange(self.local_shape[axis] + 1) + self.offset[axis]

    def positions(self, faces: int | None) -> list[np.ndarray]:
        """Return the coordinates of the points, or of the faces across an evenly spaced axis."""
        lines = self.coordinates
        if faces is not None:
            line = self.axes[faces]
            lines[faces] = line.origin + self.face_numbers(faces) * line.spacing
        return lines

    def points_at(self, cells: Any) -> np.ndarray:
        """Return the positions of some of this rank's points, with a row for each axis."""
        return np.array(list(map(np.take, self.coordinates, cells)))

    def as_mesh(self, positions: np.ndarray) -> list[np.ndarray]:
        """Return positions as a user's function expects them: inside, and with the grid's axes."""
        return [each.reshape(-1, *[1] * (self.ndim - 1)) for each in self.within(positions)]

    def cells_to_faces(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Return the mean of the two cells at each face across the whole of an axis."""
        ends = [(int(each == axis),) * 2 for each in range(self.ndim)]
        padded = np.pad(values.astype(float), ends, "wrap" if self.axes[axis].periodic else "edge")
        return (padded[layer(axis, BELOW)] + padded[layer(axis, ABOVE)]) / 2

    def along(self, values: np.ndarray, axis: int) -> np.ndarray:
        """Reshape a 1D array to broadcast along an axis."""
        return values.reshape([-1 if other == axis else 1 for other in range(self.ndim)])

    def widths(self, axis: int) -> np.ndarray:
        return self.along(self.local(self.axes[axis].widths, axis), axis)

    def volumes(self, planes: slice = slice(None)) -> np.ndarray:
        """Return the cells' volumes over `volume_unit`, as an array that broadcasts."""
        volumes = self._section(None, planes)
        return volumes if self.geometry is None else volumes * self._radii[0][planes]

    def areas(self, axis: int) -> np.ndarray:
        """Return the areas of the faces across an axis, in the units of `volumes` per length."""
        areas = self.sections(axis)
        if self.geometry is None or axis == self.geometry.angle:
            return areas
        return areas * self._radii[0 if axis else 1]

    def factors(self, across: int | None) -> list[np.ndarray]:
        """Return a 1D factor for each axis: of the volumes, or of the areas over the distances."""
        factors = [self.local(axis.widths, index) for index, axis in enumerate(self.axes)]
        if across is not None:
            line = self.axes[across]
            distances = (
                np.add(*line.reaches) if line.steps else np.full(line.size + 1, line.spacing)
            )
            factors[across] = quotient(1 / line.spacing, distances)[self.face_numbers(across)]
        if self.geometry is not None:
            in_cells, on_faces, at_points = map(np.ravel, self._radii)
            is_angle = across is not None and across == self.geometry.angle
            radii = quotient(1.0, at_points) if is_angle else on_faces if across == 0 else in_cells
            factors[0] = factors[0] * radii
        return factors

    def sections(self, axis: int) -> np.ndarray:
        """Return the `areas` that the faces would have at a radius of one."""
        return self._section(axis) * (1 / self.axes[axis].spacing)

    def scales(self, axis: int) -> np.ndarray:
        """Return the scale factor of an axis at the points: the length of a unit of it."""
        is_angle = self.geometry is not None and axis == self.geometry.angle
        return self._radii[2] if is_angle else np.ones((1,) * self.ndim)

    def _section(self, across: int | None, planes: slice = slice(None)) -> np.ndarray:
        widths = (in_planes(each, planes) for axis, each in self._uneven_widths if axis != across)
        return functools.reduce(np.multiply, widths, np.ones((1,) * self.ndim))

    @functools.cached_property
    def _uneven_widths(self) -> list[tuple[int, np.ndarray]]:
        axes = enumerate(self.axes)
        return [(a, self.widths(a)) for a, axis in axes if axis.steps or not axis.is_even]

    @functools.cached_property
    def _radii(self) -> list[np.ndarray]:
        """Return the radius along axis 0: in the mean over cells, on faces, and at points."""
        assert self.geometry is not None
        line, radius = self.axes[0], self.geometry.radius
        edges = line.edges
        cells = radius((edges[BELOW] + edges[ABOVE]) / 2, np.diff(edges))
        faces, points = np.array(radius(edges)), radius(line.coordinates)
        faces[self.poles] = 0.0
        points = np.maximum(points, _POLE_RADIUS * cells)
        ours = self.local(cells, 0), faces[self.face_numbers(0)], self.local(points, 0)
        return [self.along(values, 0) for values in ours]

    def boundaries(self, planes: slice = slice(None)) -> Iterator[tuple[int, int]]:
        """Yield the axis and side of each boundary that this rank touches, unless periodic."""
        for axis, line in enumerate(self.axes if self.slabs.count else ()):
            if not line.periodic:
                owned = self.owned(axis, planes)
                if owned.start == 0:
                    yield axis, LOW
                if owned.stop == line.size:
                    yield axis, HIGH

    def beyond(self, array: np.ndarray) -> list[np.ndarray]:
        """Return the planes just below and above this rank's array; zeros beyond a boundary."""
        size, periodic, planes = self.shape[0], self.axes[0].periodic, []
        for index in (self.slabs.first - 1, self.slabs.stop):
            wanted = np.array([index % size] if periodic or 0 <= index < size else [], int)
            plane = Exchange(self.slabs, wanted)(array)
            planes.append(plane if wanted.size else np.zeros((1, *array.shape[1:]), array.dtype))
        return planes

    def widened(self, cells: np.ndarray) -> np.ndarray:
        """Return a mask with the cells that touch it, if only at a corner. This is collective."""
        for axis in range(self.ndim):
            faces = np.logical_or(*Neighbours(self, cells).sides(self.all_planes, axis))
            cells = faces[layer(axis, BELOW)] | faces[layer(axis, ABOVE)]
        return cells

    def within(self, positions: np.ndarray) -> np.ndarray:
        """Return positions, a row for each axis, wrapped or clipped to lie inside the domain."""
        moved = positions.copy()
        for row, line in zip(moved, self.axes, strict=True):
            low, high = line.ends
            if line.periodic:
                row += line.length * (1.0 * (row < low) - (row >= high))
            else:  # rounding must not put a boundary beyond the user's own
                rounding = min(1e-15 * max(abs(low), abs(high)), line.length / 2)
                np.clip(row, low + rounding, high - rounding, out=row)
        return moved

    def blocks(self, planes: slice, multiple: int = 1) -> list[slice]:
        """Cut a run of planes into blocks, for threads to work on."""
        step = multiple * max(1, _CELLS_PER_BLOCK // (multiple * self.plane_size))
        firsts = range(planes.start, planes.stop, step)
        return [slice(first, min(first + step, planes.stop)) for first in firsts]

    def each_block(self, function: Callable[[slice], Result]) -> list[Result]:
        """Return `function` of each block of this rank's planes, computed on all threads."""
        blocks = self.blocks(self.all_planes)
        return map_tasks(lambda index: function(blocks[index]), len(blocks), self.local_size)


class Neighbours:
    """An array over this rank's cells with its halo, which is zero beyond a boundary."""

    def __init__(self, grid: Grid, array: np.ndarray) -> None:
        self._grid, self.array, self.beyond = grid, array, grid.beyond(array)

    def around(self, planes: slice, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the layer below a run of planes along an axis, the run, and the layer above."""
        array, (low, high) = self.array, self.beyond
        inner = array[planes]
        if axis:
            low, high = inner[layer(axis, slice(-1, None))], inner[layer(axis, slice(1))]
            if not self._grid.axes[axis].periodic:
                low = high = np.zeros_like(low)
            return low, inner, high
        low = array[planes.start - 1 : planes.start] if planes.start else low
        high = array[planes.stop : planes.stop + 1] if planes.stop < len(array) else high
        return low, inner, high

    def take(self, cells: np.ndarray) -> np.ndarray:
        """Return the values at some indices, a row for each axis, which may lie in the halo."""
        if not self.array.size:
            return np.zeros(cells.shape[1], self.array.dtype)
        rows, shape = cells[0], self.array.shape
        within = np.ravel_multi_index(tuple(cells), shape, "wrap")
        values = self.array.flat[within]
        for plane, is_there in zip(self.beyond, (rows < 0, rows >= shape[0]), strict=True):
            values[is_there] = plane.take(within[is_there] % plane.size)
        for axis, line in enumerate(self._grid.axes[1:], 1):
            if not line.periodic:
                values[(cells[axis] < 0) | (cells[axis] >= line.size)] = 0
        return values

    def sides(self, planes: slice, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the values below and above each face across an axis."""
        padded = np.concatenate(self.around(planes, axis), axis)
        return padded[layer(axis, BELOW)], padded[layer(axis, ABOVE)]


def in_planes(values: Values, planes: slice) -> Any:
    """Return a run of planes of an array that broadcasts to the grid, or a number as it is."""
    return values[planes] if isinstance(values, np.ndarray) and len(values) != 1 else values


def on_faces(values: Values, planes: slice, axis: int) -> Any:
    """Do as `in_planes`, for values on the faces across an axis."""
    return in_planes(values, slice(planes.start, planes.stop + (axis == 0)))


def quotient(top: Any, bottom: Any, otherwise: float = 0.0) -> np.ndarray:
    """Return `top / bottom` wherever `bottom` is above zero or, if it is complex, not zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, np.result_type(top, bottom, float))
    is_defined = bottom != 0 if np.iscomplexobj(bottom) else bottom > 0
    return np.divide(top, bottom, out=out, where=is_defined)
