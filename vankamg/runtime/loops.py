"""Parallel loops: kernels over a range, which all threads run side by side without the GIL."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numba._dispatcher import compute_fingerprint

from . import recording
from .jit import compiled_for, lean_kernel
from .scratch import scratch_for
from .simd import LINE_BYTES
from .tasks import SAVED_WORDS, TaskCompiler
from .threads import available_threads

ScratchShapes = Sequence[tuple[tuple[int, ...], Any]]  # the shape and type of each scratch array

_WORTH_A_TASK = 3000  # cheap iterations, which take a few times as long as handing them over
# A long loop gets several tasks for each thread, so that a slow core holds up no other.
_MOST_TASKS, _WORTH_ANOTHER = 4, 50_000


def workers_for(work: int) -> int:
    """Return how many threads a parallel loop of `work` cheap iterations can keep busy."""
    return 1 if work < 2 * _WORTH_A_TASK else min(available_threads(), work // _WORTH_A_TASK)


class ParallelLoop:
    """A `lean_kernel` whose last parameters are `start` and `stop`.

    The ranges depend on the thread count, so its results must not depend on them. Its arrays may be
    read-only or not, with no second compilation. A parameter `scratch`, just before those two,
    gets a tuple of arrays that are the running thread's own.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        self._kernel = lean_kernel(function, pipeline_class=TaskCompiler)
        self._compiled: dict[bytes, Callable[..., None]] = {}

    def run(self, count: int, *arguments: Any, work: int = 0, scratch: ScratchShapes = ()) -> None:
        """Call the kernel on ranges that tile `range(count)`.

        `work` is the total cost in cheap iterations, if that is not `count`.
        """
        work, size, address, given = work or count, 0, 0, arguments
        threads = max(min(workers_for(work), count), 1)
        if scratch:
            arrays, size, address = _laid_out(scratch, threads)
            arguments = (*given, arrays)
        if (kernel := self._compiled.get(key := compute_fingerprint(arguments))) is None:
            kernel = self._compiled[key] = compiled_for(self._kernel, (*arguments, 0, 0))
        if threads == 1 and not recording.is_recording():
            kernel(*arguments, 0, count)
            return
        saved: np.ndarray = np.empty(SAVED_WORDS, np.int64)
        kernel(*arguments, place := saved.ctypes.data, -1)
        arrays = arguments = ()  # the phase asks for scratch again, and may reuse this
        each = min(max(work // (threads * _WORTH_ANOTHER), 1), _MOST_TASKS) if threads > 1 else 1
        row = (saved.item(0), place, address, count, min(each * threads, max(count, 1)))
        recording.run(recording.Phase(row, threads, size, (saved, given)))

    def run_once(self, *arguments: Any) -> None:
        """Call the kernel on one thread, for the range from 0 to 1."""
        self.run(1, *arguments)


def parallel_loop(function: Callable[..., None]) -> ParallelLoop:
    """Compile a function as a `ParallelLoop`."""
    return ParallelLoop(function)


def _laid_out(layout: ScratchShapes, threads: int) -> tuple[tuple[np.ndarray, ...], int, int]:
    """Return the calling thread's scratch arrays, the bytes that they span, and their address."""
    starts = [0]
    for shape, kind in layout:
        size = math.prod(shape) * np.dtype(kind).itemsize
        starts.append(starts[-1] + size + -size % LINE_BYTES)
    first, address, _, _ = scratch_for(threads, starts[-1])
    pairs = zip(layout, starts, strict=False)
    return tuple(np.ndarray(*each, first, start) for each, start in pairs), starts[-1], address
