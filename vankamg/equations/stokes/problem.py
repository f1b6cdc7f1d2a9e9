"""Stokes flow, as users pose it."""

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks
from ...inputs.labels import read_labels
from ...mesh.boundaries import agree_on_boundaries
from ...mesh.decomposition import Decomposed, SplitShape
from ...mesh.grid import Grid, Values
from ...mesh.level_sets import LevelSet
from ...runtime.memory import require_memory
from . import boundaries
from .equations import FlowEquations
from .sources import FlowSources, read_force
from .staggered import Staggered
from .viscosity import in_own_unit, read_viscosity

_GREATEST_SHIFT = 1e24  # times the spacing squared over the viscosity


class Stokes:
    """The equations `-viscosity lap v + shift v + grad p = force` and `div v = 0`, in 2D or 3D.

    With an array of viscosities, the first term is `-div(viscosity (grad v + grad v'))`, and an
    open end is a free surface.

    Args:
        shape: Cells along each axis. The low boundaries are at zero.
        spacing: A number, or one per axis; 1 if neither it nor `extent` is given.
        bc: One condition, or one entry per axis: a condition or (low, high). They are "noslip",
            "slip", "periodic", `Velocity(components)` and `Pressure(value)`.
        viscosity: A number, or an array of cells.
        shift: A number or an array of cells: Brinkman's drag, or density over a time step.
        active: A boolean array of cells. False is solid, with no slip on its faces.
        extent: The lengths between the boundaries, in place of `spacing`.

    Examples:
        >>> Stokes((4, 3), bc=["periodic", "noslip"])
        <Stokes box: 4x3 cells, spacing (1, 1), viscosity 1, boundaries (periodic, noslip)>
    """

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float] | None = None,
        bc: Any = "noslip",
        viscosity: ArrayLike = 1.0,
        shift: ArrayLike = 0.0,
        active: ArrayLike | None = None,
        *,
        extent: float | Sequence[float] | None = None,
    ) -> None:
        if len(sizes := SplitShape.of(shape)) == 1:
            raise ValueError(f"shape is {sizes}, but Stokes flow needs 2 or 3 dimensions.")
        with sizes.comm.guard() as shared:
            self._spacing = shared["spacing"] = _read_spacing(spacing, extent, sizes.shape)
            pairs, length = boundaries.read_conditions(bc, len(sizes)), min(self._spacing)
            shared["bc"] = ends = boundaries.kinds_of(pairs)
            steps = tuple(step / length for step in self._spacing)
            staggered = Staggered(sizes.shape, sizes.slabs, steps, ends)
            cells, advice = staggered.cells, "Use a smaller grid, or vankamg.mpi."
            require_memory(8.0 * cells.local_size, f"A flow of shape {sizes}", advice)
            self._labels = read_labels(
                len(sizes), viscosity=viscosity, shift=shift, active=active, bc=bc
            )
            pore = None if active is None else _read_mask(active, cells)
            shared["Whether active is given"] = pore is not None
            given = read_viscosity(viscosity, cells, pore)
            shared["viscosity"] = given if isinstance(given, float) else "an array"
            self._boundaries = boundaries.evaluate(staggered, length, pairs)
        (unit, viscosities), self._has_array = in_own_unit(staggered, given), np.ndim(given) > 0
        with sizes.comm.guard() as shared:
            drag = read_shift(shift, "shift", cells, pore, length**2 / unit)
            shared["shift"] = drag if isinstance(drag, float) else "an array"
        agree_on_boundaries(cells, self._boundaries)
        self._descriptions = [tuple(map(boundaries.describe, pair)) for pair in pairs]
        if pore is not None:
            pore = staggered.padded(pore) if sizes.comm.largest(not pore.all()) else None
        drag = drag if isinstance(drag, float) else _uniform_or_padded(staggered, drag)
        self._equations = FlowEquations(staggered, length, unit, pore, drag, viscosities)
        self._equations.require_held()
        self._equations.greatest_viscosity  # noqa: B018  # it is collective, and repr is not

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("bc", "shift", "active"):
            raise AttributeError(f"A problem's {name} cannot be changed; pose a new vm.Stokes.")
        super().__setattr__(name, value)

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of cells along each axis of the whole grid."""
        return self._equations.staggered.shape

    @property
    def ndim(self) -> int:
        """Return the number of axes."""
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        """Return the width of the cells along each axis."""
        return self._spacing

    @property
    def viscosity(self) -> Any:
        """Return the dynamic viscosity: a number, or a new array that is zero in solids."""
        equations = self._equations
        if not self._has_array:
            return equations.viscosity
        shares = equations.fluid if equations.viscosities is None else equations.viscosities
        return equations.viscosity * equations.staggered.in_cells(shares)

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """Return the positions of the cells' centres, as one 1D array per axis."""
        equations = self._equations
        return tuple(equations.length * line for line in equations.staggered.cells.coordinates)

    def __repr__(self) -> str:
        equations = self._equations
        ends = ", ".join("/".join(dict.fromkeys(pair)) for pair in self._descriptions)
        viscosity = f"{equations.viscosity * equations.greatest_viscosity:g}"
        viscosity = viscosity if equations.viscosities is None else f"up to {viscosity}"
        return (
            f"<Stokes {'box' if equations.is_box else 'medium'}: "
            f"{'x'.join(map(str, self.shape))} cells, "
            f"spacing ({', '.join(f'{step:g}' for step in self.spacing)}), "
            f"viscosity {viscosity}, boundaries ({ends})>"
        )


def equations_of(problem: Stokes) -> FlowEquations:
    """Return a problem's equations, for the rest of the package."""
    return problem._equations


def read_sources(problem: Stokes, force: Any, bc: Any = None, balance: bool = False) -> FlowSources:
    """Return the force with the problem's own boundary values, unless others are given."""
    equations, values = problem._equations, problem._boundaries
    staggered = equations.staggered
    with staggered.comm.guard():
        read_labels(
            staggered.ndim, problem._labels, force=force, **{} if bc is None else {"bc": bc}
        )
        if bc is not None:
            pairs = boundaries.read_conditions(bc, staggered.ndim)
            if (ends := boundaries.kinds_of(pairs)) != staggered.ends:
                raise ValueError(
                    f"bc has the kinds {ends}, but the problem has {staggered.ends}. Only their "
                    "values can change from solve to solve; pose a new vm.Stokes for others."
                )
            values = boundaries.evaluate(staggered, equations.length, pairs)
    agree_on_boundaries(staggered.cells, values)
    return FlowSources(equations, read_force(equations, force), values, balance)


def _read_spacing(spacing: Any, extent: Any, shape: checks.Shape) -> tuple[float, ...]:
    if extent is not None:
        if spacing is not None:
            raise ValueError("Both spacing and extent are given; give only one of them.")
        return tuple(map(operator.truediv, checks.lengths(extent, "extent", len(shape)), shape))
    if checks.is_sequence(spacing) and any(map(checks.is_sequence, spacing)):
        raise ValueError("spacing holds an array, but Stokes flow takes one number for each axis.")
    return tuple(checks.lengths(1.0 if spacing is None else spacing, "spacing", len(shape)))


def _read_mask(active: Any, cells: Grid) -> np.ndarray:
    hint = "Pass a comparison, such as active=image > 0, or phi > 0 at problem.coordinates."
    if isinstance(active, LevelSet):
        raise TypeError(f"active is a LevelSet, but flow is solved on whole cells. {hint}")
    try:
        return checks.mask(active, "active", cells.local_shape)
    except TypeError:  # whose advice is for arguments that take a LevelSet too
        raise TypeError(f"active must be a boolean array in which True is fluid. {hint}") from None


def read_shift(shift: Any, name: str, cells: Decomposed, pore: Any, factor: float) -> Values:
    """Return a checked shift that is zero in solids, times a `factor` that changes its units."""
    if callable(shift):
        raise TypeError(f"{name} is a function; pass its values at the cells' centres as an array.")
    values = checks.number_or_array(shift, name, cells.local_shape, broadcast=True)
    if pore is not None and isinstance(values, np.ndarray):
        values[~pore] = 0.0
    if np.min(values, initial=0.0) < 0:
        raise ValueError(f"{name} falls to {np.min(values)}; give a drag that is not negative.")
    if (greatest := np.max(values, initial=0.0)) > _GREATEST_SHIFT / factor:
        raise ValueError(
            f"{name} reaches {greatest:g}, but the limit at this spacing is "
            f"{_GREATEST_SHIFT / factor:g}. Make such cells solid: False in the mask."
        )
    cells.require_finite(values, name)
    return values * factor


def _uniform_or_padded(staggered: Staggered, shift: np.ndarray) -> Values:
    largest = staggered.comm.largest
    least, most = -largest(-shift.min(initial=np.inf)), largest(shift.max(initial=0.0))
    return float(most) if least == most else staggered.padded(shift)
