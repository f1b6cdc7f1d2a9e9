"""The vectorised tridiagonal solves, against SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tests.reference import relative_error
from vankamg.multigrid.lines import Lines

SHAPES = [(1,), (2,), (3,), (37,), (1, 2), (3, 17), (16, 8), (33, 2, 1), (3, 5, 19), (2, 1100)]


def drawn(rng, shape, axis, periodic):
    """Return conductances, and the matrix that they make."""
    faces = np.moveaxis(np.exp(rng.standard_normal(shape)), axis, 0)
    faces[0] *= periodic
    points = np.arange(faces.size).reshape(shape)
    above, below = (
        np.moveaxis(each, axis, 0).ravel() for each in (points, np.roll(points, 1, axis))
    )
    identity = sparse.identity(points.size, format="csr")
    differences = identity[above] - identity[below]
    matrix = differences.T @ sparse.diags(faces.ravel()) @ differences
    return np.moveaxis(np.concatenate([faces, faces[:1]]), 0, axis), matrix


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_lines_of_each_colour_are_solved_exactly(rng, shape, precision, periodic):
    for axis in range(len(shape)):
        (faces, matrix), rest = drawn(rng, shape, axis, periodic), rng.random(shape) + 0.1
        rhs, start = rng.standard_normal((2, rest.size)).astype(precision)
        exact = spsolve((matrix + sparse.diags(rest.ravel())).tocsc(), rhs.astype(float))
        indices = np.indices(shape)
        indices[0] += 3
        colours = np.delete(indices, axis, 0).sum(axis=0).ravel() % 2
        lines = Lines(faces, rest, axis, periodic, precision, first=3)
        for colour, adds in [(None, False), (0, True), (1, False)]:
            x = start.copy() if adds else np.full_like(start, np.nan)
            lines.solve(rhs, 0.7, colour, x, adds)
            expected = adds * start + 0.7 * exact * (colour is None or colours == colour)
            assert relative_error(x, expected) < 100 * np.finfo(precision).eps


@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(1, 2), (3, 17), (9, 4, 3)], ids=str)
def test_a_singular_line_ends_in_zero(rng, shape, precision, periodic):
    for axis in range(len(shape)):
        (faces, matrix), u = drawn(rng, shape, axis, periodic), rng.standard_normal(shape)
        x, rhs = np.empty(u.size, precision), (matrix @ u.ravel()).astype(precision)
        Lines(faces, np.zeros(shape), axis, periodic, precision).solve(rhs, 1.0, None, x, False)
        expected = (u - u.take([-1], axis)).ravel()
        assert relative_error(x, expected) < 1000 * np.finfo(precision).eps
