"""Which cells along each axis become one: graded coarsening.

A point smoother leaves the error smooth only along the strong axes, which are those where the
cells are short. So only short cells are paired, and each level is more even than the last:

    ||||| | |  |  |    |    |        fine
    | | |   |     |    |    |        coarse
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.grid import BELOW, LOW, Boundary, Grid, Values, layer
from ...runtime.jit import lean_kernel
from .. import thresholds

_SAMPLE = 8000  # cells that judge the axes


@dataclass(frozen=True)
class Pairing:
    """One axis. Its arrays are kept as bytes, so that equal axes share their transfers."""

    width_bytes: bytes
    start_bytes: bytes
    boundaries: tuple[Boundary, Boundary]

    @property
    def widths(self) -> np.ndarray:
        return np.frombuffer(self.width_bytes)

    @property
    def starts(self) -> np.ndarray:
        """Each group's first cell, and then the end."""
        return np.frombuffer(self.start_bytes, np.int64)

    @property
    def size(self) -> int:
        return len(self.widths)

    @property
    def coarse_size(self) -> int:
        return len(self.starts) - 1

    @property
    def unpaired(self) -> int:
        """Cells that are left without a partner."""
        return 2 * self.coarse_size - self.size

    @property
    def periodic(self) -> bool:
        return self.boundaries[LOW].kind == "periodic"

    @functools.cached_property
    def parents(self) -> np.ndarray:
        return np.repeat(np.arange(self.coarse_size), np.diff(self.starts))

    @functools.cached_property
    def coarse_widths(self) -> np.ndarray:
        return np.add.reduceat(self.widths, self.starts[:-1])

    @functools.cached_property
    def offsets(self) -> np.ndarray:
        """Of each cell's centre from its group's."""
        ends = np.cumsum(self.widths)
        centres = ends[self.starts[1:] - 1] - self.coarse_widths / 2
        is_alone = np.diff(self.starts)[self.parents] == 1
        return np.where(is_alone, 0.0, ends - self.widths / 2 - centres[self.parents])

    @functools.cached_property
    def reaches(self) -> np.ndarray:
        """From each cell to its group's centre, in steps to its neighbour on that side."""
        beside = np.where(self.offsets < 0, np.roll(self.widths, -1), np.roll(self.widths, 1))
        return -2 * self.offsets / (self.widths + beside)

    @functools.cached_property
    def stretches(self) -> tuple[np.ndarray, np.ndarray]:
        """For the link below each cell, were it its pair's first: how much further the coarse link
        reaches behind and ahead, as shares of its own length."""
        further = (self.coarse_widths[self.parents] - self.widths) / 2
        length = (self.widths + np.roll(self.widths, 1)) / 2
        return np.roll(further, 1) / length, further / length


class Spacing(NamedTuple):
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
        """If `whole` names an axis, its cells stay single, and the others take no heed of it."""
        axes = [axis for axis, size in enumerate(self.grid.shape) if size > 1 and axis != whole]
        longest, found = (
            thresholds.STRETCHED_PAIR if self.is_stretched else thresholds.EVEN_PAIR,
            [],
        )
        for axis in range(self.grid.ndim):
            room = np.full(self.grid.shape[0], np.inf if axis in axes else 0.0)  # in each plane
            for other in set(axes) - {axis}:
                room = np.minimum(room, self._shortest(other))
            room /= self.units[axis] * (self.radii if axis == self.angle else 1.0)
            room = np.full(self.grid.shape[axis], room.min()) if axis else room
            found.append(self._paired(axis, longest * room))
        return found

    def all_pairs(self) -> list[Pairing]:
        """Along every axis, whether it is strong or not."""
        rooms = (np.full(len(widths), np.inf) for widths in self.widths)
        return [self._paired(axis, room) for axis, room in enumerate(rooms)]

    def coarser(self, pairings: Sequence[Pairing]) -> Spacing:
        """On as many ranks as have work enough."""
        made = coarse_grid(self.grid, pairings)
        grid = replace(made, slabs=made.slabs.for_coarse_level(made.plane_size))
        first = pairings[0]
        radii = np.add.reduceat(self.radii * first.widths, first.starts[:-1]) / first.coarse_widths
        widths = [each.coarse_widths for each in pairings]
        return self._replace(grid=grid, widths=widths, radii=radii)

    def cells_below(self) -> float:
        """About how many all the coarser grids have, for each of ours."""
        spacing, total = self, 0
        while (coarse := spacing.coarser(spacing.pairings())).grid.size < spacing.grid.size:
            spacing, total = coarse, total + coarse.grid.size
            if 5 * spacing.grid.size < self.grid.size:
                break
        return (total + spacing.grid.size / 2) / self.grid.size

    def _shortest(self, axis: int) -> Values:
        """The length of a cell along an axis, in each plane. A thin one at an end is spared."""
        lengths = self.units[axis] * self.widths[axis]
        if axis == 0 and self.angle is not None:
            return lengths
        return (lengths[1:] + lengths[:-1]).min() / 2 * (self.radii if axis == self.angle else 1.0)

    def _paired(self, axis: int, longest: np.ndarray) -> Pairing:
        widths = self.widths[axis]
        is_start = np.zeros(len(widths) + 1, bool)
        cuts = np.array(
            (0, len(widths)) if axis else self.grid.slabs.bounds
        )  # no group spans ranks
        _pair(widths, longest, cuts, is_start)
        starts = np.flatnonzero(is_start).astype(np.int64, copy=False)
        return Pairing(widths.tobytes(), starts.tobytes(), self.grid.axes[axis].boundaries)


def coarse_grid(fine: Grid, pairings: Sequence[Pairing]) -> Grid:
    """Each rank has the groups of its own planes."""
    axes = (
        replace(axis, size=pairing.coarse_size, steps=())
        for axis, pairing in zip(fine.axes, pairings, strict=True)
    )
    bounds = np.searchsorted(pairings[0].starts, fine.slabs.bounds)
    return Grid(tuple(axes), replace(fine.slabs, bounds=tuple(bounds.tolist())))


def sample_of(lattice: Lattice) -> tuple[Spacing, float]:
    """From a few planes: the spacing, and the greatest diagonal."""
    grid = lattice.grid
    widths = [axis.widths if axis.steps else np.ones(axis.size) for axis in grid.axes]
    angle, radii = None, np.ones(grid.shape[0])
    if grid.geometry is not None and grid.geometry.angle in range(grid.ndim):
        edges, angle = grid.axes[0].edges, grid.geometry.angle
        radii = grid.geometry.radius((edges[:-1] + edges[1:]) / 2, np.diff(edges))
    count, thickness = grid.slabs.count, max(1, _SAMPLE // grid.plane_size)
    shares, greatest = np.zeros(grid.ndim), 0.0
    for first in sorted({count // 3, 2 * count // 3}) if count else ():
        planes = slice(first, min(first + thickness, count))
        couplings = lattice.couplings(planes)
        greatest = max(greatest, float(couplings.diagonal().max()))
        even = []  # the links, were all cells of one size
        for axis, link in enumerate(couplings.conductances):
            lengths = grid.along(grid.local(widths[axis], axis)[planes if axis == 0 else ...], axis)
            radius = grid.along(grid.local(radii, 0)[planes], 0) if axis == angle else 1.0
            even.append(link[layer(axis, BELOW)] * (lengths * radius) ** 2)
        total = sum(even)
        for axis, size in enumerate(grid.shape):
            real = size / max(size - (not grid.axes[axis].periodic), 1)  # walls are no links
            shares[axis] += (
                real * np.divide(even[axis], total, out=even[axis], where=total > 0).sum()
            )
    shares = grid.comm.total(shares)
    units = np.maximum(shares / (shares.max() or 1.0), 1e-30) ** -0.5
    is_stretched = any(each.max() > thresholds.STRETCH * each.min() for each in (*widths, radii))
    spacing = Spacing(grid, widths, units.tolist(), radii, angle, is_stretched)
    return spacing, grid.comm.largest(greatest)


@lean_kernel
def _pair(widths: np.ndarray, longest: np.ndarray, cuts: np.ndarray, is_start: np.ndarray) -> None:
    """Each run between cuts is taken from its thinner end, so that a cell left over is wide."""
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
