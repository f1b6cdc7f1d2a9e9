"""A cycle for one scalar problem, on whichever levels its plan picks."""

import numpy as np

from ...equations.lattice import Lattice
from ...multigrid.cycles import cycle
from ...multigrid.method import Request
from ...multigrid.operator import Workspace
from ...runtime import buffers
from ...runtime.loops import parallel_loop
from ...runtime.vectors import Field
from ..medium import MediumBackend


class ScalarBlock:
    """One block of the preconditioner. It maps fields over the sites to those of its levels.

    `numbers` gives each point's site, and `size` is the length of a field over the sites.
    """

    def __init__(self, lattice: Lattice, numbers: np.ndarray, size: int, request: Request) -> None:
        self.backend = MediumBackend(lattice, request)
        self.level, self._work = self.backend.finest, Workspace()
        self._sites = self.backend.pack(numbers).astype(np.int32)
        self._entries = np.zeros(size, np.int32)
        _invert.run(len(self._sites), self._sites, self._entries)
        self._sites -= 1
        self._entries -= 1
        self._rhs = buffers.empty(len(self._sites), self.level.precision)

    def packed(self, field: Field, out: Field) -> Field:
        """Write a field over the sites into one of the level."""
        _pick.run(len(out), field[1:], self._sites, 1.0, out)
        return out

    def unpacked(self, field: Field, out: Field, factor: float = 1.0) -> Field:
        _pick.run(len(out), field, self._entries, factor, out)
        return out

    def cycle(self, rhs: Field) -> Field:
        """Run one cycle on a field of the level. The result lasts until the next call."""
        return cycle(self.level, self._work, rhs, None, self.backend.method.cycle)

    def solve(self, rhs: Field, out: Field) -> Field:
        """Run one cycle on a field over the sites."""
        x = self.packed(rhs, self._rhs)
        if self.level.peak(x):  # at the start, all but one block is at rest
            x = self.cycle(x)
        return self.unpacked(x, out, 1 / self.level.scale)


@parallel_loop
def _invert(sites: np.ndarray, entries: np.ndarray, start: int, stop: int) -> None:
    for entry in range(start, stop):
        if sites[entry]:
            entries[sites[entry]] = entry + 1


@parallel_loop
def _pick(x: Field, indices: np.ndarray, factor: float, out: Field, start: int, stop: int) -> None:
    """Gather the entries of x, times a factor. An index of -1 gives zero."""
    for k in range(np.uint64(start), np.uint64(stop)):
        out[k] = factor * (indices[k] >= 0) * x[np.uint32(max(indices[k], 0))] if len(x) else 0.0
