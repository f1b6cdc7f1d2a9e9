"""The edges that the surface of a fixed body cuts.

The body's value moves from a point inside it to its surface, which shortens the edge between two
points (Gibou's symmetric method):

        o-----x##o
        |<--->|
    fraction of the edge
"""

from typing import NamedTuple

import numpy as np

from .grid import Grid, Neighbours
from .spans import NUDGE, SHORTEST, Spans, find_spans, is_plain, without_grazes
from .surfaces import Array, Crossings, Surface, edges


class Cuts(NamedTuple):
    """The edges along one axis that cross the surface of a fixed body."""

    faces: tuple[Array, ...]
    signs: Array  # 1 where the body is below the face, and -1 where it is above
    inside: Array  # the coordinates of each edge's fixed end
    surface: Array  # and those of its crossing
    apertures: Array  # the open fractions of the faces


def interpolated_crossings(grid: Grid, values: Array) -> list[Crossings]:
    """Return the crossings of a phi that is linear from each point to the next."""
    phi, found = Neighbours(grid, values), []
    for axis, line in enumerate(grid.axes):
        below, above = phi.sides(grid.all_planes, axis)
        is_edge = grid.along(line.periodic | (grid.face_numbers(axis) % line.size > 0), axis)
        faces = np.nonzero(((below > 0) != (above > 0)) & is_edge)
        below, above = below[faces], above[faces]
        shares = below / (below - above)
        found.append(Crossings(np.array(faces), *edges(grid, faces, axis), shares, below > 0))
    return found


def searched_crossings(
    surface: Surface, apertures: list[Array], solid: Surface | None
) -> tuple[list[Crossings], Spans | None]:
    """Return the plain crossings, and the spans of the other edges if any rank has some."""
    grid, plain, spans = surface.grid, [], []
    found, is_near = surface.crossings, grid.widened(surface.values <= 0)
    with grid.comm.guard():
        for axis, crossings in enumerate(found):
            crossings = without_grazes(surface, crossings, axis, is_near)
            plain.append(crossings.picked(which := is_plain(grid, crossings, axis)))
            spans.append(find_spans(grid, crossings.picked(~which), axis, apertures[axis], solid))
    joined = Spans(*(np.concatenate(each, -1) for each in zip(*spans, strict=True)))
    return plain, joined if grid.comm.largest(joined.axes.size) else None


def ends_of(found: Crossings, axis: int) -> tuple[Array, Array]:
    """Return the indices of each edge's point inside the body, and of the one outside."""
    step = (np.arange(len(found.faces)) == axis)[:, None]
    return found.faces - step * ~found.enters, found.faces - step * found.enters


def cut_edges(grid: Grid, found: Crossings, axis: int, factors: Array) -> Cuts:
    """Return the cut edges, and divide their faces' factors by the fraction outside the body."""
    faces, signs = tuple(found.faces), np.where(found.enters, -1.0, 1.0)
    apertures = factors[faces]
    factors[faces] /= np.maximum(np.where(found.enters, found.shares, 1 - found.shares), SHORTEST)
    inside, number = found.starts.copy(), grid.face_numbers(axis)[faces[axis]]
    inside[axis] = grid.axes[axis].coordinates.take(number - ~found.enters, mode="wrap")
    surface = grid.within(found.at(found.shares - signs * NUDGE, axis))
    return Cuts(faces, signs, inside, surface, apertures)
