"""A symmetric matrix of 3, 5 or 7 points, as conductances between cells and diagonal terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..stored_stencil import StoredStencil

Array = np.ndarray

_LINES = 31  # along each axis, that judge the widths
_STRETCH = 3  # of the widest cell over the thinnest; less may be the medium's own doing


class Network(NamedTuple):
    """Each cell has a conductance to the next along each axis, and a diagonal term."""

    faces: Sequence[Array]
    diagonal_term: Array
    periodic: Sequence[bool]

    @classmethod
    def of(cls, stencil: StoredStencil) -> Network:
        faces = [np.broadcast_to(0.0, stencil.shape)] * len(stencil.shape)
        for offset, weights in zip(stencil.offsets, stencil.fields, strict=False):
            faces[offset.index(1)] = weights
        return cls(faces, stencil.diagonal_term, stencil.periodic)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.diagonal_term.shape

    def line(self, values: Any, axis: int) -> Array:
        """Return the values along an axis, through the middle of the grid."""
        index = [slice(None) if a == axis else size // 2 for a, size in enumerate(self.shape)]
        return np.broadcast_to(values, self.shape)[tuple(index)]

    def likely_widths(self, axis: int) -> Array | float:
        """Return the widths that the cells seem to have along an axis, or 1 if they seem even.

        A cell's faces across other axes grow with its width, and those across this one shrink. So
        the ratio is the squared width, whatever k is, and most lines of cells agree on it.
        """
        if len(self.shape) == 1 or self.shape[axis] < 3:
            return 1.0
        random, other = np.random.default_rng(0), max(set(range(len(self.shape))) - {axis})
        lines = tuple(
            random.integers(n, size=_LINES) for a, n in enumerate(self.shape) if a != axis
        )
        along, across = (np.moveaxis(self.faces[a], axis, -1)[lines] for a in (axis, other))
        with np.errstate(all="ignore"):
            logs = np.log(across / np.maximum(along, np.roll(along, 1, axis=1))) / 2
        logs[~np.isfinite(logs)] = np.nan
        logs -= _quartiles(logs.T)[1][:, None]
        lower, median, upper = _quartiles(logs)
        known = np.flatnonzero(np.isfinite(median))
        if not len(known) or lower[known].max() - upper[known].min() < np.log(_STRETCH):
            return 1.0
        return np.exp(np.interp(np.arange(len(median)), known, median[known]).clip(-20, 20))


def _quartiles(values: Array) -> Array:
    """Return each column's quartiles, leaving out NaN. `np.nanquantile` loops in Python."""
    counts = np.isfinite(values).sum(axis=0)
    return np.take_along_axis(np.sort(values, axis=0), np.outer([1, 2, 3], counts) // 4, axis=0)
