"""A small medium, factored once by LAPACK's banded Cholesky, so that it compiles nothing."""

import functools

import numpy as np

from ...equations.lattice import Lattice
from ...mesh.decomposition import Slabs
from ...multigrid.arithmetic import UNCOMPILED
from ...multigrid.level import Matrix
from ...multigrid.null_space import NodeRegions
from ...runtime.vectors import Field
from .. import thresholds
from ..medium import CellList, MediumLevel
from .sparse import pins


class BandedLevel(MediumLevel):
    """The only level of a small medium, with its cells in reverse Cuthill-McKee order."""

    layout, arithmetic = "factors", UNCOMPILED

    def __init__(self, lattice: Lattice, reason: str) -> None:
        from scipy.sparse import csgraph, csr_matrix

        couplings, size = lattice.couplings(lattice.grid.all_planes), lattice.grid.size
        self._weights, *ends = lattice.edges_in(couplings)
        graph = csr_matrix((self._weights, ends), (size, size))
        order = csgraph.reverse_cuthill_mckee(graph).astype(np.intp)
        cells = order if lattice.free is None else order[lattice.free.take(order)]
        super().__init__(Slabs.whole(len(cells)), 1, None, reason)
        self.lattice, self.space, numbers = lattice, CellList(lattice, cells), np.empty_like(order)
        numbers[cells] = np.arange(len(cells))
        self._first, self._second = np.sort(numbers[ends], axis=0)
        self._diagonal_term = self.space.pack(couplings.diagonal_term)
        self._diagonal = self.space.pack(couplings.diagonal())
        labels = csgraph.connected_components(graph, directed=False)[1]
        self._labels = np.unique(labels[cells], return_inverse=True)[1]
        self.bandwidth = int(np.max(self._second - self._first, initial=0))

    def describe_unknowns(self) -> str:
        return f"{self.size:,} cells as a band of width {self.bandwidth}"

    def regions(self) -> NodeRegions:
        return NodeRegions(self._labels, np.bincount(self._labels, self._diagonal_term) == 0)

    def loses_weak_edges(self) -> bool:
        """Return whether a pivot is mere rounding, which shows in Skeel's condition number."""
        if self._factor is None:
            return True
        return not self.solve_exactly(self._diagonal).max() < thresholds.FACTOR_CONDITION

    @functools.cached_property
    def least_eigenvalue(self) -> float:  # type: ignore[override]
        return 1 / float(self.solve_exactly(np.ones(self.size)).max())

    def solve_exactly(self, rhs: Field) -> Field:
        from scipy.linalg import lapack

        return lapack.dpbtrs(self._factor, rhs, lower=True)[0]

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        """Take differences first, so that refinement finds what the factors' diagonal has lost."""
        with np.errstate(all="ignore"):  # the stopping rule reports an overflow
            drops = x.take(self._first) - x.take(self._second)
            np.subtract(rhs, self._diagonal_term * x, out=out)
            out -= self._outflows @ drops
            return out

    def apply(self, x: Field, out: Field) -> Field:
        return np.negative(self.residual(np.zeros(x.size), x, out), out=out)

    @functools.cached_property
    def _outflows(self) -> Matrix:
        """The matrix from the differences along the edges to what leaves each cell."""
        from scipy.sparse import csr_matrix

        cells, edges = np.append(self._first, self._second), np.arange(len(self._weights))
        signed = np.append(self._weights, -self._weights)
        return csr_matrix((signed, (cells, np.tile(edges, 2))), (self.size, len(edges)))

    @functools.cached_property
    def _factor(self) -> np.ndarray | None:
        from scipy.linalg import lapack

        band = np.zeros((self.bandwidth + 1, self.size), order="F")
        np.subtract.at(band, (self._second - self._first, self._first), self._weights)
        band[0] = self._diagonal + pins(self._diagonal, self.regions())
        factor, failure = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
        return None if failure else factor
