"""Symmetric systems on a grid, and the nearest-neighbour form that multigrid is built from."""

from __future__ import annotations

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..mesh.grid import ABOVE, BELOW, Grid, Neighbours, Values, layer
from ..runtime import buffers
from ..runtime.vectors import Field, narrow
from .faces import add_outflow, add_outflow_in_numpy

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

_SMALL = 10_000  # cells; on so few, kernels would never repay their compilation

Anchors = Iterator[tuple[tuple[np.ndarray, ...], np.ndarray]]  # indices of cells, and conductances


class Couplings(NamedTuple):
    """The operator `(A u)_i = d_i u_i + sum_j c_ij (u_i - u_j)` on a run of planes.

    The face conductances c have one array per axis, with `n + 1` entries along it. One is zero
    unless it joins two free cells. Whatever anchors a cell is in its diagonal term d.
    """

    conductances: list[np.ndarray]
    diagonal_term: np.ndarray

    def diagonal(self) -> np.ndarray:
        """Return the diagonal of A."""
        total = self.diagonal_term.copy()
        for axis, faces in enumerate(self.conductances):
            total += faces[layer(axis, BELOW)] + faces[layer(axis, ABOVE)]
        return total


class Material(NamedTuple):
    """The face conductance between any two free cells along each axis, and the shift of all."""

    conductances: list[float]
    shift: float


class GridSystem(ABC):
    """A symmetric linear system with an unknown in each free cell of a grid."""

    grid: Grid
    free: np.ndarray | None  # the cells that are unknowns, or None if all are
    dtype: type = np.float64

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        """Return the cells' open volumes, as an array that broadcasts to the grid."""
        return np.ones((1,) * self.grid.ndim)

    @functools.cached_property
    def has_whole_cells(self) -> bool:
        """Return whether every volume, on every rank, is one."""
        return True

    @functools.cached_property
    def free_count(self) -> int:
        free = self.free
        return self.grid.size if free is None else self.grid.comm.total(np.count_nonzero(free))

    def diagonal_terms(self, planes: slice) -> Values:
        """Return what the shift adds to the diagonal."""
        return 0.0

    @abstractmethod
    def matrix(self) -> csr_matrix:
        """Return A for all cells in C order. Those that are not free have a row of the identity."""

    def _assemble(self, diagonal: np.ndarray, edges: Sequence[np.ndarray]) -> csr_matrix:
        """Return `matrix()` from its diagonal, and each edge's conductance and two cells."""
        from scipy.sparse import csr_matrix

        (weights, one, other), cells = edges, np.arange(self.grid.size)
        if self.free is not None:
            diagonal[~self.free] = 1.0
        entries = (-weights, one, other), (-weights, other, one), (diagonal.ravel(), cells, cells)
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_matrix((values, (rows, columns)), shape=(cells.size, cells.size))


class Lattice(GridSystem):
    """A system in which a cell is coupled only to those that share a face with it."""

    @abstractmethod
    def couplings(self, planes: slice) -> Couplings:
        """Return new arrays in double precision. Threads may ask for different planes at once."""

    def write_couplings(self, flat: Field, views: Couplings, factor: float) -> None:
        """Write `factor` times all couplings into views of `flat`. A view may be None."""
        least = np.finfo(flat.dtype).tiny  # a face that underflowed would cut a region loose

        def write(planes: slice) -> None:
            faces, diagonal_term = self.couplings(planes)
            pairs = zip(
                [*views.conductances, views.diagonal_term], [*faces, diagonal_term], strict=True
            )
            for view, values in pairs:
                if view is not None:
                    scaled = np.maximum(factor * values, least)
                    view[planes.start :][: len(values)] = np.where(values > 0, scaled, 0.0)

        self.grid.each_block(write)

    def turned(self, order: Sequence[int]) -> Lattice:
        """Return the same operator with its axes in another order, or itself if it cannot turn."""
        return self

    @functools.cached_property
    def order(self) -> tuple[int, ...]:
        """The caller's number for each of its axes. Unless it has been turned, they rise."""
        return tuple(range(self.grid.ndim))

    @property
    def is_turned(self) -> bool:
        return list(self.order) != sorted(self.order)

    @property
    def is_small(self) -> bool:
        """Return whether its equations are formed by NumPy alone."""
        return self.grid.size <= _SMALL

    def material(self) -> Material | None:
        """Return the material of the free cells, or None if they are not all of one."""
        return None

    def anchoring_faces(self) -> Anchors:
        """Yield the conductances from free cells to boundaries and fixed cells. Cells may recur."""

        def in_block(planes: slice) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
            diagonal_term = self.couplings(planes).diagonal_term
            shift = self.diagonal_terms(planes)
            places = np.flatnonzero(diagonal_term > shift)
            first, *others = cells = np.unravel_index(places, diagonal_term.shape)
            excess = diagonal_term[cells] - np.broadcast_to(shift, diagonal_term.shape)[cells]
            return (first + planes.start, *others), excess

        yield from self.grid.each_block(in_block)

    def outflow(self, u: Neighbours, planes: slice, out: np.ndarray | None = None) -> np.ndarray:
        """Return A u in a run of planes."""
        (conductances, diagonal_term), inner = self._terms(planes), u.array[planes]
        out = buffers.empty(inner.shape, self.dtype) if out is None else out
        add = add_outflow_in_numpy if self.is_small else add_outflow
        with np.errstate(all="ignore"):  # as kernels are; the convergence test reports an overflow
            np.multiply(diagonal_term, inner, out=out, dtype=self.dtype)
            for axis, faces in enumerate(conductances):
                add(faces, u.around(planes, axis), axis, out)
        return out

    def residual_into(self, rhs: Field, u: Field | None, out: Field, factor: float) -> float:
        """Set `out = factor (rhs - A u)`, worked out in double precision. Return `|rhs - A u|`.

        The fields have an entry for every cell, which is zero unless the cell is free.
        """
        grid = self.grid
        b, result = rhs.reshape(grid.local_shape), out.reshape(grid.local_shape)
        potential = None if u is None else Neighbours(grid, u.reshape(grid.local_shape))

        def in_block(planes: slice) -> float:
            outflow = None if potential is None else self._free_outflow(potential, planes).ravel()
            return narrow(b[planes].reshape(-1), outflow, factor, result[planes].reshape(-1))

        return math.sqrt(grid.comm.total(sum(grid.each_block(in_block), 0.0)))

    def matrix(self) -> csr_matrix:
        couplings = self.couplings(self.grid.all_planes)
        return self._assemble(couplings.diagonal(), self.edges_in(couplings))

    def edges_in(self, couplings: Couplings) -> list[np.ndarray]:
        """Return a whole grid's nonzero face conductances, and the flat indices of their cells."""
        grid, found = self.grid, []
        cells = Neighbours(grid, np.arange(grid.size).reshape(grid.shape))
        for axis, faces in enumerate(couplings.conductances):
            # Take each face once: round a periodic axis, the first is also the last.
            each = [a[layer(axis, BELOW)] for a in (faces, *cells.sides(grid.all_planes, axis))]
            found.append([array[each[0] != 0] for array in each])
        return list(map(np.concatenate, zip(*found, strict=True)))

    def _terms(self, planes: slice) -> tuple[Iterable[np.ndarray], Values]:
        """Return the face conductances and the diagonal term that `outflow` applies."""
        return self.couplings(planes)

    def _free_outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        return self.outflow(u, planes)
