"""What drives one solve: f, and the values on walls and in fixed cells."""

from typing import Any, NamedTuple

import numpy as np

from . import checks
from .conditions import condition_pairs
from .grid import HIGH, LOW, Grid, Values, Wall
from .medium import Medium
from .wall_data import WallData, evaluate_walls


class Sources(NamedTuple):
    f: np.ndarray  # shaped like our part of the grid, and perhaps the caller's own memory
    walls: WallData
    fixed_values: Values

    @property
    def precision(self) -> type[np.floating]:
        return result_type(self.f)


def result_type(array: np.ndarray) -> type[np.floating]:
    """float32 in gives float32 out; every other real type gives float64."""
    return np.float32 if array.dtype.type is np.float32 else np.float64


def read_source(grid: Grid, f: Any) -> np.ndarray:
    source = checks.real_array(f, "f")
    if source.ndim == 0:
        return np.broadcast_to(source, grid.local_shape)
    return checks.real_array(source, "f", grid.local_shape)


def read_new_walls(grid: Grid, centering: str, bc: Any) -> WallData:
    """New values for the same kinds of wall."""
    pairs = condition_pairs(bc, grid.ndim)
    for index, (axis, pair) in enumerate(zip(grid.axes, pairs, strict=True)):
        if (walls := Wall.pair(pair, centering)) != axis.walls:
            raise ValueError(
                f"bc makes axis {index} {walls[LOW]}/{walls[HIGH]}, but the problem has "
                f"{axis.walls[LOW]}/{axis.walls[HIGH]}. Only the values can change; for other "
                "kinds of wall, make a new Poisson and Multigrid."
            )
    return evaluate_walls(grid, pairs)


def read_fixed_values(grid: Grid, medium: Medium, fixed_values: Any) -> Values:
    values = checks.number_or_array(fixed_values, "fixed_values", grid.local_shape)
    if medium.fixed is None and (values if isinstance(values, float) else values.any()):
        raise ValueError("fixed_values is given, but no cell is fixed; pass fixed= too.")
    grid.require_finite(values, "fixed_values", medium.fixed)
    return values
