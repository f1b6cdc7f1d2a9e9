"""Ten problems from other trades beside hypre's fastest converging mode, set-up included."""

import itertools
import statistics

import numpy as np
import pytest

from benchmarks import everyday, hypre, media, trades
from benchmarks.measuring import Case, race

TABLE = "Trades beside hypre"


@hypre.required
def test_beside_hypre(report):
    found = [hypre.speed_over(report, TABLE, build()) for build in trades.PROBLEMS]
    speeds = [speed for speed in found if speed < np.inf]  # those on which hypre converges
    mean = statistics.geometric_mean(speeds)
    report.target("Speed over hypre, geometric mean of the trades", mean, at_least=5)
    report.target("Speed over hypre, the worst of the trades", min(speeds), at_least=2)


@pytest.mark.parametrize(
    "build",
    [
        trades.chip,
        trades.atmosphere,
        trades.splash,
        everyday.aquifer,
        everyday.resistivity,
        media.spe10,
    ],
)
def test_orders_of_the_axes(report, build):
    case = build()
    orders = itertools.permutations(range(case.f.ndim))
    runs = race(3, **{str(order): turned(case, order).solve for order in orders}).values()
    seconds = [run.seconds for run in runs]
    what = f"The slowest order of the axes over the fastest, {case.name}"
    report.target(what, max(seconds) / min(seconds), at_most=1.25)


def turned(case, order):
    def turn(value):
        if isinstance(value, tuple | list):
            return type(value)(
                turn(value[axis]) if np.ndim(value[axis]) > 1 else value[axis] for axis in order
            )
        return np.ascontiguousarray(value.transpose(order)) if np.ndim(value) > 1 else value

    return Case(case.name, turn(case.f), {name: turn(each) for name, each in case.options.items()})
