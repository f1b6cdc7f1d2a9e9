"""What fills the grid: coefficients, shift, solid cells and fixed cells."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks
from ...inputs.kept import Compound, Zeroed, shared
from ...mesh.bodies import Bodies
from ...mesh.boundaries import BoundaryData
from ...mesh.grid import ABOVE, BELOW, HIGH, LOW, Grid, Values, layer
from ...runtime import buffers

_LARGE = 100_000  # cells; such an array is copied and checked on all threads
_FACES = "coefficient's faces of axis {}"


class Faces(Compound):
    """Coefficients on the faces: one array per axis, with `n + 1` entries along that axis."""

    def __init__(self, *arrays: ArrayLike) -> None:
        self.arrays = arrays

    def __repr__(self) -> str:
        return f"Faces({', '.join(str(np.shape(array)) for array in self.arrays)})"


class Given(NamedTuple):
    """The coefficient and the shift as arrays of numbers, of any shape, and not copied."""

    parts: list[np.ndarray]  # one for all axes, or one each
    per_axis: bool
    on_faces: bool
    shift: np.ndarray

    @property
    def names(self) -> list[str]:
        name = _FACES if self.on_faces else "coefficient[{}]" if self.per_axis else "coefficient"
        return [name.format(axis) for axis in range(len(self.parts))]

    def arguments(self, arrays: list[Any]) -> dict[str, Any]:
        """The two arguments, with these arrays in place of the parts and the shift."""
        *each, shift = arrays
        k = Faces(*each) if self.on_faces else tuple(each) if self.per_axis else each[0]
        return {"coefficient": k, "shift": shift}


@dataclass(frozen=True, eq=False)
class Medium:
    """Checked copies of this process's rows. Values of solid cells are zero."""

    k: tuple[Values, ...]
    on_faces: bool
    shift: Values
    active: np.ndarray | None
    fixed: np.ndarray | None
    alphas: BoundaryData  # of the Robin walls along which alpha varies
    bodies: Bodies | None
    # As they were given, before broadcasting: one for all axes, or one each; and the shift's.
    k_shapes: list[checks.Shape]
    per_axis: bool
    shift_shape: checks.Shape
    arguments: dict[str, Any]  # those of `read_medium`, for `kept.restored`; they share our arrays

    @property
    def is_uniform(self) -> bool:
        constant = all(isinstance(k, float) and k > 0 for k in self.k)
        whole = self.active is None and self.fixed is None and not self.alphas
        return constant and whole and isinstance(self.shift, float)

    @functools.cached_property
    def free(self) -> np.ndarray | None:
        """The cells that are unknowns, or None if all are."""
        if self.fixed is None:
            return self.active
        return ~self.fixed if self.active is None else self.active & ~self.fixed

    def outline(self) -> dict[str, Any]:
        """What all ranks must have alike."""

        def form(value: Any) -> Any:
            return value if value is None or isinstance(value, float) else "an array"

        coefficient = ([form(k) for k in self.k], "on faces" * self.on_faces)
        others = {name: form(getattr(self, name)) for name in ("shift", "active", "fixed")}
        return {"coefficient": coefficient, **others}


def read_given(grid: Grid, coefficient: Any, shift: Any) -> Given:
    parts, per_axis = _parts(grid, coefficient)
    return Given(
        parts, per_axis, isinstance(coefficient, Faces), checks.number_array(shift, "shift")
    )


def read_medium(
    grid: Grid,
    given: Given,
    active: Any,
    fixed: Any,
    alphas: BoundaryData,
    bodies: Bodies | None,
    earlier: Medium | None = None,
) -> Medium:
    """From real arrays. It shares with `earlier` whichever arrays are the same."""
    shape, masks = grid.local_shape, {"active": active, "fixed": fixed}
    for name, mask in masks.items():
        if mask is not None:
            known = earlier and earlier.arguments[name]
            masks[name] = shared(checks.mask(mask, name, shape), known)
    active, fixed = masks.values()
    if fixed is not None and bodies is not None and active is not None:
        fixed = fixed & active  # a level set cannot be trimmed cell by cell, so the solid wins
    parts, per_axis, on_faces, _ = given
    if on_faces:
        k = _face_coefficients(grid, parts, active)
    else:
        k = _cell_coefficients(grid, parts, per_axis, active)
    shift = _non_negative(given.shift, "shift", shape, grid, active)
    if earlier:
        same = {id(new): shared(new, old) for new, old in zip(k, earlier.k, strict=False)}
        k, shift = tuple(same.get(id(new), new) for new in k), shared(shift, earlier.shift)
    each = _as_given([*parts, given.shift], [*k[: len(parts)], shift], active is not None)
    arguments = given.arguments(each) | masks
    active = _without_dead_cells(grid, k, on_faces, shift, active)
    if fixed is not None and active is not None and (clash := fixed & ~active).any():
        raise ValueError(
            f"The cell at index {checks.first_index(clash, grid.offset)} is both fixed and "
            "solid (active is False there, or its coefficient and shift are zero). Take it out "
            "of fixed, or make it active with a coefficient above zero."
        )
    k_shapes = [part.shape for part in parts]
    return Medium(
        k,
        on_faces,
        shift,
        active,
        fixed,
        alphas,
        bodies,
        k_shapes,
        per_axis,
        given.shift.shape,
        arguments,
    )


def _as_given(given: list[np.ndarray], ours: list[Values], has_solids: bool) -> list[Any]:
    """The caller's arrays, with no second copy of what ours hold."""

    def kept(theirs: np.ndarray, own: Any) -> Any:
        if theirs.shape != np.shape(own):
            return theirs.copy()
        return Zeroed.of(theirs, own) if has_solids and theirs.ndim else own

    pairs = {(id(theirs), id(own)): (theirs, own) for theirs, own in zip(given, ours, strict=True)}
    distinct = {key: kept(*pair) for key, pair in pairs.items()}
    return [distinct[key] for key in zip(map(id, given), map(id, ours), strict=True)]


def _non_negative(
    value: np.ndarray, name: str, shape: tuple[int, ...], grid: Grid, matters: np.ndarray | None
) -> Values:
    if shape == grid.local_shape and np.shape(value) == shape and value.size > _LARGE:
        copy = buffers.empty(shape)

        def is_valid(planes: slice) -> bool:
            copy[planes] = value[planes]
            if matters is not None:
                np.copyto(copy[planes], 0.0, where=~matters[planes])
            return bool(0 <= copy[planes].min() <= copy[planes].max() < np.inf)

        if all(grid.each_block(is_valid)):
            return copy
    values = checks.number_or_array(value, name, shape, broadcast=True)
    if isinstance(values, np.ndarray) and matters is not None:
        np.copyto(values, 0.0, where=~matters)
    grid.require_finite(values, name, signed=False)
    return values


def _parts(grid: Grid, coefficient: Any) -> tuple[list[np.ndarray], bool]:
    """The coefficient's arrays, and whether there is one per axis."""
    name = "coefficient[{}]"
    if isinstance(coefficient, Faces):
        coefficient, name = coefficient.arrays, _FACES
    elif not isinstance(coefficient, tuple):  # whose parts are checked by name below
        coefficient = checks.without_units(coefficient, "coefficient")
        if not (
            isinstance(coefficient, list)
            and len(coefficient) == grid.ndim
            and np.ndim(coefficient[0]) != grid.ndim - 1
        ):
            return [checks.number_array(coefficient, "coefficient")], False
    if len(coefficient) != grid.ndim:
        raise ValueError(
            f"coefficient has {len(coefficient)} entries for {grid.ndim} axes; give one per axis, "
            "or a single number or array."
        )
    arrays: dict[int, np.ndarray] = {}
    for axis, part in enumerate(coefficient):
        if id(part) not in arrays:
            arrays[id(part)] = checks.number_array(part, name.format(axis))
    return [arrays[id(part)] for part in coefficient], True


def _cell_coefficients(
    grid: Grid, parts: list[np.ndarray], per_axis: bool, active: Any
) -> tuple[Values, ...]:
    shape = grid.local_shape
    if not per_axis:
        return (_non_negative(parts[0], "coefficient", shape, grid, active),) * grid.ndim
    copies: dict[int, Values] = {}  # (kx, kx, kz) needs only two
    for axis, k in enumerate(parts):
        if id(k) not in copies:
            copies[id(k)] = _non_negative(k, f"coefficient[{axis}]", shape, grid, active)
    return tuple(copies[id(k)] for k in parts)


def _face_coefficients(grid: Grid, parts: list[np.ndarray], active: Any) -> tuple[Values, ...]:
    result = []
    for axis, array in enumerate(parts):
        shape = grid.face_shape(axis)
        name, matters = _FACES.format(axis), None
        if array.ndim and array.shape != shape:
            array = np.asarray(checks.number_or_array(array, name, shape, broadcast=True))
        if active is not None and active.size:
            ends = [(int(index == axis),) * 2 for index in range(grid.ndim)]
            around = np.pad(active, ends, "wrap" if _is_whole_ring(grid, axis) else "edge")
            matters = around[layer(axis, ABOVE)] & around[layer(axis, BELOW)]
            # A valid face keeps its value even beside a solid: its cell is walled in, not dead.
            if array.shape == shape:
                matters |= np.isfinite(array) & (array > 0)
        k = _non_negative(array, name, shape, grid, matters)
        if isinstance(k, np.ndarray):
            close_ring(grid, k, axis)
        result.append(k)
    return tuple(result)


def close_ring(grid: Grid, faces: np.ndarray, axis: int) -> None:
    """Give the first and last faces of a periodic axis the same bits."""
    if not _is_whole_ring(grid, axis):
        return
    if not np.allclose(faces[layer(axis, LOW)], faces[layer(axis, HIGH)], rtol=1e-9, atol=0):
        raise ValueError(
            f"Axis {axis} is periodic, so the first and last of coefficient's faces along "
            "it are one face. Give them the same values."
        )
    faces[layer(axis, HIGH)] = faces[layer(axis, LOW)]


def _is_whole_ring(grid: Grid, axis: int) -> bool:
    return grid.axes[axis].periodic and grid.local_shape[axis] == grid.shape[axis]


def _without_dead_cells(
    grid: Grid, k: tuple[Values, ...], on_faces: bool, shift: Values, active: Any
) -> np.ndarray | None:
    """A cell that neither conducts nor has a shift is solid."""
    if any(isinstance(values, float) and values > 0 for values in (*k, shift)):
        return active
    first = k[0]
    is_local = not on_faces and not grid.slabs.is_distributed
    if (
        is_local
        and isinstance(first, np.ndarray)
        and all(grid.each_block(lambda planes: first[planes].min() > 0))
    ):
        return active
    alive = np.zeros(grid.local_shape, bool) | (shift > 0)
    for axis, values in enumerate(k):
        if isinstance(values, np.ndarray) and on_faces:
            conducts = values > 0
            alive |= conducts[layer(axis, ABOVE)] | conducts[layer(axis, BELOW)]
        elif axis == 0 or values is not k[axis - 1]:
            alive |= values > 0
    if active is not None:
        return shared(alive & active, active)
    return None if alive.all() and not grid.slabs.is_distributed else alive
