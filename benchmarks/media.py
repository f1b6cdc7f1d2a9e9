"""The media of the benchmarks, such as `smooth((160, 160, 160)).solve()`.

All have values on the two walls of axis 0, and insulated sides. The real ones need VANKAMG_DATA to
name their folder; without it, generated ones stand in.
"""

import os
from pathlib import Path

import numpy as np
from scipy import fft, ndimage, spatial

import vankamg as vm
from benchmarks.measuring import Case, label, random_source, shrunk

FOLDER = os.environ.get("VANKAMG_DATA")


def smooth(shape=(160,) * 3):
    """A log-normal k of unit deviation, which varies over a twentieth of the grid."""
    shape = shrunk(shape)
    return _with_sources("smooth", np.exp(_noise(shape, shape[0] / 20)))


def bubbles(shape=(160,) * 3, count=30, k=1000.0):
    shape, random = shrunk(shape), np.random.default_rng(1)
    points, inside = np.indices(shape, sparse=True), np.zeros(shape, bool)
    for _ in range(count):
        centre, radius = random.uniform(0, shape), random.uniform(0.04, 0.1) * min(shape)
        inside |= sum((x - c) ** 2 for x, c in zip(points, centre, strict=True)) < radius**2
    return _with_sources("bubbles", np.where(inside, k, 1.0))


def foam(shape=(128,) * 3, width=16, k=1000.0):
    """Voronoi cells that conduct well, about `width` across, parted by films of one or two."""
    shape = shrunk(shape)
    count = max(2, np.prod(shape) // width ** len(shape))
    seeds = np.random.default_rng(1).uniform(0, shape, (count, len(shape)))
    points = np.indices(shape).reshape(len(shape), -1).T
    nearest = spatial.KDTree(seeds).query(points, workers=-1)[1].reshape(shape)
    film = nearest != ndimage.minimum_filter(nearest, size=3)
    return _with_sources("foam", np.where(film, 1.0, k))


def percolating(shape=(160,) * 3):
    """The largest cluster of random open cells, a tenth above the threshold of percolation."""
    shape = shrunk(shape)
    threshold = {2: 0.5927, 3: 0.3116}[len(shape)]
    clusters = ndimage.label(np.random.default_rng(1).random(shape) < 1.1 * threshold)[0]
    largest = 1 + np.bincount(clusters.ravel())[1:].argmax()
    return _with_flow("percolating", shape, active=clusters == largest)


def berea(shape=(200,) * 3):
    shape = shrunk(shape)
    if not FOLDER:
        return _with_flow("generated rock", shape, active=_noise(shape, 4) > 0.8)
    return _with_flow("Berea", shape, active=load("berea_400", "pore", shape) > 0)


def electrode(shape=(256,) * 3):
    shape = shrunk(shape)
    if not FOLDER:
        return _with_flow("generated electrode", shape, active=_noise(shape, 3) > 0.1)
    return _with_flow("electrode", shape, active=load("electrode_256", "labels", shape) == 0)


def spe10(shape=(60, 220, 85)):
    shape = shrunk(shape)
    if FOLDER:
        name, kx, kz = "SPE10", *(load("spe10_model2", k, shape) for k in ("kx", "kz"))
    else:
        field = _noise(shape, 2)
        kx = 1e8 ** (field / np.ptp(field))
        name, kz = "generated reservoir", kx / 10
    return _with_flow(name, shape, coefficient=(kx, kx, kz), spacing=(20, 10, 2))


def load(file, name, shape, corner=(0, 0, 0)):
    """A block of a real data set."""
    block = tuple(slice(first, first + side) for first, side in zip(corner, shape, strict=True))
    return np.load(Path(FOLDER, f"{file}.npz"))[name][block].copy()


def _with_sources(name, k):
    options = {"coefficient": k, **_walls(k.ndim, drop=0)}
    return Case(f"{name} {label(k.shape)}", random_source(k.shape), options)


def _with_flow(name, shape, **medium):
    return Case(f"{name} {label(shape)}", np.zeros(shape), medium | _walls(len(shape), drop=1))


def _walls(ndim, drop):
    ends = (vm.Dirichlet(drop), vm.Dirichlet(0))
    return {"centering": "cell", "bc": [ends, *["neumann"] * (ndim - 1)]}


def _noise(shape, width):
    spectrum = fft.rfftn(np.random.default_rng(1).standard_normal(shape))
    field = fft.irfftn(ndimage.fourier_gaussian(spectrum, width, shape[-1]), shape)
    return (field - field.mean()) / field.std()
