"""The operator under analysis: building it, checking it, and coarsening it."""

import cmath
import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from operator import index
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..problem import checks
from ..smoothers import stencil_entries
from ..stencil import FURTHEST_OFFSET, ConstantStencil, Offset
from .harmonics import harmonic_angles
from .search import maximise
from .symbols import harmonic_symbol

Spacing = float | Sequence[float]
Weights = Mapping[Any, Any] | ArrayLike

_INTERPOLATION = {"vertex": np.array([1, 2, 1]) / 2, "cell": np.array([1, 3, 3, 1]) / 4}


def operator_weights(
    ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> dict[Offset, Any]:
    """The caller's operator, or else the Laplacian plus the shift: fractions, where it is real."""
    if isinstance(ndim, bool) or not isinstance(ndim, numbers.Integral):
        raise TypeError(f"ndim is {ndim!r}; give the number of dimensions: 1, 2 or 3.")
    if ndim not in (1, 2, 3):
        raise ValueError(f"ndim is {ndim}; give 1, 2 or 3.")
    steps = checked_spacing(checks.without_units(spacing, "spacing"), ndim)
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
    weights = {(0,) * ndim: diagonal + sum(2 / step**2 for step in steps)}
    for unit, step in zip(np.eye(ndim, dtype=int), steps, strict=True):
        weights[tuple(unit.tolist())] = weights[tuple((-unit).tolist())] = -1 / step**2
    return weights


def elliptic_operator(
    ndim: int, spacing: Spacing, shift: complex, operator: Weights | None
) -> ConstantStencil:
    """The same operator as a stencil, refused unless its symbol is positive away from zero.

    A complex symbol may lie in any other half of the plane.
    """
    weights = operator_weights(ndim, spacing, shift, operator)
    if not 1e-150 < (largest := max(map(abs, weights.values()))) < 1e150 and largest:
        raise ValueError("The operator's weights lie outside 1e-150 to 1e150; rescale it.")
    stencil = ConstantStencil.from_mapping(
        {offset: complex(weight) for offset, weight in weights.items()}
    )
    if operator is not None:
        _require_elliptic(stencil if stencil.is_real else turned_upright(stencil))
    return stencil


def galerkin(operator: ConstantStencil, transfers: Sequence[str | None]) -> ConstantStencil:
    """The stencil of R A P on the next coarser level."""
    weights = operator.weights
    for axis, transfer in enumerate(transfers):
        if transfer:
            there_and_back = np.convolve(_INTERPOLATION[transfer], _INTERPOLATION[transfer]) / 2
            wide = np.apply_along_axis(np.convolve, axis, weights, there_and_back)
            width = wide.shape[axis]
            weights = wide.take(range(width // 2 % 2, width, 2), axis)
    return ConstantStencil(weights)


def rediscretized(operator: ConstantStencil) -> ConstantStencil:
    """The same scheme on twice the spacing, for a differential operator of second order."""
    weights = operator.weights
    distances = ((np.indices(weights.shape).T - operator.radius).T ** 2).sum(axis=0)
    if (
        len(operator) > 1
        and abs((distances * weights).sum()) < 1e-9 * abs(distances * weights).sum()
    ):
        raise ValueError(
            "operator is not of second order, so its stencil does not say how to rediscretise "
            "it. Use coarse_operator='galerkin'."
        )
    # The even part scales with 1/h^2 and the odd part with 1/h; the shift stays.
    coarse = (weights + np.flip(weights)) / 8 + (weights - np.flip(weights)) / 4
    coarse[operator.radius] += 0.75 * math.fsum(weights.real.flat)
    if not operator.is_real:
        coarse[operator.radius] += 0.75j * math.fsum(weights.imag.flat)
    return ConstantStencil(coarse)


def turned_upright(operator: ConstantStencil) -> ConstantStencil:
    """Times the phase that leaves its symbol furthest from the left half of the plane."""
    line = np.linspace(-np.pi, np.pi, 16, endpoint=False)[None]
    symbol = harmonic_symbol(operator, [line] * operator.ndim).ravel()
    symbol = symbol[np.abs(symbol) > 1e-12 * np.abs(symbol).max()]
    phases = np.exp(2j * np.pi * np.arange(360) / 360)
    return operator.scaled(phases[np.outer(phases, symbol / abs(symbol)).real.min(axis=1).argmax()])


def _require_elliptic(operator: ConstantStencil) -> None:
    ndim, rounding = operator.ndim, 1e-14 * np.abs(operator.weights).sum()
    line = np.linspace(-np.pi / 2, np.pi / 2, 8 * min(max(2, *operator.radius), 4) + 1)

    def least(first_harmonic: int) -> float:
        def negated(base: np.ndarray) -> np.ndarray:
            symbol = harmonic_symbol(operator, harmonic_angles(base, (2,) * ndim))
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


def checked_spacing(spacing: Spacing, ndim: int) -> list[Fraction]:
    given = (
        list(spacing) if np.ndim(spacing) and isinstance(spacing, Iterable) else [spacing] * ndim
    )
    steps = [as_fraction(step, "spacing") for step in given]
    if len(steps) != ndim or min(steps) <= 0:
        raise ValueError(
            f"spacing is {spacing!r}; give a positive number, or one for each of the {ndim} axes."
        )
    return steps


def _checked_weights(operator: Any, ndim: int) -> dict[Offset, Any]:
    example = "a mapping of offset to weight, such as {(-1,): -1, (0,): 2, (1,): -1}"
    example += ", or a centred array, such as [-1, 2, -1]"
    if not hasattr(operator, "items") and (checks.is_sequence(operator) or np.ndim(operator)):
        operator = stencil_entries(checks.without_units(operator, "operator"), "operator")
    try:
        entries = {
            tuple(map(index, offset if isinstance(offset, Iterable) else [offset])): weight
            for offset, weight in operator.items()
        }
    except (AttributeError, TypeError):
        raise TypeError(f"operator is {operator!r}; give {example}.") from None
    if not entries:
        raise ValueError(f"operator is empty; give {example}.")
    for offset in entries:
        if len(offset) != ndim:
            raise ValueError(
                f"operator has the offset {offset} of dimension {len(offset)}, but ndim is "
                f"{ndim}. Give each offset one entry per axis, or an array with {ndim} axes."
            )
        if max(map(abs, offset)) > FURTHEST_OFFSET:
            raise ValueError(
                f"operator has the offset {offset}; keep within {FURTHEST_OFFSET} points."
            )
    return {offset: _as_weight(weight, f"operator[{offset}]") for offset, weight in entries.items()}


def _as_weight(value: Any, name: str) -> Any:
    value = checks.scalar(value, name)
    if not isinstance(value, complex):
        return as_fraction(value, name)
    if not cmath.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number.")
    return value if value.imag else as_fraction(value.real, name)


def as_fraction(value: Any, name: str) -> Fraction:
    """The fraction that a number stands for: 0.1 is 1/10, and 1 / 3 is 1/3."""
    value = checks.scalar(checks.without_units(value, name), name)
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, numbers.Real):
        raise TypeError(f"{name} is {value!r}; give a real number.")
    if not math.isfinite(value):
        raise ValueError(f"{name} is {value}; give a finite number.")
    simple = Fraction(float(value)).limit_denominator(10**6)
    return simple if float(simple) == float(value) else Fraction(repr(float(value)))
