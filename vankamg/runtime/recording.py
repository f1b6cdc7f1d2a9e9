"""Recordings: the loops that a function runs, listed once and then replayed in compiled code.

While a function is recorded, its parallel loops are only listed. So it must leave all work on
fields to those loops or to `in_python`, and must not look at a value that they compute. Its
recording then does what the function would, on the same arrays, whatever they hold by then.
"""

import functools
import itertools
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from . import workers
from .scratch import scratch_for

Result = TypeVar("Result")


class Phase(NamedTuple):
    """One run of a parallel loop, which is yet to be made."""

    row: tuple[int, ...]  # as `workers` reads it
    threads: int
    scratch_bytes: int
    arrays: Any  # which the row points into


class _Listing(threading.local):
    steps: list[Phase | Callable[[], Any]] | None = None


_listing = _Listing()


def is_recording() -> bool:
    return _listing.steps is not None


def run(phase: Phase) -> None:
    """Run a phase now, or list it in the recording that is being made."""
    if _listing.steps is None:
        _joined([phase])()
    else:
        _listing.steps.append(phase)


def in_python(function: Callable[..., Any], *arguments: Any) -> None:
    """Call a function now, or at this point in each replay of the recording that is being made."""
    if _listing.steps is None:
        function(*arguments)
    else:
        _listing.steps.append(functools.partial(function, *arguments))


class Recording(Generic[Result]):
    """The steps that a function would take. It has not taken them until the first `replay`."""

    def __init__(self, function: Callable[[], Result]) -> None:
        outer = _listing.steps
        try:
            self._steps = _listing.steps = []
            self._result = function()
        finally:
            _listing.steps = outer

    def replay(self) -> Result:
        """Take the steps, or list them in an outer recording. Return the function's result."""
        if _listing.steps is not None:
            _listing.steps += self._steps
        else:
            for call in self._calls:
                call()
        return self._result

    @functools.cached_property
    def _calls(self) -> list[Callable[[], Any]]:
        calls: list[Any] = []
        for in_kernels, group in itertools.groupby(self._steps, lambda step: type(step) is Phase):
            steps: list[Any] = list(group)
            calls += [_joined(steps)] if in_kernels else steps
        return calls


def _joined(phases: Sequence[Phase]) -> Callable[[], None]:
    """Return one call that runs all these phases."""
    rows, threads, sizes, _ = zip(*phases, strict=True)
    return functools.partial(_run_rows, np.array(rows, np.int64), max(threads), max(sizes))


def _run_rows(rows: np.ndarray, threads: int, scratch_bytes: int) -> None:
    scratch = scratch_for(threads, scratch_bytes)
    workers.run_phases(rows, scratch.address, scratch.pitch, threads)
