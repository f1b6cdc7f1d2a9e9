"""The box solver against independently assembled systems."""

import itertools

import numpy as np
import pyamg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.reference import Case, boxes, relative_error
from tests.routes import forced
from vankamg.multigrid.operator import Workspace

SMOOTHERS = [
    vm.Jacobi(),
    vm.Vanka("element"),
    vm.Vanka("vertex"),
    vm.Mass(),
    vm.Optimal(),
    vm.RedBlack(),
]


@pytest.mark.parametrize("shape", [(7,), (5, 6), (3, 4, 5)])
def test_the_default_matrix_is_pyamgs(shape):
    assert abs(vm.Poisson(shape).matrix() - pyamg.gallery.poisson(shape)).max() == 0


@given(boxes())
def test_matrix_rhs_and_operators_match_the_reference(case):
    f, problem = case.source(), case.problem()
    matrix, rhs, volumes, _ = case.assemble(f)
    scale = abs(matrix).max() or 1.0
    assert abs(problem.matrix() - matrix).max() <= 1e-13 * scale
    assert abs(vm.Multigrid(problem).levels[0].matrix() - matrix).max() <= 1e-13 * scale
    assert relative_error(problem.rhs(f), rhs) < 1e-13
    assert abs(problem.aslinearoperator() @ f.ravel() - matrix @ f.ravel()).max() <= 1e-12 * scale
    assert abs(volumes * problem.apply(f).ravel() - matrix @ f.ravel()).max() <= 1e-12 * scale


@pytest.mark.usefixtures("at_either_size")
@settings(max_examples=250)
@given(boxes(), st.sampled_from(["auto", None]))
def test_defaults_and_their_cycle_agree_with_a_direct_solve(case, accel):
    f = case.source()
    solution = vm.Multigrid(case.problem(), accel=accel).solve(f, rtol=1e-9, balance=True)
    assert relative_error(solution.u, case.solve(f)) < 1e-5


@settings(max_examples=250)
@given(
    boxes(),
    st.sampled_from(SMOOTHERS),
    st.sampled_from(["V", "W", "F"]),
    st.sampled_from([(1, 1), (2, 0), (0, 2), (2, 1)]),
    st.sampled_from([None, 1, 2, 9]),
    st.sampled_from(["galerkin", "rediscretized"]),
    st.sampled_from(["cg", None]),
)
def test_every_method_agrees_with_a_direct_solve(
    case, smoother, cycle, sweeps, levels, coarse, accel
):
    f = case.source()
    solver = vm.Multigrid(case.problem(), smoother, cycle, sweeps, levels, coarse, accel)
    assert relative_error(solver.solve(f, rtol=1e-9, balance=True).u, case.solve(f)) < 1e-5


@given(boxes())
def test_the_reported_residual_is_the_true_one(case):
    case.options["shift"] = 0.3
    f = case.source()
    matrix, rhs, _, _ = case.assemble(f)
    solution = vm.Multigrid(case.problem(), accel=None).solve(f, rtol=1e-4)
    assert solution.residuals[0] == pytest.approx(np.linalg.norm(rhs))
    true = np.linalg.norm(rhs - matrix @ solution.u.ravel())
    assert solution.residuals[-1] == pytest.approx(true, abs=1e-10 * solution.residuals[0])


def one_cycle(solver, f, u0):
    return solver.solve(f, u0=u0, rtol=0, maxiter=1, check=False).u


def cycle_with_matrices(levels, rhs, x):
    level, matrix = levels[0], levels[0].matrix()
    if len(levels) == 1:
        return np.linalg.solve(matrix.toarray(), rhs)
    pre, post = level.sweep_matrices()
    for sweep in pre:
        x = x + sweep @ (rhs - matrix @ x)
    coarse_rhs = level.restriction() @ (rhs - matrix @ x)
    x = x + level.prolongation() @ cycle_with_matrices(levels[1:], coarse_rhs, 0 * coarse_rhs)
    for sweep in post:
        x = x + sweep @ (rhs - matrix @ x)
    return x


@settings(max_examples=120)
@given(
    boxes(longest=(1500, 90, 26)),
    st.sampled_from([None, *SMOOTHERS]),
    st.sampled_from([(1, 1), (0, 2), (2, 0)]),
    st.sampled_from(["galerkin", "rediscretized"]),
)
def test_a_cycle_streamed_in_small_tiles_equals_one_with_matrices(case, smoother, sweeps, coarse):
    case.options["shift"] = 0.3
    problem, f = case.problem(), case.source()
    with forced("small tiles"):
        solver = vm.Multigrid(problem, smoother, "V", sweeps, coarse_operator=coarse, accel=None)
        streamed = one_cycle(solver, f, f**2)
    expected = cycle_with_matrices(solver.levels, problem.rhs(f), f.ravel() ** 2)
    assert relative_error(streamed.ravel(), expected) < 1e-9


@pytest.mark.parametrize(
    ("shape", "patch"),
    [
        *itertools.product([(21,), (13, 14), (9, 10, 11)], ["element", "vertex"]),
        ((13, 14), [(0, 0), (1, 0), (1, 1)]),
        ((13, 14), list(itertools.product(range(3), repeat=2))),
    ],
)
def test_one_vanka_sweep_is_the_sum_of_weighted_patch_solves(shape, patch):
    case = Case(
        shape, (1.0, 0.9, 1.1)[: len(shape)], "vertex", [(vm.Dirichlet(),) * 2] * len(shape)
    )
    smoother, f = vm.Vanka(patch, omega=0.8), case.source()
    matrix = case.assemble(f)[0].toarray()
    offsets, expected = np.array(smoother.offsets(len(shape))), np.zeros(f.size)
    for corner in np.ndindex(shape):
        points = offsets + corner
        if (points >= 0).all() and (points < shape).all():
            rows = np.ravel_multi_index(points.T, shape)
            solved = np.linalg.solve(matrix[np.ix_(rows, rows)], f.ravel()[rows])
            expected[rows] += 0.8 * solved / len(rows)

    finest = vm.Multigrid(case.problem(), smoother, sweeps=(1, 0), accel=None).levels[0]
    swept = finest.space.view(finest.descend(Workspace(), f.ravel(), None).smoothed)
    inside = (slice(2, -2),) * len(shape)
    assert relative_error(swept[inside], expected.reshape(shape)[inside]) < 1e-12


@pytest.mark.parametrize(
    ("shape", "centering", "bc"),
    [
        ((31, 31), "vertex", "dirichlet"),
        ((16, 16), "cell", "neumann"),
        ((8, 8, 8), "cell", "periodic"),
    ],
)
def test_galerkin_operators_are_r_a_p_where_grids_nest(shape, centering, bc):
    problem = vm.Poisson(shape, centering=centering, bc=bc, shift=0.2)
    levels = vm.Multigrid(problem, coarse_operator="galerkin", levels=3).levels
    for fine, coarse in itertools.pairwise(levels):
        product = fine.restriction() @ fine.matrix() @ fine.prolongation()
        assert abs(product - coarse.matrix()).max() < 1e-13


@given(boxes(), st.sampled_from([None, *SMOOTHERS]), st.sampled_from(["V", "W", "F"]))
def test_the_preconditioner_is_symmetric_and_positive(case, smoother, cycle):
    solver = vm.Multigrid(case.problem(), smoother, cycle, levels=3)
    vectors = np.random.default_rng(2).standard_normal((np.prod(case.shape), 2))
    products = vectors.T @ (solver.aspreconditioner() @ vectors)
    assert abs(products[0, 1] - products[1, 0]) <= 1e-9 * products.trace()
    assert len(vectors) == 1 or products.diagonal().min() > 0


@given(boxes())
def test_fluxes_balance_the_sources_in_every_cell(case):
    case.options["shift"] = 0.3
    f = case.source()
    solution = vm.Multigrid(case.problem()).solve(f, rtol=1e-11)
    outflow = 0.3 * solution.u + case.divergence(solution.flux)
    assert np.abs(outflow - f).max() < 1e-9 * solution.residuals[0]
