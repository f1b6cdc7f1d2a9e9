"""The problem, as users pose it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks, kept
from ...inputs.labels import Names, axis_names
from ...mesh.bodies import LevelSet, carve, read_level_set
from ...mesh.boundaries import (
    BoundaryData,
    agree_on_boundaries,
    evaluate_alphas,
    evaluate_boundaries,
    read_conditions,
)
from ...mesh.decomposition import SplitShape
from ...mesh.grid import LOW, Values
from ...mesh.reading import not_open, read_grid
from ...runtime.memory import require_memory
from . import measures
from .discretisation import Discretisation
from .equations import read_equations
from .linear_operator import by_parts, symmetric_operator
from .medium import Faces
from .sources import (
    Jumps,
    Sources,
    joined,
    read_fixed_values,
    read_new_boundaries,
    read_source,
    result_type,
    rounded,
)
from .tensors import FullTensor

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import LinearOperator

    from .free_space import FreeSpace

_LEAST_BYTES_PER_CELL = 8  # for u alone; each solver asks again for what it needs
_LENGTHS = ("spacing", "extent")
_FIELDS = ("coefficient", "shift", "active", "fixed", "fixed_values")
_MAY_HOLD_FUNCTIONS = ("bc", "active", "fixed", "fixed_values")

Problem = TypeVar("Problem", bound="Poisson")


class Poisson:
    """The equation `-div(k grad u) + c u = f` on a grid of one, two or three dimensions.

    Args:
        shape: Unknowns along each axis. Arrays hold the unknowns and nothing else.
        spacing: A number, or one entry per axis; 1 if neither it nor `extent` is given. An entry
            may be an array: the widths of the cells, or the gaps between a vertex grid's points.
        extent: The box's lengths from wall to wall, in place of `spacing`.
        origin: Where the low walls are: a number, or one per axis.
        geometry: "cartesian", "axisymmetric" (r, z), "polar" (r, angle, z) or "latlon".
        centering: "vertex" or "cell".
        bc: One condition, or one entry per axis: a condition or (low, high). "open" is free space.
        coefficient: k, as a number, an array, a tuple of one per axis, `Faces` or a `FullTensor`.
        shift: c >= 0, as a number or an array. Like k's, the array may have axes of length 1.
            Both may be complex, with no negative real part, and imaginary parts of one sign.
        active: A boolean array, or a `LevelSet`. False is solid: no flux enters, and u is 0 there.
        fixed: A boolean array, or a `LevelSet`. True holds u at `fixed_values`.
        fixed_values: A number, an array, or a function of the coordinates.

    >>> Poisson((3,), extent=1.0).coordinates[0]
    array([0.25, 0.5 , 0.75])
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        spacing: ArrayLike | Sequence[ArrayLike] | None = None,
        centering: str = "vertex",
        bc: Any = "dirichlet",
        coefficient: ArrayLike | tuple[ArrayLike, ...] | Faces | FullTensor = 1.0,
        shift: ArrayLike = 0.0,
        active: ArrayLike | LevelSet | None = None,
        fixed: ArrayLike | LevelSet | None = None,
        fixed_values: ArrayLike | Callable[..., ArrayLike] = 0.0,
        *,
        extent: float | Sequence[float] | None = None,
        origin: float | Sequence[float] = 0.0,
        geometry: str = "cartesian",
    ) -> None:
        given = locals()
        self._pose({name: given[name] for name in _ARGUMENTS})

    def replace(self: Problem, **arguments: Any) -> Problem:
        """A new problem with these arguments changed. The two share the arrays that are alike.

        `spacing` takes the place of `extent`, and the other way round. A function that stays is
        called again only at points that have changed.

        >>> Poisson((3,), coefficient=2.0).replace(shift=1.0).matrix().diagonal()
        array([5., 5., 5.])
        """
        for name in arguments.keys() - _ARGUMENTS:
            raise TypeError(f"replace() has no keyword {name!r}; it takes {', '.join(_ARGUMENTS)}.")
        others: dict[str, Any] = {"shape": SplitShape(self._grid.slabs, self.shape)}
        others |= {
            name: kept.restored(old) for name, old in self._kept.items() if name not in arguments
        }
        if any(arguments.get(name) is not None for name in _LENGTHS):
            others |= dict.fromkeys(_LENGTHS)
        if arguments.get("fixed", ()) is None:
            others["fixed_values"] = 0.0
        problem = object.__new__(type(self))
        problem._pose(others | arguments, self)
        return problem

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _ARGUMENTS:
            raise self._unchangeable(name)
        super().__setattr__(name, value)

    @staticmethod
    def _unchangeable(name: str) -> AttributeError:
        return AttributeError(
            f"A problem's {name} cannot be changed. problem.replace({name}=...) returns a new "
            "problem; pass that to a new Multigrid."
        )

    def _pose(self, given: dict[str, Any], earlier: Poisson | None = None) -> None:
        shape, centering = given.pop("shape"), given["centering"]
        if checks.is_sequence(given["bc"]):
            given["bc"] = list(given["bc"])
        given |= {name: kept.remembering(given[name]) for name in _MAY_HOLD_FUNCTIONS}
        coefficient, shift, active, fixed = (given[name] for name in _FIELDS[:4])
        sizes = SplitShape.of(shape)
        with sizes.comm.guard() as shared:
            self._centering = checks.choice(centering, "centering", ("vertex", "cell"))
            pairs, boundaries = read_conditions(given["bc"], len(sizes), centering)
            layout = {name: given[name] for name in (*_LENGTHS, "origin", "geometry")}
            self._grid = grid = read_grid(sizes, boundaries, centering, **layout)
            require_memory(
                _LEAST_BYTES_PER_CELL * math.prod(grid.local_shape),
                f"A problem of shape {sizes}",
                "Use a smaller grid, or spread it over more machines with vankamg.mpi.",
            )
            fields = {name: given[name] for name in (*_FIELDS, "bc")}
            names: Names | None = earlier._axis_names if earlier else None
            self._axis_names: Names | None = axis_names(names, **fields)
            solid = read_level_set(grid, active, "active")
            held = read_level_set(grid, fixed, "fixed")
            shared |= {"shape": grid.shape, "centering": centering, "geometry": given["geometry"]}
            shared["bc"] = boundaries
            shared["spacing"] = [axis.steps or axis.spacing for axis in grid.axes]
            shared["origin"] = [axis.origin for axis in grid.axes]
            shared["Whether active and fixed are level sets"] = solid is not None, held is not None
        bodies = None
        if solid is not None or held is not None:
            bodies, active, fixed = carve(grid, solid, held, active, fixed)
        with sizes.comm.guard() as shared:
            alphas = evaluate_alphas(grid, pairs)
            before = earlier._discretisation.preconditioning.medium if earlier else None
            medium, outer = read_equations(
                grid, coefficient, shift, active, fixed, alphas, bodies, before
            )
            self._boundaries = evaluate_boundaries(grid, pairs)
            values, jumps = read_fixed_values(grid, medium, given["fixed_values"])
            shared |= medium.outline()
            shared["Whether coefficient or shift is complex"] = outer is not None
        agree_on_boundaries(grid, self._boundaries)
        self._held: tuple[Values, Jumps] = (
            kept.shared(values, earlier and earlier._held[0]),
            jumps,
        )
        preconditioning = Discretisation(grid, medium)
        self._discretisation: Discretisation = outer(preconditioning) if outer else preconditioning
        is_open = boundaries[0][LOW].kind == "open"
        self._free_space = _free_space(self._discretisation) if is_open else None
        # The large arrays are kept in the copies that the equations use.
        ours = {**medium.arguments, "fixed_values": self._held[0]}
        self._kept: dict[str, Any] = {
            name: ours[name]
            if name in ours and not (isinstance(value, LevelSet) or callable(value))
            else kept.copied(value)
            for name, value in given.items()
        }

    @property
    def shape(self) -> tuple[int, ...]:
        return self._grid.shape

    @property
    def ndim(self) -> int:
        return self._grid.ndim

    @property
    def spacing(self) -> tuple[Any, ...]:
        """For each axis a number or, if it is stretched, an array."""
        return tuple(np.array(a.steps) if a.steps else a.spacing for a in self._grid.axes)

    @property
    def geometry(self) -> str:
        return self._grid.geometry.name if self._grid.geometry else "cartesian"

    @property
    def centering(self) -> str:
        return self._centering

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The positions of the unknowns, one 1D array per axis. The low walls are at `origin`."""
        return tuple(self._grid.coordinates)

    @property
    def volumes(self) -> np.ndarray:
        """Each cell's open volume, zero in solids. An axisymmetric cell is a whole ring."""
        return measures.open_volumes(self._discretisation)

    @property
    def free(self) -> np.ndarray:
        """Whether each cell is an unknown: neither solid nor fixed."""
        free = self._discretisation.free
        return np.ones(self._grid.local_shape, bool) if free is None else free.copy()

    def apertures(self, axis: int) -> np.ndarray:
        """The share of each face that no solid covers, shaped like `solution.flux(axis)`.

        >>> Poisson((3,), active=[True, True, False]).apertures(0)
        array([1., 1., 0., 0.])
        """
        with self._grid.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, self.ndim)
        bodies = self._discretisation.medium.bodies
        curved: Values = 1.0
        if bodies is not None and bodies.cells is not None:
            if bodies.cuts:  # a fixed body has scaled these faces, so carve the solid by itself
                solid = read_level_set(self._grid, kept.restored(self._kept["active"]), "active")
                bodies = carve(self._grid, solid, None, None, None)[0]
            curved = bodies.faces[axis]
        return measures.open_shares(self._discretisation, axis, curved)

    def divergence(self, *faces: ArrayLike) -> np.ndarray:
        """Each cell's net outflow over its open volume, zero in solids.

        Each axis takes a number, or an array shaped like `solution.flux(axis)`. Like a flux, it is
        the mean over whole faces, so multiply a velocity by `apertures(axis)` first. In the free
        cells, the divergence of a solution's fluxes, plus c u, is f.

        >>> Poisson((3,), spacing=0.5).divergence([0.0, 1.0, 1.0, 4.0])
        array([2., 0., 6.])
        """
        with self._grid.comm.guard():
            axis_names(self._axis_names, faces=faces)
            arrays = measures.read_faces(self._discretisation, faces)
        return measures.net_outflow(self._discretisation, arrays)

    def apply(self, u: ArrayLike) -> np.ndarray:
        """The left-hand side, with homogeneous walls. Solid and fixed cells return their u."""
        u = self._read_field(u)
        return rounded(self._per_volume(by_parts(self._discretisation.apply, u)), result_type(u))

    def residual(self, u: ArrayLike, f: ArrayLike) -> np.ndarray:
        """`f - A u` with the walls' data, shaped like u and in the units of f.

        In a solid or fixed cell it is the value that belongs there, less u.

        >>> Poisson((3,)).residual([2.0, 4.0, 2.0], [0.0, 5.0, 0.0])
        array([0., 1., 0.])
        """
        u = self._read_field(u)
        left = self.rhs(f).reshape(u.shape) - by_parts(self._discretisation.apply, u)
        return rounded(self._per_volume(left), result_type(u))

    def matrix(self) -> csr_matrix:
        """The system as a symmetric SciPy matrix, for unknowns in C order.

        Each row is scaled by its cell's volume, which is one for a whole cell of an even grid.
        Solid and fixed cells have a row of the identity.
        """
        self._grid.require_whole("matrix()")
        return self._discretisation.matrix()

    def rhs(self, f: ArrayLike) -> np.ndarray:
        """The flat right-hand side that goes with `matrix()`: f, the walls and fixed cells."""
        equations, sources = self._discretisation, read_sources(self, f)
        with self._grid.comm.guard():
            self._grid.require_finite(sources.f, "f", equations.free)
        kind = np.complex128 if sources.is_complex else np.float64
        b = np.array(sources.linearly(equations.right_hand_side), kind, order="C")
        if equations.free is not None:
            np.copyto(b, equations.fixed_values(sources), where=~equations.free)
        return b.ravel()

    def aslinearoperator(self) -> LinearOperator:
        """`matrix()` without the storage."""
        self._grid.require_whole("aslinearoperator()")
        return symmetric_operator(
            self._discretisation.apply, self.shape, self._discretisation.dtype
        )

    def __repr__(self) -> str:
        boundaries = ", ".join(
            "/".join(dict.fromkeys(map(str, axis.boundaries))) for axis in self._grid.axes
        )
        spacing = ", ".join(
            f"{min(axis.steps):g} to {max(axis.steps):g}" if axis.steps else f"{axis.spacing:g}"
            for axis in self._grid.axes
        )
        kind = "box" if self._discretisation.is_box else "medium"
        kind += f" with {self._discretisation.kind}" * bool(self._discretisation.kind)
        kind += f", {self.geometry}" if self._grid.geometry else ""
        return (
            f"<Poisson {kind}: {'x'.join(map(str, self.shape))}, {self.centering}-centred, "
            f"spacing ({spacing}), walls ({boundaries})>"
        )

    def _read_field(self, u: ArrayLike) -> np.ndarray:
        with self._grid.comm.guard() as shared:
            u = checks.number_array(u, "u", self._grid.local_shape)
            shared["Whether u is complex"] = np.iscomplexobj(u)
        return u

    def _per_volume(self, rows: np.ndarray) -> np.ndarray:
        free = self._discretisation.free
        volumes = self._discretisation.volumes
        return np.divide(rows, volumes, out=rows, where=True if free is None else free)


_ARGUMENTS = tuple(inspect.signature(Poisson).parameters)


def discretisation_of(problem: Poisson) -> Discretisation:
    """For the package's other rooms; users never need it."""
    return problem._discretisation


def read_sources(
    problem: Poisson, f: Any, bc: Any = None, fixed_values: Any = None, **others: Any
) -> Sources:
    """f, with the problem's own values on walls and in fixed cells unless others are given."""
    grid, boundaries, held = problem._grid, problem._boundaries, problem._held
    medium = problem._discretisation.medium
    with grid.comm.guard():
        axis_names(problem._axis_names, f=f, bc=bc, fixed_values=fixed_values, **others)
        given = read_source(grid, f)
        source = given if given.ndim else np.broadcast_to(given, grid.local_shape)
        if bc is not None:
            boundaries = read_new_boundaries(grid, medium, problem.centering, bc)
        if fixed_values is not None:
            held = read_fixed_values(grid, medium, fixed_values)
    agree_on_boundaries(grid, boundaries)
    if problem._free_space is not None:
        boundaries = _open_boundaries(problem._free_space, source)
    data = (source, held[0], *boundaries.values())
    is_complex = problem._discretisation.dtype is np.complex128 or any(map(np.iscomplexobj, data))
    return Sources(source, boundaries, *held, given.shape, grid.comm.largest(is_complex))


def _open_boundaries(space: FreeSpace, f: np.ndarray) -> BoundaryData:
    if not np.iscomplexobj(f):
        return space.boundary_values(f)
    real, imaginary = space.boundary_values(f.real), space.boundary_values(f.imag)
    return {
        boundary: joined(np.asarray(real[boundary]), np.asarray(imaginary[boundary]))
        for boundary in real
    }


def _free_space(equations: Discretisation) -> FreeSpace:
    from .free_space import FreeSpace  # late, so that other problems do not wait for SciPy

    grid, medium = equations.grid, equations.medium
    grid.require_whole("bc='open'")
    equations.require_plain("bc='open'", "Use Dirichlet walls, on a grid that stretches far out")
    k = medium.k[0]
    needs = {
        "a shape of 2 or 3 dimensions": grid.ndim > 1,
        "one number above zero as the coefficient": isinstance(k, float)
        and k > 0
        and not medium.per_axis,
        "shift=0": isinstance(medium.shift, float) and not medium.shift,
        "no active and no fixed": medium.free is None,
    }
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise not_open(unmet[0])
    return FreeSpace(grid, float(k))
