"""A symmetric system on a grid, in the form that the back end for media is built from."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..mesh.grid import ABOVE, BELOW, Grid, Neighbours, Values, layer
from ..runtime.vectors import Field, narrow
from .faces import add_outflow

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_SMALL = 10_000  # cells; on so few, kernels would never repay their compilation


class Couplings(NamedTuple):
    """`(A u)_i = sink_i u_i + sum_j link_ij (u_i - u_j)` on a run of planes.

    `links` has one array per axis, with an entry for each of the `n + 1` faces along it. A link
    is zero unless it joins two free cells; whatever holds a cell is in its sink.
    """

    conductances: list[np.ndarray]
    diagonal_term: np.ndarray

    def diagonal(self) -> np.ndarray:
        total = self.diagonal_term.copy()
        for axis, link in enumerate(self.conductances):
            total += link[layer(axis, BELOW)] + link[layer(axis, ABOVE)]
        return total


class Material(NamedTuple):
    """The link between any two free cells along each axis, and the sink that every one has."""

    conductances: list[float]
    shift: float


Ties = Iterator[tuple[tuple[np.ndarray, ...], np.ndarray]]  # the indices of cells, and strengths


class Lattice(ABC):
    grid: Grid
    free: np.ndarray | None  # the cells that are unknowns, or None if all are

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        """As an array that broadcasts to the grid."""
        return np.ones((1,) * self.grid.ndim)

    @functools.cached_property
    def has_whole_cells(self) -> bool:
        """Whether every volume, on every rank, is one."""
        return True

    @property
    def is_small(self) -> bool:
        """Whether its equations are formed by NumPy alone."""
        return self.grid.size <= _SMALL

    @abstractmethod
    def couplings(self, planes: slice) -> Couplings:
        """New float64 arrays. Threads may ask for different planes at once."""

    @functools.cached_property
    def free_count(self) -> int:
        free = self.free
        return self.grid.size if free is None else self.grid.comm.total(np.count_nonzero(free))

    def material(self) -> Material | None:
        """None unless the free cells are all of one."""
        return None

    def ties(self) -> Ties:
        """What holds free cells, beyond the `material`'s shift. A cell may come again."""
        for planes in self.grid.blocks(self.grid.all_planes):
            diagonal_term = self.couplings(planes).diagonal_term - self.diagonal_terms(planes)
            first, *others = cells = np.nonzero(diagonal_term > 0)
            yield (first + planes.start, *others), diagonal_term[cells]

    def diagonal_terms(self, planes: slice) -> Values:
        """The part of the sinks that is no tie."""
        return 0.0

    def outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        """A u, in a run of planes."""
        links, out = self.couplings(planes)
        out *= u.array[planes]
        for axis, link in enumerate(links):
            add_outflow(link, u.around(planes, axis), axis, out)
        return out

    def residual_into(self, rhs: Field, u: Field | None, out: Field, factor: float) -> float:
        """out = factor (rhs - A u), worked out in double precision. Returns |rhs - A u|.

        The fields have an entry for every cell, which is zero unless the cell is free.
        """
        grid = self.grid
        b, result = rhs.reshape(grid.local_shape), out.reshape(grid.local_shape)
        potential = None if u is None else Neighbours(grid, u.reshape(grid.local_shape))

        def in_block(planes: slice) -> float:
            outflow = None if potential is None else self._free_outflow(potential, planes).ravel()
            return narrow(b[planes].reshape(-1), outflow, factor, result[planes].reshape(-1))

        return math.sqrt(grid.comm.total(sum(grid.each_block(in_block), 0.0)))

    def _free_outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        return self.outflow(u, planes)

    def matrix(self) -> csr_matrix:
        """For all cells in C order. Those that are not free have a row of the identity."""
        from scipy.sparse import csr_matrix

        grid = self.grid
        couplings = self.couplings(grid.all_planes)
        diagonal, (weights, below, above) = couplings.diagonal(), self.edges_in(couplings)
        if self.free is not None:
            diagonal[~self.free] = 1.0
        cells = np.arange(grid.size)
        entries = (
            (-weights, below, above),
            (-weights, above, below),
            (diagonal.ravel(), cells, cells),
        )
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_matrix((values, (rows, columns)), shape=(grid.size, grid.size))

    def edges_in(self, couplings: Couplings) -> list[np.ndarray]:
        """Of the whole grid: each link's weight, and the flat indices of its two cells."""
        grid, found = self.grid, []
        cells = Neighbours(grid, np.arange(grid.size).reshape(grid.shape))
        for axis, link in enumerate(couplings.conductances):
            # Each link once: round a periodic axis, the first face is also the last.
            parts = [
                each[layer(axis, BELOW)] for each in (link, *cells.sides(grid.all_planes, axis))
            ]
            found.append([part[parts[0] != 0] for part in parts])
        return list(map(np.concatenate, zip(*found, strict=True)))
