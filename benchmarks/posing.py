"""The pieces that the everyday problems and the trades are posed from."""

import functools

import numpy as np
from scipy import ndimage

import vankamg as vm
from benchmarks.measuring import Case, label, shrunk

DROP = (vm.Dirichlet(1.0), vm.Dirichlet(0.0))
OUTLET = ("neumann", "dirichlet")
ALONG_AXIS_0 = (DROP, "neumann", "neumann")


def start(shape):
    return shrunk(shape), np.random.default_rng(0)


def cell_case(name, f, **options):
    return Case(f"{name} {label(f.shape)}", f, {"centering": "cell", **options})


def even(count, length=1):
    return np.full(count, length / count)


def crowded(count, strength=2.5):
    """Widths that sum to one, and are least at both ends."""
    return np.diff(np.tanh(strength * np.linspace(-1, 1, count + 1)) / np.tanh(strength)) / 2


def padded(count, before, after):
    growth = np.r_[before:0:-1, np.zeros(count - before - after), 1 : after + 1]
    return 1.3**growth


def centres(widths):
    return np.ix_(*(np.cumsum(each) - each / 2 for each in widths))


def smooth_noise(random, shape, width):
    """Noise of unit deviation, smoothed over `width` cells."""
    field = ndimage.gaussian_filter(random.standard_normal(shape), width)
    return field / field.std()


def some_cells(random, shape, count):
    return tuple(random.integers(0, shape, (count, len(shape))).T)


def distance_to_balls(random, widths, count):
    points, middles = centres(widths), random.random((count, len(widths)))
    distances = (
        np.sqrt(sum((x - c) ** 2 for x, c in zip(points, centre, strict=True))) - radius
        for centre, radius in zip(middles, random.uniform(0.04, 0.1, count), strict=True)
    )
    return functools.reduce(np.minimum, distances)
