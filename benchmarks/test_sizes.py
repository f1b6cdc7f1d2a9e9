"""Dirichlet boxes beside hypre, sine transforms, pyamg and SuperLU."""

import math
import timeit

import pytest
from scipy.sparse.linalg import splu

import vankamg as vm
from benchmarks import peers
from benchmarks.measuring import (
    check,
    fastest,
    label,
    on_threads,
    peak_bytes,
    random_source,
    recorded,
    timed,
)

LARGE = [(255,) * 3, (250,) * 3, (4095,) * 2, (4000,) * 2]


@pytest.mark.parametrize("shape", LARGE, ids=label)
def test_beside_hypre(benchmark, report, shape):
    f = random_source(shape)
    theirs = peers.hypre(shape)
    ours, solution = recorded(benchmark, lambda: vm.solve(f))
    check(vm.Poisson(shape), f, solution.u)
    memory = peak_bytes(lambda: vm.solve(f)) / f.size, theirs.peak_bytes / f.size
    report.row(
        "Beside hypre",
        {
            "Grid": label(shape),
            "ns per unknown": f"{ours / f.size * 1e9:.1f}",
            "hypre": f"{theirs.seconds / f.size * 1e9:.0f}",
            "Steps, ours / hypre": f"{solution.iterations} / {theirs.steps}",
            "Bytes per unknown, ours / hypre": f"{memory[0]:.0f} / {memory[1]:.0f}",
        },
    )
    report.target(f"Speed over hypre, {label(shape)}", theirs.seconds / ours, at_least=10)


@pytest.mark.parametrize("shape", LARGE, ids=label)
def test_beside_sine_transforms(report, shape):
    f, problem = random_source(shape), vm.Poisson(shape)
    check(problem, f, peers.sine_transforms(f))
    times = fastest(
        5,
        solve=lambda: vm.solve(f),
        fmg=lambda: vm.Multigrid(vm.Poisson(shape)).fmg(f),
        fft=lambda: peers.sine_transforms(f),
        alone=on_threads(1, lambda: vm.solve(f)),
    )
    gain = times["alone"] / times["solve"]
    report.row(
        "Beside sine transforms",
        {
            "Grid": label(shape),
            "`solve` speed over `scipy.fft`": f"{times['fft'] / times['solve']:.2f}",
            "`fmg` speed over `scipy.fft`": f"{times['fft'] / times['fmg']:.2f}",
            f"Our gain from {vm.get_threads()} threads": f"{gain:.2f}",
        },
    )
    if shape[0] in (250, 4000):
        report.target(
            f"Speed over `scipy.fft`, {label(shape)}", times["fft"] / times["solve"], at_least=1
        )
    if shape[0] == 255:
        report.target("`fmg` speed over `scipy.fft`, 255³", times["fft"] / times["fmg"], at_least=1)
        report.target("Gain from threads, 255³", gain, at_least=1.6)


@pytest.mark.parametrize("shape", [(127,) * 3, (2047,) * 2], ids=label)
def test_beside_pyamg(benchmark, report, shape):
    f, problem = random_source(shape), vm.Poisson(shape)
    matrix = problem.matrix()
    theirs = timed(lambda: peers.ruge_stuben(matrix, f.ravel()))[0]
    ours, solution = recorded(benchmark, lambda: vm.solve(f))
    check(problem, f, solution.u)
    report.target(f"Speed over pyamg, {label(shape)}", theirs / ours, at_least=50)


def test_repeated_small_solves_beside_superlu(report):
    f, problem = random_source((64, 64)), vm.Poisson((64, 64))
    solver, matrix, b = vm.Multigrid(problem), problem.matrix().tocsc(), f.ravel()
    plain, tuned = splu(matrix), peers.factorised(matrix)
    check(problem, f, solver.solve(f).u)
    check(problem, f, tuned.solve(b))
    direct = vm.Multigrid(problem, levels=1)
    rivals = {
        "ours": lambda: solver.solve(f),
        "direct": lambda: direct.solve(f),
        "plain": lambda: plain.solve(b),
        "tuned": lambda: tuned.solve(b),
    }
    times = fastest(
        40, **{name: lambda run=run: timeit.timeit(run, number=20) for name, run in rivals.items()}
    )
    report.target("Repeated 64², speed over `splu`", times["plain"] / times["ours"], at_least=1)
    symmetric = "Repeated 64², speed over `splu` with a symmetric ordering"
    report.target(symmetric, times["tuned"] / times["ours"], at_least=1)
    report.target("The same with `levels=1`", times["tuned"] / times["direct"], at_least=1)


def test_time_against_size(report):
    plt = pytest.importorskip("matplotlib.pyplot")
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    sides = {2: [31, 63, 127, 255, 500, 1023, 2000, 4095], 3: [15, 31, 63, 100, 127, 200, 255]}
    for panel, ndim in zip(panels, sides, strict=True):
        curves = {}
        for side in sides[ndim]:
            for name, seconds in _all_solvers((side,) * ndim).items():
                curves.setdefault(name, []).append((side**ndim, seconds / side**ndim * 1e9))
        for name, points in curves.items():
            panel.loglog(
                *zip(*points, strict=True),
                "o-",
                label=name,
                linewidth=1 + 2 * (name == "vankamg"),
                markersize=4,
            )
        panel.set(title=f"{ndim}D, Dirichlet, set-up and solve", xlabel="unknowns")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("ns per unknown")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    figure.savefig(report.folder / "speed.png", dpi=100)


def _all_solvers(shape):
    f, problem = random_source(shape), vm.Poisson(shape)
    check(problem, f, vm.solve(f).u)
    rivals = {"vankamg": lambda: vm.solve(f), "scipy.fft": lambda: peers.sine_transforms(f)}
    times = fastest(3, **rivals)
    if peers.HAS_HYPRE:
        times["hypre PFMG"] = peers.hypre(shape, rounds=2).seconds
    if f.size <= 1.1e6:
        matrix = problem.matrix()
        times["pyamg"] = timed(lambda: peers.ruge_stuben(matrix, f.ravel()))[0]
        if math.prod(shape) <= (3e5 if len(shape) == 2 else 4e4):
            columns = matrix.tocsc()
            times["SuperLU"] = timed(lambda: peers.factorised(columns).solve(f.ravel()))[0]
    return times
