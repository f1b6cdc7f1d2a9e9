"""Where the points and the walls are."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..runtime.slabs import Fetch, Slabs
from .conditions import Condition, Dirichlet, Periodic, Robin

LOW, HIGH = 0, -1  # the two sides of an axis, and the index of the point beside each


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
        uneven = [self.widths(a) for a, axis in enumerate(self.axes) if axis.widths.min() < 1]
        return functools.reduce(np.multiply, uneven, np.ones((1,) * self.ndim))

    def walls(self) -> Iterator[tuple[int, int]]:
        """The axis and side of each real wall that this process's rows touch."""
        touches = {LOW: self.slabs.first == 0, HIGH: self.slabs.stop == self.shape[0]}
        for index, axis in enumerate(self.axes):
            for side in (LOW, HIGH):
                if self.slabs.count and not axis.periodic and (index or touches[side]):
                    yield index, side

    def padded(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The array with the next layer on both sides, or zeros beyond a wall."""
        low, high = self.beyond(array, axis)
        return np.concatenate([low, array, high], axis)

    def beyond(self, array: np.ndarray, axis: int) -> list[np.ndarray]:
        """The layers just below and above this process's array, or zeros beyond a wall."""
        size, periodic = self.shape[axis], self.axes[axis].periodic
        layers = []
        for index in (-1, size) if axis else (self.slabs.first - 1, self.slabs.stop):
            wanted = np.array([index % size] if periodic or 0 <= index < size else [], int)
            layer = array.take(wanted, axis) if axis else Fetch(self.slabs, wanted)(array)
            shape = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
            layers.append(layer if wanted.size else np.zeros(shape, array.dtype))
        return layers


def layer(axis: int, index: int | slice) -> tuple[Any, ...]:
    """The index that picks a layer, or a run of layers, across an axis."""
    return (*[slice(None)] * axis, index, ...)
