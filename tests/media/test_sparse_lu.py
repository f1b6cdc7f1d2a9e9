"""The sparse LU of the coarsest levels, against dense pseudo-inverses."""

import pickle

import numpy as np
import pytest
from scipy import sparse

from tests.reference import relative_error
from vankamg.levels.direct.sparse import SparseLU, connected_regions, require_room_for_factors
from vankamg.mesh.grid import Axis, Boundary
from vankamg.multigrid.null_space import NodeRegions
from vankamg.runtime.memory import TooLargeError


def differences(size):
    return sparse.eye(size - 1, size, 1) - sparse.eye(size - 1, size)


def check(matrix, factors, rhs):
    expected = np.linalg.pinv(matrix.toarray(), 1e-12) @ rhs
    for each in (factors, pickle.loads(pickle.dumps(factors))):
        assert relative_error(each(rhs), expected) < 1e-9


@pytest.mark.parametrize("imaginary", [0, 1j])
def test_it_is_the_pseudo_inverse_with_anchored_singular_and_lone_regions(rng, imaginary):
    weights = np.exp(rng.standard_normal(29)) + imaginary * rng.random(29)
    weights[[9, 19, 20]] = 0.0
    terms = np.eye(30)[3]
    matrix = differences(30).T @ sparse.diags(weights) @ differences(30) + sparse.diags(terms)
    regions = connected_regions(matrix, terms > 0)
    assert regions.is_singular.tolist() == [False, True, True, True]
    rhs = rng.standard_normal(30) + imaginary * rng.standard_normal(30)
    check(matrix, SparseLU(matrix, regions), rhs)


def test_it_solves_a_saddle_point_whose_pressure_is_singular(rng):
    gradient = 30 * differences(12)
    matrix = sparse.bmat([[sparse.diags(1 + rng.random(11)), gradient], [gradient.T, None]], "csr")
    regions = NodeRegions(np.repeat([0, 1], [11, 12]), np.array([False, True]))
    check(matrix, SparseLU(matrix, regions, definite=False), rng.standard_normal(23))


def test_factors_that_cannot_fit_are_refused_before_any_matrix_exists():
    axes = [Axis(2000, 1.0, (Boundary("dirichlet", 2),) * 2)] * 3
    with pytest.raises(TooLargeError, match=r"8,000,000,000 cells.*Crop it"):
        require_room_for_factors(axes, "Crop it.", is_complex=True)
