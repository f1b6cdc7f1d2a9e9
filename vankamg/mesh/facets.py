"""The pieces of a solid's surface through which its Neumann or Robin condition acts.

A mask has a facet on each face between it and an open cell. A level set has one in each cut cell,
whose area follows from the apertures, since the faces and the facet together enclose the cell:

    +-----+
    |   o/|     Its area across an axis is the difference of the two apertures there.
    +--/##+
"""

from typing import Any, NamedTuple

import numpy as np

from .bodies import Overlay, Union
from .cut_cells import shadows
from .grid import ABOVE, BELOW, Grid, Neighbours, layer, quotient
from .surfaces import Array

CURVED = -1  # in place of the axis of a facet that lies on no face


class Facets(NamedTuple):
    """Each array has an entry for each facet. Some have a row for each axis."""

    owners: Array
    axes: Array  # across which it lies on a face, or CURVED
    cells: Array  # the index of the open cell that it bounds
    behind: Array  # the index of a point in the solid
    areas: Array  # in the units of `Grid.areas`
    normals: Array  # which point out of the solid
    distances: Array  # from it to the cell's point, which are negative if that is in the solid
    positions: Array


def find_facets(
    overlay: Overlay,
    is_wanted: Array,
    fractions: list[Array],
    is_wet: Any,
    is_measured: Array | None,
) -> Facets:
    """Return the facets of the solids that are wanted, by number.

    The curved solids leave the open `fractions` of the faces across each axis and then of the
    cells. `is_wet` and `is_measured` say which cells are open, and were measured along lines.
    """
    grid, blocks, found = overlay.solids.grid, overlay.blocks, []
    if blocks is not None:
        # Where a curved solid has closed a cell, its own facets stand for the face.
        numbers, is_open = Neighbours(grid, blocks * is_wet), (blocks == 0) & is_wet
        found += [_on_faces(grid, numbers, is_open, fractions, axis) for axis in range(grid.ndim)]
    if overlay.solids.phi is not None:
        cut = _in_cut_cells(overlay.solids, overlay.nearest, fractions, is_wet, is_measured)
        cells = tuple(cut.cells)
        # A fixed body takes the surface where it is nearest, and covers the solid behind it.
        is_hidden = Neighbours(grid, (overlay.top == overlay.fixed) & (overlay.top > 0)).take(
            cut.behind
        )
        is_hidden &= overlay.is_fixed_nearer[cells]
        if blocks is not None:
            is_hidden |= blocks[cells] > 0
        found.append(cut._replace(areas=cut.areas * ~is_hidden))
    joined = Facets(*(np.concatenate(each, -1) for each in zip(*found, strict=True)))
    is_kept = is_wanted[joined.owners] & (joined.areas > 0)
    return Facets(*(each[..., is_kept] for each in joined))


def _on_faces(
    grid: Grid, blocks: Neighbours, is_open: Array, apertures: list[Array], axis: int
) -> Facets:
    (below, above), line = blocks.sides(grid.all_planes, axis), grid.axes[axis]
    beside = np.array([below[layer(axis, BELOW)], above[layer(axis, ABOVE)]])
    is_facet = (beside > 0) & is_open
    found = np.unravel_index(np.flatnonzero(is_facet), is_facet.shape)
    is_above, cells = found[0], np.array(found[1:])
    step = (np.arange(grid.ndim) == axis)[:, None]
    faces, normals = tuple(cells + step * is_above), step * (1 - 2 * is_above)
    areas = np.broadcast_to(grid.areas(axis), below.shape)[faces]
    numbers, (behind, ahead) = grid.face_numbers(axis)[faces[axis]], line.reaches
    distances = np.where(is_above, behind[numbers], ahead[numbers])
    positions = grid.points_at(cells)
    positions[axis] = line.edges[numbers]
    return Facets(
        beside[found],
        np.full(len(areas), axis),
        cells,
        cells - normals,
        areas * apertures[axis][faces] if apertures else areas,
        1.0 * normals,
        distances * _in_cells(grid, grid.scales(axis), cells),
        positions,
    )


def _in_cut_cells(
    solids: Union, owners: Array, fractions: list[Array], is_wet: Array, is_measured: Array | None
) -> Facets:
    assert solids.phi is not None
    grid, (cells, across) = solids.grid, _projections(solids.grid, fractions, is_wet)
    is_slit, axes = np.zeros(cells.shape[1], bool), range(grid.ndim)
    if is_measured is not None:
        across, is_slit = _with_true_areas(solids, owners, is_measured, cells, across)
    areas = _lengths(across)
    normals = quotient(across, areas)
    scales = np.array([_in_cells(grid, grid.scales(axis), cells) for axis in axes])
    widths = np.array([np.diff(grid.axes[a].edges)[cells[a] + grid.offset[a]] for a in axes])

    phi = solids.phi[tuple(cells)]
    slopes = _lengths(_gradient(grid, solids.phi, cells) / scales)
    furthest = (np.abs(normals) * widths * scales).sum(0)
    distances = np.clip(quotient(phi, slopes), -furthest, furthest) * ~is_slit
    positions = grid.within(grid.points_at(cells) - distances * normals / scales)

    behind = cells - np.sign(normals).astype(int) * (phi > 0)
    for axis, line in enumerate(grid.axes):
        if not line.periodic:
            np.clip(
                behind[axis], -grid.offset[axis], line.size - 1 - grid.offset[axis], behind[axis]
            )
    kinds = np.full(len(phi), CURVED)
    return Facets(owners[tuple(cells)], kinds, cells, behind, areas, normals, distances, positions)


def _with_true_areas(
    solids: Union, owners: Array, is_measured: Array, cells: Array, across: Array
) -> tuple[Array, Array]:
    """Return the facets' areas across each axis, mended by measurement; and which are in slits.

    A slit's two sides cancel in the apertures, so its cells take their measured areas. A wall or a
    wire has become a staircase, so each body's measured cells are then scaled to their true sum.
    """
    assert solids.surface is not None
    grid, measured, sections = solids.grid, np.nonzero(is_measured), []
    for axis in range(grid.ndim):
        whole = np.broadcast_to(grid.areas(axis), grid.face_shape(axis))
        sections.append(sum(whole[layer(axis, side)][measured] for side in (BELOW, ABOVE)) / 2)
    true = shadows(solids.surface, measured) * sections
    which = np.flatnonzero(is_measured[tuple(cells)])
    flat = np.ravel_multi_index(tuple(cells[:, which]), is_measured.shape) if which.size else which
    own = true[:, np.searchsorted(np.flatnonzero(is_measured), flat)]
    is_slit, across = np.zeros(cells.shape[1], bool), across.copy()
    is_slit[which] = cancels = _lengths(own) > 2 * _lengths(across[:, which])
    across[:, is_slit] = own[:, cancels]
    count, numbers = max(solids.members) + 1, owners[tuple(cells[:, which])]
    sums = (
        np.bincount(owners[measured], _lengths(true), count),
        np.bincount(numbers, _lengths(across[:, which]), count),
    )
    across[:, which] *= quotient(*grid.comm.total(np.array(sums)))[numbers]
    return across, is_slit


def _lengths(vectors: Array) -> Array:
    return np.hypot.reduce(np.abs(vectors), 0)


def _projections(grid: Grid, fractions: list[Array], is_wet: Array) -> tuple[Array, Array]:
    """Return the cut cells, and their facets' signed areas across each axis."""
    *apertures, open_fractions = fractions
    is_dry, is_cut, closed = Neighbours(grid, ~is_wet), np.zeros(is_wet.shape, bool), []
    for axis, faces in enumerate(apertures):
        closed.append(np.logical_or(*is_dry.sides(grid.all_planes, axis)))
        is_covered = closed[-1] | (faces < 1)
        is_cut |= is_covered[layer(axis, BELOW)] | is_covered[layer(axis, ABOVE)]
    cells = np.unravel_index(np.flatnonzero(is_cut & is_wet), is_cut.shape)

    across = []
    for axis, faces in enumerate(apertures):
        whole, sides = np.broadcast_to(grid.areas(axis), faces.shape), (BELOW, ABOVE)
        areas = np.array([whole[layer(axis, side)][cells] for side in sides])
        shares = [
            faces[layer(axis, side)][cells] * ~closed[axis][layer(axis, side)][cells]
            for side in sides
        ]
        # In curved coordinates the two faces differ even where no solid is.
        low, high = (shares - open_fractions[cells]) * areas
        across.append(high - low)
    return np.array(cells), np.array(across)


def _gradient(grid: Grid, values: Array, cells: Array) -> Array:
    """Return central differences in some cells, or one-sided ones beside a boundary."""
    phi, slopes = Neighbours(grid, values), []
    for axis, line in enumerate(grid.axes):
        numbers, lengths = cells[axis] + grid.offset[axis], np.add(*line.reaches)
        down, up = (line.periodic | (numbers != end) for end in (0, line.size - 1))
        step = (np.arange(grid.ndim) == axis)[:, None]
        rises = phi.take(cells + step * up) - phi.take(cells - step * down)
        slopes.append(quotient(rises, lengths[numbers] * down + lengths[numbers + 1] * up))
    return np.array(slopes)


def _in_cells(grid: Grid, values: Array, cells: Array) -> Array:
    return np.broadcast_to(values, grid.local_shape)[tuple(cells)]
