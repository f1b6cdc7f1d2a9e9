"""Finding the surface of a level set that is a function, between the grid's points.

Positions are arrays with a row for each axis.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..inputs import checks
from .grid import ABOVE, BELOW, Grid, Neighbours, layer, quotient

Array = np.ndarray

TOUCH = 1e-9  # so small a share of phi at an edge's ends counts as zero, as on a sheet
_STEEPER = 1.5  # how much steeper phi may be between the points than it is measured to be
# An interval is searched in three parts. The narrow one shows the slope, which tells two dips
# from none. They are uneven, so that no symmetry of a body can hide it.
_PARTS = np.array([[0.4142], [0.02], [0.5658]])
_MOST_ROUNDS = 50
_MOST_INTERVALS = 32  # on one line; only noise needs more
_AS_ARRAY = "vm.LevelSet(phi(*np.meshgrid(*problem.coordinates, indexing='ij')))"


class Crossings(NamedTuple):
    """Where a surface crosses the edges along one axis, in order along each edge.

    An edge passes through a face, from one point to the next or to the boundary.
    """

    faces: Array
    starts: Array
    lengths: Array
    shares: Array  # of the way from the edge's start
    enters: Array  # whether the body lies above the crossing

    def picked(self, which: Array) -> "Crossings":
        return Crossings(*(each[..., which] for each in self))

    def at(self, shares: Array, axis: int) -> Array:
        """Return the positions at these shares of the edges."""
        return _moved(self.starts, axis, shares * self.lengths)


class Surface:
    """A function phi, with its `values` at this rank's points. Its properties are collective."""

    def __init__(self, grid: Grid, function: Callable[..., Any], values: Array, name: str) -> None:
        self.grid, self.values, self._function, self._name = grid, values, function, name
        some = np.unravel_index(np.arange(0, values.size, values.size // 3 + 1)[:2], values.shape)
        noise = TOUCH * np.abs(values.flat[:: values.size // 99 + 1]).max(initial=0.0)
        if not np.allclose(self(_taken(self.grid.coordinates, some)), values[some], 1e-4, noise):
            raise self._unusable("gives other values when it is called at a few points")

    def __call__(self, positions: Array) -> Array:
        if not positions.size:
            return np.zeros(0)
        points = self.grid.as_mesh(positions)
        try:
            found = checks.real_array(self._function(*points), self._name)
            values = np.broadcast_to(found, points[0].shape).astype(float).ravel()
        except (ValueError, IndexError) as error:
            raise self._unusable(f"fails between the points ({error})") from error
        if not (is_finite := np.isfinite(values)).all():
            raise self._unusable(f"is not finite at {_place(positions, is_finite.argmin())}")
        return values

    @functools.cached_property
    def crossings(self) -> list[Crossings]:
        """Return the crossings along each axis, or raise if a part of the body has none."""
        grid, values, found = self.grid, Neighbours(self.grid, self.values), []
        is_trough = self.values < grid.comm.largest(self.values.max(initial=-np.inf))
        for axis in range(grid.ndim):
            found.append(self._search_edges(values, axis, is_trough))
        is_trough &= self.values > 0
        if grid.comm.largest(bool(is_trough.any())):
            is_seen = grid.widened(beside(grid, [each.faces for each in found]))
            with grid.comm.guard():
                self._require_seen(np.nonzero(is_trough & ~is_seen), is_seen)
        return found

    @functools.cached_property
    def walls_and_slits(self) -> tuple[list[Array], list[Array]]:
        """Return along each axis the faces whose edges cross a thin wall, and a thin slit."""
        found, walls, slits = self.crossings, [], []
        with self.grid.comm.guard():
            for axis, crossings in enumerate(found):
                is_wall, is_slit = self.thinness(crossings, axis)
                walls.append(crossings.faces[:, is_wall])
                slits.append(crossings.faces[:, is_slit])
        return walls, slits

    def count_crossings(self, starts: Array, axis: int, lengths: Array) -> Array:
        """Return how often each line along an axis crosses the surface."""
        ends = np.array([self(starts), self(_moved(starts, axis, lengths))])
        return np.bincount(self._crossings(starts, axis, lengths, ends)[0], None, len(lengths))

    def open_shares(self, starts: Array, axis: int, lengths: Array) -> Array:
        """Return the share of each line along an axis that lies outside the body."""
        ends = np.array([self(starts), self(_moved(starts, axis, lengths))])
        lines, shares, enters = self._crossings(starts, axis, lengths, ends)
        return (ends[1] > 0) + np.bincount(lines, np.where(enters, shares, -shares), len(lengths))

    def thinness(self, found: Crossings, axis: int) -> tuple[Any, Any]:
        """Return at each crossing whether the body is under a cell thick, and whether a gap is."""
        grid, places = self.grid, found.at(found.shares, axis)
        sizes, outward = _taken(self._widths, found.faces), np.where(found.enters, -1.0, 1.0)
        sizes[axis] = found.lengths
        # The normal is measured in cells, and just outside, since a sheet has a kink.
        outside = found.at(found.shares + 0.01 * outward, axis)
        base, normal = self(outside), np.empty(places.shape)
        for each, line in enumerate(grid.axes):
            sign = np.where(outside[each] < np.mean(line.ends), 1.0, -1.0)
            normal[each] = sign * (self(_moved(outside, each, 1e-3 * sign * sizes[each])) - base)
        slack = 1e-3 * np.abs(normal).max(0)  # at a right angle, a probe runs along the surface
        normal[axis] += outward * ~normal.any(0)
        normal /= np.abs(normal).max(0)
        across_cell = sizes * normal * np.abs(normal).sum(0) / np.square(normal).sum(0)
        behind, ahead = (
            np.array([self(places + sign * share * across_cell) for share in (0.5, 1.01)])
            for sign in (-1, 1)
        )
        return (behind > slack).any(0), (ahead < -slack).any(0)

    def _search_edges(self, values: Neighbours, axis: int, is_trough: Array) -> Crossings:
        """Search the edges whose ends leave room for a crossing, and narrow `is_trough`."""
        grid, line, numbers = self.grid, self.grid.axes[axis], self.grid.face_numbers(axis)
        nodes = np.concatenate(values.around(grid.all_planes, axis), axis)
        below, above = nodes[layer(axis, BELOW)], nodes[layer(axis, ABOVE)]
        sides = [side for across, side in grid.boundaries() if across == axis]
        with grid.comm.guard():
            for side in sides:
                nodes[layer(axis, side)] = self._on_boundary(axis, side)
            slope = self._sampled_slope(below, axis) if grid.local_size else 0.0
        rises, lengths = above - below, np.add(*line.reaches)[numbers]
        others = tuple(each for each in range(grid.ndim) if each != axis)
        greatest = np.maximum(rises.max(others, initial=0.0), -rises.min(others, initial=0.0))
        # A function may jump where the axis wraps round, so its slope there means nothing.
        is_seam = (numbers % line.size == 0) & line.periodic
        is_edge = (lengths > 0) & bool(grid.local_size)
        slope = max(slope, (greatest / np.where(is_edge & ~is_seam, lengths, np.inf)).max())
        room = np.where(is_seam, np.inf, _STEEPER * grid.comm.largest(float(slope)) * lengths)
        for side in sides:
            rises[layer(axis, side)] = 0.0
        is_trough &= (rises[layer(axis, BELOW)] <= 0) & (rises[layer(axis, ABOVE)] >= 0)

        sums = np.abs(np.add(below, above, out=rises), out=rises)
        has_room = sums <= grid.along(np.where(is_edge, room, -1.0), axis)
        faces = np.unravel_index(np.flatnonzero(has_room), has_room.shape)
        ends, (starts, lengths) = np.array([below[faces], above[faces]]), edges(grid, faces, axis)
        with grid.comm.guard():
            lines, *found = self._crossings(starts, axis, lengths, ends)
        return Crossings(np.array(faces)[:, lines], starts[:, lines], lengths[lines], *found)

    def _sampled_slope(self, below: Array, axis: int) -> float:
        """Return the greatest slope on a few edges. The points may alias a stack of plates."""
        faces = np.unravel_index(np.linspace(0, below.size - 1, 61, dtype=int), below.shape)
        starts, lengths = edges(self.grid, faces, axis)
        steps = lengths * np.resize([0.003, 0.02, 0.1], len(lengths))
        rises = self(_moved(starts, axis, steps)) - below[faces]
        return float(quotient(np.abs(rises), steps).max())

    def _on_boundary(self, axis: int, side: int) -> Array:
        lines, beside = self.grid.coordinates, self.values[layer(axis, side)]
        lines[axis] = np.array([self.grid.axes[axis].ends[side]])
        places = np.reshape(np.meshgrid(*lines, indexing="ij"), (len(lines), -1))
        return _touching(self(places).reshape(beside.shape), np.abs(beside))

    def _crossings(self, starts: Array, axis: int, lengths: Array, ends: Array) -> list[Array]:
        """Return each crossing's line, its share of the way, and whether it enters the body.

        An interval is split until phi is too straight on it to turn back through zero.
        """
        sizes = np.abs(ends).sum(0)

        def phi(lines: Array, shares: Array) -> Array:
            places = _moved(starts.take(lines, 1), axis, shares * lengths[lines])
            return _touching(self(places), sizes[lines])

        lines, f, brackets = np.arange(len(lengths)), ends, []
        t = np.broadcast_to([[0.0], [1.0]], f.shape)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            inner = t[0] + np.cumsum(_PARTS[:2], 0) * (t[1] - t[0])
            values = phi(np.tile(lines, 2), inner.ravel()).reshape(2, -1)
            t, f = np.vstack([t[0], inner, t[1]]), np.vstack([f[0], values, f[1]])
            room = 2 * np.ptp(np.diff(f, axis=0) / _PARTS, axis=0) * _PARTS
            may_turn = np.minimum(np.abs(f[BELOW]), np.abs(f[ABOVE])) < room
            may_turn &= (room > TOUCH / 10 * sizes[lines]) & (rounds_left > 0)
            may_turn &= np.bincount(lines)[lines] < _MOST_INTERVALS
            brackets.append(_parts(((f[BELOW] > 0) != (f[ABOVE] > 0)) & ~may_turn, lines, t, f))
            lines, t, f = _parts(may_turn, lines, t, f)
            if not lines.size:
                break
        lines, t, f = (np.concatenate(each, -1) for each in zip(*brackets, strict=True))
        order, enters = np.lexsort([t[0], lines]), f[0] > 0
        return [each[order] for each in (lines, _roots(phi, lines, t, f), enters)]

    def _require_seen(self, cells: tuple[Array, ...], is_seen: Array) -> None:
        """Raise if phi falls to zero near these points, in a cell that no crossing is near."""
        places, steps = _taken(self.grid.coordinates, cells), _taken(self._widths, cells) / 2
        inside = descend_to_zero(self.grid, self, places, steps)
        lines = zip(self.grid.axes, inside, self.grid.offset, strict=True)
        index = np.array([np.searchsorted(line.edges[1:-1], x) - first for line, x, first in lines])
        is_ours = ((index >= 0) & (index < np.c_[list(is_seen.shape)])).all(0)
        if (inside := inside[:, is_ours][:, ~is_seen[tuple(index[:, is_ours])]]).size:
            raise ValueError(
                f"{self._name} has a part at {_place(inside, 0)} that meets no point and no line "
                "between two points, so it would have no effect. Refine the grid there, or "
                f"thicken that part. To leave it out, pass {_AS_ARRAY}."
            )

    @functools.cached_property
    def _widths(self) -> list[Array]:
        return [self.grid.local(np.diff(line.edges), a) for a, line in enumerate(self.grid.axes)]

    def _unusable(self, fault: str) -> ValueError:
        return ValueError(
            f"{self._name} {fault}. It is searched all over the domain, so each value must follow "
            f"from that point's coordinates alone. Otherwise pass its values: {_AS_ARRAY}."
        )


def descend_to_zero(
    grid: Grid, phi: Callable[[Array], Array], places: Array, steps: Array
) -> Array:
    """Return the positions at which a pattern search from each place finds that phi is zero."""
    pattern = np.array([*itertools.product((-1, 0, 1), repeat=grid.ndim)]).T[..., None]
    first, found = np.abs(phi(places)), [places[:, :0]]
    for _ in range(_MOST_ROUNDS):
        if not first.size:
            break
        tried = places[:, None] + pattern * steps[:, None]
        values = phi(tried.reshape(len(tried), -1)).reshape(tried.shape[1:])
        best = tried[:, values.argmin(0), np.arange(first.size)]
        places, least = grid.within(best), values.min(0)
        found.append(places[:, is_inside := least <= 1e-6 * first])
        goes_on = (least <= np.ptp(values, axis=0)) & ~is_inside
        places, steps, first = places[:, goes_on], steps[:, goes_on] / 2, first[goes_on]
    return np.hstack(found)


def edges(grid: Grid, faces: tuple[Array, ...], axis: int) -> tuple[Array, Array]:
    """Return the starts and the lengths of the edges through some faces across an axis."""
    line, numbers, places = grid.axes[axis], grid.face_numbers(axis), grid.coordinates
    places[axis] = line.coordinates[numbers - 1]
    places[axis][(numbers == 0) & (not line.periodic)] = line.origin
    return _taken(places, faces), np.add(*line.reaches)[numbers[faces[axis]]]


def beside(grid: Grid, faces: list[Array]) -> Array:
    """Return a mask of the cells on either side of some faces across each axis."""
    cells = np.zeros(grid.local_shape, bool)
    for axis, index in enumerate(faces if cells.size else ()):
        for each in (index, _moved(index, axis, -1)):
            cells.put(
                np.ravel_multi_index(tuple(each), cells.shape, "clip") if each.size else [], 1
            )
    return cells


def _roots(phi: Callable[[Array, Array], Array], lines: Array, t: Array, f: Array) -> Array:
    """Return a root in each bracket, by the Illinois method of false position."""
    roots, live = np.empty(len(lines)), np.arange(len(lines))
    (a, b), (fa, fb) = t, f
    for _ in range(_MOST_ROUNDS):
        roots[live] = new = b - fb * (b - a) / (fb - fa)
        fnew = phi(lines[live], new)
        has_crossed = (fnew > 0) != (fb > 0)
        a, fa = np.where(has_crossed, b, a), np.where(has_crossed, fb, fa / 2)
        goes_on = (fnew != 0) & (np.abs(new - a) > TOUCH)
        live, a, fa, b, fb = (each[goes_on] for each in (live, a, fa, new, fnew))
        if not live.size:
            break
    return roots


def _parts(which: Array, lines: Array, t: Array, f: Array) -> tuple[Array, Array, Array]:
    """Return the lines of some parts of intervals, and t and f at both ends of each."""
    parts, intervals = np.nonzero(which)
    ends = np.array([parts, parts + 1]), intervals
    return lines[intervals], t[ends], f[ends]


def _touching(values: Array, sizes: Array) -> Array:
    return np.where(np.abs(values) <= TOUCH * sizes, 0.0, values)


def _taken(lines: list[Array], index: Any) -> Array:
    return np.array([line.take(i, mode="clip") for line, i in zip(lines, index, strict=True)])


def _moved(positions: Array, axis: int, distances: Any) -> Array:
    moved = positions.copy()
    moved[axis] += distances
    return moved


def _place(positions: Array, index: Any) -> str:
    return f"({', '.join(f'{each:g}' for each in positions[:, index])})"
