"""What drives one solve: f, and the values on boundaries and in fixed cells."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...inputs.labels import Labels
from ...mesh.boundaries import BoundaryData, evaluate_conditions, read_conditions
from ...mesh.grid import HIGH, LOW, Grid, Values
from .fixed_values import FixedValues, Jumps
from .medium import Medium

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
    totals: np.ndarray = _NOTHING  # the floating bodies' outflows by number, in `volume_unit`s
    fixed_shape: checks.Shape = ()  # of `fixed_values`, as they were given
    rounded_to: Any = None  # the type that f has been through, if that is not its own

    @property
    def fixed(self) -> FixedValues:
        return FixedValues(self.fixed_values, self.jumps)

    def with_fixed(self, fixed: FixedValues) -> "Sources":
        return self._replace(fixed_values=fixed.values, jumps=fixed.jumps)

    def without_f(self) -> "Sources":
        """Return the data that a solution may keep, since f is large and not ours."""
        return self._replace(f=_NOTHING)

    def parts(self) -> list["Sources"]:
        """Return the real parts of all the data, and then the imaginary parts."""
        return list(map(self._part, _PARTS, PART_NAMES))

    def _part(self, take: Callable[[Any], Any], name: str) -> "Sources":
        data = {key: take(each) for key, each in self.boundaries.items() if np.any(take(each))}
        jumps = tuple(map(take, self.jumps))
        return Sources(
            take(self.f),
            data,
            take(self.fixed_values),
            jumps,
            self.f_shape,
            name=name,
            rounded_to=self.rounded_to,
        )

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
    way_out = "Only the values can change; for {}, make a new Poisson and Multigrid."
    with grid.comm.guard():
        pairs, kinds = read_conditions(bc, grid.ndim, centering)
        for index, (axis, ends) in enumerate(zip(grid.axes, kinds, strict=True)):
            if ends != axis.boundaries:
                raise ValueError(
                    f"bc makes axis {index} {ends[LOW]}/{ends[HIGH]}, but the problem has "
                    f"{axis.boundaries[LOW]}/{axis.boundaries[HIGH]}. "
                    + way_out.format("other kinds of condition")
                )
    values, alphas, contacts = evaluate_conditions(grid, pairs)
    with grid.comm.guard():
        for key, alpha in alphas.items():
            for what, new, old in (
                ("another Dirichlet part", contacts.get(key, 0), medium.contacts.get(key, 0)),
                ("another alpha", alpha, medium.alphas[key]),
            ):
                if np.any(new != old):
                    raise ValueError(
                        f"bc has {what} on a boundary of axis {key[0]} than the problem has. "
                        + way_out.format(what)
                    )
    return values
