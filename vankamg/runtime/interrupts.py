"""Answering Ctrl-C during a long library call, which Python would otherwise wait for."""

import atexit
import contextlib
import contextvars
import ctypes
import functools
import gc
import io
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")

_INTERRUPTED = 130
_POLL_SECONDS = 0.05  # on Windows, a signal does not end a wait


def interruptible(function: Callable[..., Result], *arguments: Any) -> Result:
    """`function(*arguments)`, on a thread that Ctrl-C leaves behind. It must release the GIL.

    An abandoned call runs on, so it must write to nothing that is used again, and the SuperLU
    factors made so far are never freed. If it outlasts the program, the exit status is 130.
    """
    if threading.current_thread() is not threading.main_thread():  # no other gets signals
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
