"""What the solve loop asks of a linear system, and what it gets back from each iteration."""

from __future__ import annotations

import contextlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..multigrid.null_space import NullSpace
from ..multigrid.operator import Operator, Workspace
from ..runtime import buffers
from ..runtime.vectors import Field

Preconditioner = Callable[[Field], Field]  # its result may be overwritten by the next call
Target = Callable[[], float]  # gives the residual norm that is wanted, once iterating has begun


class Iterate(NamedTuple):
    """An iterate comes with whatever its method knows about it at no cost.

    It is valid until the next one is drawn. The sizes of corrections are their greatest entries.

    Attributes:
        u: The iterate. None stands for zeros, unless the method offers `assemble`.
        norm: That of its residual.
        verify: None if the residual is the true one. If it comes from a recurrence, this forms
            the true one, and returns the iterate again.
        correction: The size of the preconditioner's estimate of the previous iterate's error.
        is_partial: Whether pre-sweeps took a part of that error before it was estimated.
        error: Roughly `max|u - exact|`, if the method has found that out.
        look_ahead: Returns the next iteration's `correction`, whose work is then not repeated.
        last_move: Returns the size of the last change of u, if that says something of the error.
        assemble: Returns u, from a method that puts off forming it.
    """

    u: Field | None
    norm: float
    verify: Callable[[], Iterate] | None = None
    correction: float = math.nan
    is_partial: bool = False
    error: float = math.nan
    look_ahead: Callable[[], Any] | None = None
    last_move: Callable[[], Any] | None = None
    assemble: Callable[[], Field] | None = None

    @property
    def is_verified(self) -> bool:
        return self.verify is None


class System(ABC):
    """A system joins an operator, a preconditioner and the iteration that runs round them.

    The fields that cross this interface are in double precision, whatever the preconditioner uses.
    """

    operator: Operator
    null_space: NullSpace
    rounding: float  # the relative precision of the iteration's recurrences

    def __init__(self) -> None:
        self._idle: list[Workspace] = []

    @abstractmethod
    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        """Yield the guess, and then each iterate. The guess may be overwritten."""

    @abstractmethod
    def estimate_error(self, residual: Field) -> Field:
        """Return an estimate of the error behind a residual, as a new field."""

    @abstractmethod
    def pack(self, array: Any) -> Field:
        """Return the unknowns of an array as a field, which may share its memory."""

    @abstractmethod
    def unpack(self, field: Field) -> Any:
        """Return a field as an array, with zeros in the other cells. It may share its memory."""

    def pack_rhs(self, array: Any) -> Field:
        """Return a right-hand side of the problem's symmetric matrix as one of the operator.

        They differ where the operator scales its rows, as a box's does by the cells' volumes.
        """
        return self.pack(array)

    def unpack_rhs(self, field: Field) -> Any:
        """Undo `pack_rhs`."""
        return self.unpack(field)

    def residual(self, rhs: Field, u: Field) -> Field:
        """Return the true residual, as a new field."""
        return self.operator.residual(rhs, u, buffers.empty(u.size, u.dtype.type))

    def share_found(self, rate: float) -> float:
        """Return the share of the error that `estimate_error` finds, at a convergence rate."""
        return 1 - rate

    @property
    def slowness(self) -> int:
        """Roughly how many times the iterations of an easy problem this one may take."""
        return 1

    @property
    def least_eigenvalue(self) -> float:
        """A rough lower bound on the eigenvalues, or zero if none is known."""
        return 0.0

    @property
    def may_extrapolate(self) -> bool:
        """Whether the error may be extrapolated from iterations that converge steadily."""
        return True

    @property
    def fallback_cost(self) -> float:
        """About how many iterations take as long as the `fallback`. It is infinite without one."""
        return math.inf

    @property
    def fallback(self) -> System:
        """The same equations under the next sturdier method, which takes over a bad solve.

        If that turns out not to fit in memory, this is the system itself, whose `fallback_cost` is
        then infinite.
        """
        return self

    def closed_form(self, rhs: Field, allowed: float) -> Iterate | None:
        """Return a solution that takes no iteration, if one is within an allowed relative error."""
        return None

    @contextlib.contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """Lend a workspace that no other running solve is using."""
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
