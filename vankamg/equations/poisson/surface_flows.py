"""The flows through solids' facets, under their Neumann and Robin conditions.

As on a boundary, the condition is in series with the medium between the facet and the point. It
adds to the point's diagonal term, so no level knows of it.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...inputs import checks
from ...mesh.bodies import FIXED, Body
from ...mesh.boundaries import FACETS, BoundaryData, value_of
from ...mesh.carving import Carving
from ...mesh.facets import CURVED, Facets
from ...mesh.grid import Grid, Neighbours, quotient
from ...mesh.surfaces import Array
from .fixed_values import sample
from .medium import Medium

# A point inside the solid takes resistance away from the film, but at most this share of it.
_MOST_TAKEN = 0.75


def read_surface_data(
    grid: Grid, carving: Carving, bodies: Sequence[Body], what: str
) -> BoundaryData:
    """Return the "value" or the "alpha" of the solids' conditions, if they have any facets."""
    if (facets := carving.facets) is None:
        return {}
    found = np.zeros(len(facets.owners))
    with grid.comm.guard():
        for number, body in enumerate(bodies, FIXED + 1):
            if not (role := carving.owners.roles[number]).is_fixed:
                which, name = facets.owners == number, f"{role.name}'s {what}"
                given = (
                    value_of(body.condition)
                    if what == "value"
                    else getattr(body.condition, what, 0.0)
                )
                values = _read(grid, facets, which, given, name, signed=what == "value")
                found = found.astype(np.result_type(found, values), copy=False)
                found[which] = values
    return {FACETS: found.astype(complex) if grid.comm.largest(np.iscomplexobj(found)) else found}


def _read(grid: Grid, facets: Facets, which: Array, given: Any, name: str, signed: bool) -> Any:
    if callable(given):
        return sample(given, name, facets.positions[:, which], signed)
    values = checks.number_or_array(given, name, grid.local_shape, may_be_complex=True)
    is_read = np.zeros(np.shape(values), bool)
    if is_read.ndim:
        is_read[cells := tuple(facets.cells[:, which])] = True
    grid.require_finite(values, name, is_read, signed=signed)
    return values[cells] if is_read.ndim else values


class SurfaceFlows:
    """The facets' conductances. A facet's inflow is `gain * value - conductance * u`."""

    def __init__(self, grid: Grid, medium: Medium, facets: Facets) -> None:
        self._grid, self.facets, self._on_faces = grid, facets, medium.on_faces
        self.cells, self._alphas = tuple(facets.cells), medium.alphas[FACETS]
        self._shares = np.square(facets.normals)  # of each axis's k in that along the normal
        k: Any = sum(
            share * (each if isinstance(each, float) else each[self._places(axis)])
            for axis, (share, each) in enumerate(zip(self._shares, medium.k, strict=True))
        )
        assert medium.free is not None
        distances, is_counted = facets.distances, medium.free[self.cells]
        _require_conduction(grid, medium, facets)
        if medium.owners.points is not None:  # a film may lie on a conductor too
            is_counted = is_counted | (medium.owners.points[self.cells] > 0)
            if medium.curved is not None and medium.curved.inside is not None:
                distances = distances * ~medium.curved.inside[self.cells]
        film = self._alphas * distances
        is_held = (distances < 0) & (np.abs(film) > _MOST_TAKEN * np.abs(k))
        film = film * np.where(is_held, _MOST_TAKEN * quotient(np.abs(k), np.abs(film)), 1.0)
        areas = facets.areas * is_counted
        self._gains = areas * quotient(k, k + film, otherwise=1.0)
        self._gains_by_k = areas * quotient(film, (k + film) ** 2) * ~is_held
        self.conductances = self._alphas * self._gains

    def add_ties(self, planes: slice, out: Array, u: Array | None = None) -> None:
        """Add to a run of planes the facets' diagonal terms, or their products with u."""
        rows, *others = self.cells
        which = np.flatnonzero((rows >= planes.start) & (rows < planes.stop))
        cells = rows[which] - planes.start, *(each[which] for each in others)
        np.add.at(out, cells, self.conductances[which] * (1.0 if u is None else u[cells]))

    def add_sources(self, b: Array, data: BoundaryData) -> None:
        """Add to b what the conditions' values drive into the cells."""
        np.add.at(b, self.cells, self._gains * data.get(FACETS, 0.0))

    def flows(self, data: BoundaryData, u: Array) -> Array:
        """Return the flow through each facet, out of the solid."""
        values = data.get(FACETS, 0.0)
        # The difference comes first, since the value beyond the film may be nearly all of u.
        inflows = self.conductances * (quotient(values, self._alphas) - u[self.cells])
        return np.where(self.conductances == 0, self._gains * values, inflows)

    def show(self, flows: Array, axis: int, faces: Array) -> None:
        """Add to the faces across an axis the flows of the facets that lie on them."""
        grid, normals = self._grid, self.facets.normals[axis] * (self.facets.axes == axis)
        for side, sign in enumerate((-1, 1)):  # the open cell is below the face, and then above
            cells = Neighbours(grid, self._in_cells(flows, normals == sign))
            faces += sign * cells.sides(grid.all_planes, axis)[side]

    def sources(self, flows: Array) -> Array:
        """Return what the curved facets in each cell give off."""
        return self._in_cells(flows, self.facets.axes == CURVED)

    def add_outflows(self, flows: Array, points: Array | None, outflows: Array) -> None:
        """Add what leaves each body through this rank's facets, by the body's number."""
        np.add.at(outflows, self.facets.owners, flows)
        if points is not None:  # a conductor's faces count the other facets on it
            np.subtract.at(outflows, points[self.cells], flows * (self.facets.axes == CURVED))

    def outflow(self, flows: Array, region: Array) -> Any:
        """Return by how much the flow out of a region exceeds that through its cells' faces.

        A curved facet belongs to a region if the solid behind it does.
        """
        grid, facets = self._grid, self.facets
        moved = 1.0 * Neighbours(grid, region).take(facets.behind) - region[self.cells]
        excess = np.sum(flows * moved * (facets.axes == CURVED))
        return (grid.comm.total(excess) * grid.volume_unit).item()

    def coefficient_gradient(
        self, axis: int, data: BoundaryData, u: Array, adjoint: Array
    ) -> Array:
        """Return the facets' part of the derivative of `adjoint . (b - A u)` by one axis's k."""
        drives = data.get(FACETS, 0.0) - self._alphas * u[self.cells]
        terms = self._shares[axis] * self._gains_by_k * drives * adjoint[self.cells]
        by_k = np.zeros(self._grid.face_shape(axis if self._on_faces else None))
        np.add.at(by_k, self._places(axis), terms)
        return by_k

    def _places(self, axis: int) -> tuple[Array, ...]:
        """Return where k is read: in the cell, or on the facet's own face or the more open one."""
        index, normals = list(self.cells), self.facets.normals[axis]
        if self._on_faces:
            index[axis] = index[axis] + np.where(
                self.facets.axes == CURVED, normals > 0, normals < 0
            )
        return tuple(index)

    def _in_cells(self, flows: Array, which: Array) -> Array:
        cells = np.zeros(self._grid.local_shape, flows.dtype)
        cells[tuple(self.facets.cells[:, which])] = flows[which]
        return cells


def _require_conduction(grid: Grid, medium: Medium, facets: Facets) -> None:
    """Raise if k is zero in just those of a body's cut cells whose points are inside it."""
    assert medium.active is not None
    kinds = 2 * (facets.distances < 0) + medium.active[tuple(facets.cells)]
    counts = np.zeros((len(medium.owners.roles), 4), int)
    np.add.at(counts, (facets.owners, kinds), 1)
    _, live_outside, dead_inside, live_inside = grid.comm.total(counts).T > 0
    for number in np.flatnonzero(live_outside & dead_inside & ~live_inside):
        raise ValueError(
            f"The coefficient is zero inside {medium.owners.roles[number].name}, which closes the "
            "cells that its surface cuts. Give the coefficient of the medium round it there too."
        )
