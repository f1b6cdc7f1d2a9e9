"""Finding the grid of a matrix, from where a sample of its entries lie."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...inputs.checks import Shape
from . import errors

Array = np.ndarray

_SAMPLED_ROWS = 100
_SHORT_AXIS = 3
_WIDEST_GUESS = 2  # a wider stencil needs its shape to be given


class Entries(NamedTuple):
    """The places of some entries that are neither zero nor on the diagonal."""

    rows: Array
    columns: Array


def sample_of(A: Any, rows: Sequence[int] = ()) -> Entries:
    """Return the entries of some rows of a CSR matrix, and of others that are drawn at random."""
    size = A.shape[0]
    drawn = np.random.default_rng(0).integers(size, size=_SAMPLED_ROWS)
    return entries_in(A, np.unique([*rows, 0, size // 2, size - 1, *drawn]).astype(np.int64))


def entries_in(A: Any, chosen: Array) -> Entries:
    """Return the entries of some rows of a CSR matrix."""
    firsts, counts = A.indptr[chosen], A.indptr[chosen + 1] - A.indptr[chosen]
    places = np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    own, columns = np.repeat(chosen, counts), A.indices[places].astype(np.int64)
    kept = (A.data[places] != 0) & (columns != own)
    return Entries(own[kept], columns[kept])


def steps_between(entries: Entries, shape: Shape, radius: int) -> tuple[Array, Array]:
    """Return each entry's step along each axis, and whether that goes round the axis."""
    here, there = (np.transpose(np.unravel_index(each, shape)) for each in entries)
    steps = there - here
    wraps = np.abs(steps) > radius
    return steps - wraps * np.sign(steps) * shape, wraps


def find_shape(entries: Entries, size: int) -> tuple[Shape, int]:
    """Return the plainest grid on which these entries join neighbours, and the stencil's radius.

    That has the least radius, then the fewest axes, and then the fewest steps past a corner. But a
    wider stencil folds onto a very short axis, so there the fewest such steps come first.
    """
    distances = np.unique(np.abs(entries.columns - entries.rows)).tolist()
    closest, fitting = (-1, 0), []
    for radius, ndim in itertools.product(range(1, _WIDEST_GUESS + 1), (1, 2, 3)):
        for shape in _candidates(distances, size, ndim, radius):
            steps, wraps = steps_between(entries, shape, radius)
            fits = (np.abs(steps) <= radius).all(axis=1)
            if fits.all():
                fitting.append(
                    (np.count_nonzero(steps), radius, ndim, np.count_nonzero(wraps), shape)
                )
            else:
                closest = max(closest, (int(fits.sum()), int(fits.argmin())))
        if fitting and min(min(fitting)[-1]) > _SHORT_AXIS:
            break
    if fitting:
        return min(fitting)[-1], min(fitting)[1]
    row, column = (int(each[closest[1]]) for each in entries)
    raise errors.off_grid(row, column, None)


def _candidates(distances: list[int], size: int, ndim: int, radius: int) -> Iterator[Shape]:
    """Yield the shapes in which each axis's stride is near one of the distances between entries."""
    near = range(-radius, radius + 1)
    if ndim == 1:
        yield (size,)
    if ndim == 1 or len(distances) > 2 * (2 * radius + 1) ** 3:
        return
    for row in sorted({each + step for each in distances for step in near}):
        if not 1 < row < size or size % row:
            continue
        if ndim == 2:
            yield size // row, row
            continue
        planes = {(each + radius) // row + step for each in distances for step in near}
        for rows in sorted(planes):
            if 1 < rows < size // row and size // row % rows == 0:
                yield size // row // rows, rows, row
