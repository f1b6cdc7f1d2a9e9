"""`vm.Stencil` in the analysis and the solver, against published factors and dense matrices."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import vankamg as vm
from vankamg import lfa
from vankamg.lfa.operators import elliptic_operator
from vankamg.lfa.tuning import level_omega, smoother_stencil

FIVE_POINT = vm.Stencil([[0, 1, 0], [1, 6, 1], [0, 1, 0]])
NINE_POINT = vm.Stencil([[3, 10, 3], [10, 44, 10], [3, 10, 3]])
SEVEN_POINT = vm.Stencil(
    {(0, 0, 0): 8} | {tuple(sign * step): 1 for step in np.eye(3, dtype=int) for sign in (-1, 1)}
)
LOPSIDED = vm.Stencil({(0, 0): 1, (-1, 0): 0.25, (0, -1): 0.15, (1, 1): 0.05})
NEGATIVE = vm.Stencil({(0, 0): 6, (0, 1): 1, (0, -1): 1, (2, 0): -0.3, (-2, 0): -0.3})


@pytest.mark.parametrize(
    ("smoother", "ndim", "factor", "tolerance"),
    [(FIVE_POINT, 2, 9 / 41, 1e-8), (NINE_POINT, 2, 0.1595, 5e-5), (SEVEN_POINT, 3, 25 / 73, 1e-8)],
)
def test_sparse_approximate_inverses_have_their_published_factors(
    smoother, ndim, factor, tolerance
):
    assert lfa.smoothing_factor(smoother, ndim) == pytest.approx(factor, abs=tolerance)


@pytest.mark.parametrize("smoother", [LOPSIDED, NEGATIVE])
def test_omega_is_that_of_a_brute_force_search(smoother):
    x, y = np.meshgrid(*[np.linspace(-np.pi, np.pi, 401)] * 2)
    symbol = sum(w * np.exp(1j * (i * x + j * y)) for (i, j), w in smoother.weights.items())
    high = (symbol * (4 - 2 * np.cos(x) - 2 * np.cos(y)))[np.maximum(abs(x), abs(y)) > 1.57]
    best = minimize_scalar(lambda omega: abs(1 - omega * high).max(), bounds=(0, 1))
    assert lfa.optimal_omega(smoother, 2) == pytest.approx(best.x, rel=2e-3)
    assert lfa.smoothing_factor(smoother, 2) == pytest.approx(best.fun, abs=1e-3)
    operator, axes = elliptic_operator(2, 1e-3, 0, None).stencil, (True, True)
    in_solver = level_omega(smoother, smoother_stencil(smoother, operator, axes), operator, axes)
    assert in_solver == pytest.approx(best.x, rel=2e-3)


@pytest.mark.parametrize(
    "question",
    [
        lfa.optimal_omega,
        lfa.smoothing_factor,
        lfa.two_grid_factor,
        lfa.two_grid_omega,
        lambda *given, **options: lfa.multigrid_factor(*given, (1, 1), "rediscretized", **options),
        lambda *given, **options: lfa.amplification(*given, **options).values,
        lambda *given, **options: abs(lfa.two_grid_eigenvalues(*given, **options).values).max(),
        lambda *given, **options: dict(lfa.stencil(*given, **options)),
    ],
)
def test_the_mass_weights_answer_as_the_mass_smoother_does(question):
    own, options = vm.Stencil(np.outer([1, 4, 1], [1, 4, 1]) / 36), {"spacing": (0.1, 0.13)}
    assert question(own, 2, **options) == pytest.approx(question(vm.Mass(), 2, **options))


def test_weights_scale_with_the_ratio_of_the_diagonals():
    exact = lfa.stencil(vm.Stencil([0.1, 1 / 3, 0]), 1, spacing=0.5, shift=2, exact=True)
    assert exact == {(-1,): Fraction(1, 50), (0,): Fraction(1, 15)}


@pytest.mark.parametrize(
    "draw", ["eigenvalues", "eigenvalue_map", "amplification", "factor_against_omega"]
)
def test_every_plot_draws_a_lopsided_stencil(draw):
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    options = {"omegas": [0.1, 0.2]} if draw == "factor_against_omega" else {}
    assert getattr(vm.plot, draw)(LOPSIDED, 2, ax=ax, **options).has_data()


@pytest.mark.parametrize("smoother", [NINE_POINT, LOPSIDED, NEGATIVE])
def test_the_solver_converges_at_the_rate_of_the_analysis(smoother):
    problem = vm.Poisson((64, 64), spacing=0.01, bc="periodic")
    options = {"sweeps": (1, 0), "coarse_operator": "rediscretized"}
    solver = vm.Multigrid(problem, smoother, levels=2, accel=None, **options)
    expected = lfa.two_grid_factor(smoother, 2, **options)
    assert solver.measured_factor() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("smoother", [NINE_POINT, LOPSIDED, NEGATIVE])
@pytest.mark.parametrize("accel", ["cg", None])
@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((30, 41), {"bc": [("neumann", vm.Robin(3.0)), "dirichlet"], "spacing": (1, 3)}),
        ((300, 3), {"bc": ["dirichlet", "neumann"], "centering": "cell"}),
        ((1, 200), {"bc": ["periodic", "dirichlet"]}),
        ((2, 400), {"centering": "cell", "shift": 50.0}),
    ],
)
def test_solutions_match_a_direct_solve_even_where_an_axis_runs_out(
    smoother, accel, shape, options, rng
):
    problem, f = vm.Poisson(shape, **options), rng.standard_normal(shape)
    exact = np.linalg.solve(problem.matrix().toarray(), problem.rhs(f))
    solver = vm.Multigrid(problem, smoother, sweeps=(2, 2), accel=accel)
    u = solver.solve(f, rtol=1e-10, maxiter=20).u
    assert u.ravel() == pytest.approx(exact, abs=1e-7 * abs(exact).max())


def test_along_an_axis_of_one_point_the_weights_add_up():
    line = {(-1, 0): -1, (0, 0): 2, (1, 0): -1}
    operator = vm.stencil.ConstantStencil.from_mapping(line)
    folded = smoother_stencil(NINE_POINT, operator, (True, False))
    assert dict(folded) == {(-1, 0): 16, (0, 0): 64, (1, 0): 16}


@pytest.mark.parametrize("weights", [[1, 2, 1], [1, 1, 1], {0: 1, 1: 4, 2: 1}])
def test_weights_that_cannot_smooth_are_analysed_but_not_tuned_for_a_solve(weights):
    assert 1 - 1e-9 <= lfa.smoothing_factor(vm.Stencil(weights), 1) < np.inf
    with pytest.raises(ValueError, match="no omega can damp"):
        vm.Multigrid(vm.Poisson((500,)), vm.Stencil(weights))


def test_a_stencil_is_a_value():
    weights = np.array([-0.0, 1, 4, 0, 0])
    smoother, same = vm.Stencil(weights, 0.5), vm.Stencil({0: 4, -1: Fraction(1)}, omega=0.5)
    weights[2] = 5
    copies = [pickle.loads(pickle.dumps(smoother)), eval(repr(smoother), vars(vm).copy())]
    assert {smoother, same, *copies} == {same}
    assert smoother != vm.Stencil([0, 4, 1], 0.5)
    assert hash(vm.Stencil([1, 4, -0.0])) == hash(vm.Stencil([1, 4, 0]))


@pytest.mark.parametrize(
    ("weights", "error", "words"),
    [
        ([1, np.nan, 1], ValueError, "finite"),
        ({(0, 0): np.inf}, ValueError, "finite"),
        (np.ma.masked_equal([1, 4, 1], 1), ValueError, "finite"),
        ([1, 4], ValueError, "not centred"),
        (np.ones((3, 4)), ValueError, "not centred"),
        ({1: 1, 2: 4, 3: 1}, ValueError, "not centred"),
        ([0, 0, 0], ValueError, "not centred"),
        ([-1, -4, -1], ValueError, "positive"),
        (0.25, ValueError, "dimension 0"),
        (np.ones((1, 1, 1, 1)), ValueError, "dimension 4"),
        ({(0,): 1, (0, 1): 1}, ValueError, "one dimension"),
        ({}, ValueError, "empty"),
        ({0: 1, 10**9: 1}, ValueError, "within"),
        ({0.5: 1}, TypeError, "whole-number"),
        ([1, 4j, 1], TypeError, "real"),
        ([[1], [1, 4, 1], [1]], TypeError, "real"),
    ],
)
def test_bad_weights_name_their_fault(weights, error, words):
    with pytest.raises(error, match=f"weights.*{words}"):
        vm.Stencil(weights)


def test_weights_for_another_dimension_are_refused():
    with pytest.raises(ValueError, match="dimension 2, but the grid has dimension 3"):
        lfa.smoothing_factor(FIVE_POINT, 3)
    with pytest.raises(ValueError, match="dimension 2, but the grid has dimension 1"):
        vm.Multigrid(vm.Poisson((500,)), FIVE_POINT)


def test_vanka_refuses_the_weights_of_a_mapping_and_its_advice_works():
    patch = {(0, 0): 4, (0, 1): 1}
    with pytest.raises(TypeError, match=r"vm\.Stencil\(weights\).*list\(patch\)"):
        vm.Vanka(patch)
    assert vm.Vanka(list(patch)).offsets(2) == ((0, 0), (0, 1))
    assert vm.Stencil(patch) == vm.Stencil([[0, 4, 1]])
