"""Restriction and prolongation along one axis of a medium, as tables."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..problem.grid import Axis
from ..stream.bands import Band, Entries, Restriction, prolongation_band, restriction_band

# A fine cell's slope leans this far towards the nearer coarse neighbour. At 1 it would interpolate
# linearly, which blurs the correction; at a half it would keep each block's mean, but be rough.
_NEARER = 0.78


class Pairing:
    """Cells go in pairs, or stay single if `step` is 1. Widths count the finest level's cells."""

    def __init__(self, widths: np.ndarray, step: int, axis: Axis) -> None:
        self.widths, self.step, self.size = widths, step, len(widths)
        self.coarse_widths = np.add.reduceat(widths, np.arange(0, self.size, step))
        self.coarse_size, self.periodic = len(self.coarse_widths), axis.periodic
        self.walls = axis.walls

    def link_shares(self) -> np.ndarray:
        """For the link below each coarse cell: the fine distance across it, over the coarse."""
        near, far = (line + np.roll(line, 1) for line in (self.widths, self.coarse_widths))
        is_alone = self.coarse_size == 1  # round a periodic axis, its link would be to itself
        return near[:: self.step] / far * (not is_alone)

    def restriction(self) -> Restriction:
        """Each coarse cell takes the sum of its fine ones."""

        def rows(targets: np.ndarray) -> Entries:
            first, stop = targets[0] * self.step, (targets[-1] + 1) * self.step
            sources = np.arange(first, min(stop, self.size))
            return Entries(sources // self.step, sources, np.ones(len(sources)))

        return restriction_band(rows, self.size, self.coarse_size, self.step - 1)

    def prolongation(self, interpolation: "Interpolation", reach: int) -> Band:
        beyond = (reach + 2) * self.periodic
        return prolongation_band(
            lambda cells: interpolation(self, cells), self.size, self.step - 1, beyond
        )

    def matrix(self, interpolation: "Interpolation") -> Any:
        from scipy.sparse import csr_matrix

        cells, parents, weights = interpolation(self, np.arange(self.size))
        return csr_matrix((weights, (cells, parents % self.coarse_size)), (self.size, self.coarse_size))


Interpolation = Callable[[Pairing, np.ndarray], Entries]


def by_constants(axis: Pairing, cells: np.ndarray) -> Entries:
    turns, wrapped = np.divmod(cells, axis.size)
    turns *= axis.coarse_size > 1  # one cell does not count as a ring
    return Entries(cells, turns * axis.coarse_size + wrapped // axis.step, np.ones(len(cells)))


def by_slopes(axis: Pairing, cells: np.ndarray) -> Entries:
    """Far more exact, but only in a smooth medium: across a jump it would tilt a good conductor."""
    if axis.step == 1 or axis.coarse_size == 1:
        return by_constants(axis, cells)
    parents, wide = by_constants(axis, cells).sources, axis.coarse_widths
    own, is_upper = wide[parents % len(wide)], cells % axis.size % 2 == 1
    offsets = (is_upper - 0.5) * (own - axis.widths[cells % axis.size])  # from the parent's centre
    weights = np.zeros((3, len(cells)))
    for side, wall, end in zip((-1, 1), axis.walls, (0, len(wide) - 1), strict=True):
        share = np.where(is_upper == (side > 0), _NEARER, 1 - _NEARER)
        pull = side * share * offsets * 2 / (own + wide[(parents + side) % len(wide)])
        is_mirrored = (parents == end) & (not axis.periodic)
        weights[1 + side] = pull * ~is_mirrored
        weights[1] -= pull * np.where(is_mirrored, 2 * wall.has_value, 1)
    weights[1] += 1
    sources, used = parents + np.array([[-1], [0], [1]]), weights != 0
    return Entries(np.broadcast_to(cells, used.shape)[used], sources[used], weights[used])
