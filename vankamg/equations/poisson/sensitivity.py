"""How the discrete equations change with the coefficient."""

import numpy as np

from ...mesh.grid import ABOVE, BELOW, LOW, layer, quotient
from .discretisation import Discretisation
from .sources import Sources


def coefficient_gradient(
    equations: Discretisation, sources: Sources, u: np.ndarray, adjoint: np.ndarray, axis: int
) -> np.ndarray:
    """The derivative of `adjoint . (b - A u)` by one axis's k, in each cell or on each face."""
    grid, medium, planes = equations.grid, equations.medium, equations.grid.all_planes
    by_link = -equations.drops(u, axis, sources.jumps) * equations.drops(adjoint, axis)
    by_link *= equations.shape_factors(planes, axis) * equations.open_faces(planes, axis)
    # Each face's part is split between the cells below and above it.
    if medium.on_faces or isinstance(medium.k[axis], float):
        lower, upper = by_link / 2, by_link / 2
    else:
        below, above, share = equations.in_series(planes, axis)
        blend = share * above + (1 - share) * below
        lower = by_link * share * quotient(above, blend) ** 2
        upper = by_link * (1 - share) * quotient(below, blend) ** 2
    for side in (side for across, side in grid.boundaries() if across == axis):
        beside = layer(axis, side)
        inflow = _boundary_derivative(equations, sources, u[beside], axis, side)
        (upper if side == LOW else lower)[beside] = adjoint[beside] * inflow
    if not medium.on_faces:
        return upper[layer(axis, BELOW)] + lower[layer(axis, ABOVE)]
    lower[layer(axis, 0)] = upper[layer(axis, -1)] = 0.0  # no cell lies there
    return lower + upper


def _boundary_derivative(
    equations: Discretisation, sources: Sources, u: np.ndarray, axis: int, side: int
) -> np.ndarray:
    """Of what enters through a wall; see `Axis.wall_law`."""
    line, (area, scale, k) = equations.grid.axes[axis], equations.boundary_terms(axis, side)
    value, distance = (
        sources.boundaries.get((axis, side), 0.0),
        scale * line.boundary_distance(side),
    )
    if line.boundaries[side].has_value:
        return area * (value - u) / distance
    alpha = equations.medium.alphas.get((axis, side), line.boundaries[side].alpha)
    return area * (value - alpha * u) * quotient(alpha * distance, (k + alpha * distance) ** 2)
