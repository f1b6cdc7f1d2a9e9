"""The symbol of M A over the high frequencies: its extremes, and the omega that damps it best."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from ..stencil import ConstantStencil
from .harmonics import smoothing_steps
from .model import Sweep, SystemOperator, SystemSweep
from .scalar import ScalarOperator
from .search import highest_peaks, maximise
from .symbols import eigenvalues

# Each zoom samples four times as finely. Two give the four digits that a solver needs.
SOLVER_ZOOMS = 2
# Least samples per half turn, in 1D, 2D and 3D. Multiples of 2 include the edge at pi / 2.
_SAMPLES = {1: 128, 2: 32, 3: 16}
_PEAKS = 16
_WINDOW = np.linspace(-1, 1, 9)


class SampledSymbol:
    """Symbols sampled at all frequencies. High ones have |theta| >= pi/2 on a coarsened axis.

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
        self._symbols, self._coarsened, self.zooms = symbols, coarsened, zooms
        mirrored = stencil.is_mirror_symmetric and operator.is_mirror_symmetric
        self._lines = []
        for axis, (own, other) in enumerate(zip(stencil.radius, operator.radius, strict=True)):
            count = max(_SAMPLES[operator.ndim], 16 * own, 8 * other)
            # Real stencils give -theta the conjugate symbol, so one axis needs only one sign.
            first = 0 if mirrored or (axis == 0 and operator.is_real) else -count
            self._lines.append(np.arange(first, count + 1) * np.pi / count)
        self.samples, self.high = self._sample([line[None] for line in self._lines])

    def maximum(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """Return the greatest value of a real function of the symbols at the high frequencies."""
        values = np.where(self.high, function(self.samples), -np.inf)[0]
        if not self.zooms:
            return float(values.max())
        # A well-tuned smoother has many peaks of nearly one height. A solver can take any.
        is_rough = self.zooms <= SOLVER_ZOOMS
        peaks = [values.argmax()] if is_rough else highest_peaks(values)[:_PEAKS]
        centres = list(map(np.take, self._lines, np.unravel_index(peaks, values.shape)))
        steps = np.array([line[1] - line[0] for line in self._lines])
        for _ in range(self.zooms):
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
        """Return the symbols on a tensor grid per row of angles, and which of them are high."""
        symbols = self._symbols(angles)
        high = np.zeros(symbols.shape[1:], bool)
        for axis, theta in enumerate(angles):
            if self._coarsened[axis]:
                high.swapaxes(1, axis + 1)[np.cos(theta) < 1e-12] = True
        return symbols, high


def sweep_eigenvalues(
    sweeps: Sequence[SystemSweep], operator: SystemOperator, coarsened: Sequence[bool], zooms: int
) -> SampledSymbol:
    """Sample the eigenvalues of M A, where M does the additive `sweeps` in turn."""

    def values(angles: Sequence[np.ndarray]) -> np.ndarray:
        [(symbol, _)] = smoothing_steps(sweeps, operator, angles)
        return eigenvalues(symbol)

    return SampledSymbol(values, sweeps[0].stages[0].stencil, operator.stencil, coarsened, zooms)


class SmoothingSymbol(SampledSymbol):
    """The scalar M A of each of the `stages` of one sweep, which all take the same omega."""

    def __init__(
        self,
        stages: Sequence[Sweep],
        operator: ConstantStencil,
        coarsened: Sequence[bool],
        zooms: int = ScalarOperator.zooms,
    ) -> None:
        symbols = functools.partial(_stage_symbols, stages, operator)  # a closure would not pickle
        super().__init__(symbols, stages[0].stencil, operator, coarsened, zooms)

    def factor(self, omega: float = 1.0) -> float:
        """Return the smoothing factor: the most that the sweep leaves of a high frequency."""
        return self.maximum(lambda symbols: np.abs(np.prod(1 - omega * symbols, axis=0)))

    @functools.cached_property
    def real_range(self) -> tuple[float, float]:
        """Return the least and greatest real part over the high frequencies."""
        least = -self.maximum(lambda symbols: -symbols.real.min(axis=0))
        return least, self.maximum(lambda symbols: symbols.real.max(axis=0))

    @functools.cached_property
    def best_omega(self) -> float:
        """Return the weight with the least smoothing factor.

        No weight damps a frequency where the real part is negative. Such a smoother gets a weight
        of the usual size, so that its factors show the fault.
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
    scalar = ScalarOperator(operator)
    return np.array([scalar.preconditioned(stage, angles)[:, 0, 0] for stage in stages])
