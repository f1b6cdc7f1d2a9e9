"""The problem, as users pose it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.memory import require_memory
from ..runtime.slabs import Slabs, SplitShape
from . import checks
from .conditions import condition_pairs
from .discretisation import Discretisation
from .grid import Axis, Grid, Wall
from .labels import axis_names, check_axis_names
from .linear_operator import symmetric_operator
from .medium import Faces, read_medium
from .sources import Sources, read_fixed_values, read_new_walls, read_source, result_type
from .wall_data import agree_on_walls, evaluate_walls

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import LinearOperator

_LEAST_BYTES_PER_CELL = 8  # for u alone; each solver asks again for what it needs


class Poisson:
    """The equation `-div(k grad u) + c u = f` on a grid of one, two or three dimensions.

    Args:
        shape: Unknowns along each axis. Arrays hold the unknowns and nothing else.
        spacing: A number, or one per axis; 1 if neither it nor `extent` is given.
        extent: The box's lengths from wall to wall, in place of `spacing`.
        centering: "vertex" or "cell".
        bc: One condition, or one entry per axis: a condition or (low, high).
        coefficient: k, as a number, an array, a tuple of one per axis, or `Faces`.
        shift: c >= 0, as a number or an array.
        active: A boolean array. False is solid: no flux enters, and u is 0 there.
        fixed: A boolean array. True holds u at `fixed_values`.
        fixed_values: A number or an array.

    >>> Poisson((3,), extent=1.0).coordinates[0]
    array([0.25, 0.5 , 0.75])
    """

    def __init__(
        self,
        shape: int | Sequence[int],
        spacing: float | Sequence[float] | None = None,
        centering: str = "vertex",
        bc: Any = "dirichlet",
        coefficient: ArrayLike | tuple[ArrayLike, ...] | Faces = 1.0,
        shift: ArrayLike = 0.0,
        active: ArrayLike | None = None,
        fixed: ArrayLike | None = None,
        fixed_values: ArrayLike = 0.0,
        *,
        extent: float | Sequence[float] | None = None,
    ) -> None:
        sizes = checks.grid_shape(shape)
        slabs = shape.slabs if isinstance(shape, SplitShape) else Slabs.whole(sizes[0])
        with slabs.team.guard() as shared:
            self._centering = checks.choice(centering, "centering", ("vertex", "cell"))
            pairs = condition_pairs(bc, len(sizes))
            walls = [Wall.pair(pair, centering) for pair in pairs]
            self._grid = grid = Grid(_axes(sizes, spacing, extent, walls), slabs)
            require_memory(
                _LEAST_BYTES_PER_CELL * math.prod(grid.local_shape),
                f"A problem of shape {sizes}",
                "Use a smaller grid, or spread it over more machines with vankamg.mpi.",
            )
            arrays = {"coefficient": coefficient, "shift": shift, "active": active, "fixed": fixed}
            self._axis_names = axis_names(**arrays, fixed_values=fixed_values, bc=bc)
            medium = read_medium(grid, coefficient, shift, active, fixed)
            self._walls = evaluate_walls(grid, pairs)
            self._fixed_values = read_fixed_values(grid, medium, fixed_values)
            shared |= {"shape": sizes, "centering": centering, "spacing": self.spacing}
            shared |= {"bc": walls, **medium.outline()}
        agree_on_walls(grid, self._walls)
        self._discretisation = Discretisation(grid, medium)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._grid.shape

    @property
    def ndim(self) -> int:
        return self._grid.ndim

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(axis.spacing for axis in self._grid.axes)

    @property
    def centering(self) -> str:
        return self._centering

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The positions of the unknowns, one 1D array per axis. The low walls are at 0."""
        grid = self._grid
        return tuple(grid.local(axis.coordinates, index) for index, axis in enumerate(grid.axes))

    def apply(self, u: ArrayLike) -> np.ndarray:
        """The left-hand side, with homogeneous walls. Solid and fixed cells return their u."""
        u = self._read_field(u)
        product = self._discretisation.apply(np.asarray(u, np.float64))
        return self._per_volume(product).astype(result_type(u), copy=False)

    def residual(self, u: ArrayLike, f: ArrayLike) -> np.ndarray:
        """`f - A u` with the walls' data, shaped like u and in the units of f.

        In a solid or fixed cell it is the value that belongs there, less u.

        >>> Poisson((3,)).residual([2.0, 4.0, 2.0], [0.0, 5.0, 0.0])
        array([0., 1., 0.])
        """
        u = self._read_field(u)
        left = self.rhs(f).reshape(u.shape) - self._discretisation.apply(np.asarray(u, np.float64))
        return self._per_volume(left).astype(result_type(u), copy=False)

    def matrix(self) -> csr_matrix:
        """The system as a symmetric SciPy matrix, for unknowns in C order.

        The row of a point on a wall is scaled by the share of a cell that it owns. Solid and
        fixed cells have a row of the identity.
        """
        self._grid.slabs.require_whole("matrix()")
        return self._discretisation.matrix()

    def rhs(self, f: ArrayLike) -> np.ndarray:
        """The flat right-hand side that goes with `matrix()`: f, the walls and fixed cells."""
        equations, sources = self._discretisation, read_sources(self, f)
        with self._grid.team.guard():
            self._grid.require_finite(sources.f, "f", equations.free)
        b = np.array(equations.right_hand_side(sources), np.float64, order="C")
        if equations.free is not None:
            np.copyto(b, equations.held_values(sources), where=~equations.free)
        return b.ravel()

    def aslinearoperator(self) -> LinearOperator:
        """`matrix()` without the storage."""
        self._grid.slabs.require_whole("aslinearoperator()")
        return symmetric_operator(self._discretisation.apply, self.shape)

    def __repr__(self) -> str:
        walls = ", ".join("/".join(dict.fromkeys(map(str, axis.walls))) for axis in self._grid.axes)
        spacing = ", ".join(f"{step:g}" for step in self.spacing)
        kind = "box" if self._discretisation.medium.is_uniform else "medium"
        return (
            f"<Poisson {kind}: {'x'.join(map(str, self.shape))}, {self.centering}-centred, "
            f"spacing ({spacing}), walls ({walls})>"
        )

    def _read_field(self, u: ArrayLike) -> np.ndarray:
        with self._grid.team.guard():
            return checks.real_array(u, "u", self._grid.local_shape)

    def _per_volume(self, rows: np.ndarray) -> np.ndarray:
        free = self._discretisation.free
        volumes = self._discretisation.volumes
        return np.divide(rows, volumes, out=rows, where=True if free is None else free)


def discretisation_of(problem: Poisson) -> Discretisation:
    """For the package's other rooms; users never need it."""
    return problem._discretisation


def read_sources(
    problem: Poisson, f: Any, bc: Any = None, fixed_values: Any = None, **others: Any
) -> Sources:
    """f, with the problem's own values on walls and in fixed cells unless others are given."""
    grid, walls, held = problem._grid, problem._walls, problem._fixed_values
    with grid.team.guard():
        check_axis_names(problem._axis_names, f=f, bc=bc, fixed_values=fixed_values, **others)
        source = read_source(grid, f)
        if bc is not None:
            walls = read_new_walls(grid, problem.centering, bc)
        if fixed_values is not None:
            held = read_fixed_values(grid, problem._discretisation.medium, fixed_values)
    agree_on_walls(grid, walls)
    return Sources(source, walls, held)


def _axes(
    shape: tuple[int, ...], spacing: Any, extent: Any, walls: Sequence[tuple[Wall, Wall]]
) -> tuple[Axis, ...]:
    if extent is None:
        steps = checks.lengths(1.0 if spacing is None else spacing, "spacing", len(shape))
        return tuple(map(Axis, shape, steps, walls))
    if spacing is not None:
        raise ValueError("Both spacing and extent are given; give only one of them.")
    axes = [Axis(size, 1.0, pair) for size, pair in zip(shape, walls, strict=True)]
    if not all(axis.length for axis in axes):
        raise ValueError(
            "extent cannot be met: an axis has one point with both walls through it. "
            "Give spacing instead, or use centering='cell'."
        )
    sides = checks.lengths(extent, "extent", len(shape))
    return tuple(
        replace(axis, spacing=side / axis.length) for axis, side in zip(axes, sides, strict=True)
    )
