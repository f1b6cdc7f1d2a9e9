"""Restriction and prolongation along one axis of a medium, as tables."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem.grid import LOW, Wall
from ...stream.bands import Band, Entries, Restriction, prolongation_band, restriction_band
from .lattice import Span

# A fine cell's slope leans this far towards the nearer coarse neighbour. At 1 it would interpolate
# linearly, which blurs the correction; at a half it would keep each block's mean, but be rough.
NEARER = 0.75


@dataclass(frozen=True)
class Pairing:
    """Cells go in pairs, or stay single if `step` is 1."""

    size: int
    step: int
    span: Span
    walls: tuple[Wall, Wall]

    @property
    def periodic(self) -> bool:
        return self.walls[LOW].kind == "periodic"

    @property
    def coarse_size(self) -> int:
        return -(-self.size // self.step)

    @property
    def coarse_span(self) -> Span:
        return self.span._replace(width=self.step * self.span.width)

    def widths(self, cells: np.ndarray) -> np.ndarray:
        return self.span.widths(cells % self.size)

    def coarse_widths(self, cells: np.ndarray) -> np.ndarray:
        return self.coarse_span.widths(cells % self.coarse_size)

    def link_shares(self) -> np.ndarray:
        """For the link below each coarse cell: the fine distance across it, over the coarse."""
        coarse = np.arange(self.coarse_size)
        near = self.widths(self.step * coarse - 1) + self.widths(self.step * coarse)
        is_alone = self.coarse_size == 1  # round a periodic axis, its link would be to itself
        return near / (self.coarse_widths(coarse - 1) + self.coarse_widths(coarse)) * (not is_alone)

    def matrix(self, interpolation: "Interpolation") -> Any:
        from scipy.sparse import csr_matrix

        cells, parents, weights = interpolation(self, np.arange(self.size))
        return csr_matrix(
            (weights, (cells, parents % self.coarse_size)), (self.size, self.coarse_size)
        )


Interpolation = Callable[[Pairing, np.ndarray], Entries]


# The tables depend on a few numbers alone, so a new solver for each time step finds them here.
@functools.lru_cache(maxsize=64)
def band_down(axis: Pairing) -> Restriction:
    """Each coarse cell takes the sum of its fine ones."""

    def rows(targets: np.ndarray) -> Entries:
        sources = np.arange(targets[0] * axis.step, min((targets[-1] + 1) * axis.step, axis.size))
        return Entries(sources // axis.step, sources, np.ones(len(sources)))

    return restriction_band(rows, axis.size, axis.coarse_size, axis.step - 1)


@functools.lru_cache(maxsize=64)
def band_up(axis: Pairing, interpolation: Interpolation, reach: int) -> Band:
    rows = functools.partial(interpolation, axis)
    return prolongation_band(rows, axis.size, axis.step - 1, (reach + 2) * axis.periodic)


def by_constants(axis: Pairing, cells: np.ndarray) -> Entries:
    turns, wrapped = np.divmod(cells, axis.size)
    turns *= axis.coarse_size > 1  # one cell does not count as a ring
    return Entries(cells, turns * axis.coarse_size + wrapped // axis.step, np.ones(len(cells)))


def by_slopes(axis: Pairing, cells: np.ndarray) -> Entries:
    """Far more exact, but only in a smooth medium: across a jump it would tilt a good conductor."""
    if axis.step == 1 or axis.coarse_size == 1:
        return by_constants(axis, cells)
    parents, is_upper = by_constants(axis, cells).sources, cells % axis.size % 2 == 1
    own = axis.coarse_widths(parents)
    offsets = (is_upper - 0.5) * (own - axis.widths(cells))  # from the parent's centre
    weights = np.zeros((3, len(cells)))
    for side, wall, end in zip((-1, 1), axis.walls, (0, axis.coarse_size - 1), strict=True):
        share = np.where(is_upper == (side > 0), NEARER, 1 - NEARER)
        is_mirrored = (parents == end) & (not axis.periodic)
        beyond = np.where(is_mirrored, own, axis.coarse_widths(parents + side))
        pull = side * share * offsets * 2 / (own + beyond)
        weights[1 + side] = pull * ~is_mirrored
        weights[1] -= pull * np.where(is_mirrored, 2 * wall.has_value, 1)
    weights[1] += 1
    return Entries.non_zero(cells, parents + np.array([[-1], [0], [1]]), weights)
