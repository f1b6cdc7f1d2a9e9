"""Small media, which are factored once."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings

import vankamg as vm
from tests.media import hidden
from tests.media.samples import porous, white_noise
from tests.media.test_against_direct import media
from tests.reference import relative_error


def is_factored(solver):
    return (solver.options["accel"], solver.options["levels"]) == ("direct", 1)


@settings(max_examples=200)
@given(media())
def test_it_agrees_with_an_independent_assembly(case):
    f, solver = case.source(), vm.Multigrid(case.problem())
    solution = solver.solve(f, balance=True)
    assert is_factored(solver) or not case.problem().free.any()
    assert relative_error(solution.u, case.solve(f)) < 1e-8
    assert solution.iterations <= 1


@pytest.mark.parametrize("seed", [seed for seed in range(140) if seed // 7 % 2 == 0])
def test_no_contrast_hides_an_error(seed):
    assert not list(hidden.faults(hidden.draw(seed, sides=(60, 0)), {}))  # the seeds are 2D


@pytest.mark.parametrize("weak", [1e-4, 1e-8, 1e-13, 1e-16, 1e-30])
def test_an_anchor_that_the_diagonal_loses_is_left_to_graphs(weak):
    k = np.r_[weak, np.ones(30), weak]
    solver = vm.Multigrid(vm.Poisson((32,), centering="cell", coefficient=k))
    u = solver.solve(0.0, bc=[(vm.Dirichlet(0), vm.Dirichlet(1))]).u
    resistances = np.cumsum(1 / k) - 0.5 / k
    assert relative_error(u, resistances / np.sum(1 / k)) < 1e-6
    assert is_factored(solver) == (weak > 1e-10)


def test_its_options_and_its_pickle_give_the_same_bits_and_its_cycle_is_still_there(rng):
    shape = (70, 60)
    problem = vm.Poisson(shape, coefficient=white_noise(shape, 100), active=porous(shape))
    f, solver = rng.standard_normal(shape), vm.Multigrid(problem)
    u = solver.solve(f, balance=True).u
    for twin in (vm.Multigrid(problem, **solver.options), pickle.loads(pickle.dumps(solver))):
        assert is_factored(twin)
        assert np.array_equal(twin.solve(f, balance=True).u, u)
    assert len(solver.levels) > 1
    assert 0.05 < solver.measured_factor() < 0.9
