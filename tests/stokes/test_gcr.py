import itertools

import numpy as np
import pytest

from vankamg.krylov.gcr import GCR, TruncatedGCR
from vankamg.mesh.decomposition import Communicator
from vankamg.multigrid.operator import Operator, Workspace


class Dense(Operator):
    def __init__(self, matrix):
        super().__init__(Communicator(), len(matrix))
        self.matrix = matrix

    def apply(self, x, out):
        return np.matmul(self.matrix, x, out=out)


def iterates(method, matrix, b):
    """With Jacobi as the preconditioner. Returns the weights of the norm that is minimised too."""
    diagonal, is_truncated = matrix.diagonal(), method is TruncatedGCR
    weights = diagonal ** (-0.5 * is_truncated)

    def true_residual(rhs, u, out, _):
        left = rhs if u is None else rhs - matrix @ u
        out[:] = left / diagonal**is_truncated
        return np.linalg.norm(weights * left)

    state = method(Dense(matrix), lambda r: r / diagonal, Workspace(), b, None, true_residual, max)
    return itertools.islice(state.iterates(lambda: 0.0), 1, None), weights


def value_of(iterate):
    return iterate.assemble() if iterate.assemble else iterate.u


@pytest.mark.parametrize(("method", "count"), [(GCR, 4), (TruncatedGCR, 5)])
def test_each_iteration_minimises_the_norm_over_the_krylov_space(rng, method, count):
    matrix, b = rng.standard_normal((21, 21)) + np.diag(rng.uniform(4, 9, 21)), rng.random(21)
    found, scale = iterates(method, matrix, b)
    basis = [b / matrix.diagonal()]
    for iterate in itertools.islice(found, count):
        images = scale[:, None] * (matrix @ np.transpose(basis))
        weights, least = np.linalg.lstsq(images, scale * b, rcond=None)[:2]
        assert iterate.norm**2 == pytest.approx(least[0])
        np.testing.assert_allclose(value_of(iterate), weights @ basis, atol=1e-7)  # float32 moves
        basis.append(matrix @ basis[-1] / matrix.diagonal())


@pytest.mark.parametrize("method", [GCR, TruncatedGCR])
def test_it_reaches_rounding_with_few_directions(rng, method):
    matrix, b = rng.standard_normal((50, 50)) + 20 * np.eye(50), rng.random(50)
    last = next(itertools.islice(iterates(method, matrix, b)[0], 49, None))
    np.testing.assert_allclose(value_of(last), np.linalg.solve(matrix, b), atol=1e-14)
