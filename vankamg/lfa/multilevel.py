"""The convergence factor of a V, W or F cycle on any number of levels."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from .harmonics import FourierLevel, harmonic_counts
from .model import LevelModel
from .radius import spectral_radius
from .scalar import ridge_width
from .search import maximise, tensor_grid
from .symbols import harmonic_angles, spectral_radii

# Up to this many harmonics, the cycle's matrix is formed at each base frequency.
_DENSE_HARMONICS = 16
# Levels beyond these limits are taken as solved exactly. The factor has settled by then: a W
# cycle runs 32 cycles on its sixth level. Levels that it does not revisit are not counted.
# Only the V cycles of Stokes flow go on worsening.
_MOST_HARMONICS = 2**16
MOST_LEVELS = {"V": 11, "F": 9, "W": 6}
# How many amplitudes the matrix-free analysis carries, if the harmonics leave a choice.
_AMPLITUDES = {1: 2**11, 2: 2**14, 3: 2**16}
# Samples of the base frequency per quarter turn, before closing in on the peaks.
_SAMPLES = {1: 64, 2: 16, 3: 8}
# The Laplacian is singular at frequency zero, so that limit is taken from this close.
_NEARLY_ZERO = 3e-4
_CLOSEST = 6e-6  # the same for line smoothers, whose ridge may be narrower
_WIDE_RIDGE = 0.3  # the even samples find a ridge of this width


def cycle_factor(levels: Sequence[LevelModel], cycle: str) -> float:
    """Return the asymptotic convergence factor of a "V", "W" or "F" cycle on an infinite grid."""
    levels = levels[: MOST_LEVELS["V"]]
    while (
        _cost(levels, cycle) > _MOST_HARMONICS
        or sum(level.worth_revisiting for level in levels) > MOST_LEVELS[cycle]
    ):
        levels = levels[:-1]
    if len(levels) == 1:
        return 0.0
    if math.prod(harmonic_counts(levels)) > _DENSE_HARMONICS:
        return _matrix_free_factor(levels, cycle)
    radii, lines = functools.partial(cycle_radii, levels, cycle), base_lines(levels)
    ridges = on_ridges(levels, tensor_grid(lines), 40)
    return max(maximise(radii, lines)[0], float(radii(ridges).max()) if len(ridges) else 0.0)


def cycle_radii(levels: Sequence[LevelModel], cycle: str, base: np.ndarray) -> np.ndarray:
    """Return the spectral radius of the cycle's matrix at each row of base frequencies."""
    with np.errstate(all="ignore"):
        level = fourier_level(levels, base)
        radii = spectral_radii(level.cycle_matrices(cycle))
    # Near zero, the symbol of an operator of higher order drowns in rounding.
    least = level.energy[:, 0].reshape(len(base), -1).min(axis=1)
    return np.where(least > 1e-11 * abs(levels[0].operator.stencil.centre), radii, 0.0)


def fourier_level(levels: Sequence[LevelModel], base: np.ndarray) -> FourierLevel:
    """Return the cycle's symbols at base frequencies, moved off zero and onto any finite grid."""
    base, least = base.copy(), np.full(base.shape[1], _NEARLY_ZERO)
    for axis, width in _ridges(levels[0]).items():
        least[axis] = np.clip(width / 100, _CLOSEST, _NEARLY_ZERO)
        if levels[0].waves:
            lowest, step = levels[0].waves[axis]
            base[:, axis] = lowest + step * np.round((base[:, axis] - lowest) / step).clip(0)
    base = np.where(np.abs(base) < least, least, base)
    return FourierLevel(levels, harmonic_angles(base, harmonic_counts(levels)))


def base_lines(levels: Sequence[LevelModel], steps: int | None = None) -> list[np.ndarray]:
    """Return samples of the base frequency on each axis, without those that symmetry repeats."""
    counts = harmonic_counts(levels)
    stencils = [level.operator.stencil for level in levels]
    stencils += [sweep.stencil for level in levels for sweep in level.stages]
    mirrored = all(stencil.is_mirror_symmetric for stencil in stencils)
    varies = np.greater(counts, 1) | np.greater(stencils[0].radius, 0)
    per_quarter = _SAMPLES[max(1, int(varies.sum()))]
    lines = []
    for axis, count in enumerate(counts):
        own_steps = steps or max(2, 2 * per_quarter // count)
        line = np.linspace(-np.pi / count, np.pi / count, 2 * own_steps + 1)
        # Real stencils give -theta the conjugate eigenvalues, so one axis needs only one sign.
        line = line[own_steps:] if mirrored or (axis == 0 and stencils[0].is_real) else line
        lines.append(line if varies[axis] else np.zeros(1))
    return lines


def on_ridges(levels: Sequence[LevelModel], base: np.ndarray, count: int) -> np.ndarray:
    """Return base frequencies across each ridge of a line smoother that even samples miss."""
    rows = [base[:0]]
    for axis, width in _ridges(levels[0]).items():
        if width < min(np.pi / harmonic_counts(levels)[axis], _WIDE_RIDGE):
            unit = np.eye(base.shape[1])[axis]
            others = np.unique(base * (1 - unit), axis=0)
            rows += [others + theta * unit for theta in width * np.geomspace(0.2, 2, count)]
    return np.concatenate(rows)


def _ridges(level: LevelModel) -> dict[int, float]:
    axes = {sweep.axis for sweep in level.stages if sweep.axis is not None}
    return {axis: ridge_width(level.operator.stencil, axis) for axis in sorted(axes)}


def _matrix_free_factor(levels: Sequence[LevelModel], cycle: str) -> float:
    """Treat many base frequencies as one block-diagonal operator, and find its radius."""
    with np.errstate(all="ignore"):
        base = _affordable_samples(levels, cycle)
        if levels[0].operator.fields > 1:
            base = np.unique(np.concatenate([base, _on_diagonals(levels)]), axis=0)
        level = fourier_level(levels, np.concatenate([base, on_ridges(levels, base, 6)]))
        # In the energy norm a cycle is close to normal, so its Ritz values can be trusted.
        energy = np.sqrt(level.energy)

        def apply(scaled: np.ndarray) -> np.ndarray:
            return (energy * level.cycle(scaled.reshape(energy.shape) / energy, cycle)).ravel()

        return spectral_radius(apply, np.random.default_rng(0).standard_normal(energy.size))


def _on_diagonals(levels: Sequence[LevelModel]) -> np.ndarray:
    """Return the last level's shortest waves, and those twice as long, along one axis or several.

    A system's low-order restriction lets errors build up from level to level, and most in these.
    """
    counts = np.array(harmonic_counts(levels), float)
    ranks = (-counts).argsort(kind="stable").argsort()  # the most coarsened axis first
    corners = np.pi / counts * (ranks <= np.arange(len(counts))[:, None])
    return np.concatenate([corners, corners / 2])


def _cost(levels: Sequence[LevelModel], cycle: str) -> int:
    """Count the harmonics, times the fields except in V cycles, which need all the depth."""
    return math.prod(harmonic_counts(levels)) * (1 if cycle == "V" else levels[0].operator.fields)


def _affordable_samples(levels: Sequence[LevelModel], cycle: str) -> np.ndarray:
    lines = base_lines(levels, steps=1)
    ndim = sum(len(line) > 1 for line in lines)
    affordable = _AMPLITUDES[ndim] // _cost(levels, cycle)
    if affordable < math.prod(map(len, lines)):
        # So many harmonics already cover the frequencies densely.
        return np.outer([0.0, 0.5], [line[-1] for line in lines])
    steps = 1
    while math.prod(map(len, base_lines(levels, steps + 1))) <= affordable:
        steps += 1
    return tensor_grid(base_lines(levels, steps))
