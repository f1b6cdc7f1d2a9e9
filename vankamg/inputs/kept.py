"""Arguments kept as they were given, so that a problem can be posed again with a few changed."""

import contextlib
import copy
import dataclasses
import hashlib
from collections.abc import Callable, Iterable
from typing import Any, NoReturn

import numpy as np

from .units import holds_objects, split_units

Path = tuple[int | str, ...]

_PLAIN = (str, float, int, bool, type(None))


def mapped(function: Callable[[Any, Path], Any], value: Any, path: Path = ()) -> Any:
    """An argument with `function` of each number, array or function in it, and of where that is.

    It looks into lists, tuples, conditions, level sets and `Faces`.
    """
    if type(value) in _PLAIN:
        return function(value, path)
    if holds_objects(value):
        parts = [mapped(function, part, (*path, index)) for index, part in enumerate(value)]
        return parts if isinstance(value, list) else tuple(parts)
    if not isinstance(value, Compound):
        return function(value, path)
    changed = copy.copy(value)
    for name, part in vars(value).items():
        vars(changed)[name] = mapped(function, part, (*path, name))
    return changed


class Compound:
    """An argument whose attributes are numbers, arrays or functions."""


def remembering(value: Any) -> Any:
    """The argument, with its functions made to remember what they return."""
    return mapped(lambda part, _: _Remembering(part) if callable(part) else part, value)


def copied(value: Any) -> Any:
    """An argument that has passed its checks, with bare copies in place of the caller's arrays."""

    def own(part: Any, _: Path) -> Any:
        if type(part) in _PLAIN or isinstance(part, _Remembering):
            return part
        if type(part) in (tuple, list):
            return part[:]
        return np.asarray(split_units(part)[0]).copy()

    return mapped(own, value)


def shared(array: Any, earlier: Iterable[Any]) -> Any:
    """An equal array of an earlier problem if there is one, so that only one is stored."""
    if isinstance(array, np.ndarray):
        for other in earlier:
            if getattr(other, "dtype", None) == array.dtype and np.array_equal(other, array):
                return other
    return array


@dataclasses.dataclass(frozen=True, eq=False)
class Zeroed:
    """A medium's own array, and what the caller's had where that was made zero for a solid."""

    array: np.ndarray
    lost: np.ndarray

    @classmethod
    def of(cls, given: np.ndarray, array: np.ndarray) -> "Zeroed | np.ndarray":
        if np.count_nonzero(given) == np.count_nonzero(array):
            return array
        lost = given[array == 0]
        is_uniform = np.array_equal(lost[1:], lost[:-1], equal_nan=True)
        return cls(array, lost[:1].copy() if is_uniform else lost)

    def restored(self) -> np.ndarray:
        given = self.array.copy()
        given[self.array == 0] = self.lost
        return given


def restored(value: Any) -> Any:
    """The argument with whole arrays. Parts that were one array still are."""
    arrays: dict[int, np.ndarray] = {}

    def whole(part: Any, _: Path) -> Any:
        if isinstance(part, Zeroed) and id(part) not in arrays:
            arrays[id(part)] = part.restored()
        return arrays.get(id(part), part)

    return mapped(whole, value)


class _Remembering:
    """A function of the coordinates. It is called again only for points that it has not seen, since
    the variables that it reads may have changed, and since it may not survive pickling."""

    def __init__(self, function: Any) -> None:
        is_ours = isinstance(function, _Remembering)
        self.__wrapped__: Any = function.__wrapped__ if is_ours else function
        self._earlier: dict[bytes, Any] = function._answers if is_ours else {}
        self._answers: dict[bytes, Any] = {}

    def __call__(self, *points: np.ndarray) -> Any:
        if (key := _digest(points)) in self._earlier:
            return self._answers.setdefault(key, self._earlier[key])
        answer = self.__wrapped__(*points)
        with contextlib.suppress(ValueError):  # a ragged one, of which the caller will complain
            self._answers[key] = copied(answer)
        return answer

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __getstate__(self) -> dict[str, Any]:
        return {"__wrapped__": _lost, "_earlier": {}, "_answers": self._answers}


def _digest(points: tuple[np.ndarray, ...]) -> bytes:
    """Points come as lists, or as a mesh, which its edges through one corner define."""
    digest = hashlib.sha256(repr([each.shape for each in points]).encode())
    for each in points:
        for axis in range(max(each.ndim, 1)):
            edge = tuple(slice(None if other == axis else 1) for other in range(each.ndim))
            digest.update(each[edge].tobytes())
    return digest.digest()


def _lost(*_: np.ndarray) -> NoReturn:
    raise ValueError(
        "This problem was pickled or copied, which keeps its functions' values but not the "
        "functions. At other points they are needed: pass the bc, level sets and fixed_values "
        "that held them to replace() again."
    )
