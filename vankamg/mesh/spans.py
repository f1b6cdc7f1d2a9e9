"""Edges on which a fixed body is thinner than a cell, or leaves a gap that is.

Such an edge has no conductance of its own. It falls into spans, which lie outside the body:

    o------##------o        ##o##----##o##        |--##--o
    POINT  THIN  POINT          THICK           BOUNDARY
"""

from typing import Any, NamedTuple

import numpy as np

from .grid import HIGH, LOW, Grid, quotient
from .surfaces import TOUCH, Array, Crossings, Surface

# A span ends at a point, at a boundary, or on a part of the body with or without a point in it.
POINT, BOUNDARY, THICK, THIN = range(4)
SHORTEST = 1e-4  # a surface nearer to a point than this fraction of an edge is moved away
# Values are read this fraction of an edge inside the surface, where rounding cannot make phi > 0.
NUDGE = 10 * TOUCH


class Spans(NamedTuple):
    """Each array has an entry for each span. Some have a row for its low end and its high end."""

    axes: Array
    faces: Array  # a row for each axis
    apertures: Array  # the faces' open fractions
    areas: Array  # of the spans' open sections
    shape_factors: Array  # the conductances for k = 1
    lies_above: Array  # whether it is the cell above the face whose k counts
    kinds: Array  # of each end
    ends_above: Array  # whether the end belongs to the cell above the face
    surface: Array  # for each axis, the coordinate of each end
    inside: Array  # and that of a place in the body there: its point, or its middle


def without_grazes(surface: Surface, found: Crossings, axis: int, is_near: Array) -> Crossings:
    """Drop the crossings where an edge only grazes a thick body, which its points stand for.

    `is_near` says which cells are fixed, or have a neighbour that is.
    """
    chain = _Chain(surface.grid, found, axis)
    is_kept = ~chain.is_pointless
    is_kept[chain.is_pointless] = surface.thinness(found.picked(chain.is_pointless), axis)[0]
    if chain.covers.any():  # a body beyond the boundary may reach no point
        cells = np.ravel_multi_index(tuple(found.faces[:, chain.covers]), is_near.shape, "clip")
        is_kept[chain.covers] |= ~is_near.take(cells)
    return found.picked(is_kept | is_kept[chain.partners])


def is_plain(grid: Grid, found: Crossings, axis: int) -> Array:
    """Return which crossings are alone on an edge between two points."""
    chain = _Chain(grid, found, axis)
    return ~(chain.follows | chain.precedes | chain.on_boundary.any(0))


def find_spans(
    grid: Grid, found: Crossings, axis: int, apertures: Array, solid: Surface | None
) -> Spans:
    """Return the spans of the edges with these crossings, whose faces have these apertures."""
    chain, line, enters = _Chain(grid, found, axis), grid.axes[axis], found.enters
    # Each entry into the body ends a span, and so does the end of an edge that is outside.
    entries, exits = np.flatnonzero(enters), np.flatnonzero(~enters & ~chain.precedes)
    lows = np.append(np.where(chain.follows[entries], entries - 1, -1), exits)
    ends, own = np.array([lows, np.append(entries, np.full(len(exits), -1))]), [*entries, *exits]
    edges, on_boundary = found.picked(np.array(own, int)), chain.on_boundary[:, own]
    is_surface, outer = ends >= 0, np.array([[0.0], [1.0]])
    kinds = np.where(chain.is_pointless[ends], THIN, THICK)
    kinds = np.where(is_surface, kinds, np.where(on_boundary, BOUNDARY, POINT))
    shares = np.where(is_surface, found.shares[ends], outer)
    far_side = np.where(chain.partners[ends] == ends, outer, found.shares[chain.partners[ends]])
    middles = np.where(kinds == THIN, (shares + far_side) / 2, outer)
    # A sheet has no inside, so its two values are read just outside.
    nudges = np.where(np.abs(far_side - shares) > 4 * NUDGE, NUDGE, -NUDGE) * (2 * outer - 1)

    behind = line.reaches[0][grid.face_numbers(axis)[edges.faces[axis]]]
    face = np.select(list(on_boundary), [-1.0, 2.0], behind / edges.lengths)
    has_face = [[axis > 0 or side not in grid.poles] for side in (LOW, HIGH)]
    stays = (kinds != THIN) | (chain.covers[ends] & has_face)
    ends_above = np.where(stays, outer > 0, middles > face)
    lies_above = np.select(list(kinds == POINT), [False, True], shares.mean(0) > face)

    starts, lengths = edges.at(shares[0], axis), np.diff(shares, axis=0)[0] * edges.lengths
    index, shape = tuple(edges.faces), grid.face_shape(axis)
    opening = apertures[index]
    if solid is not None:  # a solid may close the face, and yet leave one side of the body bare
        is_bare = solid.open_shares(starts, axis, lengths) > 1 - SHORTEST
        opening = np.where(opening > 0, opening, is_bare)
    lengths = np.maximum(lengths, SHORTEST * edges.lengths)
    areas = mean_areas = np.broadcast_to(grid.areas(axis), shape)[index] * opening
    if axis == 0 and grid.geometry is not None:  # a wire along the axis has a face of no area
        radii = grid.geometry.radius(np.clip([starts[0], starts[0] + lengths], *line.ends))
        mean_areas = np.broadcast_to(grid.sections(0), shape)[index] * opening * _log_mean(*radii)
    factors = mean_areas / (lengths * np.broadcast_to(grid.scales(axis), shape)[index])
    places = (
        np.stack([grid.within(edges.at(end, axis)) for end in each], 1)
        for each in (shares + nudges, middles)
    )
    axes = np.full(len(own), axis)
    sizes = apertures[index], areas, factors
    return Spans(axes, edges.faces, *sizes, lies_above, kinds, ends_above, *places)


class _Chain:
    """How crossings stand to the others on their edges."""

    def __init__(self, grid: Grid, found: Crossings, axis: int) -> None:
        line, numbers = grid.axes[axis], grid.face_numbers(axis)[found.faces[axis]]
        self.on_boundary: Array = np.array([numbers == 0, numbers == line.size]) & (
            not line.periodic
        )
        self.follows: Any = ~np.diff(found.faces, axis=1, prepend=-1).any(0)
        self.precedes = np.roll(self.follows, -1)
        # A crossing's partner is the one on the other side of the body, or else itself.
        steps = np.where(found.enters, self.precedes, -1 * self.follows)
        self.partners = np.arange(len(steps)) + steps
        self.covers = (steps == 0) & np.where(found.enters, *self.on_boundary[::-1])
        self.is_pointless = (steps != 0) | self.covers


def _log_mean(one: Array, other: Array) -> Array:
    """Return the radius at which a cylindrical shell has the conductance of a flat one."""
    least, most = np.minimum(one, other), np.maximum(one, other)
    growth = np.maximum(quotient(most - least, least), TOUCH)
    return least * growth / np.log1p(growth)
