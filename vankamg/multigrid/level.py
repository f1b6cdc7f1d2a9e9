"""What cycles and Krylov methods know of a grid."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..mesh.decomposition import Slabs
from ..mesh.grid import Grid
from ..runtime.memory import require_memory
from ..runtime.vectors import Field
from .operator import Operator, Workspace

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    SweepMatrices = tuple[list[csr_matrix], list[csr_matrix]]

# A second visit doubles all the work below, so W and F cycles make one only where the levels
# have shrunk this much. That keeps their work within a few times a V cycle's.
SHRINKAGE_PER_REVISIT = 2.9

AnyLevel = TypeVar("AnyLevel", bound="Level")


class Descent(NamedTuple):
    """An iterate, its residual's norm, and the way down of the cycle that starts from it."""

    u: Field | None
    norm: float
    smoothed: Field | None
    coarse_rhs: Field


class Level(Operator):
    """One grid of a hierarchy, with its smoother. It does not change after set-up.

    Every verb is for the operator `matrix() / scale`, in the level's `precision`. Fields are flat
    arrays of this process's unknowns, and None is a field of zeros. What a verb returns lives in
    the workspace, until the next cycle on that level.
    """

    coarser: Level | None = None
    least_eigenvalue = 0.0  # roughly, if it is known; a residual over it bounds the error
    worth_revisiting = True  # whether W and F cycles come here twice
    takes_krylov_steps = False  # whether every cycle does, and blends the two visits at best

    def __init__(self, slabs: Slabs, plane_size: int = 1, precision: type = np.float64) -> None:
        super().__init__(slabs.comm, slabs.count * plane_size, precision)
        self.slabs, self.size = slabs, slabs.bounds[-1] * plane_size

    def descend(self, work: Workspace, rhs: Field, guess: Field | None) -> Descent:
        """Pre-smooth, and restrict the residual. The norm need not be taken."""
        raise NotImplementedError

    def ascend(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Field:
        """Add the prolongation of the coarse correction, and post-smooth."""
        raise NotImplementedError

    def solve_exactly(self, rhs: Field) -> Field:
        """The coarsest level has this in place of those two."""
        raise NotImplementedError

    @abstractmethod
    def matrix(self) -> csr_matrix:
        """The operator. The finest level's is `problem.matrix()`."""

    def prolongation(self) -> csr_matrix:
        raise NotImplementedError

    def restriction(self) -> csr_matrix:
        return self.prolongation().T.tocsr()

    def sweep_matrices(self) -> SweepMatrices | None:
        """M of each pre-sweep and post-sweep, if the smoother has sparse ones to offer."""
        return None

    def begin(self, work: Workspace, rhs: Field, u: Field | None) -> Descent:
        """`descend`, with the norm."""
        left = rhs if u is None else self.residual(rhs, u, work.field(self, "residual"))
        norm = self.norm(left)
        return self.descend(work, rhs, u)._replace(norm=norm)

    def turn(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Descent:
        """Finish one cycle and begin the next, which a level may do in a single pass."""
        return self.begin(work, rhs, self.ascend(work, rhs, smoothed, coarse))

    def hierarchy(self: AnyLevel) -> list[AnyLevel]:
        below: Any = self.coarser
        return [self, *(below.hierarchy() if below else [])]

    def require_coarser(self) -> Level:
        if self.coarser is None:
            raise ValueError("The coarsest level has no transfers or smoother; use levels[:-1].")
        return self.coarser


def require_grid_memory(grid: Grid, bytes_per_cell: float) -> None:
    """Raise on all ranks unless each has room for so many bytes in each of its cells."""
    with grid.comm.guard():
        require_memory(
            bytes_per_cell * math.prod(grid.local_shape),
            f"Solving a problem of shape {grid.shape}",
            "Use a smaller grid, or spread it over more machines with vankamg.mpi.",
        )
