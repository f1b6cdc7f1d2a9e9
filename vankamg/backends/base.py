"""What the solver asks of a back end."""

from __future__ import annotations

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from ..equations.lattice import Lattice
from ..equations.poisson.discretisation import Discretisation
from ..equations.poisson.sources import Sources
from ..krylov.cg import PlainSearch, Search, conjugate_gradients
from ..mesh.grid import Grid
from ..multigrid.cycles import Step, direct_solves, plain_cycles, single_cycle
from ..multigrid.level import Level
from ..multigrid.method import Method
from ..multigrid.null_space import NullSpace
from ..multigrid.operator import Workspace
from ..runtime.memory import require_memory
from ..runtime.vectors import Field

LevelKind = TypeVar("LevelKind", bound=Level)
LatticeKind = TypeVar("LatticeKind", bound=Lattice)


class Backend(ABC, Generic[LevelKind, LatticeKind]):
    """A hierarchy for one problem, with its method, and the way between arrays and its fields.

    The fields that cross this interface are float64, whatever precision the cycles use.
    """

    null_space: NullSpace
    operator: LevelKind  # a finest level whose `norm` and `peak` apply to those fields

    def __init__(self, equations: LatticeKind, method: Method) -> None:
        self.equations, self.method = equations, method
        self._hierarchies: dict[Method, LevelKind] = {}
        self._idle: list[Workspace] = []

    @abstractmethod
    def pack(self, array: np.ndarray) -> Field:
        """The unknowns of an array. The field may share its memory."""

    @abstractmethod
    def unpack(self, field: Field) -> np.ndarray:
        """The array of a field, with zeros in the other cells. It may share the field's memory."""

    @abstractmethod
    def _build(self, method: Method) -> LevelKind:
        """The finest level of this back end's grids, under any method that it accepts."""

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `Multigrid` that choose this back end and method again."""
        return dict(vars(self.method))

    def hierarchy(self, method: Method) -> LevelKind:
        if method not in self._hierarchies:
            self._hierarchies[method] = self._build(method)
        return self._hierarchies[method]

    @functools.cached_property
    def finest(self) -> LevelKind:
        return self.hierarchy(self.method)

    @functools.cached_property
    def cycling(self) -> Backend:
        """The back end whose cycle is shown, measured and exported, if ours has none."""
        return self

    def pack_rows(self, array: np.ndarray) -> Field:
        """A right-hand side of `problem.matrix()`, as one of the finest level."""
        return self.pack(array)

    def right_hand_side(self: Backend[Any, Discretisation], sources: Sources) -> Field:
        """It may share memory with `sources.f`."""
        return self.pack_rows(self.equations.right_hand_side(sources))

    def steps(self, work: Workspace, rhs: Field, u: Field | None, target: float) -> Iterator[Step]:
        """The guess, then each iterate of the method. `target` says when to verify residuals."""
        level, kind = self.operator, self.method.cycle
        if self.method.accel == "cg":
            return conjugate_gradients(self._search(work, rhs, u), target)
        if level.coarser is None:
            return direct_solves(level, work, rhs, u)
        return plain_cycles(level, work, rhs, u, kind)

    def _search(self, work: Workspace, rhs: Field, u: Field | None) -> Search:
        return PlainSearch(self.operator, work, rhs, u, self.method.cycle, self.null_space)

    @property
    def has_fallback(self) -> bool:
        """Whether a sturdier back end, `fallback`, should take over a solve that goes badly."""
        return False

    @functools.cached_property
    def fallback(self) -> Backend:
        return self

    def residual(self, rhs: Field, u: Field) -> Field:
        return self.operator.residual(rhs, u, np.empty(u.size))

    @functools.cached_property
    def least_eigenvalue(self) -> float:
        return self.operator.least_eigenvalue

    @property
    def may_extrapolate(self) -> bool:
        """Whether steps that converge steadily tell the error, with no cycle on a true residual."""
        return True

    @property
    def is_nearly_exact(self) -> bool:
        """Whether a cycle leaves only a few hundredths of any error."""
        return self.method.accel == "direct" or (self.method.sharpen and self.may_extrapolate)

    def precondition(self, residual: Field) -> Field:
        """One cycle from zero, as a new field."""
        return single_cycle(self.operator, residual, self.method.cycle)

    def share_found(self, rate: float) -> float:
        """Of the error, by `precondition`, where each step leaves this share of it."""
        return 1 - rate

    def full_multigrid(self, rhs: Field, sources: Sources, unit: float) -> list[Step] | None:
        """The finest level's steps, if the coarse levels can pose the problem afresh."""
        return None

    def predicted_factor(self) -> float:
        raise ValueError(
            "No prediction applies: Fourier analysis needs constant coefficients and no masks. "
            "Use measured_factor()."
        )

    def require_memory(self, bytes_per_cell: float) -> None:
        require_grid_memory(self.equations.grid, bytes_per_cell)

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """One that no other running solve is using."""
        try:
            work = self._idle.pop()
        except IndexError:
            work = Workspace()
        try:
            yield work
        finally:
            self._idle.append(work)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_idle": []}


def require_grid_memory(grid: Grid, bytes_per_cell: float) -> None:
    with grid.comm.guard():
        require_memory(
            bytes_per_cell * grid.slabs.count * grid.plane_size,
            f"Solving a problem of shape {grid.shape}",
            "Use a smaller grid, or spread it over more machines with vankamg.mpi.",
        )
