"""The values of u in fixed cells and on fixed surfaces: of `fixed`, of bodies and of contacts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.bodies import FIXED, Body
from ...mesh.boundaries import BoundaryData
from ...mesh.grid import Grid, Values, layer
from ...mesh.spans import THICK, THIN
from .medium import Medium

# Per axis, what the drop along each cut edge gains by ending on the surface, not at a fixed point.
# If there are spans, a last entry has what the value at each of their ends gains likewise.
Jumps = tuple[np.ndarray, ...]


class FixedValues(NamedTuple):
    values: Values = 0.0  # which count only in the fixed cells
    jumps: Jumps = ()


def read_fixed_values(grid: Grid, medium: Medium, given: Any, number: int = FIXED) -> FixedValues:
    """Return u in one body. A function is also evaluated on a curved body's surface."""
    owners, is_function = medium.owners, callable(given)
    name = "fixed_values" if number == FIXED else f"{owners.roles[number].name}'s value"
    values = 0.0 if is_function else _read(given, name, grid.local_shape)
    if not owners.is_given[number]:
        if is_function or (values.any() if isinstance(values, np.ndarray) else values):
            raise ValueError("fixed_values is given, but no cell is fixed; pass fixed= too.")
        return FixedValues(values)
    assert owners.points is not None
    jumps = _no_jumps(medium)
    if is_function:
        cells = np.nonzero(owners.points == number)
        inside = sample(given, name, grid.points_at(cells))
        values = np.zeros(grid.local_shape, np.result_type(inside))
        values[cells] = inside
        for axis, cuts in enumerate(medium.curved.cuts if medium.curved else ()):
            which = owners.cuts[axis] == number
            outer, inner = (sample(given, name, at[:, which]) for at in (cuts.surface, cuts.inside))
            jumps[axis] = _scattered(which, cuts.signs[which] * (outer - inner))
    grid.require_finite(values, name, owners.points == number if np.ndim(values) else None)
    if len(jumps) > grid.ndim:
        jumps[-1] = _at_ends(medium, number, name, given if is_function else values)
    return FixedValues(values, tuple(jumps) if is_function or len(jumps) > grid.ndim else ())


def of_bodies(grid: Grid, medium: Medium, bodies: Sequence[Body], own: FixedValues) -> FixedValues:
    """Return the values of `fixed` with those of the bodies. A floating body has zero."""
    each = (
        (number, read_fixed_values(grid, medium, getattr(body.condition, "value", 0.0), number))
        for number, body in enumerate(bodies, FIXED + 1)
        if medium.owners.roles[number].is_fixed
    )
    return replaced(medium, own, each)


def replaced(medium: Medium, old: FixedValues, new: Any) -> FixedValues:
    """Return fixed values with others in some bodies, given pairs of a number and its values."""
    (values, jumps), owners = old, medium.owners
    for number, (inside, on_surface) in new:
        assert owners.points is not None
        kind = np.result_type(values, inside)
        if values is old.values or kind != np.result_type(values):
            values = np.array(np.broadcast_to(values, owners.points.shape), kind)
        np.copyto(values, inside, where=owners.points == number)  # type: ignore[arg-type]
        if jumps or on_surface:
            none, whose = _no_jumps(medium), [*owners.cuts, owners.ends]
            parts = zip(whose, on_surface or none, jumps or none, strict=False)
            jumps = tuple(np.where(each == number, ours, theirs) for each, ours, theirs in parts)
    return FixedValues(values, jumps)


def raised(medium: Medium, old: FixedValues, amounts: np.ndarray) -> FixedValues:
    """Return fixed values with a constant added in each body, given one for each number."""
    (values, jumps), owners = old, medium.owners
    if medium.curved is not None and (spans := medium.curved.spans) is not None:
        *on_cuts, at_ends = jumps or _no_jumps(medium)
        jumps = (*on_cuts, at_ends + amounts[owners.ends] * (spans.kinds == THIN))
    return FixedValues(values + amounts[owners.points], jumps)


def with_contacts(grid: Grid, medium: Medium, old: FixedValues, data: BoundaryData) -> FixedValues:
    """Return fixed values with those of the points that lie on a side's Dirichlet part."""
    if not medium.pinned:
        return old
    kind = np.result_type(old.values, *(data.get(key, 0.0) for key in medium.pinned))
    values = np.array(np.broadcast_to(old.values, grid.local_shape), kind)
    for key, points in medium.pinned.items():
        np.copyto(values[layer(*key)], data.get(key, 0.0), where=points)
    return old._replace(values=values)


def require_apart(grid: Grid, medium: Medium, fixed: FixedValues) -> None:
    """Raise if bodies touch that are at different values, between which the flow is infinite."""
    owners = medium.owners

    def mean_and_spread(number: int) -> tuple[Any, float]:
        values = np.broadcast_to(fixed.values, grid.local_shape)[owners.points == number]
        if medium.curved is not None and (spans := medium.curved.spans) is not None:
            is_thin = (owners.ends == number) & (spans.kinds == THIN)
            values = np.append(values, fixed.jumps[-1][is_thin])
        mean = grid.comm.total(values.sum()) / max(grid.comm.total(values.size), 1)
        return mean, grid.comm.largest(float(np.abs(values - mean).max(initial=0.0)))

    for pair in owners.touching:
        one, other = (owners.roles[number] for number in pair)
        fault = "which a floating body may not"
        if not (one.is_floating or other.is_floating):
            # Values that vary may meet anywhere in their ranges.
            (low, below), (high, above) = map(mean_and_spread, pair)
            if abs(high - low) <= 2 * (below + above) + 1e-12 * abs(high):
                continue
            fault = f"but are at different values, {low:g} and {high:g}"
        raise ValueError(
            f"{one.name} and {other.name} touch, {fault}. If they are one conductor, make them one "
            "Body, with |. If not, leave a gap, or put a solid between them. A gap of less than a "
            "cell needs level sets that are functions."
        )


def sample(function: Any, name: str, points: Any, signed: bool = True) -> Values:
    """Return a user's function at some positions, which have a row for each axis."""
    if not points.size:
        return 0.0
    values = _read(checks.call(function, name, list(points)), name, points[0].shape)
    each = np.broadcast_to(values, points[0].shape)
    if (bad := ~np.isfinite(each) | (not signed and each.dtype.kind != "c" and each < 0)).any():
        place = ", ".join(f"{line[bad.argmax()]:g}" for line in points)
        fault = "negative" if np.isfinite(each[bad.argmax()]) else "not finite"
        raise ValueError(f"{name} is {fault} at ({place}); make it valid all over the body.")
    return values


def _no_jumps(medium: Medium) -> list[np.ndarray]:
    has_spans = medium.curved is not None and medium.curved.spans is not None
    owners = [*medium.owners.cuts, *[medium.owners.ends] * has_spans]
    return [np.zeros(each.shape) for each in owners]


def _at_ends(medium: Medium, number: int, name: str, given: Any) -> np.ndarray:
    """Return the value at each of a body's ends on a thin part, and the jump on a thick one."""
    assert medium.curved is not None
    spans: Any = medium.curved.spans
    is_thin, is_thick = ((spans.kinds == k) & (medium.owners.ends == number) for k in (THIN, THICK))
    if isinstance(given, np.ndarray) and is_thin.any():
        raise ValueError(
            f"{name} is an array, but the fixed body has parts between the points, where an "
            "array has no values. Give one number, or a function of the coordinates."
        )
    if not callable(given):
        return is_thin * (0.0 if isinstance(given, np.ndarray) else given)
    is_own = is_thin | is_thick
    on_surface = _scattered(is_own, sample(given, name, spans.surface[:, is_own]))
    return on_surface - _scattered(is_thick, sample(given, name, spans.inside[:, is_thick]))


def _scattered(which: np.ndarray, values: Values) -> np.ndarray:
    whole = np.zeros(which.shape, np.result_type(values))
    whole[which] = values
    return whole


def _read(values: Any, name: str, shape: checks.Shape) -> Any:
    return checks.number_or_array(values, name, shape, may_be_complex=True)
