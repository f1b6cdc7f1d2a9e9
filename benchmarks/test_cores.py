"""What a second core gains, what many would in a model, and what sharing the cores costs."""

import contextlib
import functools
import statistics
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import vankamg as vm
from benchmarks import everyday, hypre, trades
from benchmarks.cores import modelled_seconds
from benchmarks.measuring import best_of, box, on_threads, race, timed

MEDIA = (*everyday.NOT_SEPARABLE, *trades.PROBLEMS)
BOXES = [functools.partial(box, shape) for shape in [(255,) * 3, (4095,) * 2]]
two_cores = pytest.mark.skipif(vm.get_threads() != 2, reason="a fair share is reckoned for two")


def test_gains_from_more_cores(report):
    gains, modelled = [], []
    for build in (*MEDIA, *BOXES):
        case = build()
        one, two = race(2, one=on_threads(1, case.solve), two=on_threads(2, case.solve)).values()
        gains += [one.seconds / two.seconds] * (build in MEDIA)
        on_8, on_32 = (one.seconds / modelled_seconds(case.solve, cores) for cores in (8, 32))
        modelled.append(on_32)
        cells = {
            "Two threads": one.seconds / two.seconds,
            "Modelled, 8": on_8,
            "Modelled, 32": on_32,
        }
        report.row(
            "Gain over one thread",
            {"Problem": case.name} | {k: f"{v:.2f}" for k, v in cells.items()},
        )
    mean = statistics.geometric_mean(gains)
    report.target("Two threads over one, geometric mean of the media", mean, at_least=1.7)
    report.target("Modelled gain on 32 ideal cores, the least", min(modelled), at_least=12)


@hypre.required
def test_hypres_gain_from_a_second_rank(report):
    gains = []
    for build in MEDIA:
        with tempfile.TemporaryDirectory() as folder:
            gains += filter(None, [hypre.gain_from_two_ranks(build(), Path(folder))])
    cells = {
        "Problem": "hypre, geometric mean",
        "Two threads": f"{statistics.geometric_mean(gains):.2f}",
    }
    report.row("Gain over one thread", cells)


@two_cores
@pytest.mark.parametrize("build", [trades.protein, trades.splash])
def test_four_python_threads_share_a_solver(report, build):
    case = build()
    solve = functools.partial(vm.Multigrid(case.problem()).solve, case.f)
    with ThreadPoolExecutor(4) as pool:
        together = best_of(
            3, lambda: [each.result() for each in [pool.submit(solve) for _ in range(4)]]
        )
    case.check(*(solution.u for solution in together.result))
    fair = 2 * best_of(3, on_threads(1, solve)).seconds
    report.target(
        f"Four threads over a fair share, {case.name}", together.seconds / fair, at_most=1.3
    )


@two_cores
@pytest.mark.parametrize("build", [trades.protein, trades.splash])
def test_beside_two_busy_processes(report, build):
    """Four threads want two cores, so our two have one between them."""
    case = build()
    fair = best_of(3, on_threads(1, case.solve)).seconds
    with contextlib.ExitStack() as stack:
        for _ in range(2):
            busy = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(busy.kill)
        seconds = statistics.median(timed(case.solve).seconds for _ in range(5))
    report.target(
        f"Beside busy processes over a fair share, {case.name}", seconds / fair, at_most=1.3
    )
