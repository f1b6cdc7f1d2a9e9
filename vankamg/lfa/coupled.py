"""The sweeps of Braess-Sarazin and of cell Vanka, their best weights, and the solver's factor."""

import functools
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ..inputs import checks
from ..smoothers import BraessSarazin, Line, Smoother, Vanka, check_coupled, check_dimension
from ..stencil import ConstantStencil
from .harmonics import VISITS
from .model import LevelModel
from .multilevel import MOST_LEVELS, cycle_factor
from .search import minimise_unimodal
from .smoothing import SampledSymbol, sweep_eigenvalues
from .stokes import CoupledSweep, StokesOperator
from .symbols import tensor_product
from .tuning import best_omega, level_omega, smoother_stencil

# Points per half turn for the mean of a line's symbol.
_QUADRATURE = 48
# Whatever the inner smoother does, a frequency grows once sigma exceeds this.
_GREATEST_SIGMA = 4


def coupled_sweep(
    smoother: Smoother, spacing: tuple[float, ...], shift: float, coarsened: tuple[bool, ...]
) -> CoupledSweep:
    """Return the sweep that a level of the solver uses. Weights of None become the best there."""
    check_dimension(check_coupled(smoother), len(spacing))
    if not any(coarsened):
        raise ValueError("coarsened names no axis, so no frequency is high; halve at least one.")
    if isinstance(smoother, BraessSarazin) and smoother.schur == "exact":
        raise ValueError(
            "schur='exact' inverts the Schur complement, which only vm.lfa can. Leave schur at "
            "'jacobi' to solve."
        )
    if isinstance(smoother, BraessSarazin) and isinstance(smoother.inner, Line):
        raise ValueError(
            f"inner is {smoother.inner}, which only vm.lfa takes inside Braess-Sarazin. To solve, "
            "use a smoother with a stencil, such as vm.Vanka('element')."
        )
    # Rounding lets levels of the same proportions share the cache.
    unit = float(min(spacing))
    *ratios, unit_shift = (
        float(f"{value:.13g}") for value in (*(step / unit for step in spacing), shift * unit**2)
    )
    operator = StokesOperator(tuple(ratios), unit_shift)
    sweep = tuned_sweep(smoother, operator, tuple(map(bool, coarsened)), for_solver=True)
    scaled = functools.cache(lambda stencil: stencil.scaled(unit**2))
    trial, velocity, push = (
        tuple(map(scaled, stencils)) for stencils in (sweep.trial, sweep.velocity, sweep.push)
    )
    return CoupledSweep(trial, velocity, push, sweep.pressure)


def coupled_factor(
    smoother: Smoother,
    levels: Sequence[tuple[tuple[float, ...], tuple[bool, ...]]],
    shift: float,
    sweeps: tuple[int, int],
    cycle: str,
    visited_once: Collection[int] = (),
) -> float:
    """Return the asymptotic factor of a "V", "W" or "F" cycle with the solver's sweeps.

    `levels` has the spacing and the coarsened axes of each level that smooths, from fine to
    coarse. The one below the last is solved exactly. W and F cycles skip a second visit at the
    depths `visited_once`.
    """
    checks.choice(cycle, "cycle", VISITS)
    pre, post = checks.sweep_pair(sweeps, allow_none=True)
    if not levels:
        return 0.0
    models = []
    for depth, (spacing, coarsened) in enumerate(levels[: MOST_LEVELS[cycle] - 1]):
        operator = StokesOperator(tuple(spacing), shift)
        sweep = (coupled_sweep(smoother, spacing, shift, coarsened),)
        transfers = tuple("staggered" if halved else None for halved in coarsened)
        revisited = depth not in visited_once
        models.append(LevelModel(operator, sweep * pre, sweep * post, transfers, None, revisited))
    return cycle_factor([*models, LevelModel(operator.coarser(coarsened))], cycle)


@functools.lru_cache(maxsize=256)
def tuned_sweep(
    smoother: Smoother, operator: StokesOperator, coarsened: tuple[bool, ...], for_solver: bool
) -> CoupledSweep:
    """Return the smoother's sweep, with the best weights in place of None.

    For the solver they are found more roughly, and the inner omega amplifies no low frequency.
    """
    zooms, A = 0 if for_solver else operator.zooms, operator.stencil
    if not isinstance(smoother, BraessSarazin):
        return _cell_sweep(operator, smoother.omega or best_cell_omega(operator, coarsened, zooms))
    inner = smoother.inner
    M = smoother_stencil(inner, A, coarsened)
    omega = level_omega(inner, M, A, coarsened) if for_solver else inner.omega
    each = (M.scaled(omega or best_omega(inner, A)),) * A.ndim
    line_axes = inner.axes(A.ndim) if isinstance(inner, Line) else ()
    if smoother.schur == "exact":
        return CoupledSweep(each, each, each, 0.0, line_axes, exact_schur=True)
    weight = smoother.schur_omega or best_schur_omega(
        each[0], line_axes, operator, coarsened, zooms
    )
    pressure = weight / _schur_diagonal(each[0], line_axes, operator)
    return CoupledSweep(each, each, each, pressure, line_axes)


def _cell_sweep(operator: StokesOperator, omega: float) -> CoupledSweep:
    """Return the sweep that adds up exact solves on every cell.

    Two cells share each velocity, so it gets half of each correction. The pressure sees only the
    difference of a cell's two velocities along an axis. A on that pair multiplies a difference by
    its diagonal plus the coupling.
    """
    A, ndim = operator.stencil, operator.stencil.ndim
    inverses = [1 / (A.centre + coupling) for coupling in operator.couplings]
    trial = tuple(ConstantStencil(np.full((1,) * ndim, inverse)) for inverse in inverses)
    pairs = (Vanka([(0,) * ndim, tuple(unit)]) for unit in np.eye(ndim, dtype=int))
    velocity = tuple(smoother_stencil(pair, A, (True,) * ndim).scaled(omega) for pair in pairs)
    push = tuple(stencil.scaled(0.5) for stencil in trial)
    schur = 2 * float(np.dot(operator.couplings, inverses))
    return CoupledSweep(trial, velocity, push, omega / schur)


@functools.lru_cache(maxsize=256)
def best_cell_omega(operator: StokesOperator, coarsened: tuple[bool, ...], zooms: int) -> float:
    """Return the weight that best damps high frequencies, among those that amplify no low one."""
    sampled = sweep_eigenvalues([_cell_sweep(operator, 1.0)], operator, coarsened, zooms)
    limits = np.where(sampled.high, 2.0, 1.9)
    return _best_weight(sampled, lambda omega, at: abs(1 - omega * at).max(axis=0), limits)


@functools.lru_cache(maxsize=256)
def best_schur_omega(
    inner: ConstantStencil,
    line_axes: tuple[int, ...],
    operator: StokesOperator,
    coarsened: tuple[bool, ...],
    zooms: int,
) -> float:
    """Return the weight that best damps high frequencies, among those that amplify no low one.

    Of a sweep's eigenvalues, d - 1 are the inner smoother's, `1 - lambda` with `lambda = m a`. They
    belong to velocities without divergence, and no weight changes them. The other two depend on
    lambda and on `sigma = pressure m |g|^2`.
    """
    diagonal = _schur_diagonal(inner, line_axes, operator)

    def symbols(angles: Sequence[np.ndarray]) -> np.ndarray:
        _, div_grad, laplacian = operator.blocks(angles)
        m = operator.inner_symbol(inner, line_axes, angles)
        return np.array([m * laplacian, m * div_grad / diagonal])

    sampled = SampledSymbol(symbols, inner, operator.stencil, coarsened, zooms)
    lam = sampled.samples[0]
    # By Rouché's theorem, both eigenvalues lie in the unit circle if |trace| + |determinant| < 1.
    limit = np.where(sampled.high, _GREATEST_SIGMA, 1 + 0.9 / (abs(2 - lam) + abs(1 - lam)))
    limits = np.array([np.full_like(limit, np.inf), limit])
    return _best_weight(sampled, lambda weight, at: _block_radius(at[0], weight * at[1]), limits)


def _best_weight(sampled: SampledSymbol, radius: Callable, limits: np.ndarray) -> float:
    """Minimise the largest `radius(weight, symbols)`, keeping `weight * symbols` within limits."""

    def factor(weight: float) -> float:
        return sampled.maximum(functools.partial(radius, weight))

    with np.errstate(all="ignore"):  # a huge inner omega overflows
        largest = 1 / float((abs(sampled.samples) / limits).max())
        return minimise_unimodal(factor, largest, 18 + 4 * sampled.zooms)


def _block_radius(lam: np.ndarray, sigma: np.ndarray) -> np.ndarray:
    """Return the larger modulus of the two eigenvalues that the Schur weight changes."""
    half_trace, determinant = (1 - sigma) * (1 - lam / 2), (1 - sigma) * (1 - lam)
    discriminant = half_trace**2 - determinant
    if np.iscomplexobj(discriminant):
        root = np.sqrt(discriminant)
        return np.maximum(abs(half_trace + root), abs(half_trace - root))
    root = np.sqrt(abs(np.where(discriminant < 0, determinant, discriminant)))
    return root + abs(half_trace) * (discriminant >= 0)


def _schur_diagonal(
    inner: ConstantStencil, line_axes: tuple[int, ...], operator: StokesOperator
) -> float:
    """Return the diagonal of the Schur complement `G' omega M G`."""
    if line_axes:
        # The diagonal is the mean of the symbol. The points crowd towards its ridge at zero.
        even = (np.arange(_QUADRATURE)[None] + 0.5) * np.pi / _QUADRATURE
        angles, shares = [even - np.sin(even)] * inner.ndim, (1 - np.cos(even)) / _QUADRATURE
        schur = operator.inner_symbol(inner, line_axes, angles) * operator.blocks(angles)[1]
        return float((tensor_product([shares] * inner.ndim) * schur).sum())
    diagonal = sum(
        coupling * (2 * inner.centre - inner.get(tuple(unit), 0) - inner.get(tuple(-unit), 0))
        for unit, coupling in zip(np.eye(inner.ndim, dtype=int), operator.couplings, strict=True)
    )
    if not diagonal > 0:
        raise ValueError(
            f"The inner stencil gives the Schur complement G' M G the diagonal {diagonal:.3g}, so "
            "Jacobi cannot relax the pressure. Raise the stencil's middle weight above those of "
            "its neighbours."
        )
    return float(diagonal)
