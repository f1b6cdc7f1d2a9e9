"""What drives one solve: f, and the values on boundaries and in fixed cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...inputs.labels import Labels
from ...mesh.boundaries import BoundaryData, evaluate_alphas, evaluate_boundaries, read_conditions
from ...mesh.grid import HIGH, LOW, Grid, Values
from ...mesh.spans import THICK, THIN, Spans
from .medium import Medium

# Per axis, what the drop along each cut edge gains by ending on the surface, not at a fixed point.
# If there are spans, a last entry has what the value at each of their ends gains likewise.
Jumps = tuple[np.ndarray, ...]

_NOTHING = np.zeros(())
_PARTS: tuple[Callable[[Any], Any], ...] = (np.real, np.imag)
PART_NAMES = ("The real part of f", "The imaginary part of f")


class Sources(NamedTuple):
    """The data of one right-hand side."""

    f: np.ndarray  # shaped like this rank's cells, and perhaps the caller's own memory
    boundaries: BoundaryData
    fixed_values: Values
    jumps: Jumps = ()
    f_shape: checks.Shape = ()  # as it was given
    is_complex: bool = False  # whether the solution is, on any rank
    name: str = "f"  # for messages
    labels: Labels = ()  # of the problem's arrays and of these

    def without_f(self) -> "Sources":
        """Return the data that a solution may keep, since f is large and not ours."""
        return self._replace(f=_NOTHING)

    def parts(self) -> list["Sources"]:
        """Return the real parts of all the data, and then the imaginary parts."""
        return list(map(self._part, _PARTS, PART_NAMES))

    def _part(self, take: Callable[[Any], Any], name: str) -> "Sources":
        data = {key: take(each) for key, each in self.boundaries.items() if np.any(take(each))}
        jumps = tuple(map(take, self.jumps))
        return Sources(take(self.f), data, take(self.fixed_values), jumps, self.f_shape, name=name)

    def linearly(self, function: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
        """Return `function(sources, *arrays)`, for a linear function of real numbers only."""
        if not self.is_complex:
            return function(self, *arrays)
        parts = zip(self.parts(), _PARTS, strict=True)
        return joined(*(function(part, *map(take, arrays)) for part, take in parts))

    @property
    def precision(self) -> type[np.floating]:
        return result_type(self.f)


def result_type(array: np.ndarray) -> type[np.floating]:
    """Return the precision of a result: single for input in single, and otherwise double."""
    return np.float32 if array.dtype.type in (np.float32, np.complex64) else np.float64


def rounded(array: np.ndarray, precision: Any) -> np.ndarray:
    """Return the array in a precision, still complex if it was. It may be the array itself."""
    kind = np.promote_types(precision, np.complex64) if array.dtype.kind == "c" else precision
    return array.astype(kind, copy=False)


def joined(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    """Return the complex array with these parts."""
    with np.errstate(invalid="ignore"):  # a solid cell may hold anything
        return real + 1j * imaginary


def by_parts(function: Callable[[np.ndarray], np.ndarray], array: np.ndarray) -> np.ndarray:
    """Apply a linear function of float64 arrays to any array, real or complex."""
    if np.iscomplexobj(array):
        return joined(by_parts(function, array.real), by_parts(function, array.imag))
    return function(np.asarray(array, np.float64))


def read_new_boundaries(grid: Grid, medium: Medium, centering: str, bc: Any) -> BoundaryData:
    """Return the values in `bc`, whose kinds of condition must be the problem's."""
    pairs, kinds = read_conditions(bc, grid.ndim, centering)
    for index, (axis, boundaries) in enumerate(zip(grid.axes, kinds, strict=True)):
        if boundaries != axis.boundaries:
            raise ValueError(
                f"bc makes axis {index} {boundaries[LOW]}/{boundaries[HIGH]}, but the problem has "
                f"{axis.boundaries[LOW]}/{axis.boundaries[HIGH]}. Only the values can change; for "
                "other kinds of condition, make a new Poisson and Multigrid."
            )
    for boundary, alpha in evaluate_alphas(grid, pairs).items():
        if not np.array_equal(alpha, medium.alphas[boundary]):
            raise ValueError(
                f"bc has another alpha on a boundary of axis {boundary[0]} than the problem has. "
                "Only the values can change; for another alpha, make a new Poisson and Multigrid."
            )
    return evaluate_boundaries(grid, pairs)


def read_fixed_values(grid: Grid, medium: Medium, given: Any) -> tuple[Values, Jumps]:
    """Return u in the fixed cells. A function is also evaluated on a curved body's surface."""
    is_function, jumps = callable(given), []
    values = 0.0 if is_function else _read(given, grid.local_shape)
    if medium.fixed is None:
        if is_function or (values.any() if isinstance(values, np.ndarray) else values):
            raise ValueError("fixed_values is given, but no cell is fixed; pass fixed= too.")
    elif is_function:
        cells = np.nonzero(medium.fixed)
        inside = _sample(given, list(map(np.take, grid.coordinates, cells)))
        values = np.zeros(grid.local_shape, np.result_type(inside))
        values[cells] = inside
        for cuts in medium.bodies.cuts if medium.bodies else ():
            jumps.append(cuts.signs * (_sample(given, cuts.surface) - _sample(given, cuts.inside)))
    grid.require_finite(values, "fixed_values", medium.fixed)
    if medium.bodies and medium.bodies.spans is not None:
        jumps = jumps or [np.zeros(cuts.signs.shape) for cuts in medium.bodies.cuts]
        jumps.append(_at_ends(medium.bodies.spans, given if is_function else values))
    return values, tuple(jumps)


def _at_ends(spans: Spans, given: Any) -> np.ndarray:
    """Return the value at each end on a thin part, and the jump at each on a thick one."""
    is_thin, is_thick = spans.kinds == THIN, spans.kinds == THICK
    if isinstance(given, np.ndarray) and is_thin.any():
        raise ValueError(
            "fixed_values is an array, but the fixed body has parts between the points, where an "
            "array has no values. Give one number, or a function of the coordinates."
        )
    if not callable(given):
        return is_thin * (0.0 if isinstance(given, np.ndarray) else given)
    on_surface = _sample(given, spans.surface[:, is_thin | is_thick])
    at_points = _sample(given, spans.inside[:, is_thick])
    values = np.zeros(is_thin.shape, np.result_type(on_surface, at_points))
    values[is_thin | is_thick] = on_surface
    values[is_thick] -= at_points
    return values


def _read(values: Any, shape: checks.Shape) -> Any:
    return checks.number_or_array(values, "fixed_values", shape, may_be_complex=True)


def _sample(function: Any, points: Any) -> Values:
    name = "fixed_values"
    values = _read(checks.call(function, name, points), points[0].shape)
    if (bad := ~np.isfinite(np.broadcast_to(values, points[0].shape))).any():
        place = ", ".join(f"{line[bad.argmax()]:g}" for line in points)
        raise ValueError(f"{name} is not finite at ({place}); make it finite all over the body.")
    return values
