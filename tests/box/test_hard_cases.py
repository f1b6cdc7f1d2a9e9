"""Small problems that are known to break multigrid solvers."""

import numpy as np
import pytest

import vankamg as vm
from tests.reference import relative_error

DIRECT_AND_CYCLES = pytest.mark.parametrize("accel", ["auto", None])  # on a small box


def unit_box(shape, **options):
    return vm.Poisson(shape, **{"extent": 1.0, "centering": "cell", **options})


def recover(problem, singular=False):
    u = np.random.default_rng(0).standard_normal(problem.shape)
    solution = vm.Multigrid(problem, accel=None).solve(problem.apply(u))
    assert relative_error(solution.u, u - singular * u.mean()) < 1e-5
    return solution


@pytest.mark.parametrize("accel", [None, "cg"])
def test_a_singular_solution_does_not_drift(accel):
    problem = unit_box((3, 4, 8), bc="neumann")
    first = recover(problem, singular=True).u
    solver, u = vm.Multigrid(problem, accel=accel), first
    for _ in range(100):
        try:
            u = solver.solve(problem.apply(first), u0=u, rtol=0, maxiter=1).u
        except vm.ConvergenceError as error:
            u = error.solution.u
    assert abs(u.mean()) < 1e-15
    assert relative_error(u, first) < 1e-12


@DIRECT_AND_CYCLES
def test_a_constant_guess_does_not_change_a_periodic_answer(rng, accel):
    problem = unit_box((16,) * 3, bc="periodic")
    f, solver = (
        problem.apply(rng.standard_normal(problem.shape)),
        vm.Multigrid(problem, accel=accel),
    )
    assert relative_error(solver.solve(f, u0=np.full(f.shape, 1000)).u, solver.solve(f).u) < 1e-9


def test_unbalanced_sources_are_refused_unless_asked():
    problem = unit_box((64,), bc="periodic")
    wave, solver = np.cos(2 * np.pi * problem.coordinates[0]), vm.Multigrid(problem)
    with pytest.raises(ValueError, match=r"sums to 64.*balance=True"):
        solver.solve(1 + wave)
    eigenvalue = (2 * 64 * np.sin(np.pi / 64)) ** 2
    assert relative_error(solver.solve(1 + wave, balance=True).u, wave / eigenvalue) < 1e-7


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_an_imbalance_of_rounding_size_is_quiet(rng, dtype):
    f = rng.standard_normal((40, 50)).astype(dtype)
    assert vm.solve(f - f.mean() + 1e-15, centering="cell", bc="neumann").converged


def test_a_constant_source_balances_to_nothing():
    u = vm.solve(np.full((30, 31), 0.1), bc="neumann", balance=True).u
    assert np.abs(u).max() < 1e-12


@pytest.mark.parametrize("shape", [(30, 45), (97, 101)])
def test_awkward_periodic_sizes_take_the_usual_iterations(shape):
    usual = recover(unit_box((64, 64), bc="periodic"), singular=True).iterations
    assert recover(unit_box(shape, bc="periodic"), singular=True).iterations <= usual + 2


@pytest.mark.parametrize("bc", ["dirichlet", "neumann", "periodic"])
@pytest.mark.parametrize("shape", [(256, 256, 2), (1024, 8), (64, 1, 64), (1,), (1, 1, 1)])
def test_thin_grids_take_the_usual_iterations(shape, bc):
    assert recover(vm.Poisson(shape, centering="cell", bc=bc), bc != "dirichlet").iterations <= 10


def test_a_stretched_channel_takes_at_most_fifteen_iterations():
    problem = vm.Poisson(
        (48, 96, 48), (0.065, 0.0055, 0.04), "cell", ("periodic", "neumann", "periodic")
    )
    assert recover(problem, singular=True).iterations <= 15


@pytest.mark.parametrize("centering", ["vertex", "cell"])
@pytest.mark.parametrize("size", [63, 64])
def test_a_unit_drop_gives_the_coordinates(size, centering):
    problem = unit_box((size,), centering=centering, bc=[(vm.Dirichlet(0), vm.Dirichlet(1))])
    assert (
        relative_error(
            vm.Multigrid(problem).solve(np.zeros(size), rtol=1e-11).u, problem.coordinates[0]
        )
        < 1e-8
    )


@DIRECT_AND_CYCLES
def test_boundaries_alone_set_the_scale(accel):
    problem = unit_box((40, 40), bc=[(vm.Dirichlet(0), vm.Dirichlet(1e4)), "neumann"])
    solver = vm.Multigrid(problem, accel=accel)
    none, tiny = (solver.solve(np.full((40, 40), f)) for f in (0.0, 1e-20))
    assert none.iterations == tiny.iterations
    assert relative_error(tiny.u, 1e4 * problem.coordinates[0][:, None]) < 1e-7


@pytest.mark.parametrize("bc", ["dirichlet", "neumann"])
@pytest.mark.parametrize("scale", [1e-200, 1e-40, 1e40, 1e200])
@DIRECT_AND_CYCLES
def test_the_scale_of_the_data_does_not_matter(rng, scale, bc, accel):
    f, solver = rng.standard_normal((33, 40)), vm.Multigrid(unit_box((33, 40), bc=bc), accel=accel)
    plain, scaled = solver.solve(f, balance=True), solver.solve(scale * f, balance=True)
    assert scaled.iterations == plain.iterations
    assert relative_error(scaled.u / scale, plain.u) < 1e-12
    assert scaled.residuals[0] == pytest.approx(scale * plain.residuals[0], rel=1e-12, abs=0)


def test_zero_data_gives_zero():
    solution = vm.solve(np.zeros((20, 20)), u0=np.ones((20, 20)))
    assert solution.converged
    assert solution.iterations == 0
    assert not solution.u.any()


@pytest.mark.parametrize("accel", [None, "cg"])
@pytest.mark.parametrize("bc", ["dirichlet", "periodic"])
def test_an_impossible_tolerance_stagnates_early(rng, accel, bc):
    with pytest.raises(vm.ConvergenceError, match="stagnation") as failure:
        vm.solve(rng.standard_normal((50, 50)), rtol=1e-30, accel=accel, bc=bc, balance=True)
    assert failure.value.solution.iterations < 40
    assert failure.value.solution.residuals[-1] < 1e-10
    assert not failure.value.solution.converged


def test_a_tolerance_near_rounding_is_reached(rng):
    f = rng.standard_normal((63,) * 3)
    residual = f - vm.Poisson(f.shape).apply(vm.solve(f, rtol=1e-12).u)
    assert np.linalg.norm(residual) <= 1e-12 * np.linalg.norm(f)


@pytest.mark.parametrize("omega", [1.1, 3.0, 1e100])
def test_divergence_is_named(rng, omega):
    with pytest.raises(vm.ConvergenceError, match="divergence"):
        vm.solve(rng.standard_normal((31, 31)), smoother=vm.Jacobi(omega), accel=None)


def test_slow_convergence_is_an_iteration_limit(rng):
    with pytest.raises(vm.ConvergenceError, match="iteration limit") as failure:
        vm.solve(rng.standard_normal((31, 31)), smoother=vm.Jacobi(0.02), accel=None, maxiter=30)
    assert failure.value.solution.iterations == 30


def test_a_neumann_flux_includes_the_coefficient():
    problem = unit_box((50,), coefficient=5, bc=[(vm.Neumann(1), "dirichlet")])
    solution = vm.Multigrid(problem).solve(np.zeros(50))
    assert relative_error(solution.u, (1 - problem.coordinates[0]) / 5) < 1e-7
    assert solution.flux(0) == pytest.approx(np.ones(51))


def frozen(array):
    array = array.copy()
    array.setflags(write=False)
    return array


@pytest.mark.parametrize(
    "disguise",
    [
        lambda f: f.astype(np.float32),
        lambda f: f.astype(np.uint8),
        lambda f: f.astype(">f8"),
        np.asfortranarray,
        lambda f: np.repeat(f, 2, axis=1)[:, ::2],
        frozen,
        np.ndarray.tolist,
        np.copy,
    ],
)
@pytest.mark.parametrize("bc", ["dirichlet", vm.Dirichlet(2.0), "periodic"])
@DIRECT_AND_CYCLES
def test_any_kind_of_array_gives_the_same_answer_and_is_untouched(rng, disguise, bc, accel):
    f = rng.integers(0, 200, (20, 30)).astype(float)
    given, guess = disguise(f), disguise(f)
    u = vm.solve(given, bc=bc, balance=True, u0=guess, accel=accel).u
    assert u.dtype == (np.float32 if np.asarray(given).dtype == np.float32 else np.float64)
    assert relative_error(u, vm.solve(f, bc=bc, balance=True).u) < 1e-6
    assert np.array_equal(given, f)
    assert np.array_equal(guess, f)


@DIRECT_AND_CYCLES
def test_new_boundary_values_need_no_new_solver(rng, accel):
    f, walls = rng.standard_normal((20, 30)), [vm.Dirichlet(lambda x, y: y), vm.Robin(2.0, 1.0)]
    solver = vm.Multigrid(vm.Poisson(f.shape, bc=["dirichlet", vm.Robin(2.0)]), accel=accel)
    before = solver.solve(f)
    kept = before.u.copy()
    fresh = vm.solve(f, bc=walls, accel=accel)
    assert np.array_equal(solver.solve(f, bc=walls).flux(1), fresh.flux(1))
    assert np.array_equal(before.u, kept)
    assert np.array_equal(solver.solve(f).u, kept)


@DIRECT_AND_CYCLES
def test_the_callback_sees_each_iterate_and_may_use_the_solver(rng, accel):
    f, seen = rng.standard_normal((40, 40)), []
    solver = vm.Multigrid(vm.Poisson(f.shape), accel=accel)
    solution = solver.solve(f, callback=lambda u: seen.append((u, solver.solve(u))))
    assert len(seen) == solution.iterations
    assert np.array_equal(seen[-1][0], solver.solve(f).u)


def test_printing_shows_the_levels_and_choices():
    text = str(vm.Multigrid(vm.Poisson((63, 63)), vm.Vanka("vertex"), "W", (1, 2)))
    for expected in ("63x63", "31x31", "W(1, 2)", "vertex Vanka, omega 0.8696", "solved exactly"):
        assert expected in text
