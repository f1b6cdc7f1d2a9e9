"""The cycle of one scalar problem, between fields of a `Halo`."""

import numpy as np

from ...multigrid.cycles import cycle
from ...multigrid.method import Request
from ...multigrid.operator import Workspace
from ...runtime.vectors import Field
from ..medium import MediumBackend
from .lattices import HaloLattice

_LINEAR = Request(accel="cg", sharpen=False, precision="double")  # and symmetric to rounding


class ScalarCycle:
    """It keeps no field of its finest level between calls, so that all cycles share a few."""

    def __init__(self, lattice: HaloLattice) -> None:
        backend, self._halo, self._work = MediumBackend(lattice, _LINEAR), lattice.halo, Workspace()
        self.level, self._kind = backend.finest, backend.method.cycle
        lattice.forget_coefficients()

    def solve(self, rhs: Field, out: Field) -> Field:
        """Write one cycle's correction into the cells of `out`, whose halo stays as it is."""
        level, cells = self.level, self._halo.cells(out)
        x = cycle(level, self._work, level.space.pack(self._halo.cells(rhs)), None, self._kind)
        array = level.space.unpack(x)
        self._halo.grid.each_block(lambda planes: np.copyto(cells[planes], array[planes]))
        self._work.release_iterates(level)
        return out
