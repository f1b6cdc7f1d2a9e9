"""The problem, checked and normalised once."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.memory import require_memory
from ..runtime.slabs import Slabs, Team
from . import checks
from .conditions import Condition, condition_pairs
from .equations import Operator, wall_sources
from .grid import HIGH, LOW, Axis, Grid, Wall
from .linear_operator import symmetric_operator
from .medium import Faces, Values, read_medium
from .wall_data import WallData, evaluate_walls

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix
    from scipy.sparse.linalg import LinearOperator

_LEAST_BYTES_PER_CELL = 28  # f, two iterates and the coarse levels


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
        shape = checks.grid_shape(shape)
        self._centering = checks.choice(centering, "centering", ("vertex", "cell"))
        pairs = condition_pairs(bc, len(shape))
        self._grid = Grid(_axes(shape, spacing, extent, self._walls(pairs)), self._split(shape[0]))
        require_memory(
            _LEAST_BYTES_PER_CELL * math.prod(self._grid.local_shape),
            f"A problem of shape {shape}",
            "Use a smaller grid, or spread it over more machines with vankamg.mpi.",
        )
        self._medium = read_medium(self._grid, coefficient, shift, active, fixed)
        self._wall_data = evaluate_walls(self._grid, pairs)
        self._fixed_values = self._read_fixed_values(fixed_values)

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
        with self._grid.slabs.team.together():
            u = checks.real_array(u, "u", self._grid.local_shape)
        return self._operator.apply(np.asarray(u, np.float64)).astype(result_type(u), copy=False)

    def matrix(self) -> csr_matrix:
        """The system as a symmetric SciPy matrix, for unknowns in C order.

        The row of a point on a wall is scaled by the share of a cell that it owns. Solid and
        fixed cells have a row of the identity.
        """
        self._require_one_process("matrix()")
        return self._operator.matrix()

    def rhs(self, f: ArrayLike) -> np.ndarray:
        """The flat right-hand side that goes with `matrix()`: f, the walls and fixed cells."""
        grid, medium = self._grid, self._medium
        with grid.slabs.team.together():
            b = np.array(self._read_source(f), dtype=np.float64, order="C")
            checks.finite(b, "f", medium.free, first_row=grid.slabs.first)
        for index, source in wall_sources(grid, medium, self._wall_data):
            b[index] += source
        held = np.zeros(())
        if medium.fixed is not None:
            held = np.where(medium.fixed, self._fixed_values, 0.0)
            b -= self._operator.net_outflow(held)
        b *= grid.volumes()
        return (b if medium.free is None else np.where(medium.free, b, held)).ravel()

    def aslinearoperator(self) -> LinearOperator:
        """`matrix()` without the storage."""
        self._require_one_process("aslinearoperator()")
        weights = self._operator.row_weights()
        return symmetric_operator(lambda u: weights * self._operator.apply(u), self.shape)

    def __repr__(self) -> str:
        walls = ", ".join("/".join(dict.fromkeys(map(str, axis.walls))) for axis in self._grid.axes)
        spacing = ", ".join(f"{step:g}" for step in self.spacing)
        kind = "box" if self._medium.is_uniform else "medium"
        return (
            f"<Poisson {kind}: {'x'.join(map(str, self.shape))}, {self.centering}-centred, "
            f"spacing ({spacing}), walls ({walls})>"
        )

    @functools.cached_property
    def _operator(self) -> Operator:
        return Operator(self._grid, self._medium)

    def _split(self, rows: int) -> Slabs:
        return Slabs(Team(), (0, rows))

    def _walls(self, pairs: Sequence[tuple[Condition, Condition]]) -> list[tuple[Wall, Wall]]:
        return [
            (Wall.of(low, self._centering, LOW), Wall.of(high, self._centering, HIGH))
            for low, high in pairs
        ]

    def _read_source(self, f: ArrayLike) -> np.ndarray:
        source = checks.real_array(f, "f")
        if source.ndim == 0:
            return np.broadcast_to(source, self._grid.local_shape)
        return checks.real_array(source, "f", self._grid.local_shape)

    def _read_wall_data(self, bc: Any) -> WallData:
        """New values for the same kinds of wall."""
        pairs = condition_pairs(bc, self.ndim)
        for index, (axis, walls) in enumerate(
            zip(self._grid.axes, self._walls(pairs), strict=True)
        ):
            if walls != axis.walls:
                raise ValueError(
                    f"bc makes axis {index} {walls[LOW]}/{walls[HIGH]}, but the problem has "
                    f"{axis.walls[LOW]}/{axis.walls[HIGH]}. Only the values can change; for other "
                    "kinds of wall, make a new Poisson and Multigrid."
                )
        return evaluate_walls(self._grid, pairs)

    def _read_fixed_values(self, fixed_values: ArrayLike) -> Values:
        values = checks.number_or_array(fixed_values, "fixed_values", self._grid.local_shape)
        if self._medium.fixed is None and np.any(values):
            raise ValueError("fixed_values is given, but no cell is fixed; pass fixed= too.")
        checks.finite(values, "fixed_values", self._medium.fixed, first_row=self._grid.slabs.first)
        return values

    def _require_one_process(self, what: str) -> None:
        if self._grid.slabs.team.size > 1:
            raise ValueError(f"{what} needs the whole grid in one process; use vm.Poisson for it.")


def result_type(array: np.ndarray) -> type[np.floating]:
    """float32 in gives float32 out; every other real type gives float64."""
    return np.float32 if array.dtype.type is np.float32 else np.float64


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
