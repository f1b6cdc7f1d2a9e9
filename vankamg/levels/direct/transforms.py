"""The eigenmodes of each axis, `S v = value W v`, and the way between cells and modes."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import fft, linalg

from ...equations.poisson.separation import Across, has_fast_transform
from ...mesh.grid import HIGH, LOW, Axis
from ...runtime.memory import require_memory

Array = np.ndarray

# Of sine and cosine transforms: by whether points are cell-centred, and both walls alike.
_TYPES = {(True, True): 2, (True, False): 4, (False, True): 1, (False, False): 3}


class Transform(ABC):
    """Between real arrays in C order. `values` has those of the modes along each of its axes."""

    values: dict[int, Array]
    makes_pairs = False  # whether real and imaginary parts take one axis more, at the end

    @abstractmethod
    def to_modes(self, x: Array) -> Array: ...

    @abstractmethod
    def to_cells(self, x: Array) -> Array:
        """It may overwrite x."""


def transforms_of(across: dict[int, Across]) -> list[Transform]:
    """In the order that they are taken in on the way to modes."""
    fast = {
        axis: part.grid.axes[0] for axis, part in across.items() if has_fast_transform(part.grid)
    }
    rings = {axis: line for axis, line in fast.items() if line.periodic}
    is_bounded = (
        (_Waves if axis in fast else _Eigenvectors)(axis, part)
        for axis, part in across.items()
        if axis not in rings
    )
    return [*is_bounded, *([_Fourier(rings)] if rings else [])]


class _Fourier(Transform):
    """Along all even periodic axes at once."""

    makes_pairs = True

    def __init__(self, rings: dict[int, Axis]) -> None:
        self._axes, self._sizes = list(rings), [line.size for line in rings.values()]
        self.values = {
            axis: _wave_values(line, 2 * np.arange(line.size)) for axis, line in rings.items()
        }
        self.values[max(rings)] = self.values[max(rings)][: self._sizes[-1] // 2 + 1]

    def to_modes(self, x: Array) -> Array:
        return fft.rfftn(x, axes=self._axes)[..., None].view(np.float64)

    def to_cells(self, x: Array) -> Array:
        return fft.irfftn(x.view(np.complex128)[..., 0], self._sizes, self._axes, overwrite_x=True)


class _Waves(Transform):
    """Sines from a low wall that has a value, or else cosines."""

    def __init__(self, axis: int, part: Across) -> None:
        (line,), self._axis = part.grid.axes, axis
        low, high = (line.boundaries[side].has_value for side in (LOW, HIGH))
        self.values = {axis: _wave_values(line, np.arange(line.size) + (low + high) / 2)}
        self._forward, self._back = (fft.dst, fft.idst) if low else (fft.dct, fft.idct)
        self._type = _TYPES[line.boundaries[LOW].gap == 1, low == high]
        self._roots = None if line.is_even else part.mass**-0.5

    def to_modes(self, x: Array) -> Array:
        return self._forward(self._weighed(x), self._type, axis=self._axis, norm="ortho")

    def to_cells(self, x: Array) -> Array:
        return self._weighed(
            self._back(x, self._type, axis=self._axis, norm="ortho", overwrite_x=True)
        )

    def _weighed(self, x: Array) -> Array:
        roots = self._roots
        return x if roots is None else x * roots.reshape(-1, *[1] * (x.ndim - 1 - self._axis))


class _Eigenvectors(Transform):
    def __init__(self, axis: int, part: Across) -> None:
        subject, advice = f"The modes of an axis of {len(part.mass):,} cells", "Leave accel out."
        require_memory(40.0 * len(part.mass) ** 2, subject, advice)
        ((links,), diagonal_term), roots, self._axis = part.stiffness, part.mass**-0.5, axis
        diagonal, beside = (
            part.stiffness.diagonal() * roots**2,
            -links[1:-1] * roots[1:] * roots[:-1],
        )
        if links[0]:
            ring = np.diag(diagonal) + np.diag(beside, -1)
            ring[-1, 0] -= links[0] * roots[0] * roots[-1]
            modes = linalg.eigh(ring)[1]
        else:
            modes = linalg.eigh_tridiagonal(diagonal, beside)[1]
        modes *= roots[:, None]
        if not diagonal_term.any():
            modes[:, 0] = part.mass.sum() ** -0.5
        # Rounding is relative to the greatest value, and would swamp the least. Differences don't.
        drops = modes - np.roll(modes, 1, axis=0)
        self.values = {
            axis: links[:-1] @ np.square(drops, out=drops) + diagonal_term @ np.square(modes)
        }
        self._modes = modes

    def to_modes(self, x: Array) -> Array:
        return self._product(self._modes.T, x)

    def to_cells(self, x: Array) -> Array:
        return self._product(self._modes, x)

    def _product(self, matrix: Array, x: Array) -> Array:
        if self._axis == x.ndim - 1:
            return (x.reshape(-1, len(matrix)) @ matrix.T).reshape(x.shape)
        return (matrix @ x.reshape(math.prod(x.shape[: self._axis]), len(matrix), -1)).reshape(
            x.shape
        )


def _wave_values(line: Axis, half_waves: Array) -> Array:
    return (2 * np.sin(math.pi * half_waves / line.half_steps) / line.spacing) ** 2
