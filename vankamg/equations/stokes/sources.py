"""The right-hand side of Stokes flow: the force, and what the walls add to it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...mesh.grid import HIGH, LOW, Values, layer
from ...runtime.vectors import power_of_two
from .boundaries import BoundaryValues
from .equations import FlowEquations
from .force import Force
from .inflow import OF_ITS_TERMS, OF_THE_PEAK, balanced

_NO_FORCE = Force(0.0, 0.0)


class _Rest(NamedTuple):
    """The pressure of the fluid at rest, in the user's units."""

    slopes: list[float]
    at_origin: float
    at_open_ends: float  # one number, since with a slope there is only one such end


def _rest_under(equations: FlowEquations, forces: list[Force], boundaries: BoundaryValues) -> _Rest:
    """A uniform force towards a wall moves nothing, unless the fluid can leave sideways."""
    staggered, slopes = equations.staggered, []
    ends = staggered.boundaries("open")
    for axis, (force, _) in enumerate(forces):
        is_stopped = {"noslip", "slip"} & set(staggered.ends[axis])
        leaks = any(other != axis for other, _ in ends)
        slopes.append(force if isinstance(force, float) and is_stopped and not leaks else 0.0)
    if not ends:
        return _Rest(slopes, 0.0, 0.0)
    (axis, side), given = ends[0], boundaries.get((*ends[0], staggered.ndim), 0.0)
    level = float(staggered.slabs.comm.largest(np.max(given, initial=-math.inf)))
    height = (side == HIGH) * staggered.lengths[axis] * equations.length
    return _Rest(slopes, level - slopes[axis] * height, level)


class FlowSources:
    """Rows are per volume, in the units of the equations, and then over `unit`.

    The pressure of a fluid at rest is taken out first, and `resting_pressure` has it. Otherwise
    gravity or the atmosphere would fill the residual, and hide the flow.
    """

    def __init__(
        self,
        equations: FlowEquations,
        forces: list[Force],
        boundaries: BoundaryValues,
        balance: bool,
    ) -> None:
        self._equations, self._staggered = equations, equations.staggered
        self._comm, self._boundaries = equations.grid.comm, balanced(equations, boundaries, balance)
        self._rest = _rest_under(equations, forces, boundaries)
        pairs = zip(forces, self._rest.slopes, strict=True)
        self._forces = [*(_NO_FORCE if slope else force for force, slope in pairs), _NO_FORCE]
        self._per_force = equations.length / equations.stress
        self.unit = power_of_two(self._size() or 1.0)
        self._means: list[list[float]] = [[] for _ in self._forces]  # taken from each row in turn
        for axis in filter(equations.is_singular, range(self._staggered.ndim)):
            self._balance_force(axis, balance)

    def uniform(self, part: int) -> float | None:
        """A row's one value, if it has only one."""
        force = self._forces[part].values
        if isinstance(force, float) and not (any(self._layers(part)) or self._means[part]):
            return force * self._per_force / self.unit
        return None

    def row(self, part: int, out: np.ndarray) -> np.ndarray:
        """Into an array over the grid. Where there is no unknown, it is merely finite."""
        force, factor = self._forces[part].values, self._per_force / self.unit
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
        for mean in self._means[part]:
            out -= mean
        return out

    def put_boundaries(self, velocity: np.ndarray, axis: int) -> None:
        """The given velocities, into a user's array."""
        numbers = self._staggered.cells.face_numbers(axis)
        for side, face in ((LOW, 0), (HIGH, self._staggered.shape[axis])):
            if (axis, side, axis) in self._boundaries and face in numbers:
                velocity[layer(axis, side)] = self._boundaries[axis, side, axis]

    def resting_pressure(self) -> Values:
        """Over the cells, in the user's units."""
        cells, length = self._staggered.cells, self._equations.length
        lines = enumerate(zip(self._rest.slopes, cells.coordinates, strict=True))
        rises = (cells.along(slope * length * x, axis) for axis, (slope, x) in lines if slope)
        return sum(rises, self._rest.at_origin)

    def _layers(self, part: int) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """What the walls add to a row, and where: to the first unknowns inside them."""
        staggered, is_leak = self._staggered, part == self._staggered.ndim
        for axis, side in staggered.boundaries("noslip", "open"):
            step, size, inward = staggered.spacing[axis], staggered.shape[axis], 1 + 2 * side
            depth, given = 0, self._boundaries.get((axis, side, axis if is_leak else part), 0.0)
            if staggered.ends[axis][side] == "open":
                if part != axis:
                    continue
                given = (
                    self._boundaries.get((axis, side, staggered.ndim), 0.0)
                    - self._rest.at_open_ends
                )
                given = given / self._equations.stress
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

    def _size(self) -> float:
        """Roughly, of the greatest entry."""
        sizes = [0.0]
        with np.errstate(over="ignore"):
            for part in range(self._staggered.ndim + 1):
                sizes.append(self._forces[part].peak * self._per_force)
                sizes += [np.abs(values).max(initial=0) for _, values in self._layers(part)]
        if (size := self._comm.largest(max(sizes))) and not 1e-305 < size < 1e290:
            raise ValueError("The flow would leave the range of float64; use other units.")
        return size

    def _balance_force(self, axis: int, balance: bool) -> None:
        staggered, equations = self._staggered, self._equations
        shares = np.zeros(equations.grid.local_shape)
        ours = staggered.overlap(staggered.cells.face_shape(axis))
        shares[ours] = np.broadcast_to(staggered.shares(axis), shares.shape)[ours]
        row, total = self.row(axis, np.empty(shares.shape)), self._comm.total
        count = total(float(shares.sum()))
        mean, size = (total(float(np.sum(shares * each))) / count for each in (row, abs(row)))
        if abs(mean) > max(OF_ITS_TERMS * size, OF_THE_PEAK) and not balance:
            raise ValueError(
                f"There is a net force along axis {axis}, of "
                f"{mean * self.unit / self._per_force:.6g} per volume with any drop in pressure, "
                "and nothing resists it, so no steady flow exists. Add a 'noslip' wall, a solid "
                "or a shift, or pass balance=True to subtract the mean."
            )
        # Taking away a large mean leaves rounding that is large beside the rest.
        self._means[axis] = [mean, total(float(np.sum(shares * (row - mean)))) / count]
