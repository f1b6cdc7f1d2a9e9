"""Ctrl-C inside Numba, which would otherwise disguise it or lose it."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Result = TypeVar("Result")

# The signals whose handlers commonly raise: Ctrl-C, a scheduler's notice, and a time limit.
_ENDING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGALRM")]

_compilations = 0  # that the main thread is inside


def uninterrupted(kernel: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
    """Call a kernel, and put off the handlers of signals until its result is whole.

    Numba runs Python to wrap each returned array, so that is where a waiting signal is handled.
    In a tuple it ignores the exception, and leaves a hole: a `SystemError`, or a crash.
    """
    if not _gets_signals():
        return kernel(*arguments, **keywords)
    usual = {number: handler for number in _ENDING if callable(handler := signal.getsignal(number))}
    waiting: list[tuple[Any, Any]] = []
    is_running = True

    def put_off(number: Any, frame: Any) -> None:
        if is_running and not _compilations:
            waiting.append((number, frame))
        else:
            usual[number](number, frame)

    try:
        for number in usual:
            signal.signal(number, put_off)
        return kernel(*arguments, **keywords)
    finally:
        is_running = False
        for number, handler in usual.items():
            signal.signal(number, handler)
        for number, frame in waiting:
            usual[number](number, frame)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Let Ctrl-C through at once while Numba compiles, since that is slow.

    If it falls in one of the compiler's many finalisers and callbacks, Python can only print it
    and go on. Then it is raised at the end.
    """
    global _compilations
    if not _gets_signals():
        yield
        return
    usual, lost = sys.unraisablehook, []

    def note(event: Any) -> None:
        if issubclass(event.exc_type, KeyboardInterrupt):
            lost.append(event.exc_type)
        else:
            usual(event)

    outer = _compilations
    try:
        sys.unraisablehook, _compilations = note, outer + 1
        yield
    finally:
        sys.unraisablehook, _compilations = usual, outer
        if lost:
            raise KeyboardInterrupt from None


def _gets_signals() -> bool:
    return threading.current_thread() is threading.main_thread()
