"""The symbol of M A over the high frequencies: its extremes, and the omega that damps it best."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..stencil import ConstantStencil
from .model import Sweep, sweep_symbol
from .search import highest_peaks, maximise

# Each zoom samples four times as finely. A solver needs four digits, and the analysis all.
SOLVER_ZOOMS, ANALYSIS_ZOOMS = 2, 8
# Least samples per half turn, in 1D, 2D and 3D. Multiples of 2 include the edge at pi / 2.
_SAMPLES = {1: 128, 2: 32, 3: 16}
_PEAKS = 16
_WINDOW = np.linspace(-1, 1, 9)


class SampledSymbol:
    """Symbols at all frequencies. The high ones have |theta| >= pi/2 on a coarsened axis.

    `symbols` takes one array of angles per axis, and lists its results along a new first axis.
    The `stencil` and the `operator` that they come from say how finely to sample.
    """

    def __init__(
        self,
        symbols: Callable[[Sequence[np.ndarray]], np.ndarray],
        stencil: ConstantStencil,
        operator: ConstantStencil,
        coarsened: Sequence[bool],
        zooms: int,
    ) -> None:
        self._symbols, self._coarsened, self._zooms = symbols, coarsened, zooms
        mirrored = stencil.is_mirror_symmetric and operator.is_mirror_symmetric
        self._lines = []
        for axis, (own, other) in enumerate(zip(stencil.radius, operator.radius, strict=True)):
            count = max(_SAMPLES[operator.ndim], 16 * own, 8 * other)
            # Real stencils give -theta the conjugate symbol, so one axis needs only one sign.
            first = 0 if mirrored or (axis == 0 and operator.is_real) else -count
            self._lines.append(np.arange(first, count + 1) * np.pi / count)
        self.samples, self.high = self._sample([line[None] for line in self._lines])

    def maximum(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """The greatest value of a real function of the symbols, over the high frequencies."""
        values = np.where(self.high, function(self.samples), -np.inf)[0]
        if not self._zooms:
            return float(values.max())
        # A well-tuned smoother has many peaks of nearly one height. A solver can take any.
        is_rough = self._zooms <= SOLVER_ZOOMS
        peaks = [values.argmax()] if is_rough else highest_peaks(values)[:_PEAKS]
        centres = list(map(np.take, self._lines, np.unravel_index(peaks, values.shape)))
        steps = np.array([line[1] - line[0] for line in self._lines])
        for _ in range(self._zooms):
            windows = [
                at[:, None] + step * _WINDOW for at, step in zip(centres, steps, strict=True)
            ]
            symbols, high = self._sample(windows)
            values = np.where(high, function(symbols), -np.inf)
            best = np.unravel_index(values.reshape(len(peaks), -1).argmax(1), values.shape[1:])
            centres = np.add(centres, steps[:, None] * _WINDOW[np.array(best)])
            steps /= 4
        return float(values.max())

    def _sample(self, angles: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The symbols on one tensor grid per row of angles, and which frequencies are high."""
        symbols = self._symbols(angles)
        high = np.zeros(symbols.shape[1:], bool)
        for axis, theta in enumerate(angles):
            if self._coarsened[axis]:
                high.swapaxes(1, axis + 1)[np.cos(theta) < 1e-12] = True
        return symbols, high


class SmoothingSymbol(SampledSymbol):
    """M A, for each of the `stages` of one sweep, which all take the same omega."""

    def __init__(
        self,
        stages: Sequence[Sweep],
        operator: ConstantStencil,
        coarsened: Sequence[bool],
        zooms: int = ANALYSIS_ZOOMS,
    ) -> None:
        symbols = functools.partial(_stage_symbols, stages, operator)  # a closure would not pickle
        super().__init__(symbols, stages[0].stencil, operator, coarsened, zooms)

    def factor(self, omega: float = 1.0) -> float:
        """The most that the sweep leaves of a high frequency."""
        return self.maximum(lambda symbols: np.abs(np.prod(1 - omega * symbols, axis=0)))

    @functools.cached_property
    def real_range(self) -> tuple[float, float]:
        """The least and greatest real part over the high frequencies."""
        least = -self.maximum(lambda symbols: -symbols.real.min(axis=0))
        return least, self.maximum(lambda symbols: symbols.real.max(axis=0))

    @functools.cached_property
    def best_omega(self) -> float:
        """The weight with the least smoothing factor.

        No weight damps a frequency where the real part is negative. Such a smoother gets one of
        the usual size, so that its factors show the fault.
        """
        least, most = self.real_range
        if len(self.samples) == 1 and (least <= 0 or np.isrealobj(self.samples)):
            return 2 / (abs(least) + abs(most))
        # Complex symbols and products have no closed form.
        symbols = self.samples[:, None, self.high]

        def negated_factors(omegas: np.ndarray) -> np.ndarray:
            return -np.abs(np.prod(1 - omegas * symbols, axis=0)).max(axis=1)

        # One stage may amplify what the others damp.
        omegas = np.linspace(0, 2 * len(symbols) / np.abs(symbols).max(), 8 * len(symbols) + 1)
        return float(maximise(negated_factors, [omegas], peaks=1, halvings=20)[1][0])


def _stage_symbols(
    stages: Sequence[Sweep], operator: ConstantStencil, angles: Sequence[np.ndarray]
) -> np.ndarray:
    return np.array([sweep_symbol(stage, operator, angles) for stage in stages])
