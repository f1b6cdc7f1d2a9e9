"""An image as a network of resistors, built link by link and solved by dense algebra."""

import numpy as np
from hypothesis import strategies as st

CONDUCTIVITY = {0: 0.0, 1: 0.03, (2, 3): 7.0}
RESISTANCE = {(1, (2, 3)): 4.0}
K, BETWEEN = np.array([0.0, 0.03, 7.0, 7.0]), 4.0


@st.composite
def images(draw, longest=6):
    """Labels, and a spacing for each axis: one number, or the layers' thicknesses."""
    shape = draw(st.lists(st.integers(1, longest), min_size=1, max_size=3))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    solid = draw(st.sampled_from([0.0, 0.2, 0.5]))
    labels = rng.integers(1, 4, shape) * (rng.random(shape) >= solid)
    spacing = [rng.uniform(0.2, 3, n if draw(st.booleans()) else None) for n in shape]
    return labels, tuple(spacing)


def widths_of(shape, spacing):
    return [np.broadcast_to(step, n) for step, n in zip(spacing, shape, strict=True)]


def network(labels, spacing, between, periodic):
    """The incidence matrix, each link's conductance, and the periods that it crosses."""
    shape, k, widths = labels.shape, K[labels], widths_of(labels.shape, spacing)
    rows, conductances, periods = [], [], []
    for cell in np.ndindex(shape):
        for axis, size in enumerate(shape):
            wraps = cell[axis] == size - 1
            other = (*cell[:axis], (cell[axis] + 1) % size, *cell[axis + 1 :])
            if (wraps and axis not in periodic) or not k[cell] * k[other]:
                continue
            series = sum(widths[axis][each[axis]] / 2 / k[each] for each in (cell, other))
            row = np.zeros(shape)
            row[cell] += 1
            row[other] -= 1
            rows.append(row.ravel())
            series += between * (k[cell] != k[other])
            conductances.append(area(widths, cell, axis) / series)
            periods.append(wraps * np.eye(len(shape))[axis])
    count = len(rows)
    incidence = np.reshape(rows, (count, labels.size))
    return incidence, np.array(conductances), np.reshape(periods, (count, len(shape)))


def area(widths, cell, axis):
    return np.prod([each[cell[a]] for a, each in enumerate(widths) if a != axis])


def least_power(incidence, conductances, drops):
    """The least of `sum(g (incidence u + drops)^2)`, as a matrix over the columns of `drops`."""
    weights = np.sqrt(conductances)[:, None]
    u = np.linalg.lstsq(weights * incidence, -weights * drops, rcond=None)[0]
    left = weights * (incidence @ u + drops)
    return left.T @ left


def coefficient(labels, axis, spacing, between=0.0, sides="insulated"):
    widths = widths_of(labels.shape, spacing)
    periodic = set(range(labels.ndim)) - {axis} if sides == "periodic" else ()
    incidence, conductances, _ = network(labels, spacing, between, periodic)
    drops = np.zeros(len(conductances))
    for index, cell in enumerate(np.ndindex(labels.shape)):
        for end, value in ((0, 1.0), (labels.shape[axis] - 1, 0.0)):
            if cell[axis] == end:
                half = 2 * K[labels[cell]] * area(widths, cell, axis) / widths[axis][end]
                incidence = np.vstack([incidence, np.arange(labels.size) == index])
                conductances, drops = np.append(conductances, half), np.append(drops, -value)
    lengths = [each.sum() for each in widths]
    power = least_power(incidence, conductances, drops[:, None]).item()
    return power * lengths[axis] ** 2 / np.prod(lengths)


def tensor(labels, spacing, between=0.0):
    lengths = [each.sum() for each in widths_of(labels.shape, spacing)]
    power = least_power(*network(labels, spacing, between, range(labels.ndim)))
    return power * np.outer(lengths, lengths) / np.prod(lengths)
