"""Restriction and prolongation along one axis of a medium, as tables."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from ...stream.bands import Band, Entries, Restriction, prolongation_band, restriction_band
from .pairing import Pairing

# A fine cell's slope leans this far towards the nearer coarse neighbour. At 1 it would interpolate
# linearly, which blurs the correction; at a half it would keep each block's mean, but be rough.
NEARER = 0.75

Interpolation = Callable[[Pairing, np.ndarray], Entries]


# The tables depend on the grid alone, so a new solver for each time step finds them here.
@functools.lru_cache(maxsize=64)
def band_down(axis: Pairing) -> Restriction:
    """Each coarse cell takes the sum of its fine ones."""

    def rows(targets: np.ndarray) -> Entries:
        sources = np.arange(axis.starts[targets[0]], axis.starts[targets[-1] + 1])
        return Entries(axis.parents[sources], sources, np.ones(len(sources)))

    shift = _shift(axis)
    base = axis.starts.take if shift is None else shift
    return restriction_band(rows, axis.size, axis.coarse_size, base)


@functools.lru_cache(maxsize=64)
def band_up(axis: Pairing, interpolation: Interpolation, reach: int) -> Band:
    rows, shift = functools.partial(interpolation, axis), _shift(axis)
    base = functools.partial(_parents, axis) if shift is None else shift
    return prolongation_band(rows, axis.size, base, (reach + 2) * axis.periodic)


def matrix_of(axis: Pairing, interpolation: Interpolation) -> Any:
    from scipy.sparse import csr_matrix

    cells, parents, weights = interpolation(axis, np.arange(axis.size))
    return csr_matrix((weights, (cells, parents % axis.coarse_size)), (axis.size, axis.coarse_size))


def by_constants(axis: Pairing, cells: np.ndarray) -> Entries:
    return Entries(cells, _parents(axis, cells), np.ones(len(cells)))


def by_slopes(axis: Pairing, cells: np.ndarray) -> Entries:
    """Far more exact, but only in a smooth medium: across a jump it would tilt a good conductor."""
    if axis.coarse_size in (1, axis.size):
        return by_constants(axis, cells)
    parents, offsets = _parents(axis, cells), axis.offsets[cells % axis.size]
    own, weights = axis.coarse_widths.take(parents, mode="wrap"), np.zeros((3, len(cells)))
    for side, boundary, end in zip(
        (-1, 1), axis.boundaries, (0, axis.coarse_size - 1), strict=True
    ):
        share = np.where(offsets * side > 0, NEARER, 1 - NEARER)
        is_mirrored = (parents == end) & (not axis.periodic)
        beyond = np.where(is_mirrored, own, axis.coarse_widths.take(parents + side, mode="wrap"))
        pull = side * share * offsets * 2 / (own + beyond)
        weights[1 + side] = pull * ~is_mirrored
        weights[1] -= pull * np.where(is_mirrored, 2 * boundary.has_value, 1)
    weights[1] += 1
    return Entries.non_zero(cells, parents + np.array([[-1], [0], [1]]), weights)


def _parents(axis: Pairing, cells: np.ndarray) -> np.ndarray:
    """Return each cell's coarse cell.

    The numbers count on round a periodic axis, unless its cells all merge into one.
    """
    turns, wrapped = np.divmod(cells, axis.size)
    merges_into_one = axis.size > axis.coarse_size == 1
    return turns * axis.coarse_size * (not merges_into_one) + axis.parents[wrapped]


def _shift(axis: Pairing) -> int | None:
    """If the cells all stay single, or all go in pairs from the first on."""
    if axis.coarse_size == axis.size:
        return 0
    return 1 if np.array_equal(axis.starts[:-1], np.arange(0, axis.size, 2)) else None
