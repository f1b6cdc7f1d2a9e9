"""Aligned buffers. A large one is kept for a moment after its last use, in case another is wanted.

The system must clear each fresh page, and a virtual machine must first fetch it from its host.
That would take up to a fifth of the time of a program that makes a new solver at each time step.
Like Python's own free lists, the spares also go at a full garbage collection.
"""

import collections
import functools
import math
import os
import queue
import threading
import time
import weakref
from collections.abc import Callable, Sequence

import numpy as np

from .memory import memory_limit
from .simd import LINE_BYTES
from .threads import run_split

_WORTH_ALIGNING = 20_000  # numbers
_WORTH_KEEPING = 2**19  # bytes
_MOST_KEPT, _SHARE_OF_MEMORY = 2**30, 1 / 16
_MOST_FOR_MALLOC = 31 * 2**20
KEPT_FOR = 2.0  # seconds


def empty(shape: int | Sequence[int], dtype: type = np.float64) -> np.ndarray:
    """A C-ordered array. Unless it is small, it starts on a cache line."""
    size = _size(shape)
    if size < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    return _take(size, dtype, np.empty)[0].reshape(shape)


def zeros(shape: int | Sequence[int], dtype: type = np.float64) -> np.ndarray:
    """A C-ordered array that starts on a cache line."""
    array, is_used = _take(_size(shape), dtype, np.zeros)
    if is_used:
        run_split(lambda start, stop: array[start:stop].fill(0), array.size, work=array.size // 8)
    return array.reshape(shape)


def _size(shape: int | Sequence[int]) -> int:
    return int(math.prod(shape) if isinstance(shape, Sequence) else shape)


def _take(size: int, dtype: type, make: Callable[..., np.ndarray]) -> tuple[np.ndarray, bool]:
    """A flat array, and whether it was used before."""
    count = size * np.dtype(dtype).itemsize + LINE_BYTES
    used = _spares.take(count) if count >= _WORTH_KEEPING else None
    block = make(count, np.uint8) if used is None else used
    # Through a memoryview, so that all views of the array keep the array itself alive.
    array: np.ndarray = np.frombuffer(block.data, dtype, size, -block.ctypes.data % LINE_BYTES)
    if count >= _WORTH_KEEPING:
        _spares.lend(block, array)
    return array, used is not None


class _Shelf(dict[int, tuple["weakref.ref[np.ndarray]", np.ndarray]]):
    """Blocks, oldest first, each with the array that uses it. It is spare once that has gone.

    A shelf refers to itself, so only the garbage collector frees it.
    """

    def __init__(self) -> None:
        self.itself = self


class _Spares:
    """No Python code runs here when an array dies or garbage is collected, because Ctrl-C would be
    lost in it. Nor is there a lock: whichever thread pops a block from the shelf has it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._shelf: Callable[[], _Shelf | None] = lambda: None
        self._next_shelf = _Shelf()
        self._returns: queue.SimpleQueue[weakref.ref[np.ndarray]] = queue.SimpleQueue()
        self._is_watched = False

    def take(self, count: int) -> np.ndarray | None:
        if not self._is_watched:
            self._is_watched = True
            threading.Thread(target=self._expire, name="vankamg buffers", daemon=True).start()
            # glibc reuses blocks up to the largest size that it has seen freed, so show it one.
            np.empty(_MOST_FOR_MALLOC, np.uint8)
        shelf = self._current_shelf()
        for key, (user, block) in reversed(shelf.copy().items()):
            if block.size == count and user() is None and shelf.pop(key, None) is not None:
                return block
        return None

    def lend(self, block: np.ndarray, array: np.ndarray) -> None:
        """Keep the block beyond its array, if there is room. Older blocks in use make way."""
        shelf = self._current_shelf()
        entries = shelf.copy()
        in_use = {key: other.size for key, (user, other) in entries.items() if user() is not None}
        excess = block.size + sum(other.size for _, other in entries.values()) - _room()
        if excess > sum(in_use.values()):
            return
        for key, size in in_use.items():
            if excess > 0:
                shelf.pop(key, None)
                excess -= size
        user = weakref.ref(array, self._returns.put)
        shelf[id(user)] = user, block

    def _current_shelf(self) -> _Shelf:
        """The next shelf has outlived the collection that took this one. It is thus in an older
        generation, and from the third on only a full collection takes it."""
        if (shelf := self._shelf()) is None:
            shelf, self._next_shelf = self._next_shelf, _Shelf()
            self._shelf = weakref.ref(shelf)
        return shelf

    def _expire(self) -> None:
        due: collections.deque[tuple[float, object]] = collections.deque()
        while True:
            wait = max(due[0][0] - time.monotonic(), 0.0) if due else None
            try:
                user = self._returns.get(timeout=wait)
                due.append((time.monotonic() + KEPT_FOR, user))
            except queue.Empty:
                self._current_shelf().pop(id(due.popleft()[1]), None)


@functools.cache
def _room() -> float:
    return min(_MOST_KEPT, _SHARE_OF_MEMORY * memory_limit())


_spares = _Spares()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spares.reset)  # a child inherits no threads
