"""A caller's stencil, and unequal sweeps, against dense matrices."""

import pickle

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp
from pyamg import gallery
from scipy import ndimage

import vankamg as vm

FIVE_POINT = np.array([[0, 1, 0], [1, 6, 1], [0, 1, 0]])
LOPSIDED = np.array([[0, 0.25, 0], [0.15, 1, 0], [0, 0, 0.05]])
WIDE = np.outer([-0.1, 0, 0.2, 1, 0.2, 0, -0.1], [1, 6, 1])
SHAPE = (19, 14)


def poisson(varying=False):
    A = 7 * gallery.poisson(SHAPE, format="csr")
    scales = sp.diags_array(np.random.default_rng(0).uniform(1, 1 + varying, A.shape[0]))
    return sp.csr_array(scales @ A @ scales)


def cycle_matrix(ml):
    return ml.aspreconditioner() @ np.eye(ml.levels[0].A.shape[0])


@pytest.mark.parametrize("weights", [FIVE_POINT, LOPSIDED, WIDE])
@pytest.mark.parametrize("varying", [False, True])
def test_a_sweep_correlates_the_scaled_residual_with_the_weights(weights, varying, rng):
    A = poisson(varying)
    x, b = rng.random((2, A.shape[0]))
    root = np.sqrt(4 / A.diagonal())
    scaled = (root * (b - A @ x)).reshape(SHAPE)
    expected = x + 0.03 * root * ndimage.correlate(scaled, weights, mode="constant").ravel()
    vm.amg.smoother(A, vm.Stencil(weights, 0.03), SHAPE)(A, x, b)
    assert x == pytest.approx(expected)


def test_omega_is_the_closed_form_on_a_constant_stencil():
    # M A ranges over [16, 25], which gives the factor 9/41.
    relax = vm.amg.smoother(poisson(), vm.Stencil(FIVE_POINT), SHAPE)
    assert relax.omega == pytest.approx(2 / 41, rel=1e-4)


@pytest.mark.parametrize("weights", [FIVE_POINT, LOPSIDED])
def test_the_size_of_the_weights_does_not_change_the_sweep(weights):
    A = poisson(varying=True)
    small, large = (vm.amg.smoother(A, vm.Stencil(by * weights), SHAPE) for by in (1e-4, 1e4))
    assert small.omega == pytest.approx(1e8 * large.omega)


@pytest.mark.parametrize("weights", [FIVE_POINT, LOPSIDED, WIDE])
@pytest.mark.parametrize("varying", [False, True])
def test_any_stencil_gives_a_symmetric_cycle_that_converges(weights, varying, steps_to_solve):
    ml = pyamg.smoothed_aggregation_solver(poisson(varying))
    vm.amg.install(ml, vm.Stencil(weights), SHAPE)
    cycle = cycle_matrix(ml)
    assert ml.symmetric_smoothing
    assert np.allclose(cycle, cycle.T, rtol=0, atol=1e-12)
    assert abs(np.linalg.eigvals(np.eye(len(cycle)) - cycle @ ml.levels[0].A)).max() < 1
    assert steps_to_solve(pickle.loads(pickle.dumps(ml)), accel="cg") <= 30


@pytest.mark.parametrize("sweeps", [(1, 0), (0, 2), [2, 1], (2, 2), 3])
def test_a_cycle_makes_the_sweeps_asked_for_and_says_if_it_is_symmetric(sweeps):
    ml = pyamg.ruge_stuben_solver(poisson(), max_levels=2)
    vm.amg.install(ml, vm.Jacobi(0.7), sweeps=sweeps)
    ml.change_solve_matrix(poisson())
    A, P = ml.levels[0].A.toarray(), ml.levels[0].P.toarray()
    identity = np.eye(len(A))
    sweep = identity - 0.7 * A / A.diagonal()[:, None]
    before, after = (np.linalg.matrix_power(sweep, count) for count in np.broadcast_to(sweeps, 2))
    error = after @ (identity - P @ np.linalg.solve(P.T @ A @ P, P.T @ A)) @ before
    cycle = cycle_matrix(ml)
    assert np.allclose(identity - cycle @ A, error, rtol=0, atol=1e-10)
    assert ml.symmetric_smoothing == np.allclose(cycle, cycle.T)


def test_coarse_levels_make_the_same_sweeps():
    ml = vm.amg.install(pyamg.ruge_stuben_solver(poisson()), grid_shape=SHAPE, sweeps=(1, 0))
    level = ml.levels[1]
    x, b = np.zeros(level.A.shape[0]), np.ones(level.A.shape[0])
    level.postsmoother(level.A, x, b)
    assert not x.any()
    level.presmoother(level.A, x, b)
    assert x.all()


def test_a_lone_smoother_takes_no_pair():
    with pytest.raises(TypeError, match="sweeps must be a whole number"):
        vm.amg.smoother(poisson(), sweeps=(1, 0))
