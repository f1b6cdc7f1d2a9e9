"""What drives one solve: f, and the values on walls and in fixed cells."""

from typing import Any, NamedTuple

import numpy as np

from . import checks
from .conditions import condition_pairs
from .grid import HIGH, LOW, Grid, Values, Wall
from .medium import Medium
from .wall_data import WallData, evaluate_alphas, evaluate_walls

# Per axis, what each cut link's drop gains by ending on the surface, not at its fixed point.
Jumps = tuple[np.ndarray, ...]

_NOTHING = np.zeros(())


class Sources(NamedTuple):
    f: np.ndarray  # shaped like our part of the grid, and perhaps the caller's own memory
    walls: WallData
    fixed_values: Values
    jumps: Jumps = ()
    f_shape: checks.Shape = ()  # as it was given

    def without_f(self) -> "Sources":
        """What a solution may keep, since f is large and not ours."""
        return self._replace(f=_NOTHING)

    @property
    def precision(self) -> type[np.floating]:
        return result_type(self.f)


def result_type(array: np.ndarray) -> type[np.floating]:
    """float32 in gives float32 out; every other real type gives float64."""
    return np.float32 if array.dtype.type is np.float32 else np.float64


def read_source(grid: Grid, f: Any) -> np.ndarray:
    """An array of no dimensions, or of our part of the grid."""
    source = checks.real_array(f, "f")
    return checks.real_array(source, "f", grid.local_shape) if source.ndim else source


def read_new_walls(grid: Grid, medium: Medium, centering: str, bc: Any) -> WallData:
    """New values for the same kinds of wall."""
    pairs = condition_pairs(bc, grid.ndim)
    for index, (axis, pair) in enumerate(zip(grid.axes, pairs, strict=True)):
        if (walls := Wall.pair(pair, centering)) != axis.walls:
            raise ValueError(
                f"bc makes axis {index} {walls[LOW]}/{walls[HIGH]}, but the problem has "
                f"{axis.walls[LOW]}/{axis.walls[HIGH]}. Only the values can change; for other "
                "kinds of wall, make a new Poisson and Multigrid."
            )
    for wall, alpha in evaluate_alphas(grid, pairs).items():
        if not np.array_equal(alpha, medium.alphas[wall]):
            raise ValueError(
                f"bc has another alpha on a wall of axis {wall[0]} than the problem has. Only the "
                "values can change; for another alpha, make a new Poisson and Multigrid."
            )
    return evaluate_walls(grid, pairs)


def read_fixed_values(grid: Grid, medium: Medium, given: Any) -> tuple[Values, Jumps]:
    is_function, jumps = callable(given), []
    values = 0.0 if is_function else checks.number_or_array(given, "fixed_values", grid.local_shape)
    if medium.fixed is None:
        if is_function or (values if isinstance(values, float) else values.any()):
            raise ValueError("fixed_values is given, but no cell is fixed; pass fixed= too.")
    elif is_function:
        values, cells = np.zeros(grid.local_shape), np.nonzero(medium.fixed)
        values[cells] = _sample(given, list(map(np.take, grid.coordinates, cells)))
        for cuts in medium.bodies.cuts if medium.bodies else ():
            jumps.append(cuts.signs * (_sample(given, cuts.surface) - _sample(given, cuts.inside)))
    grid.require_finite(values, "fixed_values", medium.fixed)
    return values, tuple(jumps)


def _sample(function: Any, points: list[np.ndarray]) -> Values:
    name = "fixed_values"
    values = checks.number_or_array(checks.call(function, name, points), name, points[0].shape)
    if (bad := ~np.isfinite(np.broadcast_to(values, points[0].shape))).any():
        place = ", ".join(f"{line[bad.argmax()]:g}" for line in points)
        raise ValueError(f"{name} is not finite at ({place}); make it finite all over the body.")
    return values
