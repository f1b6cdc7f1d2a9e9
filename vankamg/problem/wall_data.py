"""The values on the walls, as numbers or arrays."""

import contextlib
import inspect
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .conditions import Condition, wall_value
from .grid import HIGH, LOW, Grid

# By axis and side. Arrays cover this process's rows. Walls with zero data have no entry.
WallData = dict[tuple[int, int], float | np.ndarray]


def evaluate_walls(grid: Grid, pairs: Sequence[tuple[Condition, Condition]]) -> WallData:
    data: WallData = {}
    for axis, pair in enumerate(pairs):
        for side in (LOW, HIGH):
            name = f"bc's value on the {'low' if side == LOW else 'high'} wall of axis {axis}"
            value = wall_value(pair[side])
            if callable(value):
                value = _call(value, name, _wall_points(grid, axis, side))
            values = _shaped(checks.real_array(value, name), name, grid, axis)
            checks.finite(values, name, first_row=grid.slabs.first if axis else 0)
            if np.any(values):
                data[axis, side] = values
    return data


def agree_on_walls(grid: Grid, data: WallData) -> None:
    """Raise if ranks were given different numbers for a wall. Arrays are each rank's own."""
    if not grid.slabs.is_distributed:
        return
    everyone = grid.team.gather({wall: _as_number(values) for wall, values in data.items()})
    for wall in sorted({wall for theirs in everyone for wall in theirs}):
        numbers = {theirs.get(wall, 0.0) for theirs in everyone}
        if len(numbers) > 1 and None not in numbers:
            raise ValueError(
                f"bc's value on a wall of axis {wall[0]} differs between ranks: "
                f"{', '.join(sorted(map(str, numbers)))}. Pass one number on all, or arrays."
            )


def whole_walls(grid: Grid, data: WallData) -> dict[tuple[int, int], np.ndarray]:
    """Every rank's part of each wall that has data, joined up. Walls are small."""
    whole = {}
    for wall in sorted({wall for theirs in grid.team.gather(list(data)) for wall in theirs}):
        ours = np.broadcast_to(data.get(wall, 0.0), wall_shape(grid.local_shape, wall[0]))
        whole[wall] = np.concatenate(grid.team.gather(ours)) if wall[0] else ours
    return whole


def _as_number(values: float | np.ndarray) -> float | None:
    return values if isinstance(values, float) else None


def wall_shape(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]


def _call(function: Callable[..., ArrayLike], name: str, points: list[np.ndarray]) -> ArrayLike:
    try:
        with contextlib.suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(function).bind(*points)
    except TypeError:
        raise TypeError(
            f"{name} is a function, which must take one argument per axis ({len(points)})."
        ) from None
    return function(*points)


def _wall_points(grid: Grid, axis: int, side: int) -> list[np.ndarray]:
    lines = [grid.local(each.coordinates, index) for index, each in enumerate(grid.axes)]
    lines[axis] = np.array([0.0 if side == LOW else grid.axes[axis].length])
    return [points.squeeze(axis) for points in np.meshgrid(*lines, indexing="ij")]


def _shaped(values: np.ndarray, name: str, grid: Grid, axis: int) -> float | np.ndarray:
    if values.ndim == grid.ndim and values.shape[axis] == 1:
        values = values.squeeze(axis)
    if axis and values.shape == wall_shape(grid.shape, axis):
        values = values[grid.slabs.rows]
    return checks.number_or_array(values, name, wall_shape(grid.local_shape, axis))
