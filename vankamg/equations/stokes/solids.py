"""The force of a flow on solids: the momentum that the scheme passes from open faces to theirs."""

import math
from collections.abc import Sequence

import numpy as np

from ...mesh.grid import Values, quotient
from ...mesh.halo import Halo
from .equations import FlowEquations
from .viscosity import on_edges

Array = np.ndarray


def force_on(
    equations: FlowEquations,
    region: Array,
    velocities: Sequence[Array],
    pressure: Array,
    forces: Sequence[Values],
) -> Array:
    """Return the force on the solids within a mask of cells. All is in the user's units.

    It is the work that the stress would do if just those solids moved. Each takes the force on the
    half cell of fluid before it too, which no open face does. `forces` are those in the cells.
    """
    staggered, halo = equations.staggered, Halo(equations.grid)
    steps, is_full = (
        np.multiply(staggered.spacing, equations.length),
        equations.viscosities is not None,
    )

    def around(array: Array) -> Array:
        return halo.around(staggered.padded(array))

    def change(field: Array, axis: int, step: int) -> Array:
        """Return the slope along an axis, ahead of each entry or behind it."""
        return step * (np.roll(field, -step * halo.strides[axis]) - field) / steps[axis]

    fluid = staggered.in_cells(equations.fluid)
    viscosities = equations.viscosity * around(
        1.0 * fluid if equations.viscosities is None else equations.viscosities
    )
    solids, chosen, p = around(1.0 * ~fluid), around(1.0 * (region & ~fluid)), around(pressure)
    v, totals = [staggered.with_halo(halo, each) for each in velocities], []
    for axis, stride in enumerate(halo.strides):
        moves = quotient(chosen + np.roll(chosen, stride), solids + np.roll(solids, stride))
        work = (p - (1 + is_full) * viscosities * change(v[axis], axis, 1)) * change(moves, axis, 1)
        work += around(np.where(fluid, forces[axis], 0.0)) * (moves + np.roll(moves, -stride)) / 2
        for other in set(range(staggered.ndim)) - {axis}:
            edges = on_edges(
                staggered, halo, viscosities, (axis, other), {"open": 0.5 * (not is_full)}
            )
            shear = change(v[axis], other, -1) + is_full * change(v[other], axis, -1)
            work -= edges * shear * change(moves, other, -1)
        totals.append(halo.cells(work).sum())
    return staggered.comm.total(np.array(totals)) * math.prod(steps)
