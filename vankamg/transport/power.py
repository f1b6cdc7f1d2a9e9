"""The power that a potential dissipates: the sum of `conductance * drop^2` over the faces.

Under a unit drop it equals the flux. Unlike a flux through one plane, its error is second order:
the true potential makes it least, and any other exceeds that by the residual times u's error.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..equations.poisson.discretisation import Discretisation
from ..mesh.grid import BELOW, HIGH, LOW, Grid, Neighbours, layer
from ..runtime.jit import inlined, lean_kernel, read_only
from ..runtime.simd import lane_sum, lanes, load, spread

Array = np.ndarray


class Potential:
    """u under a unit drop along an axis.

    Beyond the low end it is higher by 1 than `Neighbours` says: than zero beyond a wall, or than
    the far end of a periodic axis.
    """

    def __init__(self, grid: Grid, u: Array, axis: int) -> None:
        self.u, self.axis, self._grid, self._cells = u, axis, grid, Neighbours(grid, u)

    def below(self, planes: slice, axis: int) -> tuple[Array, Array]:
        """The layer below a run of planes, and the planes, as lines for a kernel."""
        low, inner, _ = self._cells.around(planes, axis)
        return _lines(low + (LOW in self._ends(planes, axis)), axis), _lines(inner, axis)

    def drops(self, planes: slice) -> list[Array]:
        """Across the faces of each axis. A ring's first and last are one, and get the same bits."""
        each = [np.subtract(*self._cells.sides(planes, axis)) for axis in range(self._grid.ndim)]
        for side in self._ends(planes, self.axis):
            each[self.axis][layer(self.axis, side)] += (
                side == LOW or self._grid.axes[self.axis].periodic
            )
        return each

    def _ends(self, planes: slice, axis: int) -> list[int]:
        """The ends of the driven axis that are among these planes' faces across an axis."""
        first, size = self._grid.slabs.first, self._grid.shape[0]
        reached = {LOW: first + planes.start == 0, HIGH: first + planes.stop == size}
        return [side for side in reached if axis == self.axis and (axis or reached[side])]


def dissipation(equations: Discretisation, potentials: Sequence[Potential]) -> Array:
    """The symmetric matrix of the sums of `flow_i * drop_j`. Nothing is conjugated."""
    grid, count = equations.grid, len(potentials)

    def by_flows(planes: slice) -> Array:
        total: Array = np.zeros((count, count), equations.dtype)
        drops = [potential.drops(planes) for potential in potentials]
        for i in range(count):
            for axis, flows in enumerate(equations.flows(planes, drops[i])):
                # The last face is the next run's first, or the ring's.
                own = layer(axis, slice(None) if (axis, HIGH) in grid.boundaries(planes) else BELOW)
                total[i, i:] += [np.sum(flows[own] * each[axis][own]) for each in drops[i:]]
        return total

    def by_links(planes: slice) -> Array:
        total = np.zeros((count, count))
        for axis in range(grid.ndim):
            faces = equations.conductances(planes, axis)
            lines = [potential.below(planes, axis) for potential in potentials]
            for i, j in itertools.combinations_with_replacement(range(count), 2):
                total[i, j] += _below_cells(_lines(faces, axis), *lines[i], *lines[j])
                if (axis, HIGH) in grid.boundaries(planes):
                    end, (one, other) = layer(axis, HIGH), (potentials[n].u[planes] for n in (i, j))
                    total[i, j] += np.sum(faces[end] * one[end] * other[end])
        return total

    blocks = equations.each_block(by_links if equations.preconditioning is equations else by_flows)
    upper = grid.comm.total(sum(blocks, np.zeros((count, count))))
    return upper + np.triu(upper, 1).T


def _lines(array: Array, axis: int) -> Array:
    """As `(outer, n * inner)`, so that a cell's neighbour along the axis is `inner` away."""
    return read_only(np.ascontiguousarray(array).reshape(math.prod(array.shape[:axis]), -1))


@lean_kernel
def _below_cells(faces: Array, u_low: Array, u: Array, v_low: Array, v: Array) -> float:
    inner, count, total = u_low.shape[1], u.shape[1], 0.0
    for line in range(len(u)):
        links, one, other = faces[line], u[line], v[line]
        total += _products(links[:inner], u_low[line], one, v_low[line], other)
        total += _products(links[inner:count], one, one[inner:], other, other[inner:])
    return total


@inlined
def _products(links: Array, u_below: Array, u: Array, v_below: Array, v: Array) -> float:
    whole, sums = len(links) - len(links) % lanes(links), spread(links, 0.0)
    for k in range(0, whole, lanes(links)):
        sums += load(links, k) * (load(u_below, k) - load(u, k)) * (load(v_below, k) - load(v, k))
    total = lane_sum(sums)
    for k in range(whole, len(links)):
        total += links[k] * (u_below[k] - u[k]) * (v_below[k] - v[k])
    return total
