"""The two-point flux approximation: the flow through a face is its conductance times the drop in u.

A face's conductance is that of the two half cells beside it, in series. Every level of multigrid,
the matrix and the fluxes draw on this one definition.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...mesh.boundaries import BoundaryData
from ...mesh.decomposition import without
from ...mesh.grid import (
    ABOVE,
    BELOW,
    HIGH,
    LOW,
    Grid,
    Neighbours,
    Values,
    in_planes,
    layer,
    on_faces,
    quotient,
)
from ...runtime import buffers
from ...runtime.vectors import Field
from ..faces import harmonic_means
from ..lattice import Anchors, Couplings, Lattice, Material
from ..rows import LANES
from ..two_point import FaceTerms, TwoPointLattice
from .equations import PoissonEquations
from .fixed_values import Jumps
from .medium import Medium
from .sources import Sources
from .surface_flows import SurfaceFlows
from .thin import ThinParts


class Discretisation(PoissonEquations, Lattice):
    """Equations with a diagonal tensor. Complex ones come with a real preconditioning operator."""

    def __init__(self, grid: Grid, medium: Medium, real: Discretisation | None = None) -> None:
        super().__init__(grid, medium)
        self._real, self.is_box = real, real is None and medium.is_uniform and grid.is_regular
        if real is not None:
            self.dtype, self.kind, self.slowness = np.complex128, "complex values", 4
        in_cells = {id(k): k for k in medium.k if isinstance(k, np.ndarray) and not medium.on_faces}
        neighbours = {key: Neighbours(grid, k) for key, k in in_cells.items()}
        self._k = [neighbours.get(id(k)) for k in medium.k]
        self._active, self._fixed, self._inside = (
            None if mask is None else Neighbours(grid, mask)
            for mask in (medium.active, medium.fixed, medium.curved and medium.curved.inside)
        )
        if medium.curved and medium.curved.spans is not None:
            self.thin = ThinParts(grid, medium, medium.curved.spans)
        if medium.facets is not None:
            self.surfaces = SurfaceFlows(grid, medium, medium.facets)
        self._ties = [each for each in (self.thin, self.surfaces) if each]
        if grid.is_distributed:
            self._compiled  # noqa: B018  # its halos are collective, so no thread may be the first

    @property
    def preconditioning(self) -> Discretisation:
        return self._real or self

    def material(self) -> Material | None:
        shift = self.medium.shift
        if not self._has_equal_faces or self.medium.on_faces or not isinstance(shift, float):
            return None
        values = {id(k): k for k in self.medium.k}
        values = {key: self._only_value(k) for key, k in values.items()}
        factors = zip(self.medium.k, self._equal_shape_factors, strict=True)
        conductances = [float(values[id(k)]) * factor for k, factor in factors]
        return Material(conductances, shift) if all(conductances) else None

    def shape_factors(self, planes: slice, axis: int) -> np.ndarray:
        """Return the face conductances for k = 1 and no solid cells, in a form that broadcasts."""
        areas, nearness = (on_faces(each, planes, axis) for each in self._areas_and_nearness[axis])
        factors, curved = areas * nearness, self.medium.curved
        return factors if curved is None else factors * on_faces(curved.faces[axis], planes, axis)

    def open_faces(self, planes: slice, axis: int) -> Any:
        """Return whether each face has no solid cell beside it."""
        return True if self._active is None else np.logical_and(*self._active.sides(planes, axis))

    def conductances(self, planes: slice, axis: int) -> np.ndarray:
        """Return a new array for the faces across an axis, those on boundaries included."""
        if self._real is None:
            return self._form_conductances(planes, axis)
        return on_faces(self._stored[0][axis], planes, axis).astype(self.dtype)

    def flows(self, planes: slice, drops: Sequence[np.ndarray]) -> list[np.ndarray]:
        return [self.conductances(planes, axis) * drop for axis, drop in enumerate(drops)]

    def boundary_sources(self, data: BoundaryData) -> Iterator[tuple[Any, Values]]:
        """Yield the index of the cells beside each boundary, and what its data adds to them."""
        for boundary in self.grid.boundaries() if data else ():
            if boundary in data:
                yield layer(*boundary), self._boundary_laws[boundary][1] * data[boundary]

    def couplings(self, planes: slice) -> Couplings:
        if self._compiled:
            return self._compiled.couplings(planes)
        faces = [self.conductances(planes, axis) for axis in range(self.grid.ndim)]
        diagonal_term = buffers.empty(self.grid.block_shape(planes), self.dtype)
        diagonal_term[...] = self.diagonal_terms(planes)
        for axis, side in self.grid.boundaries(planes):
            diagonal_term[layer(axis, side)] += faces[axis][layer(axis, side)]
            faces[axis][layer(axis, side)] = 0.0
        if self._fixed is not None:
            for axis, conductances in enumerate(faces):
                anchored = conductances * np.logical_or(*self._fixed.sides(planes, axis))
                diagonal_term += anchored[layer(axis, BELOW)] + anchored[layer(axis, ABOVE)]
                conductances -= anchored
        for ties in self._ties:
            ties.add_ties(planes, diagonal_term)
        if self.free is not None:
            diagonal_term *= self.free[planes]
        return Couplings(faces, diagonal_term)

    def anchoring_faces(self) -> Anchors:
        if self._fixed is not None:
            yield from super().anchoring_faces()
            return
        for axis, side in self.grid.boundaries():
            conductance = np.expand_dims(self._boundary_laws[axis, side][0], axis)
            index = list(cells := np.nonzero(conductance))
            index[axis] = index[axis] + side % self.grid.local_shape[axis]
            yield tuple(index), conductance[cells]
        if self.surfaces:
            is_tied = self.surfaces.conductances > 0
            yield tuple(self.surfaces.facets.cells[:, is_tied]), self.surfaces.conductances[is_tied]

    def outflow(self, u: Neighbours, planes: slice, out: np.ndarray | None = None) -> np.ndarray:
        """Return the left-hand side of the balance in every cell, whether it is free or not."""
        if self._compiled:
            return self._compiled.outflow(u, planes, out)
        out = super().outflow(u, planes, out)
        for ties in self._ties:
            ties.add_ties(planes, out, u.array[planes])
        return out

    def residual_into(self, rhs: Field, u: Field | None, out: Field, factor: float) -> float:
        form = self._compiled.residual_into if self._compiled else super().residual_into
        return form(rhs, u, out, factor)

    def write_couplings(self, flat: Field, views: Couplings, factor: float) -> None:
        write = self._compiled.write_couplings if self._compiled else super().write_couplings
        write(flat, views, factor)

    def turned(self, order: Sequence[int]) -> Lattice:
        can_turn = self.grid.geometry is None and not self.grid.is_distributed  # both need axis 0
        fits = self.grid.shape[order[-1]] >= LANES and not self.is_small
        return self._in_rows().turned(order) if can_turn and fits else self

    def coefficient_gradient(
        self, sources: Sources, u: np.ndarray, adjoint: np.ndarray, jumps: Jumps, axis: int
    ) -> np.ndarray:
        """Return the derivative of `adjoint . (b - A u)` by one axis's k, in cells or on faces.

        The `jumps` are the adjoint's.
        """
        medium, planes, line = self.medium, self.grid.all_planes, self.grid.axes[axis]
        by_face = -self.drops(u, axis, sources.jumps) * self.drops(adjoint, axis)
        by_face *= self.shape_factors(planes, axis) * self.open_faces(planes, axis)
        # Each face's term is split between the cells below and above it.
        if (cells := self._k[axis]) is None:
            lower, upper = by_face / 2, by_face / 2
        else:
            below, above, share = self._in_series(cells, planes, axis)
            blend = share * above + (1 - share) * below
            lower = by_face * share * quotient(above, blend) ** 2
            upper = by_face * (1 - share) * quotient(below, blend) ** 2
        for side in (side for across, side in self.grid.boundaries() if across == axis):
            beside, (area, scale, k) = layer(axis, side), self.boundary_terms(axis, side)
            value = sources.boundaries.get((axis, side), 0.0)
            distance = scale * line.boundary_distance(side)
            # These are derivatives of `Axis.boundary_law`.
            alpha = medium.alphas.get((axis, side), line.boundaries[side].alpha)
            film = alpha * distance
            inflow = np.where(
                self.has_value(axis, side),
                quotient(value - u[beside], distance),
                (value - alpha * u[beside]) * quotient(film, (k + film) ** 2),
            )
            (upper if side == LOW else lower)[beside] = adjoint[beside] * area * inflow
        by_k = upper[layer(axis, BELOW)] + lower[layer(axis, ABOVE)]
        if medium.on_faces:
            lower[layer(axis, 0)] = upper[layer(axis, -1)] = 0.0  # no cell lies there
            by_k = lower + upper
        if self.thin:
            by_k += self.thin.coefficient_gradient(axis, sources, u, adjoint, jumps)
        if self.surfaces:
            by_k += self.surfaces.coefficient_gradient(axis, sources.boundaries, u, adjoint)
        if medium.on_faces and line.periodic:
            by_k[layer(axis, LOW)] = by_k[layer(axis, HIGH)] = by_k.take([0, -1], axis).mean(axis)
        return by_k

    @functools.cached_property
    def _compiled(self) -> TwoPointLattice | None:
        """These equations as the kernel takes them, unless that would not repay compiling it."""
        if self._real or self.is_box or self.is_small or self.grid.ndim == 1:
            return None
        return self._in_rows() if self.grid.shape[-1] >= LANES else None

    def _in_rows(self) -> TwoPointLattice:
        grid, medium, curved, planes = (
            self.grid,
            self.medium,
            self.medium.curved,
            self.grid.all_planes,
        )

        def across(axis: int) -> FaceTerms:
            laws = (self._boundary_laws.get((axis, side)) for side in (LOW, HIGH))
            sides = [law[0] if law and law[0].any() else None for law in laws]
            shares, apertures = (
                self._shares_below(planes, axis).ravel(),
                curved and curved.faces[axis],
            )
            return FaceTerms(medium.k[axis], grid.factors(axis), shares, apertures, sides)

        shift, volumes = medium.shift, grid.factors(None)
        if self._ties or (curved and np.any(shift)):
            shift, volumes = np.zeros(grid.local_shape), list(map(np.ones_like, volumes))
            shift += self.diagonal_terms(planes)
            for ties in self._ties:
                ties.add_ties(planes, shift)
        masks = (medium.active, medium.fixed, curved and curved.inside, self.free)
        faces = list(map(across, range(grid.ndim)))
        return TwoPointLattice(grid, faces, medium.on_faces, shift, volumes, *masks)

    def _terms(self, planes: slice) -> tuple[Iterable[np.ndarray], Values]:
        axes = range(self.grid.ndim)
        if self._real is None:
            return (self._form_conductances(planes, a) for a in axes), self.diagonal_terms(planes)
        faces, diagonal_terms = self._stored
        return (on_faces(faces[a], planes, a) for a in axes), in_planes(diagonal_terms, planes)

    def _free_outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        outflow = self.outflow(u, planes)
        if self._fixed is not None:
            np.copyto(outflow, 0.0, where=self._fixed.array[planes])
        return outflow

    def _outflow_everywhere(self, u: np.ndarray) -> np.ndarray:
        cells = Neighbours(self.grid, u.astype(self.dtype, copy=False))
        out = buffers.empty(u.shape, self.dtype) if self._real else np.empty(u.shape)
        if self._compiled:
            return self._compiled.outflow(cells, self.grid.all_planes, out)
        if self._real:
            self._terms(self.grid.all_planes)  # stores them on all threads, rather than inside one
        self.grid.each_block(lambda planes: self.outflow(cells, planes, out[planes]))
        return out

    def _flow(self, data: BoundaryData, u: np.ndarray, axis: int, jumps: Jumps) -> np.ndarray:
        flow = self.conductances(self.grid.all_planes, axis) * self.drops(u, axis, jumps)
        for side, sign in ((LOW, 1), (HIGH, -1)):
            if (axis, side) in data and (law := self._boundary_laws.get((axis, side))):
                (conductance, gain), value = law, data[axis, side]
                boundary = self.grid.axes[axis].boundaries[side]
                alpha = self.medium.alphas.get((axis, side), boundary.alpha)
                # The difference comes first, since the boundary's value may be nearly all of u.
                beyond = np.where(self.has_value(axis, side), value, quotient(value, alpha))
                inflow = conductance * (beyond - u[layer(axis, side)])
                flow[layer(axis, side)] = sign * np.where(conductance == 0, gain * value, inflow)
        return flow

    def _add_boundary_sources(self, b: np.ndarray, sources: Sources) -> None:
        for cells, inflow in self.boundary_sources(sources.boundaries):
            b[cells] += inflow
        if self.surfaces:
            self.surfaces.add_sources(b, sources.boundaries)
        if self.thin and sources.jumps:
            self.thin.add_sources(b, sources.jumps)
        for axis, jumps in enumerate(sources.jumps[: self.grid.ndim]):
            if not jumps.any():
                continue
            flow: np.ndarray = np.zeros(self.grid.face_shape(axis), self.dtype)
            cut = self._cuts[axis].faces
            flow[cut] = self.conductances(self.grid.all_planes, axis)[cut] * jumps
            b -= np.diff(flow, axis=axis)

    def _form_conductances(self, planes: slice, axis: int) -> np.ndarray:
        line, k, cells = self.grid.axes[axis], self.medium.k[axis], self._k[axis]
        shape = self.grid.face_shape(axis, self.grid.block_shape(planes))
        if line.periodic and line.size == 1:
            return np.zeros(shape)  # nothing flows from a cell to itself
        scale = self.shape_factors(planes, axis)
        if cells is not None and (self._cuts or self._real or self.is_small):
            below, above, share = self._in_series(cells, planes, axis)
            faces = quotient(np.maximum(below, above), share * above + (1 - share) * below)
            faces = faces * np.minimum(below, above) * scale  # in this order nothing overflows
            faces *= self.open_faces(planes, axis)
        elif source := cells or (isinstance(k, float) and not self.is_small and self._active):
            factor = (1.0 if cells else float(k)) * (scale.item() if scale.size == 1 else 1.0)
            shares = self._shares_below(planes, axis) if cells and line.steps else None
            faces = harmonic_means(source.around(planes, axis), axis, factor, shares)
            if scale.size > 1:
                faces *= scale
        else:
            k = on_faces(k, planes, axis)
            faces = buffers.empty(shape, np.result_type(k, float).type)
            np.multiply(k * scale, self.open_faces(planes, axis), out=faces)
        faces = faces.astype(self._face_type(axis), copy=False)
        for across, side in self.grid.boundaries(planes):
            if across == axis:
                faces[layer(axis, side)] = self._boundary_conductance(axis, side, planes)
        return faces

    @functools.cached_property
    def _stored(self) -> tuple[list[np.ndarray], Values]:
        """Return all of `_terms`, for complex values: their division costs more than a read."""
        grid = self.grid
        faces = [np.zeros(grid.face_shape(a), self._face_type(a)) for a in range(grid.ndim)]

        def fill(planes: slice) -> None:
            for axis, stored in enumerate(faces):
                on_faces(stored, planes, axis)[...] = self._form_conductances(planes, axis)

        grid.each_block(fill)
        return faces, self.diagonal_terms(grid.all_planes)

    def _face_type(self, axis: int) -> np.dtype:
        alphas = (self.medium.alphas.get((axis, side), 0.0) for side in (LOW, HIGH))
        return np.result_type(self.medium.k[axis], *alphas)

    def _in_series(self, k: Neighbours, planes: slice, axis: int) -> tuple[np.ndarray, ...]:
        """Return k below and above each face, and the `_shares_below`."""
        (below, above), share = k.sides(planes, axis), self._shares_below(planes, axis)
        if self._inside is not None:  # a cut edge lies in its free cell
            low, high = self._inside.sides(planes, axis)
            share = np.where(low == high, share, high)
            below, above = np.where(low > high, above, below), np.where(high > low, below, above)
        return below, above, share

    def _shares_below(self, planes: slice, axis: int) -> np.ndarray:
        """Return the share of the distance across each face that lies in the cell below it."""
        behind, ahead = self.grid.axes[axis].reaches
        shares = quotient(behind, behind + ahead)[self.grid.face_numbers(axis)]
        return on_faces(self.grid.along(shares, axis), planes, axis)

    def _boundary_conductance(self, axis: int, side: int, planes: slice) -> np.ndarray:
        conductance = self._boundary_laws[axis, side][0]
        return conductance[planes] if axis else conductance

    def _only_value(self, k: Values) -> float:
        """Return the value of k outside the solids, or zero if it has several."""
        if isinstance(k, float):
            return k
        comm, active = self.grid.comm, self.medium.active
        greatest = comm.largest(float(k.max(initial=0.0)))
        count = k.size if active is None else np.count_nonzero(active)
        return 0.0 if comm.largest(count != np.count_nonzero(k == greatest)) else greatest

    @property
    def _has_equal_faces(self) -> bool:
        """Return whether all faces across an axis have one shape factor."""
        return self.has_whole_cells and self.medium.curved is None

    @property
    def _equal_shape_factors(self) -> list[float]:
        return [(areas * nearness).item() for areas, nearness in self._areas_and_nearness]

    @functools.cached_property
    def _areas_and_nearness(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each axis's face areas and inverse distances. Their product may fill the grid."""
        grid, factors = self.grid, []
        for axis, line in enumerate(grid.axes):
            distances: Values = line.spacing
            if line.steps:
                distances = grid.along(np.add(*line.reaches)[grid.face_numbers(axis)], axis)
            factors.append((self.areas(axis), quotient(1.0, distances * grid.scales(axis))))
        return factors

    @functools.cached_property
    def _boundary_laws(self) -> dict[tuple[int, int], list[np.ndarray]]:
        """Return each boundary's conductance and gain, over its faces' open areas."""
        grid, laws = self.grid, {}
        for axis, side in grid.boundaries():
            area, shape = self.boundary_terms(axis, side)[0], without(grid.local_shape, axis)
            law = self.boundary_law(axis, side)
            laws[axis, side] = [np.broadcast_to(area * each, shape) for each in law]
        return laws
