"""A coarse level's system, kept in float64 arrays."""

import functools
from typing import NamedTuple

import numpy as np

from ...problem.grid import Grid, Neighbours
from ...problem.lattice import Couplings, Lattice
from ...runtime import buffers


class Span(NamedTuple):
    """Along an axis, how many of the finest cells a whole cell of a level spans, and all do."""

    width: int
    length: int

    @property
    def has_thin_end(self) -> bool:
        """Whether odd sizes have left the last cell at most half as wide as the others."""
        return 0 < self.length % self.width <= self.width / 2

    def widths(self, cells: np.ndarray) -> np.ndarray:
        return np.minimum(self.length - cells * self.width, self.width)


class StoredLattice(Lattice):
    """`links` holds each cell's link to the one before it along each axis."""

    def __init__(
        self, grid: Grid, links: list[np.ndarray], sink: np.ndarray, spans: list[Span]
    ) -> None:
        self.grid, self.spans, self._sink = grid, spans, sink
        self._links = [Neighbours(grid, link) for link in links]

    @functools.cached_property
    def free(self) -> np.ndarray:  # type: ignore[override]
        return self.couplings(self.grid.all_planes).diagonal() > 0

    def couplings(self, planes: slice) -> Couplings:
        sink, links = buffers.empty(self._sink[planes].shape), []
        sink[...] = self._sink[planes]
        for axis, below in enumerate(self._links):
            faces = buffers.empty([size + (a == axis) for a, size in enumerate(sink.shape)])
            links.append(np.concatenate(below.around(planes, axis)[1:], axis, out=faces))
        return Couplings(links, sink)
