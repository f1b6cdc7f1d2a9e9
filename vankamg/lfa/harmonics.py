"""A multigrid cycle acting on Fourier modes.

Coarsening an axis k times makes 2^k frequencies alike on the coarsest grid: the harmonics
`theta + 2 pi j / 2^k` of a base frequency theta. A cycle mixes harmonics and nothing else.
An error is an array of their amplitudes, shaped `(..., base frequencies, *harmonics per axis)`.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np

from ..stencil import ConstantStencil
from .lines import axes_across, line_part, visibly_coupled
from .model import LevelModel, Sweep, Transfer

# The cycles that each kind runs on the next coarser level.
VISITS = {"V": "V", "W": "WW", "F": "FV"}
_POWERS = {"vertex": 2, "cell": 3}


def harmonic_counts(levels: Sequence[LevelModel]) -> tuple[int, ...]:
    """How many harmonics the cycle mixes along each axis of the finest level."""
    counts = np.ones(levels[0].operator.ndim, dtype=object)
    for level in reversed(levels[:-1]):
        counts = counts * [2 if transfer else 1 for transfer in level.transfers]
        if any(sweep.colour is not None for sweep in level.pre + level.post):
            # A chequerboard mixes theta with theta + pi, on axes that are not coarsened too.
            counts = np.maximum(counts, [2 if radius else 1 for radius in level.operator.radius])
    return tuple(counts)


def harmonic_angles(base: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    """Per axis, the angles of the harmonics of each row of `base`."""
    return [
        theta[:, None] + 2 * np.pi * np.arange(count) / count
        for theta, count in zip(base.T, counts, strict=True)
    ]


def harmonic_symbol(stencil: ConstantStencil, angles: Sequence[np.ndarray]) -> np.ndarray:
    """The symbol at every harmonic; real if the stencil is real and symmetric."""
    values = np.broadcast_to(stencil.weights, (len(angles[0]), *stencil.weights.shape))
    for theta, radius in zip(angles, stencil.radius, strict=True):
        phase = np.arange(-radius, radius + 1)[:, None] * theta[:, None]
        waves = np.cos(phase) if stencil.is_mirror_symmetric else np.exp(1j * phase)
        values = np.einsum("si...,sij->s...j", values, waves)
    return np.ascontiguousarray(values.real if stencil.is_real and stencil.is_symmetric else values)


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


class FourierLevel:
    """The first of `levels`, and through `coarser` the others, at the given harmonics."""

    def __init__(self, levels: Sequence[LevelModel], angles: Sequence[np.ndarray]) -> None:
        model = levels[0]
        self.operator = harmonic_symbol(model.operator, angles)
        self._worth_revisiting = model.worth_revisiting
        self.coarser: FourierLevel | None = None
        if len(levels) == 1:
            return
        self._axes = tuple(range(-len(angles), 0))
        self._coarsened = [axis for axis in self._axes if model.transfers[axis]]
        self._pre = _reductions(model.pre, model.operator, angles)
        self._post = _reductions(model.post, model.operator, angles)
        self._interpolation = _interpolation_symbol(model.transfers, angles, _has_colours(levels))
        self._restricted_operator = self._interpolation.conj() * self.operator
        coarse_angles = [
            2 * theta[:, : theta.shape[1] // 2] if transfer else theta
            for theta, transfer in zip(angles, model.transfers, strict=True)
        ]
        self.coarser = FourierLevel(levels[1:], coarse_angles)
        sharpening = model.sharpening
        self._sharpening = 1.0 if sharpening is None else harmonic_symbol(sharpening, coarse_angles)

    def cycle(self, error: np.ndarray, kind: str) -> np.ndarray:
        """What one cycle leaves of an error."""
        if self.coarser is None:
            return np.zeros_like(error)
        error = self._smooth(error, self._pre)
        wanted = self._fold(self._restricted_operator * error) / self.coarser.operator
        missed = wanted
        for visit in VISITS[kind] if self.coarser._worth_revisiting else kind:
            missed = self.coarser.cycle(missed, visit)
        error = error - self._interpolation * self._unfold(self._sharpening * (wanted - missed))
        return self._smooth(error, self._post)

    def cycle_matrices(self, kind: str) -> np.ndarray:
        """One matrix per base frequency: column j is what a cycle makes of harmonic j."""
        return self._as_matrices(self.cycle(self._unit_errors(), kind))

    def smoothing_matrices(self) -> np.ndarray:
        """The same for the sweeps before the coarse correction."""
        return self._as_matrices(self._smooth(self._unit_errors(), self._pre))

    def _smooth(
        self, error: np.ndarray, reductions: Sequence[tuple[np.ndarray, Sweep]]
    ) -> np.ndarray:
        for symbol, sweep in reductions:
            update = symbol * error
            if sweep.colour is not None:
                # One colour is (1 +- (-1)^(i+j+k)) / 2, and that sign adds pi to those angles.
                turns = [
                    update.shape[axis] // 2 * (index in sweep.coloured_axes)
                    for index, axis in enumerate(self._axes)
                ]
                update = (update + (-1) ** sweep.colour * np.roll(update, turns, self._axes)) / 2
            error = error - update
        return error

    def _fold(self, amplitudes: np.ndarray) -> np.ndarray:
        for axis in self._coarsened:
            amplitudes = np.add(*np.split(amplitudes, 2, axis))
        return amplitudes

    def _unfold(self, amplitudes: np.ndarray) -> np.ndarray:
        for axis in reversed(self._coarsened):
            amplitudes = np.concatenate([amplitudes, amplitudes], axis)
        return amplitudes

    def _unit_errors(self) -> np.ndarray:
        shape = self.operator.shape
        units = np.eye(math.prod(shape[1:])).reshape(-1, 1, *shape[1:])
        return np.broadcast_to(units, (len(units), *shape))

    @staticmethod
    def _as_matrices(columns: np.ndarray) -> np.ndarray:
        return np.moveaxis(columns.reshape(len(columns), -1, len(columns)), 0, -1)


def _reductions(
    sweeps: Sequence[Sweep], operator: ConstantStencil, angles: Sequence[np.ndarray]
) -> list[tuple[np.ndarray, Sweep]]:
    """Each sweep with its symbol of M A; sweeps without colour are merged."""
    symbols = {sweep: sweep_symbol(sweep, operator, angles) for sweep in set(sweeps)}
    if sweeps and all(sweep.colour is None for sweep in sweeps):
        left = functools.reduce(np.multiply, (1 - symbols[sweep] for sweep in sweeps))
        return [(1 - left, sweeps[0])]
    return [(symbols[sweep], sweep) for sweep in sweeps]


def _has_colours(levels: Sequence[LevelModel]) -> bool:
    return any(sweep.colour is not None for level in levels for sweep in level.pre + level.post)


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
        others = tuple(other + 1 for other in range(len(angles)) if other != axis)
        factors.append(np.expand_dims(factor, others))
    return functools.reduce(np.multiply, factors)
