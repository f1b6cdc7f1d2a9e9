"""The thread count, and a small pool for tasks that are written in Python and NumPy."""

import functools
import math
import operator
import os
import queue
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from .cgroups import cpu_quota

Result = TypeVar("Result")

# Waking a thread costs about as much as this many cheap loop iterations.
_WORTH_A_THREAD = 40_000
_MOMENT = 0.1  # seconds for which loops share one answer of `get_threads`, which is slow

_chosen: int | None = None
_core_sharers = _quota_sharers = 1


def set_threads(count: int | None) -> None:
    """Use `count` threads from now on; None restores the default. Results do not change."""
    global _chosen
    _threads_at.cache_clear()
    if count is not None:
        if isinstance(count, bool) or not hasattr(count, "__index__"):
            raise TypeError(f"count must be a whole number of threads or None, not {count!r}.")
        if count < 1:
            raise ValueError(f"count is {count}; give 1 or more threads, or None for the default.")
        count = operator.index(count)
    _chosen = count


def get_threads() -> int:
    """Return the number of threads in use.

    Unless `set_threads` chose it, this is the number of usable cores, limited by a container's
    or job's CPU quota, `OMP_NUM_THREADS`, `NUMBA_NUM_THREADS` and `numba.set_num_threads`.
    """
    if _chosen is not None:
        return _chosen
    cores = min(len(usable_cores()) // _core_sharers, cpu_quota() / _quota_sharers)
    limits = [max(1, math.ceil(cores))]
    for variable in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        value = os.environ.get(variable, "").split(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            limits.append(int(value))
    try:
        numba.threading_layer()
    except ValueError:  # not started; asking for its count would start it, which breaks forks
        return min(limits)
    return min(*limits, numba.get_num_threads())


def usable_cores(process: int = 0) -> set[int]:
    """Return the cores on which a process may run; by default, this one."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))


def share_cores(on_our_cores: int, on_machine: int) -> None:
    """By default, take a fair share of our cores and of the CPU quota, among so many processes."""
    global _core_sharers, _quota_sharers
    _core_sharers, _quota_sharers = on_our_cores, on_machine


def available_threads() -> int:
    """Return `get_threads()` as it was at most a moment ago."""
    return _chosen or _threads_at(time.monotonic() // _MOMENT)


def threads_for(work: int) -> int:
    """Return how many of the pool's threads `work` cheap iterations can keep busy."""
    return 1 if work < 2 * _WORTH_A_THREAD else min(available_threads(), work // _WORTH_A_THREAD)


@functools.lru_cache(maxsize=1)
def _threads_at(_moment: float) -> int:
    return get_threads()


def run_split(kernel: Callable[..., Any], count: int, *arguments: Any, work: int = 0) -> None:
    """Call `kernel(*arguments, start, stop)` on ranges that tile `range(count)`.

    `work` is the total cost in cheap iterations, if that is not `count`. The ranges
    depend on the thread count, so the kernel's results must not depend on them.
    """
    parts = min(count, threads_for(work or count))
    if parts <= 1:
        kernel(*arguments, 0, count)
        return

    def run_part(part: int) -> None:
        kernel(*arguments, part * count // parts, (part + 1) * count // parts)

    run_tasks(run_part, parts, parts)


def run_tasks(task: Callable[[int], Any], count: int, workers: int) -> None:
    """Call `task(index)` for each index; whichever worker is free takes the next."""
    if workers <= 1:
        for index in range(count):
            task(index)
        return
    job = _Job(task, count, workers)
    _pool.offer(job, workers)
    try:
        job.work()
    finally:
        job.finish()
    if job.error is not None:
        raise job.error


def map_tasks(function: Callable[[int], Result], count: int, work: int) -> list[Result]:
    """Return `function` of each index, on as many threads as `work` cheap iterations merit."""
    results: dict[int, Result] = {}

    def task(index: int) -> None:
        results[index] = function(index)

    run_tasks(task, count, min(count, threads_for(work)) if count > 1 else 1)
    return [results[index] for index in range(count)]


class _Job:
    """Tasks that the calling thread and the pool's workers take from one list."""

    def __init__(self, task: Callable[[int], Any], count: int, workers: int) -> None:
        self.task: Callable[[int], Any] | None = task
        self.pending = list(range(count))[::-1]
        self.busy = [threading.Lock() for _ in range(workers)]
        self.error: BaseException | None = None

    def work(self) -> None:
        while (task := self.task) is not None:
            try:
                index = self.pending.pop()
            except IndexError:
                return
            task(index)

    def assist(self, worker: int) -> None:
        with self.busy[worker]:
            try:
                self.work()
            except BaseException as error:
                self.error = error

    def finish(self) -> None:
        """Wait for running tasks, even through Ctrl-C: they write to arrays that get reused."""
        self.pending.clear()
        try:
            for lock in self.busy:
                with lock:
                    pass
        except KeyboardInterrupt:
            self.finish()
            raise
        self.task = None  # an idle worker must not keep the task's arrays alive


class _ThreadPool:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.offers: queue.SimpleQueue[tuple[_Job, int]] = queue.SimpleQueue()
        self.size = 0

    def offer(self, job: _Job, workers: int) -> None:
        while self.size < workers - 1:
            self.size += 1
            threading.Thread(target=self._serve, name="vankamg", daemon=True).start()
        for worker in range(1, workers):
            self.offers.put((job, worker))

    def _serve(self) -> None:
        while True:
            job, worker = self.offers.get()
            job.assist(worker)


_pool = _ThreadPool()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.reset)  # a child inherits no threads
