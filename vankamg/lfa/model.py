"""A multigrid hierarchy as the Fourier analysis sees it: constant operators on infinite grids."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from ..stencil import ConstantStencil

Transfer = str | float | None


class Sweep(NamedTuple):
    """One stage of smoothing, `x += stencil (b - A x)`, with omega included in the stencil.

    With an `axis`, the residual is first solved for exactly on each line along it.
    With a `colour` of 0 or 1, only the points whose index sum has that parity are updated, and a
    line's own axis is left out of the sum. A red-black or zebra sweep has two such stages.
    """

    stencil: ConstantStencil
    colour: int | None = None
    axis: int | None = None

    def scaled(self, weight: float) -> "Sweep":
        return self._replace(stencil=self.stencil.scaled(weight))

    def counted_from(self, origin: Sequence[int]) -> "Sweep":
        """Return the same sweep for a grid whose indices are shifted by `origin`."""
        if self.colour is None:
            return self
        return self._replace(colour=(self.colour + sum(origin[a] for a in self.coloured_axes)) % 2)

    @property
    def coloured_axes(self) -> list[int]:
        return [axis for axis in range(self.stencil.ndim) if axis != self.axis]

    @property
    def stages(self) -> tuple["Sweep", ...]:
        return (self,)


class SystemSweep(Protocol):
    """A sweep on any number of fields. Its `stages` are what it does to each field alone."""

    @property
    def stages(self) -> tuple[Sweep, ...]: ...


class SystemOperator(Hashable, Protocol):
    """A constant operator on any number of fields. `symbols.py` gives the shapes of its arrays."""

    zooms: ClassVar[int]  # how often a search for a smoothing factor refines its samples

    @property
    def fields(self) -> int: ...

    @property
    def stencil(self) -> ConstantStencil:
        """Return the operator on the first field alone, which says what frequencies to sample."""

    def symbol(self, angles: Sequence[np.ndarray]) -> np.ndarray: ...
    def inverse(self, angles: Sequence[np.ndarray]) -> np.ndarray: ...

    def energy(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Return the weight of each squared amplitude in the energy norm."""

    def preconditioned(self, sweep: Any, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Return the symbol of M A for one of this operator's sweeps, ignoring its colour."""

    def transfers(
        self, kinds: Sequence[Transfer], angles: Sequence[np.ndarray], with_phase: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the diagonal symbols of R and P. Their phases matter only to coloured sweeps."""

    def halved(self, coarse_operator: str | None, centering: str | None) -> tuple[Transfer, Any]:
        """Check the caller's options, and return the transfer and operator of full coarsening."""


@dataclass(frozen=True)
class LevelModel:
    """One level: its operator, its sweeps, and the transfers to the next level.

    The operator is in physical scaling. `transfers` has one entry per axis, which is None if the
    axis is not coarsened. Each kind of operator says what the other values mean.

    `sharpening` is a stencil on the next level, applied to the correction before P.
    W and F cycles visit a level only once unless it is `worth_revisiting`.
    `waves` has, for each axis of a finite grid, its lowest frequency and the step to the next.
    It matters for line smoothers, whose factor can change much from one frequency to the next.

    The last level of a hierarchy is solved exactly, so only its operator counts.
    """

    operator: SystemOperator
    pre: tuple[SystemSweep, ...] = ()
    post: tuple[SystemSweep, ...] = ()
    transfers: tuple[Transfer, ...] = ()
    sharpening: ConstantStencil | None = None
    worth_revisiting: bool = True
    waves: tuple[tuple[float, float], ...] = ()

    @property
    def stages(self) -> list[Sweep]:
        return [stage for sweep in self.pre + self.post for stage in sweep.stages]

    @property
    def has_colours(self) -> bool:
        return any(stage.colour is not None for stage in self.stages)
