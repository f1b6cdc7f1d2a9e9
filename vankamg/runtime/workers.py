"""Worker threads that live in compiled code, and never need the GIL.

The calling thread posts one phase after another on a board. It and the workers draw tickets for
the phase's tasks from an atomic counter, until none is left. The caller then waits only for the
workers that have joined in, so it can finish everything alone if the cores are busy.
A worker with nothing to do spins for a moment, then yields its core, and then sleeps on a lock.
"""

import atexit
import ctypes
import os
import threading
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from .jit import inlined, lean_kernel
from .routines import call
from .simd import operation

# A phase is a row of these numbers. `tasks.py` explains the first two.
TASK, SAVED, SCRATCH, COUNT, TASKS = range(5)
# The board starts with the phase that is posted. The counters have cache lines of their own.
_PITCH, _HELPERS, _TICKETS, _INSIDE, _CALLERS, _IS_TAKEN, _IS_OVER = 5, 6, 7, 16, 32, 33, 48
_SEATS = 64
_IS_ASLEEP, _LOCK = range(2)  # of each worker's seat, which follow
_MOST_WORKERS = 1023
_SPINS, _YIELDS = (
    20_000,
    500,
)  # some microseconds; and enough for Python to begin the next iteration

_acquire = types.ExternalFunction("PyThread_acquire_lock", types.intc(types.intp, types.intc))
_release = types.ExternalFunction("PyThread_release_lock", types.void(types.intp))
_yield = types.ExternalFunction(
    "SwitchToThread" if os.name == "nt" else "sched_yield", types.intc()
)


def run_phases(phases: np.ndarray, scratch: int, pitch: int, threads: int) -> None:
    """Run phases in turn, on at most so many threads, whose scratch areas are `pitch` apart."""
    threads = min(threads, _MOST_WORKERS + 1)
    if _workers.count < threads - 1:
        _workers.start(threads - 1)
    _work(_workers.board, 0, phases, scratch, pitch, threads)


class _Workers:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.board = np.zeros(_SEATS + 2 * (_MOST_WORKERS + 1), np.int64)
        self.count, self._starting = 0, threading.RLock()
        self._threads: list[threading.Thread] = []

    def start(self, count: int) -> None:
        no_phases = np.empty((0, TASKS + 1), np.int64)
        _work(self.board, 0, no_phases, 0, 0, 1)  # a worker must not be the one to compile it
        allocate = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_allocate_lock", ctypes.pythonapi))
        with self._starting:
            while self.count < count:
                seat = self.count = self.count + 1
                self.board[_SEATS + 2 * seat + _LOCK] = allocate()
                arguments = (self.board, seat, no_phases, 0, 0, 0)
                thread = threading.Thread(None, _work, "vankamg", arguments, daemon=True)
                thread.start()
                self._threads.append(thread)

    def dismiss(self) -> None:
        """End the workers, since the interpreter is about to free their code."""
        self.board[_IS_OVER] = 1
        for thread in self._threads:
            while thread.is_alive():
                _work(self.board, -1, np.empty((0, TASKS + 1), np.int64), 0, 0, self.count + 1)
                thread.join(0.01)


_workers = _Workers()
atexit.register(_workers.dismiss)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_workers.reset)  # a child inherits no threads


def _atomic(instruction: str) -> Any:
    """Return an operation that changes an entry in one step, and returns what it held before."""

    def change(_typing: Any, array: Any, position: Any, value: Any) -> Any:
        def emit(builder: Any, start: Any, at: Any, operand: Any) -> Any:
            return builder.atomic_rmw(instruction, builder.gep(start, [at]), operand, "seq_cst")

        return operation(types.int64, array, types.intp, types.int64, emit=emit)

    return intrinsic(change)


_fetch_add, _exchange = _atomic("add"), _atomic("xchg")


@intrinsic
def _read(_typing: Any, array: Any, position: Any) -> Any:
    def emit(builder: Any, start: Any, at: Any) -> Any:
        return builder.load_atomic(builder.gep(start, [at]), "seq_cst", 8)

    return operation(types.int64, array, types.intp, emit=emit)


@lean_kernel
def _work(
    board: np.ndarray, seat: int, phases: np.ndarray, scratch: int, pitch: int, threads: int
) -> None:
    """Lead through the phases from seat 0, serve from a later seat, or from -1 wake all."""
    if seat > 0:
        _serve(board, seat)
    elif seat < 0:
        _wake(board, threads - 1)
    else:
        _fetch_add(board, _CALLERS, 1)
        for index in range(len(phases)):
            _lead(board, phases, index, scratch, pitch, threads)
        _fetch_add(board, _CALLERS, -1)


@inlined
def _lead(
    board: np.ndarray, phases: np.ndarray, index: int, scratch: int, pitch: int, threads: int
) -> None:
    """Run one phase. Each other Python thread that is at work leaves one worker fewer."""
    task, saved, tasks = phases[index, TASK], phases[index, SAVED], phases[index, TASKS]
    offset, helpers = scratch - phases[index, SCRATCH], threads - _read(board, _CALLERS)
    if tasks == 1 or helpers < 1 or _exchange(board, _IS_TAKEN, 1):
        call(task, (saved, np.int64(0), phases[index, COUNT], offset))
        return
    board[TASK], board[SAVED], board[SCRATCH] = task, saved, offset
    board[COUNT], board[TASKS], board[_PITCH] = phases[index, COUNT], tasks, pitch
    board[_TICKETS], helpers, waited = tasks, min(helpers, tasks - 1), 0
    _exchange(board, _HELPERS, helpers)
    _wake(board, helpers)
    _do_tasks(board, 0)
    _exchange(board, _HELPERS, 0)
    while _read(board, _INSIDE):
        waited += 1
        if waited > _SPINS:
            _yield()
    _exchange(board, _IS_TAKEN, 0)


@inlined
def _serve(board: np.ndarray, seat: int) -> None:
    lock, is_asleep = board[_SEATS + 2 * seat + _LOCK], _SEATS + 2 * seat + _IS_ASLEEP
    _acquire(lock, 1)
    idle = 0
    while not _read(board, _IS_OVER):
        idle += 1
        if _has_task(board, seat):
            _fetch_add(board, _INSIDE, 1)
            if _has_task(board, seat):  # only now is the phase sure to stay on the board
                _do_tasks(board, seat)
            _fetch_add(board, _INSIDE, -1)
            idle = 0
        elif idle > _SPINS + _YIELDS:
            _exchange(board, is_asleep, 1)
            # A phase that was posted just now has passed this seat by.
            if not (_has_task(board, seat) and _exchange(board, is_asleep, 0)):
                _acquire(lock, 1)
            idle = 0
        elif idle > _SPINS:
            _yield()


@inlined
def _wake(board: np.ndarray, count: int) -> None:
    for seat in range(_SEATS + 2, _SEATS + 2 * count + 2, 2):
        if _read(board, seat + _IS_ASLEEP) and _exchange(board, seat + _IS_ASLEEP, 0):
            _release(board[seat + _LOCK])


@inlined
def _has_task(board: np.ndarray, seat: int) -> bool:
    return seat <= _read(board, _HELPERS) and _read(board, _TICKETS) > 0


@inlined
def _do_tasks(board: np.ndarray, seat: int) -> None:
    count, tasks, offset = board[COUNT], board[TASKS], board[SCRATCH] + seat * board[_PITCH]
    while True:
        number = tasks - _fetch_add(board, _TICKETS, -1)
        if number >= tasks:
            return
        start, stop = number * count // tasks, (number + 1) * count // tasks
        call(board[TASK], (board[SAVED], start, stop, offset))
