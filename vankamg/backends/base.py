"""What the solver asks of a back end, beyond what the solve loop does."""

from __future__ import annotations

import functools
import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from ..krylov.cg import CG
from ..krylov.state import KrylovState
from ..krylov.stationary import iterative_refinement, repeated_cycles
from ..krylov.system import Iterate, System, Target
from ..multigrid.cycles import cycle_in_double, preconditioner
from ..multigrid.level import Level
from ..multigrid.method import Method, Request
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field
from ..smoothers import Line

LevelKind = TypeVar("LevelKind", bound=Level)

_HOPELESS = 1000  # iterations: no caller would wait so long for the smoother that they named


class Backend(System):
    """A back end is the system that solves one problem's `equations` by one method."""

    request: Request | None = None  # what the caller asked for, if it serves one

    def __init__(self, equations: Any) -> None:
        super().__init__()
        self.equations = equations

    @property
    def options(self) -> dict[str, Any]:
        """The arguments of `Multigrid` that choose this back end and method again."""
        return Request()._asdict()

    @property
    def cycling(self) -> CycleBackend:
        """The back end whose cycle is shown, measured and exported."""
        raise NotImplementedError

    def own_cycle(self, purpose: str) -> CycleBackend:
        """Return `cycling`, or raise if its cycle is for another operator than these equations."""
        return self.cycling

    def describe(self) -> list[str]:
        """Return the lines of `print(solver)`."""
        return []

    @functools.cached_property
    def fallback_cost(self) -> float:  # type: ignore[override]
        """The fallback's cost in iterations, which is raised if the caller chose the method.

        A named smoother is kept for as long as it gets anywhere. One with the caller's own weight,
        or a stationary iteration, is kept even if it fails.
        """
        if (request := self.request) is None or request.accel is None:
            return math.inf
        if request.smoother is None:
            return self._cost_of_fallback()
        return math.inf if request.smoother.omega else max(self._cost_of_fallback(), _HOPELESS)

    @functools.cached_property
    def fallback(self) -> System:
        if (sturdier := self._build_fallback()) is None:
            self.fallback_cost = math.inf
        return sturdier or self

    def _cost_of_fallback(self) -> float:
        return math.inf

    def _build_fallback(self) -> System | None:
        return None

    def advice(self, verdict: str) -> list[str]:
        """Return the changes of options that may help a solve which has failed."""
        return []

    def right_hand_side(self, sources: Any) -> Field:
        """Return the right-hand side for some sources. It may share memory with `sources.f`."""
        return self.pack_rhs(self.equations.right_hand_side(sources))

    def full_multigrid(self, rhs: Field, sources: Any, unit: float) -> list[Iterate] | None:
        """Return the finest level's iterates, if the coarse levels can pose the problem afresh."""
        return None


class CycleBackend(Backend, Generic[LevelKind]):
    """A back end whose preconditioner is one multigrid cycle on its own equations."""

    operator: LevelKind

    def __init__(self, equations: Any, method: Method) -> None:
        super().__init__(equations)
        self.method, self.rounding = method, float(np.finfo(method.dtype).eps)
        self._hierarchies: dict[Method, LevelKind] = {}

    @abstractmethod
    def _build(self, method: Method) -> LevelKind:
        """Build the levels for any method that this back end accepts, and return the finest."""

    def pack(self, array: Any) -> Field:
        return self.operator.space.pack(array)

    def unpack(self, field: Field) -> Any:
        return self.operator.space.unpack(field)

    def hierarchy(self, method: Method) -> LevelKind:
        """Return the finest level under a method."""
        if method not in self._hierarchies:
            self._hierarchies[method] = self._build(method)
        return self._hierarchies[method]

    @functools.cached_property
    def finest(self) -> LevelKind:
        return self.hierarchy(self.method)

    @property
    def cycling(self) -> CycleBackend:
        return self

    @property
    def options(self) -> dict[str, Any]:
        return dict(vars(self.method))

    @property
    def is_nearly_exact(self) -> bool:
        """Whether a cycle leaves only a few hundredths of any error."""
        return self.method.accel == "direct" or (self.method.sharpen and self.may_extrapolate)

    def iterates(
        self, work: Workspace, rhs: Field, u: Field | None, target: Target
    ) -> Iterator[Iterate]:
        level = self.operator
        if self.method.accel == "cg":
            return self._cg(work, rhs, u).iterates(target)
        if level.coarser is None:
            return iterative_refinement(level, level.solve_exactly, work, rhs, u)
        return repeated_cycles(level, work, rhs, u, self.method.cycle)

    def estimate_error(self, residual: Field) -> Field:
        return cycle_in_double(self.operator, residual, self.method.cycle)

    @abstractmethod
    def predicted_factor(self) -> float:
        """Return what Fourier analysis predicts for one cycle as a stationary iteration."""

    def describe(self) -> list[str]:
        levels = enumerate(self.finest.hierarchy())
        return [str(self.method), *(f"level {depth}: {level}" for depth, level in levels)]

    def advice(self, verdict: str) -> list[str]:
        method, changes = self.method, []
        if method.smoother is not None and method.smoother.omega is not None:
            changes.append("leave omega at None")
        if isinstance(method.smoother, Line):
            changes.append("leave smoother at None")
        if method.accel != "cg" and not (method.sharpen and verdict == "iteration limit"):
            changes.append("pass accel='cg'")
        return changes

    def _cg(self, work: Workspace, rhs: Field, u: Field | None) -> KrylovState:
        cycle = preconditioner(self.operator, work, self.method.cycle)
        return CG(self.operator, cycle, work, rhs, u, self.null_space)
