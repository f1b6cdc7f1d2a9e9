"""The saddle-point operator `[[A, G], [G', 0]]`, where A v is `-div(eta (grad v + grad v')) + c v`.

A flow has a row for each velocity component and then one for the pressure, each a field of a
`Halo`. It is zero wherever it has no unknown. Normal stresses lie in the cells, and shear stresses
on the edges between them.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from ...equations.stokes.boundaries import BoundaryValues
from ...equations.stokes.equations import FlowEquations
from ...equations.stokes.viscosity import on_edges
from ...inputs.kept import shared
from ...mesh.grid import HIGH, LOW, layer
from ...mesh.halo import Halo
from ...runtime.jit import inlined
from ...runtime.loops import parallel_loop
from ...runtime.simd import LINE_BYTES, load, load_doubles, spread, store, where_positive
from ...runtime.vectors import Field

Array = np.ndarray

LANES = LINE_BYTES // 8
NO_FIELD = np.empty(0)


class Terms(NamedTuple):
    """The operator, as the kernels read it. Arrays with several rows are flat."""

    first: int  # the first cell's place in a row
    size: int  # of a row
    strides: tuple[int, ...]
    slopes: tuple[float, ...]  # one over each spacing
    free: Array  # for each row
    viscosities: Array
    edges: Array  # for each pair of axes, by their sum less one
    drags: Array  # of the cells; it is empty if there is no shift


class Stress:
    """`free`, `viscosities`, `edges` and `drags` have their halos filled."""

    def __init__(self, equations: FlowEquations) -> None:
        assert equations.viscosities is not None
        staggered, axes = equations.staggered, range(equations.grid.ndim)
        self.staggered, self.halo = staggered, (halo := Halo(equations.grid))
        faces = [staggered.padded(equations.open_faces(axis)) for axis in axes]
        self.free = np.array([halo.around(each) for each in (*faces, equations.fluid)])
        own = np.array([halo.field_of(halo.cells(each)) for each in self.free])
        self._own = shared(own, self.free)
        self.viscosities = halo.around(equations.viscosities)
        self.edges = np.array(
            [
                on_edges(staggered, halo, self.viscosities, pair, {"noslip": 1.0})
                for pair in itertools.combinations(axes, 2)
            ]
        )
        self.drags = (
            halo.around(equations.shift * equations.fluid) if equations.greatest_shift else NO_FIELD
        )
        self.slopes = tuple(1 / step for step in staggered.spacing)

    @property
    def terms(self) -> Terms:
        halo, arrays = (
            self.halo,
            (self._own.ravel(), self.viscosities, self.edges.ravel(), self.drags),
        )
        return Terms(halo.span[0], halo.size, halo.strides, self.slopes, *arrays)

    def unknowns(self, row: int) -> Array:
        """Return which entries of a row are our own unknowns."""
        return self._own[row]

    def run(self, loop: Any, *arguments: Any) -> None:
        """Run a kernel on the vectors that cover the cells."""
        first, stop = self.halo.span
        loop.run(
            max(-((first - stop) // LANES), 0), self.terms, *arguments, work=2 * self.halo.size
        )

    def residual(self, rhs: Field, flow: Array, sign: float, out: Array) -> None:
        """Write `sign (rhs - K flow)`, where an empty rhs is zero."""
        self._clear_ends(out)
        with self.halo.filled(*flow):
            self.run(_residual, rhs, flow.ravel(), sign, out.ravel())

    def divergence_residual(self, rhs: Field, flow: Array, out: Field) -> Field:
        """Write `G' v - rhs`, for the velocities of a flow."""
        self._clear_ends(out)
        with self.halo.filled(*flow[:-1]):
            self.run(_divergence_residual, rhs, flow.ravel(), out)
        return out

    def less_gradient(self, axis: int, force: Field, pressure: Field, out: Field) -> Field:
        """Write one component of `force - G pressure`."""
        self._clear_ends(out)
        with self.halo.filled(pressure):
            self.run(_less_gradient, axis, force, pressure, out)
        return out

    def forces_of(self, boundaries: BoundaryValues, unit: float) -> Array:
        """Return the viscous forces that the boundaries' velocities exert, in some unit."""
        halo, ndim = self.halo, self.staggered.ndim
        flow, walls = (
            np.zeros(self.free.shape),
            set(halo.grid.boundaries()) & set(self.staggered.boundaries("noslip")),
        )

        def add(axis: int, side: int, component: int, index: int) -> None:
            values = np.divide(boundaries.get((axis, side, component), 0.0), unit)
            there = halo.whole(flow[component])[layer(axis, index)][(slice(1, -1),) * (ndim - 1)]
            common = tuple(map(slice, map(min, values.shape, there.shape)))
            there[common] += values[common]

        for axis, side in walls:
            add(axis, side, axis, 1 if side == LOW else HIGH)
        halo.fill(*flow)
        for (axis, side), along in itertools.product(sorted(walls), range(ndim)):
            if along != axis:
                # A wall's edge counts double, which is wrong for the slope of the flow through it.
                through = halo.whole(flow[axis])[layer(axis, 1 if side == LOW else HIGH)]
                slope = (
                    np.diff(through, axis=along - (along > axis), prepend=0.0) * self.slopes[along]
                )
                halo.whole(flow[along])[layer(axis, side)] = (
                    (0.5 + side) * slope / self.slopes[axis]
                )
                add(axis, side, along, side)
        self.run(_residual, NO_FIELD, flow.ravel(), 1.0, (out := np.zeros(flow.shape)).ravel())
        return out[:-1]

    def matrix(self) -> Any:
        """Assemble the operator, in one process."""
        from scipy import sparse

        halo, axes = self.halo, range(self.staggered.ndim)
        places = np.arange(halo.size)
        halo.fill(real := places.copy())
        wrapped = sparse.csr_matrix((np.ones(halo.size), (places, real)), (halo.size,) * 2)
        rows = [
            sparse.eye(halo.size, self.free.size, row * halo.size) for row in range(len(self.free))
        ]
        v = [wrapped @ row for row in rows]

        def slope(component: int, axis: int, step: int) -> Any:
            moved = sparse.eye(halo.size, k=step * halo.strides[axis]) - sparse.eye(halo.size)
            return step * self.slopes[axis] * moved @ v[component]

        def energy(strain: Any, weights: Field) -> Any:
            return strain.T @ sparse.diags(weights * (real == places)) @ strain

        divergence = sparse.diags(1.0 * self._own[-1]) @ sum(slope(a, a, 1) for a in axes)
        gradient = -divergence.T @ rows[-1]
        total = (
            gradient + gradient.T + sum(energy(slope(a, a, 1), 2 * self.viscosities) for a in axes)
        )
        for (a, b), edges in zip(itertools.combinations(axes, 2), self.edges, strict=True):
            total += energy(slope(a, b, -1) + slope(b, a, -1), edges)
        for axis in axes if len(self.drags) else ():
            total += energy(rows[axis], (self.drags + np.roll(self.drags, halo.strides[axis])) / 2)
        return total.tocsr()

    def _clear_ends(self, out: Array) -> None:
        out[..., : self.halo.span[0]] = out[..., self.halo.span[1] :] = 0.0


@inlined
def _rise(field: Field, at: int, stride: int, slope: float) -> Any:
    return spread(field, slope) * (load(field, at + stride) - load(field, at))


@inlined
def _shear_stress(terms: Terms, flow: Field, a: int, b: int, at: int) -> Any:
    _, size, strides, slopes, _, _, edges, _ = terms
    shear = _rise(flow, a * size + at - strides[b], strides[b], slopes[b])
    shear += _rise(flow, b * size + at - strides[a], strides[a], slopes[a])
    return load(edges, (a + b - 1) * size + at) * shear


@inlined
def _divergence(terms: Terms, flow: Field, at: int) -> Any:
    total = spread(flow, 0.0)
    for axis in range(len(terms.strides)):
        total += _rise(flow, axis * terms.size + at, terms.strides[axis], terms.slopes[axis])
    return total


@inlined
def store_free(terms: Terms, row: int, at: int, value: Any, out: Field, to: int) -> None:
    """Store a vector of a row's unknowns, with zeros for its other entries."""
    store(out, to, where_positive(load_doubles(terms.free, row * terms.size + at), value))


@parallel_loop
def _residual(
    terms: Terms, rhs: Field, flow: Field, sign: float, out: Field, start: int, stop: int
) -> None:
    first, size, strides, slopes, _, eta, _, drags = terms
    last, zero, factor = len(strides), spread(flow, 0.0), spread(flow, sign)
    for at in range(first + start * LANES, first + stop * LANES, LANES):
        for a in range(last):
            own, stride = a * size + at, strides[a]
            # The gradient comes first, since it may nearly cancel the force.
            left = (load(rhs, own) if len(rhs) else zero) - _rise(
                flow, last * size + at - stride, stride, slopes[a]
            )
            normal = load(eta, at) * _rise(flow, own, stride, slopes[a])
            normal -= load(eta, at - stride) * _rise(flow, own - stride, stride, slopes[a])
            viscous = spread(flow, 2 * slopes[a]) * normal
            for b in range(last):
                if b != a:
                    above = _shear_stress(terms, flow, a, b, at + strides[b])
                    viscous += spread(flow, slopes[b]) * (
                        above - _shear_stress(terms, flow, a, b, at)
                    )
            if len(drags):
                drag = spread(flow, 0.5) * (load(drags, at) + load(drags, at - stride))
                viscous -= drag * load(flow, own)
            store_free(terms, a, at, factor * (left + viscous), out, own)
        own = last * size + at
        left = (load(rhs, own) if len(rhs) else zero) + _divergence(terms, flow, at)
        store_free(terms, last, at, factor * left, out, own)


@parallel_loop
def _divergence_residual(
    terms: Terms, rhs: Field, flow: Field, out: Field, start: int, stop: int
) -> None:
    for at in range(terms.first + start * LANES, terms.first + stop * LANES, LANES):
        value = spread(flow, -1.0) * (load(rhs, at) + _divergence(terms, flow, at))
        store_free(terms, len(terms.strides), at, value, out, at)


@parallel_loop
def _less_gradient(
    terms: Terms, axis: int, force: Field, pressure: Field, out: Field, start: int, stop: int
) -> None:
    stride, slope = terms.strides[axis], terms.slopes[axis]
    for at in range(terms.first + start * LANES, terms.first + stop * LANES, LANES):
        store_free(
            terms, axis, at, load(force, at) - _rise(pressure, at - stride, stride, slope), out, at
        )
