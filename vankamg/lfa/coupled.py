"""From a coupled smoother and a level's spacing to the stencils and weights of one sweep."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..smoothers import BraessSarazin, Line, Smoother, Vanka, check_coupled, check_dimension
from ..stencil import ConstantStencil
from .braess_sarazin import best_schur_omega, schur_diagonal
from .matrices import MatrixSymbol
from .model import Sweep
from .search import minimise_unimodal
from .smoothing import SampledSymbol
from .stokes import StokesOperator, StokesSymbol
from .symbols import harmonic_symbol
from .tuning import level_omega, smoother_stencil


class CoupledSweep(NamedTuple):
    """With one stencil for each component a, and `r_a = f_a - A u_a - G_a p`, a sweep is

    dp = pressure * (sum_a G_a' (u_a + trial_a r_a) - g)
    u_a += velocity_a r_a - push_a G_a dp
    p += dp
    """

    trial: tuple[ConstantStencil, ...]
    velocity: tuple[ConstantStencil, ...]
    push: tuple[ConstantStencil, ...]
    pressure: float

    @property
    def stages(self) -> tuple[Sweep, ...]:
        """What it does to each velocity alone."""
        return tuple(map(Sweep, self.velocity))

    def symbol(self, stokes: StokesSymbol) -> MatrixSymbol:
        trial, velocity, push = (
            [harmonic_symbol(stencil, stokes.angles) for stencil in part]
            for part in (self.trial, self.velocity, self.push)
        )
        return stokes.sweep(trial, velocity, push, self.pressure)


def coupled_sweep(
    smoother: Smoother, spacing: tuple[float, ...], shift: float, coarsened: tuple[bool, ...]
) -> CoupledSweep:
    """The sweep that a level of the solver uses. Weights of None become the best for it."""
    check_dimension(check_coupled(smoother), len(spacing))
    if not any(coarsened):
        raise ValueError("coarsened names no axis, so no frequency is high; halve at least one.")
    # Rounding lets levels of the same proportions share the cache.
    unit = float(min(spacing))
    *ratios, unit_shift = (
        float(f"{value:.13g}") for value in (*(step / unit for step in spacing), shift * unit**2)
    )
    operator = StokesOperator(tuple(ratios), unit_shift)
    *parts, pressure = _level_sweep(smoother, operator, tuple(map(bool, coarsened)))
    scaled = {stencil: stencil.scaled(unit**2) for stencil in set().union(*parts)}
    trial, velocity, push = (tuple(scaled[stencil] for stencil in part) for part in parts)
    return CoupledSweep(trial, velocity, push, pressure)


@functools.lru_cache(maxsize=256)
def _level_sweep(
    smoother: Smoother, operator: StokesOperator, coarsened: tuple[bool, ...]
) -> CoupledSweep:
    if not isinstance(smoother, BraessSarazin):
        return cell_sweep(operator, smoother.omega or best_cell_omega(operator, coarsened, 0))
    if smoother.schur == "exact":
        raise ValueError(
            "schur='exact' inverts the Schur complement, which only vm.lfa can. Leave schur at "
            "'jacobi' to solve."
        )
    if isinstance(smoother.inner, Line):
        raise ValueError(
            f"inner is {smoother.inner}, which only vm.lfa takes inside Braess-Sarazin. To solve, "
            "use a smoother with a stencil, such as vm.Vanka('element')."
        )
    stencil = smoother_stencil(smoother.inner, operator.laplacian, coarsened)
    stencil = stencil.scaled(level_omega(smoother.inner, stencil, operator.laplacian, coarsened))
    stages, each = (Sweep(stencil),), (stencil,) * operator.ndim
    weight = smoother.schur_omega or best_schur_omega(stages, operator, coarsened, 0)
    return CoupledSweep(each, each, each, weight / schur_diagonal(stages, operator))


def cell_sweep(operator: StokesOperator, omega: float) -> CoupledSweep:
    """Exact solves on every cell, added up. Two cells share each velocity, so it gets half of each.

    The pressure sees only the difference of a cell's two velocities along an axis. A on that pair
    multiplies a difference by its diagonal plus the coupling.
    """
    laplacian, ndim = operator.laplacian, operator.ndim
    inverses = [1 / (laplacian.centre + coupling) for coupling in operator.couplings]
    trial = tuple(ConstantStencil(np.full((1,) * ndim, inverse)) for inverse in inverses)
    pairs = (Vanka([(0,) * ndim, tuple(unit)]) for unit in np.eye(ndim, dtype=int))
    velocity = (smoother_stencil(pair, laplacian, (True,) * ndim).scaled(omega) for pair in pairs)
    push = tuple(stencil.scaled(0.5) for stencil in trial)
    schur = 2 * float(np.dot(operator.couplings, inverses))
    return CoupledSweep(trial, tuple(velocity), push, omega / schur)


@functools.lru_cache(maxsize=256)
def best_cell_omega(operator: StokesOperator, coarsened: tuple[bool, ...], zooms: int) -> float:
    """The weight that best damps the high frequencies, among those that amplify no low one."""
    sweep = cell_sweep(operator, 1.0)

    def eigenvalues(angles: Sequence[np.ndarray]) -> np.ndarray:
        stokes = StokesSymbol(operator, angles)
        return (sweep.symbol(stokes) @ stokes.matrix()).eigenvalues()

    sampled = SampledSymbol(eigenvalues, sweep.velocity[0], operator.laplacian, coarsened, zooms)

    def factor(omega: float) -> float:
        return sampled.maximum(lambda values: abs(1 - omega * values).max(axis=0))

    limits = np.where(sampled.high, 2.0, 1.9)
    return minimise_unimodal(
        factor, 1 / float((abs(sampled.samples) / limits).max()), 18 + 4 * zooms
    )
