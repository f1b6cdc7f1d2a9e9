"""Asked for more than rounding allows, a solve still ends with the right answer in hand."""

import numpy as np
import pytest

import vankamg as vm


@pytest.mark.parametrize("bc", ["dirichlet", "periodic"])
@pytest.mark.parametrize(("side", "varies"), [(50, False), (50, True), (200, True)])
def test_the_last_iterate_is_still_right(rng, bc, side, varies):
    f, k = rng.standard_normal((side, side)), np.exp(rng.random((side, side))) if varies else 1.0
    solver = vm.Multigrid(vm.Poisson(f.shape, bc=bc, coefficient=k), accel="cg")
    right = solver.solve(f, rtol=1e-11, balance=True).u
    for guess in (None, right):
        last = solver.solve(f, guess, rtol=0, balance=True, check=False)
        assert not last.converged
        assert last.iterations < 60
        assert np.abs(last.u - right).max() < 1e-9 * np.abs(right).max()
