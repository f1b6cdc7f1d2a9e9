"""Full tensors, by the multi-point flux O-method in its symmetric, mixed form.

Each face is cut into one part for each of its corners. Round a vertex, each cell's corner has a
uniform gradient, so the drops across the parts that meet there are a small matrix of resistances
times their flows. Its inverse gives the flows, and they are continuous, cross terms included:

        o-----|-----o      o  cells
        |     |     |      +  the vertex
        ------+------      |  and -  the parts of four faces
        |     |     |
        o-----|-----o

The kernels see the grid with a layer of ghost cells. A ghost is the far end of a periodic axis, or
holds a wall's value. A face is numbered like the cell below it, and so is a vertex.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...mesh.boundaries import BoundaryData
from ...mesh.grid import HIGH, LOW, Neighbours, Result, layer, quotient
from ...runtime import buffers
from ...runtime.jit import kernel, lean_kernel, subroutine
from ...runtime.memory import require_memory
from ...runtime.threads import run_split
from .discretisation import Discretisation
from .sources import Jumps, Sources
from .tensors import exchange

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Array = np.ndarray

_CLOSED = np.inf  # the resistance of a face whose flow is known
_MOST_SLOWNESS = 100


class Vertex(NamedTuple):
    """What lies round any vertex. Places are flat, and count from the vertex's own."""

    cells: Array  # the place of each cell
    parts: Array  # of each part of a face, in an array of one padded grid per axis
    part_of: Array  # for each cell and axis, which part it touches
    signs: Array  # likewise: 1 if the cell is below that part, or else -1
    in_plane: Array  # the vertices of the first plane
    plane: int


class TensorDiscretisation(Discretisation):
    """As a `Lattice`, it has the links and sinks of its diagonal part."""

    kind, is_box = "a FullTensor", False

    def __init__(self, preconditioning: Discretisation, inverses: Array) -> None:
        super().__init__(preconditioning.grid, preconditioning.medium)
        self._preconditioning, self._inverses, ndim = preconditioning, inverses, self.grid.ndim
        self._padded = tuple(size + 2 for size in self.grid.shape)
        self._inner, self._parts_per_face = (slice(1, -1),) * ndim, 2 ** (ndim - 1)
        require_memory(
            8 * (3**ndim // 2 + 2 * ndim**2 + 3 * ndim) * math.prod(self._padded),
            f"A FullTensor on a grid of shape {self.grid.shape}",
            "Use a smaller grid.",
        )

    @property
    def preconditioning(self) -> Discretisation:
        return self._preconditioning

    @functools.cached_property
    def slowness(self) -> int:
        """CG's steps grow as the root of the anisotropy that the diagonal part lacks."""
        lacks = (k * self._inverses[..., axis, axis] for axis, k in enumerate(self.medium.k))
        return math.ceil(min(2 * max(map(np.max, lacks)) ** 0.5, _MOST_SLOWNESS)) or 1

    def each_block(self, function: Callable[[slice], Result]) -> list[Result]:
        return [function(self.grid.all_planes)]

    def flows(self, planes: slice, drops: Sequence[Array]) -> list[Array]:
        pairs = zip(drops, self._resistances, strict=True)
        return self._flows([np.where(face < _CLOSED, drop, 0.0) for drop, face in pairs])

    def flux(self, data: BoundaryData, u: Array, axis: int, jumps: Jumps = ()) -> Array:
        return self._per_area(self._flows(self._drives(data, u))[axis], axis)

    def right_hand_side(self, sources: Sources) -> Array:
        b = super().right_hand_side(sources._replace(boundaries={}))
        if sources.boundaries:
            flows = self._flows(self._drives(sources.boundaries, np.zeros(self.grid.shape)))
            b = b - sum(np.diff(flow, axis=axis) for axis, flow in enumerate(flows))
        return b

    def matrix(self) -> csr_matrix:
        from scipy.sparse import csr_matrix

        grid, (offsets, links) = self.grid, self._links
        free = np.ones(grid.size, bool) if self.free is None else self.free.ravel()
        cells, places = np.arange(grid.size), self._places.ravel()
        numbers = self._pad(np.where(free, cells, -1).reshape(grid.shape), -1).ravel()
        diagonal = np.broadcast_to(self.diagonal_terms(grid.all_planes), grid.shape).flatten()
        entries = []
        for offset, link in zip(offsets, links, strict=True):
            for others, first in ((places + offset, places), (places - offset, places - offset)):
                weights = np.where(numbers[others] == cells, 0.0, link[first])
                diagonal += weights
                kept = free & (numbers[others] >= 0) & (weights != 0)
                entries.append((-weights[kept], cells[kept], numbers[others[kept]]))
        entries.append((np.where(free, diagonal, 1.0), cells, cells))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return csr_matrix((values, (rows, columns)), shape=(grid.size, grid.size))

    def _outflow_everywhere(self, u: Array) -> Array:
        out, (offsets, links) = buffers.empty(u.shape), self._links
        np.multiply(self._diagonal_terms, u, out=out)
        rows = out.reshape(-1, u.shape[-1])
        arguments = (offsets, links, self._row_starts, self._pad(u, 0.0).ravel(), rows)
        run_split(_add_outflow, len(rows), *arguments, work=u.size * len(offsets))
        return out

    def _drives(self, data: BoundaryData, u: Array) -> list[Array]:
        """The drop across each open face, and the flow through each part of a closed one."""
        drives = [
            np.where(face < _CLOSED, self.drops(u, axis), 0.0)
            for axis, face in enumerate(self._resistances)
        ]
        for (axis, side), values in data.items():
            beside, alpha = layer(axis, side), self._alpha(axis, side)
            inflow = np.where(alpha == 0, self.boundary_terms(axis, side)[0] * values, 0.0)
            beyond = (
                values
                if self.grid.axes[axis].boundaries[side].has_value
                else quotient(values, alpha)
            )
            is_open = self._resistances[axis][beside] < _CLOSED
            drive = np.where(is_open, beyond, inflow / self._parts_per_face)
            drives[axis][beside] += drive if side == LOW else -drive
        return drives

    def _flows(self, drives: Sequence[Array]) -> list[Array]:
        flows = np.zeros((self.grid.ndim, *self._padded))
        self._at_each_vertex(_add_flows, self._pad_faces(drives, 0.0), flows.reshape(-1))
        return [
            flow[(*self._inner[:axis], slice(HIGH), *self._inner[axis + 1 :])].copy()
            for axis, flow in enumerate(flows)
        ]

    @functools.cached_property
    def _links(self) -> tuple[Array, Array]:
        """Each forward step to a neighbour, and every padded cell's link that way."""
        steps = np.subtract.outer(self._vertex.cells, self._vertex.cells).T
        offsets = np.unique(steps[steps > 0])
        links = np.zeros((len(offsets), math.prod(self._padded)))
        self._at_each_vertex(_add_links, np.searchsorted(offsets, steps.copy()), links)
        return offsets, links

    def _at_each_vertex(self, loop: Callable[..., None], *arrays: Array) -> None:
        grid, axes = self.grid, range(self.grid.ndim)
        lengths = np.stack(
            np.broadcast_arrays(*(grid.widths(a) * grid.axes[a].spacing for a in axes)), axis=-1
        )
        corners = np.empty((*grid.shape, grid.ndim, grid.ndim))
        np.multiply(self._inverses, lengths[..., None], out=corners)
        corners *= (lengths * (2**grid.ndim / 4 * self._conducts / self.volumes)[..., None])[
            ..., None, :
        ]
        medium = (
            self._vertex,
            self._pad(corners, 0.0).reshape(-1, grid.ndim, grid.ndim),
            self._pad_faces(self._resistances, _CLOSED),
        )
        for parity in (0, 1):  # planes of one parity write to different cells
            count = (grid.shape[0] + 2 - parity) // 2
            run_split(loop, count, *medium, *arrays, parity, work=20 * grid.size)

    @functools.cached_property
    def _resistances(self) -> list[Array]:
        """Of one part of each face, besides that of its cells."""
        grid, cells = self.grid, Neighbours(self.grid, self._conducts)
        faces = [
            np.where(np.logical_and(*cells.sides(grid.all_planes, axis)), 0.0, _CLOSED)
            for axis in range(grid.ndim)
        ]
        for axis, side in grid.boundaries():
            beside = layer(axis, side)
            conductance = self._alpha(axis, side) * self.areas(axis)[beside]
            film = quotient(self._parts_per_face, conductance, otherwise=_CLOSED)
            faces[axis][beside] = np.where(self._conducts[beside], film, _CLOSED)
        return faces

    def _alpha(self, axis: int, side: int) -> Any:
        boundary = self.grid.axes[axis].boundaries[side]
        return (
            np.inf if boundary.has_value else self.medium.alphas.get((axis, side), boundary.alpha)
        )

    @functools.cached_property
    def _conducts(self) -> Array:
        conducts = np.broadcast_to(self._inverses[..., 0, 0] > 0, self.grid.shape)
        return conducts.copy() if self.medium.active is None else conducts & self.medium.active

    @functools.cached_property
    def _diagonal_terms(self) -> Any:
        return self.diagonal_terms(self.grid.all_planes)

    @functools.cached_property
    def _vertex(self) -> Vertex:
        ndim, size = self.grid.ndim, math.prod(self._padded)
        corners = np.array(list(itertools.product((0, 1), repeat=ndim)))
        strides = np.array([math.prod(self._padded[axis + 1 :]) for axis in range(ndim)])
        cells = corners @ strides
        touched = cells[:, None] - corners * strides + size * np.arange(ndim)
        parts = np.unique(touched)
        plane = np.arange(strides[0]).reshape(self._padded[1:])[(slice(HIGH),) * (ndim - 1)]
        part_of = np.searchsorted(parts, touched)
        return Vertex(
            cells, parts, part_of, 1.0 - 2 * corners, np.ravel(plane).copy(), int(strides[0])
        )

    @property
    def _places(self) -> Array:
        """Of the real cells among the padded ones."""
        return np.arange(math.prod(self._padded)).reshape(self._padded)[self._inner]

    @functools.cached_property
    def _row_starts(self) -> Array:
        return self._places[..., 0].flatten()

    def _pad(self, array: Array, beyond_boundaries: float, across: int | None = None) -> Array:
        """Of an array over the cells, or over the faces `across` an axis."""
        padded = buffers.empty((*self._padded, *array.shape[self.grid.ndim :]), array.dtype.type)
        own = [slice(HIGH) if axis == across else run for axis, run in enumerate(self._inner)]
        padded[tuple(own)] = array
        for axis, line in enumerate(self.grid.axes):
            for ghost, image in [(HIGH, 1)] if axis == across else [(LOW, -2), (HIGH, 1)]:
                padded[layer(axis, ghost)] = (
                    padded[layer(axis, image)] if line.periodic else beyond_boundaries
                )
        return padded

    def _pad_faces(self, faces: Sequence[Array], beyond_boundaries: float) -> Array:
        return np.ravel(
            [self._pad(each, beyond_boundaries, axis) for axis, each in enumerate(faces)]
        )


@subroutine
def _form_law(vertex: Vertex, corners: Array, resistances: Array, at: int, law: Array) -> None:
    """The rows of the open parts give their flows, from their drops and the closed parts' flows."""
    for part in range(len(law)):
        for other in range(len(law)):
            law[part, other] = 0.0
        if resistances[at + vertex.parts[part]] < _CLOSED:
            law[part, part] = resistances[at + vertex.parts[part]]
    for cell in range(len(vertex.cells)):
        corner, parts = corners[at + vertex.cells[cell]], vertex.part_of[cell]
        for i in range(len(parts)):
            for j in range(len(parts)):
                law[parts[i], parts[j]] += corner[i, j]
    for part in range(len(law)):
        if resistances[at + vertex.parts[part]] < _CLOSED:
            exchange(law, part)


@kernel
def _add_links(
    vertex: Vertex,
    corners: Array,
    resistances: Array,
    ways: Array,
    links: Array,
    parity: int,
    start: int,
    stop: int,
) -> None:
    law, signs = np.empty((len(vertex.parts), len(vertex.parts))), np.empty(vertex.signs.shape)
    count, ndim = vertex.signs.shape
    for plane in range(2 * start + parity, 2 * stop, 2):
        for place in vertex.in_plane:
            at = plane * vertex.plane + place
            _form_law(vertex, corners, resistances, at, law)
            for cell in range(count):
                for i in range(ndim):
                    is_open = resistances[at + vertex.parts[vertex.part_of[cell, i]]] < _CLOSED
                    signs[cell, i] = vertex.signs[cell, i] * is_open
                for other in range(cell):
                    link = 0.0
                    for i in range(ndim):
                        for j in range(ndim):
                            weight = law[vertex.part_of[cell, i], vertex.part_of[other, j]]
                            link -= signs[cell, i] * signs[other, j] * weight
                    links[ways[other, cell], at + vertex.cells[other]] += link


@kernel
def _add_flows(
    vertex: Vertex,
    corners: Array,
    resistances: Array,
    drives: Array,
    flows: Array,
    parity: int,
    start: int,
    stop: int,
) -> None:
    parts, law = vertex.parts, np.empty((len(vertex.parts), len(vertex.parts)))
    for plane in range(2 * start + parity, 2 * stop, 2):
        for place in vertex.in_plane:
            at, is_driven = plane * vertex.plane + place, False
            for part in parts:
                is_driven |= drives[at + part] != 0
            if not is_driven:
                continue
            _form_law(vertex, corners, resistances, at, law)
            for part in range(len(parts)):
                if resistances[at + parts[part]] < _CLOSED:
                    for other in range(len(parts)):
                        flows[at + parts[part]] += law[part, other] * drives[at + parts[other]]
                else:
                    flows[at + parts[part]] += drives[at + parts[part]]


@lean_kernel
def _add_outflow(
    offsets: Array, links: Array, starts: Array, u: Array, out: Array, start: int, stop: int
) -> None:
    for row in range(start, stop):
        at, total = starts[row], out[row]
        for way in range(len(offsets)):
            back, own = at - offsets[way], u[at:]
            ahead, behind = u[at + offsets[way] :], u[back:]
            onward, backward = links[way, at:], links[way, back:]
            for k in range(len(total)):
                total[k] += onward[k] * (own[k] - ahead[k]) + backward[k] * (own[k] - behind[k])
