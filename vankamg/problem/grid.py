"""Where the points and the walls are."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..runtime.slabs import Exchange, Slabs, Team
from ..runtime.threads import map_tasks
from . import checks
from .conditions import Condition, Dirichlet, Periodic, Robin

LOW, HIGH = 0, -1  # the two sides of an axis, and the index of the point beside each
BELOW, ABOVE = slice(-1), slice(1, None)  # of n + 1 faces, those below and above the n cells

Values = float | np.ndarray
Result = TypeVar("Result")

_CELLS_PER_BLOCK = 100_000


@dataclass(frozen=True)
class Wall:
    kind: str
    gap: int  # half-spacings from the end point to the wall
    alpha: float = 0.0

    @classmethod
    def of(cls, condition: Condition, centering: str, side: int) -> Wall:
        beyond = isinstance(condition, Dirichlet) or (
            isinstance(condition, Periodic) and side == HIGH
        )
        gap = 1 if centering == "cell" else 2 * beyond
        alpha = condition.alpha if isinstance(condition, Robin) else 0.0
        return cls(type(condition).__name__.lower(), gap, alpha)

    @classmethod
    def pair(cls, conditions: tuple[Condition, Condition], centering: str) -> tuple[Wall, Wall]:
        low, high = conditions
        return cls.of(low, centering, LOW), cls.of(high, centering, HIGH)

    @property
    def holds(self) -> bool:
        """Whether it ties the solution to a value."""
        return self.kind == "dirichlet" or self.alpha > 0

    def __str__(self) -> str:
        return f"robin(alpha={self.alpha:g})" if self.kind == "robin" else self.kind


@dataclass(frozen=True)
class Axis:
    size: int
    spacing: float
    walls: tuple[Wall, Wall]

    @property
    def periodic(self) -> bool:
        return self.walls[LOW].kind == "periodic"

    @property
    def half_steps(self) -> int:
        """The length from wall to wall, in half-spacings."""
        return 2 * (self.size - 1) + self.walls[LOW].gap + self.walls[HIGH].gap

    @property
    def length(self) -> float:
        return self.half_steps * self.spacing / 2

    @property
    def coordinates(self) -> np.ndarray:
        return (np.arange(self.size) + self.walls[LOW].gap / 2) * self.spacing

    def end_width(self, side: int) -> float:
        """A point on a wall owns half a cell, unless it is alone between two."""
        on_wall = self.walls[side].gap == 0 and not self.periodic
        return 0.5 if on_wall and self.half_steps else 1.0

    @property
    def widths(self) -> np.ndarray:
        widths = np.ones(self.size)
        widths[LOW] *= self.end_width(LOW)
        widths[HIGH] *= self.end_width(HIGH)
        return widths

    @property
    def is_even(self) -> bool:
        """Whether every point owns a whole cell."""
        return self.end_width(LOW) == self.end_width(HIGH) == 1

    def wall_width(self, side: int) -> float:
        """The thickness of the cell beside a wall."""
        opposite = self.end_width(~side) if self.size == 1 else 1.0
        return self.spacing * self.end_width(side) * opposite

    def wall_law(self, side: int, k: Any) -> tuple[Any, Any]:
        """`(conductance, gain)`: the flux that enters is `gain * value - conductance * u`."""
        wall = self.walls[side]
        distance = wall.gap * self.spacing / 2
        if wall.kind == "dirichlet":
            return k / distance, k / distance
        gain = k / (k + wall.alpha * distance) if wall.alpha * distance else 1.0
        return wall.alpha * gain, gain


@dataclass(frozen=True)
class Grid:
    """The axes of the whole grid, and the rows of axis 0 that this process holds."""

    axes: tuple[Axis, ...]
    slabs: Slabs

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
    def team(self) -> Team:
        return self.slabs.team

    @property
    def all_planes(self) -> slice:
        return slice(0, self.slabs.count)

    def local(self, values: np.ndarray, axis: int) -> np.ndarray:
        """This process's part of values along an axis."""
        return values if axis else values[self.slabs.rows]

    def along(self, values: np.ndarray, axis: int) -> np.ndarray:
        """A 1D array shaped to broadcast along an axis."""
        return values.reshape([-1 if other == axis else 1 for other in range(self.ndim)])

    def widths(self, axis: int) -> np.ndarray:
        return self.along(self.local(self.axes[axis].widths, axis), axis)

    def volumes(self) -> np.ndarray:
        """The share of a whole cell that each point owns, as an array that broadcasts."""
        uneven = [self.widths(a) for a, axis in enumerate(self.axes) if not axis.is_even]
        return functools.reduce(np.multiply, uneven, np.ones((1,) * self.ndim))

    def walls(self, planes: slice | None = None) -> Iterator[tuple[int, int]]:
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


def layer(axis: int, index: int | slice) -> tuple[Any, ...]:
    """The index that picks a layer, or a run of layers, across an axis."""
    return (*[slice(None)] * axis, index, ...)
