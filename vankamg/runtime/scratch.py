"""Scratch memory for parallel loops. Each Python thread has its own, for itself and its workers."""

import threading
from typing import NamedTuple

import numpy as np

from . import buffers
from .simd import LINE_BYTES

_PAGE = 4096
_MOST_KEPT = 2**23  # bytes in an area; only very long lines or rows need more


class Scratch(NamedTuple):
    """An area for each thread. They start on cache lines, and hold anything."""

    first: np.ndarray  # the calling thread's bytes, and then the others'
    address: int
    pitch: int
    threads: int


class _Own(threading.local):
    scratch = Scratch(np.empty(0, np.uint8), 0, 0, 1)


_own = _Own()


def scratch_for(threads: int, size: int) -> Scratch:
    """Return the calling thread's scratch, with at least so many areas of so many bytes."""
    if size > _MOST_KEPT:
        pitch = size + -size % _PAGE
        first = buffers.empty(threads * pitch, np.uint8)
        return Scratch(first, first.ctypes.data, pitch, threads)
    if size > (old := _own.scratch).pitch or (size and threads > old.threads):
        del old
        _own.scratch, pitch = _Own.scratch, max(size + -size % _PAGE, _own.scratch.pitch)
        block: np.ndarray = np.zeros(threads * pitch + LINE_BYTES, np.uint8)
        first = block[-block.ctypes.data % LINE_BYTES :]
        _own.scratch = Scratch(first, first.ctypes.data, pitch, threads)
    return _own.scratch
