"""The walls of a flow, as users write them and as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...inputs import checks
from ...mesh.boundary_data import boundary_shape
from ...mesh.conditions import BoundaryValue, Periodic, boundary_pairs
from ...mesh.grid import ABOVE, BELOW, HIGH, LOW, Values, layer
from .staggered import Ends, Staggered

# By axis, side and part. Arrays are shaped like a layer of that part's. Zeros have no entry.
BoundaryValues = dict[tuple[int, int, int], Values]


@dataclass(frozen=True)
class Velocity:
    """A wall that slides, or that fluid crosses. `components` has one entry per axis.

    Each is a number, a function of the coordinates, or an array over the wall: shaped like its
    cells, or like that layer of `velocity(axis)`.
    """

    components: Sequence[BoundaryValue]


@dataclass(frozen=True)
class Pressure:
    """An open end, held at a number, an array over its cells, or a function of the coordinates."""

    value: BoundaryValue = 0.0


@dataclass(frozen=True)
class _Slip:
    """No flow through the wall, and no shear along it."""


_KINDS = {Velocity: "noslip", Pressure: "open", Periodic: "periodic", _Slip: "slip"}


def read_conditions(bc: Any, ndim: int) -> list[tuple[Any, Any]]:
    named = {"noslip": Velocity((0.0,) * ndim), "slip": _Slip(), "periodic": Periodic()}

    def read(entry: Any) -> Any:
        if type(entry) in _KINDS:
            return entry
        if isinstance(entry, str) and entry in named:
            return named[entry]
        raise (ValueError if isinstance(entry, str) else TypeError)(
            f"bc has the entry {entry!r}; for Stokes flow use 'noslip', 'slip', 'periodic', "
            "vm.Velocity(components), or vm.Pressure(value) for an open end."
        )

    return boundary_pairs(bc, ndim, read)


def kinds_of(pairs: Sequence[tuple[Any, Any]]) -> tuple[Ends, ...]:
    return tuple((_KINDS[type(low)], _KINDS[type(high)]) for low, high in pairs)


def evaluate(
    staggered: Staggered, length: float, pairs: Sequence[tuple[Any, Any]]
) -> BoundaryValues:
    """In the user's units. `length` is that of the grid's spacing."""
    values, ndim = {}, staggered.ndim
    for axis, side in staggered.boundaries("noslip", "open"):
        condition = pairs[axis][side]
        boundary = f"on the {'low' if side == LOW else 'high'} wall of axis {axis}"
        if isinstance(condition, Pressure):
            given = {ndim: (condition.value, f"bc's pressure {boundary}")}
        else:
            if not checks.is_sequence(parts := condition.components) or len(parts) != ndim:
                raise ValueError(
                    f"bc's velocity {boundary} is {parts!r:.60}; give one component for each of "
                    f"the {ndim} axes, as in vm.Velocity({(1.0, *[0.0] * (ndim - 1))})."
                )
            given = {k: (part, f"bc's velocity {k} {boundary}") for k, part in enumerate(parts)}
        for part, (value, name) in given.items():
            if callable(value):
                lines = staggered.positions(part)
                lines[axis] = np.array([staggered.lengths[axis] * (side == HIGH)])
                points = np.meshgrid(*(length * line for line in lines), indexing="ij")
                value = checks.call(value, name, [each.squeeze(axis) for each in points])
            found = _shaped(checks.real_array(value, name), name, staggered, axis, part)
            checks.finite(found, name, first_row=staggered.slabs.first if axis else 0)
            if np.any(found):
                values[axis, side, part] = found
    return values


def _shaped(values: np.ndarray, name: str, staggered: Staggered, axis: int, part: int) -> Values:
    cells, along = staggered.cells, part - (part > axis)
    if values.ndim == cells.ndim and values.shape[axis] == 1:
        values = values.squeeze(axis)
    is_tangential = part not in (axis, cells.ndim)
    # On ranks, all the cells along axis 0 could pass for one rank's faces.
    is_ambiguous = is_tangential and part == 0 and cells.slabs.is_distributed
    if values.shape == boundary_shape(cells.shape, axis) and not is_ambiguous:
        values = values.astype(float)
        if is_tangential:
            pads = [(int(each == along),) * 2 for each in range(values.ndim)]
            values = np.pad(values, pads, "wrap" if cells.axes[part].periodic else "edge")
            values = (values[layer(along, BELOW)] + values[layer(along, ABOVE)]) / 2
    has_faces = [is_tangential and each == part for each in range(cells.ndim)]
    whole, ours = (
        boundary_shape(tuple(map(sum, zip(shape, has_faces, strict=True))), axis)
        for shape in (cells.shape, cells.local_shape)
    )
    if axis and values.shape == whole:
        values = values[cells.slabs.first :][: ours[0]]
    return checks.number_or_array(values, name, ours)
