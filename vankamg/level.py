"""The small interface between the solver and its two kinds of level."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .problem.grid import Grid
from .problem.medium import Values
from .problem.wall_data import WallData
from .runtime import vectors
from .runtime.slabs import Team
from .runtime.vectors import Field
from .smoothers import Smoother

# SuperLU's settings for a positive definite coarsest level; pivoting would only add fill.
SYMMETRIC_LU = {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0.0,
    "options": {"SymmetricMode": True},
}


@dataclass(frozen=True)
class Method:
    """How to cycle. `smoother=None` is the level's own fastest."""

    smoother: Smoother | None
    cycle: str
    sweeps: tuple[int, int]
    levels: int | None
    coarse_operator: str
    accel: str | None
    symmetric: bool = False  # the post-sweeps must mirror the pre-sweeps
    escalates: bool = False  # CG may add sweeps if it falls behind
    precision: type = np.float64

    @property
    def sharpens(self) -> bool:
        """Whether a box sharpens its coarse corrections: only in its own plain V(0, n) cycle."""
        plain = self.cycle == "V" and self.accel is None and not self.sweeps[0]
        return plain and self.smoother is None and self.coarse_operator == "rediscretized"

    def as_preconditioner(self) -> Method:
        """The nearest method whose cycle is fixed and symmetric."""
        each_way = (sum(self.sweeps) + 1) // 2
        cycle = "V" if self.cycle == "V" else "W"
        return replace(
            self, cycle=cycle, sweeps=(each_way, each_way), symmetric=True, escalates=False
        )


class Descent(NamedTuple):
    """An iterate, its residual's norm, and the way down of the cycle that starts from it."""

    u: Field | None
    norm: float
    smoothed: Field | None
    coarse_rhs: Field


class Level(ABC):
    """One grid of a hierarchy.

    Fields are flat arrays of this process's unknowns, and None is a field of zeros.
    What a verb returns lives in the level's buffers, until the next cycle on that level.
    """

    coarser: Level | None = None
    worth_revisiting = True  # whether W and F cycles come here twice

    def __init__(self, method: Method, team: Team, size: int, local_size: int) -> None:
        self.method, self.team, self.size, self.local_size = method, team, size, local_size
        self._buffers: dict[str, Field] = {}

    @abstractmethod
    def descend(self, rhs: Field, guess: Field | None) -> tuple[Field | None, Field]:
        """Pre-smooth, and restrict the residual."""

    @abstractmethod
    def ascend(self, rhs: Field, smoothed: Field | None, correction: Field) -> Field:
        """Add the coarse correction, and post-smooth."""

    @abstractmethod
    def solve_exactly(self, rhs: Field) -> Field: ...

    @abstractmethod
    def apply(self, x: Field, out: Field) -> Field: ...

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return vectors.combine(out, 1.0, rhs, -1.0, self.apply(x, out))

    def dot(self, left: Field, right: Field) -> float:
        """The inner product in which the operator is symmetric."""
        return self.team.total(vectors.dot(left, right))

    def norm(self, residual: Field) -> float:
        """The 2-norm of a residual of the symmetric system."""
        return self.dot(residual, residual) ** 0.5

    def begin(self, rhs: Field, u: Field | None) -> Descent:
        residual = rhs if u is None else self.residual(rhs, u, self.buffer("residual"))
        return Descent(u, self.norm(residual), *self.descend(rhs, u))

    def turn(self, rhs: Field, smoothed: Field | None, correction: Field) -> Descent:
        """Finish one cycle and begin the next, which a level may do in a single pass."""
        return self.begin(rhs, self.ascend(rhs, smoothed, correction))

    def set_sweeps(self, sweeps: tuple[int, int]) -> None:
        """Change a borrowed hierarchy's sweeps. Only media can: a box's passes are fixed."""
        for level in self.hierarchy():
            level.method = replace(level.method, sweeps=sweeps)

    def buffer(self, name: str, size: int | None = None) -> Field:
        if name not in self._buffers:
            self._buffers[name] = np.empty(
                self.local_size if size is None else size, self.method.precision
            )
        return self._buffers[name]

    def other_than(self, field: Field | None) -> Field:
        """A buffer for the next iterate."""
        taken = field is not None and self._buffers.get("even") is field
        return self.buffer("odd" if taken else "even")

    def give_away(self, field: Field) -> Field:
        """Forget a buffer, so that it can be returned without a copy."""
        self._buffers = {name: own for name, own in self._buffers.items() if own is not field}
        return field

    def twin(self, method: Method) -> Level:
        """The same hierarchy with buffers of its own, for one solve at a time."""
        twin = copy.copy(self)
        twin.method, twin._buffers = method, {}
        twin.coarser = self.coarser and self.coarser.twin(method)
        return twin

    def hierarchy(self) -> list[Level]:
        return [self, *(self.coarser.hierarchy() if self.coarser else [])]


class Sources(NamedTuple):
    """Everything that drives one solve."""

    f: np.ndarray
    walls: WallData
    fixed_values: Values
    balance: bool


class System(ABC):
    """A problem's hierarchy, and the way between users' arrays and its fields."""

    finest: Level

    @abstractmethod
    def right_hand_side(self, sources: Sources) -> tuple[Field, float]:
        """f with the walls and fixed cells, checked and balanced, and the norm of that."""

    @abstractmethod
    def pack(self, array: np.ndarray) -> Field:
        """The unknowns of an array, as a new field."""

    @abstractmethod
    def unpack(self, field: Field, fixed_values: Values) -> np.ndarray:
        """The array of a field, which it may share memory with."""

    @abstractmethod
    def centre(self, field: Field) -> None:
        """Give each floating region a mean of zero, in place."""

    @abstractmethod
    def unweight(self, field: Field) -> None:
        """Turn a residual of `problem.matrix()` into one of the finest level, in place."""


def imbalance_allowed(f: np.ndarray) -> float:
    """The share of the sources' absolute sum that rounding may leave unbalanced."""
    return max(1e-10, 4 * float(np.finfo(f.dtype).eps)) if f.dtype.kind == "f" else 1e-10


def imbalance_error(imbalance: float, cells: int, grid: Grid, where: str = "") -> ValueError:
    halves = any(axis.widths.min() < 1 for axis in grid.axes)
    hint = " Points on a wall count half in the sum; with centering='cell' none do." * halves
    return ValueError(
        f"f sums to {imbalance:.6g}, wall fluxes included, over a region of {cells:,} cells"
        f"{where} that nothing holds (an imbalance of {imbalance / cells:.6g} per cell), so no "
        "solution exists. Pass balance=True to subtract the mean, or give one wall a Dirichlet "
        f"condition.{hint}"
    )
