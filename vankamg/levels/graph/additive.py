"""The finest level's additive smoothers: true Vanka with each patch's own inverse, and Jacobi."""

import functools
from collections.abc import Callable

import numpy as np

from ... import patches
from ...runtime.vectors import Field, shifted
from ...smoothers import RedBlack, Smoother, Vanka
from .cells import Cells
from .operator import Operator

Update = Callable[[Field, Field], None]


class Additive:
    """`x += omega M r`. A red-black sweep is two of these."""

    def __init__(self, smoother: Smoother, omega: float, cells: Cells, operator: Operator) -> None:
        self._operator = operator
        self._updates: list[Update]
        if isinstance(smoother, Vanka):
            self._updates = [
                functools.partial(patches.add_product, *_vanka(smoother, cells, operator), omega)
            ]
            return
        diagonal = operator.diagonal()
        scales = [omega / np.where(diagonal > 0, diagonal, np.inf)]
        if isinstance(smoother, RedBlack):
            parity = (
                sum(np.unravel_index(cells.places, cells.grid.local_shape), cells.grid.slabs.first)
                % 2
            )
            scales = [scales[0] * (parity == colour) for colour in (0, 1)]
        self._updates = [functools.partial(_add_scaled, scale) for scale in scales]

    def start(self, rhs: Field, x: Field, residual: Field) -> None:
        """One pre-sweep from zero into x, and its residual, which may overwrite rhs."""
        current = rhs = rhs.copy()
        x.fill(0.0)
        for update in self._updates:
            update(current, x)
            current = self._operator.residual(rhs, x, residual)

    def improve(self, rhs: Field, x: Field, out: Field) -> None:
        """One post-sweep from x into out. It overwrites x."""
        shifted(out, x)
        for update in reversed(self._updates):
            update(self._operator.residual(rhs, out, x), out)


def _add_scaled(scale: Field, residual: Field, x: Field) -> None:
    x += scale * residual


def _vanka(
    smoother: Vanka, cells: Cells, operator: Operator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """M in CSR form. Patches overhang walls, solids and other ranks, so all weights are equal."""
    grid = cells.grid
    offsets = np.array(smoother.offsets(grid.ndim))
    whole = np.array(grid.local_shape) == grid.shape
    wraps = whole & [axis.periodic for axis in grid.axes] & (np.ptp(offsets, axis=0) < grid.shape)
    members = patches.grid_patches(grid.local_shape, offsets, cells.places, wraps)
    scale = np.full(len(cells.places), len(offsets) ** -0.5)
    return patches.assemble(*_off_diagonal(operator), *members, scale, diagonal=operator.diagonal())


def _off_diagonal(operator: Operator) -> tuple[np.ndarray, np.ndarray, Field]:
    links, count = operator.links(), operator.slabs.count
    links = links.where((links.columns >= 0) & (links.columns < count))
    order = np.argsort(links.rows, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(links.rows, minlength=count)))
    return starts, links.columns[order].astype(np.int32), -links.weights[order]
