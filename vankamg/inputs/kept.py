"""Arguments kept as they were given, so that a problem can be posed again with a few changed."""

import contextlib
import copy
import dataclasses
import functools
import hashlib
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from .units import holds_objects, without_units

Path = tuple[int | str, ...]

_PLAIN = (str, float, int, bool, type(None))


class Compound:
    """An argument whose attributes are numbers, arrays or functions, such as a condition."""


def mapped(function: Callable[[Any, Path], Any], value: Any, path: Path = ()) -> Any:
    """Return a nest of lists, tuples and `Compound`s with `function(leaf, path)` at its leaves."""
    if type(value) in _PLAIN:
        return function(value, path)
    if holds_objects(value):
        entries = [mapped(function, each, (*path, index)) for index, each in enumerate(value)]
        return entries if isinstance(value, list) else tuple(entries)
    if not isinstance(value, Compound):
        return function(value, path)
    changed = object.__new__(type(value))
    for name, each in vars(value).items():
        vars(changed)[name] = mapped(function, each, (*path, name))
    return changed


def remembering(value: Any, but: str = "") -> Any:
    """Return the argument, with its functions made to remember what they return.

    Those under an attribute named `but` keep only enough to tell whether they have changed.
    """

    def wrapped(leaf: Any, path: Path) -> Any:
        return _Remembering(leaf, but not in path) if callable(leaf) else leaf

    return mapped(wrapped, value)


def copied(value: Any) -> Any:
    """Return a checked argument, with bare copies in place of the caller's arrays."""

    def own(leaf: Any, _: Path) -> Any:
        if type(leaf) in _PLAIN or isinstance(leaf, _Remembering):
            return leaf
        if type(leaf) in (tuple, list):
            return leaf[:]
        return np.asarray(without_units(leaf, "An argument")).copy()

    return mapped(own, value)


def shared(array: Any, earlier: Any) -> Any:
    """Return an earlier problem's array if it equals the new one, so that only one is stored."""
    is_alike = type(array) is type(earlier) is np.ndarray and array.dtype == earlier.dtype
    return earlier if is_alike and np.array_equal(earlier, array) else array


@dataclasses.dataclass(frozen=True, eq=False)
class Zeroed:
    """A medium's array that is zero in solids, and what the caller's array had at its zeros."""

    array: np.ndarray
    lost: np.ndarray

    @classmethod
    def of(cls, given: np.ndarray, array: np.ndarray) -> "Zeroed | np.ndarray":
        lost = given[array == 0]
        if not lost.any():
            return array
        is_uniform = np.array_equal(lost[1:], lost[:-1], equal_nan=True)
        return cls(array, lost[:1].copy() if is_uniform else lost)

    def restored(self) -> np.ndarray:
        given = self.array.copy()
        given[self.array == 0] = self.lost
        return given


def restored(value: Any) -> Any:
    """Return the argument with the caller's values in place of each `Zeroed`."""
    if not isinstance(value, Zeroed | Compound | tuple):
        return value
    once = functools.cache(Zeroed.restored)  # leaves that were one array still are
    return mapped(lambda leaf, _: once(leaf) if isinstance(leaf, Zeroed) else leaf, value)


def returned(value: Any) -> Any:
    """Return a kept argument as the caller gave it, with new arrays."""

    def own(leaf: Any, _: Path) -> Any:
        if isinstance(leaf, np.ndarray):
            return leaf.copy() if leaf.ndim else leaf.item()
        return leaf.__wrapped__ if isinstance(leaf, _Remembering) else copy.copy(leaf)

    return mapped(own, restored(value))


class _Remembering:
    """A user's function of the coordinates, which is called again only at new points.

    The variables that it reads may have changed since, and pickling may not be able to keep it.
    """

    def __init__(self, function: Any, keeps: bool) -> None:
        self._keeps = keeps
        is_ours = isinstance(function, _Remembering)
        self.__wrapped__: Any = function.__wrapped__ if is_ours else function
        self._earlier: dict[bytes, Any] = function._answers if is_ours else {}
        self._answers: dict[bytes, Any] = {}
        if is_ours and not keeps:
            self._earlier = function._earlier | function._answers

    def __call__(self, *points: np.ndarray) -> Any:
        if not self._keeps and (self._answers or self.__wrapped__ is _lost):
            return self.__wrapped__(*points)
        # Points come as lists, or as a mesh, which its edges through one corner define.
        digest = hashlib.sha256(repr([each.shape for each in points]).encode())
        for each in points:
            for axis in range(max(each.ndim, 1)):
                edge = tuple(slice(None if other == axis else 1) for other in range(each.ndim))
                digest.update(each[edge].tobytes())
        key = digest.digest()
        if not self._keeps:
            return self._checked(key, self.__wrapped__(*points))
        if key in self._earlier:
            return self._answers.setdefault(key, self._earlier[key])
        answer = self.__wrapped__(*points)
        with contextlib.suppress(ValueError):  # a ragged one, of which the caller will complain
            self._answers[key] = copied(answer)
        return answer

    def _checked(self, key: bytes, answer: Any) -> Any:
        """Keep a sample of the first answer, and raise if an earlier problem had another."""
        values = np.asarray(without_units(answer, "A body's phi"))
        sample = self._answers[key] = values.flat[:: values.size // 997 + 1]
        if not np.array_equal(sample, self._earlier.get(key, sample)):
            raise ValueError(
                "A body's phi gives other values than when the problem was posed, since a variable "
                "that it reads has changed. Pass bodies= to replace() too."
            )
        return answer

    def __repr__(self) -> str:
        return repr(self.__wrapped__)

    def __getstate__(self) -> dict[str, Any]:
        return {
            "__wrapped__": _lost,
            "_keeps": self._keeps,
            "_earlier": {},
            "_answers": self._answers,
        }


def _lost(*_: np.ndarray) -> NoReturn:
    raise ValueError(
        "This problem was pickled or copied, which keeps its functions' values but not the "
        "functions. At other points they are needed: pass the bc, bodies, level sets and "
        "fixed_values that held them to replace() again."
    )
