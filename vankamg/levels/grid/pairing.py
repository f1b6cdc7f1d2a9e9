"""Graded semi-coarsening: which cells along each axis become one, and their transfers.

A point smoother leaves the error smooth only along the strong axes, which are those where the cells
are short. So only short cells are paired, and each level is more even than the last:

    ||||| | |  |  |    |    |        fine
    | | |   |     |    |    |        coarse
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.grid import ABOVE, BELOW, Axis, Grid, Values, layer
from ...runtime.jit import lean_kernel
from ...stream.bands import GRADED, AxisPair, Entries
from .. import thresholds

_SAMPLE, _SAMPLED_RUNS = 8000, 8  # cells that judge the axes, and the runs of planes that hold them
# A fine cell's slope leans this far towards the nearer coarse neighbour. At 1 it would interpolate
# linearly, which blurs the correction; at a half it would keep each block's mean, but be rough.
NEARER = 0.75


@dataclass(frozen=True)
class Pairing(AxisPair[Axis]):
    """The groups of one or two cells along an axis. Its arrays are bytes, so that it hashes."""

    width_bytes: bytes
    start_bytes: bytes

    # The bands depend on the grid alone, so a new solver for each time step finds them here.
    band_up = functools.lru_cache(maxsize=64)(AxisPair.band_up)
    band_down = functools.lru_cache(maxsize=64)(AxisPair.band_down)

    @property
    def widths(self) -> np.ndarray:
        return np.frombuffer(self.width_bytes)

    @property
    def starts(self) -> np.ndarray:
        """Each group's first cell, and then the end."""
        return np.frombuffer(self.start_bytes, np.int64)

    @property
    def unpaired(self) -> int:
        """The number of cells that are left without a partner."""
        return 2 * self.coarse.size - self.fine.size

    @functools.cached_property
    def shift(self) -> int:
        """Zero if all cells stay single, 1 if all go in pairs from the first on, or else GRADED."""
        if self.coarse.size == self.fine.size:
            return 0
        return 1 if np.array_equal(self.starts[:-1], np.arange(0, self.fine.size, 2)) else GRADED

    def base_up(self, points: np.ndarray) -> np.ndarray:
        return self.parents_of(points) if self.shift == GRADED else super().base_up(points)

    def base_down(self, points: np.ndarray) -> np.ndarray:
        return self.starts.take(points) if self.shift == GRADED else super().base_down(points)

    def parents_of(self, cells: np.ndarray) -> np.ndarray:
        """Return each cell's coarse cell.

        The numbers count on round a periodic axis, unless its cells all merge into one.
        """
        turns, wrapped = np.divmod(cells, self.fine.size)
        merges_into_one = self.fine.size > self.coarse.size == 1
        return turns * self.coarse.size * (not merges_into_one) + self.parents[wrapped]

    @functools.cached_property
    def parents(self) -> np.ndarray:
        return np.repeat(np.arange(self.coarse.size), np.diff(self.starts))

    @functools.cached_property
    def coarse_widths(self) -> np.ndarray:
        return np.add.reduceat(self.widths, self.starts[:-1])

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """The offset of each cell's centre from its group's."""
        ends = np.cumsum(self.widths)
        centres = ends[self.starts[1:] - 1] - self.coarse_widths / 2
        is_alone = np.diff(self.starts)[self.parents] == 1
        return np.where(is_alone, 0.0, ends - self.widths / 2 - centres[self.parents])

    @functools.cached_property
    def reaches(self) -> np.ndarray:
        """The way from each cell to its group's centre, in steps to its neighbour there."""
        beside = np.where(self.offsets < 0, np.roll(self.widths, -1), np.roll(self.widths, 1))
        return -2 * self.offsets / (self.widths + beside)

    @functools.cached_property
    def stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """How much further a coarse face's flux travels than that of the face below each cell.

        The two arrays are for behind and ahead, as shares of the fine distance.
        """
        further = (self.coarse_widths[self.parents] - self.widths) / 2
        length = (self.widths + np.roll(self.widths, 1)) / 2
        return np.roll(further, 1) / length, further / length


def by_sums(axis: Pairing, targets: np.ndarray) -> Entries:
    """Return the restriction in which each coarse cell takes the sum of its fine ones."""
    sources = np.arange(axis.starts[targets[0]], axis.starts[targets[-1] + 1])
    return Entries(axis.parents[sources], sources, np.ones(len(sources)))


def by_constants(axis: Pairing, cells: np.ndarray) -> Entries:
    """Return the prolongation that copies each coarse value to its fine cells."""
    return Entries(cells, axis.parents_of(cells), np.ones(len(cells)))


def by_slopes(axis: Pairing, cells: np.ndarray) -> Entries:
    """Return the prolongation that adds slopes from the neighbouring coarse cells.

    It is far more exact, but only in a smooth medium: across a jump it would tilt a good conductor.
    """
    if axis.coarse.size in (1, axis.fine.size):
        return by_constants(axis, cells)
    parents, offsets = axis.parents_of(cells), axis.offsets[cells % axis.fine.size]
    own, weights = axis.coarse_widths.take(parents, mode="wrap"), np.zeros((3, len(cells)))
    ends = (0, axis.coarse.size - 1)
    for side, boundary, end in zip((-1, 1), axis.fine.boundaries, ends, strict=True):
        share = np.where(offsets * side > 0, NEARER, 1 - NEARER)
        is_mirrored = (parents == end) & (not axis.fine.periodic)
        beyond = np.where(is_mirrored, own, axis.coarse_widths.take(parents + side, mode="wrap"))
        pull = side * share * offsets * 2 / (own + beyond)
        weights[1 + side] = pull * ~is_mirrored
        weights[1] -= pull * np.where(is_mirrored, 2 * boundary.has_value, 1)
    weights[1] += 1
    return Entries.non_zero(cells, parents + np.array([[-1], [0], [1]]), weights)


class CellSizes(NamedTuple):
    """A level's cells as the smoother feels them: their widths over the root of k.

    Along the `angle`, if there is one, they are widths at a radius of one.
    """

    grid: Grid
    widths: list[np.ndarray]  # in the finest grid's spacings
    units: list[float]
    radii: np.ndarray  # along axis 0
    angle: int | None
    is_stretched: bool

    def pairings(self, whole: int | None = None) -> list[Pairing]:
        """Pair the short cells. Those along the axis `whole` stay single, and do not count."""
        axes = [axis for axis, size in enumerate(self.grid.shape) if size > 1 and axis != whole]
        longest = thresholds.STRETCHED_PAIR if self.is_stretched else thresholds.EVEN_PAIR
        found = []
        for axis in range(self.grid.ndim):
            room = np.full(self.grid.shape[0], np.inf if axis in axes else 0.0)  # in each plane
            for other in set(axes) - {axis}:
                room = np.minimum(room, self._shortest(other))
            room /= self.units[axis] * (self.radii if axis == self.angle else 1.0)
            room = np.full(self.grid.shape[axis], room.min()) if axis else room
            found.append(self._paired(axis, longest * room))
        return found

    def all_pairs(self) -> list[Pairing]:
        """Pair the cells along every axis, whether it is strong or not."""
        rooms = (np.full(len(widths), np.inf) for widths in self.widths)
        return [self._paired(axis, room) for axis, room in enumerate(rooms)]

    def coarser(self, pairings: Sequence[Pairing]) -> CellSizes:
        """Return the next level's spacing, on as many ranks as it can keep busy."""
        made = coarse_grid(self.grid, pairings)
        grid = replace(made, slabs=made.slabs.for_coarse_level(made.plane_size))
        first = pairings[0]
        radii = np.add.reduceat(self.radii * first.widths, first.starts[:-1]) / first.coarse_widths
        widths = [each.coarse_widths for each in pairings]
        return self._replace(grid=grid, widths=widths, radii=radii)

    def cells_below(self) -> float:
        """Estimate how many cells all the coarser grids have, for each of ours."""
        spacing, total = self, 0
        while (coarse := spacing.coarser(spacing.pairings())).grid.size < spacing.grid.size:
            spacing, total = coarse, total + coarse.grid.size
            if 5 * spacing.grid.size < self.grid.size:
                break
        return (total + spacing.grid.size / 2) / self.grid.size

    def flat_axis(self) -> int | None:
        """Return the axis, if any, that alone is too short for a 3D grid's others to be paired.

        Lines along it let each level shrink by four, where a point smoother allows at most two.
        """
        if self.grid.ndim < 3 or _shrinkage(pairings := self.pairings()) > thresholds.FLAT:
            return None
        axis = min(range(3), key=lambda each: pairings[each].coarse.size / self.grid.shape[each])
        return axis if _shrinkage(self.pairings(whole=axis)) > thresholds.FLAT_BY_LINES else None

    def _shortest(self, axis: int) -> Values:
        """Return the least length along an axis in each plane, but spare a thin end cell."""
        lengths = self.units[axis] * self.widths[axis]
        if axis == 0 and self.angle is not None:
            return lengths
        return (lengths[1:] + lengths[:-1]).min() / 2 * (self.radii if axis == self.angle else 1.0)

    def _paired(self, axis: int, longest: np.ndarray) -> Pairing:
        widths = self.widths[axis]
        is_start = np.zeros(len(widths) + 1, bool)
        # No pair spans two ranks.
        cuts = np.array(self.grid.slabs.bounds if self.grid.is_cut(axis) else (0, len(widths)))
        _pair(widths, longest, cuts, is_start)
        starts = np.flatnonzero(is_start).astype(np.int64, copy=False)
        ends = self.grid.axes[axis].boundaries
        fine, coarse = Axis(len(widths), 1.0, ends), Axis(len(starts) - 1, 1.0, ends)
        return Pairing(fine, coarse, widths.tobytes(), starts.tobytes())


def _shrinkage(pairings: Sequence[Pairing]) -> float:
    return math.prod(each.fine.size / each.coarse.size for each in pairings)


def coarse_grid(fine: Grid, pairings: Sequence[Pairing]) -> Grid:
    """Return the grid of the groups, on which each rank has those of its own cells."""
    bounds = np.searchsorted(pairings[0].starts, fine.slabs.bounds)
    return Grid(
        tuple(each.coarse for each in pairings), replace(fine.slabs, bounds=tuple(bounds.tolist()))
    )


def sample_of(lattice: Lattice) -> tuple[CellSizes, float]:
    """Estimate the spacing and the greatest diagonal, from cells all over the grid."""
    grid = lattice.grid
    widths = [axis.widths if axis.steps else np.ones(axis.size) for axis in grid.axes]
    angle, radii = None, np.ones(grid.shape[0])
    if grid.geometry is not None and grid.geometry.angle in range(grid.ndim):
        edges, angle = grid.axes[0].edges, grid.geometry.angle
        radii = grid.geometry.radius((edges[:-1] + edges[1:]) / 2, np.diff(edges))
    shares, greatest = np.zeros(grid.ndim), 0.0
    for planes, chosen in _samples(grid):
        conductances, diagonal_term = lattice.couplings(planes)
        below, above = (
            [faces[layer(axis, side)][chosen] for axis, faces in enumerate(conductances)]
            for side in (BELOW, ABOVE)
        )
        greatest = max(greatest, float(sum([*below, *above], diagonal_term[chosen]).max()))
        cells = planes.start + chosen[0], *chosen[1:]
        radius, even = grid.local(radii, 0)[cells[0]], []  # the conductances, were all cells alike
        for axis, sides in enumerate(zip(below, above, strict=True)):
            indices = grid.local(np.arange(grid.shape[axis]), axis)[cells[axis]]
            # A boundary has no conductance, which would give a weak axis the whole of that cell.
            faces, lengths = np.where(indices > 0, *sides), widths[axis][indices]
            even.append(faces * (lengths * radius if axis == angle else lengths) ** 2)
        total = sum(even)
        shares += np.divide(even, total, out=np.zeros_like(even), where=total > 0).sum(axis=1)
    shares = grid.comm.total(shares)
    units = np.maximum(shares / (shares.max() or 1.0), 1e-30) ** -0.5
    is_stretched = any(each.max() > thresholds.STRETCH * each.min() for each in (*widths, radii))
    spacing = CellSizes(grid, widths, units.tolist(), radii, angle, is_stretched)
    return spacing, grid.comm.largest(greatest)


def _samples(grid: Grid) -> Iterator[tuple[slice, tuple[np.ndarray, ...]]]:
    """Yield some runs of this rank's planes, each with the indices of a few cells within it.

    They are drawn at random, since even steps could keep missing every other layer.
    """
    count, random = grid.local_shape[0], np.random.default_rng(0)
    runs = min(count, _SAMPLED_RUNS) if grid.local_size > _SAMPLE else min(count, 1)
    for run in range(runs):
        first, stop = run * count // runs, (run + 1) * count // runs
        thickness = min(max(1, _SAMPLE // (runs * grid.plane_size)), stop - first)
        first += int(random.integers(stop - first - thickness + 1))
        shape = grid.block_shape(planes := slice(first, first + thickness))
        size, wanted = math.prod(shape), _SAMPLE // runs
        cells = np.arange(size) if size <= wanted else random.integers(size, size=wanted)
        yield planes, np.unravel_index(cells, shape)


@lean_kernel
def _pair(widths: np.ndarray, longest: np.ndarray, cuts: np.ndarray, is_start: np.ndarray) -> None:
    """Pair each run between cuts from its thinner end, so that a cell left over is wide."""
    for run in range(len(cuts) - 1):
        first, stop = cuts[run], cuts[run + 1]
        is_start[first] = is_start[stop] = True
        step = -1 if first < stop and widths[stop - 1] < widths[first] else 1
        cell = first if step > 0 else stop - 1
        while first <= cell < stop:
            other = min(max(cell + step, first), stop - 1)
            fits = widths[cell] + widths[other] <= min(longest[cell], longest[other])
            cell = (other if fits else cell) + step
            is_start[cell + (step < 0)] = True
