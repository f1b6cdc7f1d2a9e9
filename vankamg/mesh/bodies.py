"""Curved bodies, given by level sets. They scale face conductances and cell volumes.

A fixed body moves the Dirichlet value from a point inside it to its surface, which shortens the
edge between two points (Gibou's symmetric method). A solid leaves each face and cell its open
fraction (cut cells):

        o-----x##o          +-----+
        |<--->|             |   o/|
    fraction of the edge    +--/##+
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..inputs import checks
from ..inputs.kept import Compound
from .cut_cells import open_fractions
from .grid import Grid, Neighbours
from .spans import NUDGE, SHORTEST, Spans, find_spans, is_plain, without_grazes
from .surfaces import Crossings, Surface, edges

_SMALLEST_CELL = 1e-9  # a cell with less of it open is solid


@dataclass(frozen=True, eq=False)
class LevelSet(Compound):
    """A curved body, for `fixed` or `active`. It lies where `phi <= 0`.

    `phi` is an array at the points, or a function of the coordinates. It should be smooth across
    the surface, as a signed distance is. A function is also searched between the points, so its
    body may be thinner than a cell.
    """

    phi: ArrayLike | Callable[..., ArrayLike]


class Cuts(NamedTuple):
    """The edges along one axis that cross the surface of a fixed body."""

    faces: tuple[np.ndarray, ...]
    signs: np.ndarray  # 1 where the body is below the face, and -1 where it is above
    inside: np.ndarray  # the coordinates of each edge's fixed end
    surface: np.ndarray  # and those of its crossing


class Bodies(NamedTuple):
    """What level sets do to the discretisation."""

    faces: list[np.ndarray]  # per axis, the factor on each face's conductance
    cells: np.ndarray | None  # the open fraction of each cell, if there is a solid
    cuts: list[Cuts]  # per axis, if there is a fixed body
    spans: Spans | None  # if on any rank that has thin parts or gaps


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


def surface_of(grid: Grid, body: Any, phi: np.ndarray | None, name: str) -> Surface | None:
    """Return the surface of a level set with these values, if its phi is a function."""
    with grid.comm.guard() as shared:
        shared[f"Whether {name}'s phi is a function"] = callable(getattr(body, "phi", None))
        if phi is None or not callable(body.phi):
            return None
        return Surface(grid, body.phi, phi, f"{name}'s phi")


def carve(
    grid: Grid, solid: np.ndarray | None, inside: np.ndarray | None, active: Any, fixed: Any
) -> tuple[Bodies, Any, Any]:
    """Return the bodies that the phi of `active` and of `fixed` make, and both as masks."""
    cells, cuts, spans = None, [], None
    of_solid = surface_of(grid, active, solid, "active")
    if solid is None:
        faces = [np.ones(grid.face_shape(axis)) for axis in range(grid.ndim)]
    else:
        *faces, cells = open_fractions(grid, solid, of_solid)
        is_met = cells.size > 0 and any(each.min() < 1 for each in (cells, *faces))
        _require_met(grid, is_met, "active")
        active = cells > _SMALLEST_CELL
    if inside is not None:
        surface, fixed = surface_of(grid, fixed, inside, "fixed"), inside <= 0
        if surface is None:
            phi = Neighbours(grid, inside)
            found = [_interpolated(grid, phi, axis) for axis in range(grid.ndim)]
        else:
            found, spans = _searched(surface, faces, of_solid)
        _require_met(grid, spans is not None or fixed.any(), "fixed")
        cuts = [_cut_edges(grid, each, axis, faces[axis]) for axis, each in enumerate(found)]
    return Bodies(faces, cells, cuts, spans), active, fixed


def _require_met(grid: Grid, is_met: Any, name: str) -> None:
    if not grid.comm.largest(bool(is_met)):
        raise ValueError(
            f"{name} is a level set whose body, where phi <= 0, meets no cell. Check its sign, "
            "place and units. If it is thinner than a cell, give phi as a function that is a "
            f"signed distance, or refine the grid. For no body, pass {name}=None."
        )


def _interpolated(grid: Grid, phi: Neighbours, axis: int) -> Crossings:
    """Return the crossings of a phi that is linear from each point to the next."""
    line, numbers = grid.axes[axis], grid.face_numbers(axis)
    below, above = phi.sides(grid.all_planes, axis)
    is_edge = grid.along(line.periodic | (numbers % line.size > 0), axis)
    faces = np.nonzero(((below > 0) != (above > 0)) & is_edge)
    below, above = below[faces], above[faces]
    return Crossings(np.array(faces), *edges(grid, faces, axis), below / (below - above), below > 0)


def _searched(
    surface: Surface, faces: list[np.ndarray], solid: Surface | None
) -> tuple[list[Crossings], Spans | None]:
    """Return the plain crossings, and the spans of the other edges, whose faces this closes."""
    grid, plain, spans = surface.grid, [], []
    found, is_near = surface.search(), grid.widened(surface.values <= 0)
    with grid.comm.guard():
        for axis, crossings in enumerate(found):
            crossings = without_grazes(surface, crossings, axis, is_near)
            plain.append(crossings.picked(which := is_plain(grid, crossings, axis)))
            spans.append(find_spans(grid, crossings.picked(~which), axis, faces[axis], solid))
            faces[axis][tuple(spans[-1].faces)] = 0.0
    joined = Spans(*(np.concatenate(each, -1) for each in zip(*spans, strict=True)))
    return plain, joined if grid.comm.largest(joined.axes.size) else None


def _cut_edges(grid: Grid, found: Crossings, axis: int, factors: np.ndarray) -> Cuts:
    """Return the cut edges, and divide their factors by the fraction outside the body."""
    faces, signs = tuple(found.faces), np.where(found.enters, -1.0, 1.0)
    factors[faces] /= np.maximum(np.where(found.enters, found.shares, 1 - found.shares), SHORTEST)
    inside, number = found.starts.copy(), grid.face_numbers(axis)[faces[axis]]
    inside[axis] = grid.axes[axis].coordinates.take(number - ~found.enters, mode="wrap")
    return Cuts(faces, signs, inside, grid.within(found.at(found.shares - signs * NUDGE, axis)))
