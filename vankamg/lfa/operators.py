"""The operator that the caller asks to analyse: building it, and checking that it is elliptic."""

import cmath
import numbers
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..smoothers import (
    Optimal,
    Smoother,
    check_dimension,
    check_smoother,
    is_coupled,
    stencil_entries,
)
from ..stencil import ConstantStencil, Offset, laplacian_weights
from .exact import as_fraction
from .model import SystemOperator
from .scalar import ScalarOperator
from .search import maximise
from .stokes import StokesOperator
from .symbols import harmonic_angles

Spacing = float | Sequence[float]
Weights = Mapping[Any, Any] | ArrayLike


def checked_operator(
    smoother: Smoother,
    ndim: int,
    spacing: Spacing,
    shift: complex,
    operator: Weights | None,
) -> SystemOperator:
    """Return the operator that the arguments describe, which is Stokes's for a coupled smoother."""
    build = _stokes_operator if is_coupled(smoother) else elliptic_operator
    system = build(ndim, spacing, shift, operator)
    check_dimension(smoother if is_coupled(smoother) else check_smoother(smoother), ndim)
    A = system.stencil
    if isinstance(smoother, Optimal) and not (A.is_symmetric and A.is_real):
        raise ValueError(
            "vm.Optimal() needs a symmetric operator, and a real one; use vm.Vanka() instead."
        )
    return system


def operator_weights(
    ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> dict[Offset, Any]:
    """Return the caller's operator, or else the shifted Laplacian. Real weights are fractions."""
    if isinstance(ndim, bool) or not isinstance(ndim, numbers.Integral):
        raise TypeError(f"ndim is {ndim!r}; give the number of dimensions: 1, 2 or 3.")
    if ndim not in (1, 2, 3):
        raise ValueError(f"ndim is {ndim}; give 1, 2 or 3.")
    steps = _checked_spacing(checks.without_units(spacing, "spacing"), ndim)
    diagonal = _as_weight(shift, "shift")
    if operator is not None:
        if diagonal or set(steps) != {1}:
            raise ValueError("Give operator= alone: its weights hold the spacing and the shift.")
        return _checked_weights(operator, ndim)
    if not diagonal.imag and diagonal < 0:
        raise ValueError(
            f"shift is {shift}, so the operator is not elliptic; give 0 or more. For Helmholtz's "
            "equation, damp it with an imaginary part, as in shift=-k**2 * (1 - 0.5j)."
        )
    return laplacian_weights([step**-2 for step in steps], diagonal)


def elliptic_operator(
    ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> ScalarOperator:
    """Return the same operator in floats, provided that its symbol is positive away from zero.

    A complex symbol may lie in any other half of the plane.
    """
    weights = operator_weights(ndim, spacing, shift, operator)
    if not 1e-150 < (largest := max(map(abs, weights.values()))) < 1e150 and largest:
        raise ValueError("The operator's weights lie outside 1e-150 to 1e150; rescale it.")
    stencil = ConstantStencil.from_mapping(weights)
    if operator is not None:
        _require_elliptic(turned_upright(stencil))
    return ScalarOperator(stencil)


def _stokes_operator(
    ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> StokesOperator:
    if operator is not None:
        raise ValueError(
            "operator= is for scalar smoothers; a coupled one is analysed on Stokes's operator. "
            "Describe that with spacing= and shift=."
        )
    spacing = checks.without_units(spacing, "spacing")
    shift = checks.scalar(shift, "shift")
    if isinstance(shift, complex | float | int) and (shift.imag or shift.real < 0):
        raise ValueError(f"shift is {shift}; for Stokes flow give a real number, 0 or more.")
    if elliptic_operator(ndim, spacing, shift, None).stencil.ndim == 1:
        raise ValueError(
            "ndim is 1, where a velocity without divergence is constant, so a coupled smoother has "
            "nothing to smooth. Give 2 or 3, or a scalar smoother."
        )
    return StokesOperator(tuple(map(float, _checked_spacing(spacing, ndim))), float(shift.real))


def turned_upright(operator: ConstantStencil) -> ConstantStencil:
    """Multiply a complex operator by the phase that best turns its symbol to positive values."""
    if operator.is_real:
        return operator
    line = np.linspace(-np.pi, np.pi, 16, endpoint=False)[None]
    symbol = operator.symbol([line] * operator.ndim).ravel()
    symbol = symbol[np.abs(symbol) > 1e-12 * np.abs(symbol).max()]
    phases = np.exp(2j * np.pi * np.arange(360) / 360)
    return operator.scaled(phases[np.outer(phases, symbol / abs(symbol)).real.min(axis=1).argmax()])


def _require_elliptic(operator: ConstantStencil) -> None:
    ndim, rounding = operator.ndim, 1e-14 * np.abs(operator.weights).sum()
    line = np.linspace(-np.pi / 2, np.pi / 2, 8 * min(max(2, *operator.radius), 4) + 1)

    def least(first_harmonic: int) -> float:
        def negated(base: np.ndarray) -> np.ndarray:
            symbol = operator.symbol(harmonic_angles(base, (2,) * ndim))
            return -symbol.real.reshape(len(base), -1)[:, first_harmonic:].min(axis=1)

        return -maximise(negated, [line] * ndim, halvings=24)[0]

    if (lowest := least(0)) < -100 * rounding:
        raise ValueError(
            f"operator is not elliptic: its symbol falls to {lowest:.3g}, so it or a patch of it "
            "can be singular. Give one whose symbol is positive away from frequency zero, like "
            "{(-1,): -1, (0,): 2, (1,): -1}."
        )
    if least(1) <= rounding:
        raise ValueError(
            "operator is not elliptic: it is singular, with a symbol that vanishes at a high "
            "frequency, which no smoother can damp. Couple each point to its nearest neighbours "
            "along every axis, or add a shift."
        )


def _checked_spacing(spacing: Any, ndim: int) -> list[Fraction]:
    given = spacing if np.ndim(spacing) and isinstance(spacing, Iterable) else [spacing] * ndim
    steps = [as_fraction(step, "spacing") for step in given]
    if len(steps) != ndim or min(steps) <= 0:
        raise ValueError(
            f"spacing is {spacing!r}; give a positive number, or one for each of the {ndim} axes."
        )
    return steps


def _checked_weights(operator: Any, ndim: int) -> dict[Offset, Any]:
    if not (hasattr(operator, "items") or checks.is_sequence(operator) or np.ndim(operator)):
        raise TypeError(
            f"operator is {operator!r}; give a mapping of offset to weight, such as "
            "{(-1,): -1, (0,): 2, (1,): -1}, or a centred array, such as [-1, 2, -1]."
        )
    is_mapping = hasattr(operator, "items")
    given = dict(operator.items()) if is_mapping else checks.without_units(operator, "operator")
    entries = stencil_entries(given, "operator")
    if len(offset := next(iter(entries))) != ndim:
        raise ValueError(
            f"operator has the offset {offset} of dimension {len(offset)}, but ndim is "
            f"{ndim}. Give each offset one entry per axis, or an array with {ndim} axes."
        )
    return {offset: _as_weight(weight, f"operator[{offset}]") for offset, weight in entries.items()}


def _as_weight(value: Any, name: str) -> Any:
    value = checks.scalar(value, name)
    if not isinstance(value, complex):
        return as_fraction(value, name)
    if not cmath.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number.")
    return value if value.imag else as_fraction(value.real, name)
