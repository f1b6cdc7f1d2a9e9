"""Verdicts and error estimates over stiff problems, beside an elimination that never subtracts."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vankamg as vm
from tests.reference import Case, relative_error

ROUNDING = 1e-11  # below this, the reference and the assembly differ as much as we do


def stiff_case(seed, sides=(1500, 40, 12)):
    """Contrasts, Robin coefficients and shifts up to 1e12, with data to match them or not."""
    rng = np.random.default_rng(seed)
    ndim = rng.integers(1, 4)
    shape = tuple(int(size) for size in rng.integers(0.8 * sides[ndim - 1], sides[ndim - 1], ndim))

    def large():
        return 10 ** rng.uniform(0, 12)

    def patch():
        corner = [rng.integers(0, size - 3) for size in shape]
        inside = np.zeros(shape, bool)
        inside[
            tuple(
                slice(at, at + rng.integers(2, size // 2))
                for at, size in zip(corner, shape, strict=True)
            )
        ] = True
        return inside

    def wall():
        alpha, value = large() ** rng.choice([1, 1, -0.5]), rng.choice([0.0, 1.0, 300.0])
        kinds = [
            vm.Dirichlet(value),
            vm.Neumann(rng.choice([0.0, 1.0])),
            vm.Robin(alpha, alpha * value),
        ]
        return kinds[rng.integers(3)]

    bc = [(vm.Periodic(),) * 2 if rng.random() < 0.15 else (wall(), wall()) for _ in shape]
    contrast = large() ** rng.choice([1, -1])
    coefficient = [
        1.0,
        1.0,
        1 + rng.random(shape),
        np.where(patch() | patch(), contrast, 1.0),
        np.where(rng.random(shape) < 0.2, contrast, 1.0),
        contrast ** rng.random(shape),
    ][rng.integers(6)]
    shift = [0.0, 0.0, large() ** rng.choice([1, -0.5]), large() * patch()][rng.integers(4)]
    options = {"coefficient": coefficient, "shift": shift}
    case = Case(shape, (1 / shape[0],) * ndim, rng.choice(["vertex", "cell"]), bc, options)
    f = [rng.standard_normal(shape), 10.0, shift + 1.0, 1e3 * patch()][rng.integers(4)]
    return case, np.broadcast_to(f, shape)


def judge(case, f, method, warm):
    """The solution, and its true error."""
    solver, exact = vm.Multigrid(case.problem(), **method), case.solve(f)
    u0 = solver.solve(0 * f, balance=True, check=False).u if warm else None
    solution = solver.solve(f, u0, balance=True, check=False, maxiter=300)
    return solution, relative_error(solution.u, exact)


METHODS = [{}, {"levels": 9}, {"accel": None, "levels": 9}, {"smoother": vm.Vanka(), "accel": "cg"}]


@pytest.mark.usefixtures("at_either_size")
@pytest.mark.thorough
@settings(max_examples=120)
@given(st.integers(0, 2**32), st.sampled_from(METHODS), st.booleans())
def test_verdicts_and_estimates_are_true(seed, method, warm):
    case, f = stiff_case(seed)
    solution, error = judge(case, f, method, warm)
    assert error <= 1e-5 if solution.converged else error > 1e-7
    if max(error, solution.error) > 100 * ROUNDING:
        assert error / 10 <= solution.error <= 10 * max(error, ROUNDING)


@pytest.mark.usefixtures("as_if_large")
@pytest.mark.parametrize("rtol", [1e-2, 1e-5, 1e-10])
@pytest.mark.parametrize("method", [{}, {"accel": "cg"}, {"smoother": vm.Jacobi(), "accel": None}])
def test_the_estimate_follows_the_tolerance(rng, rtol, method):
    case = Case((130, 120), (0.01, 0.01), "vertex", [(vm.Dirichlet(), vm.Neumann())] * 2)
    f = rng.standard_normal(case.shape)
    solution = vm.Multigrid(case.problem(), **method).solve(f, rtol=rtol)
    assert 1 / 5 < solution.error / relative_error(solution.u, case.solve(f)) < 5
