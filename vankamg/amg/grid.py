"""Matrices on a grid: checking the shape, and shrinking one with a constant stencil."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..stencil import ConstantStencil
from .operators import SharedRows
from .repeats import differing_rows

Shape = tuple[int, ...]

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
    couplings = np.count_nonzero(steps[:, ~far], axis=1)
    uncoupled = np.flatnonzero((np.array(shape) > 1) & (20 * couplings < len(points)))
    if uncoupled.size and far.sum() > len(points) / 2:
        raise ValueError(
            f"On a grid_shape of {shape}, the matrix couples distant points, and hardly any "
            f"neighbours along axis {uncoupled[0]}. Give the shape of the unknowns in C order, or "
            "leave grid_shape out."
        )


def stencil_matrix(shape: Shape, stencil: ConstantStencil) -> sp.csr_array:
    """Return the matrix that has the stencil at every point, cut off at the boundary."""
    size, reach = math.prod(shape), np.array(stencil.radius)
    numbers = np.arange(size, dtype=np.int32).reshape(shape)
    padded = np.pad(numbers, np.column_stack([reach, reach]), constant_values=-1)
    shifted = [padded[tuple(map(slice, first, first + shape))] for first in reach + list(stencil)]
    columns = np.stack(shifted, axis=-1).reshape(size, -1)
    inside = columns >= 0
    indptr = np.concatenate([[0], np.cumsum(np.count_nonzero(inside, axis=1))])
    weights = np.broadcast_to(list(stencil.values()), columns.shape)[inside]
    return sp.csr_array((weights, columns[inside], indptr), shape=(size, size))


@dataclass(frozen=True, eq=False)
class ReducedGrid:
    """A small grid that keeps the layers along the boundary, and one for the whole interior.

    Whatever is built on it from neighbouring rows holds for the full grid too.
    """

    shape: Shape
    matrix: sp.csr_array
    full_shape: Shape

    def enlarged(self, matrix: sp.csr_array) -> SharedRows:
        """Return a matrix on the small grid as a matrix-free operator on the full one."""
        kinds = _numbered(_reduced_layers(self.full_shape, self.shape), self.shape)
        offsets = _strides(self.full_shape) @ _steps(matrix, np.arange(matrix.shape[0]), self.shape)
        return SharedRows(kinds, matrix.indptr, offsets, matrix.data)

    def interior_stencil(self) -> ConstantStencil | None:
        """Return A's stencil if Fourier analysis applies: symmetric, with a positive centre."""
        centre = _centre(self.shape)
        row = self.matrix[centre]
        steps = _steps(row, centre, self.shape)
        is_positive = self.matrix.diagonal()[centre[0]].real > 0
        if not is_positive or np.abs(steps).max() > _WIDEST_ANALYSED:
            return None
        entries = dict(zip(map(tuple, steps.T), row.data, strict=True))
        stencil = ConstantStencil.from_mapping(entries)
        return stencil if np.allclose(stencil.weights, np.flip(stencil.weights), atol=0) else None


def reduced_grid(A: sp.csr_array, shape: Shape, reach: np.ndarray) -> ReducedGrid | None:
    """Shrink A if it has one stencil away from the boundary, for an M of the radius `reach`."""
    centre = _centre(shape)
    radius = np.abs(_steps(A[centre], centre, shape)).max(axis=1, initial=0)
    small = tuple(np.minimum(shape, 2 * (radius + reach) + 1).tolist())
    points = _numbered(_kept_layers(shape, small), shape)
    rows = A[points]
    steps = _steps(rows, points, shape)
    if (np.abs(steps) > radius[:, None]).any():
        return None
    # The middle row of M stands for many, so all the rows of A that it reaches must be alike.
    least = tuple(np.where(np.less(small, shape), 2 * radius + 1, small))
    models = map(np.take, _kept_layers(shape, least), _reduced_layers(shape, least))
    if differing_rows(A, _numbered(models, shape), 16 * np.finfo(A.dtype).eps).any():
        return None
    columns = np.repeat(np.arange(len(points)), np.diff(rows.indptr)) + _strides(small) @ steps
    matrix = sp.csr_array((rows.data, columns, rows.indptr), shape=(len(points), len(points)))
    return ReducedGrid(small, matrix, shape)


def _kept_layers(shape: Shape, small: Shape) -> Iterator[np.ndarray]:
    """Yield, for each axis, the layers of the full grid that the small one keeps."""
    for many, few in zip(shape, small, strict=True):
        yield np.r_[: few // 2 + 1, many - (few - 1) // 2 : many]


def _reduced_layers(shape: Shape, small: Shape) -> Iterator[np.ndarray]:
    """Yield, for each axis, the layer of the small grid that stands for each of the full one."""
    for many, kept in zip(shape, _kept_layers(shape, small), strict=True):
        yield kept.searchsorted(np.arange(many), "right") - 1


def _numbered(layers: Iterable[np.ndarray], shape: Shape) -> np.ndarray:
    """Return the flat index of every point on the tensor grid of some layers per axis."""
    return functools.reduce(np.add.outer, map(np.multiply, layers, _strides(shape))).ravel()


def _centre(shape: Shape) -> np.ndarray:
    return np.array([_strides(shape) @ (np.array(shape) // 2)])


def _strides(shape: Shape) -> np.ndarray:
    return np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))])


def _steps(rows: sp.csr_array, points: np.ndarray, shape: Shape) -> np.ndarray:
    """Return, for each axis and entry, the step from the row's grid point to the column's."""
    origins = np.repeat(points, np.diff(rows.indptr))
    return np.subtract(np.unravel_index(rows.indices, shape), np.unravel_index(origins, shape))
