"""Cycling in single precision must change the speed and nothing else."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.reference import boxes, relative_error


def solve(problem, f, single, **options):
    solver = vm.Multigrid(problem, sweeps=(0, 2), precision="single" if single else "double")
    return solver.solve(f, balance=True, **options)


@pytest.mark.parametrize(("shape", "precision"), [((80, 80, 80), "auto"), ((70, 90), "single")])
def test_the_cycles_really_run_in_single_precision(rng, shape, precision):
    """After one cycle, u is a float32 correction times a power of two."""
    f, problem = rng.standard_normal(shape), vm.Poisson(shape)
    single, double = (
        vm.Multigrid(problem, precision=each).solve(f, maxiter=1, check=False).u
        for each in (precision, "double")
    )
    assert np.array_equal(single, single.astype(np.float32))
    assert not np.array_equal(double, double.astype(np.float32))
    assert 0 < relative_error(single, double) < 1e-4


@settings(max_examples=150)
@given(boxes(longest=(600, 200, 45)), st.booleans())
def test_it_matches_double_precision_within_an_iteration(case, smooth):
    f = np.random.default_rng(0).standard_normal(case.shape)
    f = np.cos(np.indices(case.shape)[0] / case.shape[0]) if smooth else f
    single, double = (solve(case.problem(), f, single) for single in (True, False))
    assert single.iterations <= double.iterations + 1
    assert relative_error(single.u, double.u) < 1e-5


@pytest.mark.parametrize("scale", [1e-60, 1e-40, 1, 1e40, 1e60])
@pytest.mark.parametrize("guess", [None, 1e12])
def test_the_true_residual_meets_a_tight_tolerance_at_any_scale(rng, scale, guess):
    problem, f = vm.Poisson((40, 41, 42), spacing=0.013), rng.standard_normal((40, 41, 42))
    u0 = guess and guess * scale * f
    solution = solve(problem, scale * f, True, rtol=1e-12, u0=u0)
    residual = np.linalg.norm(f - problem.apply(solution.u / scale))
    assert residual <= 1e-12 * np.linalg.norm(f)
    assert solution.residuals[-1] / scale == pytest.approx(residual, rel=0.05, abs=0)
    assert solution.iterations <= (20 if guess else 9)


def test_an_impossible_tolerance_stagnates_early(rng):
    with pytest.raises(vm.ConvergenceError, match="stagnation") as failure:
        solve(vm.Poisson((40,) * 3), rng.standard_normal((40,) * 3), True, rtol=1e-30)
    assert failure.value.solution.iterations < 40


@pytest.mark.parametrize(
    ("shape", "options", "suits"),
    [
        ((255,) * 3, {}, True),
        ((256,) * 3, {"bc": "periodic"}, True),
        ((4095,) * 2, {}, True),
        ((20_000,) * 2, {}, False),
        ((20_000,) * 2, {"shift": 0.01}, True),
        ((99,) * 3, {"bc": "neumann", "shift": 1e-9}, False),
        ((99,) * 3, {"bc": vm.Robin(1e-8)}, False),
        ((99,) * 3, {"bc": vm.Robin(1e8)}, False),
        ((99,) * 3, {"coefficient": 1e-30}, False),
    ],
)
def test_it_is_used_only_where_the_problem_is_well_conditioned(shape, options, suits):
    assert (vm.Multigrid(vm.Poisson(shape, **options)).options["precision"] == "single") == suits
