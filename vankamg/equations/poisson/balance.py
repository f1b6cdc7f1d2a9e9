"""The balance of flows under a potential: in each free cell, and of each body."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...mesh.grid import ABOVE, BELOW, Neighbours, layer
from .equations import PoissonEquations
from .sources import Sources

Term = tuple[Sources, np.ndarray]  # a potential is a sum of arrays, each with its own sources
Linear = Callable[[Sources, np.ndarray], np.ndarray]


class Balance(NamedTuple):
    """Flows are in units of `grid.volume_unit`."""

    residual: np.ndarray  # in the free cells, formed from the flows; and zero in the others
    outflows: np.ndarray  # of each body, by its number, on all ranks
    scale: np.ndarray  # the mean flow across a plane of the grid: its real and imaginary part


def fluxes_of(equations: PoissonEquations, terms: Sequence[Term], axis: int) -> np.ndarray:
    """Return the flux on the faces across an axis."""
    return _summed(terms, lambda data, u: equations.flux(data.boundaries, u, axis, data.jumps))


def span_flows(equations: PoissonEquations, terms: Sequence[Term]) -> np.ndarray:
    """Return the flows to and between the thin parts of fixed bodies."""
    thin = equations.thin
    assert thin is not None
    return _summed(terms, lambda data, u: thin.flows(data.boundaries, u, data.jumps))


def facet_flows(equations: PoissonEquations, terms: Sequence[Term]) -> np.ndarray:
    """Return the flows out of the solids' facets."""
    surfaces = equations.surfaces
    assert surfaces is not None
    return _summed(terms, lambda data, u: surfaces.flows(data.boundaries, u))


def balance_of(equations: PoissonEquations, terms: Sequence[Term]) -> Balance:
    """Return the balance. Only the first term has an f. This is collective."""
    grid, owners, scale = equations.grid, equations.medium.owners, np.zeros(2)
    free = True if equations.free is None else equations.free
    kind = complex if terms[0][0].is_complex else float
    residual, outflows = np.zeros(grid.local_shape, kind), np.zeros(len(owners.roles), kind)
    if np.any(f := terms[0][0].f):
        np.multiply(f, equations.volumes, out=residual, where=free, dtype=kind)
    if np.any(shift := equations.diagonal_terms(grid.all_planes)):
        for _, u in terms:
            residual -= shift * u
    for axis, size in enumerate(grid.shape):
        flows = fluxes_of(equations, terms, axis)
        flows *= equations.areas(axis)
        residual -= np.diff(flows, axis=axis)
        scale = np.maximum(scale, norms_by_part(equations, flows[layer(axis, BELOW)] * free) / size)
        if owners.has_bodies and owners.points is not None:
            faces, numbers, signs = _faces_of_bodies(equations, axis)
            np.add.at(outflows, numbers, signs * flows.take(faces))
    if thin := equations.thin:
        flows = span_flows(equations, terms)
        residual += (given_off := thin.sources(flows))
        scale = np.maximum(scale, norms_by_part(equations, given_off) / 2)
        thin.add_outflows(flows, outflows)
    if surfaces := equations.surfaces:
        flows = facet_flows(equations, terms)
        residual += surfaces.sources(flows)
        scale = np.maximum(scale, norms_by_part(equations, flows) / 2)
        surfaces.add_outflows(flows, owners.points, outflows)
    residual *= free
    return Balance(residual, grid.comm.total(outflows), scale)


def norms_by_part(equations: PoissonEquations, values: np.ndarray) -> np.ndarray:
    """Return the 1-norms of the real and of the imaginary part, over all ranks."""
    imaginary = np.abs(values.imag).sum() if np.iscomplexobj(values) else 0.0
    return equations.grid.comm.total(np.array([np.abs(values.real).sum(), imaginary]))


def shorts(equations: PoissonEquations, axis: int) -> dict[tuple[int, int], np.ndarray]:
    """Return where a fixed body touches a given value, on this rank's boundaries of an axis.

    There the body hides the boundary. Only a mask keeps clear of one that is a whole step away.
    """
    grid, points, curved = equations.grid, equations.medium.owners.points, equations.medium.curved
    assert points is not None
    found = {}
    for side in (side for across, side in grid.boundaries() if across == axis):
        beside = layer(axis, side)
        touches = (points[beside] > 0) & equations.has_value(axis, side)
        if grid.axes[axis].boundaries[side].gap > 1:
            touches &= curved is not None and curved.inside is not None and curved.inside[beside]
        found[axis, side] = touches & (equations.boundary_terms(axis, side)[0] > 0)
    return found


def _faces_of_bodies(equations: PoissonEquations, axis: int) -> list[np.ndarray]:
    """Return the flat index, the body and the outward sign of fixed bodies' faces on an axis."""
    grid, points, curved = equations.grid, equations.medium.owners.points, equations.medium.curved
    assert points is not None
    counts, sides = np.not_equal(*Neighbours(grid, points).sides(grid.all_planes, axis)), []
    for key, touches in shorts(equations, axis).items():
        counts[layer(*key)] &= ~touches
    if curved is not None:
        counts &= curved.faces[axis] > 0  # spans count by themselves
    for sign, faces in ((-1, BELOW), (1, ABOVE)):
        cells = np.flatnonzero(counts[layer(axis, faces)] & (points > 0))
        index = list(np.unravel_index(cells, points.shape))
        index[axis] = index[axis] + (sign > 0)
        flat = np.ravel_multi_index(index, counts.shape)
        sides.append((flat, points.take(cells), np.full(len(cells), sign)))
    return list(map(np.concatenate, zip(*sides, strict=True)))


def _summed(terms: Sequence[Term], linear: Linear) -> np.ndarray:
    first, *others = (sources.linearly(linear, u) for sources, u in terms)
    for other in others:
        first += other
    return first
