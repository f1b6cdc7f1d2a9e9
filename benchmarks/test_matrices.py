"""From a CSR matrix to a checked answer, beside pyamg and hypre, and beside posing the problem."""

import functools
import statistics
from typing import Any, NamedTuple

import numpy as np
import pyamg
import pytest

import vankamg as vm
from benchmarks import everyday, hypre, peers, trades
from benchmarks.measuring import (
    in_new_process,
    label,
    peak_bytes,
    race,
    random_source,
    shrunk,
    typed,
)
from benchmarks.posing import smooth_noise
from tests.matrices import forms

SHAPES = [(1000,) * 2, (100,) * 3]
TABLE = "Matrices beside pyamg"


class MatrixCase(NamedTuple):
    """A matrix with as much of a `Case` and of its problem as the race with hypre needs."""

    name: str
    A: Any
    f: np.ndarray
    free = property(lambda self: np.ones(self.f.shape, bool))

    def problem(self):
        return self

    def matrix(self):
        return self.A

    def rhs(self, f):
        return f.ravel()

    def solve(self):
        return vm.Multigrid(vm.GridMatrix(self.A)).solve(self.f.ravel())

    def check(self, x):
        """The true residual is within the tolerance, or at its rounding floor."""
        b, floor = self.f.ravel(), 1e-15 * np.linalg.norm(abs(self.A) @ abs(x))
        assert np.linalg.norm(b - self.A @ x) <= 1.001e-8 * np.linalg.norm(b) + floor


def beside_pyamg(report, case, **others):
    """Return the speed over pyamg's best, and the runs."""
    runs = race(4, ours=case.solve, **others)
    case.check(runs["ours"].result.u)
    name, seconds = peers.fastest_pyamg(case.A, case.f.ravel())
    nanoseconds, speed = 1e9 / case.f.size, seconds / runs["ours"].seconds
    cells = {f"{key}, ns": f"{run.seconds * nanoseconds:.0f}" for key, run in runs.items()}
    report.row(TABLE, {"Problem": case.name, "Speed": f"{speed:.1f}", "Its best": name, **cells})
    return speed, runs


@pytest.mark.parametrize("shape", SHAPES, ids=typed)
def test_the_gallery(report, shape):
    shape = shrunk(shape)
    A = pyamg.gallery.poisson(shape, format="csr")
    case = MatrixCase(f"gallery {label(shape)}", A, random_source(shape))
    report.target(f"Speed over pyamg, {case.name}", beside_pyamg(report, case)[0], at_least=40)


def test_the_everyday_problems_and_the_trades(report):
    speeds, ratios = [], {}
    for build in (*everyday.SEPARABLE, *everyday.NOT_SEPARABLE, *trades.PROBLEMS):
        shape = build.__defaults__[0]
        posed = build(tuple(round(0.72 ** (2 / max(len(shape), 2)) * side) for side in shape))
        problem = posed.problem()
        case = MatrixCase(posed.name, problem.matrix(), problem.rhs(posed.f).reshape(problem.shape))
        speed, runs = beside_pyamg(report, case, posed=posed.solve)
        speeds += [speed] * (speed < np.inf)
        ratios[case.name] = runs["ours"].seconds / runs["posed"].seconds
    report.target(
        "Speed over pyamg, geometric mean", statistics.geometric_mean(speeds), at_least=20
    )
    worst = max(ratios, key=ratios.get)
    report.target(
        "Over posing it, geometric mean", statistics.geometric_mean(ratios.values()), at_most=1.4
    )
    report.target(f"Over posing it, at worst: {worst}", ratios[worst], at_most=1.4)


@hypre.required
@pytest.mark.parametrize("shape", SHAPES, ids=typed)
def test_elements_beside_hypre(report, shape):
    shape = shrunk(shape)
    k = np.exp(smooth_noise(np.random.default_rng(0), np.add(shape, 1), shape[0] / 16))
    A = forms.only(forms.elements(k), ~forms.rim(np.add(shape, 2)))
    case = MatrixCase(f"elements {label(shape)}", A, random_source(shape))
    speed = hypre.speed_over(report, "Elements beside hypre", case)
    report.target(f"Speed over hypre, {case.name}", speed, at_least=2)


@pytest.mark.parametrize("build", [everyday.stretched, everyday.wet_rock, everyday.crystals])
def test_memory(report, build):
    name, weight = in_new_process(weigh, build)
    report.target(f"Peak bytes per unknown beyond the matrix, {name}", weight, at_most=150)


def weigh(build):
    for shape in (24,) * 3, (100,) * 3:  # the first loads Numba, which is no part of a solve
        case = build(shape)
        A, b = case.problem().matrix(), case.problem().rhs(case.f)
        peak = peak_bytes(functools.partial(vm.spsolve, A, b))
    return case.name, peak / len(b)
