"""Our own costs: other walls and sizes, memory, set-up, start-up, and a busy machine."""

import functools
import subprocess
import sys

import numpy as np
import pytest

import vankamg as vm
from benchmarks import hypre, media
from benchmarks.measuring import (
    box,
    bytes_per_unknown,
    in_new_process,
    on_threads,
    over_the_default,
    race,
    shrunk,
    timed,
    typed,
)


@pytest.mark.parametrize(
    ("shape", "awkward"), [((255,) * 3, (251, 241, 277)), ((4095,) * 2, (4001, 4153))], ids=typed
)
def test_other_boxes_cost_little_more(report, shape, awkward):
    even = tuple(size + 1 for size in shape)
    variants = {
        "cell-centred": (even, {"centering": "cell"}),
        "cell-centred Neumann": (even, {"centering": "cell", "bc": "neumann"}),
        "Neumann": (shape, {"bc": "neumann"}),
        "periodic": (even, {"bc": "periodic"}),
        "odd periodic": (shape, {"bc": "periodic"}),
        "shifted": (shape, {"shift": 0.01}),
        "awkward size": (awkward, {}),
    }
    plain, ratios = box(shape), {}
    for name, (size, options) in variants.items():
        case = box(size, **options)
        if options.get("bc") in ("neumann", "periodic"):
            case.f[...] -= case.problem().rhs(case.f).sum() / case.problem().rhs(1.0).sum()
        usual, other = race(5, usual=plain.solve, other=case.solve).values()
        case.check(other.result.u)
        ratios[name] = other.seconds / case.f.size / (usual.seconds / plain.f.size)
    cells = {name: f"{ratio:.2f}" for name, ratio in ratios.items()}
    report.row("Time per unknown over Dirichlet", {"Near": plain.name, **cells})
    what = f"Worst other box over Dirichlet, near {plain.name}"
    report.target(what, max(ratios.values()), at_most=1.5)


@pytest.mark.parametrize(
    ("ndim", "sides"), [(3, (126, 272)), (3, (272, 586)), (2, (1414, 4472))], ids=str
)
def test_ten_times_the_unknowns(report, ndim, sides):
    shapes = [(side,) * ndim for side in sides]
    small, large = map(box, shapes)
    step, runs = f"{small.name} to {large.name}", race(4, small=small.solve, large=large.solve)
    before, after = (run.seconds / run.result.u.size for run in runs.values())
    report.target(f"Time per unknown, {step}", after / before, at_most=1.3)
    before, after = (bytes_per_unknown(box, shape) for shape in shapes)
    report.target(f"Memory per unknown, {step}", after / before, at_most=1.3)


def test_memory_of_a_box(report):
    case = box((255,) * 3)
    case.check(case.solve().u)  # which also compiles
    ours = bytes_per_unknown(box, (255,) * 3)
    report.target(f"Bytes per unknown, {case.name}", ours, at_most=32)
    if hypre.INSTALLED:
        theirs = hypre.box_rival(case.f.shape)().result.peak_bytes / case.f.size
        row = {"Grid": case.name, "Ours": f"{ours:.0f}", "hypre's processes": f"{theirs:.0f}"}
        report.row("Peak bytes per unknown", row)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory_of_a_large_image(report):
    name, peak = in_new_process(solve_and_weigh_process, media.berea, (400,) * 3)
    report.target(f"Peak GB of the process, {name}", peak / 1e9, at_most=6)


def test_set_up(report):
    """Each problem is new, so that nothing is remembered from the one before."""
    vm.solve(np.ones((9, 9)))
    worst = 0.0
    for side, ndim in [(255, 3), (250, 3), (4095, 2), (4000, 2)]:
        problems = [vm.Poisson(shrunk((side + 2 * k,) * ndim), shift=1e-4 * k) for k in range(1, 6)]
        runs = [timed(functools.partial(vm.Multigrid, problem)) for problem in problems]
        worst = max(worst, np.median([run.seconds for run in runs]))
    report.target("Set-up of a box, ms", 1e3 * worst, at_most=20)


def test_gain_from_threads(report):
    case = box((255,) * 3)
    together, alone = race(4, together=case.solve, alone=on_threads(1, case.solve)).values()
    case.check(together.result.u, alone.result.u)
    what = f"Gain from {vm.get_threads()} threads, {case.name}"
    report.target(what, alone.seconds / together.seconds, at_least=1.6)


def test_the_default_smoother_is_the_fastest_on_an_image(report):
    case = media.berea((100,) * 3)
    smoothers = {
        "Jacobi": vm.Jacobi(),
        "red-black": vm.RedBlack(),
        "element Vanka": vm.Vanka("element"),
        "vertex Vanka": vm.Vanka("vertex"),
    }
    ratios = over_the_default(report, "Smoothers on an image", case, smoothers, rounds=4)
    report.target(
        f"The next smoother over the default, {case.name}", min(ratios.values()), at_least=1
    )


@pytest.mark.parametrize("build", [box, media.smooth])
def test_beside_a_busy_process(report, build):
    case = build((127,) * 3)

    def typical():
        return np.median([timed(case.solve).seconds for _ in range(7)])

    idle = typical()
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            shared = typical()
        finally:
            rival.kill()
    what = f"Slow-down when another process takes a core, {case.name}"
    report.target(what, shared / idle, at_most=3)


def solve_and_weigh_process(build, shape):
    case = build(shape)
    case.solve()
    with open("/proc/self/status") as status:
        return case.name, 1024 * int(status.read().split("VmHWM:")[1].split()[0])
