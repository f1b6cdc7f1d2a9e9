"""A multigrid cycle acting on Fourier modes.

Coarsening an axis k times makes 2^k frequencies alike on the coarsest grid: the harmonics
`theta + 2 pi j / 2^k` of a base frequency theta. A cycle mixes harmonics and nothing else.
An error is an array of their amplitudes, shaped `(..., base frequencies, *harmonics per axis)`.
A system has an axis of fields before the harmonics.
"""

import math
from collections.abc import Sequence

import numpy as np

from .matrices import eigenvalues
from .model import Level, Sweep, Symbol
from .symbols import harmonic_symbol

# The cycles that each kind runs on the next coarser level.
VISITS = {"V": "V", "W": "WW", "F": "FV"}


def harmonic_counts(levels: Sequence[Level]) -> tuple[int, ...]:
    """How many harmonics the cycle mixes along each axis of the finest level."""
    counts = np.ones(levels[0].operator.ndim, dtype=object)
    for level in reversed(levels[:-1]):
        counts = counts * [2 if transfer else 1 for transfer in level.transfers]
        if _has_colours(level):
            # A chequerboard mixes theta with theta + pi, on axes that are not coarsened too.
            counts = np.maximum(counts, [2 if radius else 1 for radius in level.operator.radius])
    return tuple(counts)


def harmonic_angles(base: np.ndarray, counts: Sequence[int]) -> list[np.ndarray]:
    """Per axis, the angles of the harmonics of each row of `base`."""
    return [
        theta[:, None] + 2 * np.pi * np.arange(count) / count
        for theta, count in zip(base.T, counts, strict=True)
    ]


class FourierLevel:
    """The first of `levels`, and through `coarser` the others, at the given harmonics."""

    def __init__(self, levels: Sequence[Level], angles: Sequence[np.ndarray]) -> None:
        model = levels[0]
        self.symbols = model.symbols(angles, any(map(_has_colours, levels)))
        self._fields = model.fields
        self._worth_revisiting = model.worth_revisiting
        self.coarser: FourierLevel | None = None
        if len(levels) == 1:
            return
        self._axes = tuple(range(-len(angles), 0))
        self._coarsened = [axis for axis in self._axes if model.transfers[axis]]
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
        own = self.symbols
        error = self._smooth(error, own.pre)
        wanted = self.coarser.symbols.solve(self._fold(own.restricted_operator * error))
        missed = wanted
        for visit in VISITS[kind] if self.coarser._worth_revisiting else kind:
            missed = self.coarser.cycle(missed, visit)
        error = error - own.interpolation * self._unfold(self._sharpening * (wanted - missed))
        return self._smooth(error, own.post)

    def cycle_matrices(self, kind: str) -> np.ndarray:
        """One matrix per base frequency: column j is what a cycle makes of harmonic j."""
        return self._as_matrices(self.cycle(self._unit_errors(), kind))

    def smoothing_matrices(self) -> np.ndarray:
        """The same for the sweeps before the coarse correction."""
        return self._as_matrices(self._smooth(self._unit_errors(), self.symbols.pre))

    def left_in_place(self, matrices: np.ndarray) -> np.ndarray:
        """What such matrices leave of each harmonic in itself: `(base, harmonics, fields)`.

        For a system these are the eigenvalues of the harmonic's own block.
        """
        if self._fields == 1:
            return np.diagonal(matrices, axis1=1, axis2=2)[..., None]
        blocks = matrices.reshape(
            len(matrices), *(self._fields, len(matrices[0]) // self._fields) * 2
        )
        return eigenvalues(np.einsum("sihjh->shij", blocks))

    def _smooth(self, error: np.ndarray, reductions: Sequence[tuple[Symbol, Sweep]]) -> np.ndarray:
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
        shape = self.symbols.energy.shape
        units = np.eye(math.prod(shape[1:])).reshape(-1, 1, *shape[1:])
        return np.broadcast_to(units, (len(units), *shape))

    @staticmethod
    def _as_matrices(columns: np.ndarray) -> np.ndarray:
        return np.moveaxis(columns.reshape(len(columns), -1, len(columns)), 0, -1)


def _has_colours(level: Level) -> bool:
    return any(sweep.colour is not None for sweep in level.stages)
