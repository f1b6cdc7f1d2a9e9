"""What all discretisations of a `Poisson` problem share. By finite volumes, in each cell,

    flow out through the faces + volume * c * u = volume * f.

A subclass says how the flows follow from u. Volumes count in units of `grid.volume_unit`. On the
left, u is zero beyond a boundary; the boundary's data is in the right-hand side.
"""

from __future__ import annotations

import functools
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...mesh.boundaries import BoundaryData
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
    quotient,
)
from ...runtime import buffers
from ...runtime.vectors import elementwise
from ..lattice import GridSystem
from ..stored_stencil import StoredStencil
from .fixed_values import Jumps
from .medium import Medium
from .sources import Sources

if TYPE_CHECKING:
    from .discretisation import Discretisation
    from .surface_flows import SurfaceFlows
    from .thin import ThinParts


class PoissonEquations(GridSystem):
    """The discrete system `A u = b` of a problem. Only a bare matrix has no faces or boundaries.

    Attributes:
        preconditioning: The real two-point operator that multigrid is built for. A real problem
            with a diagonal tensor is its own.
        kind: What sets the equations apart from that operator, for messages; or "".
        slowness: Roughly the most times as many iterations as that operator's own problem takes.
        least_share: Roughly the least share of any error that an exact solve with it finds.
        is_box: Whether one stencil serves at every point.
        thin: The thin parts and gaps of a fixed body, if it has any.
        surfaces: The facets of solids, if anything crosses them.
        stencil: The operator's weights, if it stores them and is not its own `preconditioning`.
    """

    stencil: StoredStencil | None = None
    kind, slowness, least_share, is_box = "", 1, 1.0, False
    is_surely_definite = True

    def __init__(self, grid: Grid, medium: Medium) -> None:
        self.grid, self.medium, self.free = grid, medium, medium.free
        self._open_fractions, self._cuts = medium.curved[1:3] if medium.curved else (None, [])
        self.thin: ThinParts | None = None
        self.surfaces: SurfaceFlows | None = None

    @property
    @abstractmethod
    def preconditioning(self) -> Discretisation: ...

    def flows(self, planes: slice, drops: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return the flows through the faces of a block of `each_block`, given the `drops`."""
        raise NotImplementedError

    def _flow(self, data: BoundaryData, u: np.ndarray, axis: int, jumps: Jumps) -> np.ndarray:
        """Return the flow through all faces across an axis, with the boundaries' data."""
        raise NotImplementedError

    def _add_boundary_sources(self, b: np.ndarray, sources: Sources) -> None:
        """Add to b what enters each cell from the data on boundaries and on curved surfaces."""
        raise NotImplementedError

    @abstractmethod
    def _outflow_everywhere(self, u: np.ndarray) -> np.ndarray:
        """Return the left-hand side of the balance in every cell, whether it is free or not."""

    def refuse_as_indefinite(self, cell: int) -> None:
        """Raise, given the flat index of a cell at which a field has negative energy."""
        raise AssertionError("A discretisation of the Poisson equation is definite.")

    def require_plain(self, what: str, way_out: str) -> None:
        """Raise unless the equations are their own preconditioning operator."""
        if self.kind:
            raise ValueError(f"{what} does not work with {self.kind}. {way_out}.")

    def require_no_floating(self, what: str) -> None:
        """Raise if a body floats, since the matrix has no unknown for its value."""
        if floating := self.medium.owners.floating:
            raise ValueError(
                f"{what} does not work with a floating body, such as "
                f"{self.medium.owners.roles[floating[0]].name}. Solve first, and then make it a "
                "vm.Dirichlet body, at the value that solution.at gives inside it."
            )

    def each_block(self, function: Callable[[slice], Result]) -> list[Result]:
        return self.grid.each_block(function)

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        return self._volumes_in(self.grid.all_planes)

    @functools.cached_property
    def has_whole_cells(self) -> bool:
        is_even = all(axis.is_even for axis in self.grid.axes)
        return is_even and self.grid.is_regular and self._open_fractions is None

    def areas(self, axis: int) -> np.ndarray:
        """Return the areas of the whole faces across an axis, in units of `volumes` per length."""
        return self.grid.areas(axis)

    def diagonal_terms(self, planes: slice) -> Values:
        shift = in_planes(self.medium.shift, planes)
        return 0.0 if isinstance(shift, float) and not shift else shift * self._volumes_in(planes)

    def apply(self, u: np.ndarray) -> np.ndarray:
        """Return `matrix() @ u`, shaped like the grid."""
        if self.free is None:
            return self._outflow_everywhere(u)
        return np.where(self.free, self._outflow_everywhere(np.where(self.free, u, 0.0)), u)

    def apply_to_free(self, u: np.ndarray) -> np.ndarray:
        """Do as `apply`, for a u that is zero in the cells that are not free."""
        out = self._outflow_everywhere(u)
        if self.medium.fixed is not None:
            np.copyto(out, 0.0, where=self.medium.fixed)
        return out

    def right_hand_side(self, sources: Sources) -> np.ndarray:
        """Return b in the free cells, and anything in the others. It may be `sources.f` itself."""
        f, has_fixed = sources.f, self.medium.fixed is not None
        if self.has_whole_cells and not sources.boundaries and not has_fixed:
            return f
        b = buffers.empty(f.shape, self.dtype)
        self.grid.each_block(
            lambda planes: np.multiply(f[planes], self._volumes_in(planes), out=b[planes])
        )
        self._add_boundary_sources(b, sources)
        if has_fixed and self.grid.comm.largest(bool(np.any(sources.fixed_values))):
            outflow = self._outflow_everywhere(self.fixed_values(sources))
            elementwise(np.subtract, b.reshape(-1), outflow.reshape(-1), b.reshape(-1))
        return b

    def fixed_values(self, sources: Sources) -> np.ndarray:
        """Return u in the cells that are not free, and zero in the others."""
        if (fixed := self.medium.fixed) is None:
            return np.zeros(())
        u = buffers.zeros(fixed.shape, np.result_type(sources.fixed_values, float).type)
        self.set_fixed_values(u, sources)
        return u

    def set_fixed_values(self, u: np.ndarray, sources: Sources) -> None:
        """Write the fixed cells' values into u."""
        if (fixed := self.medium.fixed) is not None:
            values = np.broadcast_to(sources.fixed_values, fixed.shape)
            self.each_block(
                lambda planes: np.copyto(u[planes], values[planes], where=fixed[planes])
            )

    def fixed_peak(self, sources: Sources) -> float:
        """Return the greatest magnitude in a fixed cell, on any rank."""
        if (fixed := self.medium.fixed) is None:
            return 0.0
        values = np.broadcast_to(sources.fixed_values, fixed.shape)
        if any(values.strides):
            peaks = self.each_block(
                lambda planes: np.abs(values[planes][fixed[planes]]).max(initial=0)
            )
        else:
            peaks = [abs(values.flat[0])] if fixed.any() else []
        return self.grid.comm.largest(float(max(peaks, default=0.0)))

    def drops(self, u: np.ndarray, axis: int, jumps: Jumps = ()) -> np.ndarray:
        """Return by how much u falls across each face of an axis."""
        drops = np.subtract(*Neighbours(self.grid, u).sides(self.grid.all_planes, axis))
        if jumps:
            drops[self._cuts[axis].faces] += jumps[axis]
        return drops

    def flux(self, data: BoundaryData, u: np.ndarray, axis: int, jumps: Jumps = ()) -> np.ndarray:
        """Return `-k du/dx` on the faces across an axis, as a mean over each whole face."""
        flow, areas = self._flow(data, u, axis, jumps), self.areas(axis)
        if self.thin:
            self.thin.show(self.thin.flows(data, u, jumps), axis, flow)
        if self.surfaces:
            self.surfaces.show(self.surfaces.flows(data, u), axis, flow)
        if (
            any(key[0] == axis for key in self.medium.contacts)
            and self.grid.axes[axis].boundaries[LOW].gap != 1
        ):
            self._show_contacts(data, u, axis, jumps, flow)
        return np.divide(flow, areas, out=flow, where=True if areas.all() else areas > 0)

    def outflow_from(self, region: np.ndarray, fluxes: Iterable[np.ndarray]) -> Any:
        """Return the physical flow out of a mask, without the rounding of the faces inside it."""
        grid, total, cells = self.grid, 0.0, Neighbours(self.grid, region)
        for axis, means in enumerate(fluxes):
            below, above = cells.sides(grid.all_planes, axis)
            flows = means * self.areas(axis)
            total += flows[layer(axis, ABOVE)][region > above[layer(axis, ABOVE)]].sum()
            total -= flows[layer(axis, BELOW)][region > below[layer(axis, BELOW)]].sum()
        return np.asarray(grid.comm.total(total) * grid.volume_unit).item()

    def boundary_terms(self, axis: int, side: int) -> tuple[np.ndarray, np.ndarray, Values]:
        """Return a boundary's open area, the scale factor across it, and k beside it."""
        beside, medium = layer(axis, side), self.medium
        area = self.areas(axis)[beside] * (True if medium.active is None else medium.active[beside])
        if medium.curved is not None:
            area = area * medium.curved.faces[axis][beside]
        k = medium.k[axis]
        return area, self.grid.scales(axis)[beside], k if isinstance(k, float) else k[beside]

    def has_value(self, axis: int, side: int) -> Any:
        """Return whether u is given on a boundary: one answer, or one for each of its points."""
        return self.medium.contacts.get(
            (axis, side), self.grid.axes[axis].boundaries[side].has_value
        )

    def boundary_law(self, axis: int, side: int) -> Sequence[Any]:
        """Return a boundary's conductance and gain per area, as in `Axis.boundary_law`."""
        (_, scale, k), line = self.boundary_terms(axis, side), self.grid.axes[axis]
        law = line.boundary_law(side, k / scale, self.medium.alphas.get((axis, side)))
        if (contact := self.medium.contacts.get((axis, side))) is None:
            return law
        direct = quotient(k / scale, line.boundary_distance(side))  # zero for a pinned point
        return [np.where(contact, direct, each) for each in law]

    def _show_contacts(
        self, data: BoundaryData, u: np.ndarray, axis: int, jumps: Jumps, faces: np.ndarray
    ) -> None:
        """Put into a boundary's faces what its pinned points pass on through their others."""
        flows = [faces if a == axis else self._flow(data, u, a, jumps) for a in range(u.ndim)]
        net = sum(np.diff(flow, axis=a) for a, flow in enumerate(flows))
        for (across, side), points in self.medium.pinned.items():
            if across == axis:
                beside = layer(axis, side)
                faces[beside] += np.where(points, net[beside], 0.0) * (1 if side == LOW else -1)  # type: ignore[index]

    def _volumes_in(self, planes: slice) -> np.ndarray:
        # On a stretched grid, keeping `volumes` would take as much memory as u.
        volumes, fractions = self.grid.volumes(planes), self._open_fractions
        return volumes if fractions is None else volumes * fractions[planes]
