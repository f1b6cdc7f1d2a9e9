"""What a plan is made of: each level's equations as they are held, and what to do with them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, Generic, Literal, TypeVar

import numpy as np

from ..equations.lattice import Lattice
from ..mesh.decomposition import Slabs
from ..multigrid.level import Level
from ..runtime.vectors import Field
from ..smoothers import Smoother, describe, is_coloured
from . import thresholds

Layout = Literal["grid", "bricks", "graph", "modes", "factors"]
CoarseningKind = Literal["blocks", "blocks with slopes", "aggregates"]
Visits = Literal["once", "twice", "Krylov"]
Regions = tuple[np.ndarray, np.ndarray]  # each node's connected region, and whether each floats


class Tier(ABC):
    """A level's operator, and its way to the next. Only the medium decides it.

    The methods serve the finest level, whose fields are the problem's.
    """

    layout: ClassVar[Layout]
    slabs: Slabs
    plane_size = 1  # unknowns in each row of `slabs`
    is_smooth = False  # whether it is known to have no solids and no jumps

    @property
    def size(self) -> int:
        return self.slabs.bounds[-1] * self.plane_size

    @property
    def loses_weak_links(self) -> bool:
        """Whether solving it exactly would, since factors add up each cell's links."""
        return False

    @abstractmethod
    def pack(self, array: np.ndarray) -> Field:
        """The unknowns of an array. The field may share its memory."""

    @abstractmethod
    def unpack(self, field: Field) -> np.ndarray:
        """The array of a field, with zeros in the other cells. It may share the field's memory."""

    @abstractmethod
    def places(self, unknowns: np.ndarray) -> np.ndarray:
        """The flat indices of some entries' cells, in our part of the grid."""

    @abstractmethod
    def residual(self, rhs: Field, u: Field, out: Field) -> Field:
        """rhs - A u, in double precision."""


class CellTier(Tier):
    """Its fields have an entry for every cell, which is zero unless the cell is free."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice, self.slabs, self.plane_size = (
            lattice,
            lattice.grid.slabs,
            lattice.grid.plane_size,
        )

    def pack(self, array: np.ndarray) -> Field:
        grid, free = self.lattice.grid, self.lattice.free
        if free is None:
            return np.require(array, np.float64, ["C", "A"]).reshape(-1)
        packed = np.zeros(grid.local_shape)
        grid.each_block(lambda planes: np.copyto(packed[planes], array[planes], where=free[planes]))
        return packed.reshape(-1)

    def unpack(self, field: Field) -> np.ndarray:
        return field.reshape(self.lattice.grid.local_shape)

    def places(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns

    def residual(self, rhs: Field, u: Field, out: Field) -> Field:
        self.lattice.residual_into(rhs, u, out, 1.0)
        return out


TierKind = TypeVar("TierKind", bound=Tier, covariant=True)


@dataclass(frozen=True)
class LevelPlan(Generic[TierKind]):
    """One level. `smoother=None` is Gauss-Seidel, and `coarsening=None` an exact solve."""

    tier: TierKind = field(repr=False, compare=False)
    layout: Layout
    size: int
    precision: str
    reason: str
    coarsening: CoarseningKind | None = None
    smoother: Smoother | None = None
    sweeps: tuple[int, int] = (0, 0)
    chebyshev: bool = False
    gain: float = 1.0  # of the coarse correction
    visits: Visits = "once"  # in each cycle of the level above, unless that is a V cycle

    @property
    def dtype(self) -> type:
        return np.float32 if self.precision == "single" else np.float64

    def __str__(self) -> str:
        parts = [f"{self.tier} in {self.precision} precision"]
        if self.coarsening is None:
            parts += ["solved exactly"]
        else:
            omega = None if self.chebyshev or self.smoother is None else omega_of(self.smoother)
            parts += [describe(self.smoother, omega) if self.smoother else "Gauss-Seidel"]
            parts += [f"{self.sweeps} sweeps"]
            parts += ["two Krylov steps"] * (self.visits == "Krylov")
            parts += [f"coarsened by {self.coarsening}"]
        return f"{', '.join(parts)}{self.tier.slabs.describe()}: {self.reason}"


def omega_of(smoother: Smoother) -> float:
    return smoother.omega or (1.0 if is_coloured(smoother) else thresholds.OMEGA[type(smoother)])


class PlannedLevel(Level, Generic[TierKind]):
    def __init__(self, plan: LevelPlan[TierKind], coarser: Level | None) -> None:
        super().__init__(plan.tier.slabs, plan.tier.plane_size, plan.dtype)
        self.plan, self.tier, self.coarser = plan, plan.tier, coarser
        self.worth_revisiting = plan.visits == "twice"
        self.takes_krylov_steps = plan.visits == "Krylov"

    def __repr__(self) -> str:
        return str(self.plan)
