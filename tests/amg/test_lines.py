"""Lines, by name or as patches, beside dense solves and the closed form of their analysis."""

import functools
import pickle

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp

import vankamg as vm
from tests.box.dense_lines import swept_by_lines
from tests.reference import relative_error


def anisotropic(side, strengths):
    line = pyamg.gallery.poisson((side,))
    return sp.csr_array(functools.reduce(sp.kronsum, [each * line for each in strengths[::-1]]))


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("weak", [1, 0.1, 0.01])
def test_lines_get_the_weight_of_fourier_analysis(weak, axis):
    A = anisotropic(63, [weak, 1] if axis else [1, weak])
    lines = np.moveaxis(np.arange(63**2).reshape(63, 63), axis, 1)
    ml = vm.amg.install(pyamg.ruge_stuben_solver(A), patches=lines)
    # On high frequencies M A runs from 1 / (1 + weak) to 2.
    assert ml.levels[0].presmoother.omega == pytest.approx(2 / (2 + 1 / (1 + weak)), abs=0.015)


def test_lines_damp_every_high_frequency_as_well_as_the_analysis_says():
    A = anisotropic(63, [0.01, 1])
    relax = vm.amg.smoother(A, patches=np.arange(63**2).reshape(63, 63))
    waves, factors = np.sin(np.pi / 64 * np.outer(np.arange(64), np.arange(1, 64))), []
    for i, j in [(63, 1), (32, 1), (1, 32), (1, 63), (63, 63)]:
        error = np.outer(waves[i], waves[j]).ravel()
        before = np.linalg.norm(error)
        relax(A, error, np.zeros_like(error))
        factors.append(np.linalg.norm(error) / before)
    assert max(factors) < 0.338


def test_planes_do_so_too():
    A = anisotropic(15, [0.5, 1, 1])
    relax = vm.amg.smoother(-A.astype(np.float32), patches=np.arange(15**3).reshape(15, -1))
    assert relax.omega == pytest.approx(2 / (2 + 2 / 2.5), abs=0.015)


def test_patches_that_solve_exactly_are_not_damped():
    A = anisotropic(8, [0, 1])
    assert vm.amg.smoother(A, patches=np.arange(64).reshape(8, 8)).omega == pytest.approx(1)


def matrices():
    rng, shape = np.random.default_rng(0), (5, 7)
    medium = vm.Poisson(shape, bc="periodic", coefficient=rng.random(shape) + 0.1, shift=0.1)
    wide = np.zeros((5, 5))
    wide[2] = wide[:, 2] = [1, -16, 60, -16, 1]
    upwind = [[-0.1, -2, 0], [-1, 6, -1.5], [0, -1, -0.2]]
    return {
        "periodic medium": (medium.matrix(), shape),
        "wide, single": (pyamg.gallery.stencil_grid(wide, shape, np.float32, "csr"), shape),
        "upwind": (pyamg.gallery.stencil_grid(upwind, shape, format="csr"), shape),
        "complex, 3D": (anisotropic(4, [1, 2, 0.5]) + 1j * sp.eye(64), (4, 4, 4)),
        "1D": (anisotropic(9, [1]), (9,)),
    }


@pytest.mark.parametrize("order", ["zebra", "jacobi"])
@pytest.mark.parametrize("axis", [None, -1])
@pytest.mark.parametrize("name", matrices())
def test_a_sweep_solves_each_line_of_any_matrix(rng, name, axis, order):
    (A, shape), line = matrices()[name], vm.Line(axis, order, 0.9)
    x, b = rng.random((2, A.shape[0])).astype(A.dtype)
    expected = swept_by_lines(A.toarray(), shape, line, x, b)
    pickle.loads(pickle.dumps(vm.amg.smoother(A, line, shape)))(A, x, b)
    assert relative_error(x, expected) < 1000 * np.finfo(A.dtype).eps


@pytest.mark.parametrize("axis", [1, None])
@pytest.mark.parametrize("weak", [1, 0.01])
def test_named_lines_take_their_weight_from_the_analysis(weak, axis):
    A, line = anisotropic(31, [weak, 1]), vm.Line(axis, "jacobi")
    best = vm.lfa.optimal_omega(line, 2, spacing=(weak**-0.5, 1))
    assert vm.amg.smoother(A, line, (31, 31)).omega == pytest.approx(best, abs=1e-4)
    assert vm.amg.smoother(A, vm.Line(axis), (31, 31)).omega == 1


@pytest.mark.parametrize("line", [vm.Line(), vm.Line(1), vm.Line(None, "jacobi")], ids=str)
def test_installed_lines_suit_cg_and_coarse_levels_get_vanka(rng, steps_to_solve, line):
    k = np.exp(rng.standard_normal((40, 30)))
    A = vm.Poisson(k.shape, coefficient=(0.01 * k, k)).matrix()
    ml = vm.amg.install(pyamg.ruge_stuben_solver(A), line, k.shape)
    assert [level.presmoother.label for level in ml.levels[:2]] == ["Line", "Vanka"]
    M, (u, v) = ml.aspreconditioner(), rng.random((2, k.size))
    assert u @ (M @ v) == pytest.approx(v @ (M @ u), rel=1e-10)
    assert steps_to_solve(ml, accel="cg") <= 10


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("bc", ["neumann", "periodic"])
def test_a_line_that_nothing_holds_is_solved_all_the_same(rng, bc, dtype):
    A = vm.Poisson((50,), bc=bc, coefficient=rng.random(50) + 0.1).matrix().astype(dtype)
    x, b = np.zeros(50, dtype), A @ rng.random(50)
    vm.amg.smoother(A, vm.Line(), (50,))(A, x, b)
    assert relative_error(A @ x, b) < 1e-10
    assert np.abs(x).max() < 1


def test_lines_need_a_grid_with_their_axis():
    with pytest.raises(ValueError, match="Pass grid_shape="):
        vm.amg.smoother(anisotropic(4, [1, 1]), vm.Line())
    with pytest.raises(ValueError, match="axis is 2"):
        vm.amg.smoother(anisotropic(4, [1, 1]), vm.Line(2), (4, 4))
