"""Ctrl-C in library calls, which would otherwise delay it, disguise it or lose it."""

import atexit
import contextlib
import contextvars
import ctypes
import functools
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Result = TypeVar("Result")

_INTERRUPTED = 130
_POLL_SECONDS = 0.05  # on Windows, a signal does not end a wait
# The signals whose handlers commonly raise: Ctrl-C, a scheduler's notice, and a time limit.
_ENDING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGALRM")]

_compilations = 0  # that the main thread is inside


def interruptible(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, on a thread that Ctrl-C leaves behind. It must release the GIL.

    An abandoned call runs on, so it must write to nothing that is used again, and the SuperLU
    factors made so far are never freed. If it outlasts the program, the exit status is 130.
    """
    if not _gets_signals():
        return function(*arguments)
    call = _Call(functools.partial(contextvars.copy_context().run, function, *arguments))
    call.start()
    while not call.done.wait(_POLL_SECONDS):
        pass
    call.join()
    _thread_state().update(call.ledger)
    if call.errors:
        raise call.errors.pop()
    return call.result


def uninterrupted(kernel: Callable[..., Result], /, *arguments: Any, **keywords: Any) -> Result:
    """The kernel's result. The handlers of signals that came meanwhile run once it is whole.

    Numba runs Python to wrap each returned array, so that is where a waiting signal is handled.
    In a tuple it ignores the exception, and leaves a hole: a `SystemError`, or a crash.
    """
    if not _gets_signals():
        return kernel(*arguments, **keywords)
    usual = {number: handler for number in _ENDING if callable(handler := signal.getsignal(number))}
    waiting: list[tuple[Any, Any]] = []
    is_running = True

    def hold(number: Any, frame: Any) -> None:
        if is_running and not _compilations:
            waiting.append((number, frame))
        else:
            usual[number](number, frame)

    try:
        for number in usual:
            signal.signal(number, hold)
        return kernel(*arguments, **keywords)
    finally:
        is_running = False
        for number, handler in usual.items():
            signal.signal(number, handler)
        for number, frame in waiting:
            usual[number](number, frame)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Compiling is slow, so Ctrl-C is not held back. If it falls in one of the compiler's many
    finalisers and callbacks, Python can only print it and go on; then it is raised at the end."""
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


class _Call(threading.Thread):
    def __init__(self, action: Callable[[], Any]) -> None:
        super().__init__(name="vankamg", daemon=True)
        self.action, self.ledger, self.done = action, _take_superlu_ledger(), threading.Event()
        self.errors: list[BaseException] = []

    def run(self) -> None:
        _thread_state().update(self.ledger)
        try:
            self.result = self.action()
        except BaseException as error:
            self.errors.append(error)
        self.ledger = _take_superlu_ledger()
        self.done.set()


def _take_superlu_ledger() -> dict[Any, Any]:
    """SciPy lists SuperLU's allocations by thread, and frees only those on the current thread's
    list. Factors made on another thread would leak, unless the list travels with the call."""
    state = _thread_state()
    return {key: state.pop(key) for key in list(state) if "superlu" in str(key)}


def _thread_state() -> dict[Any, Any]:
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    return ctypes.cast(address, ctypes.py_object).value


class _LastToLeave:
    """Skips Python's tear-down if a call still runs: SuperLU would crash, and OpenBLAS hang."""

    def __del__(self) -> None:
        if any(isinstance(thread, _Call) for thread in threading.enumerate()):
            for stream in gc.get_objects():
                with contextlib.suppress(Exception):
                    if isinstance(stream, io.IOBase):
                        stream.flush()
            os._exit(_INTERRUPTED)


atexit.register(id, _LastToLeave())  # atexit drops its arguments once every handler has run
