"""Arrays with labelled axes, from xarray and pandas.

Arrays are matched by position, so labels that would match them in another way are refused.
"""

import re
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .kept import Path, mapped

_BY_POSITION = "or pass its .values to match it by position"


class _Axis(NamedTuple):
    name: Hashable
    index: Any  # its coordinates, as a pandas index; or None


class _Labelled(NamedTuple):
    path: Path
    axes: dict[int, _Axis]  # by the grid's axis

    def __str__(self) -> str:
        indices = "".join(f"[{step}]" for step in self.path[1:] if isinstance(step, int))
        return f"{self.path[0]}{indices}"


Labels = tuple[_Labelled, ...]


def read_labels(ndim: int, known: Labels = (), /, **arguments: Any) -> Labels:
    """Return the labels of the arguments, with those that are `known` of other arguments.

    Raise if two of them put one name on different axes, or different coordinates on one axis.
    """
    found = [each for each in known if each.path[0] not in arguments]

    def note(array: Any, path: Path) -> None:
        for new in _placed(_axes_of(array), path, ndim):
            for old in found:
                # One profile may serve boundaries of different axes.
                if ndim in (len(new.axes), len(old.axes)) or new.axes.keys() == old.axes.keys():
                    _require_alike(new, old)
            found.append(new)

    for argument, value in arguments.items():
        if value is not None and type(value) not in (np.ndarray, float, str):
            mapped(note, value, (argument,))
    return tuple(found)


def axis_names(ndim: int, k: Any) -> list[Hashable]:
    """Return the names that an image gives its axes, if it names them all."""
    each = ([axis.name for axis in found.axes.values()] for found in read_labels(ndim, k=k))
    return next((names for names in each if len(names) == ndim and None not in names), [])


def _axes_of(array: Any) -> list[_Axis]:
    if hasattr(type(array), "dims"):  # xarray
        return [_Axis(name, getattr(array, "indexes", {}).get(name)) for name in array.dims]
    is_table = hasattr(type(array), "iloc")  # pandas
    return [_Axis(index.name, index) for index in array.axes] if is_table else []


def _placed(axes: list[_Axis], path: Path, ndim: int) -> Iterator[_Labelled]:
    """Yield each way in which an argument lays an array's axes along the grid's."""
    if path[-1] == "K":  # a full tensor's last two axes are its components
        axes = axes[:-2]
    if len(axes) < ndim:  # xarray's default names count the array's own axes
        axes = [a._replace(name=None) if re.fullmatch(r"dim_\d", str(a.name)) else a for a in axes]
    if path[0] == "bc" and len(axes) == ndim - 1 > 0:
        for across in [step for step in path[1:2] if isinstance(step, int)] or range(ndim):
            yield _Labelled(path, {i + (i >= across): axis for i, axis in enumerate(axes)})
    elif axes:  # a list of rows adds axes in front
        yield _Labelled(path, dict(enumerate(axes, ndim - len(axes))))


def _require_alike(new: _Labelled, old: _Labelled) -> None:
    places = {axis.name: place for place, axis in old.axes.items() if axis.name is not None}
    for place, axis in new.axes.items():
        if places.get(axis.name, place) != place:
            raise ValueError(
                f"{new} has {axis.name!r} along axis {place}, but {old} has it along axis "
                f"{places[axis.name]}. Give them one order, with .transpose(...); {_BY_POSITION}."
            )
    for place, axis in new.axes.items():
        if place in old.axes and _differ(axis.index, other := old.axes[place].index):
            raise ValueError(
                f"{new} has other coordinates along axis {place} than {old}: {_shown(axis.index)} "
                f"against {_shown(other)}. Align it, with .reindex_like(other) or "
                f".interp_like(other); {_BY_POSITION}."
            )


def _differ(one: Any, other: Any) -> bool:
    """Return whether two axes' coordinates contradict a match by position."""
    if one is None or other is None or min(len(one), len(other)) < 2 or one.equals(other):
        return False
    is_numeric = one.dtype.kind in "iuf" and other.dtype.kind in "iuf"
    if len(one) != len(other):  # faces beside cells must at least run the same way
        return is_numeric and (one[0] < one[-1]) != (other[0] < other[-1])
    if any(type(each).__name__ == "RangeIndex" and each[0] == 0 for each in (one, other)):
        return set(one) == set(other)  # pandas' default labels say only that rows were shuffled
    if not is_numeric:
        return True
    ours, theirs = np.asarray(one, float), np.asarray(other, float)
    # Rounding, as to single precision, moves a coordinate by a small part of a cell.
    return not (np.abs(ours - theirs) <= 0.01 * np.abs(np.gradient(ours))).all()


def _shown(index: Any) -> str:
    return f"{index[0]}, {index[1]} ... {index[-1]}"
