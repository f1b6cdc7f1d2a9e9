"""The order in which a medium's levels store its axes, whichever way the caller's array is turned.

Rows should be long, since they fill the vectors. Lines across thin layers stream only if they lie
within a plane, so that axis goes in the middle.
"""

from ...equations.lattice import Lattice
from ...mesh.decomposition import without
from .. import thresholds
from ..grid.pairing import sample_of


def in_best_order(lattice: Lattice) -> Lattice:
    """Return the lattice, turned unless its axes are too alike to repay the copies."""
    shape, axes = lattice.grid.shape, list(range(lattice.grid.ndim))
    if len(shape) == 1 or lattice.grid.size < thresholds.GRID_CELLS:
        return lattice
    has_short_rows = shape[-1] < min(thresholds.SHORT_ROW, max(shape) / thresholds.UNLIKE_AXES)
    if len(shape) == 2:
        return lattice.turned([1, 0]) if has_short_rows else lattice
    middle = sample_of(lattice)[0].flat_axis()
    if middle is not None and max(without(shape, middle)) < thresholds.LINES_IN_A_ROW:
        middle = None
    if middle is None and thresholds.UNLIKE_AXES * min(shape) > max(shape):
        return lattice
    axes.remove(middle := shape.index(min(shape)) if middle is None else middle)
    first, last = axes[::-1] if shape[axes[0]] > thresholds.LONGER_ROW * shape[axes[1]] else axes
    return lattice if first < middle < last else lattice.turned([first, middle, last])
