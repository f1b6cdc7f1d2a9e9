"""The flows along spans: to the thin parts of a fixed body, and across its thin gaps.

A span from a point to a thin part adds to that point's diagonal term, so no level knows of it. A
thin part belongs to the cell that holds its middle, and each face's flux is that of the span which
reaches from the one cell into the other. What the part gives off is then a source in its cell.
"""

from typing import Any

import numpy as np

from ...mesh.boundaries import BoundaryData
from ...mesh.decomposition import without
from ...mesh.grid import HIGH, Grid, Neighbours, quotient
from ...mesh.spans import BOUNDARY, POINT, THICK, THIN, Spans
from ...mesh.surfaces import Array, Surface
from .fixed_values import Jumps
from .medium import Medium
from .sources import Sources

_OUTWARD = np.array([[1.0], [-1.0]])  # a flow up the axis leaves a span's low end


class ThinParts:
    """The spans' conductances. Making it, and finding flows, is collective."""

    def __init__(self, grid: Grid, medium: Medium, spans: Spans) -> None:
        self._grid, self._spans, self._on_faces = grid, spans, medium.on_faces
        self._free, self._owners = medium.free, medium.owners.ends
        column = np.arange(grid.ndim)[:, None]
        cells = np.array([spans.faces - (column == spans.axes), spans.faces])  # below and above
        is_local = ((cells >= 0) & (cells < np.c_[list(grid.local_shape)])).all(1)
        with_halo = grid.local_shape[0] + 2, *grid.local_shape[1:]
        self._in_halo = np.ravel_multi_index(
            tuple(np.moveaxis(cells + (column == 0), 1, 0)), with_halo, "wrap"
        )
        self._has_point = (spans.kinds == POINT) | (spans.kinds == THICK)
        self._is_tied = (spans.kinds == POINT) & is_local
        self._tied = self._in_halo[self._is_tied] - grid.plane_size
        self._is_at_home = np.where(spans.ends_above, *is_local[::-1])
        self._homes = np.where(spans.ends_above, *self._in_halo[::-1]) - grid.plane_size
        self._is_counted = self._is_at_home.copy()  # by this rank, and at one end of a ring

        self._is_open = np.ones(len(spans.axes), bool)
        if medium.active is not None:
            active = self._beside(medium.active)
            self._is_open = np.where(spans.lies_above, *active[::-1])
            self._is_open &= (active | ~self._has_point).all(0)
        k = sum(self._k(medium, axis) * (spans.axes == axis) for axis in range(grid.ndim))
        self._own_k = k
        conductances = k * spans.shape_factors * self._is_open
        self._conductances = conductances.astype(np.result_type(k, *medium.alphas.values()))
        self._shares = np.ones_like(self._conductances)  # of the resistance that is in the medium
        self._gains = {key: self._join_boundary(medium, *key) for key in grid.boundaries()}

    def add_ties(self, planes: slice, out: Array, u: Array | None = None) -> None:
        """Add to a run of planes the spans' diagonal terms, or their products with u."""
        cells = self._tied - planes.start * self._grid.plane_size
        is_ours = (cells >= 0) & (cells < out.size)
        ties = self._at_ties(self._conductances)[is_ours]
        factors = 1.0 if u is None else u.take(cells[is_ours])
        np.add.at(out, np.unravel_index(cells[is_ours], out.shape), ties * factors)

    def add_sources(self, b: Array, jumps: Jumps) -> None:
        """Add to b what the thin parts' values drive into the points beside them."""
        inflows = self._at_ties(self._conductances * jumps[-1][::-1])
        np.add.at(b, np.unravel_index(self._tied, b.shape), inflows)

    def flows(self, data: BoundaryData, u: Array, jumps: Jumps) -> Array:
        """Return the flow up each span."""
        flows = self._conductances * self._drops(u, jumps)
        for key in data.keys() & self._gains.keys():
            which, gains = self._gains[key]
            flows[which] += gains * self._on_boundary(data[key], key[0], which)
        return flows

    def show(self, flows: Array, axis: int, faces: Array) -> None:
        """Put into the faces across an axis the flows of the spans that pass through them."""
        spans = self._spans
        which = (spans.axes == axis) & (spans.ends_above[0] < spans.ends_above[1])
        faces[tuple(spans.faces[:, which])] = flows[which]

    def sources(self, flows: Array) -> Array:
        """Return what the thin parts in each cell give off."""
        cells = np.zeros(self._grid.local_shape, flows.dtype)
        which = (self._spans.kinds == THIN) & self._is_at_home
        np.add.at(cells.reshape(-1), self._homes[which], (_OUTWARD * flows)[which])
        return cells

    def add_outflows(self, flows: Array, outflows: Array) -> None:
        """Add what leaves each body along this rank's spans, by the body's number."""
        which = (self._owners > 0) & self._is_counted
        np.add.at(outflows, self._owners[which], (_OUTWARD * flows)[which])

    def links(self, of_points: Array, of_bodies: Array) -> Array:
        """Return the labels at the two ends of each span that conducts. A boundary has 0."""
        labels = np.where(self._has_point, self._beside(of_points), of_bodies[self._owners])
        return labels[:, self._conductances != 0]

    def outflow(self, flows: Array, region: Surface | None, cells: Array) -> Any:
        """Return by how much the flow out of a region exceeds that out of its `cells`.

        A region with no surface is just its cells.
        """
        if region is None:
            self._require_whole_body(cells)
            return 0.0
        grid, which = self._grid, (self._spans.kinds == THIN) & self._is_counted
        # A sheet's middle is found only to within rounding.
        slack = np.broadcast_to(1e-6 * np.abs(self._beside(region.values)).sum(0), which.shape)
        with grid.comm.guard():
            is_inside = region(self._spans.inside[:, which]) <= slack[which]
        in_cells = np.where(self._spans.ends_above, *self._beside(cells)[::-1]) & self._is_at_home
        excess = np.sum((_OUTWARD * flows)[which] * (1.0 * is_inside - in_cells[which]))
        return (grid.comm.total(excess) * grid.volume_unit).item()

    def _require_whole_body(self, cells: Array) -> None:
        """Raise if a region is the points of a body, and lacks its thin parts."""
        grid, largest = self._grid, self._grid.comm.largest
        if largest(bool((cells & self._free).any())):
            return
        is_near = self._beside(grid.widened(cells)).any(0) | (not largest(bool(cells.any())))
        if largest(bool((is_near & (self._spans.kinds == THIN)).any())):
            raise ValueError(
                "region holds no free cell, but the fixed body has parts between the points, whose "
                "flow would be left out. Pass a vm.LevelSet of a function, such as the body's own."
            )

    def coefficient_gradient(
        self, axis: int, sources: Sources, u: Array, adjoint: Array, jumps: Jumps
    ) -> Array:
        """Return the spans' part of the derivative of `adjoint . (b - A u)` by one axis's k."""
        grid, spans = self._grid, self._spans
        by_own_k = np.where(
            (spans.kinds == BOUNDARY).any(0),
            quotient(self.flows(sources.boundaries, u, sources.jumps) * self._shares, self._own_k),
            spans.shape_factors * self._is_open * self._drops(u, sources.jumps),
        )
        terms = -by_own_k * self._drops(adjoint, jumps)
        # Round a periodic axis a span is listed twice, but only once with its own cell inside.
        cells = spans.faces[axis] - ~spans.lies_above
        which = (spans.axes == axis) & (cells >= 0) & (cells < grid.shape[axis])
        places = spans.faces[:, which]
        places[axis] = places[axis] if self._on_faces else cells[which]
        by_k = np.zeros(grid.face_shape(axis if self._on_faces else None))
        np.add.at(by_k, tuple(places), terms[which])
        return by_k

    def value_gradient(self, number: int, adjoint: Array, jumps: Jumps) -> Array:
        """Return the spans' part of the derivative by one body's values, in the cells.

        A thin part's counts at the point beside it, if there is one.
        """
        by_value, is_thin = np.zeros(self._grid.local_shape), self._spans.kinds == THIN
        is_moved = is_thin & (self._spans.kinds == POINT)[::-1]
        cells = np.where(is_moved, self._in_halo[::-1] - self._grid.plane_size, self._homes)
        which = np.where(is_moved, self._is_tied[::-1], self._is_counted) & (self._owners == number)
        inflows = -_OUTWARD * self.flows({}, adjoint, jumps)
        np.add.at(by_value.reshape(-1), cells[which].clip(0, by_value.size - 1), inflows[which])
        return by_value

    def _drops(self, u: Array, jumps: Jumps) -> Array:
        values = self._beside(u) * self._has_point + (jumps[-1] if jumps else 0.0)
        return values[0] - values[1]

    def _join_boundary(self, medium: Medium, axis: int, side: int) -> tuple[Array, Array]:
        """Put a boundary's condition in series with its spans. Return those, and their gains."""
        spans, boundary = self._spans, self._grid.axes[axis].boundaries[side]
        end = self._grid.local_shape[axis] if side == HIGH else 0
        self._is_counted |= (spans.axes == axis) & (spans.faces[axis] == end)
        which = (spans.axes == axis) & (spans.kinds[side] == BOUNDARY)
        gains = conductances = self._conductances[which]
        if not boundary.has_value:
            alphas = self._on_boundary(medium.alphas.get((axis, side), boundary.alpha), axis, which)
            areas = (spans.areas * self._is_open)[which]
            in_film = quotient(conductances, conductances + alphas * areas, otherwise=1.0)
            contact = self._on_boundary(medium.contacts.get((axis, side), False), axis, which)
            gains = np.where(contact, conductances, areas * in_film)
            self._conductances[which] = np.where(contact, conductances, alphas * gains)
            self._shares[which] = np.where(contact, 1.0, 1 - in_film)
        return which, _OUTWARD[side] * gains

    def _k(self, medium: Medium, axis: int) -> Any:
        if isinstance(k := medium.k[axis], float):
            return k
        if not medium.on_faces:
            return np.where(self._spans.lies_above, *self._beside(k)[::-1])
        faces = tuple(self._spans.faces)
        return k.take(np.ravel_multi_index(faces, k.shape, "clip")) if k.size else 0.0

    def _beside(self, cells: Array) -> Array:
        """Return an array's values below and above each span's face."""
        planes = Neighbours(self._grid, cells).around(self._grid.all_planes, 0)
        return np.concatenate(planes).take(self._in_halo)

    def _at_ties(self, values: Array) -> Array:
        return np.broadcast_to(values, self._is_tied.shape)[self._is_tied]

    def _on_boundary(self, values: Any, axis: int, which: Array) -> Array:
        index = tuple(np.delete(self._spans.faces[:, which], axis, 0))
        return np.broadcast_to(values, without(self._grid.local_shape, axis))[index]
