"""Boxes beside each other: other walls and sizes, memory, set-up, and the kernels."""

import functools
import os
import subprocess
import sys

import numpy as np
import pytest

import vankamg as vm
from benchmarks.measuring import check, fastest, label, peak_bytes, random_source, timed
from vankamg.runtime.vectors import combine


def solver_of(shape, **options):
    f = random_source(shape)
    problem = vm.Poisson(shape, **options)
    if options.get("bc") in ("neumann", "periodic"):
        f -= problem.rhs(f).sum() / problem.rhs(1.0).sum()
    check(problem, f, vm.solve(f, **options).u)
    return functools.partial(vm.solve, f, **options)


@pytest.mark.parametrize(
    ("shape", "awkward"), [((255,) * 3, (251, 241, 277)), ((4095,) * 2, (4001, 4153))], ids=label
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
        label(awkward): (awkward, {}),
    }
    plain, ratios = solver_of(shape), {}
    for name, (size, options) in variants.items():
        times = fastest(5, plain=plain, other=solver_of(size, **options))
        ratios[name] = times["other"] / np.prod(size) / (times["plain"] / np.prod(shape))
    names = [*list(variants)[:-1], "awkward size"]
    cells = {name: f"{ratio:.2f}" for name, ratio in zip(names, ratios.values(), strict=True)}
    report.row("Time per unknown over Dirichlet", {"Near": label(shape), **cells})
    report.target(
        f"Worst other box over Dirichlet, near {label(shape)}", max(ratios.values()), at_most=1.5
    )


@pytest.mark.parametrize("sides", [(126, 272), (272, 586), (1414, 4472)], ids=str)
def test_ten_times_the_unknowns(report, sides):
    ndim = 3 if sides[0] < 1000 else 2
    small, large = (random_source((side,) * ndim) for side in sides)
    times = fastest(3, small=lambda: vm.solve(small), large=lambda: vm.solve(large))
    memory = peak_bytes(lambda: vm.solve(large)) / peak_bytes(lambda: vm.solve(small))
    growth, step = large.size / small.size, f"{label(small.shape)} to {label(large.shape)}"
    report.target(
        f"Time per unknown, {step}", times["large"] / times["small"] / growth, at_most=1.3
    )
    report.target(f"Memory per unknown, {step}", memory / growth, at_most=1.3)


def test_memory(report):
    f = random_source((255,) * 3)
    report.target("Bytes per unknown, 255³", peak_bytes(lambda: vm.solve(f)) / f.size, at_most=32)


def test_set_up(report):
    """Each problem is new, so that nothing is remembered from the one before."""
    vm.solve(np.ones((9, 9)))
    worst = 0.0
    for side, ndim in [(255, 3), (250, 3), (4095, 2), (4000, 2)]:
        problems = [
            vm.Poisson((side + 2 * index,) * ndim, shift=1e-4 * index) for index in range(1, 6)
        ]
        worst = max(
            worst, np.median([timed(functools.partial(vm.Multigrid, each))[0] for each in problems])
        )
    report.target("Set-up of a box, ms", 1e3 * worst, at_most=20)


def test_start_up(report, tmp_path):
    def run(cache, arguments):
        script = f"from numpy import ones; import vankamg; vankamg.solve({arguments})"
        command, folder = [sys.executable, "-c", script], {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        return timed(lambda: subprocess.run(command, env=os.environ | folder, check=True))[0]

    report.target("First use of a small box, s", run("small", "ones((64, 64))"), at_most=20)
    later = min(run("small", "ones((64, 64))") for _ in range(5))
    report.target("Later import and 64² solve, s", later, at_most=1.5)
    report.target("First use of a large box, s", run("large", "ones((99, 99, 99))"), at_most=20)
    medium = "ones((64, 64)), coefficient=ones((64, 64))"
    report.target("First use of a medium, s", run("medium", medium), at_most=20)


@pytest.mark.parametrize("shape", [(255,) * 3, (4095,) * 2], ids=label)
def test_share_of_memory_bandwidth(report, shape):
    """The bytes that a pass must move, per second, over those of a threaded `a = b + c`."""
    level = vm.Multigrid(vm.Poisson(shape)).levels[0]
    rhs, u, out = (random_source(level.size) for _ in range(3))
    coarse = random_source(level.coarser.size)
    share = coarse.size / rhs.size
    kernels = {  # with the fields that each moves
        "triad": (lambda: combine(out, 1.0, rhs, 1.0, u), 3),
        "operator": (lambda: level.apply(u, out), 2),
        "residual": (lambda: level.residual(rhs, u, out), 3),
        "descend": (lambda: level.descend(rhs, None), 1 + share),
        "ascend": (lambda: level.ascend(rhs, None, coarse), 2 + share),
        "turn": (lambda: level.turn(rhs, u, coarse), 3 + 2 * share),
    }
    times = fastest(7, **{name: run for name, (run, _) in kernels.items()})
    rates = {name: fields * rhs.nbytes / times[name] for name, (_, fields) in kernels.items()}
    triad = rates.pop("triad")
    shares = {name: f"{rate / triad:.0%}" for name, rate in rates.items()}
    report.row(
        "Share of memory bandwidth",
        {"Grid": label(shape), "Triad, GB/s": f"{triad / 1e9:.0f}", **shares},
    )


@pytest.mark.parametrize("options", [{}, {"shift": np.ones((127,) * 3)}], ids=["box", "medium"])
def test_beside_a_busy_process(report, request, options):
    f = random_source((127,) * 3)

    def typical():
        return np.median([timed(lambda: vm.solve(f, **options))[0] for _ in range(7)])

    idle = typical()
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as rival:
        try:
            shared = typical()
        finally:
            rival.kill()
    what = f"Slow-down of a {request.node.callspec.id} when another process takes a core"
    report.target(what, shared / idle, at_most=3)
