"""Where the points and the walls are."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..inputs import checks
from ..runtime.threads import map_tasks
from .conditions import Condition, Dirichlet, Open, Periodic, Robin
from .decomposition import Communicator, Exchange, Slabs
from .geometry import Geometry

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
    kind: str
    gap: int  # half-spacings from the end point to the wall
    alpha: float = 0.0
    varies: bool = False  # alpha does, and its values are the medium's

    @classmethod
    def of(cls, condition: Condition, centering: str, side: int) -> Boundary:
        if isinstance(condition, Open):
            return cls("open", 2)
        beyond = isinstance(condition, Dirichlet) or (
            isinstance(condition, Periodic) and side == HIGH
        )
        gap = 1 if centering == "cell" else 2 * beyond
        alpha = condition.alpha if isinstance(condition, Robin) else 0.0
        if not isinstance(alpha, float):
            return cls("robin", gap, varies=True)
        return cls(type(condition).__name__.lower(), gap, alpha)

    @classmethod
    def pair(
        cls, conditions: tuple[Condition, Condition], centering: str
    ) -> tuple[Boundary, Boundary]:
        low, high = conditions
        return cls.of(low, centering, LOW), cls.of(high, centering, HIGH)

    @property
    def has_value(self) -> bool:
        return self.kind in ("dirichlet", "open")

    @property
    def holds(self) -> bool:
        """Whether it ties the solution to a value."""
        return self.has_value or self.alpha > 0 or self.varies

    def __str__(self) -> str:
        alpha = "alpha varies" if self.varies else f"alpha={self.alpha:g}"
        return f"robin({alpha})" if self.kind == "robin" else self.kind


@dataclass(frozen=True)
class Axis:
    """A stretched axis has `steps`, its cells' widths or its points' gaps, of mean `spacing`."""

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
        """The length from wall to wall, in half-spacings."""
        return 2 * (self.size - 1) + self.boundaries[LOW].gap + self.boundaries[HIGH].gap

    @property
    def length(self) -> float:
        return self.half_steps * self.spacing / 2

    @property
    def ends(self) -> tuple[float, float]:
        return self.origin, self.origin + self.length

    @property
    def slack(self) -> float:
        """How far rounding, even in float32, may have moved a wall."""
        return min(1e-6 * self.length, 0.1 * self.end_step(LOW), 0.1 * self.end_step(HIGH))

    @property
    def coordinates(self) -> np.ndarray:
        if not self.steps:
            return (
                self.origin + (np.arange(self.size) + self.boundaries[LOW].gap / 2) * self.spacing
            )
        first = self.boundaries[LOW].gap * self.steps[0] / 2
        return self.origin + np.cumsum([first, *np.add(*self.reaches)[1:-1]])

    @functools.cached_property
    def reaches(self) -> tuple[np.ndarray, np.ndarray]:
        """From each of the n + 1 faces, the distances to the points below and above it."""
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
        """The positions of the faces."""
        (behind, ahead), points = self.reaches, self.coordinates
        return np.append(points - ahead[BELOW], points[-1] + behind[-1])

    def end_step(self, side: int) -> float:
        return self.steps[side] if self.steps else self.spacing

    def end_width(self, side: int) -> float:
        """A point on a wall owns half a cell, unless it is alone between two."""
        on_boundary = self.boundaries[side].gap == 0 and not self.periodic
        return 0.5 if on_boundary and self.half_steps else 1.0

    @property
    def widths(self) -> np.ndarray:
        """Of the cells, in spacings."""
        if self.steps:
            behind, ahead = self.reaches
            return (ahead[BELOW] + behind[ABOVE]) / self.spacing
        widths = np.ones(self.size)
        widths[LOW] *= self.end_width(LOW)
        widths[HIGH] *= self.end_width(HIGH)
        return widths

    @property
    def is_even(self) -> bool:
        """Whether no point has half a cell for lying on a wall."""
        return self.end_width(LOW) == self.end_width(HIGH) == 1

    def boundary_width(self, side: int) -> float:
        """The thickness of the cell beside a wall."""
        opposite = self.end_width(~side) if self.size == 1 else 1.0
        return self.spacing * self.end_width(side) * opposite

    def boundary_distance(self, side: int) -> float:
        return self.boundaries[side].gap * self.end_step(side) / 2

    def boundary_law(self, side: int, k: Any, alpha: Any = None) -> tuple[Any, Any]:
        """`(conductance, gain)`: the flux that enters is `gain * value - conductance * u`."""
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
class Grid:
    """The axes of the whole grid, and the rows of axis 0 that this process holds."""

    axes: tuple[Axis, ...]
    slabs: Slabs
    geometry: Geometry | None = field(default=None, kw_only=True)  # None is Cartesian

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @functools.cached_property
    def local_shape(self) -> tuple[int, ...]:
        return (self.slabs.count, *self.shape[1:])

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def plane_size(self) -> int:
        return math.prod(self.shape[1:])

    @property
    def comm(self) -> Communicator:
        return self.slabs.comm

    @property
    def all_planes(self) -> slice:
        return slice(0, self.slabs.count)

    @property
    def is_regular(self) -> bool:
        """Whether it is Cartesian and evenly spaced."""
        return self.geometry is None and not any(axis.steps for axis in self.axes)

    @property
    def coordinates(self) -> list[np.ndarray]:
        return [self.local(axis.coordinates, index) for index, axis in enumerate(self.axes)]

    @property
    def poles(self) -> list[int]:
        """The sides of axis 0 whose walls have no area."""
        if self.geometry is None:
            return []
        ends, limits, slack = self.axes[0].ends, self.geometry.limits, self.axes[0].slack
        return [side for side in (LOW, HIGH) if abs(ends[side] - limits[side]) <= slack]

    def face_shape(self, axis: int) -> tuple[int, ...]:
        return tuple(size + (index == axis) for index, size in enumerate(self.local_shape))

    def face_numbers(self, axis: int) -> np.ndarray:
        """Of this process's faces across an axis, in the whole grid."""
        return np.arange(self.local_shape[axis] + 1) + (0 if axis else self.slabs.first)

    def local(self, values: np.ndarray, axis: int) -> np.ndarray:
        """This process's part of values along an axis."""
        return values if axis else values[self.slabs.rows]

    def along(self, values: np.ndarray, axis: int) -> np.ndarray:
        """A 1D array shaped to broadcast along an axis."""
        return values.reshape([-1 if other == axis else 1 for other in range(self.ndim)])

    def widths(self, axis: int) -> np.ndarray:
        return self.along(self.local(self.axes[axis].widths, axis), axis)

    def volumes(self, planes: slice = slice(None)) -> np.ndarray:
        """What each point owns, over the product of the spacings, as an array that broadcasts."""
        volumes = self._section(None, planes)
        return volumes if self.geometry is None else volumes * self._radii[0][planes]

    def areas(self, axis: int) -> np.ndarray:
        """Of the faces across an axis, in the units of `volumes` per length."""
        areas = self._section(axis) * (1 / self.axes[axis].spacing)
        if self.geometry is None or axis == self.geometry.angle:
            return areas
        return areas * self._radii[0 if axis else 1]

    def scales(self, axis: int) -> np.ndarray:
        """The length of a unit of an axis's coordinate, at the points."""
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
        """The mean in each cell along axis 0, the value on each face, and that at each point."""
        assert self.geometry is not None
        line, radius = self.axes[0], self.geometry.radius
        edges = line.edges
        cells = radius((edges[BELOW] + edges[ABOVE]) / 2, np.diff(edges))
        faces, points = np.array(radius(edges)), radius(line.coordinates)
        faces[self.poles] = 0.0
        rows, points = self.slabs.rows, np.maximum(points, _POLE_RADIUS * cells)
        ours = cells[rows], faces[self.face_numbers(0)], points[rows]
        return [self.along(values, 0) for values in ours]

    def boundaries(self, planes: slice | None = None) -> Iterator[tuple[int, int]]:
        """The axis and side of each real wall that our planes, or a run of them, touch."""
        first, stop, _ = (planes or slice(None)).indices(self.slabs.count)
        touches = {
            LOW: self.slabs.first + first == 0,
            HIGH: self.slabs.first + stop == self.shape[0],
        }
        for index, axis in enumerate(self.axes):
            for side in (LOW, HIGH):
                if self.slabs.count and not axis.periodic and (index or touches[side]):
                    yield index, side

    def beyond(self, array: np.ndarray) -> list[np.ndarray]:
        """The planes just below and above this process's array, or zeros beyond a wall."""
        size, periodic, planes = self.shape[0], self.axes[0].periodic, []
        for index in (self.slabs.first - 1, self.slabs.stop):
            wanted = np.array([index % size] if periodic or 0 <= index < size else [], int)
            plane = Exchange(self.slabs, wanted)(array)
            planes.append(plane if wanted.size else np.zeros((1, *array.shape[1:]), array.dtype))
        return planes

    def blocks(self, planes: slice, multiple: int = 1) -> list[slice]:
        """A run of planes, cut into runs that fit the cache."""
        step = multiple * max(1, _CELLS_PER_BLOCK // (multiple * self.plane_size))
        firsts = range(planes.start, planes.stop, step)
        return [slice(first, min(first + step, planes.stop)) for first in firsts]

    def each_block(self, function: Callable[[slice], Result]) -> list[Result]:
        """`function` of each block of our planes, on all threads."""
        blocks, work = self.blocks(self.all_planes), self.slabs.count * self.plane_size
        return map_tasks(lambda index: function(blocks[index]), len(blocks), work)

    def require_finite(
        self, values: Values, name: str, where: np.ndarray | None = None, *, signed: bool = True
    ) -> None:
        """Raise at the first bad value, giving its index in the whole grid."""
        checks.finite(values, name, where, first_row=self.slabs.first, signed=signed)


class Neighbours:
    """An array over this process's cells, and the layers next to any run of its planes."""

    def __init__(self, grid: Grid, array: np.ndarray) -> None:
        self._grid, self.array, self._beyond = grid, array, grid.beyond(array)

    def around(self, planes: slice, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The layer below along an axis, the planes, and the layer above; zeros beyond a wall."""
        array, (low, high) = self.array, self._beyond
        inner = array[planes]
        if axis:
            low, high = inner[layer(axis, slice(-1, None))], inner[layer(axis, slice(1))]
            if not self._grid.axes[axis].periodic:
                low = high = np.zeros_like(low)
            return low, inner, high
        low = array[planes.start - 1 : planes.start] if planes.start else low
        return (
            low,
            inner,
            array[planes.stop : planes.stop + 1] if planes.stop < len(array) else high,
        )

    def sides(self, planes: slice, axis: int) -> tuple[np.ndarray, np.ndarray]:
        """The values below and above each face across an axis."""
        padded = np.concatenate(self.around(planes, axis), axis)
        return padded[layer(axis, BELOW)], padded[layer(axis, ABOVE)]


def in_planes(values: Values, planes: slice) -> Any:
    """A run of planes of a number, or of an array that broadcasts to the grid."""
    return values[planes] if isinstance(values, np.ndarray) and len(values) != 1 else values


def on_faces(values: Values, planes: slice, axis: int) -> Any:
    """`in_planes`, for values on the faces across an axis."""
    return in_planes(values, slice(planes.start, planes.stop + (axis == 0)))


def quotient(top: Any, bottom: Any, otherwise: float = 0.0) -> np.ndarray:
    """`top / bottom` wherever `bottom` is above zero or, if it is complex, not zero."""
    out = np.full(np.broadcast(top, bottom).shape, otherwise, np.result_type(top, bottom, float))
    return np.divide(
        top, bottom, out=out, where=bottom != 0 if np.iscomplexobj(bottom) else bottom > 0
    )


def layer(axis: int, index: int | slice) -> tuple[Any, ...]:
    """The index that picks a layer, or a run of layers, across an axis."""
    return (*[slice(None)] * axis, index, ...)
