"""A model of many cores: each task is run alone and timed, and then dealt out to ideal cores.

It knows nothing of memory bandwidth, the GIL or waking threads, so its gain is an upper bound.
"""

import ctypes
import functools
import heapq
import itertools
import time
from unittest import mock

from benchmarks.measuring import on_threads
from vankamg.runtime import threads, workers

_Task = functools.cache(ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 4))


def modelled_seconds(action, cores, rounds=2):
    """The action's time, if each set of tasks took as long as the last of the cores to end."""
    saved, is_inside = [0.0], [False]

    def dealt(tasks, count):
        ends = [0.0] * count
        for task in tasks:
            start = time.perf_counter()
            task()
            heapq.heapreplace(ends, ends[0] + time.perf_counter() - start)
        return max(ends)

    def measure(sets):
        start, was_inside, is_inside[0] = time.perf_counter(), is_inside[0], True
        modelled = sum(dealt(tasks, count) for tasks, count in sets)
        is_inside[0] = was_inside
        saved[0] += 0.0 if was_inside else time.perf_counter() - start - modelled

    def run_tasks(task, count, workers):
        measure([([functools.partial(task, index) for index in range(count)], max(workers, 1))])

    def run_phases(phases, scratch, _, count):
        def tasks_of(address, arguments, recorded, length, tasks):
            cuts = [number * length // tasks for number in range(tasks + 1)]
            ranges = itertools.pairwise(cuts)
            task, offset = _Task(address), scratch - recorded
            return [functools.partial(task, arguments, *each, offset) for each in ranges], count

        measure(tasks_of(*phase) for phase in phases.tolist())

    def once():
        saved[0], start = 0.0, time.perf_counter()
        action()
        return time.perf_counter() - start - saved[0]

    with (
        mock.patch.object(threads, "run_tasks", run_tasks),
        mock.patch.object(workers, "run_phases", run_phases),
    ):
        return min(on_threads(cores, once)() for _ in range(rounds))
