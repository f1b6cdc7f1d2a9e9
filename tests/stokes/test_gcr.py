import numpy as np
import pytest

from vankamg.krylov.gcr import GCR
from vankamg.mesh.decomposition import Communicator


class Dense:
    comm = Communicator()

    def __init__(self, matrix):
        self.matrix, self.size = matrix, len(matrix)

    def apply(self, x, out):
        return np.matmul(self.matrix, x, out=out)

    def precondition(self, residual, out):
        out[:] = residual / self.matrix.diagonal()


def test_each_step_minimises_the_energy_over_the_krylov_space(rng):
    matrix, b = rng.standard_normal((21, 21)) + np.diag(rng.uniform(4, 9, 21)), rng.random(21)
    search, scale = GCR(Dense(matrix), b, depth=4), matrix.diagonal() ** -0.5
    basis = [b * scale**2]
    for _ in range(5):
        search.step()
        images = scale[:, None] * (matrix @ np.transpose(basis))
        weights, least = np.linalg.lstsq(images, scale * b, rcond=None)[:2]
        assert search.energy == pytest.approx(least[0])
        np.testing.assert_allclose(search.x, weights @ basis, atol=1e-7)  # single precision
        basis.append(matrix @ basis[-1] * scale**2)


def test_it_reaches_rounding_with_few_directions(rng):
    matrix, b = rng.standard_normal((50, 50)) + 20 * np.eye(50), rng.random(50)
    search = GCR(Dense(matrix), b, depth=2)
    for _ in range(50):
        search.step()
    np.testing.assert_allclose(search.x, np.linalg.solve(matrix, b), atol=1e-14)
