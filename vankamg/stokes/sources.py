"""The right-hand side of Stokes flow: the force, and what the walls add to it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..problem import checks
from ..problem.grid import HIGH, LOW, Values, layer, quotient
from ..runtime.vectors import power_of_two
from .equations import FlowEquations
from .walls import WallValues

_ROUNDING = 1e-6  # as a share of the absolute sum; the data may have been singles


class Force(NamedTuple):
    """Along one axis, in the user's units."""

    values: Values  # finite; a number if they are all the same
    peak: float


def read_force(equations: FlowEquations, force: Any) -> list[Force]:
    staggered, team = equations.staggered, equations.grid.team
    shapes = [staggered.cells.face_shape(axis) for axis in range(staggered.ndim)]
    with team.guard():
        if not isinstance(force, list | tuple):
            force = checks.without_units(force, "force")
        entries = list(force) if checks.is_sequence(force) else [force] * len(shapes)
        is_one_array = isinstance(force, np.ndarray) and 1 < force.ndim <= len(shapes)
        if len(entries) != len(shapes) or is_one_array or callable(force):
            found = "is a function" if callable(force) else f"has {len(entries)} entries"
            raise _misshapen("force", f"has shape {force.shape}" if is_one_array else found, shapes)
        arrays = [_read_component(equations, *each, shapes) for each in enumerate(entries)]
    return [_settled(equations, axis, array) for axis, array in enumerate(arrays)]


def _read_component(
    equations: FlowEquations, axis: int, entry: Any, shapes: Sequence[tuple[int, ...]]
) -> np.ndarray:
    name, shape = f"force[{axis}]", shapes[axis]
    if callable(entry):
        lines = (equations.length * line for line in equations.staggered.positions(axis))
        entry = checks.call(entry, name, np.meshgrid(*lines, indexing="ij"))
    array = checks.real_array(entry, name)
    sizes = zip(array.shape, shape, strict=False)
    if array.ndim not in (0, len(shape)) or any(size not in (1, full) for size, full in sizes):
        raise _misshapen(name, f"has shape {array.shape}", shapes)
    return np.broadcast_to(array, shape) if array.ndim else array


def _misshapen(name: str, found: str, shapes: Sequence[tuple[int, ...]]) -> ValueError:
    return ValueError(
        f"{name} {found}. A force acts on the faces, so give one number, or a list with an entry "
        f"per axis: a number, a function of the coordinates, or an array shaped like "
        f"velocity(axis), which is {' and '.join(map(str, shapes))}."
    )


def _settled(equations: FlowEquations, axis: int, array: np.ndarray) -> Force:
    """What is not finite is dropped, on faces where a force is ignored."""
    team = equations.grid.team

    def extremes() -> tuple[float, float]:
        ours = (float(array.min()), float(array.max())) if array.size else (0.0, 0.0)
        return np.min(found := team.gather(ours)), np.max(found)

    least, most = extremes()
    if not (math.isfinite(least) and math.isfinite(most)):
        array = np.where(equations.open_faces(axis), array, 0.0)
        with team.guard():
            equations.grid.require_finite(array, f"force[{axis}]")
        least, most = extremes()
    shape = equations.staggered.cells.face_shape(axis)
    values = float(most) if least == most else np.broadcast_to(array, shape)
    return Force(values, float(max(-least, most)))


class FlowSources:
    """Rows are per volume, in the units of the equations, and then over `unit`.

    The pressure of a fluid at rest is taken out first, and `resting_pressure` has it. Otherwise
    gravity or the atmosphere would fill the residual, and hide the flow.
    """

    def __init__(
        self, equations: FlowEquations, forces: list[Force], walls: WallValues, balance: bool
    ) -> None:
        self._equations, self._staggered = equations, equations.staggered
        self._team, self._forces, self._walls = equations.grid.team, list(forces), dict(walls)
        self._balance_inflow(balance)
        self._slopes = [self._resting_slope(axis) for axis in range(self._staggered.ndim)]
        self._offset = self._resting_offset()
        self._per_force = equations.length / equations.stress
        self._removed = [0.0] * (self._staggered.ndim + 1)
        self.unit = 1.0
        self.unit = power_of_two(self._size() or 1.0)
        for axis in filter(equations.floats, range(self._staggered.ndim)):
            self._balance_force(axis, balance)

    def uniform(self, part: int) -> float | None:
        """A row's one value, if it has only one."""
        force = self._force(part).values
        if isinstance(force, float) and not any(self._layers(part)):
            return force * self._per_force / self.unit - self._removed[part]
        return None

    def row(self, part: int, out: np.ndarray) -> np.ndarray:
        """Into an array over the grid. Where there is no unknown, it is merely finite."""
        force, factor = self._force(part).values, self._per_force / self.unit
        if isinstance(force, float):
            out[...] = force * factor
        else:
            shared = self._staggered.overlap(force.shape)
            for axis, stop in enumerate(shared):
                out[layer(axis, slice(stop.stop, None))] = 0.0
            ours, theirs = out[shared], force[shared]
            self._equations.grid.each_block(
                lambda planes: np.multiply(theirs[planes], factor, ours[planes], dtype=np.float64)
            )
        for place, values in self._layers(part):
            shared = tuple(map(slice, map(min, np.shape(values), out[place].shape)))
            out[place][shared] += (values[shared] if shared else values) / self.unit
        if self._removed[part]:
            out -= self._removed[part]
        return out

    def put_walls(self, velocity: np.ndarray, axis: int) -> None:
        """The given velocities, into a user's array."""
        numbers = self._staggered.cells.face_numbers(axis)
        for side, face in ((LOW, 0), (HIGH, self._staggered.shape[axis])):
            if (axis, side, axis) in self._walls and face in numbers:
                velocity[layer(axis, side)] = self._walls[axis, side, axis]

    def resting_pressure(self) -> Values:
        """Over the cells, in the user's units."""
        cells, length = self._staggered.cells, self._equations.length
        lines = enumerate(zip(self._slopes, cells.coordinates, strict=True))
        rises = (cells.along(slope * length * x, axis) for axis, (slope, x) in lines if slope)
        return sum(rises, self._offset)

    def _force(self, part: int) -> Force:
        is_none = part == self._staggered.ndim or self._slopes[part]
        return Force(0.0, 0.0) if is_none else self._forces[part]

    def _layers(self, part: int) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """What the walls add to a row, and where: to the first unknowns inside them."""
        staggered, is_leak = self._staggered, part == self._staggered.ndim
        for axis, side in staggered.walls("noslip", "open"):
            step, size, inward = staggered.spacing[axis], staggered.shape[axis], 1 + 2 * side
            depth, given = 0, self._walls.get((axis, side, axis if is_leak else part), 0.0)
            if staggered.ends[axis][side] == "open":
                if part != axis:
                    continue
                given = self._open_end(axis, side) / self._equations.stress
                weight, depth = 2 * inward / step, side
            elif is_leak:
                weight = -inward / step
            elif part == axis:
                owns_half = size == 1 and staggered.ends[axis][~side] == "open"
                weight, depth = (1 + owns_half) / step**2, 1 + side
            else:
                weight = 2 / step**2
            place = staggered.layer_at(axis, depth if side == LOW else size - 1 - depth)
            if place and np.any(given):
                yield place, weight * given

    def _open_end(self, axis: int, side: int) -> Values:
        return self._walls.get((axis, side, self._staggered.ndim), 0.0) - self._levels[axis, side]

    def _resting_slope(self, axis: int) -> float:
        """A uniform force towards a wall moves nothing, unless the fluid can leave sideways."""
        force, staggered = self._forces[axis].values, self._staggered
        is_stopped = {"noslip", "slip"} & set(staggered.ends[axis])
        leaks = any(other != axis for other, _ in staggered.walls("open"))
        return force if isinstance(force, float) and is_stopped and not leaks else 0.0

    def _resting_offset(self) -> float:
        """It matches the first open end. `_levels` gets the resting pressure at each."""
        staggered, walls = self._staggered, self._staggered.walls("open")
        self._levels: dict[tuple[int, int], float] = {}
        if not walls:
            return 0.0
        (axis, side), given = walls[0], self._walls.get((*walls[0], staggered.ndim), 0.0)
        level = float(self._team.largest(np.max(given, initial=-math.inf)))
        self._levels = dict.fromkeys(walls, level)  # with a slope, there is only one
        height = (side == HIGH) * staggered.lengths[axis] * self._equations.length
        return level - self._slopes[axis] * height

    def _size(self) -> float:
        """Roughly, of the greatest entry."""
        sizes = [0.0]
        with np.errstate(over="ignore"):
            for part in range(self._staggered.ndim + 1):
                sizes.append(self._force(part).peak * self._per_force)
                sizes += [np.abs(values).max(initial=0) for _, values in self._layers(part)]
        if not (size := self._team.largest(max(sizes))) < 1e290:
            raise ValueError("The right-hand side overflows float64; rescale force and the walls.")
        return size

    def _balance_force(self, axis: int, balance: bool) -> None:
        staggered, equations = self._staggered, self._equations
        shares = np.zeros(equations.grid.local_shape)
        ours = staggered.overlap(staggered.cells.face_shape(axis))
        shares[ours] = np.broadcast_to(staggered.shares(axis), shares.shape)[ours]
        rows = shares * self.row(axis, np.empty(shares.shape))
        net, size, count = self._team.total(np.array([rows.sum(), abs(rows).sum(), shares.sum()]))
        if abs(net) > _ROUNDING * size and not balance:
            mean = net / count * self.unit / self._per_force
            raise ValueError(
                f"There is a net force along axis {axis}, of {mean:.6g} per volume with any drop "
                "in pressure, and nothing resists it, so no steady flow exists. Add a 'noslip' "
                "wall, a solid or a shift, or pass balance=True to subtract the mean."
            )
        self._removed[axis] = float(net / count)

    def _balance_inflow(self, balance: bool) -> None:
        """Velocities at a solid are dropped, and the others scaled until each region's cancel."""
        staggered, team = self._staggered, self._team
        given = {wall for theirs in team.gather(list(self._walls)) for wall in theirs}
        if not (crossed := sorted(wall for wall in given if wall[0] == wall[2])):
            return
        labels, held = self._equations.regions
        sums, beside = np.zeros((2, len(held) + 1)), {}  # the last is for solids
        for wall in crossed:
            axis, side, _ = wall
            index = 0 if side == LOW else staggered.shape[axis] - 1
            regions = staggered.in_cells(labels)[layer(axis, slice(0))].sum(axis, np.int32)
            if place := staggered.layer_at(axis, index):
                regions = staggered.in_cells(labels)[place]
            beside[wall] = regions = (regions if axis else team.total(regions)) % len(sums[0])
            speeds = np.where(regions < len(held), self._walls.get(wall, 0.0), 0.0)
            self._walls[wall] = speeds
            inflow = speeds.ravel() * (1 + 2 * side) / staggered.spacing[axis] * bool(place)
            sums += [
                np.bincount(regions.ravel(), each, len(sums[0])) for each in (inflow, abs(inflow))
            ]
        net, size = team.total(sums) * np.append(~held, False)
        if (is_excess := abs(net) > _ROUNDING * size).any() and not balance:
            raise self._inflow_error(int(is_excess.argmax()), net)
        for wall, regions in beside.items():
            excess = quotient(net, size)[regions] * abs(self._walls[wall])
            self._walls[wall] = self._walls[wall] - (1 + 2 * wall[1]) * excess

    def _inflow_error(self, region: int, net: np.ndarray) -> ValueError:
        staggered, equations = self._staggered, self._equations
        flux = net[region] * math.prod(staggered.spacing) * equations.length ** (staggered.ndim - 1)
        where = "the box, which is closed"
        if equations.pore is not None:
            inside = equations.regions.labels == region
            ours = [checks.first_index(inside, staggered.slabs.first)] if inside.any() else []
            first = min(index for theirs in self._team.gather(ours) for index in theirs)
            where = f"a closed region of fluid, from cell {first}"
        return ValueError(
            f"The walls' velocities bring a net inflow of {flux:.6g} into {where}, so mass cannot "
            "be conserved. Let as much out as comes in, or open an end to it with "
            "vm.Pressure(0), or pass balance=True to scale the velocities until they cancel."
        )
