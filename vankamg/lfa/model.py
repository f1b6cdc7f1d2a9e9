"""A multigrid hierarchy as the Fourier analysis sees it: stencils on infinite grids."""

from dataclasses import dataclass
from typing import NamedTuple

from ..stencil import ConstantStencil

Transfer = str | float | None


class Sweep(NamedTuple):
    """`x += stencil (b - A x)`, with omega included in the stencil.

    With a `colour` of 0 or 1, only the points whose index sum has that parity are updated.
    A red-black sweep is two of these.
    """

    stencil: ConstantStencil
    colour: int | None = None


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

    The last level of a hierarchy is solved exactly, so only its operator counts.
    """

    operator: ConstantStencil
    pre: tuple[Sweep, ...] = ()
    post: tuple[Sweep, ...] = ()
    transfers: tuple[Transfer, ...] = ()
    sharpening: ConstantStencil | None = None
    worth_revisiting: bool = True
