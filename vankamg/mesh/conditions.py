"""Boundary conditions, as users write them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound

BoundaryValue = ArrayLike | Callable[..., ArrayLike]


@dataclass(frozen=True)
class Dirichlet(Compound):
    """`u = value`: a number, an array shaped like the wall, or a function of the coordinates."""

    value: BoundaryValue = 0.0


@dataclass(frozen=True)
class Neumann(Compound):
    """`k du/dn = flux` along the outward normal, so a positive flux flows in."""

    flux: BoundaryValue = 0.0


@dataclass(frozen=True)
class Robin(Compound):
    """`k du/dn + alpha u = value`. `alpha >= 0` may vary along the wall, as `value` may."""

    alpha: BoundaryValue
    value: BoundaryValue = 0.0

    def __post_init__(self) -> None:
        if hasattr(type(self.alpha), "__dlpack__") and not isinstance(self.alpha, np.ndarray):
            return  # a tensor may not be readable yet; the problem checks it
        if getattr(self.alpha, "shape", ()) != () or checks.is_sequence(self.alpha):
            checks.real_array(self.alpha, "Robin's alpha")
        elif not callable(self.alpha):
            object.__setattr__(self, "alpha", checks.number(self.alpha, "Robin's alpha"))


@dataclass(frozen=True)
class Periodic(Compound):
    """The axis wraps round. It applies to both ends."""


@dataclass(frozen=True)
class Open(Compound):
    """Free space lies beyond. Users write "open"."""


Condition = Dirichlet | Neumann | Robin | Periodic | Open

_NAMED: dict[str, Condition] = {
    "dirichlet": Dirichlet(),
    "neumann": Neumann(),
    "periodic": Periodic(),
    "open": Open(),
}


def condition_pairs(bc: Any, ndim: int) -> list[tuple[Condition, Condition]]:
    """The low and high condition of each axis."""
    pairs = boundary_pairs(bc, ndim, _condition)
    if len({type(end) is Open for pair in pairs for end in pair}) > 1:
        raise ValueError("bc mixes 'open' with other walls; pass bc='open' for all, or for none.")
    return pairs


def boundary_pairs(bc: Any, ndim: int, read: Callable[[Any], Any]) -> list[tuple[Any, Any]]:
    """What `read` makes of the low and high entry of each axis."""
    entries = list(bc) if checks.is_sequence(bc) else [bc] * ndim
    if ndim == 1 and len(entries) == 2:
        entries = [entries]
    if len(entries) != ndim:
        raise ValueError(
            f"bc has {len(entries)} entries for {ndim} axes; give one condition, or one entry "
            "per axis: a condition or a pair (low, high)."
        )
    return [_pair(entry, axis, read) for axis, entry in enumerate(entries)]


def boundary_value(condition: Condition) -> BoundaryValue:
    if isinstance(condition, Periodic | Open):
        return 0.0
    return condition.flux if isinstance(condition, Neumann) else condition.value


def _pair(entry: Any, axis: int, read: Callable[[Any], Any]) -> tuple[Any, Any]:
    ends = list(entry) if checks.is_sequence(entry) else [entry, entry]
    if len(ends) != 2:
        raise ValueError(f"bc[{axis}] has {len(ends)} entries; give a condition or (low, high).")
    low, high = map(read, ends)
    if isinstance(low, Periodic) != isinstance(high, Periodic):
        raise ValueError(f"bc makes only one end of axis {axis} periodic; make it both or neither.")
    return low, high


def _condition(entry: Any) -> Condition:
    if isinstance(entry, Condition):
        return entry
    problem = ValueError if isinstance(entry, str) else TypeError
    if problem is TypeError or entry not in _NAMED:
        raise problem(
            f"bc has the entry {entry!r}; use 'dirichlet', 'neumann', 'periodic', 'open', or an "
            "object: vm.Dirichlet(value), vm.Neumann(flux), vm.Robin(alpha, value), vm.Periodic()."
        )
    return _NAMED[entry]
