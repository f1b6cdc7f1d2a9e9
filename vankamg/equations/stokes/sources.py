"""The right-hand side of Stokes flow: the force, and what the boundaries add to it."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.grid import ABOVE, BELOW, HIGH, LOW, Neighbours, Values, layer, quotient
from ...runtime.vectors import power_of_two
from .boundaries import BoundaryValues
from .equations import FlowEquations

# A net force or inflow is mere rounding below these fractions: of its terms' absolute sum, since
# they may have been in single precision; and of what the greatest datum would give in their place.
_OF_ITS_TERMS, _OF_THE_PEAK = 1e-6, 1e-14


class Force(NamedTuple):
    """The force along one axis, in the user's units."""

    values: Values  # finite; a number if they are all the same
    peak: float
    in_cells: np.ndarray | None = None  # if it was given there, and there are solids to bear it


_NO_FORCE = Force(0.0, 0.0)
_LEAST_SIZE = 1e-305


class _Rest(NamedTuple):
    """The hydrostatic pressure, in the user's units."""

    gradients: list[float]
    at_origin: float
    at_open_ends: float  # one number, since with a gradient there is only one such end


def _rest_under(equations: FlowEquations, forces: list[Force], boundaries: BoundaryValues) -> _Rest:
    """Return the hydrostatic pressure, which balances a uniform force towards a wall."""
    staggered, gradients = equations.staggered, []
    ends = staggered.boundaries("open")
    for axis, (force, *_) in enumerate(forces):
        is_stopped = {"noslip", "slip"} & set(staggered.ends[axis])
        escapes = any(other != axis for other, _ in ends)  # by an open side
        gradients.append(force if isinstance(force, float) and is_stopped and not escapes else 0.0)
    if not ends:
        return _Rest(gradients, 0.0, 0.0)
    (axis, side), given = ends[0], boundaries.get((*ends[0], staggered.ndim), 0.0)
    level = float(staggered.comm.largest(np.max(given, initial=-math.inf)))
    height = (side == HIGH) * staggered.lengths[axis] * equations.length
    return _Rest(gradients, level - gradients[axis] * height, level)


class FlowSources:
    """The right-hand side of each component: per volume, in the equations' units, over `unit`.

    The hydrostatic pressure is taken out first, and `resting_pressure` has it. Otherwise gravity
    or the atmosphere would fill the residual, and hide the flow.
    """

    def __init__(
        self, equations: FlowEquations, forces: list[Force], values: BoundaryValues, balance: bool
    ) -> None:
        self._equations, self._staggered = equations, equations.staggered
        self._comm, self.boundaries = equations.grid.comm, _balanced(equations, values, balance)
        self._rest = _rest_under(equations, forces, values)
        self._given, pairs = forces, zip(forces, self._rest.gradients, strict=True)
        self._forces = [*(_NO_FORCE if g else force for force, g in pairs), _NO_FORCE]
        self._per_force = equations.length / equations.stress
        self.unit = power_of_two(self._size() or 1.0)
        self._means: list[list[float]] = [[] for _ in self._forces]  # taken from each row in turn
        for axis in filter(equations.is_singular, range(self._staggered.ndim)):
            self._balance_force(axis, balance)

    def uniform(self, component: int) -> float | None:
        """Return a component's right-hand side if it is one number, or else None."""
        force = self._forces[component].values
        if isinstance(force, float) and not (
            any(self._layers(component)) or self._means[component]
        ):
            return force * self._per_force / self.unit
        return None

    def row(self, component: int, out: np.ndarray) -> np.ndarray:
        """Write a component's right-hand side to `out`. Entries with no unknown are just finite."""
        force, factor = self._forces[component].values, self._per_force / self.unit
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
        for place, values in self._layers(component):
            shared = tuple(map(slice, map(min, np.shape(values), out[place].shape)))
            out[place][shared] += (values[shared] if shared else values) / self.unit
        for mean in self._means[component]:
            out -= mean
        return out

    def put_boundaries(self, velocity: np.ndarray, axis: int) -> None:
        """Write the velocities through the boundaries of an axis into a user's array."""
        numbers = self._staggered.cells.face_numbers(axis)
        for side, face in ((LOW, 0), (HIGH, self._staggered.shape[axis])):
            if (axis, side, axis) in self.boundaries and face in numbers:
                velocity[layer(axis, side)] = self.boundaries[axis, side, axis]

    def in_cells(self, axis: int) -> Values:
        """Return the force in the cells: as it was given, or the mean over their open faces."""
        values, _, in_cells = self._given[axis]
        if in_cells is not None or isinstance(values, float):
            return values if in_cells is None else in_cells
        is_open = self._equations.open_faces(axis)
        weights, forces = (
            self._staggered.on_faces(self._staggered.padded(each), axis)
            for each in (1.0 * is_open, is_open * values)
        )
        return quotient(
            *(each[layer(axis, BELOW)] + each[layer(axis, ABOVE)] for each in (forces, weights))
        )

    def resting_pressure(self) -> Values:
        """Return the hydrostatic pressure in the cells, in the user's units."""
        cells, length = self._staggered.cells, self._equations.length
        lines = enumerate(zip(self._rest.gradients, cells.coordinates, strict=True))
        rises = (cells.along(g * length * x, axis) for axis, (g, x) in lines if g)
        return sum(rises, self._rest.at_origin)

    def _layers(self, component: int) -> Iterator[tuple[tuple[Any, ...], Any]]:
        """Yield the layer of unknowns beside each boundary, and what its values add there."""
        staggered, is_pressure = self._staggered, component == self._staggered.ndim
        for axis, side in staggered.boundaries("noslip", "open"):
            step, size, inward = staggered.spacing[axis], staggered.shape[axis], 1 + 2 * side
            across = axis if is_pressure else component
            depth, given = 0, self.boundaries.get((axis, side, across), 0.0)
            if staggered.ends[axis][side] == "open":
                if component != axis:
                    continue
                pressure = self.boundaries.get((axis, side, staggered.ndim), 0.0)
                given = (pressure - self._rest.at_open_ends) / self._equations.stress
                weight, depth = 2 * inward / step, side
            elif is_pressure:
                weight = -inward / step
            elif self._equations.viscosities is not None:
                continue  # the operator forms the stress of the boundaries' velocities
            elif component == axis:
                owns_half = size == 1 and staggered.ends[axis][~side] == "open"
                weight, depth = (1 + owns_half) / step**2, 1 + side
            else:
                weight = 2 / step**2
            place = staggered.grid.local_layer(axis, depth if side == LOW else size - 1 - depth)
            if place and np.any(given):
                yield place, weight * given

    def _size(self) -> float:
        """Return roughly the greatest entry of the right-hand side."""
        sizes = [
            0.0,
            *(
                np.abs(each).max(initial=0)
                for key, each in self.boundaries.items()
                if key[2] < self._staggered.ndim
            ),
        ]
        with np.errstate(over="ignore"):
            for component in range(self._staggered.ndim + 1):
                sizes.append(self._forces[component].peak * self._per_force)
                sizes += [np.abs(values).max(initial=0) for _, values in self._layers(component)]
        size, shift = self._comm.largest(max(sizes)), self._equations.greatest_shift
        # A flow that dies away over time steps is last step's force over the shift.
        data = max(force.peak for force in self._forces) * min(
            self._per_force / shift if shift else 1, 1
        )
        if not size < 1e290 or (size < _LEAST_SIZE and data > 1e-290):
            raise ValueError("The flow would leave the range of float64; use other units.")
        return size and max(size, _LEAST_SIZE, _LEAST_SIZE * self._per_force)

    def _balance_force(self, axis: int, balance: bool) -> None:
        """Subtract the mean of a force that nothing resists, or raise if that is not allowed."""
        staggered, equations = self._staggered, self._equations
        shares = np.zeros(equations.grid.local_shape)
        ours = staggered.overlap(staggered.cells.face_shape(axis))
        shares[ours] = np.broadcast_to(staggered.shares(axis), shares.shape)[ours]
        row, total = self.row(axis, np.empty(shares.shape)), self._comm.total
        count = total(float(shares.sum()))
        mean, size = (total(float(np.sum(shares * each))) / count for each in (row, abs(row)))
        if abs(mean) > max(_OF_ITS_TERMS * size, _OF_THE_PEAK) and not balance:
            raise ValueError(
                f"There is a net force along axis {axis}, of "
                f"{mean * self.unit / self._per_force:.6g} per volume with any drop in pressure, "
                "and nothing resists it, so no steady flow exists. Add a 'noslip' wall, a solid "
                "or a shift, or pass balance=True to subtract the mean."
            )
        # Taking away a large mean leaves rounding that is large beside the rest.
        self._means[axis] = [mean, total(float(np.sum(shares * (row - mean)))) / count]


def read_force(equations: FlowEquations, force: Any) -> list[Force]:
    """Check a user's force, and return its component along each axis."""
    cells, arrays = equations.staggered.cells, []
    shapes = [cells.face_shape(axis) for axis in range(cells.ndim)]

    def misshapen(name: str, found: str) -> ValueError:
        return ValueError(
            f"{name} {found}. A force acts on the faces, so give one number, or a list with an "
            "entry per axis: a number, a function of the coordinates, or an array shaped like "
            f"velocity(axis), which is {' and '.join(map(str, shapes))}, or like the cells."
        )

    with cells.comm.guard():
        if not isinstance(force, list | tuple):
            force = checks.without_units(force, "force")
        entries = list(force) if checks.is_sequence(force) else [force] * cells.ndim
        if isinstance(force, np.ndarray) and 1 < force.ndim <= cells.ndim:
            raise misshapen("force", f"has shape {force.shape}")
        if len(entries) != cells.ndim or callable(force):
            found = "is a function" if callable(force) else f"has {len(entries)} entries"
            raise misshapen("force", found)
        for axis, entry in enumerate(entries):
            name = f"force[{axis}]"
            if callable(entry):
                lines = (equations.length * line for line in cells.positions(axis))
                entry = checks.call(entry, name, np.meshgrid(*lines, indexing="ij"))
            arrays.append(checks.real_array(entry, name))
    forces = []
    for axis, array in enumerate(arrays):
        is_in_cells = cells.comm.largest(
            array.ndim == cells.ndim and array.shape[axis] == cells.local_shape[axis]
        )
        shape = cells.local_shape if is_in_cells else shapes[axis]
        with cells.comm.guard():
            if not checks.broadcasts(array.shape, shape):
                raise misshapen(f"force[{axis}]", f"has shape {array.shape}")
        array = np.broadcast_to(array, shape) if array.ndim or is_in_cells else array
        forces.append((_from_cells if is_in_cells else _settled)(equations, axis, array))
    return forces


def _from_cells(equations: FlowEquations, axis: int, array: np.ndarray) -> Force:
    """Give each face the mean force of the fluid in the cells beside it."""
    cells, fluid = equations.staggered.cells, equations.staggered.in_cells(equations.fluid)
    array = np.where(fluid, array, np.float64(0))
    with cells.comm.guard():
        cells.require_finite(array, f"force[{axis}]")
    sums, counts = (
        np.add(*Neighbours(cells, each).sides(cells.all_planes, axis))
        for each in (array, 1.0 * fluid)
    )
    force = _settled(equations, axis, quotient(sums, counts))
    return force if equations.pore is None else force._replace(in_cells=array)


def _settled(equations: FlowEquations, axis: int, array: np.ndarray) -> Force:
    """Find a force's size, without the closed faces, which may hold NaN or a fill value."""
    comm = equations.grid.comm

    def extremes() -> tuple[float, float]:
        ours = [float(array.min()), float(array.max())] if array.size else []
        found = np.concatenate(comm.gather(ours))
        return float(found.min()), float(found.max())

    least, most = extremes()
    on_boundaries = np.abs(array.take([0, -1], axis)).max(initial=0) if array.ndim else 0.0
    is_inside = equations.pore is None and comm.largest(on_boundaries) < max(-least, most)
    if not (math.isfinite(most - least) and (least == most or is_inside)):
        array = np.where(equations.open_faces(axis), array, 0.0)
        with comm.guard():
            equations.grid.require_finite(array, f"force[{axis}]")
        least, most = extremes()
    shape = equations.staggered.cells.face_shape(axis)
    values = float(most) if least == most else np.broadcast_to(array, shape)
    return Force(values, float(max(-least, most)))


def _balanced(equations: FlowEquations, values: BoundaryValues, may_scale: bool) -> BoundaryValues:
    """Return boundary values with which as much leaves each closed region of fluid as enters it.

    Velocities at a solid are dropped. The others are scaled: by rounding, or more if `may_scale`.
    """
    staggered, cells, comm = equations.staggered, equations.staggered.cells, equations.grid.comm
    speeds = [np.abs(each).max(initial=0) for key, each in values.items() if key[2] < cells.ndim]
    given = {key for theirs in comm.gather(list(values)) for key in theirs}
    if not (crossed := sorted(key for key in given if key[0] == key[2])):
        return values
    (labels, anchored), values = equations.regions, dict(values)
    labels, count = staggered.in_cells(labels), len(anchored) + 1  # solids get the last number
    beside = {key: cells.boundary_layer(labels, *key[:2]) % count for key in crossed}
    sums = np.zeros((3, count))
    for (axis, side, _), regions in beside.items():
        through = np.where(regions < len(anchored), values.get((axis, side, axis), 0.0), 0.0)
        values[axis, side, axis] = through
        if cells.local_layer(axis, side % cells.shape[axis]):
            terms = ((1 + 2 * side) * through, abs(through), np.ones(through.shape))
            counts = [np.bincount(regions.ravel(), each.ravel(), count) for each in terms]
            sums += np.divide(counts, staggered.spacing[axis])
    net, size, area = comm.total(sums) * np.append(~anchored, False)
    peak = comm.largest(max(speeds, default=0.0))
    is_excess = abs(net) > np.maximum(_OF_ITS_TERMS * size, _OF_THE_PEAK * peak * area)
    is_one_way = abs(net) > (1 - _OF_ITS_TERMS) * size  # scaling would stop the flow altogether
    if (is_refused := is_excess & (is_one_way | (not may_scale))).any():
        region = int(is_refused.argmax())
        raise _inflow_error(equations, region, net[region], not is_one_way[region])
    for key, regions in beside.items():
        excess = quotient(net, size)[regions] * abs(values[key])
        values[key] = values[key] - (1 + 2 * key[1]) * excess
    return values


def _inflow_error(equations: FlowEquations, region: int, net: float, can_scale: bool) -> ValueError:
    staggered = equations.staggered
    flux = net * math.prod(staggered.spacing) * equations.length ** (staggered.ndim - 1)
    where = "the box, which is closed"
    if equations.pore is not None:
        inside = equations.regions.labels == region
        ours = [checks.first_index(inside, staggered.cells.offset)] if inside.any() else []
        first = min(index for theirs in staggered.comm.gather(ours) for index in theirs)
        where = f"a closed region of fluid, from cell {first}"
    scaling = ", or pass balance=True to scale the velocities until they cancel" * can_scale
    return ValueError(
        f"bc's velocities bring a net inflow of {flux:.6g} into {where}, so mass cannot be "
        f"conserved. Let as much out as comes in, or give it an open end, vm.Pressure(0){scaling}."
    )
