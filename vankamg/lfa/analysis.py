"""The public questions about a smoother: its stencil, its weight and its factors."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..problem import checks
from ..runtime.memory import require_memory
from ..smoothers import BraessSarazin, Smoother, is_coupled
from ..stencil import Offset
from . import multilevel
from .harmonics import VISITS
from .method import ScalarMethod
from .model import Level
from .operators import Spacing, Weights, operator_weights
from .search import maximise, tensor_grid
from .stokes_method import StokesMethod
from .symbols import pointwise_symbol


class Spectrum(NamedTuple):
    """`values[i, j]` belongs to the frequency `(angles[i], angles[j])`; likewise in 1D and 3D.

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
    """M without omega, as a mapping of offset to weight; with `exact`, to fractions.

    For red-black it is the M of each half-sweep, and for Braess-Sarazin the inner smoother's.

    >>> import vankamg as vm
    >>> print(vm.lfa.stencil(vm.Vanka("element"), 2, exact=True))
    [1 4 1; 4 28 4; 1 4 1] / 96
    """
    return _method(smoother, ndim, spacing, shift, operator).stencil(exact)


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

    A coupled smoother stands for the complex matrix that takes residuals to corrections, in two
    last axes: the velocities, then the pressure. Its weights are included. Each field's wave has
    its phase at the field's own points, so that G has the symbol `2i sin(theta / 2) / h`.

    >>> import vankamg as vm
    >>> vm.lfa.symbol({(-1,): -1, (0,): 2, (1,): -1}, [0, np.pi]).tolist()
    [0.0, 4.0]
    >>> vm.lfa.symbol(vm.Line(1), 0, [0, np.pi]).round(3).tolist()
    [0.5, 0.167]
    """
    if len(angles) not in (1, 2, 3):
        raise ValueError(f"Give one array of angles for each axis; got {len(angles)} arrays.")
    if isinstance(weights, Smoother):
        return _method(weights, len(angles), spacing, shift, operator).symbol(angles)
    if operator is not None or shift or np.any(np.not_equal(spacing, 1)):
        raise ValueError("spacing, shift and operator are for a smoother; give weights alone.")
    return pointwise_symbol(operator_weights(len(angles), 1.0, 0.0, weights), angles)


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
    For Braess-Sarazin it is the inner smoother's own best, which `omega=None` stands for there.

    >>> import vankamg as vm
    >>> round(vm.lfa.optimal_omega(vm.Vanka("element"), 2), 6)
    0.96
    """
    return _method(smoother, ndim, spacing, shift, operator).best_omega()


def optimal_schur_omega(
    smoother: Smoother, ndim: int, *, spacing: Spacing = 1.0, shift: float = 0.0
) -> float:
    """The weight that Braess-Sarazin's `schur_omega=None` stands for, whatever its own is.

    With the inner smoother's omega, it best damps the high frequencies that a weight can change,
    and amplifies no low one.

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
    return StokesMethod(smoother, ndim, spacing, shift, None).best_schur_omega()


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
    return _method(smoother, ndim, spacing, shift, operator).smoothing_factor()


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
    """The asymptotic factor of (pre, post) sweeps round an exact coarse-grid correction.

    `coarse_operator` is "galerkin" if left out, or "rediscretized"; `centering` is "vertex" if left
    out, or "cell". Stokes flow is always rediscretised, on its staggered grid.

    >>> import vankamg as vm
    >>> round(vm.lfa.two_grid_factor(vm.Vanka("element"), 2, sweeps=(1, 1)), 3)
    0.092
    >>> round(vm.lfa.two_grid_factor(vm.BraessSarazin(vm.Mass()), 2, sweeps=(1, 1)), 3)
    0.111
    """
    method = _method(smoother, ndim, spacing, shift, operator)
    levels = method.hierarchy(sweeps, coarse_operator, centering)
    _state_assumption(levels, coarse_operator)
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
    """The asymptotic factor of a V, W or F cycle on `levels` levels, coarsening every axis.

    >>> import vankamg as vm
    >>> round(vm.lfa.multigrid_factor(vm.Jacobi(), 2, cycle="W", levels=4), 2)
    0.6
    """
    checks.choice(cycle, "cycle", VISITS)
    depth = min(checks.whole_number(levels, "levels", 2), multilevel.MOST_LEVELS[cycle])
    method = _method(smoother, ndim, spacing, shift, operator)
    models = method.hierarchy(sweeps, coarse_operator, centering, depth)
    _state_assumption(models, coarse_operator)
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
    """The omega with the least two-grid factor, whatever the smoother's own omega is.

    For Braess-Sarazin it is the inner smoother's, and a `schur_omega` of None follows it.

    >>> import vankamg as vm
    >>> round(vm.lfa.two_grid_omega(vm.Vanka("vertex"), 1), 2)
    0.8
    """
    method = _method(smoother, ndim, spacing, shift, operator)

    def negated_factor(omega: float) -> float:
        levels = method.hierarchy(sweeps, coarse_operator, centering, omega=omega)
        base = tensor_grid(multilevel.base_lines(levels))
        base = np.concatenate([base, multilevel.on_ridges(levels, base, 6)])
        return -multilevel.cycle_radii(levels, "V", base).max()

    # A sweep amplifies some high frequency from twice the best weight onwards, if not before.
    omegas = method.best_omega() * np.linspace(0.2, 2, 10)
    _, best = maximise(
        lambda trials: np.array([negated_factor(omega) for omega in trials[:, 0]]),
        [omegas],
        peaks=1,
        halvings=10,
    )
    _state_assumption(method.hierarchy(sweeps, coarse_operator, centering), coarse_operator)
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

    Colours mix each frequency with another; this is the part that stays in place. A coupled
    smoother's symbol is a matrix, and these are its eigenvalues.
    """
    levels = _method(smoother, ndim, spacing, shift, operator).hierarchy((1, 0))
    low = _low_angles(samples, levels[0])
    level = multilevel.fourier_level(levels, tensor_grid([low] * ndim))
    return _spread_out(level.left_in_place(level.smoothing_matrices()), low, ndim)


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
    """The complex eigenvalues of the two-grid cycle, at `samples` frequencies along each axis.

    An eigenvector mixes 2^d harmonics, so the places are a convention. The least eigenvalue of
    each group goes to the low frequency; the others go to the high frequencies, in the order of
    what the cycle leaves of each. In Stokes flow each frequency takes d + 1 of them.
    """
    method = _method(smoother, ndim, spacing, shift, operator)
    levels = method.hierarchy(sweeps, coarse_operator, centering)
    _state_assumption(levels, coarse_operator)
    low, fields = _low_angles(samples, levels[0]), levels[0].fields
    level = multilevel.fourier_level(levels, tensor_grid([low] * ndim))
    matrices = level.cycle_matrices("V")
    values = np.linalg.eigvals(matrices).astype(complex)
    values = np.take_along_axis(values, np.abs(values).argsort(), axis=1)
    left = level.left_in_place(matrices)[:, 1:].reshape(len(values), -1)
    np.put_along_axis(values[:, fields:], left.argsort(), np.sort(values[:, fields:]), axis=1)
    return _spread_out(values.reshape(len(values), -1, fields), low, ndim)


def _method(
    smoother: Smoother, ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> ScalarMethod | StokesMethod:
    """The smoother says which equation is meant."""
    kind = StokesMethod if is_coupled(smoother) else ScalarMethod
    return kind(smoother, ndim, spacing, shift, operator)


def _state_assumption(levels: Sequence[Level], coarse_operator: str | None) -> None:
    """One stencil cannot tell the diffusion that upwinding adds from the equation's own."""
    if coarse_operator == "rediscretized" and not levels[0].operator.is_symmetric:
        checks.warn(
            "operator is not symmetric, and is rediscretised as if its first derivatives were "
            "central differences: its symmetric part scales with 1/h^2, and the rest with 1/h. "
            "Upwinding on the coarse grid gives another factor, which can be far larger. "
            "coarse_operator='galerkin' assumes nothing."
        )


def _low_angles(samples: int | None, level: Level) -> np.ndarray:
    """The low half of evenly spaced angles. They miss zero, where the Laplacian is singular."""
    ndim = level.operator.ndim
    default = {1: 256, 2: 64, 3: 32}[ndim]
    count = checks.whole_number(default if samples is None else samples, "samples", 4)
    if count % 4:
        raise ValueError(f"samples is {count}; give a multiple of 4.")
    size = 80 * level.fields**2 * (2 * count) ** ndim
    require_memory(size, f"samples={count}", "Use fewer samples.")
    return (np.arange(count // 2) + 0.5) * 2 * np.pi / count - np.pi / 2


def _spread_out(values: np.ndarray, low: np.ndarray, ndim: int) -> Spectrum:
    """From `(low frequencies, harmonics, fields)` to the values at each frequency in (-pi, pi)."""
    values = np.take_along_axis(values, (-np.abs(values)).argsort(), axis=-1)
    interleaved = [index for axis in range(ndim) for index in (ndim + axis, axis)]
    values = values.reshape(*(len(low),) * ndim, *(2,) * ndim, -1).transpose(*interleaved, -1)
    values = np.roll(values.reshape(*(2 * len(low),) * ndim, -1), len(low) // 2, tuple(range(ndim)))
    angles = np.concatenate([low, low + np.pi]) - np.pi / 2
    return Spectrum(angles, values[..., 0] if values.shape[-1] == 1 else values)
