"""Level sets: as users write and combine them, and their values on a grid."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound
from .grid import Grid
from .surfaces import Surface

Function = Callable[..., Any]


@dataclass(frozen=True, eq=False)
class LevelSet(Compound):
    """A curved shape, for a `Body`, `fixed` or `active`. It lies where `phi <= 0`.

    `phi` is an array at the points, or a function of the coordinates. It should be smooth across
    the surface, as a signed distance is. A function is also searched between the points, so its
    shape may be thinner than a cell. `a | b` is a union, `a & b` an intersection, and `~a` the
    outside.

    Examples:
        >>> ring = LevelSet(lambda r: r - 3.0) & ~LevelSet(lambda r: r - 1.0)
        >>> ring.phi(np.array([0.0, 2.0, 5.0]))
        array([ 1., -1.,  2.])
    """

    phi: ArrayLike | Callable[..., ArrayLike]

    __array_ufunc__ = None  # so that NumPy leaves `mask & level_set` to us

    def __or__(self, other: LevelSet) -> LevelSet:
        return _combined("minimum", self, other)

    def __and__(self, other: LevelSet) -> LevelSet:
        return _combined("maximum", self, other)

    def __invert__(self) -> LevelSet:
        return _combined("negative", self)

    __ror__, __rand__ = __or__, __and__


@dataclass(frozen=True, eq=False)
class _Mixed(Compound):
    """A combination of functions and arrays, or of labelled arrays, which waits for a grid."""

    operation: str
    parts: tuple[Any, ...]


def _combined(operation: str, *shapes: Any) -> LevelSet:
    if not all(isinstance(shape, LevelSet) for shape in shapes):
        raise TypeError(
            "A LevelSet combines only with another. Give a mask as a vm.Body of its own, or make "
            "the level set a mask, with phi <= 0."
        )
    # One flat list, since a chain of many unions would be too deep to evaluate.
    parts = tuple(part for shape in shapes for part in _parts_of(shape.phi, operation))
    if all(map(callable, parts)):
        return LevelSet(functools.partial(_evaluate, operation, parts))
    if all(type(part) is np.ndarray for part in parts):
        return LevelSet(_evaluate(operation, parts))
    return LevelSet(_Mixed(operation, parts))  # type: ignore[arg-type]


def _parts_of(phi: Any, operation: str) -> tuple[Any, ...]:
    own, parts = None, ()
    if isinstance(phi, _Mixed):
        own, parts = phi.operation, phi.parts
    elif isinstance(phi, functools.partial) and phi.func is _evaluate:
        own, parts = phi.args
    return parts if own == operation != "negative" else (phi,)


def _evaluate(operation: str, parts: Sequence[Any], *points: np.ndarray) -> Any:
    values = (checks.call(each, "phi", points) if callable(each) else each for each in parts)
    arrays, ufunc = (_numbers(each, "phi") + 0.0 for each in values), getattr(np, operation)
    return ufunc(next(arrays)) if len(parts) == 1 else functools.reduce(ufunc, arrays)


def _has_function(phi: Any) -> bool:
    return any(map(_has_function, phi.parts)) if isinstance(phi, _Mixed) else callable(phi)


def is_searchable(shape: Any) -> bool:
    """Return whether the argument is a level set that is known between the grid's points."""
    return isinstance(shape, LevelSet) and _has_function(shape.phi)


def read_level_set(
    grid: Grid, shape: Any, name: str, points: Sequence[np.ndarray] = ()
) -> np.ndarray | None:
    """Return phi at this rank's points, or None if the argument is no level set.

    A caller who reads many may pass the mesh of those `points`, so that it is made only once.
    """
    if not isinstance(shape, LevelSet):
        return None
    if isinstance(phi := shape.phi, _Mixed):
        parts = [read_level_set(grid, LevelSet(each), name, points) for each in phi.parts]
        return _evaluate(phi.operation, parts)
    name = f"{name}'s phi"
    if callable(phi):
        phi = checks.call(phi, name, points or np.meshgrid(*grid.coordinates, indexing="ij"))
    values = checks.number_or_array(_numbers(phi, name), name, grid.local_shape, broadcast=True)
    grid.require_finite(values, name)
    return np.broadcast_to(values, grid.local_shape)


def as_function(grid: Grid, phi: Any) -> Function:
    """Return a checked phi as a function. An array is interpolated, which is collective."""
    if callable(phi):
        return phi
    if isinstance(phi, _Mixed):
        parts = [as_function(grid, each) for each in phi.parts]
        return functools.partial(_evaluate, phi.operation, parts)
    from scipy.interpolate import RegularGridInterpolator

    ours = np.broadcast_to(checks.real_array(phi, "phi"), grid.local_shape).astype(float)
    values, lines = np.concatenate(grid.comm.gather(ours)), []
    for axis, line in enumerate(grid.axes):
        places = line.coordinates
        if line.periodic or line.size == 1:
            period = line.length or line.spacing
            places = np.r_[places[-1] - period, places, places[0] + period]
            values = values.take(range(-1, line.size + 1), axis, mode="wrap")
        lines.append(places)
    interpolate = RegularGridInterpolator(lines, values, bounds_error=False, fill_value=None)
    return lambda *points: interpolate(np.stack(points, -1))


def surface_of(grid: Grid, shape: Any, phi: np.ndarray | None, name: str) -> Surface | None:
    """Return the surface of a level set with these values, if it can be searched."""
    with grid.comm.guard() as shared:
        shared[f"Whether {name}'s phi is a function"] = is_searchable(shape)
    if phi is None or not is_searchable(shape):
        return None
    function = as_function(grid, shape.phi)
    with grid.comm.guard():
        return Surface(grid, function, phi, f"{name}'s phi")


def _numbers(phi: Any, name: str) -> np.ndarray:
    if (values := checks.real_array(phi, name)).dtype == bool:
        raise TypeError(f"{name} is boolean; give a signed distance, or pass the mask by itself.")
    return values
