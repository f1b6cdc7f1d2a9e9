"""Aligned buffers. A large one is kept after its last use, in case another is wanted.

The system must clear each fresh page, and a virtual machine must first fetch it from its host.
That would take up to a fifth of the time of a program that makes a new solver at each time step.
The pool is bounded. Like Python's own free lists, it is emptied at a full garbage collection, and
each request also drops the spare buffers that earlier requests have passed over for a while.
"""

import functools
import math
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
    """Return a C-ordered array. Unless it is small, it starts on a cache line."""
    size = _size(shape)
    if size < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    return _take(size, dtype, np.empty)[0].reshape(shape)


def zeros(shape: int | Sequence[int], dtype: type = np.float64) -> np.ndarray:
    """Return a C-ordered array of zeros that starts on a cache line."""
    array, is_used = _take(_size(shape), dtype, np.zeros)
    if is_used:
        run_split(lambda start, stop: array[start:stop].fill(0), array.size, work=array.size // 8)
    return array.reshape(shape)


def drop_spares() -> None:
    """Free the buffers that are not in use, where they would only add to a later peak."""
    _pool.drop_spares()


def _size(shape: int | Sequence[int]) -> int:
    return int(math.prod(shape) if isinstance(shape, Sequence) else shape)


def _take(size: int, dtype: type, make: Callable[..., np.ndarray]) -> tuple[np.ndarray, bool]:
    """Return a flat array, and whether its memory was used before."""
    count = size * np.dtype(dtype).itemsize + LINE_BYTES
    used = _pool.take(count) if count >= _WORTH_KEEPING else None
    block = make(count, np.uint8) if used is None else used
    # Through a memoryview, so that all views of the array keep the array itself alive.
    array: np.ndarray = np.frombuffer(block.data, dtype, size, -block.ctypes.data % LINE_BYTES)
    if count >= _WORTH_KEEPING:
        _pool.lend(block, array)
    return array, used is not None


class _Shelf(dict["_Loan", np.ndarray]):
    """The pool's blocks, oldest first. It refers to itself, so only the collector frees it."""

    def __init__(self) -> None:
        self.itself = self


class _Loan(weakref.ref):
    """A weak reference to the array that uses a block. The block is spare once that has gone."""

    __hash__, __eq__ = object.__hash__, object.__eq__
    expires = math.inf


class _BufferPool:
    """The large blocks that are in use or spare.

    No Python code runs here when an array dies or garbage is collected, because Ctrl-C would be
    lost in it. Nor is there a lock: whichever thread pops a block from the shelf has it.
    """

    def __init__(self) -> None:
        self._shelf: Callable[[], _Shelf | None] = lambda: None
        self._next_shelf = _Shelf()

    def take(self, count: int) -> np.ndarray | None:
        """Return a spare block of so many bytes, if there is one, and drop the expired ones."""
        shelf, now, found = self._current_shelf(), time.monotonic(), None
        for loan, block in reversed(shelf.copy().items()):
            if loan() is None:
                loan.expires = min(loan.expires, now + KEPT_FOR)
                if found is None and block.size == count:
                    found = shelf.pop(loan, None)
                elif now > loan.expires:
                    shelf.pop(loan, None)
        return found

    def drop_spares(self) -> None:
        shelf = self._current_shelf()
        for loan in [loan for loan in shelf.copy() if loan() is None]:
            shelf.pop(loan, None)

    def lend(self, block: np.ndarray, array: np.ndarray) -> None:
        """Keep the block beyond its array, if there is room. Older blocks in use make way."""
        shelf = self._current_shelf()
        entries = shelf.copy()
        in_use = {loan: other.size for loan, other in entries.items() if loan() is not None}
        excess = block.size + sum(other.size for other in entries.values()) - _room()
        if excess > sum(in_use.values()):
            return
        for loan, size in in_use.items():
            if excess > 0:
                shelf.pop(loan, None)
                excess -= size
        shelf[_Loan(array)] = block

    def _current_shelf(self) -> _Shelf:
        # The next shelf has outlived the collection that took this one. It is thus in an older
        # generation, and from the third on only a full collection takes it.
        if (shelf := self._shelf()) is None:
            shelf, self._next_shelf = self._next_shelf, _Shelf()
            self._shelf = weakref.ref(shelf)
            _teach_malloc()
        return shelf


@functools.cache
def _teach_malloc() -> None:
    """Free one large block, since glibc reuses blocks up to the largest size that it has freed."""
    np.empty(_MOST_FOR_MALLOC, np.uint8)


@functools.cache
def _room() -> float:
    return min(_MOST_KEPT, _SHARE_OF_MEMORY * memory_limit())


_pool = _BufferPool()
