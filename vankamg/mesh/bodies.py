"""Curved bodies, given by level sets. They only scale face conductances and cell volumes.

A fixed body moves the Dirichlet value from a point inside it to its surface, which shortens the
edge between two points (Gibou's symmetric method). A solid leaves each face and cell its open
fraction (cut cells):

        o-----x##o          +-----+
        |<--->|             |   o/|
    fraction of the edge    +--/##+
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound
from ..runtime import buffers
from ..runtime.jit import kernel
from .decomposition import Exchange
from .grid import ABOVE, BELOW, Grid, Neighbours, layer, on_faces

_SHORTEST_EDGE = 1e-4  # a surface nearer to a point than this fraction of an edge is moved away
_SMALLEST_CELL = 1e-9  # a cell with less of it open is solid


@dataclass(frozen=True, eq=False)
class LevelSet(Compound):
    """A curved body, for `fixed` or `active`. It lies where `phi <= 0`.

    `phi` is an array at the points, or a function of the coordinates. It should be smooth across
    the surface, as a signed distance is.
    """

    phi: ArrayLike | Callable[..., ArrayLike]


class Cuts(NamedTuple):
    """The edges along one axis that cross the surface of a fixed body."""

    faces: tuple[np.ndarray, ...]
    signs: np.ndarray  # 1 where the body is below the face, and -1 where it is above
    inside: list[np.ndarray]  # the coordinates of each edge's fixed end
    surface: list[np.ndarray]  # and those of its crossing


class Bodies(NamedTuple):
    """What level sets do to the discretisation."""

    faces: list[np.ndarray]  # per axis, the factor on each face's conductance
    cells: np.ndarray | None  # the open fraction of each cell, if there is a solid
    cuts: list[Cuts]  # per axis, if there is a fixed body


def read_level_set(grid: Grid, body: Any, name: str) -> np.ndarray | None:
    """Return phi at this rank's points, or None if the argument is no level set."""
    if not isinstance(body, LevelSet):
        return None
    name, phi = f"{name}'s phi", body.phi
    if callable(phi):
        phi = checks.call(phi, name, np.meshgrid(*grid.coordinates, indexing="ij"))
    phi = checks.real_array(phi, name)
    if phi.dtype == bool:
        raise TypeError(f"{name} is boolean; give a signed distance, or pass the mask by itself.")
    values = checks.number_or_array(phi, name, grid.local_shape, broadcast=True)
    grid.require_finite(values, name)
    return np.broadcast_to(values, grid.local_shape)


def carve(
    grid: Grid, solid: np.ndarray | None, inside: np.ndarray | None, active: Any, fixed: Any
) -> tuple[Bodies, Any, Any]:
    """Return the bodies that the phi of `active` and of `fixed` make, and both as masks."""
    axes, cells, cuts = range(grid.ndim), None, []
    if solid is None:
        faces = [np.ones(grid.face_shape(axis)) for axis in axes]
    else:
        *faces, cells = _open_fractions(grid, solid)
        active = cells > _SMALLEST_CELL
    if inside is not None:
        phi, fixed = Neighbours(grid, inside), inside <= 0
        cuts = [_cut_edges(grid, phi, axis, faces[axis]) for axis in axes]
    return Bodies(faces, cells, cuts), active, fixed


def _cut_edges(grid: Grid, phi: Neighbours, axis: int, factors: np.ndarray) -> Cuts:
    """Return the cut edges, and divide their factors by the fraction outside the body."""
    line, numbers = grid.axes[axis], grid.face_numbers(axis)
    below, above = phi.sides(grid.all_planes, axis)
    is_edge = grid.along(line.periodic | (numbers % line.size > 0), axis)
    faces = np.nonzero(((below > 0) != (above > 0)) & is_edge)
    below, above, number = below[faces], above[faces], numbers[faces[axis]]
    crossing = below / (below - above)
    factors[faces] /= np.maximum(np.where(below > 0, crossing, 1 - crossing), _SHORTEST_EDGE)

    def points(along: np.ndarray) -> list[np.ndarray]:
        lines = enumerate(grid.coordinates)
        return [along if other == axis else places[faces[other]] for other, places in lines]

    places = line.coordinates
    surface = places[number - 1] + crossing * np.add(*line.reaches)[number]
    surface -= line.length * (line.periodic & (surface >= line.origin + line.length))
    inside = places[(number - (above > 0)) % line.size]
    return Cuts(faces, np.where(above > 0, 1.0, -1.0), points(inside), points(surface))


def _at_faces(grid: Grid, phi: np.ndarray, axis: int) -> np.ndarray:
    """Interpolate phi linearly to the faces across an axis, and extrapolate it to boundaries."""
    line = grid.axes[axis]
    numbers, (behind, ahead) = grid.face_numbers(axis), line.reaches
    above = numbers if line.periodic else np.clip(numbers, 1, max(line.size - 1, 1))
    pair = np.stack([above - 1, above]) % line.size
    if line.periodic:
        share = behind[numbers] / (behind + ahead)[numbers]
    else:
        start, end = line.coordinates[pair]
        share = (line.edges[numbers] - start) / np.where(end > start, end - start, np.inf)
    if grid.is_cut(axis):
        rows = np.unique(pair)
        phi, pair = Exchange(grid.slabs, rows)(phi), np.searchsorted(rows, pair)
    low, high = (phi.take(ends, axis) for ends in pair)
    high -= low
    high *= grid.along(share, axis)
    return np.add(high, low, out=high)


def _open_fractions(grid: Grid, solid: np.ndarray) -> list[np.ndarray]:
    """Return the open fraction of the faces across each axis, and then of the cells."""
    axes, between_planes = list(range(grid.ndim)), _at_faces(grid, solid, 0)
    shapes = [*map(grid.face_shape, axes), grid.local_shape]
    fractions = list(map(buffers.empty, shapes))

    def fill(planes: slice) -> None:
        corners = on_faces(between_planes, planes, 0)
        for axis in axes[1:]:
            corners = _at_faces(grid, corners, axis)
        for across, out in enumerate(fractions):
            shares = _open_shares(corners, [axis for axis in axes if axis != across])
            out[planes.start : planes.start + len(shares)] = shares

    fractions[0][-1:] = 0.0  # the one face of a rank that has no planes
    grid.each_block(fill)
    return fractions


def _open_shares(corners: np.ndarray, axes: list[int]) -> np.ndarray:
    """Return the fraction in which phi > 0, of each box between corners that spans these axes."""
    some = every = corners > 0
    # Bit i of a corner's number says which end of axes[i] it is at.
    offsets: np.ndarray = np.zeros(1, np.int64)
    for axis in axes:
        some = some[layer(axis, BELOW)] | some[layer(axis, ABOVE)]
        every = every[layer(axis, BELOW)] & every[layer(axis, ABOVE)]
        offsets = np.append(offsets, offsets + math.prod(corners.shape[axis + 1 :]))
    shares, cut = every.astype(np.float64), np.flatnonzero(some > every)
    if cut.size:
        # Kuhn's simplices about every diagonal, so that a mirrored body has mirrored shares.
        paths = [
            np.bitwise_xor.accumulate([start, *(1 << bit for bit in order)])
            for start in range(len(offsets) // 2)
            for order in itertools.permutations(range(len(axes)))
        ]
        firsts = np.ravel_multi_index(np.unravel_index(cut, shares.shape), corners.shape)
        shares.put(cut, _mean_shares(corners.ravel(), firsts, offsets[np.array(paths)]))
    return shares


@kernel
def _mean_shares(phi: np.ndarray, firsts: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """Return for each box the mean fraction of its simplices in which a linear phi is positive.

    That is the integral of a B-spline whose knots are the corners' values: de Boor's recurrence.
    """
    means, count = np.zeros(len(firsts)), simplices.shape[1]
    values, shares = np.empty(count), np.empty(count)
    for box in range(len(firsts)):
        for simplex in range(len(simplices)):
            for i in range(count):
                value = phi[firsts[box] + simplices[simplex, i]]
                for j in range(i):  # in rising order, with no branch
                    values[j], value = min(values[j], value), max(values[j], value)
                values[i] = value
            for i in range(count):
                shares[i] = values[i] > 0
            for span in range(1, count if shares[0] != shares[count - 1] else 0):
                for i in range(count - span):
                    low, high = max(-values[i], 0.0), max(values[i + span], 0.0)
                    mixed = high * shares[i + 1] + low * shares[i]
                    shares[i] = mixed / (high + low) if high > 0 else 0.0
            means[box] += shares[0]
    return means / len(simplices)
