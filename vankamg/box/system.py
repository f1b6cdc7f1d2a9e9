"""A box's hierarchy, and its right-hand sides."""

import math
from collections.abc import Iterator

import numpy as np

from ..level import Method, Sources, System, imbalance_allowed, imbalance_error
from ..problem import checks
from ..problem.equations import wall_sources
from ..problem.grid import Grid
from ..problem.medium import Values
from ..problem.poisson import Poisson
from ..problem.wall_data import WallData, wall_shape
from ..runtime import vectors
from ..runtime.vectors import Field
from .axes import BoxAxis
from .direct import is_floating
from .layout import memory_order
from .level import BoxLevel
from .transfers import lagrange


class BoxSystem(System):
    finest: BoxLevel

    def __init__(self, problem: Poisson, method: Method) -> None:
        self._grid, self._medium = grid, medium = problem._grid, problem._medium
        pairs = zip(grid.axes, medium.k, strict=True)
        axes = tuple(BoxAxis(axis.size, axis.spacing, axis.walls, float(k)) for axis, k in pairs)
        self._team, shift = grid.slabs.team, float(medium.shift)
        order = memory_order(grid.shape, self._team.size > 1)
        self.finest = BoxLevel(axes, shift, order, grid.slabs, method)
        self._floating = is_floating(axes, shift)

    def right_hand_side(self, sources: Sources) -> tuple[Field, float]:
        level = self.finest
        rhs = self._field_of(sources.f)  # perhaps the caller's own memory
        if sources.walls:
            rhs = self._with_walls(level, self.pack(sources.f), sources.walls)
        norm = level.norm(rhs)
        if not math.isfinite(norm):
            with self._team.together():
                checks.finite(sources.f, "f", first_row=self._grid.slabs.first)
        if self._floating:
            return self._balanced(rhs, norm, sources)
        return rhs, norm

    def coarse_right_hand_sides(self, level: BoxLevel, sources: Sources) -> Iterator[Field]:
        """The same problem posed on each coarser level."""
        f, walls = self._field_of(sources.f), self._whole_walls(sources.walls)
        while (coarser := level.coarser) is not None:
            f = level.average(f)
            walls = {wall: _sampled(data, wall[0], level, coarser) for wall, data in walls.items()}
            ours: WallData = {
                wall: data[coarser.slabs.rows] if wall[0] else data for wall, data in walls.items()
            }
            yield self._with_walls(coarser, f.copy(), ours) if walls else f
            level = coarser

    def pack(self, array: np.ndarray) -> Field:
        field = self._field_of(array)
        if np.may_share_memory(field, array):
            return vectors.shifted(np.empty(field.size), field)
        return field

    def unpack(self, field: Field, fixed_values: Values) -> np.ndarray:
        return np.ascontiguousarray(self.finest.as_array(field))

    def centre(self, field: Field) -> None:
        if self._floating:
            vectors.shifted(
                field, field, -self._team.total(vectors.total(field)) / self.finest.size
            )

    def unweight(self, field: Field) -> None:
        points, volumes = self.finest.wall_points
        field[points] /= volumes

    def _field_of(self, array: np.ndarray) -> Field:
        field = np.ascontiguousarray(array.transpose(self.finest.order), np.float64).ravel()
        return field if field.flags.aligned else field.copy()

    def _with_walls(self, level: BoxLevel, field: Field, walls: WallData) -> Field:
        array = level.as_array(field)
        for index, source in wall_sources(Grid(level.axes, level.slabs), self._medium, walls):
            array[index] += source
        return field

    def _balanced(self, rhs: Field, norm: float, sources: Sources) -> tuple[Field, float]:
        level = self.finest
        imbalance, allowed = self._net_source(rhs), imbalance_allowed(sources.f)
        # The norm is a cheap lower bound on the absolute sum.
        suspect = not sources.balance and not abs(imbalance) <= allowed * norm < math.inf
        if suspect and abs(imbalance) > allowed * self._team.total(np.abs(rhs).sum()):
            raise imbalance_error(imbalance, level.size, self._grid)
        volume = math.prod(axis.widths.sum() for axis in level.axes)
        if abs(imbalance) / math.sqrt(volume) <= 2e-16 * norm < math.inf:
            return rhs, norm  # too little to show in any residual
        rhs = vectors.shifted(np.empty(rhs.size), rhs, -imbalance / volume)
        if abs(imbalance) / math.sqrt(volume) > 1e-3 * norm:
            # Taking away a large mean leaves rounding that is large beside the rest.
            vectors.shifted(rhs, rhs, -self._net_source(rhs) / volume)
        return rhs, level.norm(rhs)

    def _net_source(self, rhs: Field) -> float:
        points, volumes = self.finest.wall_points
        return self._team.total(vectors.total(rhs) - vectors.dot(1 - volumes, rhs[points]))

    def _whole_walls(self, walls: WallData) -> dict[tuple[int, int], np.ndarray]:
        """Every rank's part of each wall that has data, joined up. Walls are small."""
        whole = {}
        for wall in sorted({wall for theirs in self._team.gather(list(walls)) for wall in theirs}):
            shape = wall_shape(self._grid.local_shape, wall[0])
            ours = np.broadcast_to(walls.get(wall, 0.0), shape)
            whole[wall] = np.concatenate(self._team.gather(ours)) if wall[0] else ours
        return whole


def _sampled(data: np.ndarray, normal: int, fine: BoxLevel, coarse: BoxLevel) -> np.ndarray:
    """A wall's data at the points of the coarser level."""
    along = [axis for axis in range(len(fine.axes)) if axis != normal]
    for axis in along:
        source, target = fine.axes[axis], coarse.axes[axis]
        points, weights = lagrange(source, target, np.arange(target.size))
        data = np.einsum("tp...,tp->...p", data[points % source.size], weights)
    return data
