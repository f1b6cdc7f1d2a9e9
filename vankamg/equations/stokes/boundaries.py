"""The boundary conditions of a flow: as users write them, and their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...inputs import checks
from ...inputs.kept import Compound
from ...mesh.boundaries import (
    BoundaryValue,
    Pairs,
    Periodic,
    boundary_name,
    read_boundary,
    read_pairs,
)
from ...mesh.grid import Values
from .staggered import Ends, Staggered

# By axis, side and component. Arrays are shaped like a layer of that component. Zeros are left out.
BoundaryValues = dict[tuple[int, int, int], Values]


@dataclass(frozen=True)
class Velocity(Compound):
    """The boundary condition of a given velocity: a wall that slides, an inlet or an outlet.

    `components` has one entry per axis. Each is a number, a function of the coordinates, or an
    array over the boundary: shaped like its cells, or like that layer of `velocity(axis)`.
    """

    components: Sequence[BoundaryValue]


@dataclass(frozen=True)
class Pressure(Compound):
    """The boundary condition of an open end, at a given pressure.

    `value` is a number, an array over the boundary's cells, or a function of the coordinates.
    """

    value: BoundaryValue = 0.0


@dataclass(frozen=True)
class _Slip:
    """The boundary condition of a wall with no flow through it, and no shear along it."""


_KINDS = {Velocity: "noslip", Pressure: "open", Periodic: "periodic", _Slip: "slip"}
_CHOICES = (
    "for Stokes flow use 'noslip', 'slip', 'periodic', vm.Velocity(components), or "
    "vm.Pressure(value) for an open end"
)


def read_conditions(bc: Any, ndim: int) -> Pairs:
    """Return the low and the high condition of each axis."""
    named = {"noslip": Velocity((0.0,) * ndim), "slip": _Slip(), "periodic": Periodic()}
    return read_pairs(bc, ndim, tuple(_KINDS), named, _CHOICES)


def kinds_of(pairs: Pairs) -> tuple[Ends, ...]:
    """Return the name of each condition's kind."""
    return tuple((_kind(low), _kind(high)) for low, high in pairs)


def describe(condition: Any) -> str:
    """Return a checked condition with its values, as `print` shows it."""

    def shown(value: Any) -> str:
        if callable(value) or np.ndim(array := checks.real_array(value, "bc")):
            return "varies"
        return f"{float(array) + 0.0:g}"

    if isinstance(condition, Pressure):
        return f"pressure({shown(condition.value)})"
    components = list(map(shown, getattr(condition, "components", ())))
    return f"velocity({', '.join(components)})" if set(components) - {"0"} else _kind(condition)


def _kind(condition: Any) -> str:
    return next(name for kind, name in _KINDS.items() if isinstance(condition, kind))


def evaluate(staggered: Staggered, length: float, pairs: Pairs) -> BoundaryValues:
    """Return the conditions' values in the user's units, in which the grid's unit is `length`."""
    values, ndim, cells = {}, staggered.ndim, staggered.cells
    for axis, side in staggered.boundaries("noslip", "open"):
        condition = pairs[axis][side]
        if isinstance(condition, Pressure):
            given = {ndim: (condition.value, "pressure")}
        elif checks.is_sequence(entries := condition.components) and len(entries) == ndim:
            given = {k: (entry, f"velocity {k}") for k, entry in enumerate(entries)}
        else:
            raise ValueError(
                f"{boundary_name('velocity', axis, side)} is {entries!r:.60}; give one component "
                f"for each of the {ndim} axes, as in vm.Velocity({(1.0, *[0.0] * (ndim - 1))})."
            )
        for component, (value, what) in given.items():
            if type(value) is float and not value:
                continue
            faces = None if component in (axis, ndim) else component
            found = read_boundary(cells, axis, side, value, what, faces=faces, length=length)
            if np.any(found):
                values[axis, side, component] = found
    return values
