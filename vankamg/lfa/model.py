"""A multigrid hierarchy as the Fourier analysis sees it: stencils on infinite grids."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..stencil import ConstantStencil

Transfer = str | float | None


class Sweep(NamedTuple):
    """`x += stencil (b - A x)`, with omega included in the stencil.

    With an `axis`, the residual is first solved for exactly on each line along it.
    With a `colour` of 0 or 1, only the points whose index sum has that parity are updated, and a
    line's own axis is left out of the sum. A red-black or zebra sweep is two of these.
    """

    stencil: ConstantStencil
    colour: int | None = None
    axis: int | None = None

    def scaled(self, weight: float) -> "Sweep":
        return self._replace(stencil=self.stencil.scaled(weight))

    def counted_from(self, origin: Sequence[int]) -> "Sweep":
        """The same sweep on a grid whose indices are shifted by `origin`."""
        if self.colour is None:
            return self
        return self._replace(colour=(self.colour + sum(origin[a] for a in self.coloured_axes)) % 2)

    @property
    def coloured_axes(self) -> list[int]:
        return [axis for axis in range(self.stencil.ndim) if axis != self.axis]


@dataclass(frozen=True)
class LevelModel:
    """One level: its operator in physical scaling, its sweeps, and the way to the next level.

    `transfers` has one entry per axis, and R is the transpose of P, halved per coarsened axis:

    - "vertex": coarse points lie on every second fine point, and P is [1 2 1] / 2;
    - "cell": coarse points lie midway between pairs, and P is [1 3 3 1] / 4;
    - a number p: between those two, whose symbols are cos(theta / 2)^p with p = 2 and 3;
    - None: the axis is not coarsened.

    `sharpening` is a stencil on the next level, applied to the correction before P.
    W and F cycles visit a level only once unless it is `worth_revisiting`.
    `waves` has, for each axis of a finite grid, its lowest frequency and the step to the next.
    They count along lines, whose factor can change much from one to the next.

    The last level of a hierarchy is solved exactly, so only its operator counts.
    """

    operator: ConstantStencil
    pre: tuple[Sweep, ...] = ()
    post: tuple[Sweep, ...] = ()
    transfers: tuple[Transfer, ...] = ()
    sharpening: ConstantStencil | None = None
    worth_revisiting: bool = True
    waves: tuple[tuple[float, float], ...] = ()
