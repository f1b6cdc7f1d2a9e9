"""Stokes flow, as users pose it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks
from ...inputs.labels import axis_names
from ...mesh.bodies import LevelSet
from ...mesh.boundaries import agree_on_boundaries
from ...mesh.decomposition import Decomposed, Slabs, SplitShape
from ...mesh.grid import Grid, Values
from ...runtime.memory import require_memory
from . import boundaries as boundaries
from .equations import FlowEquations
from .force import read_force
from .sources import FlowSources
from .staggered import Staggered

_GREATEST_SHIFT = 1e24  # times the spacing squared over the viscosity


class Stokes:
    """`-viscosity lap v + shift v + grad p = force` and `div v = 0`, in two or three dimensions.

    Args:
        shape: Cells along each axis. The low walls are at zero.
        spacing: A number, or one per axis.
        bc: One condition, or one entry per axis: a condition or (low, high). They are "noslip",
            "slip", "periodic", `Velocity(components)` and `Pressure(value)`.
        viscosity: One number.
        shift: A number or an array of cells: Brinkman's drag, or density over a time step.
        active: A boolean array of cells. False is solid, with no slip on its faces.

    >>> Stokes((4, 3), bc=["periodic", "noslip"])
    <Stokes box: 4x3 cells, spacing (1, 1), viscosity 1, walls (periodic, noslip)>
    """

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float | Sequence[float] = 1.0,
        bc: Any = "noslip",
        viscosity: float = 1.0,
        shift: ArrayLike = 0.0,
        active: ArrayLike | None = None,
    ) -> None:
        if len(sizes := checks.grid_shape(shape)) == 1:
            raise ValueError(f"shape is {sizes}, but Stokes flow needs 2 or 3 dimensions.")
        slabs = shape.slabs if isinstance(shape, SplitShape) else Slabs.whole(sizes[0])
        with slabs.comm.guard() as shared:
            self._spacing = shared["spacing"] = _read_spacing(spacing, len(sizes))
            shared["viscosity"] = viscosity = _read_viscosity(viscosity)
            pairs, length = boundaries.read_conditions(bc, len(sizes)), min(self._spacing)
            shared["bc"] = ends = boundaries.kinds_of(pairs)
            staggered = Staggered(sizes, slabs, tuple(h / length for h in self._spacing), ends)
            cells, advice = staggered.cells, "Use a smaller grid, or vankamg.mpi."
            require_memory(8.0 * slabs.count * cells.plane_size, f"A flow of shape {sizes}", advice)
            self._axis_names = axis_names(None, shift=shift, active=active)
            pore = None if active is None else _read_mask(active, cells)
            shared["Whether active is given"] = pore is not None
            factor = length**2 / viscosity
            drag = read_shift(shift, "shift", cells, pore, factor)
            shared["shift"] = drag if isinstance(drag, float) else "an array"
            self._boundaries = boundaries.evaluate(staggered, length, pairs)
        agree_on_boundaries(cells, self._boundaries)
        if pore is not None:
            pore = staggered.padded(pore) if slabs.comm.largest(not pore.all()) else None
        drag = drag if isinstance(drag, float) else _uniform_or_padded(staggered, drag)
        self._equations = FlowEquations(staggered, length, viscosity, pore, drag)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("bc", "shift", "active"):
            raise AttributeError(f"A problem's {name} cannot be changed; pose a new vm.Stokes.")
        super().__setattr__(name, value)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._equations.staggered.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def spacing(self) -> tuple[float, ...]:
        return self._spacing

    @property
    def viscosity(self) -> float:
        return self._equations.viscosity

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """Of the cells' centres, one 1D array per axis."""
        equations = self._equations
        return tuple(equations.length * line for line in equations.staggered.cells.coordinates)

    def __repr__(self) -> str:
        equations = self._equations
        ends = ", ".join("/".join(dict.fromkeys(pair)) for pair in equations.staggered.ends)
        return (
            f"<Stokes {'box' if equations.is_box else 'medium'}: "
            f"{'x'.join(map(str, self.shape))} cells, "
            f"spacing ({', '.join(f'{step:g}' for step in self.spacing)}), "
            f"viscosity {self.viscosity:g}, walls ({ends})>"
        )


def equations_of(problem: Stokes) -> FlowEquations:
    """For the package's other rooms; users never need it."""
    return problem._equations


def read_sources(problem: Stokes, force: Any, bc: Any = None, balance: bool = False) -> FlowSources:
    """The force, with the problem's own values on the walls unless others are given."""
    equations, values = problem._equations, problem._boundaries
    staggered = equations.staggered
    with staggered.slabs.comm.guard():
        each = list(force) if isinstance(force, list | tuple) else []
        axis_names(problem._axis_names, **{f"force[{a}]": f for a, f in enumerate(each)})
        if bc is not None:
            pairs = boundaries.read_conditions(bc, staggered.ndim)
            if (ends := boundaries.kinds_of(pairs)) != staggered.ends:
                raise ValueError(
                    f"bc has the walls {ends}, but the problem has {staggered.ends}. Only their "
                    "values can change from solve to solve; pose a new vm.Stokes for others."
                )
            values = boundaries.evaluate(staggered, equations.length, pairs)
    agree_on_boundaries(staggered.cells, values)
    return FlowSources(equations, read_force(equations, force), values, balance)


def _read_spacing(spacing: Any, ndim: int) -> tuple[float, ...]:
    if checks.is_sequence(spacing) and any(map(checks.is_sequence, spacing)):
        raise ValueError("spacing holds an array, but Stokes flow takes one number for each axis.")
    return tuple(checks.lengths(spacing, "spacing", ndim))


def _read_viscosity(viscosity: Any) -> float:
    if checks.is_sequence(viscosity) or callable(viscosity):
        raise TypeError(
            "viscosity must be one number: a varying one needs the full stress, which this scheme "
            "does not have. A varying drag goes in shift."
        )
    if not 1e-70 <= (number := checks.number(viscosity, "viscosity", positive=True)) <= 1e70:
        raise ValueError(f"viscosity is {number}, outside 1e-70 to 1e70; use other units.")
    return number


def _read_mask(active: Any, cells: Grid) -> np.ndarray:
    hint = "Pass a comparison, such as active=image > 0, or phi <= 0 at problem.coordinates."
    if isinstance(active, LevelSet):
        raise TypeError(f"active is a LevelSet, but flow is solved on whole cells. {hint}")
    try:
        return checks.mask(active, "active", cells.local_shape)
    except TypeError:  # whose advice is for arguments that take a LevelSet too
        raise TypeError(f"active must be a boolean array in which True is fluid. {hint}") from None


def read_shift(shift: Any, name: str, cells: Decomposed, pore: Any, factor: float) -> Values:
    """Times the factor that brings it to the units of the equations. It is zero in solids."""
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
    largest = staggered.slabs.comm.largest
    least, most = -largest(-shift.min(initial=np.inf)), largest(shift.max(initial=0.0))
    return float(most) if least == most else staggered.padded(shift)
