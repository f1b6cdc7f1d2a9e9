"""A symmetric system on a grid, in the form that the back ends for media are built from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .grid import ABOVE, BELOW, Grid, Neighbours, layer

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class Couplings(NamedTuple):
    """`(A u)_i = sink_i u_i + sum_j link_ij (u_i - u_j)` on a run of planes.

    `links` has one array per axis, with an entry for each of the `n + 1` faces along it. A link
    is zero unless it joins two free cells; whatever holds a cell is in its sink.
    """

    links: list[np.ndarray]
    sink: np.ndarray

    def diagonal(self) -> np.ndarray:
        total = self.sink.copy()
        for axis, link in enumerate(self.links):
            total += link[layer(axis, BELOW)] + link[layer(axis, ABOVE)]
        return total


class Lattice(ABC):
    grid: Grid
    free: np.ndarray | None  # the cells that are unknowns, or None if all are

    @abstractmethod
    def couplings(self, planes: slice) -> Couplings:
        """New float64 arrays. Threads may ask for different planes at once."""

    def matrix(self) -> csr_matrix:
        """For all cells in C order. Those that are not free have a row of the identity."""
        from scipy.sparse import csr_matrix

        grid = self.grid
        couplings = self.couplings(grid.all_planes)
        diagonal = couplings.diagonal()
        cells = Neighbours(grid, np.arange(grid.size).reshape(grid.shape))
        entries = []
        for axis, link in enumerate(couplings.links):
            # Each link once: round a periodic axis, the first face is also the last.
            weights, below, above = (
                faces[layer(axis, BELOW)] for faces in (link, *cells.sides(grid.all_planes, axis))
            )
            weights, below, above = (part[weights > 0] for part in (weights, below, above))
            entries += [(-weights, below, above), (-weights, above, below)]
        if self.free is not None:
            diagonal[~self.free] = 1.0
        entries.append((diagonal.ravel(), cells.array.ravel(), cells.array.ravel()))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_matrix((values, (rows, columns)), shape=(grid.size, grid.size))
