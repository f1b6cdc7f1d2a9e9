"""A small box, solved directly by NumPy alone, so that its first solve compiles nothing."""

import functools
import math

import numpy as np

from ...mesh.grid import HIGH, LOW, layer
from ...multigrid.arithmetic import UNCOMPILED
from ...runtime.vectors import Field
from .axes import row_sum
from .direct import suits_diagonalisation
from .grid import BoxGrid
from .level import BoxLevel

# Diagonalising costs four operations per unknown for each point along the sides. Up to these
# limits that beats cycles.
_SIDES, _UNKNOWNS = 640, 102_400
_STRIP_UNKNOWNS, _STRIP_CONDITION = 10_000, 1e11  # for sparse factors, which lose a weak anchor
_STIFF_BOUNDARY = 1e8  # times a face's conductance; a stiffer Robin side spoils the lowest modes


def is_small(grid: BoxGrid) -> bool:
    """Return whether a direct solve beats cycles, and keeps enough digits."""
    if not suits_diagonalisation(grid.axes):
        return grid.size <= _STRIP_UNKNOWNS and grid.condition_number < _STRIP_CONDITION
    is_cheap = sum(grid.shape) <= _SIDES and grid.size <= _UNKNOWNS
    return is_cheap and all(
        max(axis.boundary_diagonals) < _STIFF_BOUNDARY * axis.coupling for axis in grid.axes
    )


class SmallLevel(BoxLevel):
    """The only level of a small box. It forms residuals by NumPy, and not in a pass."""

    arithmetic = UNCOMPILED

    def apply(self, x: Field, out: Field) -> Field:
        return np.negative(self.residual(np.zeros(x.size), x, out), out=out)

    def residual(self, rhs: Field, x: Field, out: Field) -> Field:
        """Form the residual from differences, as the streamed stencil does."""
        with np.errstate(all="ignore"):  # the stopping rule reports an overflow
            whole = self._root.gather(x)
            if self._root.is_here:
                whole = self._inflow(whole)
            return np.add(rhs, self._root.scatter(whole), out=out)

    def _inflow(self, x: Field) -> Field:
        """Return -A x on the whole grid."""
        lines = [self.grid.axes[axis] for axis in self.grid.order]
        u = x.reshape([line.size for line in lines])
        inflow, flow = -self._row_sum * u, np.empty(u.shape)
        for axis, (line, ghosts) in enumerate(zip(lines, self._ghosts, strict=True)):
            if line.size == 1:
                continue
            # On flat arrays, since NumPy is slow on short rows.
            step = math.prod(u.shape[axis + 1 :])
            np.subtract(x[step:], x[:-step], out=flow.ravel()[:-step])
            flow[layer(axis, HIGH)] = 0.0
            flow *= line.coupling
            inflow += flow
            inflow.ravel()[step:] -= flow.ravel()[:-step]
            for side, mirror, sign, boundary in ghosts:
                end = u[layer(axis, side)]
                beyond = line.coupling * (sign * u[layer(axis, mirror)] - end)
                inflow[layer(axis, side)] += beyond - boundary * end if boundary else beyond
        return inflow.ravel()

    @functools.cached_property
    def _row_sum(self) -> float:
        return row_sum(self.grid.axes, self.grid.shift)

    @functools.cached_property
    def _ghosts(self) -> list[list[tuple]]:
        """For each axis and side: the side, the ghost's mirror and sign, and the Robin diagonal."""
        found = []
        for line in (self.grid.axes[axis] for axis in self.grid.order):
            mirrors, signs = line.reflect(np.array([-1, line.size]))
            found += [list(zip((LOW, HIGH), mirrors, signs, line.boundary_diagonals, strict=True))]
        return found
