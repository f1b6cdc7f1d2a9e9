"""Geometric coarsening: blocks of two cells along each strong axis become one cell.

    +---+---+---+---+        +-------+-------+       A coarse link is the sum of the fine links
    |   :   a   :   |        |       |       |       that it covers, over twice the distance:
    +...+...+...+...+   ->   |   (a + b) / 2 |       the same medium on a grid twice as wide.
    |   :   b   :   |        |       |       |
    +---+---+---+---+        +-------+-------+

`survey` judges whether such blocks suit the medium.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...problem.grid import BELOW, HIGH, Grid, in_planes, layer
from ...problem.lattice import Couplings, Lattice
from ...runtime import buffers
from ...runtime.slabs import Redistribution
from ...runtime.threads import map_tasks
from .lattice import Span, StoredLattice
from .survey import Survey, sum_blocks
from .transfers import Pairing, band_down

_STRONG = 0.35  # an axis waits while its links are below this share of the strongest's
_SAMPLE = 8000  # cells that judge the axes
_STIFF = 10  # times the diagonal of the weaker cells

Array = np.ndarray


class Sample(NamedTuple):
    """What a few planes tell about a level."""

    halved: tuple[bool, ...]  # a point smoother leaves the error smooth only along strong axes
    weak_diagonal: float
    strong_diagonal: float


class Coarsening:
    """`visit(planes, couplings)` sees each block of the fine lattice while it is in the cache."""

    def __init__(
        self,
        fine: Lattice,
        spans: Sequence[Span],
        sample: Sample,
        visit: Callable[[slice, Couplings], None],
    ) -> None:
        grid, self._sample = fine.grid, sample
        self.pairings = [
            Pairing(axis.size, 1 + is_halved, span, axis.walls)
            for span, is_halved, axis in zip(spans, sample.halved, grid.axes, strict=True)
        ]
        self.restrictions = list(map(band_down, self.pairings))
        axes = (
            replace(axis, size=pairing.coarse_size)
            for axis, pairing in zip(grid.axes, self.pairings, strict=True)
        )
        made = Grid(tuple(axes), self.restrictions[0].split(grid.slabs))
        coarse = replace(made, slabs=made.slabs.for_coarse_level(made.plane_size))
        self.to_coarser = Redistribution(made.slabs, coarse.slabs, made.plane_size)

        sums = buffers.empty((grid.ndim + 1, *made.local_shape))
        parts = np.reshape(self._sum_lattice(fine, made, sums, visit), (-1, len(Survey._fields)))
        self.survey = Survey.of_parts(np.concatenate(grid.team.gather(parts)))
        self.has_all_links = self.survey.links == _count_links(grid)
        *links, sink = (self.to_coarser(part.ravel()).reshape(coarse.local_shape) for part in sums)
        wider = [pairing.coarse_span for pairing in self.pairings]
        self.coarse = StoredLattice(coarse, links, sink, wider)

    def _sum_lattice(
        self, fine: Lattice, made: Grid, sums: Array, visit: Callable[[slice, Couplings], None]
    ) -> list[Survey]:
        grid, halved, step = fine.grid, self._sample.halved, self.pairings[0].step
        # A block that straddles two ranks belongs to the first, which borrows a plane.
        lent, borrows = (
            grid.slabs.first % step,
            grid.slabs.stop % step and grid.slabs.stop < grid.shape[0],
        )
        borrowed = _plane_above(fine) if grid.slabs.is_distributed and step == 2 else None
        if lent and grid.slabs.count:
            visit(slice(0, 1), fine.couplings(slice(0, 1)))
        blocks = grid.blocks(slice(lent, grid.slabs.count), multiple=step)
        stiff = _STIFF * self._sample.weak_diagonal * 2.0 ** (sum(halved) - 1)
        ends_held = [axis.walls[HIGH].holds for axis in grid.axes]
        shares = {
            axis: made.along(made.local(self.pairings[axis].link_shares(), axis), axis)
            for axis in np.flatnonzero(halved).tolist()
        }

        def sum_block(index: int) -> Survey:
            planes = blocks[index]
            links, sink = couplings = fine.couplings(planes)
            visit(planes, couplings)
            if borrows and borrowed is not None and planes.stop == grid.slabs.count:
                links[0] = links[0][:-1]
                *links, sink = map(np.concatenate, zip([*links, sink], borrowed, strict=True))
            first = (planes.start - lent) // step
            ours = slice(first, first + -(-len(sink) // step))
            survey = sum_blocks(Couplings(links, sink), sums[:, ours], halved, ends_held, stiff)
            for axis, share in shares.items():
                sums[axis, ours] *= in_planes(share, ours)
            return survey

        return map_tasks(sum_block, len(blocks), grid.slabs.count * grid.plane_size)


def sample_of(lattice: Lattice) -> Sample:
    grid = lattice.grid
    count, thickness = grid.slabs.count, max(1, _SAMPLE // grid.plane_size)
    shares, diagonals = np.zeros(grid.ndim), [np.empty(0)]
    for first in sorted({count // 3, 2 * count // 3}) if count else ():
        couplings = lattice.couplings(slice(first, min(first + thickness, count)))
        diagonal = couplings.diagonal()
        diagonals.append(diagonal[diagonal > 0][:: 1 + diagonal.size // 1000])
        diagonal[diagonal == 0] = 1.0
        for axis, link in enumerate(couplings.links):
            size = grid.shape[axis]
            real = size / max(size - (not grid.axes[axis].periodic), 1)  # walls are no links
            shares[axis] += real * (link[layer(axis, BELOW)] / diagonal).sum()
    shares = grid.team.total(shares)
    sizes = zip(grid.shape, shares, strict=True)
    halved = tuple(bool(size > 1 and share >= _STRONG * shares.max()) for size, share in sizes)
    ranked = np.sort(np.concatenate(grid.team.gather(np.concatenate(diagonals))))
    return Sample(halved, *(ranked[[len(ranked) // 5, -1]] if ranked.size else (1.0, 1.0)))


def _count_links(grid: Grid) -> int:
    """That a medium has if none is missing."""
    ends = (axis.size == 1 or not axis.periodic for axis in grid.axes)
    return sum(
        grid.size - grid.size // size * has_ends
        for size, has_ends in zip(grid.shape, ends, strict=True)
    )


def _plane_above(lattice: Lattice) -> list[Array]:
    """The links and the sink of the next rank's first plane."""
    grid = lattice.grid
    shapes = [
        [size + (a == axis) for a, size in enumerate((1, *grid.shape[1:]))]
        for axis in range(grid.ndim + 1)
    ]
    parts = list(map(np.zeros, shapes))
    if grid.slabs.count:
        links, sink = lattice.couplings(slice(0, 1))
        parts = [*links, sink]
    return [
        grid.beyond(np.broadcast_to(part, (grid.slabs.count, *part.shape)))[1][0] for part in parts
    ]
