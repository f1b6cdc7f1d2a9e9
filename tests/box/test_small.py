"""Small boxes, which NumPy solves directly."""

import numpy as np
import pytest
from hypothesis import given, settings

import vankamg as vm
from tests.reference import boxes, relative_error


@settings(max_examples=80)
@given(boxes((600, 40, 12)))
def test_it_agrees_with_an_independent_assembly(case):
    f = case.source()
    solution = vm.Multigrid(case.problem()).solve(f, balance=True)
    matrix, rhs, _, _ = case.assemble(f)
    assert relative_error(solution.u, case.solve(f)) < 1e-6
    if abs(matrix @ np.ones(f.size)).max() > 1e-9 * abs(matrix).max():  # nothing was balanced
        start = np.linalg.norm(rhs - matrix @ f.ravel())
        again = vm.Multigrid(case.problem()).solve(f, u0=f, maxiter=0, check=False)
        assert again.residuals[0] == pytest.approx(start, rel=1e-9)


@pytest.mark.parametrize("shape", [(320, 320), (46, 46, 46), (10_000,), (3000, 3)])
@pytest.mark.parametrize("bc", ["dirichlet", "neumann", "periodic"])
def test_the_largest_take_an_iteration_or_two(rng, shape, bc):
    solver = vm.Multigrid(vm.Poisson(shape, bc=bc, centering="cell"))
    exact = rng.standard_normal(shape)
    solution = solver.solve(solver.problem.apply(exact := exact - exact.mean()))
    assert solver.options["accel"] == "direct"
    assert solution.iterations <= 2
    assert relative_error(solution.u, exact) < 1e-7


def test_a_shift_that_sparse_factors_would_lose_keeps_a_line_on_cycles():
    solution = vm.solve(np.ones(2000), bc="neumann", shift=1e-18)
    assert relative_error(solution.u, np.full(2000, 1e18)) < 1e-6
