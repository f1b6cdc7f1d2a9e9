"""The two-point equations whose matrix is a network, in the form that has the fastest route."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...mesh.grid import ABOVE, HIGH, LOW, layer, on_faces
from ...runtime import buffers
from ..lattice import Anchors, Material
from ..poisson.discretisation import Discretisation
from ..poisson.problem import Poisson, discretisation_of
from .network import Network
from .separable import as_separable

Array = np.ndarray

_STRONGEST_ANCHOR = 1e4  # beside a conductance; a mask's levels are in single precision


def plain_layout(shape: tuple[int, ...], periodic: Any, widths: Any = 1.0) -> Discretisation:
    """Return equations with k = 1 on cells with no open boundary, to be given another medium."""
    sides = ["periodic" if each else "neumann" for each in periodic]
    return discretisation_of(Poisson(shape, widths, "cell", sides)).preconditioning


def discretised(network: Network, free: Array | None) -> Discretisation:
    """Return equations whose matrix has these conductances and diagonal terms, none negative."""
    plainer = as_separable(network) if free is None else _as_one_material(network, free)
    return plainer or on_any_faces(network, active=free)


def on_any_faces(network: Network, **masks: Any) -> Discretisation:
    """Return the equations with a coefficient on each face, and a shift in each cell."""
    axes = range(len(network.shape))
    layout = plain_layout(network.shape, network.periodic, list(map(network.likely_widths, axes)))
    grid, shift = layout.grid, buffers.empty(network.shape)
    k = tuple(buffers.empty(grid.face_shape(axis)) for axis in axes)

    def fill(planes: slice) -> None:
        np.divide(network.diagonal_term[planes], grid.volumes(planes), out=shift[planes])
        for axis in axes:
            factors, above = layout.shape_factors(planes, axis), layer(axis, ABOVE)
            factors = factors[above] if factors.shape[axis] > 1 else factors
            np.divide(
                network.faces[axis][planes], factors, out=on_faces(k[axis], planes, axis)[above]
            )

    grid.each_block(fill)
    for axis, faces in enumerate(k):
        faces[layer(axis, LOW)] = faces[layer(axis, HIGH)]
    return Discretisation(grid, replace(layout.medium, k=k, on_faces=True, shift=shift, **masks))


class _OneMaterial(Discretisation):
    """A mask of one material, whose shift is all that anchors it to boundaries and fixed cells."""

    def material(self) -> Material | None:
        conductances = list(map(float, self.medium.k))
        is_mild = np.max(self.medium.shift) <= _STRONGEST_ANCHOR * max(conductances)
        return Material(conductances, 0.0) if is_mild else None

    def anchoring_faces(self) -> Anchors:
        shift = np.asarray(self.medium.shift)
        places = np.flatnonzero(shift != 0)
        yield np.unravel_index(places, shift.shape), shift.take(places)


def _as_one_material(network: Network, free: Array) -> Discretisation | None:
    """Return the equations, if all the faces between free cells are alike along each axis."""
    layout, k = plain_layout(network.shape, network.periodic), []
    for axis, faces in enumerate(network.faces):
        sample = faces[(slice(None, None, 7),) * faces.ndim]
        k.append(float(sample.max()))
        if not k[axis] or ((sample != k[axis]) & (sample != 0)).any():
            return None
    medium = replace(layout.medium, k=tuple(k), shift=network.diagonal_term, active=free)
    equations = _OneMaterial(layout.grid, medium)

    def agrees(planes: slice) -> bool:
        for axis, faces in enumerate(network.faces):
            is_open = equations.open_faces(planes, axis)[layer(axis, ABOVE)]
            if not np.array_equal(faces[planes] == k[axis], is_open):
                return False
        return True

    if not all(layout.grid.each_block(agrees)):
        return None
    return _OneMaterial(layout.grid, replace(medium, shift=network.diagonal_term.copy()))
