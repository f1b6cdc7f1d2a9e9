"""Prolongation and restriction along one axis, as tables."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ...mesh.grid import HIGH, LOW
from ...stream.bands import Band, Entries, Restriction, prolongation_band, restriction_band
from .axes import BoxAxis

Prolongation = Callable[[BoxAxis, BoxAxis, np.ndarray], Entries]

# scripts/fit_constants.py fits these two.
OBLIQUE_SHARPENING = (0.0, 0.0, 0.022, 0.033)  # by the number of coarsened axes
MEAN_BLUR = 0.148  # between coinciding points (1/8) and points midway (3/16)

# On a longer axis, corrections are placed to the nearest 64th of a spacing. That is too fine to
# slow the cycle, and it makes long stretches of the tables alike, so they take little memory.
_LONG_AXIS, _PLACES = 65_536, 64


def linear(fine: BoxAxis, coarse: BoxAxis, points: np.ndarray) -> Entries:
    """P for corrections: beyond the end points it follows the ghost rule."""
    below, fraction = _locate_roughly(coarse, fine, points)
    neighbours, weights = np.stack([below, below + 1]), np.stack([1 - fraction, fraction])
    return _with_ghosts(coarse, points, neighbours, weights)


def evenly_blurred(fine: BoxAxis, coarse: BoxAxis, points: np.ndarray) -> Entries:
    """P for sharpened corrections. Where coarse points drift past the fine ones, the blur of R
    and P varies along the axis; a second difference evens it out, so that one filter undoes it."""
    if fine == coarse or nests(fine, coarse):
        return linear(fine, coarse, points)
    below, fraction = _locate_roughly(coarse, fine, points)
    nearest = below + (fraction > 0.5)
    offset = fraction - (nearest - below)
    weights = np.stack([np.maximum(-offset, 0), 1 - np.abs(offset), np.maximum(offset, 0)])
    # P blurs by t (1 - t) at a fraction t, and R by the mean of that and the next point's.
    own, following = (t * (1 - t) for t in (fraction, (fraction + 0.5) % 1))
    blur = (own + (own + following) / 2) / 2
    weights += np.array([[1], [-2], [1]]) * (MEAN_BLUR - blur)
    return _with_ghosts(coarse, points, nearest + np.array([[-1], [0], [1]]), weights)


def cubic(fine: BoxAxis, coarse: BoxAxis, points: np.ndarray) -> Entries:
    """For solutions, whose wall values are not zero: it extrapolates from real points."""
    return Entries.non_zero(points, *lagrange(coarse, fine, points))


def lagrange(source: BoxAxis, target: BoxAxis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Up to four source points for each target point, and their weights."""
    below, fraction = _locate(source, target, points)
    order = 4 if source.periodic else min(4, source.size)
    first = below - 1 if source.periodic else np.clip(below - 1, 0, source.size - order)
    position, weights = below - first + fraction, np.ones((order, len(points)))
    for node, other in np.argwhere(~np.eye(order, dtype=bool)):
        weights[node] *= (position - other) / (node - other)
    return first + np.arange(order)[:, None], weights


def restriction(fine: BoxAxis, coarse: BoxAxis, averaging: bool, targets: np.ndarray) -> Entries:
    """R, the adjoint of P when each point is weighted by the length that it owns.

    With `averaging`, each row is scaled to add up to one.
    """
    ratio = coarse.spacing / fine.spacing
    points: np.ndarray = np.arange(int(ratio * targets[0]) - 4, int(ratio * targets[-1]) + 7)
    if not fine.periodic:
        points = points[(points >= 0) & (points < fine.size)]
    entries = linear(fine, coarse, points)
    wanted = (entries.sources >= targets[0]) & (entries.sources <= targets[-1])
    points, rows, weights = (part[wanted] for part in entries)
    weights = weights * _widths(fine, points) / (_widths(coarse, rows) * ratio)
    if averaging:
        weights /= np.bincount(rows - targets[0], weights)[rows - targets[0]]
    return Entries(rows, points, weights)


def band_up(fine: BoxAxis, coarse: BoxAxis, prolongation: Prolongation, reach: int) -> Band:
    rows, beyond = partial(prolongation, fine, coarse), (reach + 2) * fine.periodic
    return prolongation_band(rows, fine.size, int(fine != coarse), beyond)


def band_down(fine: BoxAxis, coarse: BoxAxis, averaging: bool) -> Restriction:
    rows = partial(restriction, fine, coarse, averaging)
    return restriction_band(rows, fine.size, coarse.size, int(fine != coarse))


def sharpening_filters(fine: Sequence[BoxAxis], coarse: Sequence[BoxAxis]) -> list[list[float]]:
    """Per axis, a coarse stencil that undoes the blur of R and P, to second order.

    That blur is what holds back a cycle with a strong smoother. Along one axis the weight would
    be 1/16 where points coincide and 1/8 where they lie midway. Oblique waves need more, and
    the extra per axis is fitted to measured rates.
    """
    pairs = list(zip(fine, coarse, strict=True))
    oblique = OBLIQUE_SHARPENING[sum(axis != halved for axis, halved in pairs)]
    factors = []
    for axis, halved in pairs:
        midway = (axis.transfer_kind == "cell") if nests(axis, halved) else 0.5
        weight = ((1 + midway) / 16 + oblique) * (axis != halved and halved.size > 1)
        factors.append([-weight, 1 + 2 * weight, -weight])
    return factors


def nests(fine: BoxAxis, coarse: BoxAxis) -> bool:
    return math.isclose(coarse.spacing, 2 * fine.spacing)


def _locate(source: BoxAxis, target: BoxAxis, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The source point at or below each target point, and the fraction of a spacing beyond it."""
    if source == target:
        return points, np.zeros(len(points))
    # Whole numbers, so that points which coincide do so exactly.
    gaps = [0 if axis.periodic else axis.boundaries[LOW].gap for axis in (source, target)]
    scaled = (2 * points + gaps[1]) * source.half_steps - gaps[0] * target.half_steps
    below, rest = np.divmod(scaled, 2 * target.half_steps)
    return below, rest / (2 * target.half_steps)


def _locate_roughly(coarse: BoxAxis, fine: BoxAxis, points: np.ndarray) -> tuple[np.ndarray, ...]:
    below, fraction = _locate(coarse, fine, points)
    return below, np.round(fraction * _PLACES) / _PLACES if fine.size > _LONG_AXIS else fraction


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
