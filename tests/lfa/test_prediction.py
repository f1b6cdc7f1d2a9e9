"""`predicted_factor()` against `measured_factor()`, and that against real cycles."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from vankamg import lfa, rates

ELEMENT = vm.Vanka("element")
L_SHAPE = vm.Vanka([(0, 0), (0, 1), (1, 0)])
LINE = vm.Vanka([(0, 0), (0, 1), (0, 2)])
BLOCK = vm.Vanka([(i, j) for i in range(3) for j in range(3)])


def plain(shape, smoother=ELEMENT, sweeps=(1, 1), *, method=(), **problem):
    problem = vm.Poisson(shape, **problem)
    return vm.Multigrid(problem, smoother, sweeps=sweeps, accel=None, **dict(method))


def assert_agree(solver, tolerance):
    assert solver.measured_factor() == pytest.approx(solver.predicted_factor(), abs=tolerance)


def one_cycle(solver, error):
    """The error after one cycle, through `solve` alone."""
    f = np.random.default_rng(0).standard_normal(error.shape)
    after = []
    for guess in (error, np.zeros(error.shape)):
        with pytest.raises(vm.ConvergenceError) as failure:
            solver.solve(f, u0=guess, rtol=1e-15, maxiter=1, balance=True)
        after.append(failure.value.solution.u)
    return after[0] - after[1]


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (11, 11)},
        {"shape": (12, 10), "bc": "periodic", "smoother": vm.RedBlack(), "sweeps": (0, 1)},
        {"shape": (9, 12), "bc": "neumann", "smoother": None, "sweeps": (0, 3)},
        {"shape": (100,), "bc": vm.Robin(1, 0), "smoother": vm.Jacobi(1.2)},
    ],
)
def test_measured_factor_is_the_spectral_radius_of_the_cycle(options):
    solver, shape = plain(**options, method={"levels": 3}), options["shape"]
    units = np.eye(np.prod(shape))
    matrix = [one_cycle(solver, unit.reshape(shape)).ravel() for unit in units]
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    assert solver.measured_factor() == pytest.approx(radius, abs=0.001)


def test_measuring_repeats_and_leaves_the_solver_and_numpy_alone(rng):
    solver, f = vm.Multigrid(vm.Poisson((40, 40))), rng.standard_normal((40, 40))
    before, state = solver.solve(f).u, np.random.get_state()[1].copy()  # noqa: NPY002
    assert solver.measured_factor() == solver.measured_factor()
    assert np.array_equal(solver.solve(f).u, before)
    assert np.array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("coarse", ["galerkin", "rediscretized"])
@pytest.mark.parametrize("name", rates.SMOOTHERS)
def test_a_two_level_solver_predicts_the_two_grid_factor(name, coarse):
    smoother, method = rates.SMOOTHERS[name], {"levels": 2, "coarse_operator": coarse}
    solver = plain((64, 64), smoother, (2, 1), bc="periodic", spacing=0.01, method=method)
    expected = lfa.two_grid_factor(smoother, 2, (2, 1), coarse)
    assert solver.predicted_factor() == pytest.approx(expected, abs=1e-4)
    assert solver.measured_factor() == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("patch", [L_SHAPE, LINE, BLOCK])
@pytest.mark.parametrize(
    ("points", "bc", "tolerance"), [(64, "periodic", 0.005), (63, "dirichlet", 0.02)]
)
def test_any_patch_converges_as_predicted(patch, points, bc, tolerance):
    assert_agree(plain((points, points), patch, bc=bc, method={"levels": 2}), tolerance)


@pytest.mark.parametrize(
    "options",
    [
        {"shape": (127, 127), "smoother": None, "sweeps": None},
        {"shape": (31, 31, 31), "smoother": None, "sweeps": None},
        {"shape": (64, 64), "centering": "cell", "bc": "neumann", "method": {"cycle": "F"}},
        {"shape": (64, 64), "centering": "cell", "smoother": vm.RedBlack()},
        {"shape": (65, 65), "bc": "neumann", "method": {"coarse_operator": "galerkin"}},
        {"shape": (63, 63), "spacing": (1, 100)},
        {"shape": (63, 63), "coefficient": (1.0, 9.0), "shift": 0.1},
        {"shape": (64, 1, 64), "bc": "periodic"},
        {"shape": (64, 64, 4), "bc": "periodic"},
        {"shape": (65, 65), "bc": vm.Robin(1, 0)},
        {"shape": (64, 64), "bc": vm.Robin(0.1, 0), "centering": "cell"},
        {"shape": (63, 63), "smoother": vm.Jacobi(1.2)},
        # With post-sweeps alone, it matters which colour the coarse points have.
        {"shape": (255,), "smoother": vm.RedBlack(), "sweeps": (0, 1)},
        {"shape": (256,), "smoother": vm.RedBlack(), "sweeps": (0, 1), "bc": "periodic"},
    ],
    ids=str,
)
def test_grids_that_nest_converge_as_predicted(options):
    assert_agree(plain(**options), 0.01)


@settings(max_examples=20)
@given(
    shape=st.lists(st.integers(40, 110), min_size=1, max_size=2).map(tuple),
    smoother=st.sampled_from([None, ELEMENT, vm.Mass(), vm.Jacobi()]),
    bc=st.sampled_from(["dirichlet", "neumann", "periodic", vm.Robin(0.5, 0)]),
    centering=st.sampled_from(["vertex", "cell"]),
    cycle=st.sampled_from("VWF"),
)
def test_grids_of_any_size_converge_as_predicted(cycle, **options):
    assert_agree(plain(**options, method={"cycle": cycle}), 0.03)


@pytest.mark.parametrize("name", rates.SMOOTHERS)
@pytest.mark.parametrize(
    ("shape", "bc"), [((500,), "periodic"), ((110, 103), "dirichlet"), ((17, 25, 22), "neumann")]
)
def test_a_smoother_named_alone_converges_as_predicted(name, shape, bc):
    shape = (512,) if name == "red-black" and bc == "periodic" else shape  # even on every level
    assert_agree(vm.Multigrid(vm.Poisson(shape, bc=bc), rates.SMOOTHERS[name]), 0.015)


@pytest.mark.parametrize("cycle", "WF")
def test_skipped_second_visits_are_predicted(cycle):
    solver = plain((1024,), vm.Optimal(), centering="cell", method={"cycle": cycle})
    assert not all(level.worth_revisiting for level in solver.levels)
    assert_agree(solver, 0.002)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"shape": (7, 7, 7), "smoother": vm.Jacobi()}, "mostly boundary"),
        ({"shape": (63, 63, 2)}, "mostly boundary"),
        ({"shape": (9, 9, 9), "centering": "cell"}, "do not halve exactly"),
        (
            {
                "shape": (257,),
                "smoother": vm.Jacobi(),
                "bc": vm.Robin(0.1, 0),
                "method": {"coarse_operator": "galerkin"},
            },
            "Robin",
        ),
        ({"shape": (255,), "smoother": vm.RedBlack(), "bc": "periodic"}, "chequerboard"),
        (
            {"shape": (64, 64), "smoother": vm.RedBlack(), "bc": "neumann", "centering": "cell"},
            "chequerboard",
        ),
        (
            {"shape": (41, 41), "centering": "cell", "method": {"coarse_operator": "galerkin"}},
            "roughly Galerkin",
        ),
        ({"shape": (48, 48), "coefficient": np.arange(1, 2305.0).reshape(48, 48)}, "constant"),
    ],
)
def test_where_no_prediction_applies_it_says_why_and_still_measures(options, words):
    solver = plain(**options)
    with pytest.raises(ValueError, match=f"No prediction applies.*{words}"):
        solver.predicted_factor()
    assert 0 < solver.measured_factor() < 1


def test_a_tuned_wide_smoother_is_not_predicted_beside_a_strong_robin_wall():
    weak, strong = (
        vm.Multigrid(vm.Poisson((300,), bc=vm.Robin(alpha)), vm.Vanka("vertex"))
        for alpha in (0.05, 500)
    )
    assert_agree(weak, 0.005)
    with pytest.raises(ValueError, match=r"No prediction applies.*Robin"):
        strong.predicted_factor()


def test_one_level_is_exact_and_a_wild_omega_is_infinite():
    direct = plain((9, 9), method={"levels": 1})
    assert direct.predicted_factor() == direct.measured_factor() == 0
    wild = plain((63, 63), vm.Jacobi(1e200))
    assert wild.predicted_factor() == wild.measured_factor() == np.inf
