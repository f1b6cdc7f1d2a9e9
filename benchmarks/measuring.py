"""Timing and weighing. Rivals take turns, so a slow spell of the machine falls on all alike.

`VANKAMG_BENCH_SHRINK=8` divides every side by 8: the figures mean nothing, but all the code runs.
"""

import functools
import multiprocessing
import os
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np

import vankamg as vm

SHRINK = int(os.environ.get("VANKAMG_BENCH_SHRINK", 1))


class Timed(NamedTuple):
    seconds: float
    result: Any


class Case(NamedTuple):
    """A problem, as the arguments of `vm.solve`."""

    name: str
    f: np.ndarray
    options: dict[str, Any]

    def problem(self):
        return vm.Poisson(self.f.shape, **self.options)

    def solve(self, **method):
        return vm.solve(self.f, **self.options, **method)

    def check(self, *answers):
        """The true residuals are within the tolerance, or at the floor that rounding u sets.

        They are by the problem's own operator, which no back end streams.
        """
        problem = self.problem()
        operator, b = problem.aslinearoperator(), problem.rhs(self.f)
        for u in answers:
            floor = np.linalg.norm(operator @ (u * 1e-15 * random_source(u.shape)).ravel())
            assert np.linalg.norm(b - operator @ u.ravel()) <= max(
                1.001e-8 * np.linalg.norm(b), floor
            )


def box(shape, **options):
    shape = shrunk(shape)
    return Case(label(shape), random_source(shape), options)


def timed(action):
    """An action in another program may return its own `Timed`, which leaves out the launch."""
    start = time.perf_counter()
    result = action()
    return result if isinstance(result, Timed) else Timed(time.perf_counter() - start, result)


def fastest(runs):
    return min(runs, key=lambda run: run.seconds)


def best_of(runs, action):
    return fastest(timed(action) for _ in range(runs))


def race(rounds, **rivals):
    """Each rival's fastest run. With two rounds or more, that leaves out compilation."""
    best = {}
    for _ in range(rounds):
        for name, action in rivals.items():
            run = timed(action)
            best[name] = fastest([run, best.get(name, run)])
    return best


def over_the_default(report, title, case, smoothers, rounds):
    """Each named smoother's time over the default method's, also reported as a row."""
    named = {name: functools.partial(case.solve, smoother=each) for name, each in smoothers.items()}
    runs = race(rounds, default=case.solve, **named)
    case.check(*(run.result.u for run in runs.values()))
    ratios = {name: run.seconds / runs["default"].seconds for name, run in runs.items()}
    cells = {name: f"{ratios[name]:.2f} ({run.result.iterations})" for name, run in runs.items()}
    report.row(f"{title}: time over the default (steps)", {"Problem": case.name, **cells})
    return {name: ratios[name] for name in smoothers}


def report_growth(report, small, large):
    """`large` has ten times the unknowns."""
    runs = race(3, small=small.solve, large=large.solve).values()
    for case, run in zip((small, large), runs, strict=True):
        case.check(run.result.u)
    before, after = (run.seconds / run.result.u.size for run in runs)
    report.target(f"Time per unknown, {large.name} over {small.name}", after / before, at_most=1.3)


def report_memory(report, build, shape, at_most):
    case = build(shape)
    case.check(case.solve().u)  # which also compiles
    weight = bytes_per_unknown(build, shape)
    report.target(f"Peak bytes per unknown, {case.name}", weight, at_most=at_most)


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def bytes_per_unknown(build, shape):
    """The peak in solving `build(shape)`, with the answer and without the inputs."""
    return in_new_process(_weigh, build, shape)  # where no scratch is left from earlier solves


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def on_threads(count, action):
    def limited():
        vm.set_threads(count)
        try:
            return action()
        finally:
            vm.set_threads(None)

    return limited


def random_source(shape):
    return np.random.default_rng(0).standard_normal(shape)


def shrunk(shape):
    return tuple(max(side // SHRINK, min(side, 12)) for side in shape)


def label(shape):
    if len(set(shape)) == 1 and len(shape) > 1:
        return f"{shape[0]}{'²³'[len(shape) - 2]}"
    return typed(shape)


def typed(shape):
    """A name that is easy to type after `-k`."""
    return "x".join(map(str, shape))


def _weigh(build, shape):
    build((24,) * len(shape)).solve()  # loads Numba, which is no part of a solve
    case = build(shape)
    return peak_bytes(case.solve) / case.f.size
