"""Full tensors, by the multi-point flux O-method in its symmetric, mixed form.

Each face is cut into one subface for each of its corners. Round a vertex, each cell's corner has a
uniform gradient, so the drops across the subfaces that meet there are a small matrix of
resistances times their flows. Its inverse gives continuous flows, cross terms included:

        o-----|-----o      o  cells
        |     |     |      +  the vertex
        ------+------      |  and -  four subfaces
        |     |     |
        o-----|-----o

The kernels see the grid with a layer of ghost cells. A ghost is the far end of a periodic axis, or
holds a boundary's value. A face is numbered like the cell below it, and so is a vertex.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ...inputs import checks
from ...mesh.boundaries import BoundaryData
from ...mesh.carving import Carving
from ...mesh.grid import HIGH, LOW, Grid, Neighbours, Result, layer, quotient
from ...runtime import buffers
from ...runtime.jit import subroutine
from ...runtime.loops import ParallelLoop, ScratchShapes, parallel_loop
from ...runtime.memory import require_memory
from ...runtime.simd import load, load_first, spread, store, store_first, where_positive
from ...runtime.threads import map_tasks
from ..rows import LANES
from ..stored_stencil import StoredStencil
from .discretisation import Discretisation
from .equations import PoissonEquations
from .fixed_values import Jumps
from .medium import FullTensor
from .sources import Sources

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

Array = np.ndarray

_CLOSED = np.inf  # the resistance of a face whose flow is known
_MOST_SLOWNESS = 100
_LEAST_PIVOT = 1e-13  # of a diagonal entry; a lesser one is rounding


class _Vertex(NamedTuple):
    """The cells and subfaces round a vertex, by their flat offsets from its own place."""

    cells: Array  # the place of each cell
    subfaces: Array  # of each subface, in an array of one padded grid per axis
    touches: Array  # for each cell and axis, which subface it touches
    signs: Array  # likewise: 1 if the cell is below that subface, or else -1
    in_plane: Array  # the vertices of the first plane
    plane: int


# With the resistances of the cells' corners, for each pair of axes; and those of the faces.
_Network = tuple[_Vertex, Array, Array]


class TensorEquations(PoissonEquations):
    """Equations of 9 or 27 points. The tensor's diagonal gives their preconditioning operator."""

    kind = "a FullTensor"

    def __init__(self, preconditioning: Discretisation, inverses: Array) -> None:
        super().__init__(preconditioning.grid, preconditioning.medium)
        self._preconditioning, self._inverses, ndim = preconditioning, inverses, self.grid.ndim
        self._padded = tuple(size + 2 for size in self.grid.shape)
        self._inner, self._subfaces_per_face = (slice(1, -1),) * ndim, 2 ** (ndim - 1)
        require_memory(
            8 * (3**ndim + ndim**2 + 3 * ndim) * math.prod(self._padded),
            f"A FullTensor on a grid of shape {self.grid.shape}",
            "Use a smaller grid.",
        )

    @property
    def preconditioning(self) -> Discretisation:
        return self._preconditioning

    @functools.cached_property
    def least_share(self) -> float:  # type: ignore[override]
        """Return the inverse of the anisotropy that the diagonal lacks."""
        lacks = (k * self._inverses[..., axis, axis] for axis, k in enumerate(self.medium.k))
        return 1 / max(*map(np.max, lacks), 1.0)

    @property
    def slowness(self) -> int:  # type: ignore[override]
        """Return twice the root of that anisotropy, as CG's bound has it."""
        return math.ceil(min(2 * self.least_share**-0.5, _MOST_SLOWNESS))

    def each_block(self, function: Callable[[slice], Result]) -> list[Result]:
        return [function(self.grid.all_planes)]

    def flows(self, planes: slice, drops: Sequence[Array]) -> list[Array]:
        pairs = zip(drops, self._resistances, strict=True)
        return self._flows([np.where(face < _CLOSED, drop, 0.0) for drop, face in pairs])

    def _flow(self, data: BoundaryData, u: Array, axis: int, jumps: Jumps) -> Array:
        return self._flows(self._drives(data, u))[axis]

    def _add_boundary_sources(self, b: Array, sources: Sources) -> None:
        if sources.boundaries:
            flows = self._flows(self._drives(sources.boundaries, np.zeros(b.shape)))
            for axis, flow in enumerate(flows):
                b -= np.diff(flow, axis=axis)

    def matrix(self) -> csr_matrix:
        return self.stencil.matrix(self.free)

    def _outflow_everywhere(self, u: Array) -> Array:
        return self.stencil.outflow(u)

    def _drives(self, data: BoundaryData, u: Array) -> list[Array]:
        """Return the drop across each open face, and the flow per subface of a closed one."""
        drives = [
            np.where(face < _CLOSED, self.drops(u, axis), 0.0)
            for axis, face in enumerate(self._resistances)
        ]
        for (axis, side), values in data.items():
            beside, alpha = layer(axis, side), self._alpha(axis, side)
            inflow = np.where(alpha == 0, self.boundary_terms(axis, side)[0] * values, 0.0)
            beyond = np.where(self.has_value(axis, side), values, quotient(values, alpha))
            is_open = self._resistances[axis][beside] < _CLOSED
            drive = np.where(is_open, beyond, inflow / self._subfaces_per_face)
            drives[axis][beside] += drive if side == LOW else -drive
        return drives

    def _flows(self, drives: Sequence[Array]) -> list[Array]:
        flows = np.zeros((self.grid.ndim, *self._padded))
        law = [((len(self._vertex.subfaces),) * 2, np.float64)]
        self._at_each_vertex(_add_flows, law, self._pad_faces(drives, 0.0), flows.reshape(-1))
        return [
            flow[(*self._inner[:axis], slice(HIGH), *self._inner[axis + 1 :])].copy()
            for axis, flow in enumerate(flows)
        ]

    @functools.cached_property
    def stencil(self) -> StoredStencil:  # type: ignore[override]
        """The conductances between cells. Those to a boundary's ghosts are diagonal terms."""
        grid, corners = self.grid, list(itertools.product((0, 1), repeat=self.grid.ndim))
        offsets = tuple(
            each for each in itertools.product((-1, 0, 1), repeat=grid.ndim) if each > corners[0]
        )
        steps = [[tuple(np.subtract(there, here)) for there in corners] for here in corners]
        ways = np.array(
            [[offsets.index(each) if each in offsets else 0 for each in row] for row in steps]
        )
        padded, size = (
            buffers.zeros((len(offsets), *self._padded)),
            len(self._vertex.subfaces) + len(corners),
        )
        is_vertex = np.zeros(self._vertex.plane + LANES)
        is_vertex[self._vertex.in_plane] = 1.0
        arguments = (ways, is_vertex, padded.reshape(len(offsets), -1))
        self._at_each_vertex(_add_stencil, [((size * size * LANES,), np.float64)], *arguments)
        fields = buffers.empty((len(offsets) + 1, *grid.shape))
        fields[-1] = self.diagonal_terms(grid.all_planes)
        map_tasks(
            lambda way: np.copyto(fields[way], padded[way][self._inner]), len(offsets), fields.size
        )
        for way, offset in enumerate(offsets):
            behind = padded[way][
                tuple(
                    slice(1 - step, n + 1 - step)
                    for step, n in zip(offset, grid.shape, strict=True)
                )
            ]
            for weights, sign in ((behind, -1), (fields[way], 1)):
                for axis in np.flatnonzero(offset).tolist():
                    if not grid.axes[axis].periodic:
                        end = layer(axis, HIGH if sign * offset[axis] > 0 else LOW)
                        fields[-1][end] += weights[end]
                        weights[end] = 0.0
        return StoredStencil(offsets, fields, tuple(axis.periodic for axis in grid.axes))

    def _at_each_vertex(self, loop: ParallelLoop, scratch: ScratchShapes, *arrays: Array) -> None:
        grid, axes = self.grid, range(self.grid.ndim)
        lengths = [grid.widths(axis) * grid.axes[axis].spacing for axis in axes]
        scales = 2**grid.ndim / 4 * self._conducts / self.volumes
        pairs = list(itertools.combinations_with_replacement(axes, 2))
        corners = buffers.empty((len(pairs), *self._padded))

        def fill(number: int) -> None:
            i, j = pairs[number]
            self._pad(
                self._inverses[..., i, j] * (lengths[i] * lengths[j]) * scales,
                0.0,
                None,
                corners[number],
            )

        map_tasks(fill, len(pairs), corners.size)
        network = (
            self._vertex,
            corners.reshape(len(pairs), -1),
            self._pad_faces(self._resistances, _CLOSED),
        )
        for parity in (0, 1):  # planes of one parity write to different cells
            count = (grid.shape[0] + 2 - parity) // 2
            loop.run(count, network, *arrays, parity, work=20 * grid.size, scratch=scratch)

    @functools.cached_property
    def _resistances(self) -> list[Array]:
        """Return the resistance of one subface of each face, besides that of its cells."""
        grid, cells = self.grid, Neighbours(self.grid, self._conducts)
        faces = [
            np.where(np.logical_and(*cells.sides(grid.all_planes, axis)), 0.0, _CLOSED)
            for axis in range(grid.ndim)
        ]
        for axis, side in grid.boundaries():
            beside = layer(axis, side)
            conductance = self._alpha(axis, side) * self.areas(axis)[beside]
            film = quotient(self._subfaces_per_face, conductance, otherwise=_CLOSED)
            faces[axis][beside] = np.where(self._conducts[beside], film, _CLOSED)
        return faces

    def _alpha(self, axis: int, side: int) -> Any:
        end = self.grid.axes[axis].boundaries[side]
        alpha = self.medium.alphas.get((axis, side), end.alpha)
        return np.where(self.has_value(axis, side), np.inf, alpha)

    @functools.cached_property
    def _conducts(self) -> Array:
        conducts = np.broadcast_to(self._inverses[..., 0, 0] > 0, self.grid.shape)
        return conducts.copy() if self.medium.active is None else conducts & self.medium.active

    @functools.cached_property
    def _vertex(self) -> _Vertex:
        ndim, size = self.grid.ndim, math.prod(self._padded)
        corners = np.array(list(itertools.product((0, 1), repeat=ndim)))
        strides = np.array([math.prod(self._padded[axis + 1 :]) for axis in range(ndim)])
        cells = corners @ strides
        touched = cells[:, None] - corners * strides + size * np.arange(ndim)
        subfaces = np.unique(touched)
        plane = np.arange(strides[0]).reshape(self._padded[1:])[(slice(HIGH),) * (ndim - 1)]
        touches, in_plane = np.searchsorted(subfaces, touched), np.ravel(plane).copy()
        return _Vertex(cells, subfaces, touches, 1.0 - 2 * corners, in_plane, int(strides[0]))

    def _pad(
        self, array: Array, beyond: float, across: int | None = None, out: Array | None = None
    ) -> Array:
        """Add the ghost layer to an array over the cells, or over the faces `across` an axis."""
        padded = buffers.empty(self._padded) if out is None else out
        own = [slice(HIGH) if axis == across else run for axis, run in enumerate(self._inner)]
        padded[tuple(own)] = array
        for axis, line in enumerate(self.grid.axes):
            for ghost, image in [(HIGH, 1)] if axis == across else [(LOW, -2), (HIGH, 1)]:
                padded[layer(axis, ghost)] = padded[layer(axis, image)] if line.periodic else beyond
        return padded

    def _pad_faces(self, faces: Sequence[Array], beyond: float) -> Array:
        return np.ravel([self._pad(each, beyond, axis) for axis, each in enumerate(faces)])


@subroutine
def _form_law(vertex: _Vertex, corners: Array, resistances: Array, at: int, law: Array) -> None:
    """Form the matrix that gives the open subfaces' flows, from their drops and known flows."""
    for subface in range(len(law)):
        for other in range(len(law)):
            law[subface, other] = 0.0
        if resistances[at + vertex.subfaces[subface]] < _CLOSED:
            law[subface, subface] = resistances[at + vertex.subfaces[subface]]
    for cell in range(len(vertex.cells)):
        subfaces, pair = vertex.touches[cell], 0
        for i in range(len(subfaces)):
            for j in range(i, len(subfaces)):
                law[subfaces[i], subfaces[j]] += corners[pair, at + vertex.cells[cell]]
                law[subfaces[j], subfaces[i]], pair = law[subfaces[i], subfaces[j]], pair + 1
    for subface in range(len(law)):
        if resistances[at + vertex.subfaces[subface]] < _CLOSED:
            _exchange(law, subface)


@parallel_loop
def _add_stencil(
    network: _Network,
    ways: Array,
    is_vertex: Array,
    stencil: Array,
    parity: int,
    scratch: tuple[Array],
    start: int,
    stop: int,
) -> None:
    """Eliminate the subfaces' flows round a vector of vertices, which leaves their cells' matrix.

    The resistances are bordered by the signs of the drops. A closed subface's pivot is infinite.
    """
    (vertex, corners, resistances), (law,) = network, scratch
    (cells, ndim), faces, zero = vertex.signs.shape, len(vertex.subfaces), spread(law, 0.0)
    row, vertices = (faces + cells) * LANES, vertex.in_plane[-1] + 1
    for plane in range(2 * start + parity, 2 * stop, 2):
        for place in range(0, vertices, LANES):
            at, count = plane * vertex.plane + place, vertices - place
            for k in range(0, len(law), LANES):
                store(law, k, zero)
            for face in range(faces):
                own = load_first(resistances, at + vertex.subfaces[face], count)
                store(law, face * (row + LANES), own)
            for cell in range(cells):
                pair = 0
                for i in range(ndim):
                    one = vertex.touches[cell, i]
                    store(
                        law, one * row + (faces + cell) * LANES, spread(law, vertex.signs[cell, i])
                    )
                    for j in range(
                        i, ndim
                    ):  # subfaces rise with their axes, so this is above the diagonal
                        k = one * row + vertex.touches[cell, j] * LANES
                        corner = load_first(corners[pair], at + vertex.cells[cell], count)
                        store(law, k, load(law, k) + corner)
                        pair += 1
            for face in range(faces):
                pivot = load(law, face * (row + LANES))
                inverse = where_positive(pivot, spread(law, 1.0) / pivot)
                for other in range(face + 1, faces + cells):
                    factor = load(law, face * row + other * LANES) * inverse
                    for k in range(other * LANES, row, LANES):
                        store(
                            law,
                            other * row + k,
                            load(law, other * row + k) - factor * load(law, face * row + k),
                        )
            for cell in range(cells):
                for other in range(cell):
                    weights, to = stencil[ways[other, cell]], at + vertex.cells[other]
                    added = load(law, (faces + other) * row + (faces + cell) * LANES)
                    added = where_positive(load(is_vertex, place), added)
                    store_first(weights, to, load_first(weights, to, count) + added, count)


@parallel_loop
def _add_flows(
    network: _Network,
    drives: Array,
    flows: Array,
    parity: int,
    scratch: tuple[Array],
    start: int,
    stop: int,
) -> None:
    (vertex, corners, resistances), (law,) = network, scratch
    subfaces = vertex.subfaces
    for plane in range(2 * start + parity, 2 * stop, 2):
        for place in vertex.in_plane:
            at, is_driven = plane * vertex.plane + place, False
            for subface in subfaces:
                is_driven |= drives[at + subface] != 0
            if not is_driven:
                continue
            _form_law(vertex, corners, resistances, at, law)
            for i in range(len(subfaces)):
                if resistances[at + subfaces[i]] < _CLOSED:
                    for j in range(len(subfaces)):
                        flows[at + subfaces[i]] += law[i, j] * drives[at + subfaces[j]]
                else:
                    flows[at + subfaces[i]] += drives[at + subfaces[i]]


def read_tensors(
    grid: Grid, tensor: FullTensor, others: list[Any], carving: Carving
) -> tuple[FullTensor, tuple[Array, ...], Array]:
    """Return a copy of the argument, its diagonals, and its inverses, which are zero in solids.

    The `others` are the shift and the alphas.
    """
    grid.require_whole("A FullTensor")
    needs = {
        "boundaries other than 'open'": not grid.is_open,
        "geometry='cartesian'": grid.geometry is None,
        "centering='cell'": grid.axes[0].boundaries[LOW].gap == 1,
        "masks as active, fixed and bodies, not level sets": carving.curved is None,
        "bodies that are fixed, floating or insulating": carving.facets is None,
        "a real shift and real alphas": not any(map(np.iscomplexobj, others)),
    }
    if unmet := [need for need, is_met in needs.items() if not is_met]:
        raise ValueError(
            f"A FullTensor needs {unmet[0]}. If its axes are the grid's, a tuple of one "
            "coefficient per axis serves any problem."
        )
    given, square = checks.real_array(tensor.K, "FullTensor's K").copy(), (grid.ndim,) * 2
    cells = given.shape[:-2]
    if given.shape[-2:] != square or not checks.broadcasts(cells, grid.shape):
        raise ValueError(
            f"FullTensor's K has shape {given.shape}; give shape {square} or "
            f"{grid.shape + square}, with 1 for any axis along which it does not vary."
        )
    K, active = given.astype(np.float64), carving.active
    if active is not None and cells:
        shared = tuple(axis for axis, size in enumerate(cells) if size == 1)
        K[~active.any(shared, keepdims=True)] = 0.0
    rounding = 8 * np.finfo(given.dtype).eps if given.dtype.kind == "f" else 0.0
    inverses, faults = np.empty(K.shape), np.zeros(cells, np.int8)
    flat = K.reshape(-1, *square), inverses.reshape(-1, *square), faults.reshape(-1)
    _invert.run(faults.size, *flat, max(1e-10, float(rounding)), work=K.size)
    if faults.any():
        index = checks.first_index(faults > 0) if cells else ()
        place, fault = f" at index {index}" * bool(index), _FAULTS[int(faults[index])]
        raise ValueError(f"FullTensor's K is {K[index].tolist()}{place}, which is not {fault}.")
    return FullTensor(given), tuple(K[..., axis, axis] for axis in range(grid.ndim)), inverses


@subroutine
def _exchange(matrix: Array, pivot: int) -> None:
    """Swap one entry of x and y in `y = matrix @ x`: a Gauss-Jordan step. All steps invert it."""
    row, scale = matrix[pivot], 1 / matrix[pivot, pivot]
    for column in range(len(row)):
        row[column] *= -scale
    row[pivot] = scale
    for other in range(len(row)):
        factor = matrix[other, pivot]
        if other != pivot and factor != 0:
            matrix[other, pivot] = 0.0
            for column in range(len(row)):
                matrix[other, column] += factor * row[column]


_NOT_FINITE, _NOT_SYMMETRIC, _NOT_DEFINITE = 1, 2, 3
_FAULTS = {
    _NOT_FINITE: "finite. Put numbers there, or make the cell solid with active=",
    _NOT_SYMMETRIC: "symmetric. If that is rounding, pass (K + K.swapaxes(-1, -2)) / 2",
    _NOT_DEFINITE: "positive definite. Raise its least eigenvalue, or make it all zero for a solid",
}


@parallel_loop
def _invert(K: Array, inverses: Array, faults: Array, slack: float, start: int, stop: int) -> None:
    for cell in range(start, stop):
        tensor, inverse, size = K[cell], inverses[cell], 0.0
        for i in range(len(tensor)):
            for j in range(len(tensor)):
                inverse[i, j] = (tensor[i, j] + tensor[j, i]) / 2
                size += abs(tensor[i, j])
        for i in range(len(tensor) if size != 0 else 0):
            for j in range(i):
                if abs(tensor[i, j] - tensor[j, i]) > slack * size:
                    faults[cell] = _NOT_SYMMETRIC
            if not faults[cell] and not inverse[i, i] > _LEAST_PIVOT * abs(tensor[i, i]):
                faults[cell] = _NOT_DEFINITE
            _exchange(inverse, i)
        if not size < np.inf:
            faults[cell] = _NOT_FINITE
