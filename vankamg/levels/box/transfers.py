"""The weights of a box's prolongations and restrictions, along one axis."""

import math
from collections.abc import Sequence

import numpy as np

from ...mesh.grid import HIGH, LOW
from ...stream.bands import AxisPair, Entries
from .axes import BoxAxis

Pair = AxisPair[BoxAxis]

# scripts/fit_constants.py fits these two.
OBLIQUE_SHARPENING = (0.0, 0.0, 0.022, 0.033)  # by the number of coarsened axes
MEAN_BLUR = 0.148  # between coinciding points (1/8) and points midway (3/16)

# On a longer axis, corrections are placed to the nearest 64th of a spacing. That is too fine to
# slow the cycle, and it makes long stretches of the tables alike, so they take little memory.
_LONG_AXIS, _PLACES = 65_536, 64


def linear(pair: Pair, points: np.ndarray) -> Entries:
    """Return linear interpolation, which follows the ghost rule beyond the end points."""
    below, fraction = _locate_roughly(pair, points)
    neighbours, weights = np.stack([below, below + 1]), np.stack([1 - fraction, fraction])
    return _with_ghosts(pair.coarse, points, neighbours, weights)


def evenly_blurred(pair: Pair, points: np.ndarray) -> Entries:
    """Return P for sharpened corrections.

    Where coarse points drift past the fine ones, the blur of R and P varies along the axis. A
    second difference evens it out, so that one filter undoes it.
    """
    if not pair.shift or nests(pair):
        return linear(pair, points)
    below, fraction = _locate_roughly(pair, points)
    nearest = below + (fraction > 0.5)
    offset = fraction - (nearest - below)
    weights = np.stack([np.maximum(-offset, 0), 1 - np.abs(offset), np.maximum(offset, 0)])
    # P blurs by t (1 - t) at a fraction t, and R by the mean of that and the next point's.
    own, following = (t * (1 - t) for t in (fraction, (fraction + 0.5) % 1))
    blur = (own + (own + following) / 2) / 2
    weights += np.array([[1], [-2], [1]]) * (MEAN_BLUR - blur)
    return _with_ghosts(pair.coarse, points, nearest + np.array([[-1], [0], [1]]), weights)


def cubic(pair: Pair, points: np.ndarray) -> Entries:
    """Return P for solutions. Their boundary values are not zero, so it uses no ghosts."""
    return Entries.non_zero(points, *lagrange(pair.coarse, pair.fine, points))


def lagrange(source: BoxAxis, target: BoxAxis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return up to four source points for each target point, and their Lagrange weights."""
    below, fraction = _locate(source, target, points)
    order = 4 if source.periodic else min(4, source.size)
    first = below - 1 if source.periodic else np.clip(below - 1, 0, source.size - order)
    position, weights = below - first + fraction, np.ones((order, len(points)))
    for node, other in np.argwhere(~np.eye(order, dtype=bool)):
        weights[node] *= (position - other) / (node - other)
    return first + np.arange(order)[:, None], weights


def restriction(pair: Pair, targets: np.ndarray) -> Entries:
    """Return R, the adjoint of P when each point is weighted by the length that it owns."""
    fine, coarse, ratio = pair.fine, pair.coarse, pair.coarse.spacing / pair.fine.spacing
    points: np.ndarray = np.arange(int(ratio * targets[0]) - 4, int(ratio * targets[-1]) + 7)
    if not fine.periodic:
        points = points[(points >= 0) & (points < fine.size)]
    entries = linear(pair, points)
    wanted = (entries.sources >= targets[0]) & (entries.sources <= targets[-1])
    points, rows, weights = (each[wanted] for each in entries)
    weights = weights * _widths(fine, points) / (_widths(coarse, rows) * ratio)
    return Entries(rows, points, weights)


def averaging(pair: Pair, targets: np.ndarray) -> Entries:
    """Return R with each row scaled to add up to one."""
    rows, points, weights = restriction(pair, targets)
    sums = np.bincount(rows - targets[0], weights)
    return Entries(rows, points, weights / sums[rows - targets[0]])


def sharpening_filters(pairs: Sequence[Pair]) -> list[list[float]]:
    """Return a coarse stencil for each axis that undoes the blur of R and P, to second order.

    That blur is what holds back a cycle with a strong smoother. Along one axis the weight would be
    1/16 where points coincide and 1/8 where they lie midway. Oblique waves need more, and the extra
    per axis is fitted to measured rates.
    """
    oblique, factors = OBLIQUE_SHARPENING[sum(pair.shift for pair in pairs)], []
    for pair in pairs:
        midway = (pair.fine.transfer_kind == "cell") if nests(pair) else 0.5
        weight = ((1 + midway) / 16 + oblique) * (pair.shift and pair.coarse.size > 1)
        factors.append([-weight, 1 + 2 * weight, -weight])
    return factors


def nests(pair: Pair) -> bool:
    """Return whether the spacing doubles exactly."""
    return math.isclose(pair.coarse.spacing, 2 * pair.fine.spacing)


def _locate(source: BoxAxis, target: BoxAxis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the source point at or below each target, and the fraction of a spacing beyond it."""
    if source == target:
        return points, np.zeros(len(points))
    # Whole numbers, so that points which coincide do so exactly.
    gaps = [0 if axis.periodic else axis.boundaries[LOW].gap for axis in (source, target)]
    scaled = (2 * points + gaps[1]) * source.half_steps - gaps[0] * target.half_steps
    below, rest = np.divmod(scaled, 2 * target.half_steps)
    return below, rest / (2 * target.half_steps)


def _locate_roughly(pair: Pair, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    below, fraction = _locate(pair.coarse, pair.fine, points)
    is_long = pair.fine.size > _LONG_AXIS
    return below, np.round(fraction * _PLACES) / _PLACES if is_long else fraction


def _with_ghosts(
    coarse: BoxAxis, points: np.ndarray, neighbours: np.ndarray, weights: np.ndarray
) -> Entries:
    if not coarse.periodic:
        neighbours, signs = coarse.reflect(neighbours)
        weights = weights * signs
    return Entries.non_zero(points, neighbours, weights)


def _widths(axis: BoxAxis, points: np.ndarray) -> np.ndarray:
    low, high = (points == 0, points == axis.size - 1)
    return np.where(low, axis.end_width(LOW), 1.0) * np.where(high, axis.end_width(HIGH), 1.0)
