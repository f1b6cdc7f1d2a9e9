"""Twelve everyday problems beside hypre's fastest converging mode: one `vm.solve`, set-up included.

One row runs with, for instance, `-k "hypre and aquifer"`.
"""

import functools
import statistics

import pytest

from benchmarks import everyday, hypre, separable
from benchmarks.measuring import best_of, race, report_growth, report_memory

TABLE = "Everyday problems beside hypre"


@pytest.fixture(scope="module")
def speeds():
    """Over hypre, of the problems that have run, so that the mean need not run them again."""
    return {}


@hypre.required
@pytest.mark.parametrize("build", everyday.SEPARABLE + everyday.NOT_SEPARABLE)
def test_beside_hypre(report, speeds, build):
    case = build()
    speeds[build] = hypre.speed_over(report, TABLE, case)
    report.target(f"Speed over hypre, {case.name}", speeds[build], at_least=2.5)


@hypre.required
def test_the_mean_speed(report, speeds):
    mean = statistics.geometric_mean(
        speeds.get(build) or hypre.speed_over(report, TABLE, build())
        for build in everyday.NOT_SEPARABLE
    )
    what = "Speed over hypre, geometric mean of the ten everyday problems that are not separable"
    report.target(what, mean, at_least=5.5)


@pytest.mark.parametrize("name", ["channel", "cavity"])
def test_beside_transforms_and_tridiagonals(report, name):
    case = getattr(everyday, name)()
    peer = functools.partial(getattr(separable, name), case)
    # Three in a row, since BLAS's threads spin for a while, at the cost of whoever comes next.
    ours, theirs = race(
        2, ours=lambda: best_of(3, case.solve), theirs=lambda: best_of(3, peer)
    ).values()
    case.check(ours.result.u, theirs.result)
    ratio, nanoseconds = ours.seconds / theirs.seconds, 1e9 / case.f.size
    row = {
        "Problem": case.name,
        "ns per unknown": f"{ours.seconds * nanoseconds:.1f}",
        "Transforms and tridiagonals": f"{theirs.seconds * nanoseconds:.1f}",
    }
    report.row("Separable problems", row)
    report.target(f"Time over transforms and tridiagonals, {case.name}", ratio, at_most=2)


def test_memory_of_a_stretched_grid(report):
    report_memory(report, everyday.stretched, (200,) * 3, at_most=130)


@pytest.mark.parametrize("build", [everyday.stretched, everyday.wet_rock])
def test_ten_times_the_unknowns(report, build):
    report_growth(report, build((100,) * 3), build((216,) * 3))
