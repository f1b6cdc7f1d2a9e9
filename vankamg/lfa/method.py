"""A multigrid method with full coarsening, from the caller's words to level models."""

import dataclasses
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..smoothers import Optimal, RedBlack, Smoother, check_smoother
from ..stencil import ConstantStencil
from .harmonics import harmonic_angles, harmonic_symbol, is_symmetric
from .model import LevelModel, Sweep
from .multilevel import base_lines
from .operators import galerkin, rediscretized
from .search import maximise, tensor_grid
from .tuning import smoother_stencil


def full_coarsening_stencil(smoother: Smoother, operator: ConstantStencil) -> ConstantStencil:
    """M without omega, for a level that coarsens every axis."""
    if isinstance(check_smoother(smoother), Optimal) and not is_symmetric(operator):
        raise ValueError("vm.Optimal() needs a symmetric operator; use vm.Vanka() instead.")
    return smoother_stencil(smoother, operator, (True,) * operator.ndim)


def best_omega(smoother: Smoother, operator: ConstantStencil) -> float:
    """The weight that `omega=None` stands for."""
    stencil = full_coarsening_stencil(smoother, operator)
    if isinstance(smoother, Optimal | RedBlack):
        return 1.0
    if is_symmetric(operator):
        least = -high_frequency_maximum(np.negative, stencil, operator)
        return 2 / (least + high_frequency_maximum(np.positive, stencil, operator))
    # Complex symbols have no closed form, but the smoothing factor is convex in omega.
    products = _high_products(stencil, operator, tensor_grid(_low_lines(stencil, operator)))

    def negated_factors(omegas: np.ndarray) -> np.ndarray:
        return -np.abs(1 - omegas * products.ravel()).max(axis=1)

    omegas = np.linspace(0, 2 / np.abs(products).max(), 9)
    return float(maximise(negated_factors, [omegas], peaks=1, halvings=20)[1][0])


def high_frequency_maximum(
    function: Callable[[np.ndarray], np.ndarray],
    stencil: ConstantStencil,
    operator: ConstantStencil,
) -> float:
    """The greatest value that a function of the symbol of M A takes at a high frequency."""
    return maximise(
        lambda base: function(_high_products(stencil, operator, base)).max(axis=1),
        _low_lines(stencil, operator),
        peaks=16,
    )[0]


def _high_products(
    stencil: ConstantStencil, operator: ConstantStencil, base: np.ndarray
) -> np.ndarray:
    angles = harmonic_angles(base, (2,) * operator.ndim)
    products = harmonic_symbol(stencil, angles) * harmonic_symbol(operator, angles)
    return products.reshape(len(base), -1)[:, 1:]


def _low_lines(stencil: ConstantStencil, operator: ConstantStencil) -> list[np.ndarray]:
    level = LevelModel(operator, (Sweep(stencil),), (), ("vertex",) * operator.ndim)
    return base_lines([level, LevelModel(operator)])


def sweep_of(smoother: Smoother, operator: ConstantStencil) -> tuple[Sweep, ...]:
    """One sweep with its omega: two half-sweeps for red-black."""
    stencil = full_coarsening_stencil(smoother, operator)
    weighted = stencil.scaled(smoother.omega or best_omega(smoother, operator))
    if isinstance(smoother, RedBlack):
        return Sweep(weighted, 0), Sweep(weighted, 1)
    return (Sweep(weighted),)


def with_omega(smoother: Any, omega: float | None) -> Smoother:
    check_smoother(smoother)
    return dataclasses.replace(smoother, omega=omega)


def hierarchy(
    smoother: Smoother,
    operator: ConstantStencil,
    sweeps: tuple[int, int],
    coarse_operator: str = "galerkin",
    centering: str = "vertex",
    depth: int = 2,
) -> list[LevelModel]:
    """`depth` levels, each with the smoother tuned to its own operator."""
    if not isinstance(sweeps, Sequence | np.ndarray) or len(sweeps) != 2:
        raise TypeError(f"sweeps is {sweeps!r}; give a pair (pre, post), such as (1, 1).")
    pre, post = (checked_count(count, "Each entry of sweeps", 0) for count in sweeps)
    check_choice(coarse_operator, "coarse_operator", ("galerkin", "rediscretized"))
    check_choice(centering, "centering", ("vertex", "cell"))
    transfers = (centering,) * operator.ndim
    levels = []
    for _ in range(depth - 1):
        sweep = sweep_of(smoother, operator)
        levels.append(LevelModel(operator, sweep * pre, sweep * post, transfers))
        is_galerkin = coarse_operator == "galerkin"
        operator = galerkin(operator, transfers) if is_galerkin else rediscretized(operator)
    return [*levels, LevelModel(operator)]


def checked_count(value: object, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number; got {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be {least} or more; got {value}.")
    return int(value)


def check_choice(value: object, name: str, choices: Sequence[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}; use {' or '.join(map(repr, choices))}.")
