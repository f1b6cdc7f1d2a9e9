"""Multilinear transfers, and the Galerkin product of a stored stencil, one axis at a time.

The coarse points are the even ones. After an odd last point comes one more, beyond the grid, so
that every odd point is the mean of two:

    fine     0   1   2   3   4   5
    coarse   0       1       2       3
"""

import functools
import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...equations.stored_stencil import StoredStencil, opposite, weighted_sums
from ...mesh.grid import Axis
from ...stencil import Offset
from ...stream.bands import AxisPair, Entries

Array = np.ndarray

_HAT = (-1, 0, 1)  # the fine points to which a coarse one may spread


def halved(axis: Axis) -> Axis:
    return replace(axis, size=_coarse_size(axis.size, axis.periodic))


def interpolation(pair: AxisPair, points: Array) -> Entries:
    """Return the linear prolongation to some fine points."""
    if not pair.shift:
        return Entries(points, points, np.ones(len(points)))
    turns, within = np.divmod(points, pair.fine.size)
    sources = turns * pair.coarse.size + within // 2 + np.array([[0], [1]])
    return Entries.non_zero(
        points, sources, _shares(pair.fine.size, pair.fine.periodic, points, sources)
    )


def full_weighting(pair: AxisPair, targets: Array) -> Entries:
    """Return the transpose of the prolongation, for some coarse points."""
    if not pair.shift:
        return Entries(targets, targets, np.ones(len(targets)))
    points = 2 * targets + np.array(_HAT)[:, None]
    return Entries.non_zero(
        targets, points, _shares(pair.fine.size, pair.fine.periodic, points, targets)
    )


def galerkin_product(stencil: StoredStencil, axes: Sequence[int]) -> StoredStencil:
    """Return `Pᵀ A P`, for the P that halves some axes."""
    for axis in axes:
        size, periodic = stencil.shape[axis], stencil.periodic[axis]
        offsets, places, counts, reach = _recipe(stencil.offsets, axis)
        coarse = np.arange(_coarse_size(size, periodic))
        near, step, further = (each[..., None] for each in np.ix_(_HAT, reach, reach))
        own = _shares(size, periodic, 2 * coarse + near, coarse)
        products = own * _shares(size, periodic, 2 * coarse + near + step, coarse + further)
        factors = counts @ np.concatenate([products.reshape(-1, len(coarse)), own[:, 0, 0]])
        used = factors.any(axis=1)
        kept, places = np.unique([*places[used, 0], len(offsets)]), places[used]
        places[:, 0] = kept.searchsorted(places[:, 0])
        fields = weighted_sums(stencil.fields, len(kept), places, factors[used], axis)
        stencil = StoredStencil(
            tuple(offsets[each] for each in kept[:-1]), fields, stencil.periodic
        )
    return stencil


def _coarse_size(size: int, periodic: bool) -> int:
    return (size + 1) // 2 if periodic else size // 2 + 1


def _shares(size: int, periodic: bool, points: Array, coarse: Array) -> Array:
    """Return the entries of P. Round a periodic axis, both indices count on."""
    turns, within = np.divmod(coarse, _coarse_size(size, periodic))
    distance = np.abs(points - (turns * size + 2 * within))
    shares = np.where(points % size % 2, 0.5 * (distance == 1), distance == 0)
    return shares if periodic else shares * ((points >= 0) & (points < size) & (turns == 0))


@functools.lru_cache(maxsize=32)
def _recipe(offsets: tuple[Offset, ...], axis: int) -> tuple[list[Offset], Array, Array, range]:
    """Return the coarse offsets, the terms of their weights and of the diagonal term, and a range.

    The terms are `places`, as `weighted_sums` takes them. Their factors are `counts` of products of
    two shares, by the fine point within a hat, the fine step and the coarse step along the axis;
    and then of single shares. Both steps lie in the range.
    """
    zero, radius = (0,) * len(offsets[0]), max(1, *(abs(each[axis]) for each in offsets))
    reach, diagonal_term = range(-radius, radius + 1), len(offsets)
    # Each entry of a row, as the fields that it adds or subtracts, with their shifts.
    row: dict[Offset, list[tuple[int, Offset, int]]] = {zero: [(diagonal_term, zero, 1)]}
    for field, offset in enumerate(offsets):
        for step, shift in ((offset, zero), (opposite(offset), opposite(offset))):
            row[step] = [(field, shift, -1)]
            row[zero].append((field, shift, 1))

    def moved(offset: Offset, to: int) -> Offset:
        return (*offset[:axis], to, *offset[axis + 1 :])

    coarse = sorted({each for step in row for to in reach if (each := moved(step, to)) > zero})
    kinds = list(itertools.product(_HAT, reach, reach))
    terms: dict[tuple, Counter] = {}
    for number, target in enumerate(coarse):
        for kind, (near, fine_step, coarse_step) in enumerate(kinds):
            entry = row.get(moved(target, fine_step), []) * (coarse_step == target[axis])
            for field, shift, sign in entry:
                place = (number, field, *moved(shift, shift[axis] + near), 1)
                terms.setdefault(place, Counter())[kind] -= sign
    for kind, near in enumerate(_HAT, len(kinds)):  # P keeps constants, so row sums just add up
        terms[(len(coarse), diagonal_term, *moved(zero, near), 1)] = Counter([kind])
    counts = [[each[kind] for kind in range(len(kinds) + len(_HAT))] for each in terms.values()]
    return coarse, np.array(list(terms), np.int64), np.array(counts, float), reach
