"""Boundary conditions: as users write them, and their values as numbers or arrays."""

import inspect
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound
from .decomposition import without
from .grid import HIGH, LOW, Boundary, Grid, Values

BoundaryValue = ArrayLike | Callable[..., ArrayLike]
# By axis and side. Arrays cover this rank's part. Boundaries with zero data have no entry.
BoundaryData = dict[tuple[int, int], Values]
Contacts = dict[tuple[int, int], np.ndarray]  # on each mixed side, where u is given
FACETS = (-1, 0)  # the key of the data on solids' surfaces, which has an entry for each facet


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


@dataclass(frozen=True, eq=False)
class Where(Compound):
    """Two conditions on one side of the domain: one on a part of it, and one on the rest.

    Args:
        part: A boolean array shaped like the side, or a function of the coordinates that gives one.
        inside: A `Dirichlet`, `Neumann` or `Robin` condition, or another `Where`.
        outside: Likewise.

    Examples:
        >>> import vankamg as vm
        >>> contact = Where(lambda x, y: y < 1, Dirichlet(1.0), "neumann")
        >>> bc = [(contact, "dirichlet"), "neumann"]
        >>> vm.solve(np.zeros((1, 2)), centering="cell", bc=bc).flux(0)[0].round(3)
        array([1.143, 0.   ])
    """

    part: BoundaryValue
    inside: Any
    outside: Any

    def __post_init__(self) -> None:
        for name in ("inside", "outside"):
            given = getattr(self, name)
            condition = _NAMED.get(given) if isinstance(given, str) else given
            if isinstance(condition, Periodic | Open):
                raise ValueError(
                    f"Where has the condition {type(condition).__name__.lower()!r}, which must "
                    "hold on whole sides. Give it as that axis's bc, outside any Where."
                )
            if not isinstance(condition, Dirichlet | Neumann | Robin | Where):
                raise (ValueError if isinstance(given, str) else TypeError)(
                    f"Where has the condition {given!r:.60}; use 'dirichlet', 'neumann', "
                    "vm.Dirichlet(value), vm.Neumann(flux), vm.Robin(alpha, value) or vm.Where."
                )
            object.__setattr__(self, name, condition)


class Conditions(NamedTuple):
    """The conditions in `bc`, as numbers and arrays by axis and side."""

    values: BoundaryData  # or fluxes, where they are not zero
    alphas: BoundaryData  # on each Robin boundary where alpha varies or is complex
    contacts: Contacts


Condition = Dirichlet | Neumann | Robin | Periodic | Open | Where
Pairs = Sequence[tuple[Any, Any]]  # the low and the high condition of each axis

_KINDS = (Dirichlet, Neumann, Robin, Periodic, Open, Where)
_NAMED = {"dirichlet": Dirichlet(), "neumann": Neumann(), "periodic": Periodic(), "open": Open()}
_CHOICES = (
    "use 'dirichlet', 'neumann', 'periodic', 'open', or an object: vm.Dirichlet(value), "
    "vm.Neumann(flux), vm.Robin(alpha, value), vm.Periodic(), vm.Where(part, inside, outside)"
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
    if isinstance(condition, Where):
        if (kinds := _kinds_in(condition)) in ({Dirichlet}, {Neumann}):
            return _boundary(kinds.pop()(), centering, side)
        return Boundary(kind, int(centering == "cell"), varies=True)
    if isinstance(condition, Open):
        return Boundary(kind, 2)
    is_beyond = isinstance(condition, Dirichlet) or (kind == "periodic" and side == HIGH)
    gap = 1 if centering == "cell" else 2 * is_beyond
    alpha = condition.alpha if isinstance(condition, Robin) else 0.0
    if isinstance(alpha, float):
        return Boundary(kind, gap, alpha)
    text = f"alpha={alpha:g}" if isinstance(alpha, complex) else "alpha varies"
    return Boundary("robin", gap, varies=True, text=text)


def _kinds_in(condition: Condition) -> set[Any]:
    if isinstance(condition, Where):
        return _kinds_in(condition.inside) | _kinds_in(condition.outside)
    return {type(condition)}


def evaluate_conditions(grid: Grid, pairs: Pairs) -> Conditions:
    """Return the conditions on this rank's part of each boundary. This is collective."""
    found, chosen = Conditions({}, {}, {}), dict[int, bool]()
    with grid.comm.guard():
        for axis, pair in enumerate(pairs):
            for side in (LOW, HIGH):
                if any(type(each) is not float or each for each in vars(pair[side]).values()):
                    _evaluate(grid, axis, side, pair[side], found, chosen)
        if any((0, side) in found.values for side in grid.poles):
            raise ValueError(
                "bc gives a flux through r = 0 or a pole; make that boundary 'neumann'."
            )
    agree_on_boundaries(grid, found.values)
    if chosen and not np.any(grid.comm.gather(list(chosen.values())), 0).all():
        raise ValueError(
            "bc has a Where whose function is False at every point that it may choose, so "
            " its condition "
            "would have no effect. Check its place and units, or refine the grid. For a part that "
            "may be empty, pass a boolean array."
        )
    return found


def _evaluate(
    grid: Grid, axis: int, side: int, whole: Condition, found: Conditions, chosen: dict[int, bool]
) -> None:
    """Add one side to `found`, and note in `chosen` whether each function has chosen a point."""

    def parts(condition: Condition, part: Any) -> Iterator[tuple[Any, Any]]:
        if not isinstance(condition, Where):
            yield condition, part
            return
        inside = _read_part(grid, axis, side, condition.part)
        if callable(condition.part):
            key = id(inspect.unwrap(condition.part))
            chosen[key] = chosen.get(key, False) or bool(
                np.any(inside if part is None else inside & part)
            )
        yield from parts(condition.inside, inside if part is None else inside & part)
        yield from parts(condition.outside, ~inside if part is None else ~inside & part)

    def laid(earlier: Any, given: Any, part: Any, what: str) -> Any:
        options: dict[str, Any] = {"kinds": "biufc", "signed": what == "value", "where": part}
        values = read_boundary(grid, axis, side, given, what, **options)
        return values if part is None else np.where(part, values, earlier)

    boundary, values, alphas, contacts = grid.axes[axis].boundaries[side], 0.0, 0.0, np.False_
    for condition, part in parts(whole, None):
        values = laid(values, value_of(condition), part, "value")
        if boundary.varies:
            alphas = laid(alphas, getattr(condition, "alpha", 0.0), part, "alpha")
        if boundary.kind == "where":
            contacts = contacts | (part & isinstance(condition, Dirichlet))
    if np.any(values):
        found.values[axis, side] = values
    if boundary.varies:
        found.alphas[axis, side] = alphas
    if boundary.kind == "where" and Dirichlet in _kinds_in(whole):
        found.contacts[axis, side] = np.asarray(contacts)


def _read_part(grid: Grid, axis: int, side: int, part: Any) -> np.ndarray:
    def checked(given: Any) -> np.ndarray:
        name = boundary_name("Where", axis, side)
        if isinstance(given, Compound) or checks.real_array(given, name).dtype != bool:
            raise TypeError(
                f"{name} needs a boolean part. Pass a comparison, such as lambda x, y: y < 1, or "
                "an array of True and False that is shaped like the side."
            )
        return given

    def function(*points: np.ndarray) -> np.ndarray:
        return checked(checks.call(part, boundary_name("Where", axis, side), points))

    values = read_boundary(grid, axis, side, function if callable(part) else checked(part), "Where")
    return np.broadcast_to(values, without(grid.local_shape, axis)) > 0


def value_of(condition: Any) -> Any:
    """Return a condition's value or flux, as it was given."""
    return condition.flux if isinstance(condition, Neumann) else getattr(condition, "value", 0.0)


def boundary_name(what: str, axis: int, side: int) -> str:
    """Return what a message calls some data on a boundary."""
    if (axis, side) == FACETS:
        return f"a body's {what}"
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
    where: np.ndarray | None = None,
) -> Values:
    """Return a user's number, array or function on this rank's part of a boundary.

    The values lie at the grid's points, or on the `faces` across another axis. A function gets
    the grid's coordinates times `length`. `kinds` are the NumPy kinds of number that are allowed.
    The values need be valid only in the mask `where`.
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
    checks.finite(found, name, where, offset=offset, signed=signed)
    return found


def agree_on_boundaries(grid: Grid, data: Mapping[Any, Values]) -> None:
    """Raise if ranks were given different numbers for a boundary. Arrays are each rank's own."""
    if not grid.is_distributed:
        return
    keys = sorted({key for theirs in grid.comm.gather(list(data)) for key in theirs})
    agree_on_numbers(grid, [(boundary_name("value", *key[:2]), data.get(key, 0.0)) for key in keys])


def agree_on_numbers(grid: Grid, named: Sequence[tuple[str, Any]]) -> None:
    """Raise if a value is a number on all ranks, but not the same one."""
    ours = [value if isinstance(value, numbers.Number) else None for _, value in named]
    for (name, _), *everyone in zip(named, *grid.comm.gather(ours), strict=True):
        if len(set(everyone)) > 1 and None not in everyone:
            raise ValueError(
                f"{name} differs between ranks: {', '.join(sorted(map(str, set(everyone))))}. "
                "Pass one number on all, or arrays."
            )


def whole_boundaries(grid: Grid, data: BoundaryData) -> dict[tuple[int, int], np.ndarray]:
    """Return all ranks' data on each boundary that has any, joined up. Boundaries are small."""
    keys = sorted({key for theirs in grid.comm.gather(list(data)) for key in theirs})
    return {key: grid.whole_boundary(data.get(key, 0.0), key[0]) for key in keys}
