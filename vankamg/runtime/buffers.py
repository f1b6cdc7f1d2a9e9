"""Aligned buffers. A large one is kept for a moment after its last use, in case another is wanted.

The system must clear each fresh page, and a virtual machine must first fetch it from its host.
That would take up to a fifth of the time of a program that makes a new solver at each time step.
Like Python's own free lists, the spares also go at a full garbage collection.
"""

import functools
import gc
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
        weakref.finalize(array, _spares.keep, block).atexit = False
    return array, used is not None


class _Spares:
    """It takes no lock, since the garbage collector may call `keep` in the middle of anything."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._blocks: dict[int, tuple[float, np.ndarray]] = {}  # by identity, with when each is due
        self._arrivals: queue.SimpleQueue[tuple[float, int]] = queue.SimpleQueue()
        self._is_watched = False

    def take(self, count: int) -> np.ndarray | None:
        if not self._is_watched:
            self._is_watched = True
            threading.Thread(target=self._expire, name="vankamg buffers", daemon=True).start()
            # glibc reuses blocks up to the largest size that it has seen freed, so show it one.
            np.empty(_MOST_FOR_MALLOC, np.uint8)
        for key, (_, block) in reversed(self._blocks.copy().items()):
            if block.size == count and self._blocks.pop(key, None) is not None:
                return block
        return None

    def keep(self, block: np.ndarray) -> None:
        kept = sum(other.size for _, other in self._blocks.copy().values())
        if self._is_watched and kept + block.size <= _room():
            due = time.monotonic() + KEPT_FOR
            self._blocks[id(block)] = due, block
            if self._on_collection not in gc.callbacks:
                gc.callbacks.append(self._on_collection)
            self._arrivals.put((due, id(block)))

    def _on_collection(self, phase: str, facts: dict[str, int]) -> None:
        if phase == "stop" and facts["generation"] == 2:
            self._blocks.clear()

    def _expire(self) -> None:
        while True:
            due, key = self._arrivals.get()
            time.sleep(max(due - time.monotonic(), 0.0))
            if self._blocks.get(key, (None,))[0] == due:
                self._blocks.pop(key, None)
            if not self._blocks and self._on_collection in gc.callbacks:
                gc.callbacks.remove(self._on_collection)


@functools.cache
def _room() -> float:
    return min(_MOST_KEPT, _SHARE_OF_MEMORY * memory_limit())


_spares = _Spares()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_spares.reset)  # a child inherits no threads
