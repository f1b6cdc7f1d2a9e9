"""What a solve of Stokes flow asks of a back end."""

import functools
from abc import abstractmethod
from typing import Any, Protocol

import numpy as np

from ..equations.stokes.equations import FlowEquations
from ..equations.stokes.sources import FlowSources
from ..multigrid.arithmetic import COMPILED
from ..multigrid.level import Level
from ..multigrid.null_space import NullSpace, Runs
from ..multigrid.operator import Workspace
from ..runtime.vectors import Field
from .base import Backend


class FlowSearch(Protocol):
    energy: float  # the residual's squared norm

    @property
    def x(self) -> Field: ...

    @property
    def is_verified(self) -> bool: ...

    def step(self) -> None: ...

    def restart(self) -> None:
        """Form the true residual."""

    def correction(self) -> tuple[Field, float]:
        """What the preconditioner makes of the residual, in multiples of the second."""


class FlowBackend(Backend[Level, Any]):
    """A field has a part for each velocity component and one for the pressure, of equal lengths.

    `pack` and `unpack` are for one part, and the `operator`'s peak is that of the velocities.
    """

    equations: FlowEquations
    slowness = 1  # the default limit on steps grows by this

    @abstractmethod
    def field_of(self, sources: FlowSources) -> Field: ...

    @abstractmethod
    def search(self, work: Workspace, rhs: Field, guess: Field | None) -> FlowSearch:
        """It may write on the guess."""

    @abstractmethod
    def unknowns(self, part: int) -> np.ndarray:
        """Which entries of a part are."""

    @abstractmethod
    def describe(self) -> list[str]: ...

    def split(self, field: Field) -> np.ndarray:
        return field.reshape(self.equations.grid.ndim + 1, -1)

    @functools.cached_property
    def null_space(self) -> NullSpace:  # type: ignore[override]
        """A uniform flow that nothing resists, and the pressure of each closed region."""
        equations, runs = self.equations, Runs.none()
        length = self.operator.local_size // (equations.grid.ndim + 1)
        for axis in filter(equations.is_singular, range(equations.grid.ndim)):
            labels = self.unknowns(axis).view(np.int8) - 1
            runs = runs.joined(Runs.of_labels(labels, np.array([True])), axis * length)
        runs = runs.joined(self._closed_regions(), equations.grid.ndim * length)
        return NullSpace(equations.grid, runs, COMPILED)

    @abstractmethod
    def _closed_regions(self) -> Runs:
        """In the pressure's part."""

    def last_change(self, search: Any) -> tuple[Field, float] | None:
        """The search's last step, in multiples of the second, if its steps tell the error."""
        return None
