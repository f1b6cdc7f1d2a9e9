"""Arrays with named axes. We match axes by position, so names that disagree get a warning."""

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..inputs.checks import warn
from ..inputs.units import holds_objects
from ..mesh.bodies import LevelSet
from ..mesh.conditions import Condition, boundary_value

Names = tuple[Hashable, ...]


class _Labelled(NamedTuple):
    argument: str
    names: Names
    on_boundary: bool = False


def axis_names(**arguments: Any) -> Names | None:
    """The order in which the arguments name their axes, if any does. Warns if they disagree."""
    return _common_order(_labelled(arguments))


def check_axis_names(names: Names | None, **arguments: Any) -> Names | None:
    """Warn if later arguments disagree with the problem's `axis_names`, or with each other.

    If any of them names its axes, the result is the order that counts.
    """
    if found := _labelled(arguments):
        return _common_order([_Labelled("the problem", names), *found] if names else found)
    return None


def _labelled(arguments: dict[str, Any]) -> list[_Labelled]:
    return [
        found
        for argument, value in arguments.items()
        if value is not None and type(value) is not np.ndarray
        for found in _search(argument, value)
    ]


def _search(argument: str, value: Any, on_boundary: bool = False) -> Iterator[_Labelled]:
    if hasattr(type(value), "dims"):  # xarray
        yield _Labelled(argument, tuple(value.dims), on_boundary)
    elif hasattr(type(value), "columns") and hasattr(type(value), "index"):  # pandas
        if None not in (names := (value.index.name, value.columns.name)):
            yield _Labelled(argument, names, on_boundary)
    elif isinstance(value, LevelSet):
        yield from _search(argument, value.phi)
    elif isinstance(value, Condition):
        yield from _search(argument, getattr(value, "alpha", None), on_boundary=True)
        yield from _search(argument, boundary_value(value), on_boundary=True)
    elif holds_objects(parts := getattr(value, "arrays", value)):
        for index, part in enumerate(parts):
            yield from _search(f"{argument}[{index}]", part, on_boundary)


def _common_order(found: list[_Labelled]) -> Names | None:
    if not found:
        return None
    first = max(found, key=lambda each: len(each.names))
    if other := next((each for each in found if _disagrees(each, first.names)), None):
        warn(
            f"{other.argument} has the axes {other.names}, but {first.argument} has {first.names}. "
            "Axes are matched by position, not by name; transpose one so that the orders agree."
        )
    return first.names or None


def _disagrees(array: _Labelled, order: Names) -> bool:
    """Only shared names count: a staggered array may have its own name for one axis."""
    shared = [name for name in array.names if name in order]
    places = [order.index(name) for name in shared]
    if array.on_boundary or len(array.names) < len(order):  # it lacks an axis, so the others shift
        return places != sorted(places)
    return places != [array.names.index(name) for name in shared]
