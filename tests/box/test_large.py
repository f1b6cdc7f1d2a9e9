"""What only large boxes reach: other stores and layouts, the memory guards, and Ctrl-C."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest

import vankamg as vm
from tests.host.programs import run
from vankamg.multigrid import level
from vankamg.stream.ports import OUTGROWS_CACHE

ELEMENT = vm.Vanka("element")
LINE = (2_000_000,)
GHOSTS = {"dirichlet": "constant", "neumann": "reflect", "periodic": "wrap"}


def true_residual(u, f, bc, shift):
    """The relative residual of a vertex-centred box, by NumPy alone."""
    left = f - (shift + 2 * u.ndim) * u
    for axis in range(u.ndim):
        rows = np.moveaxis(u, axis, 0)
        padded = np.pad(rows, [(1, 1)] + [(0, 0)] * (u.ndim - 1), GHOSTS[bc])
        left += np.moveaxis(padded[2:] + padded[:-2], 0, axis)
    return np.linalg.norm(left) / np.linalg.norm(f)


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    ("shape", "bc"),
    [((1733, 1741), "dirichlet"), ((139, 149, 151), "periodic")],
)
def test_fields_that_outgrow_the_cache_are_stored_rightly(rng, shape, bc, precision):
    f = rng.standard_normal(shape)
    assert f.size > OUTGROWS_CACHE
    solver = vm.Multigrid(vm.Poisson(shape, bc=bc, shift=0.001), precision=precision)
    solution = solver.solve(f)
    assert true_residual(solution.u, f, bc, 0.001) < 1.01e-8
    assert solution.iterations <= 7


@pytest.mark.parametrize("bc", GHOSTS)
@pytest.mark.parametrize("smoother", [None, vm.Vanka("vertex"), vm.RedBlack()])
@pytest.mark.parametrize("shape", [(211, 307), (5, 9001), (9001, 5), (2003, 29)])
def test_large_sheets_are_streamed_rightly_row_by_row(rng, shape, smoother, bc):
    f = rng.standard_normal(shape)
    solver = vm.Multigrid(vm.Poisson(shape, bc=bc, shift=0.001), smoother)
    assert solver.levels[0].grid.axis_map.places[1] is None
    assert true_residual(solver.solve(f).u, f, bc, 0.001) < 1.3e-8  # walls weigh less in the solver


@pytest.fixture
def weigh(monkeypatch):
    """Bytes per unknown: a solve's peak beyond f, what the guard expected, and what stays."""
    expected = []
    monkeypatch.setattr(level, "require_memory", lambda needed, *_: expected.append(needed))

    def weigh(shape, options, method):
        small = vm.Poisson([min(side, 60) for side in shape], **options)
        f = np.random.default_rng(0).standard_normal(shape)
        # These load the kernels, whose compilation would count as memory that stays.
        for more in (method, {"sweeps": (0, 2), "precision": "single"}):
            vm.Multigrid(small, **more).solve(f[tuple(map(slice, small.shape))], balance=True)
        vm.solve(np.ones((400, 400)), accel="cg")
        tracemalloc.start()
        vm.Multigrid(vm.Poisson(shape, **options), **method).solve(f, balance=True)
        gc.collect()
        kept, peak = tracemalloc.get_traced_memory()
        return np.array([peak, expected[-1], kept]) / np.prod(shape)

    vm.set_threads(1)  # each thread keeps a few MB of scratch
    yield weigh
    tracemalloc.stop()
    vm.set_threads(None)


@pytest.mark.parametrize(
    ("shape", "options", "method"),
    [
        (LINE, {}, {}),
        (LINE, {"centering": "cell", "bc": "periodic"}, {"smoother": vm.RedBlack()}),
        ((2, 10**6), {"bc": "periodic"}, {"smoother": ELEMENT}),
        ((2**19 + 1, 2), {"bc": "neumann"}, {}),
        ((1100, 1000), {}, {}),
        ((1100, 1000), {}, {"smoother": ELEMENT, "sweeps": (1, 1), "accel": None}),
        ((1100, 1000), {}, {"levels": 2}),
        ((600, 600, 3), {"bc": "neumann"}, {}),
        ((105,) * 3, {}, {}),
        ((105,) * 3, {}, {"accel": "cg"}),
        ((105,) * 3, {}, {"levels": 1}),
    ],
    ids=str,
)
def test_a_solve_is_lean_and_its_guard_is_true(weigh, shape, options, method):
    peak, expected, kept = weigh(shape, options, method)
    assert peak <= 92  # 100 with f
    assert 1 / 1.5 < expected / peak < 1.5
    assert kept < 8


@pytest.mark.parametrize(
    ("shape", "options", "method"),
    [
        ((1100, 1000), {"bc": "periodic"}, {"smoother": vm.Line()}),
        *(
            pytest.param(*case, marks=pytest.mark.thorough)
            for case in [
                ((1_100_000,), {}, {"smoother": vm.Line()}),
                ((1000, 600, 3), {"bc": "neumann"}, {"smoother": vm.Line(2, "jacobi")}),
                ((3, 400_000), {}, {"smoother": vm.Line(1)}),
                ((1100, 1000), {"spacing": (0.3, 1)}, {"smoother": vm.Line(1)}),
                ((105,) * 3, {}, {"smoother": vm.Line(), "sweeps": (0, 2), "accel": None}),
            ]
        ),
    ],
    ids=str,
)
def test_the_guard_counts_the_factors_of_lines(weigh, shape, options, method):
    peak, expected, kept = weigh(shape, options, method)
    assert 1 / 1.5 < expected / peak < 1.5
    assert kept < 8


FACTORISING = """
import vankamg as vm
from vankamg.levels.box.direct import direct_bytes

def peak():
    return 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])

vm.solve([1.0] * 500, levels=1)
before, solver = peak(), vm.Multigrid(vm.Poisson({}), levels=1)
solver.solve(1.0)
print(direct_bytes(solver.levels[0].grid.axes) / (peak() - before))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the memory in use from /proc")
@pytest.mark.parametrize("shape", [(20, 5000), (7, 7, 1500)])
def test_the_guard_of_sparse_factors_is_true(tmp_path, shape):
    assert 1 / 1.5 < float(run(FACTORISING.format(shape), tmp_path).stdout) < 1.5
