"""Complex coefficients, shifts and alphas, and the real medium that preconditions them.

If their phases lie within a right angle of each other, so do those of conductances in series, and
of every product `conj(p) . A p`. So none of these can vanish, and nothing resonates. The real
medium has each value's component along the middle phase. That is within a small factor of its
modulus, whatever the contrasts.
"""

import cmath
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.boundaries import BoundaryData, boundary_name
from ...mesh.decomposition import without
from ...mesh.grid import Grid, Values
from .medium import Given, Medium, with_one_seam

_ROUNDING = 4  # in units of the last place: exp(1j * pi / 2) misses the axis by about one


class _Value(NamedTuple):
    number: complex
    rounding: float
    text: str  # its name, number and place


def complex_media(
    grid: Grid, given: Given, alphas: BoundaryData, moduli: Medium
) -> tuple[Medium, Medium]:
    """Return the complex medium and the real one, from a checked one of the values' moduli."""
    found: list[_Value] = []

    def read(array: np.ndarray, name: str, sizes: Values, axis: int | None) -> Any:
        values: Any
        if array.ndim and array.dtype.kind == "c":
            values = with_one_seam(grid, np.where(sizes, array, np.complex128(0)), axis)
        else:
            values = complex(array) if array.dtype.kind == "c" else sizes
        found.extend(_outermost(values, name, grid.offset, array.dtype))
        return values

    count = len(given.arrays) - 1
    sizes, axes = [*moduli.k[:count], moduli.shift], [*map(given.face_axis, range(count + 1))]
    with grid.comm.guard():
        *k, shift = map(read, given.arrays, given.names, sizes, axes)
    for (axis, side), alpha in alphas.items():
        name, offset = boundary_name("alpha", axis, side), without(grid.offset, axis) * (axis >= 0)
        found += _outermost(alpha, name, offset, np.dtype(float))
    if any(boundary.alpha for axis in grid.axes for boundary in axis.boundaries):
        found.append(_Value(1.0, 0.0, "Robin's alpha is real"))
    middle = _middle_phase([each for theirs in grid.comm.gather(found) for each in theirs])

    def real(values: Any) -> Values:
        # Beside real values, the middle phase has a real part of 1, so those stay as they are.
        is_complex = np.iscomplexobj(values)
        return values.real * middle.real + values.imag * middle.imag if is_complex else values

    def filled(values: Any, axis: int | None) -> Values:
        if not isinstance(values, complex):
            return values
        is_open = True if axis is not None or moduli.active is None else moduli.active
        return np.full(grid.face_shape(axis), values) * is_open

    repeats, real_alphas = grid.ndim // count, {key: real(each) for key, each in alphas.items()}
    *full_k, full_shift = map(filled, [*k, shift], axes)
    return (
        replace(moduli, k=tuple(full_k) * repeats, shift=full_shift, alphas=alphas),
        replace(moduli, k=tuple(map(real, k)) * repeats, shift=real(shift), alphas=real_alphas),
    )


def widest_pair(values: np.ndarray) -> tuple[int, int, float]:
    """Return the flat indices of the two values that are furthest apart in phase, and the angle.

    Zeros do not count. If the angle exceeds a right angle, another pair's may be wider still.
    """
    phases, counts = np.angle(values).ravel(), values.ravel() != 0
    one = other = int(counts.argmax())
    for _ in range(2):
        angles = (math.pi - np.abs(math.pi - np.abs(phases - phases[other]))) * counts
        one, other = other, int(angles.argmax()) if angles.any() else other
    return one, other, float(angles[other])


def _outermost(values: Any, name: str, offset: checks.Shape, given: np.dtype) -> list[_Value]:
    array, found = np.asarray(values), []
    rounding = _ROUNDING * float(np.finfo(given if given.kind == "c" else float).eps)
    for flat in widest_pair(array)[:2] if array.any() else ():
        index = tuple(
            int(i) + first
            for i, first in zip(np.unravel_index(flat, array.shape), offset, strict=False)
        )
        text = f"{name} is {array.flat[flat]:g}" + f" at index {index}" * bool(index)
        found.append(_Value(complex(array.flat[flat]), rounding, text))
    return found


def _middle_phase(values: list[_Value]) -> complex:
    """Return a number of the middle phase whose greater part is 1, or raise if there is none."""
    if not values:
        return 1.0
    first, second, angle = widest_pair(np.array([each.number for each in values]))
    pair = values[first], values[second]
    if angle > math.pi / 2 + pair[0].rounding + pair[1].rounding:
        is_negative = [each.number.real < -each.rounding * abs(each.number) for each in pair]
        one, other = sorted(pair, key=lambda each: each.number.imag, reverse=True)
        advice = (
            "If they follow two conventions for time, conjugate one, so that their imaginary parts "
            f"have one sign; if the problem can resonate, {checks.OTHER_SOLVERS}"
        )
        raise ValueError(
            f"{one.text}, but {other.text}. Phases must lie within a right angle of each other. "
            f"{checks.INDEFINITE if any(is_negative) else advice}."
        )
    middle = sum(cmath.rect(1.0, cmath.phase(each.number)) for each in pair)
    return middle / max(abs(middle.real), abs(middle.imag))
