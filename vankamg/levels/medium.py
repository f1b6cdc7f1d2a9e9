"""What the levels of a medium share, whatever their layout."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar, Literal

import numpy as np

from ..equations.lattice import Lattice
from ..mesh.decomposition import Slabs
from ..multigrid.level import Level, Matrix
from ..multigrid.method import Method
from ..multigrid.null_space import NodeRegions
from ..multigrid.space import Space, TurnedSpace
from ..runtime.loops import parallel_loop
from ..runtime.vectors import Field, take
from ..smoothers import Smoother, describe, is_coloured
from . import thresholds

Layout = Literal["grid", "bricks", "graph", "modes", "factors"]


class MediumLevel(Level):
    """A level of a medium, with the planner's `reason` for it. Its `method` is its own smoothing.

    A level that is solved exactly has no method, and `smoother=None` is Gauss-Seidel.
    """

    layout: ClassVar[Layout]
    lattice: Lattice  # the equations in double precision, if its unknowns are cells
    coarser: MediumLevel | None = None
    coarsening: Literal["blocks", "blocks with slopes", "aggregates"] | None = None
    gain = 1.0  # by which it scales up the coarse correction
    is_smooth = False  # whether it is known to have no solids and no jumps

    def __init__(self, slabs: Slabs, plane_size: int, method: Method | None, reason: str) -> None:
        super().__init__(slabs, plane_size, method.dtype if method else np.float64)
        self.reason = reason
        if method:
            self.method = method

    @abstractmethod
    def describe_unknowns(self) -> str: ...

    def regions(self) -> NodeRegions:
        """Return the connected regions. Only exact levels and those over aggregates know them."""
        raise NotImplementedError

    def under(self, method: Method) -> MediumLevel:
        """Return a level with the same operator and transfer, and other smoothing."""
        return self

    def loses_weak_edges(self) -> bool:
        """Return whether an exact solve does, since factors add up each node's edge weights."""
        return False

    def residual_in_double(self, rhs: Field, u: Field, out: Field) -> Field:
        """Write the problem's own residual into `out`, whatever the level's precision and scale."""
        return self.residual(rhs, u, out)

    def matrix(self) -> Matrix:
        return rows_as_given(self.lattice, rows_as_given(self.lattice, self._matrix_as_stored()).T)

    def _matrix_as_stored(self) -> Matrix:
        return self.lattice.matrix()

    def __repr__(self) -> str:
        precision = "single" if self.precision is np.float32 else "double"
        words = [f"{self.describe_unknowns()} in {precision} precision"]
        if not hasattr(self, "method"):
            words += ["solved exactly"]
        else:
            smoother = self.method.smoother
            omega = None if self.method.chebyshev or smoother is None else omega_of(smoother)
            words += [describe(smoother, omega) if smoother else "Gauss-Seidel"]
            words += [f"{self.method.sweeps} sweeps", *["K cycle"] * self.takes_krylov_steps]
            words += [f"coarsened by {self.coarsening}" if self.coarsening else "not coarsened"]
        return f"{', '.join(words)}{self.slabs.describe()}: {self.reason}"


def space_as_given(lattice: Lattice, space: Space) -> Space:
    """Return a lattice's space, for arrays that have the caller's axes."""
    return TurnedSpace(space, lattice.order) if lattice.is_turned else space


def rows_as_given(lattice: Lattice, matrix: Matrix) -> Matrix:
    """Return a matrix whose first rows are a lattice's cells, with those in the caller's order."""
    if not lattice.is_turned:
        return matrix.tocsr()
    rows, cells = np.arange(matrix.shape[0]), lattice.grid.size
    rows[:cells] = (
        rows[:cells].reshape(lattice.grid.shape).transpose(np.argsort(lattice.order)).ravel()
    )
    return matrix.tocsr()[rows]


def omega_of(smoother: Smoother) -> float:
    return smoother.omega or (1.0 if is_coloured(smoother) else thresholds.OMEGA[type(smoother)])


class CellList:
    """A space with an entry for each listed cell. `places` are flat indices in our own cells.

    A small lattice's may be in any order, and are copied by NumPy, so that nothing compiles.
    """

    def __init__(self, lattice: Lattice, places: np.ndarray) -> None:
        self.grid, self.places, self._is_small = lattice.grid, places, lattice.is_small

    def pack(self, array: np.ndarray) -> Field:
        if self._is_small:
            return array.take(self.places).astype(np.float64, copy=False)
        if array.size and not any(array.strides):  # a broadcast number
            return np.full(len(self.places), float(array.flat[0]))
        flat = array.reshape(-1)
        chosen = flat if flat.size == len(self.places) else take(flat, self.places)
        return np.require(chosen, np.float64, ["C", "A"])

    def unpack(self, field: Field) -> np.ndarray:
        if field.size == self.grid.local_size and not self._is_small:
            return field.reshape(self.grid.local_shape)
        flat = np.zeros(self.grid.local_size, field.dtype)
        if self._is_small:
            flat[self.places] = field
        else:
            _scatter.run(field.size, flat, self.places, field)
        return flat.reshape(self.grid.local_shape)


@parallel_loop
def _scatter(flat: np.ndarray, places: np.ndarray, field: Field, start: int, stop: int) -> None:
    for node in range(start, stop):
        flat[places[node]] = field[node]
