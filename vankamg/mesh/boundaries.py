"""Boundary conditions: as users write them, and their values as numbers or arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound
from .decomposition import without
from .grid import HIGH, LOW, Boundary, Grid, Values

BoundaryValue = ArrayLike | Callable[..., ArrayLike]
# By axis and side. Arrays cover this rank's part. Boundaries with zero data have no entry.
BoundaryData = dict[tuple[int, int], Values]


@dataclass(frozen=True)
class Dirichlet(Compound):
    """The boundary condition `u = value`.

    `value` is a number, an array shaped like the boundary, or a function of the coordinates.
    """

    value: BoundaryValue = 0.0


@dataclass(frozen=True)
class Neumann(Compound):
    """The boundary condition `k du/dn = flux`. `n` points outward, so a positive flux flows in."""

    flux: BoundaryValue = 0.0


@dataclass(frozen=True)
class Robin(Compound):
    """The boundary condition `k du/dn + alpha u = value`. Both may vary or be complex.

    A real alpha is not negative. A complex one's phase is within a right angle of k's.
    """

    alpha: BoundaryValue
    value: BoundaryValue = 0.0

    def __post_init__(self) -> None:
        if hasattr(type(self.alpha), "__dlpack__") and not isinstance(self.alpha, np.ndarray):
            return  # a tensor may not be readable yet; the problem checks it
        if getattr(self.alpha, "shape", ()) != () or checks.is_sequence(self.alpha):
            checks.number_array(self.alpha, "Robin's alpha")
        elif not callable(self.alpha):
            object.__setattr__(self, "alpha", checks.number_or_complex(self.alpha, "Robin's alpha"))


@dataclass(frozen=True)
class Periodic(Compound):
    """The boundary condition of an axis that wraps round. It applies to both ends."""


@dataclass(frozen=True)
class Open(Compound):
    """The boundary condition of free space, which users write as "open"."""


Condition = Dirichlet | Neumann | Robin | Periodic | Open
Pairs = Sequence[tuple[Any, Any]]  # the low and the high condition of each axis

_KINDS = (Dirichlet, Neumann, Robin, Periodic, Open)
_NAMED = {"dirichlet": Dirichlet(), "neumann": Neumann(), "periodic": Periodic(), "open": Open()}
_CHOICES = (
    "use 'dirichlet', 'neumann', 'periodic', 'open', or an object: vm.Dirichlet(value), "
    "vm.Neumann(flux), vm.Robin(alpha, value), vm.Periodic()"
)


def read_pairs(
    bc: Any, ndim: int, kinds: tuple[type, ...], named: Mapping[str, Any], choices: str
) -> Pairs:
    """Return the conditions in `bc`, for an equation that takes these classes and names."""

    def read(entry: Any) -> Any:
        if isinstance(entry, kinds):
            return entry
        if isinstance(entry, str) and entry in named:
            return named[entry]
        error = ValueError if isinstance(entry, str) else TypeError
        raise error(f"bc has the entry {entry!r}; {choices}.")

    entries, pairs = list(bc) if checks.is_sequence(bc) else [bc] * ndim, []
    if ndim == 1 and len(entries) == 2:
        entries = [entries]
    if len(entries) != ndim:
        raise ValueError(
            f"bc has {len(entries)} entries for {ndim} axes; give one condition, or one entry "
            "per axis: a condition or a pair (low, high)."
        )
    for axis, entry in enumerate(entries):
        if len(ends := list(entry) if checks.is_sequence(entry) else [entry, entry]) != 2:
            raise ValueError(
                f"bc[{axis}] has {len(ends)} entries; give a condition or (low, high)."
            )
        low, high = map(read, ends)
        if isinstance(low, Periodic) != isinstance(high, Periodic):
            raise ValueError(
                f"bc makes only one end of axis {axis} periodic; make it both or neither."
            )
        pairs.append((low, high))
    return pairs


def read_conditions(bc: Any, ndim: int, centering: str) -> tuple[Pairs, Pairs]:
    """Return a scalar equation's conditions, and the grid's `Boundary` for each of them."""
    pairs = read_pairs(bc, ndim, _KINDS, _NAMED, _CHOICES)
    if len({type(end) is Open for pair in pairs for end in pair}) > 1:
        raise ValueError("bc mixes 'open' with other conditions; pass bc='open' for all or none.")
    return pairs, [(_boundary(a, centering, LOW), _boundary(b, centering, HIGH)) for a, b in pairs]


def _boundary(condition: Condition, centering: str, side: int) -> Boundary:
    kind = type(condition).__name__.lower()
    if isinstance(condition, Open):
        return Boundary(kind, 2)
    is_beyond = isinstance(condition, Dirichlet) or (kind == "periodic" and side == HIGH)
    gap = 1 if centering == "cell" else 2 * is_beyond
    alpha = condition.alpha if isinstance(condition, Robin) else 0.0
    if isinstance(alpha, float):
        return Boundary(kind, gap, alpha)
    text = f"alpha={alpha:g}" if isinstance(alpha, complex) else "alpha varies"
    return Boundary("robin", gap, varies=True, text=text)


def evaluate_boundaries(grid: Grid, pairs: Pairs) -> BoundaryData:
    """Return the value or flux on each boundary where it is not zero."""
    data: BoundaryData = {}
    for axis, pair in enumerate(pairs):
        for side in (LOW, HIGH):
            end = pair[side]
            value = end.flux if isinstance(end, Neumann) else getattr(end, "value", 0.0)
            if type(value) is float and not value:
                continue
            if np.any(values := read_boundary(grid, axis, side, value, "value", kinds="biufc")):
                data[axis, side] = values
    if any((0, side) in data for side in grid.poles):
        raise ValueError("bc gives a flux through r = 0 or a pole; make that boundary 'neumann'.")
    return data


def evaluate_alphas(grid: Grid, pairs: Pairs) -> BoundaryData:
    """Return alpha on each Robin boundary where it varies or is complex."""
    return {
        (axis, side): read_boundary(
            grid, axis, side, end.alpha, "alpha", kinds="biufc", signed=False
        )
        for axis, pair in enumerate(pairs)
        for side in (LOW, HIGH)
        if isinstance(end := pair[side], Robin) and not isinstance(end.alpha, float)
    }


def boundary_name(what: str, axis: int, side: int) -> str:
    """Return what a message calls some data on a boundary."""
    return f"bc's {what} on the {'low' if side == LOW else 'high'} boundary of axis {axis}"


def read_boundary(
    grid: Grid,
    axis: int,
    side: int,
    value: Any,
    what: str,
    *,
    faces: int | None = None,
    length: float = 1.0,
    kinds: str = "biuf",
    signed: bool = True,
) -> Values:
    """Return a user's number, array or function on this rank's part of a boundary.

    The values lie at the grid's points, or on the `faces` across another axis. A function gets
    the grid's coordinates times `length`. `kinds` are the NumPy kinds of number that are allowed.
    """
    name = boundary_name(what, axis, side)
    if callable(value):
        lines = grid.positions(faces)
        lines[axis] = np.array([grid.axes[axis].ends[side]])
        points = np.meshgrid(*(length * line for line in lines), indexing="ij")
        value = checks.call(value, name, [each.squeeze(axis) for each in points])
    values = checks.array_of(kinds, value, name)
    if values.ndim == grid.ndim and values.shape[axis] == 1:
        values = values.squeeze(axis)
    # On ranks, all the cells along a cut axis could pass for one rank's faces.
    if faces is not None and values.shape == without(grid.shape, axis) and not grid.is_cut(faces):
        values = grid.cells_to_faces(np.expand_dims(values, axis), faces).squeeze(axis)
    shape, offset = without(grid.face_shape(faces), axis), without(grid.offset, axis)
    if shape and values.shape == without(grid.face_shape(faces, grid.shape), axis):
        values = values[tuple(slice(i, i + size) for i, size in zip(offset, shape, strict=True))]
    found = checks.number_or_array(values, name, shape, may_be_complex=True)
    checks.finite(found, name, offset=offset, signed=signed)
    return found


def agree_on_boundaries(grid: Grid, data: Mapping[Any, Values]) -> None:
    """Raise if ranks were given different numbers for a boundary. Arrays are each rank's own."""
    if not grid.is_distributed:
        return
    ours = {key: None if isinstance(each, np.ndarray) else each for key, each in data.items()}
    everyone = grid.comm.gather(ours)
    for key in sorted({key for theirs in everyone for key in theirs}):
        numbers = {theirs.get(key, 0.0) for theirs in everyone}
        if len(numbers) > 1 and None not in numbers:
            raise ValueError(
                f"{boundary_name('value', *key[:2])} differs between ranks: "
                f"{', '.join(sorted(map(str, numbers)))}. Pass one number on all, or arrays."
            )


def whole_boundaries(grid: Grid, data: BoundaryData) -> dict[tuple[int, int], np.ndarray]:
    """Return all ranks' data on each boundary that has any, joined up. Boundaries are small."""
    keys = sorted({key for theirs in grid.comm.gather(list(data)) for key in theirs})
    return {key: grid.whole_boundary(data.get(key, 0.0), key[0]) for key in keys}
