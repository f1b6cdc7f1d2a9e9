"""A multigrid method with full coarsening for Stokes flow, from the caller's words."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..problem import checks
from ..smoothers import BraessSarazin, Smoother, check_dimension
from ..stencil import Offset
from .braess_sarazin import BraessSarazinSweep, best_schur_omega, schur_diagonal
from .coupled import CoupledSweep, best_cell_omega, cell_sweep
from .method import ScalarMethod, sweep_of, with_omega
from .operators import Spacing, Weights, checked_spacing, elliptic_operator
from .smoothing import SampledSymbol
from .staggered import StaggeredLevel
from .stokes import StokesOperator, StokesSymbol

# A peak is then found to about 1e-7. Each sample costs the eigenvalues of a matrix.
_ZOOMS = 4


class StokesMethod:
    """A coupled smoother on the staggered grid. It answers the questions of `analysis`."""

    def __init__(
        self,
        smoother: Smoother,
        ndim: int,
        spacing: Spacing,
        shift: complex,
        operator: Weights | None,
    ) -> None:
        self._system = _checked_system(ndim, spacing, shift, operator)
        check_dimension(smoother, ndim)
        self._smoother, self._every_axis = smoother, (True,) * ndim
        self._inner = None
        if isinstance(smoother, BraessSarazin):
            self._inner = ScalarMethod(smoother.inner, ndim, self._system.spacing, shift, None)

    def stencil(self, exact: bool) -> Mapping[Offset, Any]:
        if self._inner is None:
            raise ValueError(
                f"{self._smoother} has no single stencil: it couples the velocities and the "
                "pressure. vm.lfa.symbol(smoother, *angles) gives its matrix of symbols."
            )
        return self._inner.stencil(exact)

    def symbol(self, angles: Sequence[ArrayLike]) -> np.ndarray:
        lines = np.broadcast_arrays(*(np.asarray(line, float) for line in angles))
        stokes = StokesSymbol(self._system, [line.reshape(-1, 1) for line in lines])
        entries = _sweep(self._smoother, self._system).symbol(stokes).entries
        units = np.array([1] * len(lines) + [-1j])  # of each field in `StokesSymbol`
        return entries.reshape(lines[0].shape + entries.shape[1:3]) * np.outer(units, units.conj())

    def best_omega(self) -> float:
        if self._inner is None:
            return best_cell_omega(self._system, self._every_axis, _ZOOMS)
        return self._inner.best_omega()

    def best_schur_omega(self) -> float:
        stages = _sweep(self._smoother, self._system).stages
        return best_schur_omega(stages, self._system, self._every_axis, _ZOOMS)

    def smoothing_factor(self) -> float:
        system, sweep = self._system, _sweep(self._smoother, self._system)

        def eigenvalues(angles: Sequence[np.ndarray]) -> np.ndarray:
            stokes = StokesSymbol(system, angles)
            return (sweep.symbol(stokes) @ stokes.matrix()).eigenvalues()

        stencil = sweep.stages[0].stencil
        with np.errstate(all="ignore"):  # a wild omega overflows, and its factor is infinite
            sampled = SampledSymbol(
                eigenvalues, stencil, system.laplacian, self._every_axis, _ZOOMS
            )
            return sampled.maximum(lambda values: np.abs(1 - values).max(axis=0))

    def hierarchy(
        self,
        sweeps: tuple[int, int],
        coarse_operator: str | None = None,
        centering: str | None = None,
        depth: int = 2,
        omega: float | None = None,
    ) -> list[StaggeredLevel]:
        """An `omega` takes the place of the smoother's own."""
        counts = checks.sweep_pair(sweeps, allow_none=True)
        if coarse_operator not in (None, "rediscretized"):
            raise ValueError(
                f"coarse_operator is {coarse_operator!r}, but Stokes flow is rediscretised on each "
                "level. Leave it out, or use 'rediscretized'."
            )
        if centering is not None:
            raise ValueError(
                f"centering is {centering!r}, but the grid of Stokes flow is staggered: velocities "
                "lie on faces, and the pressure in cells. Leave centering out."
            )
        smoother = with_omega(self._smoother, omega) if omega else self._smoother
        system, levels = self._system, []
        for _ in range(depth - 1):
            levels.append(
                StaggeredLevel(system, _sweep(smoother, system), counts, self._every_axis)
            )
            system = system.coarser(self._every_axis)
        return [*levels, StaggeredLevel(system)]


@functools.lru_cache(maxsize=256)
def _sweep(smoother: Smoother, system: StokesOperator) -> CoupledSweep | BraessSarazinSweep:
    every_axis = (True,) * system.ndim
    if not isinstance(smoother, BraessSarazin):
        return cell_sweep(system, smoother.omega or best_cell_omega(system, every_axis, _ZOOMS))
    stages = sweep_of(smoother.inner, system.laplacian)
    if smoother.schur == "exact":
        return BraessSarazinSweep(stages, None)
    weight = smoother.schur_omega or best_schur_omega(stages, system, every_axis, _ZOOMS)
    return BraessSarazinSweep(stages, weight / schur_diagonal(stages, system))


def _checked_system(
    ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> StokesOperator:
    if operator is not None:
        raise ValueError(
            "operator= is for scalar smoothers; a coupled one is analysed on Stokes's operator. "
            "Describe that with spacing= and shift=."
        )
    spacing = checks.without_units(spacing, "spacing")
    shift = checks.scalar(checks.without_units(shift, "shift"), "shift")
    if isinstance(shift, complex | float | int) and (shift.imag or shift.real < 0):
        raise ValueError(f"shift is {shift}; for Stokes flow give a real number, 0 or more.")
    if elliptic_operator(ndim, spacing, shift, None).ndim == 1:
        raise ValueError(
            "ndim is 1, where a velocity without divergence is constant, so a coupled smoother has "
            "nothing to smooth. Give 2 or 3, or a scalar smoother."
        )
    return StokesOperator(tuple(map(float, checked_spacing(spacing, ndim))), float(shift.real))
