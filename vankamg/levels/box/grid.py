"""The grid of one level of a box, and the way to the next."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ...mesh.decomposition import Redistribution, Slabs
from ...mesh.grid import HIGH, LOW, Grid, layer
from ...runtime.vectors import Field
from ...stencil import ConstantStencil
from ...stream.bands import Restriction
from ...stream.layout import Layout
from ...stream.pipeline import Block, Line
from .axes import BoxAxis, axes_to_coarsen, operator_stencil
from .transfers import band_down, sharpening_filters


@dataclass(frozen=True)
class BoxGrid(Grid):
    """`order` lists the axes from slowest to fastest in a field.

    It coarsens only the strongly coupled axes, unless it `halves_all`.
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
        """The index of the point that it lies on, or just beyond."""
        steps = zip(self.axes, self._coarse_axes, self.coarsened, strict=True)
        return [
            int(coarse.boundaries[LOW].gap - fine.boundaries[LOW].gap / 2) * halved
            for fine, coarse, halved in steps
        ]

    @functools.cached_property
    def coarser(self) -> BoxGrid:
        coarse = replace(self, axes=self._coarse_axes)
        return replace(coarse, slabs=self._restricted.for_coarse_level(coarse.plane_size))

    @functools.cached_property
    def to_coarser(self) -> Redistribution:
        """From where a residual is restricted to where the coarser level holds it."""
        return Redistribution(self._restricted, self.coarser.slabs, self.coarser.plane_size)

    @functools.cached_property
    def restrictions(self) -> list[Restriction]:
        pairs = list(zip(self.axes, self._coarse_axes, strict=True))
        bands = {pair: band_down(*pair, averaging=False) for pair in set(pairs)}
        return [bands[pair] for pair in pairs]

    @functools.cached_property
    def sharpening_filters(self) -> list[list[float]]:
        """For the coarser level's corrections."""
        return sharpening_filters(self.axes, self._coarse_axes)

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout.of(self.shape, self.order, self.slabs.is_distributed)

    @functools.cached_property
    def boundary_points(self) -> tuple[np.ndarray, np.ndarray]:
        """The points of a field that own less than a whole cell, and how much they own."""
        if all(axis.is_even for axis in self.axes) or not self.slabs.count:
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

    def block(self, layout: Layout) -> Block:
        lines = [
            Line(
                axis.size,
                axis.periodic,
                (
                    (axis.boundary_width(LOW) / axis.spacing) ** 2,
                    (axis.boundary_width(HIGH) / axis.spacing) ** 2,
                ),
                axis.boundary_diagonals,
                axis.reflect,
            )
            for axis in self.axes
        ]
        return layout.block(lines, self.slabs)

    def as_field(self, array: np.ndarray) -> Field:
        """It may share the array's memory."""
        flat = np.ascontiguousarray(array.transpose(self.order), np.float64).ravel()
        return flat if flat.flags.aligned else flat.copy()

    def as_array(self, flat: Field) -> np.ndarray:
        """A view with the grid's own axes."""
        stored = flat.reshape([self.local_shape[axis] for axis in self.order])
        return stored.transpose([self.order.index(axis) for axis in range(self.ndim)])

    def sizes_below(self) -> int:
        """The points of all coarser levels, without building them."""
        axes, total = self.axes, 0
        while math.prod(axis.size for axis in axes) > 1000:
            axes = self._halved(axes)
            total += math.prod(axis.size for axis in axes)
        return total

    @functools.cached_property
    def _coarse_axes(self) -> tuple[BoxAxis, ...]:
        return self._halved(self.axes)

    @functools.cached_property
    def _restricted(self) -> Slabs:
        return self.restrictions[0].split(self.slabs)

    def _halved(self, axes: tuple[BoxAxis, ...]) -> tuple[BoxAxis, ...]:
        pairs = zip(axes, axes_to_coarsen(axes, self.halves_all), strict=True)
        return tuple(axis.halved(self.galerkin) if halve else axis for axis, halve in pairs)
