"""A small medium, factored once by LAPACK's banded Cholesky, so that it compiles nothing."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Slabs
from ...multigrid.arithmetic import UNCOMPILED
from ...runtime.vectors import Field
from .. import thresholds
from ..tier import PlannedLevel, Regions, Tier

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix


class FactorTier(Tier):
    """Its fields hold the free cells, in an order that keeps the band narrow."""

    layout = "factors"

    def __init__(self, lattice: Lattice) -> None:
        from scipy import sparse
        from scipy.sparse import csgraph

        self.lattice, size = lattice, lattice.grid.size
        couplings = lattice.couplings(lattice.grid.all_planes)
        weights, *ends = lattice.edges_in(couplings)
        graph = sparse.csr_matrix((weights, ends), (size, size))
        order = csgraph.reverse_cuthill_mckee(graph).astype(np.intp)
        self._cells = order if lattice.free is None else order[lattice.free.take(order)]
        count, numbers = len(self._cells), np.empty(size, np.intp)
        numbers[self._cells] = np.arange(count)
        self.slabs, self._weights = Slabs.whole(count), weights
        self._first, self._second = np.sort(numbers[ends], axis=0)
        self._diagonal_term, self._diagonal = (
            self.pack(couplings.diagonal_term),
            self.pack(couplings.diagonal()),
        )
        labels = csgraph.connected_components(graph, directed=False)[1]
        self._regions = np.unique(labels[self._cells], return_inverse=True)[1]
        self.bandwidth = int(np.max(self._second - self._first, initial=0))

    def regions(self) -> Regions:
        return self._regions, np.bincount(self._regions, self._diagonal_term) == 0

    @property
    def loses_weak_links(self) -> bool:
        """A pivot is then mere rounding, which shows in Skeel's condition number."""
        if self._factor is None:
            return True
        return not self.solve(self._diagonal).max() < thresholds.FACTOR_CONDITION

    def solve(self, rhs: Field) -> Field:
        from scipy.linalg import lapack

        return lapack.dpbtrs(self._factor, rhs, lower=True)[0]

    def pack(self, array: np.ndarray) -> Field:
        return array.take(self._cells).astype(np.float64, copy=False)

    def unpack(self, field: Field) -> np.ndarray:
        array = np.zeros(self.lattice.grid.size)
        array[self._cells] = field
        return array.reshape(self.lattice.grid.shape)

    def places(self, unknowns: np.ndarray) -> np.ndarray:
        return self._cells.take(unknowns)

    def residual(self, rhs: Field, u: Field, out: Field) -> Field:
        """Differences come first, so refinement finds what the factors' diagonal has lost."""
        with np.errstate(all="ignore"):  # the stopping rule reports an overflow
            flows = u.take(self._first) - u.take(self._second)
            np.subtract(rhs, self._diagonal_term * u, out=out)
            out -= self._outflows @ flows
            return out

    @functools.cached_property
    def _outflows(self) -> csr_matrix:
        """From the drops along the links to what leaves each cell."""
        from scipy.sparse import csr_matrix

        cells, links = np.append(self._first, self._second), np.arange(len(self._weights))
        signed = np.append(self._weights, -self._weights)
        return csr_matrix((signed, (cells, np.tile(links, 2))), (self.size, len(links)))

    @functools.cached_property
    def _factor(self) -> np.ndarray | None:
        """Tying the stiffest cell of a floating region to the ground changes no balanced answer."""
        from scipy.linalg import lapack

        band = np.zeros((self.bandwidth + 1, self.size), order="F")
        np.subtract.at(band, (self._second - self._first, self._first), self._weights)
        band[0], (regions, is_singular) = self._diagonal, self.regions()
        if is_singular.any():
            order = np.lexsort((-self._diagonal, regions))
            pins = order[np.unique(regions[order], return_index=True)[1][is_singular]]
            band[0, pins] = np.where(band[0, pins] > 0, 2 * band[0, pins], 1.0)
        factor, failure = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        return None if failure else factor

    def __str__(self) -> str:
        return f"{self.size:,} cells as a band of width {self.bandwidth}"


class FactorLevel(PlannedLevel[FactorTier]):
    arithmetic = UNCOMPILED

    @functools.cached_property
    def least_eigenvalue(self) -> float:  # type: ignore[override]
        return 1 / float(self.tier.solve(np.ones(self.size)).max())

    def solve_exactly(self, rhs: Field) -> Field:
        return self.tier.solve(rhs)

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        return self.tier.residual(rhs, x, out)

    def apply(self, x: Field, out: Field) -> Field:
        return np.negative(self.residual(np.zeros(x.size), x, out), out=out)

    def matrix(self) -> csr_matrix:
        return self.tier.lattice.matrix()
