"""The public questions about a smoother: its stencil, its weight and its factors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..problem import checks
from ..runtime.memory import require_memory
from ..smoothers import Line, Smoother, is_coloured
from ..stencil import ConstantStencil, Offset
from . import multilevel
from .exact import exact_stencil
from .harmonics import VISITS, FourierLevel, harmonic_angles
from .lines import line_part
from .method import best_omega, full_coarsening_stencil, hierarchy, sweep_of, with_omega
from .operators import Spacing, Weights, elliptic_operator, operator_weights
from .search import maximise, tensor_grid
from .smoothing import SmoothingSymbol


class Spectrum(NamedTuple):
    """`values[i, j]` belongs to the frequency `(angles[i], angles[j])`; likewise in 1D and 3D."""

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
    """M without omega, as a mapping of offset to weight; with `exact`, to fractions.

    For red-black it is the M of each half-sweep.

    >>> import vankamg as vm
    >>> print(vm.lfa.stencil(vm.Vanka("element"), 2, exact=True))
    [1 4 1; 4 28 4; 1 4 1] / 96
    """
    if isinstance(smoother, Line):
        raise ValueError(
            f"{smoother} has no stencil: M is the inverse of the operator on a line, and reaches "
            "along all of it. vm.lfa.symbol(smoother, *angles) gives its symbol."
        )
    rounded = full_coarsening_stencil(smoother, elliptic_operator(ndim, spacing, shift, operator))
    if exact:
        return exact_stencil(smoother, operator_weights(ndim, spacing, shift, operator))
    return rounded


def symbol(
    weights: Weights | Smoother,
    *angles: ArrayLike,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> np.ndarray:
    """The sum of `weight * exp(i offset . theta)`, for one broadcastable array per axis.

    It is real if the stencil is real and symmetric. A smoother stands for its M on the operator of
    the keywords, without omega or colours.

    >>> import vankamg as vm
    >>> vm.lfa.symbol({(-1,): -1, (0,): 2, (1,): -1}, [0, np.pi]).tolist()
    [0.0, 4.0]
    >>> vm.lfa.symbol(vm.Line(1), 0, [0, np.pi]).round(3).tolist()
    [0.5, 0.167]
    """
    if len(angles) not in (1, 2, 3):
        raise ValueError(f"Give one array of angles for each axis; got {len(angles)} arrays.")
    if isinstance(weights, Smoother):
        fine = elliptic_operator(len(angles), spacing, shift, operator)
        return _smoother_symbol(weights, fine, angles)
    if operator is not None or shift or np.any(np.not_equal(spacing, 1)):
        raise ValueError("spacing, shift and operator are for a smoother; give weights alone.")
    entries = operator_weights(len(angles), 1.0, 0.0, weights)
    theta = np.stack(np.broadcast_arrays(*(np.asarray(line, float) for line in angles)), axis=-1)
    values = sum(
        complex(weight) * np.exp(1j * (theta @ offset)) for offset, weight in entries.items()
    )
    is_real = np.all(np.abs(np.imag(values)) <= 1e-13 * float(sum(map(abs, entries.values()))))
    return np.asarray(np.real(values) if is_real else values)


def optimal_omega(
    smoother: Smoother,
    ndim: int,
    *,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """The omega with the least smoothing factor, whatever the smoother's own omega is.

    It is 1 for `Optimal`, whose stencil includes the weight, and for `RedBlack` and zebra lines,
    which stand for plain Gauss-Seidel; `two_grid_omega` finds the best over-relaxation. A `Stencil`
    that no omega makes a smoother of gets one of the usual size, and a factor of 1 or more.

    >>> import vankamg as vm
    >>> round(vm.lfa.optimal_omega(vm.Vanka("element"), 2), 6)
    0.96
    """
    return best_omega(smoother, elliptic_operator(ndim, spacing, shift, operator))


def smoothing_factor(
    smoother: Smoother,
    ndim: int,
    *,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """The most that one sweep leaves of any frequency that the coarse grid cannot see.

    >>> import vankamg as vm
    >>> round(vm.lfa.smoothing_factor(vm.Vanka("element"), 2), 6)
    0.28
    """
    fine = elliptic_operator(ndim, spacing, shift, operator)
    if not is_coloured(smoother):
        return SmoothingSymbol(sweep_of(smoother, fine), fine, (True,) * ndim).factor()
    levels = hierarchy(smoother, fine, (1, 0))

    def radii(base: np.ndarray) -> np.ndarray:
        # Colours mix harmonics. An ideal coarse grid removes the first, which is the low one.
        matrices = FourierLevel(levels, harmonic_angles(base, (2,) * ndim)).smoothing_matrices()
        return multilevel.matrix_radii(matrices[:, 1:, 1:])

    with np.errstate(all="ignore"):  # a wild omega overflows, and its factor is infinite
        return maximise(radii, multilevel.base_lines(levels))[0]


def two_grid_factor(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str = "galerkin",
    *,
    centering: str = "vertex",
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """The asymptotic factor of (pre, post) sweeps round an exact coarse-grid correction.

    >>> import vankamg as vm
    >>> round(vm.lfa.two_grid_factor(vm.Vanka("element"), 2, sweeps=(1, 1)), 3)
    0.092
    """
    fine = elliptic_operator(ndim, spacing, shift, operator)
    levels = hierarchy(smoother, fine, sweeps, coarse_operator, centering)
    _state_assumption(fine, coarse_operator)
    return multilevel.cycle_factor(levels, "V")


def multigrid_factor(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str = "galerkin",
    *,
    cycle: str = "V",
    levels: int = 3,
    centering: str = "vertex",
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """The asymptotic factor of a V, W or F cycle on `levels` levels, coarsening every axis.

    >>> import vankamg as vm
    >>> round(vm.lfa.multigrid_factor(vm.Jacobi(), 2, cycle="W", levels=4), 2)
    0.6
    """
    checks.choice(cycle, "cycle", VISITS)
    depth = min(checks.whole_number(levels, "levels", 2), multilevel.MOST_LEVELS[cycle])
    fine = elliptic_operator(ndim, spacing, shift, operator)
    models = hierarchy(smoother, fine, sweeps, coarse_operator, centering, depth)
    _state_assumption(fine, coarse_operator)
    return multilevel.cycle_factor(models, cycle)


def two_grid_omega(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str = "galerkin",
    *,
    centering: str = "vertex",
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> float:
    """The omega with the least two-grid factor, whatever the smoother's own omega is.

    >>> import vankamg as vm
    >>> round(vm.lfa.two_grid_omega(vm.Vanka("vertex"), 1), 2)
    0.8
    """
    fine = elliptic_operator(ndim, spacing, shift, operator)

    def negated_factor(omega: float) -> float:
        levels = hierarchy(with_omega(smoother, omega), fine, sweeps, coarse_operator, centering)
        base = tensor_grid(multilevel.base_lines(levels))
        base = np.concatenate([base, multilevel.on_ridges(levels, base, 6)])
        return -multilevel.cycle_radii(levels, "V", base).max()

    # A sweep amplifies some high frequency from twice the best weight onwards, if not before.
    omegas = best_omega(smoother, fine) * np.linspace(0.2, 2, 10)
    _, best = maximise(
        lambda trials: np.array([negated_factor(omega) for omega in trials[:, 0]]),
        [omegas],
        peaks=1,
        halvings=10,
    )
    _state_assumption(fine, coarse_operator)
    return float(best[0])


def amplification(
    smoother: Smoother,
    ndim: int,
    *,
    samples: int | None = None,
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> Spectrum:
    """The symbol of one sweep, `1 - omega M A`, at `samples` frequencies along each axis.

    Colours mix each frequency with another; this is the part that stays in place.
    """
    levels = hierarchy(smoother, elliptic_operator(ndim, spacing, shift, operator), (1, 0))
    low = _low_angles(samples, ndim)
    matrices = multilevel.fourier_level(levels, tensor_grid([low] * ndim)).smoothing_matrices()
    return _spread_out(np.diagonal(matrices, axis1=1, axis2=2), low, ndim)


def two_grid_eigenvalues(
    smoother: Smoother,
    ndim: int,
    sweeps: tuple[int, int] = (1, 0),
    coarse_operator: str = "galerkin",
    *,
    samples: int | None = None,
    centering: str = "vertex",
    spacing: Spacing = 1.0,
    shift: complex = 0.0,
    operator: Weights | None = None,
) -> Spectrum:
    """The complex eigenvalues of the two-grid cycle, at `samples` frequencies along each axis.

    An eigenvector mixes 2^d harmonics, so the places are a convention. The least eigenvalue of
    each group goes to the low frequency; the others go to the high frequencies, in the order of
    what the cycle leaves of each.
    """
    fine = elliptic_operator(ndim, spacing, shift, operator)
    levels = hierarchy(smoother, fine, sweeps, coarse_operator, centering)
    _state_assumption(fine, coarse_operator)
    low = _low_angles(samples, ndim)
    matrices = multilevel.fourier_level(levels, tensor_grid([low] * ndim)).cycle_matrices("V")
    values = np.linalg.eigvals(matrices).astype(complex)
    values = np.take_along_axis(values, np.abs(values).argsort(), axis=1)
    left = np.diagonal(matrices, axis1=1, axis2=2)[:, 1:]
    np.put_along_axis(values[:, 1:], left.argsort(), np.sort(values[:, 1:]), axis=1)
    return _spread_out(values, low, ndim)


def _smoother_symbol(
    smoother: Smoother, operator: ConstantStencil, angles: Sequence[ArrayLike]
) -> np.ndarray:
    if not isinstance(smoother, Line):
        return symbol(full_coarsening_stencil(smoother, operator), *angles)
    first, *others = (line_part(operator, axis) for axis in smoother.axes(operator.ndim))
    with np.errstate(divide="ignore"):  # in 1D, M is the inverse of the Laplacian
        total = 1 / symbol(first, *angles)
    for line in others:  # each works on the residual that those before it leave
        total = total + (1 - symbol(operator, *angles) * total) / symbol(line, *angles)
    return np.asarray(total)


def _state_assumption(operator: ConstantStencil, coarse_operator: str) -> None:
    """One stencil cannot tell the diffusion that upwinding adds from the equation's own."""
    if coarse_operator == "rediscretized" and not operator.is_symmetric:
        checks.warn(
            "operator is not symmetric, and is rediscretised as if its first derivatives were "
            "central differences: its symmetric part scales with 1/h^2, and the rest with 1/h. "
            "Upwinding on the coarse grid gives another factor, which can be far larger. "
            "coarse_operator='galerkin' assumes nothing."
        )


def _low_angles(samples: int | None, ndim: int) -> np.ndarray:
    """The low half of evenly spaced angles. They miss zero, where the Laplacian is singular."""
    default = {1: 256, 2: 64, 3: 32}[ndim]
    count = checks.whole_number(default if samples is None else samples, "samples", 4)
    if count % 4:
        raise ValueError(f"samples is {count}; give a multiple of 4.")
    require_memory(80 * (2 * count) ** ndim, f"samples={count}", "Use fewer samples.")
    return (np.arange(count // 2) + 0.5) * 2 * np.pi / count - np.pi / 2


def _spread_out(values: np.ndarray, low: np.ndarray, ndim: int) -> Spectrum:
    """From one row of harmonics per low frequency to one value per frequency in (-pi, pi)."""
    interleaved = [index for axis in range(ndim) for index in (ndim + axis, axis)]
    values = values.reshape((len(low),) * ndim + (2,) * ndim).transpose(interleaved)
    values = np.roll(values.reshape((2 * len(low),) * ndim), len(low) // 2, tuple(range(ndim)))
    return Spectrum(np.concatenate([low, low + np.pi]) - np.pi / 2, values)
