"""`problem.replace`, beside problems that are posed afresh."""

import copy
import gc
import inspect
import itertools
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import vankamg as vm

SHAPE = (6, 5)


def variants():
    rng = np.random.default_rng(0)
    k, other = 1 + rng.random((2, *SHAPE))
    x, y = np.indices(SHAPE)
    faces = vm.Faces(1 + rng.random((7, 5)), 1 + rng.random((1, 6)))
    wall = vm.Dirichlet(lambda x, y: x + y * y)
    return {
        "coefficient": [2.0, k, k * (x < 5), (k, k), [k, 3.0], other[:, :1], faces, k.tolist()],
        "shift": [0.0, other, other[:1], np.where(x == 3, 7, 2)],
        "active": [None, x != 3, y < 4, vm.LevelSet(3.2 - y), vm.LevelSet(lambda x, y: 6 - x - y)],
        "fixed": [x + y == 0, x + y < 2, vm.LevelSet(lambda x, y: np.hypot(x, y) - 1.7)],
        "fixed_values": [1.0, other, np.hypot],
        "bc": [wall, "neumann", [vm.Robin(k[0], other[0]), ("dirichlet", vm.Neumann(k[:, 0]))]],
        "spacing": [1.0, [0.5, 1.0], np.array([1.0, 0.8])],
        "centering": ["vertex", "cell"],
        "origin": [0.0, [0.1, 0.2]],
    }


def assert_same(problem, expected):
    assert np.array_equal(problem.matrix().toarray(), expected.matrix().toarray())
    assert np.array_equal(problem.rhs(1.0), expected.rhs(1.0))
    assert repr(problem) == repr(expected)


def test_any_chain_of_replacements_gives_the_problem_posed_afresh(rng):
    choices = variants()
    arguments = {name: values[0] for name, values in choices.items()}
    problem = vm.Poisson(SHAPE, **arguments)
    for name in itertools.islice(itertools.cycle(choices), 270):
        change = {name: choices[name][rng.integers(len(choices[name]))]}
        before, earlier = vm.Poisson(SHAPE, **arguments), problem
        problem, arguments = problem.replace(**change), arguments | change
        assert_same(problem, vm.Poisson(SHAPE, **arguments))
        assert_same(earlier, before)


def test_later_changes_to_the_callers_arrays_and_variables_do_not_count():
    def posed():
        k, wall, phi, widths = np.full(SHAPE, 2.0), np.ones(5), np.ones(SHAPE), np.arange(1.0, 7)
        phi[0, 0], active, origin = -1, np.indices(SHAPE)[0] != 3, [1.0, 2.0]
        bc = [vm.Dirichlet(wall), vm.Neumann(lambda x, y: wall[0] * x)]
        options = {"fixed": vm.LevelSet(phi), "fixed_values": k, "origin": origin}
        problem = vm.Poisson(SHAPE, (widths, 1), "cell", bc, k, k[:1], active, **options)
        return problem, [k, wall, phi, widths, active, origin]

    problem, arrays = posed()
    for array in arrays:
        array[:] = np.zeros_like(array)
    assert_same(problem.replace(), posed()[0])
    assert_same(problem.replace(active=None), posed()[0].replace(active=None))


def test_spacing_and_extent_take_each_others_place_and_functions_follow_the_grid():
    bc = vm.Dirichlet(np.hypot)
    problem = vm.Poisson(SHAPE, extent=1.0, bc=bc)
    assert_same(problem.replace(shape=(9, 7)), vm.Poisson((9, 7), extent=1.0, bc=bc))
    assert_same(problem.replace(shape=4, bc="neumann"), vm.Poisson(4, extent=1.0, bc="neumann"))
    assert_same(problem.replace(spacing=2), vm.Poisson(SHAPE, 2, bc=bc))
    assert_same(problem.replace(spacing=2).replace(extent=1.0), problem)


def test_fixed_values_go_with_the_fixed_cells():
    problem = vm.Poisson(SHAPE, fixed=np.eye(*SHAPE, dtype=bool), fixed_values=1.0)
    assert_same(problem.replace(fixed=None), vm.Poisson(SHAPE))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p))])
def test_a_pickled_problem_needs_its_functions_again_only_at_new_points(duplicate):
    bc = vm.Dirichlet(lambda x, y: x * y)
    problem = duplicate(vm.Poisson(SHAPE, bc=bc))
    assert_same(problem.replace(shift=1).replace(shift=2), vm.Poisson(SHAPE, bc=bc, shift=2))
    with pytest.raises(ValueError, match=r"pass the bc.* to replace\(\) again"):
        problem.replace(spacing=2)
    assert_same(problem.replace(spacing=2, bc=bc), vm.Poisson(SHAPE, 2, bc=bc))


def test_large_arrays_are_stored_once(rng):
    k, active = 1 + rng.random((300, 300)), rng.random((300, 300)) > 0.1
    tracemalloc.start()
    try:
        problems = [vm.Poisson(k.shape, coefficient=(k, k), active=active)]
        problems += [problems[0].replace(shift=shift) for shift in (1, 2)]
        gc.collect()
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert k.nbytes < held < 1.7 * k.nbytes


@pytest.mark.parametrize("name", inspect.signature(vm.Poisson).parameters)
def test_assigning_to_an_argument_names_replace(name):
    with pytest.raises(AttributeError, match=rf"problem\.replace\({name}=\.\.\.\)"):
        setattr(vm.Poisson(SHAPE), name, 1.0)


def test_new_arguments_are_checked_like_the_first():
    problem = vm.Poisson((3, 3), coefficient=xr.DataArray(np.ones((3, 3)), dims=("x", "y")))
    with pytest.raises(TypeError, match=r"no keyword 'k'.* coefficient"):
        problem.replace(k=2.0)
    with pytest.raises(ValueError, match="shift is -1"):
        problem.replace(shift=-1)
    with pytest.raises(ValueError, match="shift has 'y' along axis 0"):
        problem.replace(shift=xr.DataArray(np.ones((3, 3)), dims=("y", "x")))
    unknown = vm.Poisson(3, coefficient=[1, np.nan, 1], active=[True, False, True])
    with pytest.raises(ValueError, match="coefficient is NaN"):
        unknown.replace(active=None)
