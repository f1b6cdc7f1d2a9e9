"""Geometric coarsening: blocks of two cells along each strong axis become one cell.

    +---+---+---+---+        +-------+-------+       A coarse link is the sum of the fine links
    |   :   a   :   |        |       |       |       that it covers, over twice the distance:
    +...+...+...+...+   ->   |   (a + b) / 2 |       the same medium on a grid twice as wide.
    |   :   b   :   |        |       |       |       Prolongation is by constants.
    +---+---+---+---+        +-------+-------+

That fails where a block joins two bodies which the medium separates. So each block gets a quality,
in the manner of Cheeger's bound: the links across its weakest dotted cut, over the diagonal of the
lighter half. A uniform medium has 1 / (2 d). A sink that both halves have counts as a link.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..problem.grid import BELOW, Grid, layer
from ..problem.lattice import Couplings, Lattice
from ..runtime.jit import inlined, lean_kernel
from ..runtime.slabs import Redistribution
from ..runtime.threads import map_tasks
from ..stream.bands import Band, Entries, prolongation_band, restriction_band
from .lattice import StoredLattice

_STRONG = 0.35  # an axis waits while its links are below this share of the strongest's
_SAMPLE = 8000  # cells that judge the axes
_POOR, _BROKEN = 0.03, 2e-4  # qualities
_STIFF = 10  # times the diagonal of the weaker cells

# The rows of `_sum_blocks`'s sums. For each half of a block along axis 0 and then 1: the links
# below it, its diagonal, and its sinks. Then the links along the row, and the block's sinks.
_BELOW, _HALF, _HELD, _ALONG, _SINK = 0, 4, 8, 12, 13
_LEAST, _MOST, _MISSING = range(3)  # and of its ranges

Array = np.ndarray


class Survey(NamedTuple):
    """What coarsening learnt about a level."""

    least_diagonal: float  # above zero
    greatest_diagonal: float
    diagonals: float  # their sum
    sinks: float
    missing_links: float  # walls included
    blocks: float  # with any link
    split_blocks: float  # with no link across a cut, as where solids meet at a corner
    poor_blocks: float  # with too weak a one
    stiff_blocks: float  # those of them whose halves both conduct far better than the rest
    broken_blocks: float  # those that CG and the error's estimate would be almost blind to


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
        widths: Sequence[Array],
        sample: Sample,
        visit: Callable[[slice, Couplings], None],
    ) -> None:
        grid, halved, self._sample = fine.grid, sample.halved, sample
        self._halved = halved
        self._grid, steps = grid, [1 + each for each in halved]
        axes = [
            replace(axis, size=-(-axis.size // step))
            for axis, step in zip(grid.axes, steps, strict=True)
        ]
        self.restrictions = [
            restriction_band(_summing(axis.size, step), axis.size, coarse.size, step - 1)
            for axis, coarse, step in zip(grid.axes, axes, steps, strict=True)
        ]
        made = Grid(tuple(axes), self.restrictions[0].split(grid.slabs))
        coarse = replace(made, slabs=made.slabs.for_coarse_level(made.plane_size))
        self.to_coarser = Redistribution(made.slabs, coarse.slabs, made.plane_size)

        sums = np.empty((grid.ndim + 1, *made.local_shape))
        facts = self._sum_lattice(fine, sums, visit)
        everyone = np.concatenate(grid.team.gather(np.reshape(facts, (-1, len(Survey._fields)))))
        self.survey = Survey(
            everyone[:, 0].min(), everyone[:, 1].max(), *everyone[:, 2:].sum(axis=0)
        )

        wider = [
            np.add.reduceat(line, np.arange(0, len(line), step))
            for line, step in zip(widths, steps, strict=True)
        ]
        for axis in np.flatnonzero(halved).tolist():
            near, far = (line + np.roll(line, 1) for line in (widths[axis], wider[axis]))
            is_alone = axes[axis].size == 1  # round a periodic axis, its link would be to itself
            sums[axis] *= made.along(made.local(near[::2] / far * (not is_alone), axis), axis)
        *links, sink = (self.to_coarser(part.ravel()).reshape(coarse.local_shape) for part in sums)
        self.coarse = StoredLattice(coarse, links, sink, wider)

    def prolongations(self, reach: int) -> list[Band]:
        bands = []
        for axis, coarse, shift in zip(
            self._grid.axes, self.coarse.grid.axes, self._halved, strict=True
        ):
            rows = _copying(axis.size, coarse.size, int(shift))
            bands.append(
                prolongation_band(rows, axis.size, int(shift), (reach + 2) * axis.periodic)
            )
        return bands

    def parents(self) -> Array:
        """The flat index of each fine cell's coarse cell."""
        indices = zip(np.indices(self._grid.shape, sparse=True), self._halved, strict=True)
        coarse = np.broadcast_arrays(*(index >> shift for index, shift in indices))
        return np.ravel_multi_index(coarse, self.coarse.grid.shape).ravel()

    def _sum_lattice(
        self, fine: Lattice, sums: Array, visit: Callable[[slice, Couplings], None]
    ) -> list[Array]:
        grid, step = fine.grid, 1 + self._halved[0]
        # A block that straddles two ranks belongs to the first, which borrows a plane.
        lent, borrows = (
            grid.slabs.first % step,
            grid.slabs.stop % step and grid.slabs.stop < grid.shape[0],
        )
        borrowed = _plane_above(fine) if grid.slabs.is_distributed and step == 2 else None
        if lent and grid.slabs.count:
            visit(slice(0, 1), fine.couplings(slice(0, 1)))
        blocks = grid.blocks(slice(lent, grid.slabs.count), multiple=step)
        shifts = np.array(_in_three(self._halved, False), np.int64)

        stiff = _STIFF * self._sample.weak_diagonal * 2.0 ** (shifts.sum() - 1)

        def sum_block(index: int) -> Array:
            planes = blocks[index]
            links, sink = couplings = fine.couplings(planes)
            visit(planes, couplings)
            if borrows and borrowed is not None and planes.stop == grid.slabs.count:
                links[0] = links[0][:-1]
                *links, sink = map(np.concatenate, zip([*links, sink], borrowed, strict=True))
            first = (planes.start - lent) // step
            ours = sums[:, first : first + -(-len(sink) // step)]
            # An axis that the grid lacks gets the sink as a stand-in, whose values mean nothing.
            faces, outputs = _in_three(links, sink), _in_three(list(ours[:-1]), ours[-1])
            arrays = (
                tuple(map(_as_volume, each)) for each in ([*faces, sink], [*outputs, ours[-1]])
            )
            return _survey_of(next(arrays), next(arrays), shifts, grid.ndim, stiff)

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


def _summing(size: int, step: int) -> Callable[[Array], Entries]:
    def rows(targets: Array) -> Entries:
        sources = np.arange(targets[0] * step, min((targets[-1] + 1) * step, size))
        return Entries(sources // step, sources, np.ones(len(sources)))

    return rows


def _copying(size: int, coarse_size: int, shift: int) -> Callable[[Array], Entries]:
    def rows(targets: Array) -> Entries:
        turns, wrapped = np.divmod(targets, size)
        turns *= coarse_size > 1  # one cell does not count as a ring
        return Entries(targets, turns * coarse_size + (wrapped >> shift), np.ones(len(targets)))

    return rows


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


def _in_three(values: Sequence[Any], filler: Any) -> list[Any]:
    return [filler] * (3 - len(values)) + list(values)


def _as_volume(array: Array) -> Array:
    return array.reshape(_in_three(array.shape, 1))


def _survey_of(fine: tuple[Array, ...], coarse: tuple[Array, ...], *options: Any) -> Array:
    """From three arrays of links and the sinks to those of the blocks, and their `Survey`."""
    length, facts = fine[3].shape[2], np.zeros(len(Survey._fields))
    sums, ranges = np.empty((_SINK + 1, length)), np.zeros((5, length))
    ranges[_LEAST] = np.inf
    _sum_blocks(fine, coarse, (sums, ranges, facts), *options)
    facts[[0, 1, 4]] = ranges[_LEAST].min(), ranges[_MOST].max(), ranges[_MISSING].sum()
    return facts


@lean_kernel
def _sum_blocks(
    fine: tuple[Array, ...],
    coarse: tuple[Array, ...],
    work: Any,
    shifts: Array,
    ndim: int,
    stiff: float,
) -> None:
    """It first adds up the (at most four) fine rows under a coarse one, in loops that vectorise."""
    planes, rows, length = fine[3].shape
    sums, ranges, facts = work
    zeros, diagonals = ranges[3], ranges[4]
    for plane in range(coarse[3].shape[0]):
        for row in range(coarse[3].shape[1]):
            for line in range(len(sums)):
                for k in range(length):
                    sums[line, k] = 0.0
            first_i, first_j = plane << shifts[0], row << shifts[1]
            last_i, last_j = first_i + shifts[0], first_j + shifts[1]
            is_thin = last_i == planes or last_j == rows
            paired = 0 if is_thin else length >> shifts[2] << shifts[2]
            for i in range(first_i, min(last_i + 1, planes)):
                for j in range(first_j, min(last_j + 1, rows)):
                    down, up = (fine[0][i, j], fine[0][i + 1, j]) if ndim > 2 else (zeros, zeros)
                    back, front = (fine[1][i, j], fine[1][i, j + 1]) if ndim > 1 else (zeros, zeros)
                    left, right, sink = fine[2][i, j], fine[2][i, j, 1:], fine[3][i, j]
                    for k in range(length):
                        diagonals[k] = down[k] + up[k] + back[k] + front[k] + left[k] + right[k]
                    _add(diagonals, sink)
                    _note_ranges(down, back, left, diagonals, ranges, 3 - ndim)
                    _add(sums[_BELOW + i - first_i], down)
                    _add(sums[_BELOW + 2 + j - first_j], back)
                    _add(sums[_HALF + i - first_i], diagonals)
                    _add(sums[_HALF + 2 + j - first_j], diagonals)
                    _add(sums[_ALONG], left)
                    for k in range(length):
                        if sink[k] > 0:
                            sums[_HELD + i - first_i, k] += sink[k]
                            sums[_HELD + 2 + j - first_j, k] += sink[k]
                            link = max(down[k], up[k], back[k], front[k], left[k], right[k])
                            sums[_SINK, k] += _widened(sink[k], link) if k < paired else sink[k]
            for column in range(coarse[3].shape[2]):
                k = column << shifts[2]
                last = min(k + shifts[2], length - 1)
                # A stand-in for a missing axis is the sink's array, so the sink goes last.
                coarse[0][plane, row, column] = _pair(sums[_BELOW], k, last)
                coarse[1][plane, row, column] = _pair(sums[_BELOW + 2], k, last)
                coarse[2][plane, row, column] = sums[_ALONG, k]
                coarse[3][plane, row, column] = _pair(sums[_SINK], k, last)
                _judge(sums, k, last, stiff, facts)


@inlined
def _judge(sums: Array, k: int, last: int, stiff: float, facts: Array) -> None:
    """Count the block in columns `k` to `last` into a `Survey`."""
    is_pair = last > k
    near, far = sums[_HALF, k] + sums[_HALF + 1, k], sums[_HALF, last] + sums[_HALF + 1, last]
    held_near, held_far = (
        sums[_HELD, k] + sums[_HELD + 1, k],
        sums[_HELD, last] + sums[_HELD + 1, last],
    )
    facts[2] += near + far * is_pair
    facts[3] += _pair(sums[_SINK], k, last)
    facts[5] += near + far > 0
    cut, lighter = sums[_ALONG, last] + min(held_near, held_far), min(near, far) * is_pair
    for half in (0, 2):
        held = min(_pair(sums[_HELD + half], k, last), _pair(sums[_HELD + half + 1], k, last))
        across = _pair(sums[_BELOW + half + 1], k, last) + held
        weight = min(_pair(sums[_HALF + half], k, last), _pair(sums[_HALF + half + 1], k, last))
        if across < _POOR * weight and (lighter == 0 or across / weight < cut / lighter):
            cut, lighter = across, weight
    if cut < _POOR * lighter:
        facts[6 + (cut > 0)] += 1
        facts[8] += lighter > stiff
        facts[9] += 0 < cut < _BROKEN * lighter


@inlined
def _add(total: Array, part: Array) -> None:
    for k in range(len(total)):
        total[k] += part[k]


@inlined
def _pair(values: Array, first: int, last: int) -> float:
    return values[first] + values[last] if last > first else values[first]


@inlined
def _note_ranges(
    down: Array, back: Array, left: Array, diagonals: Array, ranges: Array, absent: int
) -> None:
    least, most, missing = ranges[_LEAST], ranges[_MOST], ranges[_MISSING]
    for k in range(len(diagonals)):
        missing[k] += (down[k] == 0) + (back[k] == 0) + (left[k] == 0) - absent
    for k in range(len(diagonals)):
        diagonal = diagonals[k]
        least[k] = min(least[k], diagonal if diagonal > 0 else np.inf)
        most[k] = max(most[k], diagonal)


@inlined
def _widened(sink: float, link: float) -> float:
    """A sink as a block's centre sees it: through half a link more.

    That halves a Dirichlet wall's, and leaves a small shift alone. A large shift would be cut too
    far, so half is the limit. A cell that is left over at the end of an odd axis is not widened.
    """
    return sink * max(0.5, 2 * link / (2 * link + sink))
