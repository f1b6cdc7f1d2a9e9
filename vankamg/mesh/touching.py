"""Which fixed bodies lie at places between the points, and what they touch there."""

from collections.abc import Sequence

import numpy as np

from .bodies import Union
from .decomposition import without
from .grid import Grid
from .spans import THIN, Spans
from .surfaces import Array, descend_to_zero


def two_nearest(union: Union, positions: Array) -> Array:
    """Return for each position the numbers of the two bodies of least phi. The later wins a tie."""
    numbers, least = (
        np.zeros((2, positions.shape[1]), int),
        np.full((2, positions.shape[1]), np.inf),
    )
    if len(union.members) == 1:
        return numbers + next(iter(union.members))
    functions, points = union.functions, union.grid.as_mesh(positions)
    with union.grid.comm.guard():
        for number, function in functions.items() if positions.size else ():
            phi = np.broadcast_to(function(*points), points[0].shape).ravel()
            for rows, new in ((numbers, number), (least, phi)):
                rows[1] = np.where(
                    phi <= least[0], rows[0], np.where(phi <= least[1], new, rows[1])
                )
                rows[0] = np.where(phi <= least[0], new, rows[0])
    return numbers


def meeting(union: Union, positions: Array) -> list[tuple[int, int]]:
    """Return the pairs of bodies that have a place in common, near any of these positions."""
    grid, pairs, found = union.grid, np.sort(two_nearest(union, positions), 0), []
    steps = _steps_at(grid, positions)
    with grid.comm.guard():
        for pair in np.unique(pairs, axis=1).T.tolist():

            def both(places: Array, pair: list[int] = pair) -> Array:
                points = grid.as_mesh(places)
                return np.maximum(*(union.functions[each](*points) for each in pair)).ravel()

            which = (pair == pairs.T).all(1)
            if descend_to_zero(grid, both, positions[:, which], steps[:, which]).size:
                found.append((pair[0], pair[1]))
    return found


def reaching(
    union: Union, spans: Spans, ends: Array, numbers: Sequence[int]
) -> dict[tuple[int, int], Array]:
    """Return on each of this rank's sides where these bodies' thin parts meet it, by number."""
    grid, functions, found = union.grid, union.functions, {}
    with grid.comm.guard():
        for axis, side in grid.boundaries():
            line, shape = grid.axes[axis], without(grid.local_shape, axis)
            found[axis, side] = np.zeros(shape, int)
            is_beside = (spans.axes != axis) & (spans.faces[axis] == side % grid.local_shape[axis])
            for number in np.intersect1d(ends[:, is_beside], numbers):
                which = (ends == number) & (spans.kinds == THIN) & is_beside
                places = spans.inside[:, which]
                places[axis] = line.ends[side]
                steps = _steps_at(grid, places)
                steps[axis] = 0.0

                def phi(places: Array, number: int = number) -> Array:
                    return functions[number](*grid.as_mesh(places)).ravel()

                if places.size and descend_to_zero(grid, phi, places, steps).size:
                    cells = np.delete(spans.faces[:, which.any(0)], axis, 0)
                    found[axis, side].put(np.ravel_multi_index(tuple(cells), shape, "clip"), number)
    return found


def _steps_at(grid: Grid, positions: Array) -> Array:
    lines = zip(positions, grid.axes, strict=True)
    return np.array([np.interp(x, line.coordinates, np.diff(line.edges)) for x, line in lines])
