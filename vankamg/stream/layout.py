"""How a grid's axes map onto the kernels' planes, rows and columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..mesh.decomposition import Slabs
from ..stencil import ConstantStencil
from .pipeline import Block, Line, Stage
from .program import STAR, STENCIL

Item = TypeVar("Item")

_SHORT_ROW = 24  # below this, a row's overhead outweighs a transposed copy
_SMALL_SHEET = 20_000  # a 2D level this small is handled as one plane


def memory_order(shape: Sequence[int], distributed: bool) -> tuple[int, ...]:
    """The axes from slowest to fastest in our fields: C order, unless the rows are short."""
    order = list(range(len(shape)))
    longest = max(order[distributed:], key=lambda axis: shape[axis], default=0)
    if shape[-1] < _SHORT_ROW and shape[longest] >= 2 * shape[-1]:
        order[longest], order[-1] = order[-1], order[longest]
    return tuple(order)


@dataclass(frozen=True)
class Layout:
    """The grid axis behind each of the kernels' three, or None for a stand-in of one point."""

    places: tuple[int | None, ...]

    @classmethod
    def of(cls, shape: Sequence[int], order: tuple[int, ...], distributed: bool) -> "Layout":
        missing = (None,) * (3 - len(order))
        small = len(order) == 1 or math.prod(shape) <= _SMALL_SHEET
        if small and not distributed:
            return cls((*missing, *order))
        return cls((order[0], *missing, *order[1:]))

    def arrange(self, values: Sequence[Item], filler: Item) -> list[Item]:
        return [filler if axis is None else values[axis] for axis in self.places]

    def block(self, lines: Sequence[Line], slabs: Slabs) -> Block:
        axes = self.arrange(lines, Line())
        return Block(axes, slabs if slabs.is_distributed else Slabs.whole(axes[0].size))

    def stencil_stage(
        self,
        stencil: ConstantStencil,
        source: Stage,
        base: Stage | None = None,
        exact_sum: float | None = None,
        **options: float,
    ) -> Stage:
        """base + stencil * source, in the cheapest form that holds it."""
        weights = self.arrange_array(stencil.weights)
        radius = tuple(self.arrange(stencil.radius, 0))
        stage = Stage(STENCIL, source, base, radius=radius, mirrors=True, options=dict(options))
        if max(radius) > 1 or not stencil.is_mirror_symmetric:
            offsets = np.argwhere(weights)
            stage.terms = [(offset - radius, weights[tuple(offset)], 0) for offset in offsets]
            return stage
        cube, octant = np.zeros((2, 2, 2)), weights[radius[0] :, radius[1] :, radius[2] :]
        cube[tuple(map(slice, octant.shape))] = octant
        stage.options["cube"] = flat = cube.ravel()
        if not flat[[3, 5, 6, 7]].any():
            stage.kind, flat[0] = STAR, weights.sum() if exact_sum is None else exact_sum
        return stage

    def arrange_array(self, array: np.ndarray) -> np.ndarray:
        order = [axis for axis in self.places if axis is not None]
        return array.transpose(order).reshape(self.arrange(array.shape, 1))
