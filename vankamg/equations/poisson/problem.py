"""The Poisson problem, as users pose it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Container, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ...inputs import checks, kept
from ...inputs.labels import Labels, read_labels
from ...mesh import boundaries
from ...mesh.bodies import FIXED, Body, agree_on_bodies, read_bodies
from ...mesh.carving import Carving, carve
from ...mesh.decomposition import SplitShape
from ...mesh.grid import Grid, layer
from ...mesh.level_sets import LevelSet
from ...mesh.reading import read_grid
from ...runtime.memory import require_memory
from .complex_values import complex_media
from .discretisation import Discretisation
from .equations import PoissonEquations
from .fixed_values import (
    FixedValues,
    of_bodies,
    read_fixed_values,
    replaced,
    require_apart,
    with_contacts,
)
from .isolation import read_totals
from .medium import Faces, FullTensor, Given, Medium, read_medium
from .points import Points
from .sources import Sources, by_parts, read_new_boundaries, result_type, rounded
from .surface_flows import read_surface_data

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import LinearOperator

_BYTES_PER_CELL = 8  # for u alone; each solver asks again for what it needs
_LENGTHS = ("spacing", "extent")
_FIELDS = ("coefficient", "shift", "active", "fixed", "fixed_values", "bc", "bodies")
_MASKS = ("active", "fixed")

Problem = TypeVar("Problem", bound="Poisson")


class Poisson:
    """The equation `-div(k grad u) + c u = f` on a grid of one, two or three dimensions.

    Args:
        shape: Unknowns along each axis. Arrays hold the unknowns and nothing else.
        spacing: A number, or one entry per axis; 1 if neither it nor `extent` is given. An entry
            may be an array: the widths of the cells, or the gaps between a vertex grid's points.
        extent: The lengths between the boundaries, in place of `spacing`.
        origin: Where the low boundaries are: a number, or one per axis.
        geometry: "cartesian", "axisymmetric" (r, z), "polar" (r, angle, z) or "latlon".
        centering: "vertex" or "cell".
        bc: One condition, or one entry per axis: a condition or (low, high). "open" is free space.
        coefficient: k, as a number, an array, a tuple of one per axis, `Faces` or a `FullTensor`.
        shift: c >= 0, as a number or an array. Like k's, the array may have axes of length 1.
            Both may be complex, like Robin's alpha, with phases within a right angle of each other.
        active: A boolean array, or a `LevelSet`. False is solid: no flux enters, and u is 0 there.
        fixed: A boolean array, or a `LevelSet`. True fixes u at `fixed_values`.
        fixed_values: A number, an array, or a function of the coordinates.
        bodies: A list of `Body`s. A later one covers an earlier one; they all cover `fixed`, and
            the solid of `active` covers them.

    Examples:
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
        bodies: Sequence[Body] | None = None,
    ) -> None:
        given = locals()
        self._pose({name: given[name] for name in self._ARGUMENTS}, _FIELDS)

    _ARGUMENTS = _READ_ONLY = tuple(inspect.signature(__init__).parameters)[1:]

    def replace(self: Problem, **arguments: Any) -> Problem:
        """Return a new problem with these arguments changed. The two share their equal arrays.

        `spacing` takes the place of `extent`, and the other way round. A function that stays is
        called again only at points that have changed.

        Examples:
            >>> Poisson((3,), coefficient=2.0).replace(shift=1.0).matrix().diagonal()
            array([5., 5., 5.])
        """
        for name in arguments.keys() - self._ARGUMENTS:
            known = ", ".join(self._ARGUMENTS)
            raise TypeError(f"replace() has no keyword {name!r}; it takes {known}.")
        others: dict[str, Any] = {"shape": SplitShape(self._grid.slabs, self.shape)}
        others |= {
            name: kept.restored(old) for name, old in self._kept.items() if name not in arguments
        }
        if any(arguments.get(name) is not None for name in _LENGTHS):
            others |= dict.fromkeys(_LENGTHS)
        if arguments.get("fixed", ()) is None:
            others["fixed_values"] = 0.0
        problem = object.__new__(type(self))
        problem._pose(others | arguments, arguments, self)
        return problem

    def __setattr__(self, name: str, value: Any) -> None:
        if name in self._READ_ONLY:
            raise AttributeError(
                f"A problem's {name} cannot be changed. problem.replace({name}=...) returns a new "
                "problem; pass that to a new Multigrid."
            )
        super().__setattr__(name, value)

    def _pose(
        self, given: dict[str, Any], changed: Container[str], earlier: Poisson | None = None
    ) -> None:
        """Check the arguments, discretise the problem, and keep what `replace` will need."""
        if checks.is_sequence(given["bc"]):
            given["bc"] = list(given["bc"])
        given |= {name: kept.remembering(given[name]) for name in ("bc", "fixed_values")}
        pairs = self._lay_out(given, changed, earlier)
        grid, self._carving = self._grid, self._carve(given, changed, earlier)
        conditions = boundaries.evaluate_conditions(grid, pairs)
        before = earlier._equations.preconditioning.medium if earlier else None
        self._equations: PoissonEquations = _discretise(
            grid, given, self._carving, conditions, before
        )
        values = self._read_data(given, conditions.values, earlier)
        self._free_space = None
        if grid.is_open:
            from .free_space import FreeSpace  # late, so that other problems do not wait for SciPy

            self._free_space = FreeSpace(self._equations)
        # The large arrays are kept in the copies that the equations use.
        ours = self._equations.medium.arguments | {name: given[name] for name in _MASKS}
        ours["fixed_values"] = values
        self._kept: dict[str, Any] = {
            name: ours[name]
            if name in ours and not (isinstance(value, LevelSet) or callable(value))
            else kept.copied(value)
            for name, value in given.items()
        }

    def _lay_out(
        self, given: dict[str, Any], changed: Container[str], earlier: Poisson | None
    ) -> boundaries.Pairs:
        """Make the grid, check the arguments' labels, and return the boundaries' conditions."""
        shape, centering = SplitShape.of(given.pop("shape")), given["centering"]
        with shape.comm.guard() as shared:
            self._centering = checks.choice(centering, "centering", ("vertex", "cell"))
            pairs, kinds = boundaries.read_conditions(given["bc"], len(shape), centering)
            layout = {name: given[name] for name in (*_LENGTHS, "origin", "geometry")}
            self._grid: Grid = read_grid(shape, kinds, centering, **layout)
            grid = self._grid
            advice = "Use a smaller grid, or spread it over more machines with vankamg.mpi."
            require_memory(_BYTES_PER_CELL * grid.local_size, f"A problem of shape {shape}", advice)
            self._labels: Labels = read_labels(
                grid.ndim,
                earlier._labels if earlier and earlier.ndim == grid.ndim else (),
                **{name: given[name] for name in _FIELDS if name in changed},
            )
            # Many bodies' level sets would take too much memory, so their carving is kept instead.
            given["bodies"] = kept.remembering(read_bodies(given["bodies"]), but="where")
            shared |= {"shape": grid.shape, "centering": centering, "geometry": given["geometry"]}
            shared["bc"] = kinds
            shared["spacing"] = [axis.steps or axis.spacing for axis in grid.axes]
            shared["origin"] = [axis.origin for axis in grid.axes]
        if grid.is_distributed:
            agree_on_bodies(grid, given["bodies"], [given[name] for name in _MASKS])
        return pairs

    def _read_data(
        self, given: dict[str, Any], on_sides: boundaries.BoundaryData, earlier: Poisson | None
    ) -> Any:
        """Keep the values on boundaries and in bodies. Return those of `fixed_values` alone."""
        grid, medium, bodies = self._grid, self._equations.medium, given["bodies"]
        self._boundaries = on_sides | read_surface_data(grid, self._carving, bodies, "value")
        with grid.comm.guard():
            values, jumps = read_fixed_values(grid, medium, given["fixed_values"])
            values = kept.shared(values, earlier and earlier._kept["fixed_values"])
            fixed = of_bodies(grid, medium, bodies, FixedValues(values, jumps))
            self._fixed = with_contacts(grid, medium, fixed, on_sides)
        require_apart(grid, medium, self._fixed)
        self._fixed_shape = getattr(values, "shape", ())
        self._totals = read_totals(self._equations, bodies)
        return values

    def _carve(
        self, given: dict[str, Any], changed: Container[str], earlier: Poisson | None
    ) -> Carving:
        """Check `active` and `fixed`, and return what they and the bodies make of the grid."""
        grid, before = self._grid, earlier._kept if earlier else {}
        if (
            earlier
            and earlier._grid == grid
            and not any(name in changed for name in (*_MASKS, "bodies"))
        ):
            given |= {name: before[name] for name in _MASKS}
            return earlier._carving
        with grid.comm.guard():
            for name in _MASKS:
                if isinstance(given[name], LevelSet):
                    given[name] = kept.remembering(given[name])
                elif given[name] is not None:
                    given[name] = kept.shared(
                        checks.mask(given[name], name, grid.local_shape), before.get(name)
                    )
        return carve(grid, given["fixed"], given["bodies"], given["active"])

    @property
    def shape(self) -> tuple[int, ...]:
        """Return the number of points along each axis of the whole grid."""
        return self._grid.shape

    @property
    def ndim(self) -> int:
        """Return the number of axes."""
        return self._grid.ndim

    @property
    def spacing(self) -> tuple[Any, ...]:
        """Return the spacing of each axis: a number or, if the axis is stretched, an array."""
        return tuple(np.array(a.steps) if a.steps else a.spacing for a in self._grid.axes)

    @property
    def geometry(self) -> str:
        """Return the name of the coordinate system."""
        return self._grid.geometry.name if self._grid.geometry else "cartesian"

    @property
    def centering(self) -> str:
        """Return where the points are: "vertex" or "cell"."""
        return self._centering

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """Return the positions of the unknowns, as one 1D array per axis."""
        return tuple(self._grid.coordinates)

    @property
    def volumes(self) -> np.ndarray:
        """Return each cell's open volume, or zero in solids. An axisymmetric cell is a ring."""
        active = self._equations.medium.active
        volumes = np.broadcast_to(self._equations.volumes, self._grid.local_shape)
        return volumes * (self._grid.volume_unit * (1.0 if active is None else active))

    @property
    def free(self) -> np.ndarray:
        """Return a mask of the cells that are unknowns: neither solid nor fixed."""
        free = self._equations.free
        return np.ones(self._grid.local_shape, bool) if free is None else free.copy()

    @property
    def coefficient(self) -> Any:
        """Return a copy of k, in the form in which it was given."""
        return kept.returned(self._kept["coefficient"])

    @property
    def shift(self) -> Any:
        """Return a copy of c, in the form in which it was given."""
        return kept.returned(self._kept["shift"])

    @property
    def bc(self) -> Any:
        """Return a copy of the conditions: one for all sides, or a list with one per axis."""
        return kept.returned(self._kept["bc"])

    @property
    def bodies(self) -> list[Body]:
        """Return copies of the bodies, which `solution.outflow` knows as it does the originals."""
        return kept.returned(self._kept["bodies"])

    def source(self, points: ArrayLike, strengths: ArrayLike = 1.0) -> np.ndarray:
        """Return the f of point sources: wells, charges or electrodes.

        It is the transpose of `solution.at`, over the volumes, so that a survey is reciprocal.

        Args:
            points: An array of shape `(m, ndim)`, in the problem's coordinates.
            strengths: The integral of f for each point, or one number for all.

        Examples:
            >>> Poisson((3,), spacing=0.5).source([[0.625]], 2.0)
            array([3., 1., 0.])
        """
        return Points(self._equations, points).sources(strengths)

    def apertures(self, axis: int) -> np.ndarray:
        """Return the fraction of each face that no solid covers, shaped like a flux.

        Examples:
            >>> Poisson((3,), active=[True, True, False]).apertures(0)
            array([1., 1., 0., 0.])
        """
        with self._grid.comm.guard() as shared:
            shared["axis"] = axis = checks.axis_index(axis, self.ndim)
        grid, equations = self._grid, self._equations.preconditioning
        active, curved = equations.medium.active, equations.medium.curved
        shares = np.full(grid.face_shape(axis), equations.open_faces(grid.all_planes, axis), float)
        for boundary in grid.boundaries():
            if boundary[0] == axis and active is not None:
                shares[layer(*boundary)] = active[layer(*boundary)]
        return shares if curved is None else shares * curved.apertures(axis)

    def divergence(self, *faces: ArrayLike) -> np.ndarray:
        """Return each cell's net outflow over its open volume, which is zero in solids.

        Each axis takes a number, or an array shaped like `solution.flux(axis)`. Like a flux, it is
        the mean over whole faces, so multiply a velocity by `apertures(axis)` first. In the free
        cells, the divergence of a solution's fluxes, plus c u, is f.

        Examples:
            >>> Poisson((3,), spacing=0.5).divergence([0.0, 1.0, 1.0, 4.0])
            array([2., 0., 6.])
        """
        grid, active = self._grid, self._equations.medium.active
        with grid.comm.guard():
            read_labels(grid.ndim, self._labels, faces=faces)
            if len(faces) != grid.ndim:
                raise TypeError(
                    f"divergence() takes one argument per axis ({grid.ndim}), not {len(faces)}. "
                    "Each is a number, or an array shaped like solution.flux(axis); unpack a list "
                    "with *."
                )
            arrays = [_read_faces(grid, axis, each) for axis, each in enumerate(faces)]
        net = np.zeros(grid.local_shape, np.result_type(*arrays, float))
        for axis, means in enumerate(arrays):
            flows = np.broadcast_to(means, grid.face_shape(axis)) * grid.areas(axis)
            net += np.diff(flows, axis=axis)
        is_open = True if active is None else active
        net = np.divide(net, self._equations.volumes, out=np.zeros_like(net), where=is_open)
        precisions = [result_type(means) for means in arrays if means.ndim] or [np.float64]
        return rounded(net, np.result_type(*precisions))

    def apply(self, u: ArrayLike) -> np.ndarray:
        """Return the left-hand side with zero boundary data, and u in solid and fixed cells."""
        self._equations.require_no_floating("apply()")
        u = self._read_field(u)
        return rounded(self._per_volume(by_parts(self._equations.apply, u)), result_type(u))

    def residual(self, u: ArrayLike, f: ArrayLike, bc: Any = None) -> np.ndarray:
        """Return `f - A u` with the boundary data, shaped like u and in the units of f.

        In a solid or fixed cell it is the value that belongs there, less u. `bc` has new values
        for the same kinds of boundary, as in `Multigrid.solve`.

        Examples:
            >>> Poisson((3,)).residual([2.0, 4.0, 2.0], [0.0, 5.0, 0.0])
            array([0., 1., 0.])
        """
        self._equations.require_no_floating("residual()")
        u = self._read_field(u, f=f)
        left = self.rhs(f, bc).reshape(u.shape) - by_parts(self._equations.apply, u)
        return rounded(self._per_volume(left), result_type(u))

    def matrix(self) -> csr_matrix:
        """Return the system as a symmetric SciPy matrix, for unknowns in C order.

        Each row is scaled by its cell's volume, which is one for a whole cell of an even grid.
        Solid and fixed cells have a row of the identity.
        """
        self._grid.require_whole("matrix()")
        self._equations.require_no_floating("matrix()")
        return self._equations.matrix()

    def rhs(self, f: ArrayLike, bc: Any = None) -> np.ndarray:
        """Return the flat right-hand side for `matrix()`, with boundary data and fixed values.

        `bc` has new values for the same kinds of boundary, as in `Multigrid.solve`.
        """
        self._equations.require_no_floating("rhs()")
        equations, sources = self._equations, read_sources(self, f, bc)
        with self._grid.comm.guard():
            self._grid.require_finite(sources.f, "f", equations.free)
        kind = np.complex128 if sources.is_complex else np.float64
        b = np.array(sources.linearly(equations.right_hand_side), kind, order="C")
        if equations.free is not None:
            np.copyto(b, equations.fixed_values(sources), where=~equations.free)
        return b.ravel()

    def aslinearoperator(self) -> LinearOperator:
        """Return `matrix()` as a SciPy `LinearOperator`, which stores no entries."""
        self._grid.require_whole("aslinearoperator()")
        self._equations.require_no_floating("aslinearoperator()")
        return symmetric_operator(self._equations.apply, self.shape, self._equations.dtype)

    def __repr__(self) -> str:
        axes = self._grid.axes
        ends = ", ".join("/".join(dict.fromkeys(map(str, axis.boundaries))) for axis in axes)
        spacing = ", ".join(
            f"{min(axis.steps):g} to {max(axis.steps):g}" if axis.steps else f"{axis.spacing:g}"
            for axis in axes
        )
        kind = "box" if self._equations.is_box else "medium"
        kind += f" with {self._equations.kind}" * bool(self._equations.kind)
        kind += f", {self.geometry}" if self._grid.geometry else ""
        return (
            f"<Poisson {kind}: {'x'.join(map(str, self.shape))}, {self.centering}-centred, "
            f"spacing ({spacing}), boundaries ({ends})>"
        )

    def _read_field(self, u: ArrayLike, **others: Any) -> np.ndarray:
        with self._grid.comm.guard() as shared:
            read_labels(self.ndim, self._labels, u=u, **others)
            u = checks.number_array(u, "u", self._grid.local_shape)
            shared["Whether u is complex"] = np.iscomplexobj(u)
        return u

    def _per_volume(self, rows: np.ndarray) -> np.ndarray:
        free, volumes = self._equations.free, self._equations.volumes
        return np.divide(rows, volumes, out=rows, where=True if free is None else free)


def discretisation_of(problem: Poisson) -> PoissonEquations:
    """Return a problem's equations, for the rest of the package."""
    return problem._equations


def read_sources(
    problem: Poisson, f: Any, bc: Any = None, fixed_values: Any = None, **others: Any
) -> Sources:
    """Return f with the problem's own boundary and fixed values, unless others are given."""
    grid, equations = problem._grid, problem._equations
    data, fixed, shape, medium = (
        problem._boundaries,
        problem._fixed,
        problem._fixed_shape,
        equations.medium,
    )
    with grid.comm.guard():
        new = {"bc": bc, "fixed_values": fixed_values, **others}
        new = {name: value for name, value in new.items() if value is not None}
        labels = read_labels(grid.ndim, problem._labels, f=f, **new)
        given = checks.number_array(f, "f")
        source = given if given.ndim else np.broadcast_to(given, grid.local_shape)
        checks.number_array(source, "f", grid.local_shape)
        if fixed_values is not None:
            own = read_fixed_values(grid, medium, fixed_values)
            shape = np.shape(own.values)
            if medium.owners.is_given[FIXED]:
                is_alone = not (medium.owners.has_bodies or medium.contacts)
                fixed = own if is_alone else replaced(medium, fixed, [(FIXED, own)])
    if fixed_values is not None:
        require_apart(grid, medium, fixed)
    if bc is not None:
        on_facets = {key: data[key] for key in data.keys() & {boundaries.FACETS}}
        data = read_new_boundaries(grid, medium, problem.centering, bc) | on_facets
        fixed = with_contacts(grid, medium, fixed, data)
    if problem._free_space is not None:
        data = problem._free_space.boundary_values(source)
    arrays = (source, fixed.values, *fixed.jumps, *data.values(), problem._totals)
    is_complex = equations.dtype is np.complex128 or any(map(np.iscomplexobj, arrays))
    others = {"labels": labels, "totals": problem._totals, "fixed_shape": shape}
    return Sources(source, data, *fixed, given.shape, grid.comm.largest(is_complex), **others)


def symmetric_operator(
    function: Callable[[np.ndarray], np.ndarray], shape: checks.Shape, dtype: type = np.float64
) -> LinearOperator:
    """Wrap for SciPy a symmetric map from a float64 grid to a new grid of type `dtype`."""
    from scipy.sparse.linalg import LinearOperator

    def matvec(vector: np.ndarray) -> np.ndarray:
        return by_parts(function, np.asarray(vector).reshape(shape)).ravel()

    size = math.prod(shape)
    return LinearOperator((size, size), matvec, lambda x: matvec(x.conj()).conj(), dtype=dtype)


def _discretise(
    grid: Grid,
    arguments: dict[str, Any],
    carving: Carving,
    conditions: boundaries.Conditions,
    earlier: Medium | None,
) -> PoissonEquations:
    """Return the equations that the coefficient calls for, with their preconditioning operator."""
    k, shift, tensor = arguments["coefficient"], arguments["shift"], None
    alphas = conditions.alphas | read_surface_data(grid, carving, arguments["bodies"], "alpha")
    with grid.comm.guard() as shared:
        if isinstance(k, FullTensor):
            from . import tensors  # late, so that other problems do not wait

            others = [shift, *alphas.values()]
            tensor, k, inverses = tensors.read_tensors(grid, k, others, carving)
        given = Given.read(grid, k, shift)
        medium = read_medium(grid, given, carving, alphas, conditions.contacts, earlier)
        is_complex = any(map(np.iscomplexobj, [*given.arrays, *alphas.values()]))
        shared |= {"Whether coefficient, shift or alpha is complex": is_complex, **medium.outline()}
        if is_complex:
            shared["coefficient or shift"] = [each.item() for each in given.arrays if not each.ndim]
    if is_complex:
        medium, real = complex_media(grid, given, alphas, medium)
        return Discretisation(grid, medium, Discretisation(grid, real))
    if tensor is not None:
        medium.arguments["coefficient"] = tensor
        return tensors.TensorEquations(Discretisation(grid, medium), inverses)
    return Discretisation(grid, medium)


def _read_faces(grid: Grid, axis: int, values: Any) -> np.ndarray:
    array = checks.number_array(values, f"faces[{axis}]")
    if array.ndim and array.shape != grid.face_shape(axis):
        raise ValueError(
            f"faces[{axis}] has shape {array.shape}; give a number, or an array shaped like "
            f"solution.flux({axis}): {grid.face_shape(axis)}."
        )
    return array
