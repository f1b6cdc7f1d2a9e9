"""A level of staggered Stokes flow in the analysis, and the factor of the solver's cycles."""

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..problem import checks
from ..smoothers import Smoother
from ..stencil import ConstantStencil
from .braess_sarazin import BraessSarazinSweep
from .coupled import CoupledSweep, coupled_sweep
from .harmonics import VISITS
from .matrices import MatrixSymbol
from .model import LevelSymbols, Sweep, Transfer
from .multilevel import MOST_LEVELS, cycle_factor
from .stokes import StokesOperator, StokesSymbol
from .symbols import along


@dataclass(frozen=True)
class StaggeredLevel:
    """It runs `sweep` (pre, post) times, and halves the `coarsened` axes. The last does neither.

    Prolongation is multilinear. Restriction is full weighting along a velocity's own axis, and
    takes the mean of two cells in every other case.
    """

    system: StokesOperator
    sweep: CoupledSweep | BraessSarazinSweep | None = None
    sweeps: tuple[int, int] = (0, 0)
    coarsened: tuple[bool, ...] = ()
    worth_revisiting: bool = True
    sharpening = None
    waves = ()

    @property
    def operator(self) -> ConstantStencil:
        return self.system.laplacian

    @property
    def stages(self) -> tuple[Sweep, ...]:
        return () if self.sweep is None else self.sweep.stages

    @property
    def fields(self) -> int:
        return self.system.ndim + 1

    @property
    def transfers(self) -> tuple[Transfer, ...]:
        return tuple("staggered" if halved else None for halved in self.coarsened)

    def symbols(self, angles: Sequence[np.ndarray], with_phase: bool) -> LevelSymbols:
        stokes = StokesSymbol(self.system, angles)
        inverse = functools.cache(stokes.inverse)  # the finest level never needs it
        exact = (stokes.laplacian, stokes.energy(), lambda residual: inverse() * residual)
        if self.sweep is None:
            return LevelSymbols(*exact)
        matrix = stokes.matrix()
        left = (self.sweep.symbol(stokes) @ matrix).complement()
        steps = {
            count: [(left.power(count).complement(), self.stages[0])] if count else []
            for count in set(self.sweeps)
        }
        pre, post = (steps[count] for count in self.sweeps)
        restricted = MatrixSymbol(self._transfer(angles, 1)[:, :, None] * matrix.entries)
        return LevelSymbols(*exact, pre, post, restricted, self._transfer(angles, 3))

    def _transfer(self, angles: Sequence[np.ndarray], power: int) -> np.ndarray:
        """For each field: `cos(theta / 2)` squared between faces, and to `power` between cells."""
        fields = []
        for field in range(self.fields):
            factors = [
                _axis_transfer(theta, 2 if axis == field else power)
                if halved
                else np.ones_like(theta)
                for axis, (theta, halved) in enumerate(zip(angles, self.coarsened, strict=True))
            ]
            shaped = (along(axis, len(angles), factor) for axis, factor in enumerate(factors))
            fields.append(functools.reduce(np.multiply, shaped))
        return np.stack(fields, axis=1)


def _axis_transfer(theta: np.ndarray, power: int) -> np.ndarray:
    # At the centres of coarse cells, the wave theta + pi is minus the wave theta.
    signs = np.repeat([1, (-1) ** power], theta.shape[1] // 2)
    return signs * np.cos(theta / 2) ** power


def coupled_factor(
    smoother: Smoother,
    levels: Sequence[tuple[tuple[float, ...], tuple[bool, ...]]],
    shift: float,
    sweeps: tuple[int, int],
    cycle: str,
    visited_once: Collection[int] = (),
) -> float:
    """The asymptotic factor of a plain "V", "W" or "F" cycle with the solver's sweeps.

    `levels` has the spacing and the halved axes of each level that smooths, from fine to coarse.
    The one below the last is solved exactly. W and F cycles skip a second visit at the depths
    `visited_once`.
    """
    checks.choice(cycle, "cycle", VISITS)
    counts = checks.sweep_pair(sweeps, allow_none=True)
    if not levels:
        return 0.0
    models = [
        StaggeredLevel(
            StokesOperator(tuple(spacing), shift),
            coupled_sweep(smoother, spacing, shift, coarsened),
            counts,
            tuple(coarsened),
            depth not in visited_once,
        )
        for depth, (spacing, coarsened) in enumerate(levels[: MOST_LEVELS[cycle] - 1])
    ]
    last = StaggeredLevel(models[-1].system.coarser(models[-1].coarsened))
    return cycle_factor([*models, last], cycle)
