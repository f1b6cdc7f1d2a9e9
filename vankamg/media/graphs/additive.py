"""The finest level's additive smoothers: true Vanka with each patch's own inverse, and Jacobi."""

import functools
from collections.abc import Callable

import numpy as np

from ... import patches
from ...runtime.jit import kernel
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
    members = _list_patches(
        cells.numbers().ravel() - 1, cells.places, np.array(grid.local_shape), wraps, offsets
    )
    scale = np.full(len(cells.places), len(offsets) ** -0.5)
    return patches.assemble(*_off_diagonal(operator), *members, scale, diagonal=operator.diagonal())


def _off_diagonal(operator: Operator) -> tuple[np.ndarray, np.ndarray, Field]:
    links, count = operator.links(), operator.slabs.count
    links = links.where((links.columns >= 0) & (links.columns < count))
    order = np.argsort(links.rows, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(links.rows, minlength=count)))
    return starts, links.columns[order].astype(np.int32), -links.weights[order]


@kernel
def _list_patches(
    numbers: np.ndarray,
    places: np.ndarray,
    shape: np.ndarray,
    wraps: np.ndarray,
    offsets: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The starts and members of every patch that holds a node. Its first member lists it."""
    size, ndim = offsets.shape
    starts, members = (
        np.zeros(size * len(places) + 1, np.int64),
        np.empty(size * len(places) + size, np.int32),
    )
    position, count, filled = np.empty(ndim, np.int64), 0, 0
    for node in range(len(places)):
        rest = places[node]
        for axis in range(ndim - 1, -1, -1):
            rest, position[axis] = divmod(rest, shape[axis])
        for role in range(size):
            end = filled
            for other in range(size):
                cell, inside = 0, True
                for axis in range(ndim):
                    index = position[axis] + offsets[other, axis] - offsets[role, axis]
                    index = index % shape[axis] if wraps[axis] else index
                    inside &= 0 <= index < shape[axis]
                    cell = cell * shape[axis] + index
                if inside and numbers[cell] >= 0:
                    if other < role:
                        break
                    members[end] = numbers[cell]
                    end += 1
            if end > filled:
                count += 1
                starts[count] = filled = end
    return starts[: count + 1].copy(), members[:filled]
