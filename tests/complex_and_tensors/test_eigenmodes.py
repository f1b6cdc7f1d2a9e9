import numpy as np
import pytest
from hypothesis import given, settings
from scipy import linalg, special

import vankamg as vm
from tests.complex_and_tensors.hybrid import tilted
from tests.geometry.drawn import problems
from tests.reference import relative_error

DISC = vm.LevelSet(lambda x, y: 1 - np.hypot(x, y))


def check(problem, count, expected, rtol):
    values, modes = vm.Multigrid(problem).eigenmodes(count)
    assert modes.shape == (count, *problem.shape)
    assert np.allclose(values, expected[:count], rtol, 1e-11 * expected[:count].max())
    assert not modes[:, ~problem.free].any()
    flat = modes.reshape(count, -1)
    assert np.allclose(flat * problem.volumes.ravel() @ flat.T, np.eye(count), atol=1e-9)
    return values, modes


def dense_values(problem):
    free = problem.free.ravel()
    matrix = problem.matrix().toarray()[np.ix_(free, free)]
    volumes = (problem.rhs(1.0) - problem.rhs(0.0))[free]
    return linalg.eigh(matrix, np.diag(volumes), eigvals_only=True)


@settings(max_examples=30)
@given(problems(level_sets=False, sides=((2, 200), (2, 18), (2, 7))))
def test_drawn_problems_agree_with_a_dense_solver(drawn):
    problem = vm.Poisson(drawn[0], **drawn[1])
    if count := min(5, problem.free.sum()):
        expected = dense_values(problem)
        expected[expected < 1e-12 * expected[-1]] = 0.0
        for value, mode in zip(*check(problem, count, expected, 1e-7), strict=True):
            left = (problem.apply(mode) - value * mode) * problem.free
            assert np.abs(left).max() <= (1e-3 * value + 1e-9 * expected[-1]) * np.abs(mode).max()


def test_a_drum_has_bessels_zeros_and_each_pair_twice():
    zeros = [special.jn_zeros(order, 2) for order in (0, 1, 1, 2, 2, 3, 3)]
    drum = vm.Poisson((160, 160), extent=2.2, origin=-1.1, fixed=DISC)
    modes = check(drum, 10, np.sort(np.ravel(zeros)) ** 2, 2e-3)[1]
    radii = np.hypot(*np.meshgrid(*drum.coordinates))
    first = special.j0(zeros[0][0] * radii) / (np.sqrt(np.pi) * special.j1(zeros[0][0]))
    assert relative_error(modes[0], first * drum.free) < 1e-3


def test_a_free_drum_has_a_constant_and_the_zeros_of_the_derivatives():
    zeros = [0, *(special.jnp_zeros(order, 1)[0] for order in (1, 1, 2, 2, 0))]
    drum = vm.Poisson((120, 120), extent=2.2, origin=-1.1, centering="cell", active=DISC)
    check(drum, 6, np.square(zeros), 2e-3)


def test_a_cylinder_has_its_closed_form():
    walls = [("neumann", "dirichlet"), "neumann"]
    cylinder = vm.Poisson((90, 140), extent=(1, 2), geometry="axisymmetric", bc=walls)
    expected = np.add.outer(special.jn_zeros(0, 3) ** 2, (np.pi / 2 * np.arange(6)) ** 2)
    check(cylinder, 7, np.sort(expected.ravel()), 1e-3)


def test_a_large_periodic_box_has_every_copy_of_a_value():
    line = 4 * np.sin(np.pi * np.arange(48) / 48) ** 2
    expected = np.sort((line + line[:, None] + line[:, None, None]).ravel())
    check(vm.Poisson((48,) * 3, bc="periodic"), 7, expected, 1e-9)


def test_a_full_tensor_has_modes_too():
    problem = vm.Poisson(
        (25, 20), centering="cell", bc="neumann", coefficient=vm.FullTensor(tilted(2, 30))
    )
    check(problem, 5, dense_values(problem), 1e-8)


def test_each_floating_region_has_a_value_of_zero():
    active = np.ones((40, 30), bool)
    active[[5, 17]] = False
    problem = vm.Poisson(active.shape, centering="cell", bc="neumann", active=active)
    modes = check(problem, 4, np.array([0, 0, 0, 4 * np.sin(np.pi / 60) ** 2]), 1e-9)[1]
    assert np.count_nonzero(modes[:3], axis=(1, 2)).tolist() == [660, 330, 150]
    check(problem, 2, np.zeros(2), 0)


@pytest.mark.parametrize("leak", [1e-6, 1e-12])
def test_pockets_behind_weak_walls_have_their_own_slow_decay(leak):
    faces = np.ones((121, 100))
    faces[[0, 60]] = leak
    walls = [("dirichlet", "neumann"), "neumann"]
    problem = vm.Poisson((120, 100), centering="cell", bc=walls, coefficient=vm.Faces(faces, 1.0))
    slow = np.linalg.eigvalsh([[3, -1], [-1, 1]]) * leak / 60
    values = vm.Multigrid(problem).eigenmodes(3)[0]
    assert np.allclose(
        values, [*slow, slow[0] + 4 * np.sin(np.pi / 200) ** 2], 100 * leak + 1e-8, 0
    )


@pytest.mark.parametrize(
    ("shape", "k", "shift"),
    [((10, 600), (1, 1), 0), ((30, 30), (1, 1e-4), 0), ((30, 31), (1, 1), 1e6)],
)
def test_crowded_values_are_told_apart(shape, k, shift):
    angles = [np.pi * np.arange(1, size + 1) / (size + 1) for size in shape]
    lines = [4 * each * np.sin(angle / 2) ** 2 for each, angle in zip(k, angles, strict=True)]
    problem = vm.Poisson(shape, coefficient=k, shift=shift)
    modes = check(problem, 3, np.sort(np.add.outer(*lines).ravel()) + shift, 1e-8)[1]
    first = np.outer(*map(np.sin, angles))
    assert relative_error(modes[0], first / np.linalg.norm(first)) < 1e-2


def test_cells_that_only_have_a_shift_keep_their_modes():
    k = np.where(np.arange(40) == 7, 0.0, 1.0)
    problem = vm.Poisson(40, coefficient=k, shift=2.0)
    check(problem, 3, dense_values(problem), 1e-9)


@pytest.mark.parametrize("k", [1e-30, 1e30])
def test_units_do_not_matter(k):
    expected = 4 * np.sin(np.pi * np.arange(1, 4) / 602) ** 2
    check(vm.Poisson((300,), spacing=1e-6, coefficient=k), 3, k * 1e12 * expected, 1e-9)


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({}, (0,), "count is 0"),
        ({}, (21,), "20 free cells"),
        ({}, (1, 0.0), "rtol is 0"),
        ({"shift": 1j}, (1,), "complex values"),
        ({"bc": "open"}, (1,), "no modes"),
    ],
)
def test_bad_input_is_refused(options, arguments, message):
    with pytest.raises(ValueError, match=message):
        vm.Multigrid(vm.Poisson((4, 5), **options)).eigenmodes(*arguments)


def test_a_tolerance_beneath_rounding_raises_with_one_that_works():
    solver = vm.Multigrid(vm.Poisson((30, 20)))
    with pytest.raises(vm.ConvergenceError, match="Pass rtol=") as failure:
        solver.eigenmodes(2, rtol=1e-18)
    advice = float(str(failure.value).split("Pass rtol=")[1].split(",")[0])
    assert len(solver.eigenmodes(2, rtol=advice)[0]) == 2
