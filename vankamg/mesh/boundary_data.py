"""The values on the walls, as numbers or arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..inputs import checks
from .conditions import Condition, Robin, boundary_value
from .grid import HIGH, LOW, Grid

# By axis and side. Arrays cover this process's rows. Walls with zero data have no entry.
BoundaryData = dict[tuple[int, int], float | np.ndarray]


def evaluate_boundaries(grid: Grid, pairs: Sequence[tuple[Condition, Condition]]) -> BoundaryData:
    data: BoundaryData = {}
    for axis, pair in enumerate(pairs):
        for side in (LOW, HIGH):
            if type(value := boundary_value(pair[side])) is float and not value:
                continue
            values = _evaluate(grid, value, "value", axis, side)
            if np.any(values):
                data[axis, side] = values
    if any((0, side) in data for side in grid.poles):
        raise ValueError("bc gives a flux through r = 0 or a pole; make that wall 'neumann'.")
    return data


def evaluate_alphas(grid: Grid, pairs: Sequence[tuple[Condition, Condition]]) -> BoundaryData:
    """Of the Robin walls whose alpha varies."""
    return {
        (axis, side): _evaluate(grid, boundary.alpha, "alpha", axis, side)
        for axis, pair in enumerate(pairs)
        for side in (LOW, HIGH)
        if isinstance(boundary := pair[side], Robin) and not isinstance(boundary.alpha, float)
    }


def agree_on_boundaries(grid: Grid, data: Mapping[Any, float | np.ndarray]) -> None:
    """Raise if ranks were given different numbers for a wall. Arrays are each rank's own."""
    if not grid.slabs.is_distributed:
        return
    everyone = grid.comm.gather({boundary: _as_number(values) for boundary, values in data.items()})
    for boundary in sorted({boundary for theirs in everyone for boundary in theirs}):
        numbers = {theirs.get(boundary, 0.0) for theirs in everyone}
        if len(numbers) > 1 and None not in numbers:
            raise ValueError(
                f"bc's value on a wall of axis {boundary[0]} differs between ranks: "
                f"{', '.join(sorted(map(str, numbers)))}. Pass one number on all, or arrays."
            )


def whole_boundaries(grid: Grid, data: BoundaryData) -> dict[tuple[int, int], np.ndarray]:
    """Every rank's part of each wall that has data, joined up. Walls are small."""
    whole = {}
    for boundary in sorted(
        {boundary for theirs in grid.comm.gather(list(data)) for boundary in theirs}
    ):
        ours = np.broadcast_to(
            data.get(boundary, 0.0), boundary_shape(grid.local_shape, boundary[0])
        )
        whole[boundary] = np.concatenate(grid.comm.gather(ours)) if boundary[0] else ours
    return whole


def _as_number(values: float | np.ndarray) -> float | None:
    return None if isinstance(values, np.ndarray) else values


def boundary_shape(shape: tuple[int, ...], axis: int) -> tuple[int, ...]:
    return shape[:axis] + shape[axis + 1 :]


def _evaluate(grid: Grid, value: Any, part: str, axis: int, side: int) -> float | np.ndarray:
    name = f"bc's {part} on the {'low' if side == LOW else 'high'} wall of axis {axis}"
    if callable(value):
        value = checks.call(value, name, _boundary_points(grid, axis, side))
    read = checks.real_array if part == "alpha" else checks.number_array
    values = _shaped(read(value, name), name, grid, axis)
    checks.finite(values, name, first_row=grid.slabs.first if axis else 0, signed=part != "alpha")
    return values


def _boundary_points(grid: Grid, axis: int, side: int) -> list[np.ndarray]:
    lines = grid.coordinates
    lines[axis] = np.array([grid.axes[axis].ends[side]])
    return [points.squeeze(axis) for points in np.meshgrid(*lines, indexing="ij")]


def _shaped(values: np.ndarray, name: str, grid: Grid, axis: int) -> float | np.ndarray:
    if values.ndim == grid.ndim and values.shape[axis] == 1:
        values = values.squeeze(axis)
    if axis and values.shape == boundary_shape(grid.shape, axis):
        values = values[grid.slabs.rows]
    return checks.number_or_array(
        values, name, boundary_shape(grid.local_shape, axis), may_be_complex=True
    )
