"""The open fraction of each face and cell that a solid cuts.

It follows from phi at the cells' corners, which is interpolated from the points. That misses a wall
or a slit that is thinner than a cell, so round those a function is measured along lines instead.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from ..runtime import buffers
from ..runtime.jit import kernel
from .decomposition import Exchange
from .grid import ABOVE, BELOW, Grid, Neighbours, layer, on_faces, quotient
from .surfaces import Surface, beside

_LINES = 4  # a box is measured along the square of so many
# Interpolating phi to the corners moves the surface. Beyond this share of a cell, which it reaches
# round a wire with a radius of a cell and a half, the fractions are measured instead.
_MOST_MOVED = 0.08


def open_fractions(
    grid: Grid, solid: np.ndarray, surface: Surface | None
) -> tuple[list[np.ndarray], np.ndarray | None]:
    """Return the open fractions, and a mask of the cells in which they had to be measured.

    The fractions are those of the faces across each axis, and then of the cells.
    """
    fractions = _from_corners(grid, solid)
    if surface is not None:
        return fractions, _mend_thin_parts(surface, fractions)
    # A wall that no corner sees still fills the cells of its points.
    fractions[-1][(solid <= 0) & (fractions[-1] == 1)] = 0.0
    return fractions, None


def _mend_thin_parts(surface: Surface, fractions: list[np.ndarray]) -> np.ndarray | None:
    """Measure the fractions round thin parts and sharp bends, and seal the walls. Return where.

    A cell has one unknown, which cannot serve both sides of a wall. So each cell goes to the side
    of its point, and the faces between the two sides close: the wall becomes a staircase.
    """
    grid, (*faces, cells), (walls, slits) = surface.grid, fractions, surface.walls_and_slits
    either = [np.hstack(each) for each in zip(walls, slits, strict=True)]
    is_missed = _sharp_bends(surface) | beside(grid, either)
    if not grid.comm.largest(bool(is_missed.any())):
        return None
    is_near = Neighbours(grid, grid.widened(is_missed))
    with grid.comm.guard():
        index = np.nonzero(is_near.array)
        cells[index] = _measured(surface, index, None)
        for axis, apertures in enumerate(faces if grid.local_size else ()):
            across = np.nonzero(np.logical_or(*is_near.sides(grid.all_planes, axis)))
            apertures[across] = _measured(surface, across, axis)
            # The lines may miss a corner of a cell through which a slit passes.
            for end in (BELOW, ABOVE):
                cells[index] = np.maximum(cells[index], apertures[layer(axis, end)][index] / 100)
            apertures[tuple(walls[axis])] = 0.0
    cells[grid.widened(beside(grid, walls)) & (surface.values <= 0)] = 0.0
    return is_near.array


def _sharp_bends(surface: Surface) -> np.ndarray:
    """Return a mask of the cells beside the surface in which phi bends too much to interpolate."""
    grid, phi = surface.grid, Neighbours(surface.grid, surface.values)
    is_bent = beside(grid, [each.faces for each in surface.crossings])
    cells = np.array(np.nonzero(is_bent))
    here, (moves, slopes) = phi.take(cells), np.zeros((2, cells.shape[1]))
    for axis, line in enumerate(grid.axes):
        numbers, step = cells[axis] + grid.offset[axis], (np.arange(grid.ndim) == axis)[:, None]
        lengths = np.add(*line.reaches)[[numbers, numbers + 1]]
        is_edge = line.periodic | np.array([numbers > 0, numbers < line.size - 1])
        rises = is_edge * np.array([here - phi.take(cells - step), phi.take(cells + step) - here])
        below, above = quotient(rises, lengths) * lengths.mean(0)
        moves += (above - below) * is_edge.all(0) / 8
        slopes = np.hypot(slopes, np.maximum(np.abs(below), np.abs(above)))
    is_bent[tuple(cells)] = np.abs(moves) > _MOST_MOVED * slopes
    return is_bent


def shadows(surface: Surface, cells: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return for each axis how many times the surface in some cells covers their faces."""
    grid, (lows, widths) = surface.grid, _boxes(surface.grid, cells, None)
    with grid.comm.guard():
        measure, axes = surface.count_crossings, range(grid.ndim)
        return np.array([_mean_over_lines(measure, lows, widths, axis, None) for axis in axes])


def _boxes(grid: Grid, index: tuple[np.ndarray, ...], across: int | None) -> np.ndarray:
    """Return the low corners and the widths of some cells, or of some faces across an axis."""
    lows, widths = boxes = np.zeros((2, grid.ndim, len(index[0])))
    for axis, (line, numbers) in enumerate(zip(grid.axes, index, strict=True)):
        numbers = numbers + grid.offset[axis]
        lows[axis] = line.edges[numbers % line.size if line.periodic else numbers]
        widths[axis] = 0.0 if axis == across else np.diff(line.edges)[numbers]
    return boxes


def _mean_over_lines(
    measure: Callable[..., np.ndarray],
    lows: np.ndarray,
    widths: np.ndarray,
    axis: int,
    across: int | None,
) -> np.ndarray:
    """Return for each box the mean of a measure over some lines along an axis."""
    count = _LINES if len(lows) - (across is not None) > 2 else _LINES**2
    spread = (np.arange(count) + 0.5) / count
    shares = [np.zeros(1) if each in (axis, across) else spread for each in range(len(lows))]
    offsets = np.array([*itertools.product(*shares)]).T[..., None]
    starts = (lows[:, None] + offsets * widths[:, None]).reshape(len(lows), -1)
    lines = measure(starts, axis, np.tile(widths[axis], offsets.shape[1]))
    return lines.reshape(offsets.shape[1], -1).mean(0)


def _measured(surface: Surface, index: tuple[np.ndarray, ...], across: int | None) -> np.ndarray:
    """Return the open fractions of some cells, or of some faces across an axis."""
    grid, count, (lows, widths) = surface.grid, len(index[0]), _boxes(surface.grid, index, across)
    centres, axes = lows + widths / 2, [axis for axis in range(grid.ndim) if axis != across]
    middle, fractions = surface(centres), np.zeros(count)
    if not axes:
        return 1.0 * (middle > 0)

    def change(axis: int) -> np.ndarray:
        half = widths * (np.arange(grid.ndim) == axis)[:, None] / 2
        return np.abs(surface(centres - half) - middle) + np.abs(surface(centres + half) - middle)

    # Lines must run across a slit, so they follow the axis along which phi changes most.
    steepest = np.take(axes, np.argmax([change(axis) for axis in axes], 0))
    for axis in axes:
        which = np.flatnonzero(steepest == axis)
        fractions[which] = _mean_over_lines(
            surface.open_shares, lows[:, which], widths[:, which], axis, across
        )
    return fractions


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


def _from_corners(grid: Grid, solid: np.ndarray) -> list[np.ndarray]:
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
            positive = 0
            for i in range(count):
                positive += phi[firsts[box] + simplices[simplex, i]] > 0
            if positive in (0, count):
                means[box] += positive > 0
                continue
            for i in range(count):
                value = phi[firsts[box] + simplices[simplex, i]]
                for j in range(i):  # in rising order, with no branch
                    values[j], value = min(values[j], value), max(values[j], value)
                values[i] = value
            for i in range(count):
                shares[i] = values[i] > 0
            for span in range(1, count):
                for i in range(count - span):
                    low, high = max(-values[i], 0.0), max(values[i + span], 0.0)
                    mixed = high * shares[i + 1] + low * shares[i]
                    shares[i] = mixed / (high + low) if high > 0 else 0.0
            means[box] += shares[0]
    return means / len(simplices)
