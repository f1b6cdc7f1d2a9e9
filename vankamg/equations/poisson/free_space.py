"""Open boundaries, by James's method.

The solution between grounded boundaries, continued by zero, is the free-space field of f and of a
charge induced on them. Take that charge's field away, and what is left on the boundaries is the
free-space field of f alone. With those values an ordinary solve gives it everywhere.

The Green's function is the unbounded lattice's own, so that the answer does not depend on where
the boundaries are. It is the time integral of the heat kernel, which is a product of one Bessel
function per axis. A quadrature in time thus makes it a short sum of separable terms, and the
convolution between boundaries a few small matrix products and FFTs.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from scipy import fft, special

from ...mesh.grid import HIGH, LOW
from ...mesh.reading import not_open
from ...runtime.threads import get_threads
from .equations import PoissonEquations
from .sources import joined

_LOG_STEP = 0.4  # the trapezoidal rule in log time is good to exp(-pi² / step), or 2e-11
_NEGLIGIBLE = 1e-11
_DENSE_SIDE = 512  # up to here a matrix product is a fair sine transform, whatever the factors

Boundaries = dict[tuple[int, int], np.ndarray]  # 3D arrays, of length one along their own axis


class FreeSpace:
    """The Green's function of a grid. A 2D grid is taken as a 3D one of a single layer."""

    def __init__(self, equations: PoissonEquations) -> None:
        grid, medium = equations.grid, equations.medium
        grid.require_whole("bc='open'")
        equations.require_plain("bc='open'", "Use Dirichlet boundaries, and stretch the grid out")
        k = medium.k[0] if isinstance(medium.k[0], float) and not medium.per_axis else 0.0
        needs = {
            "a shape of 2 or 3 dimensions": grid.ndim > 1,
            "one number above zero as the coefficient": k > 0,
            "shift=0": isinstance(medium.shift, float) and not medium.shift,
            "no active, no fixed and no bodies": medium.free is None,
        }
        if unmet := [need for need, is_met in needs.items() if not is_met]:
            raise not_open(unmet[0])
        self._ndim, self._shape = grid.ndim, (*grid.shape, 1)[:3]
        self._conductances = c = [k / axis.spacing**2 for axis in grid.axes]
        first = 1 / max(c)
        last = max((n + 1) ** 2 / each for n, each in zip(grid.shape, c, strict=True))
        span = math.log(first * _NEGLIGIBLE), math.log(last / _NEGLIGIBLE**2)
        times = np.exp(np.arange(*span, _LOG_STEP))
        self._weights, self._constant = _LOG_STEP * times, 0.0
        kernel = functools.cache(lambda size, each: _heat_kernel(size + 1, 2 * each * times))
        self._kernels = [*map(kernel, grid.shape, c), np.ones((len(times), 3))][:3]
        self._spectra = [_spectrum(each[:, :-2]) for each in self._kernels]
        if grid.ndim == 2:  # the integral diverges; this leaves -ln(r) / (2 pi k) far away
            divergent = _LOG_STEP * np.exp(-first / times).sum() + math.log(4 * k * first)
            self._constant = -divergent / (4 * math.pi * math.sqrt(c[0]) * math.sqrt(c[1]))

    def boundary_values(self, f: np.ndarray) -> dict[tuple[int, int], Any]:
        """Return the free-space field of f, one step beyond the outermost points."""
        if np.iscomplexobj(f):
            real, imaginary = self.boundary_values(f.real), self.boundary_values(f.imag)
            return {key: joined(real[key], imaginary[key]) for key in real}
        with np.errstate(all="ignore"):  # an f that is not finite is reported by the caller
            charges = self._induced_charges(f.reshape(self._shape))
            level = self._constant * sum(charge.sum() for charge in charges.values())
            field = {boundary: np.full(charge.shape, level) for boundary, charge in charges.items()}
            for axis in range(self._ndim):
                self._add_parallel(field, charges, axis)
            for axis, other in itertools.permutations(range(self._ndim), 2):
                self._add_crosswise(field, charges, axis, other)
        return {key: each.squeeze((key[0], *range(self._ndim, 3))) for key, each in field.items()}

    def _induced_charges(self, f: np.ndarray) -> Boundaries:
        """Return the flow into grounded boundaries, by sine transforms that end beside them."""
        modes, axes = np.asarray(f, np.float64), range(self._ndim)
        for axis in axes:
            modes = _sine_transform(modes, axis)
        angles = [np.pi * np.arange(1, size + 1) / (size + 1) for size in self._shape]
        first, second, third = (
            4 * conductance * np.sin(angle / 2) ** 2
            for conductance, angle in zip([*self._conductances, 0.0], angles, strict=False)
        )
        in_plane = np.add.outer(second, third)
        for plane, eigenvalue in zip(modes, first, strict=True):
            plane /= in_plane + eigenvalue
        charges = {}
        for axis in axes:
            size = self._shape[axis]
            low = self._conductances[axis] * math.sqrt(2 / (size + 1)) * np.sin(angles[axis])
            ends = _product(np.stack([low, low * (-1) ** np.arange(size)]), modes, axis)
            for other in set(axes) - {axis}:
                ends = _sine_transform(ends, other)
            charges[axis, LOW], charges[axis, HIGH] = np.split(ends, 2, axis)
        return charges

    def _add_parallel(self, field: Boundaries, charges: Boundaries, axis: int) -> None:
        """Add the field that the two boundaries of an axis cause on themselves and each other."""
        rows, columns = (self._spectra[other] for other in range(3) if other != axis)
        padded = rows.shape[1], columns.shape[1]
        near, far = (
            (rows.T * (self._weights * self._kernels[axis][:, distance]))
            @ columns[:, : padded[1] // 2 + 1]
            for distance in (0, -1)
        )
        modes = [fft.rfft2(charges[axis, side].squeeze(axis), padded) for side in (LOW, HIGH)]
        for side in (LOW, HIGH):
            boundary = field[axis, side].squeeze(axis)
            whole = fft.irfft2(near * modes[side] + far * modes[~side], padded)
            boundary += whole[: boundary.shape[0], : boundary.shape[1]]

    def _add_crosswise(self, field: Boundaries, charges: Boundaries, axis: int, other: int) -> None:
        """Add the field that the boundaries of `other` cause on those of `axis`."""
        shared = 3 - axis - other  # the axis that runs along both
        spectrum = self._spectra[shared]
        padded, size = spectrum.shape[1], self._shape[shared]
        spectrum = self._weights[:, None] * spectrum[:, : padded // 2 + 1]
        for side, source in itertools.product((LOW, HIGH), repeat=2):
            charge = charges[other, source].transpose(other, axis, shared)[0]
            terms = self._from_boundary(axis, side) @ charge
            terms = fft.irfft(spectrum * fft.rfft(terms, padded), padded)[:, :size]
            boundary = field[axis, side].transpose(axis, other, shared)[0]
            boundary += self._from_boundary(other, source).T @ terms

    def _from_boundary(self, axis: int, side: int) -> np.ndarray:
        """Return the heat kernel between a boundary and each point of its axis, at each time."""
        inner = self._kernels[axis][:, 1:-1]
        return inner if side == LOW else inner[:, ::-1].copy()


def _heat_kernel(farthest: int, variances: np.ndarray) -> np.ndarray:
    """Return the chance that a random walk of each variance is 0, 1, ... steps from its start."""
    steps, is_late = np.arange(farthest + 1), variances > 1e8  # where `ive` loses its digits
    early, late = variances[~is_late, None], variances[is_late, None]
    normal = np.exp((0.25 - steps**2) / (2 * late)) / np.sqrt(2 * np.pi * late)
    return np.concatenate([special.ive(steps, early), normal])


def _spectrum(kernel: np.ndarray) -> np.ndarray:
    """Return the spectrum of each even kernel, padded so that a convolution does not wrap."""
    ring = np.zeros((len(kernel), fft.next_fast_len(2 * kernel.shape[1] - 1, real=True)))
    steps = np.arange(kernel.shape[1])
    ring[:, steps] = ring[:, -steps] = kernel
    return fft.fft(ring).real.copy()


def _sine_transform(array: np.ndarray, axis: int) -> np.ndarray:
    """Return the orthonormal sine transform along an axis, which is its own inverse."""
    if (size := array.shape[axis]) > _DENSE_SIDE:
        return fft.dst(array, 1, axis=axis, norm="ortho", workers=get_threads())
    return _product(fft.dst(np.eye(size), 1, norm="ortho"), array, axis)


def _product(matrix: np.ndarray, array: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix along an axis, with no transposed copy."""
    before, size, after = array.shape[:axis], array.shape[axis], array.shape[axis + 1 :]
    if math.prod(after) == 1:
        result = array.reshape(-1, size) @ matrix.T
    else:
        result = matrix @ array.reshape(math.prod(before), size, -1)
    return result.reshape(*before, len(matrix), *after)
