"""A level's smoother, as the list of sweeps that a cycle runs."""

import functools

import numpy as np

from ..level import Method
from ..lfa.minimax import best_stencil
from ..lfa.model import Sweep
from ..lfa.tuning import high_frequency_range, level_omega, smoother_stencil
from ..smoothers import RedBlack, Smoother
from ..stencil import ConstantStencil

# Two Chebyshev sweeps leave little of the high frequencies. Each further one widens the range
# by this share, towards the middle frequencies, where the coarse correction is least exact.
_WIDENING = 0.12


class Relaxation:
    def __init__(
        self, smoother: Smoother | None, operator: ConstantStencil, coarsened: tuple[bool, ...]
    ) -> None:
        self.smoother, self._operator, self._coarsened = smoother, operator, coarsened
        if smoother is None:
            self.stencil, self.omega = best_stencil(operator, coarsened)[0], 1.0
        else:
            self.stencil = smoother_stencil(smoother, operator, coarsened)
            self.omega = level_omega(smoother, self.stencil, operator, coarsened)

    def sweeps(self, method: Method) -> tuple[tuple[Sweep, ...], tuple[Sweep, ...]]:
        """Those before the coarse correction, and those after."""
        stencil = self.stencil
        if method.symmetric and not stencil.is_mirror_symmetric:
            stencil = stencil.mirror_average()  # reflected at a wall, it would not be symmetric
        colours = (0, 1) if isinstance(self.smoother, RedBlack) else (None,)
        pre, post = (
            tuple(
                Sweep(stencil.scaled(weight), colour)
                for weight in self._weights(count, sum(method.sweeps))
                for colour in colours
            )
            for count in method.sweeps
        )
        return pre, post[::-1] if method.symmetric else post

    @functools.cached_property
    def smoothing_factor(self) -> float:
        if isinstance(self.smoother, RedBlack):
            return 0.5  # a bound, for the nearly equal couplings that get coarsened
        ends = high_frequency_range(self.stencil, self._operator, self._coarsened, zooms=0)
        return max(abs(1 - self.omega * end) for end in ends)

    def _weights(self, count: int, in_all: int) -> list[float]:
        if self.smoother is not None or count < 2:
            return [self.omega] * count
        low, high = self._spectrum
        low *= max(0.3, 1 - _WIDENING * (in_all - 2))
        roots = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        return (2 / (high + low + (high - low) * roots)).tolist()

    @functools.cached_property
    def _spectrum(self) -> tuple[float, float]:
        """The range of M A over the high frequencies, and any overshoot below them."""
        angles = [np.linspace(0, np.pi, 13)] * self.stencil.ndim
        symbol = self.stencil.symbol_on_grid(angles) * self._operator.symbol_on_grid(angles)
        factor = best_stencil(self._operator, self._coarsened)[1]
        return 1 - factor, max(1 + factor, symbol.max())

    def __str__(self) -> str:
        if self.smoother is None:
            return "optimal stencil, Chebyshev weights"
        return self.smoother._describe(self.omega)
