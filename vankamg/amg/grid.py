"""Matrices on a grid: a stencil's matrix, and the discovery of a constant stencil."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..stencil import ConstantStencil
from .inputs import Shape
from .operators import SharedRows
from .scaling import probe

_ROWS_SAMPLED = 5000
_WIDEST_ANALYSED = 4  # radius; Fourier analysis holds a stencil as a dense array


def check_grid_fits(A: sp.csr_array, shape: Shape) -> None:
    """Refuse a shape that has the right size, but plainly is not the grid of A."""
    points = np.random.default_rng(0).choice(A.shape[0], min(A.shape[0], _ROWS_SAMPLED), False)
    rows = A[points]
    rows.eliminate_zeros()
    steps = np.abs(_steps(rows, points, shape))
    far = steps.max(axis=0) > 1
    if not far.any():
        return
    for other in itertools.permutations(shape):
        if np.abs(_steps(rows, points, other)).max() <= 1:
            raise ValueError(
                f"grid_shape is {shape}, but the matrix couples neighbours on a grid of shape "
                f"{other}. Give that shape: the last axis varies fastest."
            )
    links = np.count_nonzero(steps[:, ~far], axis=1)
    unlinked = np.flatnonzero((np.array(shape) > 1) & (20 * links < len(points)))
    if unlinked.size and far.sum() > len(points) / 2:
        raise ValueError(
            f"On a grid_shape of {shape}, the matrix couples distant points, and hardly any "
            f"neighbours along axis {unlinked[0]}. Give the shape of the unknowns in C order, or "
            "leave grid_shape out."
        )


def stencil_matrix(shape: Shape, stencil: ConstantStencil) -> sp.csr_array:
    """The stencil at every point, cut at the walls."""
    table = _neighbours(shape, np.array(list(stencil)))
    inside = table >= 0
    indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(inside, axis=1))])
    weights = np.broadcast_to(list(stencil.values()), table.shape)[inside]
    return sp.csr_array((weights, table[inside], indptr), shape=(len(table), len(table)))


def _neighbours(shape: Shape, offsets: np.ndarray) -> np.ndarray:
    """A row for each point: the numbers of the points at the offsets, or -1 outside."""
    reach = np.abs(offsets).max(axis=0)
    numbers = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
    padded = np.pad(numbers, np.column_stack([reach, reach]), constant_values=-1)
    shifted = [padded[tuple(map(slice, first, first + shape))] for first in reach + offsets]
    return np.stack(shifted, axis=-1).reshape(-1, len(offsets))


@dataclass(frozen=True, eq=False)
class Miniature:
    """A small grid that keeps the layers along the walls, and one for the whole interior.

    Whatever is built on it from nearby rows holds for the full grid too.
    """

    shape: Shape
    matrix: sp.csr_array
    full_shape: Shape

    def enlarged(self, matrix: sp.csr_array) -> SharedRows:
        """A matrix on the miniature, as the matrix-free operator of the full grid."""
        layers = []
        for small, full in zip(self.shape, self.full_shape, strict=True):
            repeats = np.ones(small, int)
            repeats[small // 2] += full - small
            layers.append(np.repeat(np.arange(small), repeats))
        kinds = np.ravel_multi_index(np.ix_(*layers), self.shape).ravel()
        offsets = _strides(self.full_shape) @ _steps(matrix, np.arange(matrix.shape[0]), self.shape)
        return SharedRows(kinds, matrix.indptr, offsets, matrix.data)

    def interior_stencil(self) -> ConstantStencil | None:
        """None unless it is one for Fourier analysis: symmetric, with a positive real centre."""
        centre = _centre(self.shape)
        row = self.matrix[centre]
        steps = _steps(row, centre, self.shape)
        is_positive = self.matrix.diagonal()[centre[0]].real > 0
        if not is_positive or np.abs(steps).max() > _WIDEST_ANALYSED:
            return None
        stencil = ConstantStencil.from_mapping(
            dict(zip(map(tuple, steps.T), row.data.tolist(), strict=True))
        )
        return stencil if np.allclose(stencil.weights, np.flip(stencil.weights), atol=0) else None


def find_miniature(A: sp.csr_array, shape: Shape, span: np.ndarray) -> Miniature | None:
    """None unless A has one stencil away from the walls. M's rows reach `span` along each axis."""
    centre = _centre(shape)
    radius = np.abs(_steps(A[centre], centre, shape)).max(axis=1, initial=0)
    small = np.minimum(shape, 2 * (radius + span) + 1)
    # The middle row of M stands for many, so all the rows of A that it reaches must be alike.
    least = _miniature(A, shape, radius, np.where(small < shape, 2 * radius + 1, small))
    return _miniature(A, shape, radius, small) if least and _acts_like(least, A) else None


def _miniature(
    A: sp.csr_array, shape: Shape, radius: np.ndarray, sizes: np.ndarray
) -> Miniature | None:
    small = tuple(sizes.tolist())
    layers = [
        np.arange(few) + (many - few) * (np.arange(few) > few // 2)
        for few, many in zip(small, shape, strict=True)
    ]
    points = np.ravel_multi_index(np.ix_(*layers), shape).ravel()
    rows = A[points]
    steps = _steps(rows, points, shape)
    if (np.abs(steps) > radius[:, None]).any():
        return None
    columns = np.repeat(np.arange(len(points)), np.diff(rows.indptr)) + _strides(small) @ steps
    matrix = sp.csr_array((rows.data, columns, rows.indptr), shape=(len(points), len(points)))
    return Miniature(small, matrix, shape)


def _acts_like(miniature: Miniature, A: sp.csr_array) -> bool:
    vector = probe(A.shape[0]).astype(A.dtype)
    difference, magnitude = A @ vector, np.zeros_like(vector)
    miniature.enlarged(miniature.matrix).add_product(-1.0, vector, difference)
    sizes = abs(miniature.matrix).astype(A.dtype)
    miniature.enlarged(sizes).add_product(1.0, np.ones_like(vector), magnitude)
    return bool((np.abs(difference) <= 16 * np.finfo(A.dtype).eps * magnitude.real).all())


def _centre(shape: Shape) -> np.ndarray:
    return np.array([_strides(shape) @ (np.array(shape) // 2)])


def _strides(shape: Shape) -> np.ndarray:
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


def _steps(rows: sp.csr_array, points: np.ndarray, shape: Shape) -> np.ndarray:
    """For each axis and entry, the step from the row's grid point to the column's."""
    origins = np.repeat(points, np.diff(rows.indptr))
    return np.subtract(np.unravel_index(rows.indices, shape), np.unravel_index(origins, shape))
