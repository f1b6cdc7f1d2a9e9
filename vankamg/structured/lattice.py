"""A coarse level's system, kept in float64 arrays."""

import functools

import numpy as np

from ..problem.grid import Grid, Neighbours
from ..problem.lattice import Couplings, Lattice


class StoredLattice(Lattice):
    """`links` holds each cell's link to the one before it along each axis. `widths` counts, per
    axis, the finest cells that each of ours spans."""

    def __init__(
        self, grid: Grid, links: list[np.ndarray], sink: np.ndarray, widths: list[np.ndarray]
    ) -> None:
        self.grid, self.widths, self._sink = grid, widths, sink
        self._links = [Neighbours(grid, link) for link in links]

    @functools.cached_property
    def free(self) -> np.ndarray:  # type: ignore[override]
        return self.couplings(self.grid.all_planes).diagonal() > 0

    def couplings(self, planes: slice) -> Couplings:
        links = [
            np.concatenate(link.around(planes, a)[1:], a) for a, link in enumerate(self._links)
        ]
        return Couplings(links, self._sink[planes].copy())
