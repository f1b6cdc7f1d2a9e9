"""Arrays with named axes. Axes are matched by position, so names that disagree get a warning."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .checks import warn
from .kept import Path, mapped

Names = tuple[Hashable, ...]


class _Labelled(NamedTuple):
    argument: str
    names: Names


def axis_names(known: Names | None = None, /, **arguments: Any) -> Names | None:
    """Return the order in which the arguments name their axes, if any does.

    Warn if they disagree with each other, or with the order that is `known` from the problem.
    """
    found = [_Labelled("the problem", known)] if known else []

    def note(array: Any, path: Path) -> None:
        if names := _names_of(array):
            indices = "".join(f"[{step}]" for step in path[1:] if isinstance(step, int))
            found.append(_Labelled(f"{path[0]}{indices}", names))

    for argument, value in arguments.items():
        if value is not None and type(value) not in (np.ndarray, float, str):
            mapped(note, value, (argument,))
    if not found:
        return None
    first = max(found, key=lambda each: len(each.names))
    if other := next((each for each in found if _disagrees(each, first.names)), None):
        warn(
            f"{other.argument} has the axes {other.names}, but {first.argument} has {first.names}. "
            "Axes are matched by position, not by name; transpose one so that the orders agree."
        )
    return first.names


def _names_of(array: Any) -> Names:
    if hasattr(type(array), "dims"):  # xarray
        return tuple(array.dims)
    is_table = hasattr(type(array), "columns") and hasattr(type(array), "index")  # pandas
    names = (array.index.name, array.columns.name) if is_table else ()
    return () if None in names else names


def _disagrees(array: _Labelled, order: Names) -> bool:
    """Compare only shared names, since a staggered array may have its own name for one axis."""
    shared = [name for name in array.names if name in order]
    places = [order.index(name) for name in shared]
    if array.argument.startswith("bc") or len(array.names) < len(order):
        return places != sorted(places)  # it lacks an axis, so the others shift
    return places != [array.names.index(name) for name in shared]
