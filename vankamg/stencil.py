"""Constant stencils and their Fourier symbols."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Offset = tuple[int, ...]

# The limit for a caller's stencils. The further they reach, the more frequencies must be sampled.
FURTHEST_OFFSET = 16


class ConstantStencil(Mapping[Offset, float]):
    """A read-only mapping of offset to non-zero weight, held as a small centred array.

    Only the Fourier analysis takes complex weights.
    """

    def __init__(self, weights: np.ndarray) -> None:
        weights = self._converted(np.asarray(weights))
        self.is_real = weights.dtype.kind != "c"
        centre = np.array(weights.shape) // 2
        reach = np.abs(np.argwhere(weights) - centre).max(axis=0, initial=0)
        self.radius: Offset = tuple(reach.tolist())
        self.weights = weights[tuple(map(slice, centre - reach, centre + reach + 1))]
        self.weights.setflags(write=False)

    @staticmethod
    def _converted(weights: np.ndarray) -> np.ndarray:
        weights = np.asarray(weights, float if weights.dtype.kind in "biuf" else complex)
        is_complex = weights.dtype.kind == "c" and weights.imag.any()
        # Adding zero makes a copy, and removes -0.0, which would hash differently from 0.0.
        return (weights if is_complex else weights.real) + 0.0

    @classmethod
    def from_mapping(cls, entries: Mapping[Offset, Any]) -> ConstantStencil:
        offsets, values = np.array(list(entries)), np.array(list(entries.values()))
        radius = np.abs(offsets).max(axis=0)
        weights = np.zeros(2 * radius + 1, values.dtype)
        weights[tuple((offsets + radius).T)] = values
        return cls(weights)

    @classmethod
    def product(cls, factors: Sequence[Sequence[float] | np.ndarray]) -> ConstantStencil:
        """Return the tensor product of one centred 1D stencil per axis."""
        return cls(functools.reduce(np.multiply.outer, map(np.asarray, factors)))

    @property
    def ndim(self) -> int:
        return self.weights.ndim

    @property
    def centre(self) -> float:
        return self.weights.item(self.radius)

    @functools.cached_property
    def is_symmetric(self) -> bool:
        """Return whether the stencil's matrix equals its transpose, to rounding."""
        return self.is_mirror_symmetric or self._equals(np.flip(self.weights))

    @functools.cached_property
    def is_mirror_symmetric(self) -> bool:
        """Return whether reversing any one axis leaves the stencil unchanged, to rounding."""
        return all(self._equals(np.flip(self.weights, axis)) for axis in range(self.ndim))

    def mirror_average(self) -> ConstantStencil:
        weights = self.weights
        for axis in range(self.ndim):
            weights = (weights + np.flip(weights, axis)) / 2
        return ConstantStencil(weights)

    def scaled(self, factor: float) -> ConstantStencil:
        return ConstantStencil(factor * self.weights)

    def normalised(self) -> tuple[ConstantStencil, float]:
        """Return the stencil divided by its largest weight, and that weight."""
        scale = float(np.abs(self.weights).max()) or 1.0
        # Rounding lets multiples of one stencil share an entry in a cache.
        return ConstantStencil(np.round(self.weights / scale, 12)), scale

    def padded(self, radius: Sequence[int]) -> np.ndarray:
        """Return the weights in a centred array whose radius is at least the stencil's."""
        out = np.zeros([2 * wide + 1 for wide in radius], self.weights.dtype)
        inner = zip(radius, self.radius, strict=True)
        out[tuple(slice(wide - own, wide + own + 1) for wide, own in inner)] = self.weights
        return out

    def symbol(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Return the symbol on several tensor grids, shaped `(grids, *angles per axis)`.

        `angles` has one array per axis, with one row per grid. The symbol is real if the stencil
        is real and symmetric.
        """
        values = self.weights[None]
        for theta, radius in zip(angles, self.radius, strict=True):
            phase = np.arange(-radius, radius + 1)[:, None] * theta[:, None]
            waves = np.cos(phase) if self.is_mirror_symmetric else np.exp(1j * phase)
            values = np.einsum("si...,sij->s...j", values, waves)
        return np.ascontiguousarray(values.real if self.is_real and self.is_symmetric else values)

    def symbol_on_grid(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        """Return the real part of the symbol on one tensor grid, given its angles on each axis."""
        return self.symbol([theta[None] for theta in angles])[0].real

    def _equals(self, weights: np.ndarray) -> bool:
        return bool(np.abs(weights - self.weights).max() <= 1e-13 * np.abs(self.weights).max())

    def __getitem__(self, offset: Offset) -> float:
        if isinstance(offset, tuple) and len(offset) == self.ndim:
            steps = list(zip(offset, self.radius, strict=True))
            if all(abs(step) <= radius for step, radius in steps):
                weight = self.weights.item(tuple(step + radius for step, radius in steps))
                if weight:
                    return weight
        raise KeyError(offset)

    def __iter__(self) -> Iterator[Offset]:
        return map(tuple, (np.argwhere(self.weights) - self.radius).tolist())

    def __len__(self) -> int:
        return int(np.count_nonzero(self.weights))

    def __hash__(self) -> int:
        return hash((self.radius, self.weights.tobytes()))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ConstantStencil):
            return np.array_equal(self.weights, other.weights)
        return super().__eq__(other)

    def __repr__(self) -> str:
        return repr(dict(self))


def laplacian_weights(couplings: Sequence[Any], shift: Any = 0) -> dict[Offset, Any]:
    """Return the weights of the negative Laplacian plus a shift, given 1 / h^2 for each axis."""
    weights = {(0,) * len(couplings): shift + 2 * sum(couplings)}
    for unit, coupling in zip(np.eye(len(couplings), dtype=int), couplings, strict=True):
        weights[tuple(unit.tolist())] = weights[tuple((-unit).tolist())] = -coupling
    return weights
