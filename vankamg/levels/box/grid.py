"""The grid of one level of a box, and its coarsening."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...mesh.decomposition import Redistribution, Slabs
from ...mesh.grid import HIGH, LOW, Grid, layer
from ...multigrid.space import GridSpace
from ...stencil import ConstantStencil
from ...stream.bands import AxisPair, Transfer
from ...stream.layout import AxisMap, Domain, KernelAxis
from .axes import BoxAxis, axes_to_coarsen, operator_stencil
from .transfers import linear, restriction


@dataclass(frozen=True)
class BoxGrid(Grid):
    """The grid of a box level. It coarsens only the strongly coupled axes, unless it `halves_all`.

    `order` lists the axes from slowest to fastest in a field.
    """

    axes: tuple[BoxAxis, ...]
    shift: float
    order: tuple[int, ...]
    galerkin: bool = field(default=False, kw_only=True)
    halves_all: bool = field(default=False, kw_only=True)

    @functools.cached_property
    def operator(self) -> ConstantStencil:
        return operator_stencil(self.axes, self.shift)

    @functools.cached_property
    def least_eigenvalue(self) -> float:
        least = self.shift + sum(axis.least_eigenvalue for axis in self.axes)
        if not least:  # the constant is dropped, so the next mode counts
            lines = [axis for axis in self.axes if axis.size > 1]
            least = min((axis.k * (math.pi / axis.length) ** 2 for axis in lines), default=0.0)
        return least

    @property
    def greatest_eigenvalue(self) -> float:
        lines = (axis.stencils[0] for axis in self.axes)
        centre = self.shift + sum(float(line[len(line) // 2]) for line in lines)
        return 2 * centre + sum(max(axis.boundary_diagonals) for axis in self.axes)

    @property
    def condition_number(self) -> float:
        return self.greatest_eigenvalue / self.least_eigenvalue

    @functools.cached_property
    def coarsened(self) -> tuple[bool, ...]:
        return axes_to_coarsen(self.axes, self.halves_all)

    @property
    def first_coarse_point(self) -> list[int]:
        """The index of our point that the first coarse one lies on, or just beyond."""
        return [
            int(pair.coarse.boundaries[LOW].gap - pair.fine.boundaries[LOW].gap / 2) * pair.shift
            for pair in self.pairs
        ]

    @functools.cached_property
    def coarser(self) -> BoxGrid:
        coarse = replace(self, axes=tuple(pair.coarse for pair in self.pairs))
        return replace(coarse, slabs=self._restricted.for_coarse_level(coarse.plane_size))

    @functools.cached_property
    def to_coarser(self) -> Redistribution:
        """The move from the ranks that restrict a residual to those of the coarser level."""
        return Redistribution(self._restricted, self.coarser.slabs, self.coarser.plane_size)

    @functools.cached_property
    def pairs(self) -> list[AxisPair[BoxAxis]]:
        return list(map(AxisPair, self.axes, self._halved(self.axes)))

    @functools.cached_property
    def transfer(self) -> Transfer:
        return Transfer.of([self.pairs], linear, restriction)

    @functools.cached_property
    def space(self) -> GridSpace:
        return GridSpace(self.local_shape, self.order)

    @functools.cached_property
    def axis_map(self) -> AxisMap:
        return AxisMap.of(self.shape, self.order, self.is_distributed)

    @functools.cached_property
    def boundary_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The points of a field that own less than a whole cell, and how much they own."""
        if all(axis.is_even for axis in self.axes) or not self.local_size:
            return np.empty(0, np.int64), np.empty(0)
        widths = [self.widths(axis).ravel() for axis in self.order]
        on_boundary = np.zeros([len(line) for line in widths], bool)
        for axis, line in enumerate(widths):
            for side in (LOW, HIGH):
                on_boundary[layer(axis, side)] |= line[side] < 1
        points = np.flatnonzero(on_boundary)
        volumes, step = np.ones(len(points)), 1
        for line in reversed(widths):
            volumes *= line[points // step % len(line)]
            step *= len(line)
        return points, volumes

    def domain(self, axis_map: AxisMap) -> Domain:
        axes = []
        for axis in self.axes:
            low, high = ((axis.boundary_width(side) / axis.spacing) ** 2 for side in (LOW, HIGH))
            robin = axis.boundary_diagonals
            axes.append(KernelAxis(axis.size, axis.periodic, (low, high), robin, axis.reflect))
        return axis_map.domain(axes, self.slabs)

    def sizes_below(self) -> int:
        """Return the number of points on all coarser levels, without building them."""
        axes, total = self.axes, 0
        while math.prod(axis.size for axis in axes) > 1000:
            axes = self._halved(axes)
            total += math.prod(axis.size for axis in axes)
        return total

    @functools.cached_property
    def _restricted(self) -> Slabs:
        return self.transfer.bands_down[0][0].split(self.slabs)

    def _halved(self, axes: tuple[BoxAxis, ...]) -> tuple[BoxAxis, ...]:
        pairs = zip(axes, axes_to_coarsen(axes, self.halves_all), strict=True)
        return tuple(axis.halved(self.galerkin) if halve else axis for axis, halve in pairs)
