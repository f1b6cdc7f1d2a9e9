"""The public functions of the analysis. They coarsen every axis, for one field or for several."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..runtime.memory import require_memory
from ..smoothers import BraessSarazin, Line, Optimal, Smoother, is_coloured, is_coupled, with_omega
from ..stencil import ConstantStencil, Offset
from . import multilevel
from .coupled import best_cell_omega, best_schur_omega, tuned_sweep
from .exact import ExactStencil
from .harmonics import VISITS, FourierLevel
from .model import LevelModel, SystemOperator, SystemSweep
from .operators import Spacing, Weights, checked_operator, operator_weights
from .scalar import line_part
from .search import maximise, tensor_grid
from .smoothing import sweep_eigenvalues
from .stokes import StokesOperator
from .symbols import harmonic_angles, in_turn, spectral_radii
from .tuning import best_omega, smoother_stencil, stages_of

_SYMBOLS_AT_ONCE = 2**12  # so that a wide stencil at many angles needs little memory


class Spectrum(NamedTuple):
    """Values over the frequencies: `values[i, j]` is at `(angles[i], angles[j])`, in 2D.

    Stokes flow has d + 1 values at each frequency, along a last axis, and the largest first.
    """

    angles: np.ndarray
    values: np.ndarray


def stencil(
    smoother: Smoother,
    ndim: int,
    *,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
    exact: bool = False,
) -> Mapping[Offset, Any]:
    """Return the smoother's M without omega, as a mapping of offset to weight.

    With `exact`, the weights are fractions. The other arguments are those of `smoothing_factor`.
    For red-black it is the M of each half-sweep, and for Braess-Sarazin the inner smoother's.

    Examples:
        >>> import vankamg as vm
        >>> print(vm.lfa.stencil(vm.Vanka("element"), 2, exact=True))
        [1 4 1; 4 28 4; 1 4 1] / 96
    """
    A = checked_operator(smoother, ndim, spacing, shift, operator).stencil
    smoother = smoother.inner if isinstance(smoother, BraessSarazin) else smoother
    if is_coupled(smoother):
        raise ValueError(
            f"{smoother} has no single stencil: it couples the velocities and the pressure. "
            "vm.lfa.symbol(smoother, *angles) gives its matrix of symbols."
        )
    if isinstance(smoother, Line):
        raise ValueError(
            f"{smoother} has no stencil: M is the inverse of the operator on a line, and reaches "
            "along all of it. vm.lfa.symbol(smoother, *angles) gives its symbol."
        )
    if exact and isinstance(smoother, Optimal):
        raise ValueError(
            "vm.Optimal() is found numerically and has no exact stencil; leave exact out."
        )
    if exact and not A.is_real:
        raise ValueError("The operator is complex, and fractions are real; leave exact out.")
    if exact:
        A = ExactStencil.from_mapping(operator_weights(ndim, spacing, shift, operator))
    return smoother_stencil(smoother, A, (True,) * ndim)


def symbol(
    weights: Weights | Smoother,
    *angles: ArrayLike,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> np.ndarray:
    """Return a stencil's symbol, the sum of `weight * exp(i offset . theta)`.

    `angles` has one broadcastable array per axis. The symbol is real if the stencil is real and
    symmetric. `weights` is a mapping of offset to weight, a centred array, or a smoother. That
    stands for its M, without omega or colours; the keywords are then those of `smoothing_factor`.

    A coupled smoother stands for the complex matrix that takes residuals to corrections, in two
    last axes: the velocities, then the pressure. Its weights are included. Each field's wave has
    its phase at the field's own points, so that G has the symbol `2i sin(theta / 2) / h`.

    Examples:
        >>> import vankamg as vm
        >>> vm.lfa.symbol({(-1,): -1, (0,): 2, (1,): -1}, [0, np.pi]).tolist()
        [0.0, 4.0]
        >>> vm.lfa.symbol(vm.Line(1), 0, [0, np.pi]).round(3).tolist()
        [0.5, 0.167]
    """
    if (ndim := len(angles)) not in (1, 2, 3):
        raise ValueError(f"Give one array of angles for each axis; got {ndim} arrays.")
    if isinstance(weights, Smoother):
        system = checked_operator(weights, ndim, spacing, shift, operator)
        evaluate = _smoother_symbol(weights, system)
    elif operator is not None or shift or np.any(np.not_equal(spacing, 1)):
        raise ValueError("spacing, shift and operator are for a smoother; give weights alone.")
    else:
        evaluate = ConstantStencil.from_mapping(operator_weights(ndim, 1.0, 0.0, weights)).symbol
    theta = np.array(np.broadcast_arrays(*angles), float)
    batches = np.array_split(theta.reshape(ndim, -1, 1), 1 + theta.size // _SYMBOLS_AT_ONCE, 1)
    values = np.concatenate([evaluate(list(batch)) for batch in batches])
    return values.reshape(theta.shape[1:] + values.shape[1:-ndim])


def optimal_omega(
    smoother: Smoother,
    ndim: int,
    *,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """Return the omega with the least `smoothing_factor`, whose arguments it takes.

    The smoother's own omega is ignored. The result is 1 for `Optimal`, whose stencil includes the
    weight, and for `RedBlack` and zebra lines, which stand for Gauss-Seidel; `two_grid_omega` finds
    the best over-relaxation. If no omega turns a `Stencil` into a smoother, it gets one of the
    usual size, and a factor of 1 or more. For Braess-Sarazin it is the inner smoother's own best.

    Examples:
        >>> import vankamg as vm
        >>> round(vm.lfa.optimal_omega(vm.Vanka("element"), 2), 6)
        0.96
    """
    return _best_omega(smoother, checked_operator(smoother, ndim, spacing, shift, operator))


def optimal_schur_omega(
    smoother: Smoother, ndim: int, *, spacing: Spacing = 1.0, shift: float = 0.0
) -> float:
    """Return the weight that `schur_omega=None` stands for in a `BraessSarazin` smoother.

    With the inner smoother's omega, it best damps the high frequencies that a weight can change,
    and amplifies no low one. The arguments are those of `smoothing_factor`.

    Examples:
        >>> import vankamg as vm
        >>> round(vm.lfa.optimal_schur_omega(vm.BraessSarazin(vm.Vanka("element")), 2), 4)
        0.96
    """
    if not isinstance(smoother, BraessSarazin):
        raise TypeError(
            f"smoother is {smoother!r}, which has no Schur weight. Pass vm.BraessSarazin(inner), "
            "or ask vm.lfa.optimal_omega for this smoother's weight."
        )
    if smoother.schur == "exact":
        raise ValueError("schur='exact' takes no weight; leave schur at 'jacobi' to find one.")
    system, every_axis = checked_operator(smoother, ndim, spacing, shift, None), (True,) * ndim
    sweep = tuned_sweep(smoother, system, every_axis, for_solver=False)
    return best_schur_omega(sweep.trial[0], sweep.line_axes, system, every_axis, system.zooms)


def smoothing_factor(
    smoother: Smoother,
    ndim: int,
    *,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """Return the most that one sweep leaves of any frequency that the coarse grid cannot see.

    `ndim` is 1, 2 or 3. The operator is the negative Laplacian with `spacing`, which is one number
    or one per axis, plus `shift`. Or else it is any elliptic `operator`: a mapping of offset to
    weight, or an array with odd sides whose middle entry is the offset zero.

    Examples:
        >>> import vankamg as vm
        >>> round(vm.lfa.smoothing_factor(vm.Vanka("element"), 2), 6)
        0.28
    """
    system = checked_operator(smoother, ndim, spacing, shift, operator)
    with np.errstate(all="ignore"):  # a huge omega overflows, and its factor is infinite
        if not is_coloured(smoother):
            sweep = sweep_of(smoother, system)
            sampled = sweep_eigenvalues(sweep, system, (True,) * ndim, system.zooms)
            return sampled.maximum(lambda values: np.abs(1 - values).max(axis=0))
        levels = hierarchy(smoother, system, (1, 0))

        def radii(base: np.ndarray) -> np.ndarray:
            # Colours mix harmonics. An ideal coarse grid removes the first, which is the low one.
            matrices = FourierLevel(levels, harmonic_angles(base, (2,) * ndim)).smoothing_matrices()
            return spectral_radii(matrices[:, 1:, 1:])

        return maximise(radii, multilevel.base_lines(levels))[0]


def two_grid_factor(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str | None = None,
    *,
    centering: str | None = None,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """Return the asymptotic factor of (pre, post) `sweeps` round an exact coarse-grid correction.

    `coarse_operator` is "galerkin" if left out, or "rediscretized"; `centering` is "vertex" if left
    out, or "cell". A nonsymmetric operator is rediscretised by "central", which takes its first
    derivatives as central differences. Stokes flow is always rediscretised, on its staggered grid.
    The other arguments are those of `smoothing_factor`.

    Examples:
        >>> import vankamg as vm
        >>> round(vm.lfa.two_grid_factor(vm.Vanka("element"), 2, sweeps=(1, 1)), 3)
        0.092
        >>> round(vm.lfa.two_grid_factor(vm.BraessSarazin(vm.Mass()), 2, sweeps=(1, 1)), 3)
        0.111
    """
    system = checked_operator(smoother, ndim, spacing, shift, operator)
    levels = hierarchy(smoother, system, sweeps, coarse_operator, centering)
    return multilevel.cycle_factor(levels, "V")


def multigrid_factor(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str | None = None,
    *,
    cycle: str = "V",
    levels: int = 3,
    centering: str | None = None,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """Return the asymptotic factor of a "V", "W" or "F" `cycle` on this many `levels`.

    The last level is solved exactly. The other arguments are those of `two_grid_factor`.

    Examples:
        >>> import vankamg as vm
        >>> round(vm.lfa.multigrid_factor(vm.Jacobi(), 2, cycle="W", levels=4), 2)
        0.6
    """
    checks.choice(cycle, "cycle", VISITS)
    depth = min(checks.whole_number(levels, "levels", 2), multilevel.MOST_LEVELS[cycle])
    system = checked_operator(smoother, ndim, spacing, shift, operator)
    models = hierarchy(smoother, system, sweeps, coarse_operator, centering, depth)
    return multilevel.cycle_factor(models, cycle)


def two_grid_omega(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str | None = None,
    *,
    centering: str | None = None,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """Return the omega with the least `two_grid_factor`, whose arguments it takes.

    The smoother's own omega is ignored. For Braess-Sarazin the result is the inner smoother's, and
    a `schur_omega` of None follows it.

    Examples:
        >>> import vankamg as vm
        >>> round(vm.lfa.two_grid_omega(vm.Vanka("vertex"), 1), 2)
        0.8
    """
    system = checked_operator(smoother, ndim, spacing, shift, operator)

    def negated_factor(omega: np.ndarray) -> float:
        weighted = with_omega(smoother, omega.item())
        levels = hierarchy(weighted, system, sweeps, coarse_operator, centering)
        base = tensor_grid(multilevel.base_lines(levels))
        base = np.concatenate([base, multilevel.on_ridges(levels, base, 6)])
        return -multilevel.cycle_radii(levels, "V", base).max()

    # A sweep amplifies some high frequency from twice the best weight onwards, if not before.
    omegas = _best_omega(smoother, system) * np.linspace(0.2, 2, 10)
    negated_factors = functools.partial(np.apply_along_axis, negated_factor, 1)
    return maximise(negated_factors, [omegas], peaks=1, halvings=10)[1].item()


def amplification(
    smoother: Smoother,
    ndim: int,
    *,
    samples: int | None = None,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> Spectrum:
    """Return the `angles` and `values` of one sweep's symbol, `1 - omega M A`.

    `samples` is the number of frequencies along each axis, a multiple of 4. The other arguments are
    those of `smoothing_factor`. Colours mix each frequency with another, and this is the part that
    stays in place. A coupled smoother's symbol is a matrix, and the values are its eigenvalues.
    """
    system = checked_operator(smoother, ndim, spacing, shift, operator)
    low = _low_angles(samples, system)
    level = multilevel.fourier_level(hierarchy(smoother, system, (1, 0)), tensor_grid([low] * ndim))
    return _spread_out(level.block_eigenvalues(level.smoothing_matrices()), low, ndim)


def two_grid_eigenvalues(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str | None = None,
    *,
    samples: int | None = None,
    centering: str | None = None,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> Spectrum:
    """Return the `angles` and complex `values` of the two-grid cycle's eigenvalues.

    `samples` is as in `amplification`, and the other arguments are those of `two_grid_factor`.
    An eigenvector mixes 2^d harmonics, so the places are a convention. The least eigenvalue of
    each group goes to the low frequency; the others go to the high frequencies, in the order of
    what the cycle leaves of each. In Stokes flow each frequency takes d + 1 of them.
    """
    system = checked_operator(smoother, ndim, spacing, shift, operator)
    levels = hierarchy(smoother, system, sweeps, coarse_operator, centering)
    low, fields = _low_angles(samples, system), system.fields
    level = multilevel.fourier_level(levels, tensor_grid([low] * ndim))
    matrices = level.cycle_matrices("V")
    values = np.linalg.eigvals(matrices).astype(complex)
    values = np.take_along_axis(values, np.abs(values).argsort(), axis=1)
    left = level.block_eigenvalues(matrices)[:, 1:].reshape(len(values), -1)
    np.put_along_axis(values[:, fields:], left.argsort(), np.sort(values[:, fields:]), axis=1)
    return _spread_out(values.reshape(len(values), -1, fields), low, ndim)


def hierarchy(
    smoother: Smoother,
    system: SystemOperator,
    sweeps: tuple[int, int],
    coarse_operator: str | None = None,
    centering: str | None = None,
    depth: int = 2,
) -> list[LevelModel]:
    """Return `depth` levels, each with the smoother tuned to its own operator."""
    pre, post = checks.sweep_pair(sweeps, allow_none=True)
    levels = []
    for _ in range(depth - 1):
        transfer, coarser = system.halved(coarse_operator, centering)
        sweep, transfers = sweep_of(smoother, system), (transfer,) * system.stencil.ndim
        levels.append(LevelModel(system, sweep * pre, sweep * post, transfers))
        system = coarser
    return [*levels, LevelModel(system)]


def sweep_of(smoother: Smoother, system: SystemOperator) -> tuple[SystemSweep, ...]:
    """Return the stages of one sweep, with the best weights in place of None."""
    A, every_axis = system.stencil, (True,) * system.stencil.ndim
    if is_coupled(smoother):
        return (tuned_sweep(smoother, system, every_axis, for_solver=False),)
    M = smoother_stencil(smoother, A, every_axis)
    return stages_of(smoother, M.scaled(smoother.omega or best_omega(smoother, A)))


def _best_omega(smoother: Smoother, system: SystemOperator) -> float:
    if isinstance(smoother, BraessSarazin):
        return best_omega(smoother.inner, system.stencil)
    if is_coupled(smoother):
        return best_cell_omega(system, (True,) * system.stencil.ndim, system.zooms)
    return best_omega(smoother, system.stencil)


def _smoother_symbol(smoother: Smoother, system: SystemOperator) -> Callable[[list], np.ndarray]:
    """Return the symbol of the smoother's M, as a function of the angles."""
    A, every_axis = system.stencil, (True,) * system.stencil.ndim
    if isinstance(system, StokesOperator):
        sweep = tuned_sweep(smoother, system, every_axis, for_solver=False)
        units = np.array([1] * A.ndim + [-1j])  # those of the fields in `stokes.py`
        ratios = np.outer(units, units.conj()).reshape(len(units), -1, *(1,) * A.ndim)
        return lambda angles: system.sweep_symbol(sweep, angles) * ratios
    if not isinstance(smoother, Line):
        return smoother_stencil(smoother, A, every_axis).symbol
    lines = [line_part(A, axis) for axis in smoother.axes(A.ndim)]

    @np.errstate(divide="ignore")  # in 1D, M is the inverse of the Laplacian
    def inverse_lines(angles: list) -> np.ndarray:
        return in_turn((1 / line.symbol(angles) for line in lines), A.symbol(angles))

    return inverse_lines


def _low_angles(samples: int | None, system: SystemOperator) -> np.ndarray:
    """Return the low half of evenly spaced angles. They miss zero, where A may be singular."""
    ndim = system.stencil.ndim
    default = {1: 256, 2: 64, 3: 32}[ndim]
    count = checks.whole_number(default if samples is None else samples, "samples", 4)
    if count % 4:
        raise ValueError(f"samples is {count}; give a multiple of 4.")
    size = 80 * system.fields**2 * (2 * count) ** ndim
    require_memory(size, f"samples={count}", "Use fewer samples.")
    return (np.arange(count // 2) + 0.5) * 2 * np.pi / count - np.pi / 2


def _spread_out(values: np.ndarray, low: np.ndarray, ndim: int) -> Spectrum:
    """Rearrange values shaped `(low frequencies, harmonics, fields)` by frequency in (-pi, pi)."""
    values = np.take_along_axis(values, (-np.abs(values)).argsort(), axis=-1)
    interleaved = [index for axis in range(ndim) for index in (ndim + axis, axis)]
    values = values.reshape(*(len(low),) * ndim, *(2,) * ndim, -1).transpose(*interleaved, -1)
    values = np.roll(values.reshape(*(2 * len(low),) * ndim, -1), len(low) // 2, tuple(range(ndim)))
    angles = np.concatenate([low, low + np.pi]) - np.pi / 2
    return Spectrum(angles, values[..., 0] if values.shape[-1] == 1 else values)
