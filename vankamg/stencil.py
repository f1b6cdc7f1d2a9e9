"""Constant stencils and their Fourier symbols."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Offset = tuple[int, ...]

# For a caller's stencils, whose analysis samples more frequencies the further they reach.
FURTHEST_OFFSET = 16


class ConstantStencil(Mapping[Offset, float]):
    """A read-only mapping of offset to non-zero weight, held as a small centred array.

    The analysis alone takes complex weights.
    """

    def __init__(self, weights: np.ndarray) -> None:
        self.is_real = not (np.iscomplexobj(weights) and np.any(np.imag(weights)))
        weights = (
            np.asarray(np.real(weights), float) if self.is_real else np.asarray(weights, complex)
        )
        weights = weights + 0.0  # a copy, and -0.0 would hash apart
        centre = np.array(weights.shape) // 2
        reach = np.abs(np.argwhere(weights) - centre).max(axis=0, initial=0)
        self.radius: Offset = tuple(reach.tolist())
        self.weights = weights[tuple(map(slice, centre - reach, centre + reach + 1))]
        self.weights.setflags(write=False)

    @classmethod
    def from_mapping(cls, entries: Mapping[Offset, Any]) -> ConstantStencil:
        offsets = np.array(list(entries))
        radius = np.abs(offsets).max(axis=0)
        is_complex = any(isinstance(weight, complex) for weight in entries.values())
        weights = np.zeros(2 * radius + 1, complex if is_complex else float)
        weights[tuple((offsets + radius).T)] = list(entries.values())
        return cls(weights)

    @classmethod
    def product(cls, factors: Sequence[Sequence[float] | np.ndarray]) -> ConstantStencil:
        """The tensor product of one centred 1D stencil per axis."""
        return cls(functools.reduce(np.multiply.outer, map(np.asarray, factors)))

    @property
    def ndim(self) -> int:
        return self.weights.ndim

    @property
    def centre(self) -> float:
        return self.weights[self.radius].item()

    @functools.cached_property
    def is_symmetric(self) -> bool:
        """Whether the matrix that it stands for equals its transpose, to rounding."""
        return self.is_mirror_symmetric or self._equals(np.flip(self.weights))

    @functools.cached_property
    def is_mirror_symmetric(self) -> bool:
        """Whether reversing any one axis leaves it unchanged, to rounding."""
        return all(self._equals(np.flip(self.weights, axis)) for axis in range(self.ndim))

    def mirror_average(self) -> ConstantStencil:
        weights = self.weights
        for axis in range(self.ndim):
            weights = (weights + np.flip(weights, axis)) / 2
        return ConstantStencil(weights)

    def scaled(self, factor: float) -> ConstantStencil:
        return ConstantStencil(factor * self.weights)

    def normalised(self) -> tuple[ConstantStencil, float]:
        """This over its largest weight, and that weight. Rounding lets multiples share a cache."""
        scale = float(np.abs(self.weights).max()) or 1.0
        return ConstantStencil(np.round(self.weights / scale, 12)), scale

    def padded(self, radius: Sequence[int]) -> np.ndarray:
        """The weights in a centred array of a given, no smaller, radius."""
        out = np.zeros([2 * wide + 1 for wide in radius], self.weights.dtype)
        inner = zip(radius, self.radius, strict=True)
        out[tuple(slice(wide - own, wide + own + 1) for wide, own in inner)] = self.weights
        return out

    def symbol_on_grid(self, angles: Sequence[np.ndarray]) -> np.ndarray:
        """The real part of the symbol on the tensor grid of one array of angles per axis."""
        values = self.weights
        for theta, radius in zip(angles, self.radius, strict=True):
            phase = np.multiply.outer(np.arange(-radius, radius + 1), theta)
            waves = np.cos(phase) if self.is_mirror_symmetric else np.exp(1j * phase)
            values = np.einsum("i...,ij->...j", values, waves)
        return values.real

    def _equals(self, weights: np.ndarray) -> bool:
        return bool(np.abs(weights - self.weights).max() <= 1e-13 * np.abs(self.weights).max())

    def __getitem__(self, offset: Offset) -> float:
        if isinstance(offset, tuple) and len(offset) == self.ndim:
            steps = list(zip(offset, self.radius, strict=True))
            if all(abs(step) <= radius for step, radius in steps):
                weight = self.weights[tuple(step + radius for step, radius in steps)].item()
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
