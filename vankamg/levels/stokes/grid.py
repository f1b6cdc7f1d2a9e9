"""The grid of one level of a box of fluid, and the way to the next."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...equations.stokes.staggered import Staggered
from ...mesh.decomposition import Slabs
from ...runtime.vectors import Field
from ...stream import bands
from ...stream.layout import Layout, memory_order
from ...stream.pipeline import Block
from ..box.axes import STRONG
from .axes import PartAxis, prolongation, restriction

_FEWEST_CELLS = 2  # along an axis; with one, its velocity would have no face
# By a cell at a wall. An open face counts twice, since its pressure is half as far away. A slip
# wall is a mirror, so the interior's weight is right there.
_FACES_GAINED = {"noslip": -1, "open": 1}


@dataclass(frozen=True)
class FlowGrid:
    """`axes` are the pressure's. `order` lists them from slowest to fastest in a field."""

    axes: tuple[PartAxis, ...]
    shift: float
    order: tuple[int, ...]

    @classmethod
    def of(cls, staggered: Staggered, shift: float) -> FlowGrid:
        lines = zip(staggered.shape, staggered.spacing, staggered.ends, strict=True)
        axes = tuple(PartAxis(*line, "pressure") for line in lines)
        return cls(axes, shift, memory_order(staggered.shape, distributed=False))

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def cell_count(self) -> int:
        return math.prod(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(axis.spacing for axis in self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        """Of each part, with its vacant points."""
        return tuple(axis.size for axis in self.axes)

    @functools.cached_property
    def parts(self) -> list[tuple[PartAxis, ...]]:
        """The axes of each velocity component, and then of the pressure."""
        velocities = [
            tuple(
                replace(axis, role="normal" if index == component else "tangential")
                for index, axis in enumerate(self.axes)
            )
            for component in range(self.ndim)
        ]
        return [*velocities, self.axes]

    @functools.cached_property
    def coarsened(self) -> tuple[bool, ...]:
        """Point smoothers leave the error smooth only along the strongly coupled axes."""
        if min(self.cells) < _FEWEST_CELLS:
            return (False,) * self.ndim
        widest = min(self.spacing) / STRONG**0.5
        return tuple(axis.cells > _FEWEST_CELLS and axis.spacing <= widest for axis in self.axes)

    @functools.cached_property
    def coarser(self) -> FlowGrid:
        pairs = zip(self.axes, self.coarsened, strict=True)
        return replace(self, axes=tuple(axis.halved() if halve else axis for axis, halve in pairs))

    @functools.cached_property
    def layout(self) -> Layout:
        return Layout.of(self.shape, self.order, distributed=False)

    def block(self, layout: Layout) -> Block:
        """Each wall's `robin` is the share by which it changes the Schur complement's diagonal."""
        faces = sum(2 / step**2 for step in self.spacing)
        lines = []
        for axis in self.axes:
            low, high = (_FACES_GAINED.get(end, 0) / axis.spacing**2 / faces for end in axis.ends)
            lines.append(axis.line._replace(robin=(low, high)))
        return layout.block(lines, Slabs.whole(1))

    @functools.cached_property
    def restrictions(self) -> list[bands.Restriction]:
        def band(fine: PartAxis, coarse: PartAxis) -> bands.Restriction:
            rows = functools.partial(restriction, fine, coarse)
            return bands.restriction_band(rows, fine.size, coarse.size, int(fine != coarse))

        return self._for_every_part(band)

    def prolongations(self, reach: int) -> list[bands.Band]:
        def band(fine: PartAxis, coarse: PartAxis) -> bands.Band:
            rows, beyond = (
                functools.partial(prolongation, fine, coarse),
                (reach + 2) * fine.periodic,
            )
            return bands.prolongation_band(rows, fine.size, int(fine != coarse), beyond)

        return self._for_every_part(band)

    def as_array(self, part: Field) -> np.ndarray:
        """A view with the grid's own axes."""
        stored = part.reshape([self.shape[axis] for axis in self.order])
        return stored.transpose(np.argsort(self.order))

    def unknowns(self, part: int) -> np.ndarray:
        """Which entries of a part are."""
        flags = np.zeros(math.prod(self.shape), bool)
        self.as_array(flags)[tuple(axis.unknowns for axis in self.parts[part])] = True
        return flags

    def trim(self, part: int, array: np.ndarray) -> None:
        """Zero the vacant points."""
        for index, axis in enumerate(self.parts[part]):
            lines = array.swapaxes(0, index)
            lines[: axis.unknowns.start] = lines[axis.unknowns.stop :] = 0.0

    def _for_every_part(
        self, band: Callable[[PartAxis, PartAxis], bands.AnyBand]
    ) -> list[bands.AnyBand]:
        """Along the kernels' three axes, for each part in turn."""
        made, by_axis = functools.cache(band), []
        for axis in range(self.ndim):
            pairs = zip(self.parts, self.coarser.parts, strict=True)
            by_axis += [bands.with_shared_taps([made(a[axis], b[axis]) for a, b in pairs])]
        by_part: list[Sequence[Any]] = list(zip(*by_axis, strict=True))
        nothing: Any = bands.NO_BAND
        return [each for own in by_part for each in self.layout.arrange(own, nothing)]
