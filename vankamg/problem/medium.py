"""What fills the grid: coefficients, shift, solid cells and fixed cells."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .grid import ABOVE, BELOW, HIGH, LOW, Grid, Values, layer


class Faces:
    """Coefficients on the faces: one array per axis, with `n + 1` entries along that axis."""

    def __init__(self, *arrays: ArrayLike) -> None:
        self.arrays = arrays

    def __repr__(self) -> str:
        return f"Faces({', '.join(str(np.shape(array)) for array in self.arrays)})"


@dataclass(frozen=True, eq=False)
class Medium:
    """Checked copies of this process's rows. Values of solid cells are zero."""

    k: tuple[Values, ...]
    on_faces: bool
    shift: Values
    active: np.ndarray | None
    fixed: np.ndarray | None

    @property
    def is_uniform(self) -> bool:
        constant = all(isinstance(k, float) and k > 0 for k in self.k)
        whole = self.active is None and self.fixed is None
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


def read_medium(grid: Grid, coefficient: Any, shift: Any, active: Any, fixed: Any) -> Medium:
    shape = grid.local_shape
    if active is not None:
        active = checks.mask(active, "active", shape)
    if fixed is not None:
        fixed = checks.mask(fixed, "fixed", shape)
    on_faces = isinstance(coefficient, Faces)
    if on_faces:
        k = _face_coefficients(grid, coefficient, active)
    else:
        k = _cell_coefficients(grid, coefficient, active)
    shift = _non_negative(shift, "shift", shape, grid, active)
    active = _without_dead_cells(grid, k, on_faces, shift, active)
    if fixed is not None and active is not None and (clash := fixed & ~active).any():
        raise ValueError(
            f"The cell at index {checks.first_index(clash, grid.slabs.first)} is both fixed and "
            "solid (active is False there, or its coefficient and shift are zero). Take it out "
            "of fixed, or make it active with a coefficient above zero."
        )
    return Medium(k, on_faces, shift, active, fixed)


def _non_negative(
    value: Any, name: str, shape: tuple[int, ...], grid: Grid, matters: np.ndarray | None
) -> Values:
    values = checks.number_or_array(value, name, shape)
    if isinstance(values, np.ndarray) and matters is not None:
        np.copyto(values, 0.0, where=~matters)
    grid.require_finite(values, name, signed=False)
    return values


def _cell_coefficients(grid: Grid, coefficient: Any, active: Any) -> tuple[Values, ...]:
    shape = grid.local_shape
    if not isinstance(coefficient, tuple):  # whose parts are checked by name below
        coefficient = checks.without_units(coefficient, "coefficient")
    per_axis = isinstance(coefficient, tuple) or (
        isinstance(coefficient, list)
        and len(coefficient) == grid.ndim
        and np.ndim(coefficient[0]) != grid.ndim - 1
    )
    if not per_axis:
        return (_non_negative(coefficient, "coefficient", shape, grid, active),) * grid.ndim
    _require_one_per_axis(len(coefficient), grid)
    copies: dict[int, Values] = {}  # (kx, kx, kz) needs only two
    for axis, k in enumerate(coefficient):
        if id(k) not in copies:
            copies[id(k)] = _non_negative(k, f"coefficient[{axis}]", shape, grid, active)
    return tuple(copies[id(k)] for k in coefficient)


def _face_coefficients(grid: Grid, faces: Faces, active: Any) -> tuple[Values, ...]:
    _require_one_per_axis(len(faces.arrays), grid)
    result = []
    for axis, array in enumerate(faces.arrays):
        shape = tuple(size + (index == axis) for index, size in enumerate(grid.local_shape))
        whole_ring = grid.axes[axis].periodic and grid.local_shape[axis] == grid.shape[axis]
        name, matters = f"coefficient's faces of axis {axis}", None
        array = checks.real_array(array, name)
        if active is not None and active.size:
            ends = [(int(index == axis),) * 2 for index in range(grid.ndim)]
            around = np.pad(active, ends, "wrap" if whole_ring else "edge")
            matters = around[layer(axis, ABOVE)] & around[layer(axis, BELOW)]
            # A valid face keeps its value even beside a solid: its cell is walled in, not dead.
            if array.shape == shape:
                matters |= np.isfinite(array) & (array > 0)
        k = _non_negative(array, name, shape, grid, matters)
        if whole_ring and isinstance(k, np.ndarray):
            if not np.allclose(k[layer(axis, LOW)], k[layer(axis, HIGH)], rtol=1e-9, atol=0):
                raise ValueError(
                    f"Axis {axis} is periodic, so the first and last of coefficient's faces along "
                    "it are one face. Give them the same values."
                )
            k[layer(axis, HIGH)] = k[layer(axis, LOW)]
        result.append(k)
    return tuple(result)


def _require_one_per_axis(count: int, grid: Grid) -> None:
    if count != grid.ndim:
        raise ValueError(
            f"coefficient has {count} entries for {grid.ndim} axes; give one per axis, "
            "or a single number or array."
        )


def _without_dead_cells(
    grid: Grid, k: tuple[Values, ...], on_faces: bool, shift: Values, active: Any
) -> np.ndarray | None:
    """A cell that neither conducts nor has a shift is solid."""
    if any(isinstance(values, float) and values > 0 for values in (*k, shift)):
        return active
    alive = np.zeros(grid.local_shape, bool) | (shift > 0)
    for axis, values in enumerate(k):
        if isinstance(values, np.ndarray) and on_faces:
            conducts = values > 0
            alive |= conducts[layer(axis, ABOVE)] | conducts[layer(axis, BELOW)]
        elif axis == 0 or values is not k[axis - 1]:
            alive |= values > 0
    if active is not None:
        return alive & active
    return None if alive.all() and not grid.slabs.is_distributed else alive
