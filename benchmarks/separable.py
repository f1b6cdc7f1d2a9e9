"""Direct solves of `everyday`'s channel and cavity: transform all axes but one, and solve
tridiagonals along that. Each knows its problem's walls, and checks nothing.
"""

import numba
import numpy as np
from scipy import fft
from scipy.linalg import eigh_tridiagonal

import vankamg as vm


def channel(case):
    """Fourier modes along the two periodic axes."""
    f, spacing, workers = case.f, case.options["spacing"], vm.get_threads()
    modes = fft.rfftn(f, axes=(0, 2), workers=workers)
    along, across = (
        (2 * np.sin(np.pi * np.arange(modes.shape[axis]) / f.shape[axis]) / spacing[axis]) ** 2
        for axis in (0, 2)
    )
    shifts = np.add.outer(along, across).repeat(2, axis=1)  # for real and imaginary parts
    _tridiagonals(modes.view(float), shifts, *_stiffness(spacing[1], outlet=True), spacing[1])
    return fft.irfftn(modes, f.shape[::2], axes=(0, 2), workers=workers, overwrite_x=True)


def cavity(case):
    """The eigenvectors of the stretched axis 1."""
    heights, widths = case.options["spacing"]
    (diagonal, links), root = _stiffness(widths, outlet=True), np.sqrt(widths)
    shifts, vectors = eigh_tridiagonal(diagonal / widths, -links / (root[1:] * root[:-1]))
    modes = case.f @ (root[:, None] * vectors)
    _tridiagonals(modes[None], shifts[None], *_stiffness(heights, outlet=False), heights)
    return modes @ (vectors.T / root)


def _stiffness(widths, outlet):
    """The diagonal and links of an axis between insulated walls, or with u = 0 on the high one."""
    links = 2 / (widths[1:] + widths[:-1])
    return np.r_[0, links] + np.r_[links, 2 * outlet / widths[-1]], links


@numba.njit(error_model="numpy")
def _tridiagonals(x, shifts, diagonal, links, widths):
    """Thomas's algorithm, in place along axis 1 of x. `shifts` has one entry for each line."""
    planes, points, lanes = x.shape
    inverse_pivots = np.zeros((points, lanes))
    for plane in range(planes):
        for j in range(points):
            link = links[j - 1] if j else 0.0
            for k in range(lanes):
                pivot = diagonal[j] + shifts[plane, k] * widths[j]
                inverse_pivots[j, k] = 1 / (pivot - link * link * inverse_pivots[j - 1, k])
                source = x[plane, j, k] * widths[j] + link * x[plane, j - 1, k]
                x[plane, j, k] = source * inverse_pivots[j, k]
        for j in range(points - 2, -1, -1):
            for k in range(lanes):
                x[plane, j, k] += links[j] * inverse_pivots[j, k] * x[plane, j + 1, k]
