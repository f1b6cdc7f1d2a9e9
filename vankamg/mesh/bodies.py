"""Bodies as users write them, and their shapes laid one over another at the grid's points.

Bodies have numbers, in the order in which they cover each other: `fixed` is 1, those of `bodies`
follow, and the solid that `active` leaves comes last. The number 0 is no body.
"""

from __future__ import annotations

import functools
import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound
from .boundaries import Dirichlet, Neumann, Robin, agree_on_numbers
from .grid import ABOVE, BELOW, Grid, layer
from .level_sets import Function, LevelSet, as_function, is_searchable, read_level_set
from .surfaces import Array, Surface

FIXED = 1  # the number of the body that the argument `fixed` gives


@dataclass(frozen=True)
class Floating(Compound):
    """The condition of a conductor: u has one unknown value, at which its outflow is `total`."""

    total: complex = 0.0

    def __post_init__(self) -> None:
        total = checks.number_array(self.total, "Floating's total")
        if total.ndim:
            raise ValueError(f"Floating's total has shape {total.shape}; give one number.")
        checks.finite(total, "Floating's total")
        object.__setattr__(self, "total", total.item() + 0.0)


@dataclass(frozen=True, eq=False)
class Body(Compound):
    """A shape inside the domain, with a condition on its surface.

    Args:
        where: A `LevelSet`, or a boolean array that is True in the body.
        condition: `Dirichlet` or `Floating`, which give u inside it too; or `Neumann` or `Robin`,
            which make it a solid. The normal points into the body, so a positive flux leaves it.
            A value or an alpha is a number, a function of the coordinates, or an array shaped like
            the grid.

    Examples:
        >>> import vankamg as vm
        >>> heater = Body(np.arange(4) < 1, Neumann(2.0))
        >>> vm.solve(np.zeros(4), bodies=[heater]).u.round(6)
        array([0., 6., 4., 2.])
    """

    where: LevelSet | ArrayLike
    condition: Dirichlet | Neumann | Robin | Floating | str
    # A problem keeps copies of its arguments, so a body is known by this and not by `id`.
    _key: str = field(init=False, repr=False, default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        if callable(self.where):
            raise TypeError(
                "A Body's shape is a function. Pass vm.LevelSet(phi), with a phi that is negative "
                "inside the body; or pass a boolean array."
            )
        named = {"dirichlet": Dirichlet(), "neumann": Neumann()}
        if isinstance(self.condition, str) and self.condition in named:
            object.__setattr__(self, "condition", named[self.condition])
        if not isinstance(self.condition, Dirichlet | Neumann | Robin | Floating):
            raise (ValueError if isinstance(self.condition, str) else TypeError)(
                f"A Body's condition is {self.condition!r:.60}; give vm.Dirichlet(value), "
                "vm.Neumann(flux), vm.Robin(alpha, value) or vm.Floating(total). For another "
                "condition on a part of its surface, add a later Body for that part."
            )


class Role(NamedTuple):
    """What a body is, apart from its shape."""

    name: str  # for messages
    key: str = ""
    is_fixed: bool = False  # whether u has a value in it; the other bodies are solids
    is_floating: bool = False
    is_insulating: bool = True  # whether nothing crosses its surface


def read_bodies(bodies: Any) -> list[Body]:
    """Check the argument `bodies`, and return it as a list."""
    listed = [bodies] if isinstance(bodies, Body) else () if bodies is None else bodies
    if not isinstance(listed, Sequence) or not all(isinstance(each, Body) for each in listed):
        raise TypeError(f"bodies must be a list of vm.Body(where, condition), not {bodies!r:.60}.")
    return list(listed)


def agree_on_bodies(grid: Grid, bodies: Sequence[Body], masks: Sequence[Any]) -> None:
    """Raise unless all ranks have bodies and `masks` of the same kinds, with the same numbers."""
    with grid.comm.guard() as shared:
        shared["Which of active, fixed and bodies are level sets"] = [
            each is not None and (isinstance(each, LevelSet), is_searchable(each))
            for each in (*masks, *(body.where for body in bodies))
        ]
        shared["The bodies' conditions"] = [type(body.condition).__name__ for body in bodies]
    fields = enumerate(vars(body.condition).items() for body in bodies)
    agree_on_numbers(
        grid, [(f"bodies[{i}]'s {name}", value) for i, own in fields for name, value in own]
    )


def key_of(body: Body) -> str:
    """Return what a body has in common with its copies alone."""
    return body._key


def roles_of(bodies: Sequence[Body]) -> list[Role]:
    """Return the role of each body, by its number."""
    roles = [Role("no body"), Role("fixed", is_fixed=True, is_insulating=False)]
    for index, body in enumerate(bodies):
        condition, flux = body.condition, getattr(body.condition, "flux", None)
        is_fixed = isinstance(condition, Dirichlet | Floating)
        is_insulating = isinstance(flux, float | int) and not flux
        kind = is_fixed, isinstance(condition, Floating), is_insulating
        roles.append(Role(f"bodies[{index}]", body._key, *kind))
    return [*roles, Role("active")]


class Union:
    """The union of some bodies' level sets. Each phi counts in units of its own slope."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.phi: Array | None = None
        self.members: dict[int, tuple[str, LevelSet, float]] = {}  # each has a name and a slope

    def add(self, number: int, name: str, shape: LevelSet, phi: Array, slope: float) -> None:
        self.members[number] = name, shape, slope
        self.phi = phi if self.phi is None else np.minimum(self.phi, phi)

    @functools.cached_property
    def functions(self) -> dict[int, Function]:
        """Return each member's phi as a function. This is collective."""
        return {
            number: functools.partial(_over, as_function(self.grid, shape.phi), name, slope)
            for number, (name, shape, slope) in self.members.items()
        }

    @functools.cached_property
    def surface(self) -> Surface | None:
        """Return the surface, if it can be searched because some phi is a function."""
        if not any(is_searchable(shape) for _, shape, _ in self.members.values()):
            return None
        return self.interpolated()

    def interpolated(self) -> Surface:
        """Return the surface, whatever the members are. This is collective."""
        assert self.phi is not None
        functions, (first, *others) = self.functions.values(), self.members.values()
        name = "A body's phi" if others else f"{first[0]}'s phi"

        def least(*points: Array) -> Array:
            return functools.reduce(np.minimum, (function(*points) for function in functions))

        with self.grid.comm.guard():
            return Surface(self.grid, least, self.phi, name)


class Overlay:
    """Which bodies lie at each of this rank's points. Making it is collective.

    Attributes:
        top: The number of the last body that holds the point.
        fixed: The number of the last fixed body that holds it.
        blocks: Where a solid mask lies that no fixed body covers, the last solid's number there.
        nearest: The number of the curved solid whose surface is nearest. The later wins a tie.
        is_fixed_nearer: Whether a later fixed body holds the point, or is as near as that.
    """

    def __init__(self, grid: Grid, roles: Sequence[Role], shapes: Sequence[Any]) -> None:
        kind = np.min_scalar_type(len(roles))
        self.top, self.fixed, self.nearest = (np.zeros(grid.local_shape, kind) for _ in range(3))
        self.is_fixed_nearer = np.zeros(grid.local_shape, bool)
        self.blocks: Array | None = None
        self.solids, self.conductors = Union(grid), Union(grid)
        self.has_points = np.zeros(len(roles), bool)
        is_searched = any(map(is_searchable, shapes))
        points = np.meshgrid(*grid.coordinates, indexing="ij") if is_searched else ()
        are_several = sum(isinstance(shape, LevelSet) for shape in shapes) > 1
        for number, (role, shape) in enumerate(zip(roles, shapes, strict=True)):
            if shape is None:
                continue
            with grid.comm.guard():
                phi = read_level_set(grid, shape, role.name, points)
                inside = phi <= 0 if phi is not None else _mask(grid, shape, role.name)
            self.has_points[number] = inside.any()
            self._lay(number, role, inside, is_mask=phi is None)
            if phi is not None:
                slope = _slope(grid, phi, inside) if are_several else 1.0
                self._add_surface(number, role, phi := phi if slope == 1 else phi / slope, inside)
                union = self.conductors if role.is_fixed else self.solids
                union.add(number, role.name, shape, phi, slope)

    def _lay(self, number: int, role: Role, inside: Array, is_mask: bool) -> None:
        self.top[inside] = number
        if role.is_fixed:
            self.fixed[inside] = number
        elif is_mask and self.blocks is None:
            self.blocks = np.zeros_like(self.top)
        if self.blocks is not None:
            self.blocks[inside if is_mask else inside & (self.blocks > 0)] = (
                0 if role.is_fixed else number
            )

    def _add_surface(self, number: int, role: Role, phi: Array, inside: Array) -> None:
        if self.solids.phi is None:
            self.nearest.fill(0 if role.is_fixed else number)
            return
        is_nearest = inside | (phi <= self.solids.phi + 1e-9 * np.abs(phi))
        self.is_fixed_nearer[is_nearest] = role.is_fixed
        if not role.is_fixed:
            self.nearest[is_nearest] = number


def _mask(grid: Grid, shape: Any, name: str) -> Array:
    array = checks.number_array(shape, name) if not np.ma.isMaskedArray(shape) else shape
    if array.dtype != bool:
        raise TypeError(
            f"{name}'s shape is an array of {array.dtype}. Pass a boolean one, such as image > 0; "
            "or, for a signed distance, vm.LevelSet(phi)."
        )
    return checks.mask(array, name, grid.local_shape)


def _over(function: Function, name: str, slope: float, *points: Array) -> Array:
    return checks.real_array(function(*points), f"{name}'s phi") / slope


def _slope(grid: Grid, phi: Array, inside: Array) -> float:
    """Return phi's slope across its surface, to a power of four, so that a distance has 1."""
    steepest = np.zeros(2)  # where the surface crosses an edge, and along any edge

    def slopes(axis: int, index: tuple[Array, ...]) -> float:
        beyond = (*index[:axis], index[axis] + 1, *index[axis + 1 :])
        scales = np.broadcast_to(grid.scales(axis), phi.shape)[index]
        lengths = np.diff(grid.coordinates[axis])[index[axis]] * scales
        return float((np.abs(phi[beyond] - phi[index]) / lengths).max(initial=0.0))

    for axis in range(grid.ndim):
        is_cut = inside[layer(axis, BELOW)] != inside[layer(axis, ABOVE)]
        some = np.linspace(0, is_cut.size - 1, min(is_cut.size, 101), dtype=int)
        for which, flat in enumerate((np.flatnonzero(is_cut), some)):
            if flat.size:
                found = slopes(axis, np.unravel_index(flat, is_cut.shape))
                steepest[which] = max(steepest[which], found)
    across, anywhere = np.max(grid.comm.gather(steepest), 0)
    return 4.0 ** round(math.log(across or anywhere or 1.0, 4))
