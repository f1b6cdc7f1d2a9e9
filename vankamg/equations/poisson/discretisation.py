"""The one discretisation, by finite volumes. In each cell,

    sum over faces of conductance * (u - u beyond) + volume * c * u = volume * f + wall sources.

Volumes count in units of the spacings' product, and u beyond a wall is zero: the wall's value is
in its source. The operator, the matrix, fluxes and every back end draw on this file.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...mesh.boundaries import BoundaryData
from ...mesh.decomposition import without
from ...mesh.grid import (
    ABOVE,
    BELOW,
    LOW,
    Grid,
    Neighbours,
    Result,
    Values,
    in_planes,
    layer,
    on_faces,
    quotient,
)
from ...runtime import buffers
from ..faces import add_outflow, harmonic_means, outflow_through_cells, weighted_means
from ..lattice import Couplings, Lattice, Material, Ties
from .medium import Medium
from .sources import Jumps, Sources


class Discretisation(Lattice):
    dtype: type = np.float64
    kind = ""  # for messages, unless it is a real problem with a diagonal tensor

    def __init__(self, grid: Grid, medium: Medium) -> None:
        self.grid, self.medium, self.free = grid, medium, medium.free
        self._shares, self._cuts = medium.bodies[1:] if medium.bodies else (None, [])
        in_cells = {id(k): k for k in medium.k if isinstance(k, np.ndarray) and not medium.on_faces}
        neighbours = {key: Neighbours(grid, k) for key, k in in_cells.items()}
        self._k = [neighbours.get(id(k)) for k in medium.k]
        self._active, self._fixed = (
            None if mask is None else Neighbours(grid, mask)
            for mask in (medium.active, medium.fixed)
        )

    @property
    def preconditioning(self) -> Discretisation:
        """The real problem with a diagonal tensor whose cycles serve this one."""
        return self

    @property
    def slowness(self) -> int:
        """At most how many times the steps of the nearby problem these equations take, roughly."""
        return 1

    def require_plain(self, what: str, way_out: str) -> None:
        if self.kind:
            raise ValueError(f"{what} does not work with {self.kind}. {way_out}.")

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        return self._volumes_in(self.grid.all_planes)

    @functools.cached_property
    def has_whole_cells(self) -> bool:
        is_even = all(axis.is_even for axis in self.grid.axes)
        return is_even and self.grid.is_regular and self._shares is None

    @property
    def is_box(self) -> bool:
        """Whether one stencil serves at every point."""
        return self.medium.is_uniform and self.grid.is_regular

    def material(self) -> Material | None:
        shift = self.medium.shift
        if not self._has_equal_faces or self.medium.on_faces or not isinstance(shift, float):
            return None
        values = {id(k): k for k in self.medium.k}
        values = {key: self._only_value(k) for key, k in values.items()}
        factors = zip(self.medium.k, self._equal_shape_factors, strict=True)
        links = [float(values[id(k)]) * factor for k, factor in factors]
        return Material(links, shift) if all(links) else None

    def areas(self, axis: int) -> np.ndarray:
        """Of the whole faces across an axis, in the units of `volumes` per length."""
        return self.grid.areas(axis)

    def shape_factors(self, planes: slice, axis: int) -> np.ndarray:
        """The conductances between cells if k were one and no cell solid. They broadcast."""
        areas, nearness = (on_faces(part, planes, axis) for part in self._areas_and_nearness[axis])
        factors, bodies = areas * nearness, self.medium.bodies
        return factors if bodies is None else factors * on_faces(bodies.faces[axis], planes, axis)

    def open_faces(self, planes: slice, axis: int) -> Any:
        """Whether each face has no solid beside it."""
        return True if self._active is None else np.logical_and(*self._active.sides(planes, axis))

    def in_series(self, planes: slice, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """k in the cells below and above each face, and the share of the link in the one below."""
        cells = self._k[axis]
        assert cells is not None
        (below, above), share = cells.sides(planes, axis), self._shares_below(planes, axis)
        if self._cuts and self._fixed is not None:  # a cut link lies in its free cell
            low, high = self._fixed.sides(planes, axis)
            share = np.where(low == high, share, high)
            below, above = np.where(low > high, above, below), np.where(high > low, below, above)
        return below, above, share

    def conductances(self, planes: slice, axis: int) -> np.ndarray:
        """Of the faces across an axis in a run of planes, walls included; zero beside solids."""
        line, k, cells = self.grid.axes[axis], self.medium.k[axis], self._k[axis]
        shape = [planes.stop - planes.start, *self.grid.shape[1:]]
        shape[axis] += 1
        if line.periodic and line.size == 1:
            return np.zeros(shape)  # a cell's link to itself carries nothing
        scale = self.shape_factors(planes, axis)
        if cells is not None and not self._kernels_form_links:
            below, above, share = self.in_series(planes, axis)
            faces = quotient(np.maximum(below, above), share * above + (1 - share) * below)
            faces = faces * np.minimum(below, above) * scale  # in this order nothing overflows
            faces *= self.open_faces(planes, axis)
        elif cells is not None and line.steps:
            shares = self._shares_below(planes, axis)
            faces = weighted_means(cells.around(planes, axis), axis, shares)
            faces *= scale
        elif source := cells or (isinstance(k, float) and not self.is_small and self._active):
            factor = (1.0 if cells else float(k)) * (scale.item() if scale.size == 1 else 1.0)
            faces = harmonic_means(source.around(planes, axis), axis, factor)
            if scale.size > 1:
                faces *= scale
        else:
            k = on_faces(k, planes, axis)
            faces = buffers.empty(shape, np.result_type(k, float).type)
            np.multiply(k * scale, self.open_faces(planes, axis), out=faces)
        for boundary in self.grid.boundaries(planes):
            if boundary[0] == axis:
                faces[layer(*boundary)] = self._boundary_conductance(boundary, planes)
        return faces

    def flows(self, planes: slice, drops: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Through the faces of a run of `each_block`, from the drops across those of every axis."""
        return [self.conductances(planes, axis) * drop for axis, drop in enumerate(drops)]

    def each_block(self, function: Callable[[slice], Result]) -> list[Result]:
        return self.grid.each_block(function)

    def diagonal_terms(self, planes: slice) -> Values:
        shift = in_planes(self.medium.shift, planes)
        return 0.0 if isinstance(shift, float) and not shift else shift * self._volumes_in(planes)

    def boundary_sources(self, data: BoundaryData) -> Iterator[tuple[Any, Values]]:
        """The index of the cells beside each wall, and what enters them from the wall's data."""
        for boundary in self.grid.boundaries() if data else ():
            if boundary in data:
                yield layer(*boundary), self._boundary_laws[boundary][1] * data[boundary]

    def couplings(self, planes: slice) -> Couplings:
        links = [self.conductances(planes, axis) for axis in range(self.grid.ndim)]
        diagonal_term = buffers.empty(
            (planes.stop - planes.start, *self.grid.shape[1:]), self.dtype
        )
        diagonal_term[...] = self.diagonal_terms(planes)
        for axis, side in self.grid.boundaries(planes):
            diagonal_term[layer(axis, side)] += links[axis][layer(axis, side)]
            links[axis][layer(axis, side)] = 0.0
        if self._fixed is not None:
            for axis, link in enumerate(links):
                anchored = link * np.logical_or(*self._fixed.sides(planes, axis))
                diagonal_term += anchored[layer(axis, BELOW)] + anchored[layer(axis, ABOVE)]
                link -= anchored
        if self.free is not None:
            diagonal_term *= self.free[planes]
        return Couplings(links, diagonal_term)

    def ties(self) -> Ties:
        grid = self.grid
        if self._fixed is not None:
            yield from super().ties()
            return
        for axis, side in grid.boundaries():
            conductance = np.expand_dims(self._boundary_laws[axis, side][0], axis)
            index = list(cells := np.nonzero(conductance))
            index[axis] = index[axis] + side % grid.local_shape[axis]
            yield tuple(index), conductance[cells]

    def outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        """The left-hand side of the balance above, in every cell of a run of planes."""
        if self.is_small:
            return self._small_outflow(u, planes)
        if self._has_equal_faces and None not in self._k:
            return self._outflow_through_cells(u, planes)
        out = buffers.empty(u.array[planes].shape)
        np.multiply(self.diagonal_terms(planes), u.array[planes], out=out, dtype=np.float64)
        for axis in range(self.grid.ndim):
            add_outflow(self.conductances(planes, axis), u.around(planes, axis), axis, out)
        return out

    def apply(self, u: np.ndarray) -> np.ndarray:
        """`matrix() @ u`."""
        if self.free is None:
            return self._outflow_everywhere(u)
        return np.where(self.free, self._outflow_everywhere(np.where(self.free, u, 0.0)), u)

    def apply_to_free(self, u: np.ndarray) -> np.ndarray:
        """The same, for a u that is zero in the cells that are not free."""
        out = self._outflow_everywhere(u)
        if self.medium.fixed is not None:
            np.copyto(out, 0.0, where=self.medium.fixed)
        return out

    def right_hand_side(self, sources: Sources) -> np.ndarray:
        """b in the free cells, and anything in the others. It may be `sources.f` itself."""
        f, is_held = sources.f, self.medium.fixed is not None
        if self.has_whole_cells and not sources.boundaries and not is_held:
            return f
        b: np.ndarray = np.zeros(f.shape, self.dtype)

        def weigh(planes: slice) -> None:
            if f[planes].any():  # no sources leave the pages untouched
                np.multiply(f[planes], self._volumes_in(planes), out=b[planes])

        if any(f.strides) or f.flat[:1].any():
            self.grid.each_block(weigh)
        for cells, inflow in self.boundary_sources(sources.boundaries):
            b[cells] += inflow
        if is_held:
            b -= self._outflow_everywhere(self.fixed_values(sources))
        for axis, jumps in enumerate(sources.jumps):
            flow: np.ndarray = np.zeros(self.grid.face_shape(axis), self.dtype)
            cut = self._cuts[axis].faces
            flow[cut] = self.conductances(self.grid.all_planes, axis)[cut] * jumps
            b -= np.diff(flow, axis=axis)
        return b

    def fixed_values(self, sources: Sources) -> np.ndarray:
        """u in the cells that are not free, and zero in the others."""
        fixed = self.medium.fixed
        return np.zeros(()) if fixed is None else np.where(fixed, sources.fixed_values, 0.0)

    def drops(self, u: np.ndarray, axis: int, jumps: Jumps = ()) -> np.ndarray:
        """By how much u falls along each link of an axis."""
        drops = np.subtract(*Neighbours(self.grid, u).sides(self.grid.all_planes, axis))
        if jumps:
            drops[self._cuts[axis].faces] += jumps[axis]
        return drops

    def flux(self, data: BoundaryData, u: np.ndarray, axis: int, jumps: Jumps = ()) -> np.ndarray:
        """-k du/dx on the faces across an axis, as a mean over each whole face."""
        flow = self.conductances(self.grid.all_planes, axis) * self.drops(u, axis, jumps)
        for boundary in self.grid.boundaries():
            if boundary[0] == axis and boundary in data:
                inflow = self._boundary_laws[boundary][1] * data[boundary]
                flow[layer(*boundary)] += inflow if boundary[1] == LOW else -inflow
        return self._per_area(flow, axis)

    def _per_area(self, flow: np.ndarray, axis: int) -> np.ndarray:
        areas = self.areas(axis)
        return np.divide(flow, areas, out=flow, where=True if areas.all() else areas > 0)

    def boundary_terms(self, axis: int, side: int) -> tuple[np.ndarray, np.ndarray, Values]:
        """A wall's open area, the scale factor across it, and k beside it."""
        beside, medium = layer(axis, side), self.medium
        area = self.areas(axis)[beside] * (True if medium.active is None else medium.active[beside])
        if medium.bodies is not None:
            area = area * medium.bodies.faces[axis][beside]
        k = medium.k[axis]
        return area, self.grid.scales(axis)[beside], k if isinstance(k, float) else k[beside]

    def _free_outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        outflow = self.outflow(u, planes)
        if self._fixed is not None:
            np.copyto(outflow, 0.0, where=self._fixed.array[planes])
        return outflow

    def _small_outflow(self, u: Neighbours, planes: slice) -> np.ndarray:
        with np.errstate(all="ignore"):  # as kernels are; the stopping rule reports an overflow
            out = np.multiply(self.diagonal_terms(planes), u.array[planes], dtype=self.dtype)
            for axis in range(self.grid.ndim):
                drops = np.subtract(*u.sides(planes, axis), dtype=self.dtype)
                out += np.diff(self.conductances(planes, axis) * drops, axis=axis)
            return out

    def _outflow_through_cells(self, u: Neighbours, planes: slice) -> np.ndarray:
        """The commonest medium, on which a solve would spend a tenth of its time storing faces."""
        k = [cells.around(planes, 0) for cells in self._k if cells is not None]
        factors, shift = self._equal_shape_factors, self.medium.shift
        periodic = [axis.periodic for axis in self.grid.axes]
        uniform = shift if isinstance(shift, float) else 0.0
        out = outflow_through_cells(k, u.around(planes, 0), factors, periodic, uniform)
        if not isinstance(shift, float):
            out += self.diagonal_terms(planes) * u.array[planes]
        for boundary in self.grid.boundaries(planes):
            if self.grid.axes[boundary[0]].boundaries[boundary[1]].holds:
                out[layer(*boundary)] += (
                    self._boundary_conductance(boundary, planes) * u.array[planes][layer(*boundary)]
                )
        return out

    def _volumes_in(self, planes: slice) -> np.ndarray:
        """On a stretched grid, keeping `volumes` would take as much memory as u."""
        volumes = self.grid.volumes(planes)
        return volumes if self._shares is None else volumes * self._shares[planes]

    def _shares_below(self, planes: slice, axis: int) -> np.ndarray:
        """Of each link's length, in the cell below its face. They broadcast."""
        behind, ahead = self.grid.axes[axis].reaches
        shares = quotient(behind, behind + ahead)[self.grid.face_numbers(axis)]
        return on_faces(self.grid.along(shares, axis), planes, axis)

    def _boundary_conductance(self, boundary: tuple[int, int], planes: slice) -> np.ndarray:
        return (
            self._boundary_laws[boundary][0][planes]
            if boundary[0]
            else self._boundary_laws[boundary][0]
        )

    def _outflow_everywhere(self, u: np.ndarray) -> np.ndarray:
        neighbours = Neighbours(self.grid, u)
        out: np.ndarray = np.empty(u.shape, self.dtype)

        def fill(planes: slice) -> None:
            out[planes] = self.outflow(neighbours, planes)

        self.grid.each_block(fill)
        return out

    def _only_value(self, k: Values) -> float:
        """Of k outside the solids, or zero if it has several."""
        if isinstance(k, float):
            return k
        comm, active = self.grid.comm, self.medium.active
        greatest = comm.largest(float(k.max(initial=0.0)))
        others = (k.size if active is None else np.count_nonzero(active)) - np.count_nonzero(
            k == greatest
        )
        return 0.0 if comm.largest(abs(others)) else greatest

    @property
    def _kernels_form_links(self) -> bool:
        return not self._cuts and not self.is_small

    @property
    def _has_equal_faces(self) -> bool:
        """Whether all faces across an axis have one shape factor. A fixed body cuts links short."""
        return self.has_whole_cells and self.medium.bodies is None

    @property
    def _equal_shape_factors(self) -> list[float]:
        return [(areas * nearness).item() for areas, nearness in self._areas_and_nearness]

    @functools.cached_property
    def _areas_and_nearness(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each axis's faces, and one over the links' lengths. Their product may fill the grid."""
        grid, factors = self.grid, []
        for axis, line in enumerate(grid.axes):
            distances: Values = line.spacing
            if line.steps:
                distances = grid.along(np.add(*line.reaches)[grid.face_numbers(axis)], axis)
            factors.append((self.areas(axis), quotient(1.0, distances * grid.scales(axis))))
        return factors

    @functools.cached_property
    def _boundary_laws(self) -> dict[tuple[int, int], tuple[np.ndarray, np.ndarray]]:
        """Each wall's conductance and gain: `gain * value - conductance * u` enters a cell."""
        laws = {}
        for axis, side in self.grid.boundaries():
            area, scale, k = self.boundary_terms(axis, side)
            law = self.grid.axes[axis].boundary_law(
                side, k / scale, self.medium.alphas.get((axis, side))
            )
            shape = without(self.grid.local_shape, axis)
            conductance, gain = (np.broadcast_to(area * part, shape) for part in law)
            laws[axis, side] = conductance, gain
        return laws
