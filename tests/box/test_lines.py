"""Line smoothers on boxes."""

import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.box.dense_lines import swept_by_lines
from tests.mpi.test_mpi import run_on_ranks
from tests.reference import boxes, relative_error

ORDERS = st.sampled_from(["zebra", "jacobi"])
MIXED = [("neumann", vm.Robin(2.0, 0.0)), "periodic", ("dirichlet", "neumann")]


def swept(level, sweeps, x, b):
    for M in sweeps:
        x = x + M @ (b - level.matrix() @ x)
    return x


@settings(max_examples=40)
@given(boxes(longest=(40, 12, 6)), st.sampled_from([None, 0, -1]), ORDERS)
def test_a_sweep_solves_the_lines_of_the_assembled_matrix(case, axis, order):
    case.options["shift"] += 0.01  # so that every line has an inverse
    f, line = case.source(), vm.Line(axis, order, 0.9)
    assume(f.size > 1)
    level = vm.Multigrid(case.problem(), line, sweeps=(1, 0), levels=2).levels[0]
    x, b = np.random.default_rng(0).standard_normal((2, f.size))
    A = case.assemble(f)[0].toarray()
    expected = swept_by_lines(A, f.shape, line, x, b, level.grid.first_coarse_point)
    assert relative_error(swept(level, level.sweep_matrices()[0], x, b), expected) < 1e-9


def test_galerkin_levels_solve_their_own_lines(rng):
    problem, line = vm.Poisson((9, 8, 12), (1, 3, 0.5), bc=MIXED), vm.Line(None, "jacobi", 0.7)
    level = vm.Multigrid(problem, line, "V", (1, 0), 3, "galerkin").levels[1]
    x, b = rng.standard_normal((2, level.size))
    expected = swept_by_lines(level.matrix().toarray(), level.shape, line, x, b)
    assert relative_error(swept(level, level.sweep_matrices()[0], x, b), expected) < 1e-12


@pytest.mark.parametrize(("size", "bc"), [(7, "dirichlet"), (9, "neumann"), (8, "periodic")])
def test_zebra_starts_with_the_lines_through_the_coarse_points(rng, size, bc):
    level = vm.Multigrid(vm.Poisson((size, size), (9, 1), bc=bc), vm.Line(1), levels=2).levels[0]
    assert level.coarser.shape == (size // 2 + (bc == "neumann"),) * 2
    coarse_points = level.prolongation().toarray().max(axis=1) == 1
    updated = level.sweep_matrices()[0][0] @ rng.random(level.size) != 0
    assert (coarse_points.reshape(size, size).any(axis=1) == updated.reshape(size, size).T).all()


@settings(max_examples=30)
@given(
    boxes(longest=(200, 40, 12)),
    ORDERS,
    st.sampled_from("VWF"),
    st.sampled_from([(1, 1), (0, 2), (2, 0)]),
    st.sampled_from([None, 2, 9]),
    st.sampled_from(["galerkin", "rediscretized"]),
    st.sampled_from(["cg", None]),
)
def test_every_method_solves_every_box(case, order, cycle, sweeps, levels, coarse, accel):
    if len(case.shape) == 3:  # lines cannot smooth two strong axes beside a weak one
        case.spacing, case.options["coefficient"] = (1.0, 1.0, case.spacing[2] / 3), 1.0
    f, line = case.source(), vm.Line(None, order)
    solver = vm.Multigrid(case.problem(), line, cycle, sweeps, levels, coarse, accel)
    solution = solver.solve(f, balance=True)
    assert solution.iterations <= 25
    exact = vm.Multigrid(case.problem(), levels=1).solve(f, balance=True)
    assert relative_error(solution.u, exact.u) < 1e-5


@pytest.mark.parametrize(
    ("line", "shape", "options", "method"),
    [
        (vm.Line(1, "jacobi"), (63, 63), {"spacing": (10, 1)}, {"sweeps": (1, 1), "levels": 2}),
        (vm.Line(1), (63, 63), {"spacing": (10, 1)}, {"sweeps": (1, 0), "levels": 2}),
        (vm.Line(1), (63, 63), {"spacing": (0.1, 1)}, {"sweeps": (1, 0), "levels": 2}),
        (vm.Line(0), (64, 64), {"spacing": (1, 100), "bc": "periodic"}, {}),
        (vm.Line(), (50, 45), {"centering": "cell", "bc": ["neumann", "dirichlet"]}, {}),
        (vm.Line(None, "jacobi"), (63, 63), {}, {"coarse_operator": "galerkin", "cycle": "W"}),
        (vm.Line(None, "jacobi"), (63, 63), {"spacing": (10, 1)}, {"chebyshev": True}),
        (vm.Line(2), (15, 15, 31), {"spacing": (1, 1, 0.2)}, {"sweeps": (1, 1), "levels": 2}),
    ],
    ids=str,
)
def test_lines_run_as_predicted(line, shape, options, method):
    solver = vm.Multigrid(vm.Poisson(shape, **options), line, **method)
    assert solver.measured_factor() == pytest.approx(solver.predicted_factor(), abs=0.02)


@pytest.mark.parametrize(
    ("options", "method", "words"),
    [
        ({"bc": "periodic"}, {}, "odd period"),
        ({"centering": "cell"}, {"coarse_operator": "galerkin", "levels": 3}, "reach two points"),
    ],
)
def test_there_is_no_prediction_where_lines_stray_from_the_analysis(options, method, words):
    shape = (33, 32) if "bc" in options else (32, 32)
    with pytest.raises(ValueError, match=words):
        vm.Multigrid(vm.Poisson(shape, **options), vm.Line(), **method).predicted_factor()


@pytest.mark.parametrize("coarse", ["galerkin", "rediscretized"])
@pytest.mark.parametrize("centering", ["vertex", "cell"])
def test_the_preconditioner_is_symmetric_and_the_export_is_the_same(rng, centering, coarse):
    problem = vm.Poisson((19, 12, 5), centering=centering, bc=MIXED)
    solver = vm.Multigrid(problem, vm.Line(), levels=4, coarse_operator=coarse)
    M, (u, v) = solver.aspreconditioner(), rng.standard_normal((2, 19 * 12 * 5))
    assert u @ (M @ v) == pytest.approx(v @ (M @ u), rel=1e-10)
    exported = pickle.loads(pickle.dumps(vm.amg.export(solver))).aspreconditioner()
    assert relative_error(exported @ u, M @ u) < 1e-10


def test_bits_depend_neither_on_threads_nor_on_pickling(rng):
    problem, f = vm.Poisson((70, 60, 65), bc=MIXED), rng.standard_normal((70, 60, 65))
    try:
        vm.set_threads(1)
        solver = vm.Multigrid(problem, vm.Line())
        first = solver.solve(f, rtol=1e-3).u
        vm.set_threads(3)
        twins = pickle.loads(pickle.dumps(solver)), vm.Multigrid(problem, **solver.options)
        assert all(np.array_equal(twin.solve(f, rtol=1e-3).u, first) for twin in twins)
    finally:
        vm.set_threads(None)


@pytest.mark.parametrize("line", [vm.Line(), vm.Line(1, "jacobi")], ids=str)
def test_full_multigrid_is_as_accurate_as_the_grid(line):
    problem = vm.Poisson((31, 255), extent=(1, 1))
    u = np.outer(*(np.sin(np.pi * x.ravel()) for x in problem.coordinates))
    solver, f = vm.Multigrid(problem, line), 2 * np.pi**2 * u
    assert relative_error(solver.fmg(f).u, u) < 1.5 * relative_error(solver.solve(f).u, u)


def test_lines_along_a_weak_axis_do_not_hide_their_error(rng):
    problem = vm.Poisson((40, 40), (1e-4, 1), bc=["neumann", "dirichlet"])
    u = rng.standard_normal(problem.shape)
    without_fallback = vm.Multigrid(problem, vm.Line(1, omega=1.0), sweeps=(1, 1))
    solution = without_fallback.solve(problem.apply(u), check=False)
    assert not solution.converged
    assert solution.error > relative_error(solution.u, u) / 3
    assert relative_error(vm.Multigrid(problem, vm.Line(1)).solve(problem.apply(u)).u, u) < 1e-6


def test_line_jacobi_is_damped_however_weak_the_other_axis():
    problem = vm.Poisson((31, 33), (1e10, 1), bc=["dirichlet", "neumann"])
    assert "omega 0.66" in str(vm.Multigrid(problem, vm.Line(1, "jacobi")))


@pytest.mark.parametrize("option", [{"sharpen": True}, {"precision": "single"}])
def test_options_that_need_streamed_sweeps_are_refused(option):
    with pytest.raises(ValueError, match="lines do not"):
        vm.Multigrid(vm.Poisson((20, 20)), vm.Line(), sweeps=(0, 2), accel=None, **option)


ON_RANKS = """
import numpy as np, vankamg as vm
from mpi4py import MPI

rank, walls = MPI.COMM_WORLD.rank, ["dirichlet", "periodic", ("neumann", vm.Robin(2.0, 0.0))]
lines = {(67, 90): vm.Line(1), (31, 40, 9): vm.Line(2), (9, 8): vm.Line(1, "jacobi")}
for shape, line in lines.items():
    f, bc = np.random.default_rng(0).random(shape), walls[: len(shape)]
    whole = vm.Multigrid(vm.Poisson(shape, bc=bc), line)
    for cuts in ([0, 3, 6, shape[0]], [0, 5, 5, shape[0]]):
        rows = slice(*cuts[rank : rank + 2])
        solver = vm.Multigrid(vm.mpi.Poisson(shape, bc=bc, rows=rows), line)
        assert np.allclose(solver.solve(f[rows]).residuals, whole.solve(f).residuals, 1e-3, 0)
        assert np.allclose(solver.fmg(f[rows]).u, whole.fmg(f).u[rows], 1e-9)
print("done")
"""


@pytest.mark.thorough
def test_ranks_take_the_iterations_of_one_process():
    assert run_on_ranks(3, "-c", ON_RANKS).count("done") == 3
