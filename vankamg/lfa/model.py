"""A multigrid hierarchy as the Fourier analysis sees it: stencils on infinite grids."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..stencil import ConstantStencil
from .lines import axes_across, line_part, visibly_coupled
from .matrices import MatrixSymbol
from .symbols import along, harmonic_symbol

Transfer = str | float | None
Symbol = np.ndarray | MatrixSymbol

_POWERS = {"vertex": 2, "cell": 3}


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


class LevelSymbols(NamedTuple):
    """What a cycle does on one level, at some harmonics. Each symbol multiplies amplitudes.

    `operator` is the symbol of the level's stencil. `energy` has the shape of an error, and weighs
    its squares in the natural norm. Each entry of `pre` and `post` is the share of an error that a
    step removes, with the sweep whose colour says where. The last level needs only `solve`.
    """

    operator: np.ndarray
    energy: np.ndarray
    solve: Callable[[np.ndarray], np.ndarray]
    pre: Sequence[tuple[Symbol, Sweep]] = ()
    post: Sequence[tuple[Symbol, Sweep]] = ()
    restricted_operator: Symbol | float = 1.0
    interpolation: np.ndarray | float = 1.0


class Level(Protocol):
    """What the analysis of a cycle asks of a level, be it of one equation or of a system.

    The names are those of `LevelModel`. For a system, `operator` and `stages` are the parts that
    act on one field alone: their symmetry, colours and lines say which frequencies to sample.
    """

    @property
    def operator(self) -> ConstantStencil: ...
    @property
    def stages(self) -> tuple[Sweep, ...]: ...
    @property
    def fields(self) -> int: ...
    @property
    def transfers(self) -> tuple[Transfer, ...]: ...
    @property
    def sharpening(self) -> ConstantStencil | None: ...
    @property
    def worth_revisiting(self) -> bool: ...
    @property
    def waves(self) -> tuple[tuple[float, float], ...]: ...

    def symbols(self, angles: Sequence[np.ndarray], with_phase: bool) -> LevelSymbols:
        """`with_phase` asks for transfers whose phases are right too, since colours see them."""


@dataclass(frozen=True)
class LevelModel:
    """One level of a scalar equation: its operator, its sweeps, and the way to the next level.

    The operator is in physical scaling. `transfers` has one entry per axis, and R is the transpose
    of P, halved per coarsened axis:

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
    fields = 1

    @property
    def stages(self) -> tuple[Sweep, ...]:
        return self.pre + self.post

    def symbols(self, angles: Sequence[np.ndarray], with_phase: bool) -> LevelSymbols:
        operator = harmonic_symbol(self.operator, angles)
        exact = (operator, np.abs(operator), lambda residual: residual / operator)
        if not self.transfers:
            return LevelSymbols(*exact)
        pre, post = (_reductions(each, self.operator, angles) for each in (self.pre, self.post))
        interpolation = _interpolation_symbol(self.transfers, angles, with_phase)
        return LevelSymbols(*exact, pre, post, interpolation.conj() * operator, interpolation)


def sweep_symbol(
    sweep: Sweep, operator: ConstantStencil, angles: Sequence[np.ndarray]
) -> np.ndarray:
    """M A at every harmonic, whatever the colour."""
    symbol = harmonic_symbol(sweep.stencil, angles)
    if sweep.axis is None:
        return symbol * harmonic_symbol(operator, angles)
    if not axes_across(operator, sweep.axis):
        return symbol
    operator = visibly_coupled(operator, sweep.axis)
    line = line_part(operator, sweep.axis)
    return symbol * harmonic_symbol(operator, angles) / harmonic_symbol(line, angles)


def _reductions(
    sweeps: Sequence[Sweep], operator: ConstantStencil, angles: Sequence[np.ndarray]
) -> list[tuple[np.ndarray, Sweep]]:
    """Each sweep with its symbol of M A; sweeps without colour are merged."""
    symbols = {sweep: sweep_symbol(sweep, operator, angles) for sweep in set(sweeps)}
    if sweeps and all(sweep.colour is None for sweep in sweeps):
        left = functools.reduce(np.multiply, (1 - symbols[sweep] for sweep in sweeps))
        return [(1 - left, sweeps[0])]
    return [(symbols[sweep], sweep) for sweep in sweeps]


def _interpolation_symbol(
    transfers: Sequence[Transfer], angles: Sequence[np.ndarray], with_phase: bool
) -> np.ndarray:
    factors = []
    for axis, (transfer, theta) in enumerate(zip(transfers, angles, strict=True)):
        power = _POWERS[transfer] if isinstance(transfer, str) else transfer or 0
        factor = np.abs(np.cos(theta / 2)) ** power
        # The half-step shift of a coarse cell changes no eigenvalue unless colours see it.
        if power > 2 and with_phase:
            factor = factor * np.exp(1j * np.angle(1 + np.exp(-1j * theta)))
        factors.append(along(axis, len(angles), factor))
    return functools.reduce(np.multiply, factors)
