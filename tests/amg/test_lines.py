"""Lines and planes as patches, beside the closed form of their Fourier analysis."""

import functools

import numpy as np
import pyamg
import pytest
import scipy.sparse as sp

import vankamg as vm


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
