"""What cycles and Krylov methods know of a grid."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..mesh.decomposition import Slabs
from ..runtime import buffers, vectors
from ..runtime.vectors import Field
from .arithmetic import COMPILED

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    SweepMatrices = tuple[list[csr_matrix], list[csr_matrix]]

# A second visit doubles all the work below, so W and F cycles make one only where the levels
# have shrunk this much. That keeps their work within a few times a V cycle's.
SHRINKAGE_PER_REVISIT = 2.9

AnyLevel = TypeVar("AnyLevel", bound="Level")


class Workspace:
    """The buffers of one solve at a time."""

    def __init__(self) -> None:
        self._fields: dict[tuple[Level, str], Field] = {}

    def field(self, level: Level, name: str, size: int = -1, dtype: type | None = None) -> Field:
        """By default it has the level's size and precision. It starts as anything."""
        field = self._fields.get((level, name))
        if field is None:
            size = level.local_size if size < 0 else size
            field = self._fields[level, name] = buffers.empty(size, dtype or level.precision)
        return field

    def spare(self, level: Level, in_use: Field | None, name: str = "iterate") -> Field:
        """Whichever of a pair of buffers is not `in_use`."""
        is_taken = in_use is not None and self._fields.get((level, name)) is in_use
        return self.field(level, f"next {name}" if is_taken else name)

    def set_aside(self, level: Level, field: Field, name: str) -> Field:
        """Trade a buffer for the one of that name, so that the next cycle does not write on it."""
        for key in ((level, "iterate"), (level, "next iterate")):
            if self._fields.get(key) is field:
                self._fields[key], self._fields[level, name] = self.field(level, name), field
        return field

    def release(self, field: Field) -> Field:
        """Forget a buffer, so that it can be returned without a copy."""
        self._fields = {key: own for key, own in self._fields.items() if own is not field}
        return field


class Descent(NamedTuple):
    """An iterate, its residual's norm, and the way down of the cycle that starts from it."""

    u: Field | None
    norm: float
    smoothed: Field | None
    coarse_rhs: Field


class Level(ABC):
    """One grid of a hierarchy, with its smoother. It does not change after set-up.

    Every verb is for the operator `matrix() / scale`, in the level's `precision`. Fields are flat
    arrays of this process's unknowns, and None is a field of zeros. What a verb returns lives in
    the workspace, until the next cycle on that level.
    """

    coarser: Level | None = None
    arithmetic = COMPILED
    scale = 1.0  # a power of two that keeps the operator well inside the range of singles
    least_eigenvalue = 0.0  # roughly, if it is known; a residual over it bounds the error
    worth_revisiting = True  # whether W and F cycles come here twice
    takes_krylov_steps = False  # whether every cycle does, and blends the two visits at best

    def __init__(self, slabs: Slabs, plane_size: int = 1, precision: type = np.float64) -> None:
        self.slabs, self.precision = slabs, precision
        self.size, self.local_size = slabs.bounds[-1] * plane_size, slabs.count * plane_size
        self.total, self.largest = slabs.comm.total, slabs.comm.largest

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
    def apply(self, x: Field, out: Field) -> Field: ...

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

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return vectors.combine(out, 1.0, rhs, -1.0, self.apply(x, out))

    def begin(self, work: Workspace, rhs: Field, u: Field | None) -> Descent:
        """`descend`, with the norm."""
        left = rhs if u is None else self.residual(rhs, u, work.field(self, "residual"))
        norm = self.norm(left)
        return self.descend(work, rhs, u)._replace(norm=norm)

    def turn(self, work: Workspace, rhs: Field, smoothed: Field | None, coarse: Field) -> Descent:
        """Finish one cycle and begin the next, which a level may do in a single pass."""
        return self.begin(work, rhs, self.ascend(work, rhs, smoothed, coarse))

    def dot(self, left: Field, right: Field) -> float:
        """The inner product in which the operator is symmetric."""
        return self.total(self.arithmetic.dot(left, right))

    def norm(self, residual: Field) -> float:
        """The 2-norm of a residual of the symmetric system."""
        return self.dot(residual, residual) ** 0.5

    def peak(self, field: Field) -> float:
        return self.largest(self.arithmetic.peak(field))

    def hierarchy(self: AnyLevel) -> list[AnyLevel]:
        below: Any = self.coarser
        return [self, *(below.hierarchy() if below else [])]

    def require_coarser(self) -> Level:
        if self.coarser is None:
            raise ValueError("The coarsest level has no transfers or smoother; use levels[:-1].")
        return self.coarser
