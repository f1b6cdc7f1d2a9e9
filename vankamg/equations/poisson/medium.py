"""What fills the grid: coefficients, shift, solid cells and fixed cells."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks
from ...inputs.kept import Compound, Zeroed, shared
from ...mesh.boundaries import BoundaryData, Contacts
from ...mesh.carving import Carving, Curved, Owners
from ...mesh.facets import Facets
from ...mesh.grid import ABOVE, BELOW, HIGH, LOW, Grid, Values, layer
from ...runtime import buffers

_LARGE = 100_000  # cells; such an array is copied and checked on all threads


class Faces(Compound):
    """Coefficients on the faces: one array per axis, with `n + 1` entries along that axis."""

    def __init__(self, *arrays: ArrayLike) -> None:
        self.arrays = arrays

    def __repr__(self) -> str:
        return f"Faces({', '.join(str(np.shape(array)) for array in self.arrays)})"


@dataclass(frozen=True, eq=False)
class FullTensor(Compound):
    """A coefficient whose principal axes are not the grid's: the flux is `-K @ grad u`.

    `K` has shape `(d, d)`, or the grid's shape and then `(d, d)`. Each tensor is symmetric and
    positive definite, or zero for a solid. The grid must be Cartesian and cell-centred.
    """

    K: ArrayLike


class Given(NamedTuple):
    """The coefficient and the shift as arrays of numbers, of any shape, and not copied."""

    arrays: list[np.ndarray]  # k for all axes or for each, and then the shift
    names: list[str]
    per_axis: bool
    on_faces: bool

    @classmethod
    def read(cls, grid: Grid, k: Any, shift: Any) -> Given:
        on_faces = isinstance(k, Faces)
        if not isinstance(k, Faces | tuple):  # whose entries are checked by name below
            k = checks.without_units(k, "coefficient")
        is_list = isinstance(k, list) and len(k) == grid.ndim and np.ndim(k[0]) != grid.ndim - 1
        per_axis = on_faces or is_list or isinstance(k, tuple)
        entries = k.arrays if on_faces else k if per_axis else [k]
        if per_axis and len(entries) != grid.ndim:
            raise ValueError(
                f"coefficient has {len(entries)} entries for {grid.ndim} axes; give one per axis, "
                "or a single number or array."
            )
        name = "coefficient" + ("'s faces of axis {}" if on_faces else "[{}]" if per_axis else "")
        names = [*map(name.format, range(len(entries))), "shift"]
        arrays = _once_each(checks.number_array, entries, names)
        return cls([*arrays, checks.number_array(shift, "shift")], names, per_axis, on_faces)

    def face_axis(self, index: int) -> int | None:
        """Return the axis across whose faces one of the arrays lies, or None if it is in cells."""
        return index if self.on_faces and index < len(self.arrays) - 1 else None

    def arguments(self, arrays: Sequence[Any]) -> dict[str, Any]:
        """Return the two arguments in the caller's form, with these arrays in them."""
        *each, shift = arrays
        k = Faces(*each) if self.on_faces else tuple(each) if self.per_axis else each[0]
        return {"coefficient": k, "shift": shift}


@dataclass(frozen=True, eq=False)
class Medium:
    """Checked copies of this rank's arrays. Values in solid cells are zero."""

    k: tuple[Values, ...]
    on_faces: bool
    shift: Values
    active: np.ndarray | None
    fixed: np.ndarray | None
    alphas: BoundaryData  # of facets, and of the Robin boundaries where it varies or is complex
    contacts: Contacts
    pinned: Contacts  # on a vertex grid, the points of this rank that the contacts make fixed
    curved: Curved | None
    owners: Owners
    facets: Facets | None
    # As they were given, before broadcasting: one for all axes, or one each; and the shift's.
    k_shapes: list[checks.Shape]
    per_axis: bool
    shift_shape: checks.Shape
    arguments: dict[str, Any]  # the caller's, for `kept.restored`; they share our arrays

    @property
    def is_uniform(self) -> bool:
        constant = all(isinstance(k, float) and k > 0 for k in self.k)
        whole = self.active is None and self.fixed is None and not self.alphas
        return constant and whole and isinstance(self.shift, float)

    @functools.cached_property
    def free(self) -> np.ndarray | None:
        """Return which cells are unknowns, or None if all are."""
        if self.fixed is None:
            return self.active
        return ~self.fixed if self.active is None else self.active & ~self.fixed

    def outline(self) -> dict[str, Any]:
        """Return what all ranks must have alike."""

        def form(value: Any) -> Any:
            return value if value is None or isinstance(value, float) else "an array"

        coefficient = ([form(k) for k in self.k], "on faces" * self.on_faces)
        others = {name: form(getattr(self, name)) for name in ("shift", "active", "fixed")}
        return {"coefficient": coefficient, **others}


def read_medium(
    grid: Grid,
    given: Given,
    carving: Carving,
    alphas: BoundaryData,
    contacts: Contacts,
    earlier: Medium | None,
) -> Medium:
    """Return a real medium, which shares with `earlier` whichever arrays are the same.

    A complex value is replaced by its modulus.
    """
    active, fixed, count = carving.active, carving.fixed, len(given.arrays) - 1

    def read(array: np.ndarray, index: int) -> tuple[Values, Any]:
        """Return our values, and the caller's with no second copy of what ours hold."""
        is_complex, axis = array.dtype.kind == "c", given.face_axis(index)
        sizes = np.abs(array.astype(complex, copy=False)) if is_complex else array
        own = _read_field(grid, np.asarray(sizes), given.names[index], axis, active)
        if earlier:
            own = shared(own, earlier.k[index % len(earlier.k)] if index < count else earlier.shift)
        if is_complex or isinstance(own, float) or array.shape != own.shape:
            return own, array.copy()
        return own, own if active is None else Zeroed.of(array, own)

    each = map if given.on_faces else _once_each  # (kx, kx, kz) needs only two copies
    pairs = [*each(read, given.arrays[:count], range(count)), read(given.arrays[-1], count)]
    (*k, shift), theirs = zip(*pairs, strict=True)
    k *= grid.ndim // count
    active = _without_dead_cells(grid, k, given.on_faces, shift, active)
    if fixed is not None and active is not None and (clash := fixed & ~active).any():
        raise ValueError(
            f"The cell at index {checks.first_index(clash, grid.offset)} is both fixed and "
            "solid (active is False there, or its coefficient and shift are zero). Take it out "
            "of fixed or of its body, or make it active with a coefficient above zero."
        )
    *k_shapes, shift_shape = (array.shape for array in given.arrays)
    alphas = {key: np.abs(alpha) for key, alpha in alphas.items()}
    fixed, pinned = _with_contacts(grid, contacts, active, fixed)
    return Medium(
        k=tuple(k),
        on_faces=given.on_faces,
        shift=shift,
        active=active,
        fixed=fixed,
        alphas=alphas,
        contacts=contacts,
        pinned=pinned,
        curved=carving.curved,
        owners=carving.owners,
        facets=carving.facets,
        k_shapes=k_shapes,
        per_axis=given.per_axis,
        shift_shape=shift_shape,
        arguments=given.arguments(theirs),
    )


def _with_contacts(grid: Grid, contacts: Contacts, active: Any, fixed: Any) -> tuple[Any, Contacts]:
    """Return `fixed` with the points that lie on a side's Dirichlet part, and those by side."""
    pinned = {}
    if any(grid.axes[axis].boundaries[side].gap == 0 for axis, side in contacts):
        fixed = np.zeros(grid.local_shape, bool) if fixed is None else fixed.copy()
        for key in filter(contacts.__contains__, grid.boundaries()):
            is_open = True if active is None else active[layer(*key)]
            pinned[key] = contacts[key] & is_open & ~fixed[layer(*key)]
            fixed[layer(*key)] |= pinned[key]
    return fixed, pinned


def _once_each(function: Callable[..., Any], values: Sequence[Any], others: Any) -> list[Any]:
    """Do as `map`, but let entries of `values` that are one object have one result."""
    results: dict[int, Any] = {}
    for value, other in zip(values, others, strict=False):
        if id(value) not in results:
            results[id(value)] = function(value, other)
    return [results[id(value)] for value in values]


def _read_field(grid: Grid, array: np.ndarray, name: str, axis: int | None, active: Any) -> Values:
    """Return a checked copy, in the cells or on the faces across an axis, with zero in solids."""
    shape, matters = grid.local_shape if axis is None else grid.face_shape(axis), active
    if axis is None and array.shape == shape and array.size > _LARGE:
        copy = buffers.empty(shape)

        def is_valid(planes: slice) -> bool:
            copy[planes] = array[planes]
            if active is not None:
                np.copyto(copy[planes], 0.0, where=~active[planes])
            return bool(0 <= copy[planes].min() <= copy[planes].max() < np.inf)

        if all(grid.each_block(is_valid)):
            return copy
    values = checks.number_or_array(array, name, shape, broadcast=True)
    if active is not None and active.size and isinstance(values, np.ndarray):
        if axis is not None:
            ends = [(int(index == axis),) * 2 for index in range(grid.ndim)]
            around = np.pad(active, ends, "wrap" if _has_seam(grid, axis) else "edge")
            matters = around[layer(axis, ABOVE)] & around[layer(axis, BELOW)]
            # A valid face keeps its value even beside a solid: its cell is enclosed, not dead.
            matters |= np.isfinite(values) & (values > 0)
        np.copyto(values, 0.0, where=~matters)
    grid.require_finite(values, name, signed=False)
    return with_one_seam(grid, values, axis)


def with_one_seam(grid: Grid, faces: Values, axis: int | None) -> Values:
    """Give the first and last faces of a periodic axis the same bits, in place."""
    if isinstance(faces, np.ndarray) and axis is not None and _has_seam(grid, axis):
        if not np.allclose(faces[layer(axis, LOW)], faces[layer(axis, HIGH)], rtol=1e-9, atol=0):
            raise ValueError(
                f"Axis {axis} is periodic, so the first and last of coefficient's faces along "
                "it are one face. Give them the same values."
            )
        faces[layer(axis, HIGH)] = faces[layer(axis, LOW)]
    return faces


def _has_seam(grid: Grid, axis: int) -> bool:
    return grid.axes[axis].periodic and grid.local_shape[axis] == grid.shape[axis]


def _without_dead_cells(
    grid: Grid, k: Sequence[Values], on_faces: bool, shift: Values, active: Any
) -> np.ndarray | None:
    """Return `active`, less the cells that neither conduct nor have a shift."""
    if any(isinstance(values, float) and values > 0 for values in (*k, shift)):
        return active
    first = np.asarray(k[0])
    is_local = first.ndim and not on_faces and not grid.is_distributed
    if is_local and all(grid.each_block(lambda planes: first[planes].min() > 0)):
        return active
    alive = np.zeros(grid.local_shape, bool) | (shift > 0)
    for axis, values in enumerate(k):
        if isinstance(values, np.ndarray) and on_faces:
            conducts = values > 0
            alive |= conducts[layer(axis, ABOVE)] | conducts[layer(axis, BELOW)]
        elif not axis or values is not k[axis - 1]:
            alive |= values > 0
    if active is not None:
        return shared(alive & active, active)
    return None if alive.all() and not grid.is_distributed else alive
