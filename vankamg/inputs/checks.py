"""Checks of users' arguments. Each error names the argument and the way out."""

import contextlib
import inspect
import itertools
import math
import numbers
import operator
import os
import sys
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .units import holds_objects, without_units

Shape = tuple[int, ...]

_PACKAGE = __name__.partition(".")[0]
OTHER_SOLVERS = "assemble its matrix, and use scipy.sparse.linalg.spsolve, or pyamg with vm.amg"
INDEFINITE = (
    "A negative real part can make the problem indefinite, as Helmholtz's is. If that is meant, "
    + OTHER_SOLVERS
)
_WELL = (
    "For eigenmodes of an attractive well, add a constant to the shift so that none of it is "
    "negative, and subtract that constant from the values"
)
_EVALUATE = (
    "Pass its values at the points: function(*np.meshgrid(*problem.coordinates, indexing='ij')), "
    "where problem is a vm.Poisson with the same grid and boundary conditions"
)
# How to get numbers from images, solutions, sparse matrices and so on, by an attribute of theirs.
_WAYS_TO_NUMBERS = {
    "array": "its .array",
    "u": "its .u",
    "toarray": "its .toarray()",
    "__next__": "list(values)",
    "__float__": "float(value)",
}


def warn(message: str) -> None:
    """Issue a UserWarning that points at the first caller outside the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def scalar(value: Any, name: str) -> Any:
    """Return the number in a quantity or an array of no dimensions, and anything else as it is."""
    value = without_units(value, name)
    if not isinstance(value, np.ndarray | np.complexfloating) or value.ndim:
        return value
    if _is_masked(value):
        raise ValueError(f"{name} is masked; give a number.")
    return value.item()


def number(value: Any, name: str, *, positive: bool = False) -> float:
    """Return a finite real number that is at least zero or, if `positive`, above it."""
    if type(value) not in (float, int):
        value = scalar(value, name)
    if isinstance(value, complex):
        raise _complex_error(name)
    if not isinstance(value, (float, numbers.Real)):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not 0 <= float(value) < math.inf or (positive and value == 0):
        bound = "above zero" if positive else "that is not negative"
        raise ValueError(f"{name} is {value}; give a finite number {bound}.")
    return float(value)


def number_or_complex(value: Any, name: str) -> float | complex:
    """Do as `number`, but allow any finite number with an imaginary part."""
    if not isinstance(value := scalar(value, name), complex):
        return number(value, name)
    finite(np.asarray(value), name)
    return value if value.imag else number(value.real, name)


def whole_number(value: Any, name: str, least: int) -> int:
    value = value if type(value) is int else scalar(value, name)
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} is {value}; give a whole number of at least {least}.")
    return operator.index(value)


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def sweep_pair(value: Any, *, allow_none: bool = False) -> tuple[int, int]:
    """Return the sweeps before and after the coarse correction; (0, 0) needs `allow_none`."""
    if not is_sequence(value) or len(value) != 2:
        raise TypeError(f"sweeps is {value!r}; give a pair (pre, post), such as (1, 1).")
    pre, post = (whole_number(count, "Each entry of sweeps", 0) for count in value)
    if pre + post == 0 and not allow_none:
        raise ValueError("sweeps is (0, 0), which never converges; give at least one sweep.")
    return pre, post


def choice(value: Any, name: str, choices: Collection[str | None]) -> Any:
    if not isinstance(value, str | None) or value not in choices:
        raise ValueError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}.")
    return value


def axis_index(axis: Any, ndim: int) -> int:
    if axis is None or isinstance(axis, str) or is_sequence(axis):
        raise TypeError(
            f"axis must be one whole number from 0 to {ndim - 1}, not {axis!r}. For several axes, "
            "make one call for each."
        )
    if whole_number(axis, "axis", -ndim) >= ndim:
        raise ValueError(f"axis is {axis}, but the grid has {ndim} axes; use 0 to {ndim - 1}.")
    return int(axis) % ndim


def grid_shape(shape: Any) -> Shape:
    sizes = tuple(shape) if is_sequence(shape) else (shape,)
    if not 1 <= len(sizes) <= 3:
        raise ValueError(f"shape has {len(sizes)} dimensions; the grid must have 1, 2 or 3.")
    return tuple(whole_number(size, f"Each entry of shape {sizes}", 1) for size in sizes)


def lengths(value: Any, name: str, ndim: int) -> list[float]:
    """Return one positive number per axis, from one number for all axes or one for each."""
    value = without_units(value, name)
    values = list(value) if is_sequence(value) else [value] * ndim
    if len(values) != ndim:
        raise ValueError(f"{name} has {len(values)} entries; give one number, or {ndim}.")
    steps = [number(entry, name, positive=True) for entry in values]
    if not 1e-70 <= min(steps) <= max(steps) <= 1e70:
        raise ValueError(f"{name} is {value}, whose square is out of range; use other units.")
    return steps


def is_sequence(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return not isinstance(value, (str, float)) and isinstance(value, (tuple, list, Sequence))


def real_array(value: Any, name: str, shape: Shape | None = None) -> np.ndarray:
    """Return the value as an array of real numbers, not copied and not converted.

    Masked entries become NaN, which `finite` refuses wherever they matter.
    """
    return array_of("biuf", value, name, shape)


def number_array(value: Any, name: str, shape: Shape | None = None) -> np.ndarray:
    """Do as `real_array`, but allow complex numbers."""
    return array_of("biufc", value, name, shape)


def number_or_array(
    value: Any, name: str, shape: Shape, *, broadcast: bool = False, may_be_complex: bool = False
) -> Any:
    """Return a number, or a C-ordered copy of an array, in double precision."""
    array = (number_array if may_be_complex else real_array)(value, name)
    kind = complex if array.dtype.kind == "c" else float
    if array.ndim == 0:
        return kind(array)
    if array.shape != shape:
        if not (broadcast and broadcasts(array.shape, shape)):
            hint = ", with 1 for any axis along which it does not vary" * broadcast
            raise ValueError(
                f"{name} has shape {array.shape}; give a number or shape {shape}{hint}."
            )
        array = np.broadcast_to(array, shape)
    return np.array(array, dtype=kind, order="C")


def broadcasts(given: Shape, shape: Shape) -> bool:
    """Return whether an array may stand for one of `shape`.

    It needs every axis or none, since a 1D array could be meant for any of them.
    """
    sizes = zip(given, shape, strict=False)
    return len(given) in (0, len(shape)) and all(size in (1, full) for size, full in sizes)


def call(function: Callable[..., Any], name: str, points: Sequence[np.ndarray]) -> Any:
    """Call a user's function of the coordinates."""
    try:
        with contextlib.suppress(ValueError):  # some built-in functions have no signature
            inspect.signature(function).bind(*points)
    except TypeError:
        raise TypeError(
            f"{name} is a function, which must take one argument per axis ({len(points)})."
        ) from None
    return function(*points)


def mask(value: Any, name: str, shape: Shape) -> np.ndarray:
    """Return a C-ordered copy of a boolean array."""
    array, masked = _array_and_mask(value, name)
    if array.dtype.kind not in "biufc":
        raise TypeError(
            f"{name} must be a boolean array, but {_instead(value, array)}. Then pass a "
            f"comparison, such as {name}=values > 0."
        )
    if array.dtype != bool:
        raise TypeError(
            f"{name} must be a boolean array, but its type is {array.dtype}. "
            f"Pass a comparison, such as {name}=image > 0, or a vm.LevelSet."
        )
    if masked is not None:
        raise ValueError(
            f"{name} has masked entries, which are neither True nor False. Say what they stand "
            "for, with .filled(False) or .filled(True)."
        )
    return np.array(real_array(array, name, shape), order="C")


def first_index(flags: np.ndarray, offset: Shape = ()) -> Shape:
    """Return the index of the first True, plus the global index of the array's first entry."""
    index = map(int, np.unravel_index(np.argmax(flags), flags.shape))
    return tuple(map(sum, itertools.zip_longest(index, offset, fillvalue=0)))


def finite(
    values: float | np.ndarray,
    name: str,
    where: np.ndarray | None = None,
    *,
    offset: Shape = (),
    signed: bool = True,
) -> None:
    """Raise at the first NaN, infinity or (unless `signed`) negative value in the mask `where`."""
    if isinstance(values, float) and 0 <= values < math.inf:
        return
    values = np.asarray(values)
    if values.size == 0:
        return
    if values.dtype.kind == "c":
        for part in (values.real, values.imag):
            finite(part, name, where, offset=offset)
        return
    least, most = values.min(), values.max()
    if np.isfinite(least) and np.isfinite(most) and (signed or least >= 0):
        return
    bad = ~np.isfinite(values) if signed else ~np.isfinite(values) | (values < 0)
    if where is not None and values.ndim:
        bad &= where
    if bad.any():
        place = f" at index {first_index(bad, offset)}" if values.ndim else ""
        found = values.flat[np.argmax(bad)]
        wanted = "a finite number" if signed else "a finite number that is not negative"
        if np.isnan(found):
            found, wanted = "NaN", f"{wanted} (a masked entry counts as NaN; use .filled(value))"
        elif name == "shift" and found < 0:
            wanted += f". {INDEFINITE}. {_WELL}"
        raise ValueError(f"{name} is {found}{place}; give {wanted}.")


def array_of(kinds: str, value: Any, name: str, shape: Shape | None = None) -> np.ndarray:
    """Return the value as an array, whose dtype must be of one of these NumPy kinds."""
    array, masked = _array_and_mask(value, name)
    if array.dtype.kind not in kinds:
        if array.dtype.kind == "c":
            raise _complex_error(name)
        wanted = "real numbers" + " or complex ones" * ("c" in kinds)
        raise TypeError(f"{name} must hold {wanted}, but {_instead(value, array)}.")
    if shape is not None and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}; give an array of shape {shape}.")
    return array if masked is None else np.where(masked, np.nan, array)


def _instead(value: Any, array: np.ndarray) -> str:
    """Say what was given in place of numbers, and how to get numbers from it."""
    if array.ndim:
        odd = next((each for each in array.flat if not isinstance(each, numbers.Number)), 0)
        if callable(odd):
            return f"it holds a function. {_EVALUATE}"
        if array.dtype == object and not isinstance(odd, numbers.Number | str):
            return f"it holds {odd!r:.40}. Put a number in its place"
        return f"its type is {array.dtype}. If it holds numbers, pass np.asarray(values, float)"
    found = f"it is of type {type(value).__name__}"
    if callable(value) and not hasattr(value, "shape"):
        return f"it is a function. {_EVALUATE}"
    if isinstance(value, str | os.PathLike):
        return f"it is {value!r}. Pass a number or an array; for a file, vm.read(path).array"
    if isinstance(value, Mapping):
        return f"{found}. Pass one of its arrays, as values[name]"
    for attribute, way in _WAYS_TO_NUMBERS.items():
        if hasattr(value, attribute):
            return f"{found}. Pass {way}"
    return f"{found}. Pass a number or an array"


def _array_and_mask(value: Any, name: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the bare array, and which of its entries are masked if any is."""
    if type(value) in (np.ndarray, float):
        return np.asarray(value), None
    value = without_units(value, name)
    try:
        if not _is_masked(value):
            return np.asarray(value), None
        return _split_mask(value)
    except ValueError as error:
        raise ValueError(f"{name} is not a rectangular array: {error}") from None


def _is_masked(value: Any) -> bool:
    if holds_objects(value):
        return any(map(_is_masked, value))
    return hasattr(type(value), "filled") and bool(np.ma.is_masked(value))


def _split_mask(value: Any) -> tuple[np.ndarray, np.ndarray]:
    if holds_objects(value):  # NumPy drops the masks of arrays in a list
        arrays, masks = zip(*map(_split_mask, value), strict=True)
        return np.array(arrays), np.array(masks)
    return np.asarray(value), np.broadcast_to(np.ma.getmask(value), np.shape(value))


def _complex_error(name: str) -> TypeError:
    return TypeError(
        f"{name} is complex, but must be real here. If its imaginary part is zero, pass its .real."
    )
