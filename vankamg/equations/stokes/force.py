"""Reading a force."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.grid import Values
from .equations import FlowEquations


class Force(NamedTuple):
    """Along one axis, in the user's units."""

    values: Values  # finite; a number if they are all the same
    peak: float


def read_force(equations: FlowEquations, force: Any) -> list[Force]:
    staggered, comm = equations.staggered, equations.grid.comm
    shapes = [staggered.cells.face_shape(axis) for axis in range(staggered.ndim)]
    with comm.guard():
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
    """Faces where a force is ignored may hold NaN or a fill value, which must not set its size."""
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
