"""A box level's smoother, as the list of sweeps that a cycle runs."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...lfa.model import Sweep
from ...lfa.smoothing import SOLVER_ZOOMS, SmoothingSymbol
from ...lfa.tuning import level_omega, smoother_stencil, stages_of
from ...multigrid.method import Method, chebyshev_weights
from ...smoothers import Line, RedBlack, Smoother, describe, is_coloured
from ...stencil import ConstantStencil

# Two Chebyshev sweeps leave little of the high frequencies. Each sweep beyond those that match
# them widens the range by this share, towards the middle frequencies, where the coarse correction
# is least exact. scripts/fit_constants.py fits it.
WIDENING = 0.12
# What a sharpened coarse correction leaves of the low frequencies. More smoothing gains little.
_ENOUGH_DAMPING = 0.03
_MOST_SWEEPS = 8


class Sweeps(NamedTuple):
    pre: tuple[Sweep, ...] = ()
    post: tuple[Sweep, ...] = ()
    centre: float = 0.0  # the smoother's middle weight, before any Chebyshev weighting


class Relaxation:
    """A point smoother on one level, with its weights from the Fourier symbol of M A."""

    def __init__(
        self, smoother: Smoother | None, operator: ConstantStencil, coarsened: tuple[bool, ...]
    ) -> None:
        assert smoother is not None
        self._smoother, self._operator, self._coarsened = smoother, operator, coarsened
        self.stencil = smoother_stencil(smoother, operator, coarsened)
        self._omega = level_omega(smoother, self.stencil, operator, coarsened)

    def sweeps(self, method: Method) -> Sweeps:
        stencil = self.stencil
        if method.is_symmetric and not stencil.is_mirror_symmetric:
            stencil = stencil.mirror_average()  # reflected at a boundary, it would not be symmetric
        stages = stages_of(self._smoother, stencil)
        pre, post = (
            tuple(each.scaled(weight) for weight in self._weights(method, count) for each in stages)
            for count in method.sweeps
        )
        post = post[::-1] if method.is_symmetric else post
        return Sweeps(pre, post, self._omega * self.stencil.centre)

    @property
    def smoothing_factor(self) -> float:
        if isinstance(self._smoother, RedBlack):
            return 0.5  # a bound, for the nearly equal couplings that get coarsened
        return float(max(abs(1 - self._omega * end) for end in self._spectrum))

    @property
    def enough_sweeps(self) -> int:
        """The number of Chebyshev sweeps that keeps up with the coarse correction."""
        low, high = self._spectrum
        gain = math.acosh((high + low) / max(high - low, 1e-9 * high)) if low > 0 else 1e-9
        return min(max(math.ceil(math.acosh(1 / _ENOUGH_DAMPING) / gain), 2), _MOST_SWEEPS)

    def describe(self, method: Method) -> str:
        return describe(self._smoother, None if method.chebyshev else self._omega)

    def _weights(self, method: Method, count: int) -> list[float]:
        low, high = self._spectrum if method.chebyshev and count > 1 else (0.0, 0.0)
        if low <= 0:
            return [self._omega] * count
        spare = max(sum(method.sweeps) - self.enough_sweeps, 0)
        return chebyshev_weights(low * max(0.3, 1 - WIDENING * spare), high, count)

    @functools.cached_property
    def _spectrum(self) -> tuple[float, float]:
        """The least symbol of M A over the high frequencies, and the greatest over all."""
        count = 12 * max(1, *self.stencil.radius)
        first = 0 if self.stencil.is_mirror_symmetric else -count
        angles = [np.arange(first, count + 1) * np.pi / count] * self.stencil.ndim
        symbol = self.stencil.symbol_on_grid(angles) * self._operator.symbol_on_grid(angles)
        is_high = np.abs(angles[0]) > np.pi / 2 - 1e-9
        axes = np.flatnonzero(self._coarsened)
        return min(symbol.compress(is_high, axis).min() for axis in axes), symbol.max()


class LineRelaxation(Relaxation):
    """A line smoother on one level."""

    @property
    def smoothing_factor(self) -> float:
        """The factor; or for zebra a bound, from the same lines all at once and best damped."""
        is_zebra = is_coloured(self._smoother)
        return self._symbol.factor(self._symbol.best_omega if is_zebra else self._omega)

    @functools.cached_property
    def _spectrum(self) -> tuple[float, float]:
        """The same range, where each frequency is left to the lines that damp it best."""
        least = -self._symbol.maximum(lambda symbols: -symbols.max(axis=0))
        return least, float(self._symbol.samples.max())

    @functools.cached_property
    def _symbol(self) -> SmoothingSymbol:
        stages = [each for each in stages_of(self._smoother, self.stencil) if not each.colour]
        return SmoothingSymbol(stages, self._operator, self._coarsened, SOLVER_ZOOMS)


def relaxation_of(
    smoother: Smoother | None, operator: ConstantStencil, coarsened: tuple[bool, ...]
) -> Relaxation:
    kind = LineRelaxation if isinstance(smoother, Line) else Relaxation
    return kind(smoother, operator, coarsened)
