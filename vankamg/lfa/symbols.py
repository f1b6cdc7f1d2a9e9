"""The symbols of stencils: what they multiply each wave by."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..stencil import ConstantStencil, Offset


def harmonic_symbol(stencil: ConstantStencil, angles: Sequence[np.ndarray]) -> np.ndarray:
    """The symbol at every harmonic; real if the stencil is real and symmetric."""
    values = np.broadcast_to(stencil.weights, (len(angles[0]), *stencil.weights.shape))
    for theta, radius in zip(angles, stencil.radius, strict=True):
        phase = np.arange(-radius, radius + 1)[:, None] * theta[:, None]
        waves = np.cos(phase) if stencil.is_mirror_symmetric else np.exp(1j * phase)
        values = np.einsum("si...,sij->s...j", values, waves)
    return np.ascontiguousarray(values.real if stencil.is_real and stencil.is_symmetric else values)


def pointwise_symbol(entries: Mapping[Offset, Any], angles: Sequence[ArrayLike]) -> np.ndarray:
    """The symbol at one broadcastable array of angles per axis."""
    theta = np.stack(np.broadcast_arrays(*(np.asarray(line, float) for line in angles)), axis=-1)
    values = sum(
        complex(weight) * np.exp(1j * (theta @ offset)) for offset, weight in entries.items()
    )
    is_real = np.all(np.abs(np.imag(values)) <= 1e-13 * float(sum(map(abs, entries.values()))))
    return np.asarray(np.real(values) if is_real else values)


def along(axis: int, ndim: int, values: np.ndarray) -> np.ndarray:
    """One axis's values, shaped to broadcast over the harmonics of the others."""
    return np.expand_dims(values, tuple(other + 1 for other in range(ndim) if other != axis))
