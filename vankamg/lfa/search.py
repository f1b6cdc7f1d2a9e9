"""The extremes of a function over a box, by sampling and then closing in on them."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np


def tensor_grid(lines: Sequence[np.ndarray]) -> np.ndarray:
    """Return every combination of one entry per line, as the rows of an array, in C order."""
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))


def maximise(
    function: Callable[[np.ndarray], np.ndarray],
    lines: Sequence[np.ndarray],
    peaks: int = 6,
    halvings: int = 14,
) -> tuple[float, np.ndarray]:
    """Return the greatest value of a function on rows of points, and the point that has it.

    This is a pattern search from the tensor grid of the evenly spaced `lines`, and stays inside it.
    It follows several peaks, because a well-tuned smoother has many of nearly one height.
    """
    points = tensor_grid(lines)
    values = function(points)
    best = highest_peaks(values.reshape([len(line) for line in lines]))[:peaks]
    low, high = points[0], points[-1]
    points, values = points[best], values[best]
    steps = [(0.0, -1.0, 1.0) if len(line) > 1 else (0.0,) for line in lines]
    moves = np.array(list(itertools.product(*steps)))
    moves *= (high - low) / [max(len(line) - 1, 1) for line in lines]
    for _ in range(halvings):
        moves /= 2
        trials = np.clip(points[:, None] + moves, low, high)
        tried = function(trials.reshape(-1, len(lines))).reshape(len(points), -1)
        points, values = trials[np.arange(len(points)), tried.argmax(axis=1)], tried.max(axis=1)
    return float(values.max()), points[values.argmax()]


def highest_peaks(values: np.ndarray) -> np.ndarray:
    """Return the flat indices of the local maxima, highest first, without symmetric copies."""
    padded = np.pad(values, 1, mode="edge")
    inner = (slice(1, -1),) * values.ndim
    moves = itertools.product(range(values.ndim), (-1, 1))
    neighbours = np.array([np.roll(padded, step, axis)[inner].ravel() for axis, step in moves])
    peaks = np.flatnonzero(values.ravel() >= neighbours.max(axis=0))
    # Copies agree in their surroundings too; peaks that merely tie do not.
    looks = np.stack([values.ravel(), neighbours.min(axis=0)], axis=1)[peaks]
    _, distinct = np.unique(-looks.clip(-1e30, 1e30).astype(np.float32), axis=0, return_index=True)
    return peaks[distinct]


def minimise_unimodal(function: Callable[[float], float], limit: float, steps: int) -> float:
    """Return where a unimodal function is least in (0, limit), by golden-section search."""
    ratio = (5**0.5 - 1) / 2
    # The best point so far lies between the two ends, at the golden section nearer the first.
    near, far, best = limit, 0.0, ratio * limit
    least = function(best)
    for _ in range(steps):
        trial = near + ratio * (far - near)
        if (value := function(trial)) < least:
            near, best, least = best, trial, value
        else:
            near, far = trial, near
    return best
