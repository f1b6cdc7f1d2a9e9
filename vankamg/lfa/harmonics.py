"""A multigrid cycle acting on Fourier modes.

Coarsening an axis k times makes 2^k frequencies alike on the coarsest grid: the harmonics
`theta + 2 pi j / 2^k` of a base frequency theta. A cycle mixes harmonics and nothing else.
An error is an array of their amplitudes, shaped as in `symbols.py`.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .model import LevelModel, Sweep, SystemOperator, SystemSweep
from .symbols import apply, complement, eigenvalues, multiply

# The cycles that each kind runs on the next coarser level.
VISITS = {"V": "V", "W": "WW", "F": "FV"}


def harmonic_counts(levels: Sequence[LevelModel]) -> tuple[int, ...]:
    """Return how many harmonics the cycle mixes along each axis of the finest level."""
    counts = np.ones(levels[0].operator.stencil.ndim, dtype=object)
    for level in reversed(levels[:-1]):
        counts = counts * [2 if transfer else 1 for transfer in level.transfers]
        if level.has_colours:
            # A chequerboard mixes theta with theta + pi, on axes that are not coarsened too.
            counts = np.maximum(counts, [1 + bool(r) for r in level.operator.stencil.radius])
    return tuple(counts)


def smoothing_steps(
    sweeps: Sequence[SystemSweep], operator: SystemOperator, angles: Sequence[np.ndarray]
) -> list[tuple[np.ndarray, Sweep]]:
    """Return each sweep's M A, with a stage that has its colour. Additive sweeps become one."""
    symbols = {sweep: operator.preconditioned(sweep, angles) for sweep in set(sweeps)}
    steps = [(symbols[sweep], sweep.stages[0]) for sweep in sweeps]
    if len(steps) > 1 and all(stage.colour is None for _, stage in steps):
        left = functools.reduce(multiply, (complement(symbol) for symbol, _ in steps[::-1]))
        return [(complement(left), steps[0][1])]
    return steps


class FourierLevel:
    """The symbols of the first of `levels` at the given harmonics, linked to the coarser ones."""

    def __init__(self, levels: Sequence[LevelModel], angles: Sequence[np.ndarray]) -> None:
        model, operator = levels[0], levels[0].operator
        self._model, self._angles = model, angles
        self._coarser: FourierLevel | None = None
        if len(levels) == 1:
            return
        steps = {each: smoothing_steps(each, operator, angles) for each in {model.pre, model.post}}
        self._pre, self._post = steps[model.pre], steps[model.post]
        with_phase = any(level.has_colours for level in levels)
        restriction, self._interpolation = operator.transfers(model.transfers, angles, with_phase)
        self._restricted_operator = restriction[:, :, None] * operator.symbol(angles)
        self._axes = tuple(range(-len(angles), 0))
        self._coarsened = [axis for axis in self._axes if model.transfers[axis]]
        coarse_angles = [
            2 * theta[:, : theta.shape[1] // 2] if transfer else theta
            for theta, transfer in zip(angles, model.transfers, strict=True)
        ]
        self._coarser = FourierLevel(levels[1:], coarse_angles)
        self._coarse_inverse = levels[1].operator.inverse(coarse_angles)
        sharpening = model.sharpening
        self._sharpening = 1.0 if sharpening is None else sharpening.symbol(coarse_angles)[:, None]

    @functools.cached_property
    def energy(self) -> np.ndarray:
        """Return the weights of the energy norm, which have the shape of an error."""
        return self._model.operator.energy(self._angles)

    def cycle(self, error: np.ndarray, kind: str) -> np.ndarray:
        """Return what one cycle leaves of an error."""
        if self._coarser is None:
            return np.zeros_like(error)
        error = self._smooth(error, self._pre)
        residual = apply(self._restricted_operator, error)
        for axis in self._coarsened:  # each pair of harmonics is one wave on the coarse grid
            residual = np.add(*np.split(residual, 2, axis))
        coarse_error = missed = apply(self._coarse_inverse, residual)
        for visit in VISITS[kind] if self._coarser._model.worth_revisiting else kind:
            missed = self._coarser.cycle(missed, visit)
        correction = self._sharpening * (coarse_error - missed)
        for axis in reversed(self._coarsened):
            correction = np.concatenate([correction, correction], axis)
        return self._smooth(error - self._interpolation * correction, self._post)

    def cycle_matrices(self, kind: str) -> np.ndarray:
        """Return a matrix per base frequency, whose column j is what a cycle makes of mode j."""
        return self._matrices(lambda errors: self.cycle(errors, kind))

    def smoothing_matrices(self) -> np.ndarray:
        """Return the same matrices for the sweeps before the coarse correction."""
        return self._matrices(lambda errors: self._smooth(errors, self._pre))

    def block_eigenvalues(self, matrices: np.ndarray) -> np.ndarray:
        """Return the eigenvalues of each harmonic's diagonal block: `(base, harmonics, fields)`."""
        fields = self._model.operator.fields
        blocks = matrices.reshape(len(matrices), *(fields, matrices.shape[1] // fields) * 2)
        return np.moveaxis(eigenvalues(np.einsum("sihjh->sijh", blocks)), 0, -1)

    def _smooth(self, error: np.ndarray, steps: Sequence[tuple[np.ndarray, Sweep]]) -> np.ndarray:
        for symbol, stage in steps:
            update = apply(symbol, error)
            if stage.colour is not None:
                # One colour is (1 +- (-1)^(i+j+k)) / 2, and that sign adds pi to those angles.
                turns = [
                    update.shape[axis] // 2 * (index in stage.coloured_axes)
                    for index, axis in enumerate(self._axes)
                ]
                update = (update + (-1) ** stage.colour * np.roll(update, turns, self._axes)) / 2
            error = error - update
        return error

    def _matrices(self, propagate: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        shape = self.energy.shape
        size = math.prod(shape[1:])
        units = np.broadcast_to(np.eye(size).reshape(size, 1, *shape[1:]), (size, *shape))
        return np.moveaxis(propagate(units).reshape(size, -1, size), 0, -1)
