"""The discretisation's volumes, faces and divergence, in physical units and as new arrays."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...inputs import checks
from ...mesh.grid import ABOVE, BELOW, Grid, Neighbours, Values, layer
from .discretisation import Discretisation
from .sources import result_type, rounded


def volume_unit(grid: Grid) -> float:
    """The physical volume that a discretisation counts as one."""
    unit = math.prod(axis.spacing for axis in grid.axes)
    if grid.geometry is not None and grid.geometry.angle is None:
        unit *= 2 * math.pi  # with no axis for the angle, each cell is a whole ring
    return unit


def open_volumes(equations: Discretisation) -> np.ndarray:
    grid, active = equations.grid, equations.medium.active
    unit, volumes = volume_unit(grid), np.zeros(grid.local_shape)
    return np.multiply(
        equations.volumes, unit, out=volumes, where=True if active is None else active
    )


def open_shares(equations: Discretisation, axis: int, curved: Values) -> np.ndarray:
    """Of the faces across an axis: what a curved solid leaves, unless a cell beside is solid."""
    grid, active = equations.grid, equations.medium.active
    shares = np.full(grid.face_shape(axis), equations.open_faces(grid.all_planes, axis), float)
    for boundary in grid.boundaries():
        if boundary[0] == axis and active is not None:
            shares[layer(*boundary)] = active[layer(*boundary)]
    return np.multiply(shares, curved, out=shares)


def read_faces(equations: Discretisation, faces: Sequence[Any]) -> list[np.ndarray]:
    grid = equations.grid
    if len(faces) != grid.ndim:
        raise TypeError(
            f"divergence() takes one argument per axis ({grid.ndim}), not {len(faces)}. Each is "
            "a number, or an array shaped like solution.flux(axis); unpack a list with *."
        )
    arrays = [checks.number_array(part, f"faces[{axis}]") for axis, part in enumerate(faces)]
    for axis, array in enumerate(arrays):
        if array.ndim and array.shape != grid.face_shape(axis):
            raise ValueError(
                f"faces[{axis}] has shape {array.shape}; give a number, or an array shaped like "
                f"solution.flux({axis}): {grid.face_shape(axis)}."
            )
    return arrays


def net_outflow(equations: Discretisation, faces: Sequence[np.ndarray]) -> np.ndarray:
    """Per open volume."""
    grid, active = equations.grid, equations.medium.active
    net = np.zeros(grid.local_shape, complex if any(map(np.iscomplexobj, faces)) else float)
    for axis, means in enumerate(faces):
        flows = np.broadcast_to(means, grid.face_shape(axis)) * equations.areas(axis)
        net += np.diff(flows, axis=axis)
    kinds = [result_type(means) for means in faces if means.ndim] or [np.float64]
    out = np.divide(
        net, equations.volumes, out=np.zeros_like(net), where=True if active is None else active
    )
    return rounded(out, np.result_type(*kinds))


def outflow_from(
    equations: Discretisation, region: np.ndarray, fluxes: Iterable[np.ndarray]
) -> Any:
    """Through the faces round a mask. Those inside it would only add their rounding."""
    grid, total = equations.grid, 0.0
    cells = Neighbours(grid, region)
    for axis, means in enumerate(fluxes):
        below, above = cells.sides(grid.all_planes, axis)
        flows = means * equations.areas(axis)
        total += flows[layer(axis, ABOVE)][region > above[layer(axis, ABOVE)]].sum()
        total -= flows[layer(axis, BELOW)][region > below[layer(axis, BELOW)]].sum()
    return np.asarray(grid.comm.total(total) * volume_unit(grid)).item()
