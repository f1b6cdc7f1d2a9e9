"""The one idea of a level, which is all that a cycle knows of a grid."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..mesh.decomposition import Slabs
from ..mesh.grid import Grid
from ..runtime.memory import require_memory
from ..runtime.recording import in_python
from ..runtime.vectors import Field
from .operator import Operator, Workspace
from .space import Space

Matrix = Any  # a SciPy sparse matrix. SciPy is imported late, since most solves do without it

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
    """A level has a space, an operator, a smoother, and a transfer to the `coarser` level.

    It does not change once its hierarchy is built, so solves may share it. Its methods are for the
    operator `matrix() / scale`, in its `precision`. The fields that they return live in the
    workspace, until the next cycle on that level. Below the finest level of a lone process, its
    methods are recorded, so they keep to the rules of `runtime/recording.py`.
    """

    space: Space
    coarser: Level | None = None
    least_eigenvalue = 0.0  # roughly, if it is known; a residual over it bounds the error
    worth_revisiting = True  # whether W and F cycles come here twice
    takes_krylov_steps = False  # whether every cycle does, and blends the two visits as a K cycle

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
        """Solve directly. The coarsest level does this in place of `descend` and `ascend`."""
        raise NotImplementedError

    def solve_in_cycle(self, work: Workspace, rhs: Field) -> Field:
        """Do as `solve_exactly`, in a way that can be recorded."""
        x = work.field(self, "solution", dtype=rhs.dtype.type)
        in_python(lambda: np.copyto(x, self.solve_exactly(rhs)))
        return x

    def begin(self, work: Workspace, rhs: Field, u: Field | None) -> Descent:
        """Descend from u, and take the norm of its residual."""
        left = rhs if u is None else self.residual(rhs, u, work.field(self, "residual"))
        norm = self.norm(left)
        return self.descend(work, rhs, u)._replace(norm=norm)

    def turn(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Descent:
        """Finish one cycle and begin the next, which a level may do in a single pass."""
        return self.begin(work, rhs, self.ascend(work, rhs, smoothed, coarse))

    @abstractmethod
    def matrix(self) -> Matrix:
        """Return the operator as a matrix. The finest level's is `problem.matrix()`."""

    def prolongation(self) -> Matrix:
        raise NotImplementedError

    def restriction(self) -> Matrix:
        return self.prolongation().T.tocsr()

    def sweep_matrices(self) -> tuple[list[Matrix], list[Matrix]] | None:
        """Return M of each pre-sweep and each post-sweep, if the smoother can offer them."""
        return None

    def hierarchy(self: AnyLevel) -> list[AnyLevel]:
        """Return this level and all those below it."""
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
