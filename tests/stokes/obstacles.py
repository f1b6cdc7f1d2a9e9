"""Drawn images in which wide spaces meet narrow ones. Each is built for flow along axis 0."""

import numpy as np
from scipy.ndimage import gaussian_filter


def _box(rng, shape, widest):
    widths = [rng.integers(1, min(widest, size) + 1) for size in shape]
    starts = [rng.integers(size - width + 1) for size, width in zip(shape, widths, strict=True)]
    return tuple(slice(start, start + width) for start, width in zip(starts, widths, strict=True))


def _walls(rng, shape, thickest, widest, holes):
    pore, places = np.ones(shape, bool), np.arange(1, shape[0] - 1, thickest + 1)
    for place in rng.permutation(places)[: rng.integers(1, 8)]:
        wall = pore[place : place + rng.integers(1, thickest + 1)]
        wall[:] = False
        for _ in range(rng.integers(1, holes + 1)):
            wall[(slice(None), *_box(rng, shape[1:], widest))] = True
    return pore


def pinholes(rng, shape):
    return _walls(rng, shape, thickest=1, widest=1, holes=1)


def sieves(rng, shape):
    return _walls(rng, shape, thickest=2, widest=shape[1] // 6 + 1, holes=4)


def necks(rng, shape):
    return _walls(rng, shape, thickest=shape[0] // 5, widest=3, holes=2)


def chambers(rng, shape):
    """Walls along the flow too, which make dead ends and ways round."""
    pore = pinholes(rng, shape) & pinholes(rng, shape[::-1]).T
    return pore | (rng.random(shape) < 10 / np.prod(shape[1:]))


def slants(rng, shape):
    normal = np.append(1, rng.uniform(-0.6, 0.6, len(shape) - 1))
    depth = np.tensordot(normal, np.indices(shape), 1)
    pore = depth % rng.uniform(shape[0] / 5, shape[0] / 2) > 1.5
    for cell in rng.permutation(np.argwhere(~pore))[: rng.integers(8, 20)]:
        pore[(slice(max(cell[0] - 1, 0), cell[0] + 2), *cell[1:])] = True
    return pore


def reservoirs(rng, shape):
    """An open layer in series with a tight medium."""
    noise = gaussian_filter(rng.standard_normal(shape), rng.uniform(0.3, 2))
    pore = noise > np.quantile(noise, 0.3 if len(shape) == 2 else 0.6)
    pore[: rng.integers(shape[0] * 3 // 4)] = True
    return np.roll(pore, rng.integers(shape[0]), 0)


def specks(rng, shape):
    pore = np.ones(shape, bool)
    for _ in range(rng.integers(1, 12)):
        pore[_box(rng, shape, 3)] = False
    return pore


KINDS = (pinholes, sieves, necks, chambers, slants, reservoirs, specks)


def draw(seed, longest=(100, 20)):
    """An image and the options of a flow through it. `longest` is for 2D, and for 3D."""
    rng = np.random.default_rng(seed)
    ndim = 2 + (seed % 3 == 2)
    size = longest[ndim - 2]
    shape = tuple(rng.integers(size // 2, size + 1, ndim))
    axis, is_cubic = int(rng.integers(ndim)), rng.random() < 0.6
    options = {
        "axis": axis,
        "spacing": 1.0 if is_cubic else tuple(rng.choice([1.0, 2.0, 5.0, 10.0], ndim)),
        "sides": str(rng.choice(["slip", "wall", "periodic"])),
        "ends": str(rng.choice(["pressure", "periodic"])),
    }
    return np.moveaxis(KINDS[seed % len(KINDS)](rng, shape), 0, axis), options
