"""Our smoothers beside pyamg's own, on the same hierarchies, in CG to 1e-8.

pytest benchmarks/test_pyamg_smoothers.py                 # the solves, by pytest-benchmark
pytest benchmarks/test_pyamg_smoothers.py -k targets      # set-up, installing and one solve
python -m benchmarks.test_pyamg_smoothers [CASE ...]      # the markdown table
"""

import copy
import functools
import sys
import tracemalloc

import numpy as np
import pyamg
import pytest
from pyamg import gallery
from pyamg.relaxation.smoothing import change_smoothers

import vankamg as vm
from benchmarks.measuring import best_of, label, race, shrunk, timed

ROUNDS = 3
AGGREGATION, CLASSICAL = pyamg.smoothed_aggregation_solver, pyamg.ruge_stuben_solver


def poisson(*shape):
    shape = shrunk(shape)
    return gallery.poisson(shape, format="csr"), shape, {}


def anisotropic():
    shape = shrunk((500, 500))
    stencil = gallery.diffusion_stencil_2d(epsilon=0.001, theta=np.pi / 6, type="FE")
    return gallery.stencil_grid(stencil, shape, format="csr"), shape, {"strength": "evolution"}


def elasticity():
    A, rigid_motions = gallery.linear_elasticity(shrunk((354, 354)))
    return A, None, {"B": rigid_motions}


SMALL = "poisson2d-small-aggregation"
CASES = {
    SMALL: (functools.partial(poisson, 200, 200), AGGREGATION),
    "poisson2d-aggregation": (functools.partial(poisson, 1000, 1000), AGGREGATION),
    "poisson2d-classical": (functools.partial(poisson, 1000, 1000), CLASSICAL),
    "poisson3d-aggregation": (functools.partial(poisson, 100, 100, 100), AGGREGATION),
    "poisson3d-classical": (functools.partial(poisson, 100, 100, 100), CLASSICAL),
    "anisotropic-aggregation": (anisotropic, AGGREGATION),
    "elasticity-aggregation": (elasticity, AGGREGATION),
}


def theirs(before, after=None):
    return lambda ml, shape: change_smoothers(ml, before, after or before)


DEFAULT = "pyamg default"
SMOOTHERS = {
    DEFAULT: lambda ml, shape: None,  # symmetric Gauss-Seidel, already in place
    "pyamg Gauss-Seidel": theirs(
        ("gauss_seidel", {"sweep": "forward"}), ("gauss_seidel", {"sweep": "backward"})
    ),
    "pyamg Jacobi": theirs(("jacobi", {"omega": 4 / 3})),
    "pyamg Schwarz": theirs(("schwarz", {"sweep": "forward"}), ("schwarz", {"sweep": "backward"})),
    "Vanka": lambda ml, shape: vm.amg.install(ml),
    "Vanka on the grid": lambda ml, shape: vm.amg.install(ml, grid_shape=shape),
}


def applies(case, smoother):
    if smoother == "pyamg Schwarz":  # it inverts its patches one by one, in Python, for minutes
        return case == SMALL
    return smoother != "Vanka on the grid" or case != "elasticity-aggregation"


def seconds_of(function, *arguments):
    return timed(functools.partial(function, *arguments)).seconds


def set_up(method, A, **options):
    """pyamg's hierarchy, timed."""

    def once():
        np.random.seed(0)  # noqa: NPY002  pyamg draws from the global generator
        return timed(functools.partial(method, A.copy(), **options))  # pyamg keeps results on A

    return best_of(2, once)


def untouched(hierarchy):
    """A copy with pyamg's default smoothers, and nothing that another one left."""
    ml = copy.copy(hierarchy)
    ml.levels = [copy.copy(level) for level in ml.levels]
    for level in ml.levels:
        level.A = copy.copy(level.A)
    return ml


def solve(ml, b):
    """The number of steps."""
    history = []
    x = ml.solve(b, tol=1e-8, accel="cg", maxiter=500, residuals=history)
    assert np.linalg.norm(b - ml.levels[0].A @ x) <= 2e-8 * np.linalg.norm(b)
    return len(history) - 1


class Case:
    def __init__(self, name):
        make_matrix, method = CASES[name]
        self.A, self.shape, options = make_matrix()
        self.b = np.random.default_rng(0).random(self.A.shape[0])
        self.setup_seconds, self.hierarchy = set_up(method, self.A, **options)
        solve(vm.amg.install(untouched(self.hierarchy)), self.b)  # compiles the kernels

    def prepare(self, smoother):
        """A solver, the best time to put the smoother on it, and the bytes that this keeps."""
        seconds = [seconds_of(SMOOTHERS[smoother], untouched(self.hierarchy), self.shape)]
        if seconds[0] < 5:
            seconds.append(seconds_of(SMOOTHERS[smoother], untouched(self.hierarchy), self.shape))
        ml = untouched(self.hierarchy)
        tracemalloc.start()
        SMOOTHERS[smoother](ml, self.shape)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return ml, {"install_seconds": min(seconds), "kept_bytes": kept, "peak_bytes": peak}


load_case = functools.lru_cache(maxsize=1)(Case)


@pytest.mark.parametrize(
    ("name", "smoother"), [(c, s) for c in CASES for s in SMOOTHERS if applies(c, s)]
)
def test_solve(benchmark, name, smoother):
    case = load_case(name)
    ml, costs = case.prepare(smoother)
    benchmark.group = name
    steps = benchmark.pedantic(solve, (ml, case.b), rounds=ROUNDS)
    benchmark.extra_info.update(costs, steps=steps, pyamg_setup_seconds=case.setup_seconds)


@pytest.mark.parametrize(
    ("method", "shape", "target"),
    [
        (CLASSICAL, (1000, 1000), 0.9),
        (CLASSICAL, (70, 70, 70), 0.9),
        (AGGREGATION, (1000, 1000), 1.2),
        (AGGREGATION, (70, 70, 70), 1.2),
    ],
    ids=["classical-2d", "classical-3d", "aggregation-2d", "aggregation-3d"],
)
def test_targets(report, method, shape, target):
    """pyamg's time over ours, for its set-up, installing and one solve."""
    A = gallery.poisson(shrunk(shape), format="csr")
    b = np.random.default_rng(0).random(A.shape[0])
    setup = set_up(method, A)
    runs = race(
        ROUNDS,
        theirs=lambda: solve(untouched(setup.result), b),
        ours=lambda: solve(vm.amg.install(untouched(setup.result)), b),
    )
    name = f"{method.__name__}, {label(shrunk(shape))}"
    cells = {who: f"{run.seconds:.2f} ({run.result})" for who, run in runs.items()}
    title = "Inside pyamg: seconds to install and solve (steps)"
    report.row(title, {"Problem": name, "set-up": f"{setup.seconds:.2f}", **cells})
    theirs, ours = (setup.seconds + run.seconds for run in runs.values())
    report.target(f"Speed over pyamg's own, {name}", theirs / ours, at_least=target)


def print_table(names):
    print(
        "| Problem | Smoother | Steps | Install, s | Solve, s | Solve speed-up | "
        "Speed-up with set-up | Kept, MB | Peak, MB |\n|---|---|" + "--:|" * 7
    )
    for name in names:
        case = load_case(name)
        title = f"{name}, {case.A.shape[0]:,} unknowns, set-up {case.setup_seconds:.2f} s"
        for smoother in filter(functools.partial(applies, name), SMOOTHERS):
            ml, costs = case.prepare(smoother)
            steps = solve(ml, case.b)
            seconds = min(seconds_of(solve, ml, case.b) for _ in range(ROUNDS - 1))
            total = case.setup_seconds + costs["install_seconds"] + seconds
            if smoother == DEFAULT:
                default_seconds, default_total = seconds, total
            print(
                f"| {title} | {smoother} | {steps} | {costs['install_seconds']:.2f} | "
                f"{seconds:.2f} | {default_seconds / seconds:.2f} | {default_total / total:.2f} | "
                f"{costs['kept_bytes'] / 1e6:.0f} | {costs['peak_bytes'] / 1e6:.0f} |",
                flush=True,
            )
            title = ""


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"Unknown case {unknown.pop()!r}; choose from {', '.join(CASES)}.")
    print_table(sys.argv[1:] or CASES)
